"""Records, seen from the lanes.

`pick(states, cells)` is one record for each lane. Reading its field gives lanes, and setting it writes to each record.
Several lanes may have the same record, if they write the same to it.
"""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.types.containers import BaseTuple
from numba.core.typing import templates
from numba.extending import lower_builtin, lower_getattr_generic, lower_setattr_generic, models, register_model

from bmsd.arrays import Floats, Record, Records
from bmsd.lanes.numbers import (
    DOUBLE,
    FLOATS,
    INT32,
    INT64,
    INTEGERS,
    LANES,
    LanesType,
    in_python,
    join,
    primitive,
    shuffle,
    template,
    truncate,
)

_BYTES, _TWO = ir.IntType(8).as_pointer(), ir.VectorType(DOUBLE, 2)
FLOAT_BYTES = 8


class _Picked:
    """What the rest of this module does, as Python does it."""

    def __init__(self, array: Any, index: tuple[Any, ...]) -> None:
        vars(self).update(_array=array, _index=index)

    def __getattr__(self, name: str) -> Any:
        return _picked(self._array[name], self._index)

    def __setattr__(self, name: str, value: Any) -> None:
        self._array[name][self._index] = value

    def __getitem__(self, index: Any) -> Any:
        return _picked(self._array, self._index + np.index_exp[index])

    def __setitem__(self, index: Any, value: Any) -> None:
        self._array[self._index + np.index_exp[index]] = value


def _picked(array: Any, index: tuple[Any, ...]) -> Any:
    return _Picked(array, index) if array.dtype.names or len(index) < array.ndim else in_python(array[index])


class _PickedType(types.Type):
    """An address for each lane, of a record, of an array of floats with this `shape`, or of a number.

    If `packed`, the lanes of each number lie next to each other, and only the first address is used.
    """

    def __init__(self, item: Any, shape: tuple[int, ...], packed: bool) -> None:
        self.item, self.shape, self.packed = item, shape, packed
        super().__init__(f"picked({item._code}, {shape}, {packed})")

    @property
    def mangling_args(self) -> Any:
        return "Picked", (vars(self)["_code"],)

    def field(self, name: str) -> "_PickedType":
        item = self.item.typeof(name)
        nested = isinstance(item, types.NestedArray)
        return _PickedType(item.dtype if nested else item, item.shape if nested else (), self.packed)

    def indexed(self, index: Any) -> "_PickedType":
        return _PickedType(self.item, self.shape[len(index) if isinstance(index, BaseTuple) else 1 :], self.packed)

    @property
    def seen(self) -> Any:
        """A number is read, and anything else stays an address."""
        if self.shape or isinstance(self.item, types.Record):
            return self
        return {types.float64: FLOATS, types.int64: INTEGERS, types.int32: INTEGERS}[self.item]


register_model(_PickedType)(lambda manager, kind: models.PrimitiveModel(manager, kind, ir.ArrayType(_BYTES, LANES)))


def _addresses(builder: Any, kind: _PickedType, picked: Any) -> list[Any]:
    return [builder.extract_value(picked, lane) for lane in range(1 if kind.packed else LANES)]


def moved(context: Any, builder: Any, addresses: list[Any], index_type: Any, index: Any, stride: int) -> list[Any]:
    """The addresses of entry `index`, which is one number, or one for each address."""
    if index_type in (FLOATS, types.float64):
        index = truncate(builder, index)
    if isinstance(index_type, LanesType):
        indices = [builder.extract_element(index, INT32(lane)) for lane in range(LANES)]
    else:
        indices = [index] * len(addresses)
    offsets = [builder.mul(builder.sext(each, INT64), INT64(stride)) for each in indices]
    return [builder.gep(address, [offset], inbounds=True) for address, offset in zip(addresses, offsets, strict=True)]


def load(builder: Any, address: Any, kind: Any) -> Any:
    return builder.load(builder.bitcast(address, kind.as_pointer()), align=1)


def _store(builder: Any, address: Any, value: Any) -> None:
    builder.store(value, builder.bitcast(address, value.type.as_pointer()), align=1)


