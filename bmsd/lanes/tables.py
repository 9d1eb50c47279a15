"""Tables of floats, read at another place in each lane."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.types.containers import UniTuple

from bmsd.arrays import Floats
from bmsd.lanes.memory import FLOAT_BYTES, entry_addresses, interleave, load, moved, read_two
from bmsd.lanes.numbers import (
    DOUBLE,
    FLOATS,
    INT64,
    LANES,
    LOOSE,
    Lanes,
    in_python,
    primitive,
    shuffle,
)


def _look_up(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    addresses = entry_addresses(context, builder, signature.args, values)
    addresses = moved(context, builder, addresses, signature.args[2], values[2], FLOAT_BYTES)
    if len(addresses) == LANES:
        both = read_two(builder, addresses)
    else:
        both = [load(builder, builder.gep(addresses[0], [INT64(offset)]), DOUBLE) for offset in (0, FLOAT_BYTES)]
    return context.make_tuple(builder, signature.return_type, both)


@primitive(lambda _, index, __: UniTuple(FLOATS if index == FLOATS else types.float64, 2), _look_up)
def look_up(table: Floats, index: Lanes, offset: int) -> tuple[Lanes, Lanes]:
    """`table.flat[index + offset]`, and the entry after it. The index is a whole number, and may be a plain one."""
    at, flat = np.int64(index) + offset, table.reshape(-1)
    return in_python(flat[at]), in_python(flat.take(at + 1, mode="clip"))


def _blend(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Each lane's four entries are summed as one vector, and only the sums are turned into lanes."""
    four, sums = ir.VectorType(DOUBLE, 4), [FLOATS.vector(-0.0)] * LANES
    first = moved(
        context, builder, entry_addresses(context, builder, signature.args, values), types.int64, values[2], FLOAT_BYTES
    )
    for term in cgutils.unpack_tuple(builder, values[3]):
        offset, weight = cgutils.unpack_tuple(builder, term, 2)
        for lane, address in enumerate(moved(context, builder, first, types.int64, offset, FLOAT_BYTES)):
            part = builder.fmul(load(builder, address, four), shuffle(builder, weight, weight, [lane] * 4), flags=LOOSE)
            sums[lane] = builder.fadd(sums[lane], part, flags=LOOSE)
    lanes = []
    for half in ([0, 1, 4, 5], [2, 3, 6, 7]):
        lanes += interleave(builder, shuffle(builder, sums[0], sums[2], half), shuffle(builder, sums[1], sums[3], half))
    return context.make_tuple(builder, signature.return_type, lanes)


@primitive(lambda *_: UniTuple(FLOATS, 4), _blend)
def blend_four(table: Floats, index: Lanes, offset: int, terms: tuple[tuple[int, Lanes], ...]) -> tuple[Lanes, ...]:
    """Four entries in a row from `index + offset`, each a weighted sum. A term is a further offset, and its weight."""
    return tuple(sum(weight * look_up(table, index, offset + on + k)[0] for on, weight in terms) for k in range(4))