def _read(context: Any, builder: Any, kind: _PickedType, addresses: list[Any]) -> Any:
    if kind.seen is kind:
        return cgutils.pack_array(builder, addresses * (LANES // len(addresses)))
    if kind.packed:
        return load(builder, addresses[0], FLOATS.vector)
    values = [load(builder, address, context.get_data_type(kind.item)) for address in addresses]
    return join(builder, [context.cast(builder, value, kind.item, kind.seen.each) for value in values])


def _write(context: Any, builder: Any, kind: _PickedType, addresses: list[Any], given: Any, value: Any) -> None:
    assert kind.seen == FLOATS
    value = context.cast(builder, value, given, FLOATS)
    for lane, address in enumerate(addresses):
        _store(builder, address, value if kind.packed else builder.extract_element(value, INT32(lane)))


def _field(context: Any, builder: Any, kind: _PickedType, picked: Any, name: str) -> tuple[_PickedType, list[Any]]:
    offset = INT64(kind.item.offset(name) * (LANES if kind.packed else 1))
    return kind.field(name), [builder.gep(each, [offset], inbounds=True) for each in _addresses(builder, kind, picked)]


def _entry(context: Any, builder: Any, kinds: Any, values: Any) -> tuple[_PickedType, list[Any]]:
    kind, addresses = kinds[0], _addresses(builder, kinds[0], values[0])
    several = isinstance(kinds[1], BaseTuple)
    indices = (
        zip(kinds[1], cgutils.unpack_tuple(builder, values[1]), strict=True) if several else [(kinds[1], values[1])]
    )
    for axis, (index_type, index) in enumerate(indices):
        stride = FLOAT_BYTES * math.prod(kind.shape[axis + 1 :]) * (LANES if kind.packed else 1)
        addresses = moved(context, builder, addresses, index_type, index, stride)
    return kind.indexed(kinds[1]), addresses


@templates.infer_getattr
class _Fields(templates.AttributeTemplate):  # type: ignore[misc]
    key = _PickedType

    def generic_resolve(self, kind: _PickedType, name: str) -> Any:
        return kind.field(name).seen


def _item_type(kind: Any, index: Any, *value: Any) -> Any:
    return (types.none if value else kind.indexed(index).seen) if isinstance(kind, _PickedType) else None


def _set_item(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    _write(context, builder, *_entry(context, builder, signature.args, values), signature.args[2], values[2])
    return context.get_dummy_value()


for _function in (operator.getitem, operator.setitem):
    templates.infer_global(_function, types.Function(template(_function, _item_type)))
lower_builtin(operator.getitem, _PickedType, types.Any)(lambda c, b, sig, xs: _read(c, b, *_entry(c, b, sig.args, xs)))
lower_builtin(operator.setitem, _PickedType, types.Any, types.Any)(_set_item)
lower_getattr_generic(_PickedType)(lambda c, b, kind, x, name: _read(c, b, *_field(c, b, kind, x, name)))
lower_setattr_generic(_PickedType)(
    lambda c, b, sig, xs, name: _write(c, b, *_field(c, b, sig.args[0], xs[0], name), sig.args[1], xs[1])
)


def _numbered(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    first, last = values[0], builder.sub(values[1], INT64(1))
    numbers = [builder.add(first, INT64(lane)) for lane in range(LANES)]
    return join(builder, [builder.select(builder.icmp_signed("<", each, last), each, last) for each in numbers])


@primitive(lambda *_: INTEGERS, _numbered)
def numbered(first: int, end: int) -> int:
    """The lanes' indices from `first` up. Lanes that would reach `end` repeat the one before."""
    numbers: int = in_python(np.minimum(first + np.arange(LANES), end - 1))
    return numbers


def entry_addresses(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    """The addresses of `array.flat[index]`."""
    assert kinds[0].layout == "C"
    first = builder.bitcast(context.make_array(kinds[0])(context, builder, values[0]).data, _BYTES)
    stride = context.get_abi_sizeof(context.get_data_type(kinds[0].dtype))
    return moved(
        context, builder, [first] * (LANES if isinstance(kinds[1], LanesType) else 1), kinds[1], values[1], stride
    )


@primitive(
    lambda records, _: _PickedType(records.dtype, (), False),
    lambda c, b, sig, xs: cgutils.pack_array(b, entry_addresses(c, b, sig.args, xs)),
)
def pick(records: Records, index: int) -> Record:
    """A record for each lane, out of a contiguous array."""
    return _Picked(records, (index,))


def _scratch(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    with builder.goto_entry_block():
        room = builder.alloca(ir.ArrayType(FLOATS.vector, signature.return_type.item.size // FLOAT_BYTES))
    return cgutils.pack_array(builder, [builder.bitcast(room, _BYTES)] * LANES)


@primitive(lambda dtype: _PickedType(dtype.dtype, (), True), _scratch)
def scratch(dtype: np.dtype[np.void]) -> Record:
    """A record of floats for each lane, not yet set, until the caller returns. It is quicker than picked ones."""
    return _Picked(np.full(LANES, np.nan, dtype), (np.arange(LANES),))


def interleave(builder: Any, first: Any, second: Any) -> list[Any]:
    """Transpose both 2 by 2 blocks of two vectors. It and its callers are written for four lanes."""
    return [shuffle(builder, first, second, order) for order in ([0, 4, 2, 6], [1, 5, 3, 7])]


def read_two(builder: Any, addresses: list[Any]) -> list[Any]:
    """The lanes at these addresses, and those just after. That takes half the loads of reading them apart."""
    twos = [load(builder, address, _TWO) for address in addresses]
    return interleave(builder, *(shuffle(builder, twos[lane], twos[lane + 2], [0, 1, 2, 3]) for lane in range(2)))


def _copy_two(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    (target, targets), (_, sources) = (
        _entry(context, builder, (signature.args[k], signature.args[2]), (values[k], values[2])) for k in range(2)
    )
    lanes_size = INT64(FLOAT_BYTES * LANES)
    if target.packed:
        first, second = read_two(builder, sources)
        _store(builder, targets[0], first)
        _store(builder, builder.gep(targets[0], [lanes_size]), second)
    else:
        first, second = (load(builder, at, FLOATS.vector) for at in (sources[0], builder.gep(sources[0], [lanes_size])))
        for lane, both in enumerate(interleave(builder, first, second)):
            _store(builder, targets[lane], shuffle(builder, both, both, [0, 1]))
            _store(builder, targets[lane + 2], shuffle(builder, both, both, [2, 3]))
    return context.get_dummy_value()


@primitive(lambda target, source, _: types.none if target.packed != source.packed else None, _copy_two)
def copy_two(target: Floats, source: Floats, index: int) -> None:
    """Entries `index` and `index + 1` of a row, from picked records to scratch or back."""
    target[index], target[index + 1] = source[index], source[index + 1]
