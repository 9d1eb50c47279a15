"""Arithmetic on `LANES` values at once. Each lane's result depends on that lane alone.

An equation is written as for one cell, with `where` in place of `if`, and the functions here serve plain numbers too.
In Python the lanes are a numpy array. Compiled, they are one of LLVM's vectors, which it maps to whatever the
processor has: AVX, SSE or NEON.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.types.misc import VarArg
from numba.core.typing import templates
from numba.extending import lower_builtin, lower_cast, models, register_model

LANES = 4
"""As many doubles as AVX holds. A lone cell pays for all of them, so more would slow it."""

Lanes: TypeAlias = float
"""A number in each lane. To the type checker it is one number."""

Function = TypeVar("Function", bound=Callable[..., Any])

DOUBLE, INT32, INT64 = ir.DoubleType(), ir.IntType(32), ir.IntType(64)
LOOSE = ("contract", "arcp")
"""LLVM may fuse a product with a sum, and multiply in place of dividing. NaN and the order of a sum are kept."""


class LanesType(types.Type):
    """Lanes of floats, of truth values, or of integers, which count as floats except as an index."""

    def __init__(self, each: Any, in_llvm: Any) -> None:
        self.each, self.vector = each, ir.VectorType(in_llvm, LANES)
        super().__init__(f"lanes({each})")

    def unify(self, context: Any, other: Any) -> Any:
        return self if self == FLOATS and isinstance(other, types.Number) else None


FLOATS, INTEGERS = LanesType(types.float64, DOUBLE), LanesType(types.int64, INT64)
TRUTHS = LanesType(types.boolean, ir.IntType(1))
register_model(LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector))


class _Array(np.ndarray[Any, Any]):
    """Like a number, and unlike an array, it is not changed under its other names by `+=`."""

    def __iadd__(self, other: Any) -> Any:  # type: ignore[misc]
        return self + other

    def __isub__(self, other: Any) -> Any:  # type: ignore[misc]
        return self - other

    def __imul__(self, other: Any) -> Any:  # type: ignore[misc]
        return self * other


def in_python(values: Any) -> Any:
    return values.view(_Array) if np.ndim(values) else values


def join(builder: Any, values: list[Any]) -> Any:
    """LLVM's vector of these values."""
    vector = ir.VectorType(values[0].type, len(values))(ir.Undefined)
    for lane, value in enumerate(values):
        vector = builder.insert_element(vector, value, INT32(lane))
    return vector


def shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(INT32, len(order))(order))


def _spread(builder: Any, value: Any) -> Any:
    alone = join(builder, [value])
    return shuffle(builder, alone, alone, [0] * LANES)


@lower_cast(types.Number, LanesType)  # type: ignore[untyped-decorator]
@lower_cast(LanesType, LanesType)  # type: ignore[untyped-decorator]
def _to_floats(context: Any, builder: Any, given: Any, wanted: Any, value: Any) -> Any:
    if given == INTEGERS:
        return builder.sitofp(value, FLOATS.vector)
    return _spread(builder, context.cast(builder, value, given, types.float64))


def primitive(result: Callable[..., Any], build: Callable[..., Any]) -> Callable[[Function], Function]:
    """Give a Python function its compiled form.

    `result(*types)` is the type that it returns, or None. `build(context, builder, signature, values)` emits it.
    """

    def register(function: Function) -> Function:
        vars(function)["_numba_type_"] = types.Function(template(function, result))
        lower_builtin(function, VarArg(types.Any))(build)
        return function

    return register


def template(function: Any, result: Callable[..., Any]) -> Any:
    def generic(_: Any, args: Any, kws: Any) -> Any:
        returned = result(*args)
        return None if returned is None else templates.signature(returned, *args)

    return type("Template", (templates.AbstractTemplate,), {"key": function, "generic": generic})


def _has_lanes(*kinds: Any) -> bool:
    return any(isinstance(kind, LanesType) for kind in kinds)


def _on_floats(build: Callable[..., Any]) -> Callable[..., Any]:
    """`build(builder, *values)` gets every number as a float, or as lanes of floats if any argument has lanes."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        wanted = FLOATS if _has_lanes(*signature.args) else types.float64
        cast = [
            value if kind == TRUTHS or isinstance(kind, types.Boolean) else context.cast(builder, value, kind, wanted)
            for kind, value in zip(signature.args, values, strict=True)
        ]
        return build(builder, *cast)

    return lower


def _elementwise(build: Callable[..., Any]) -> Callable[[Function], Function]:
    return primitive(lambda *kinds: FLOATS if _has_lanes(*kinds) else types.float64, _on_floats(build))


def _call(builder: Any, name: str, *values: Any) -> Any:
    """One of LLVM's own functions."""
    kind = values[0].type
    name = name.format("f64" if kind == DOUBLE else f"v{LANES}f64")
    declared = ir.FunctionType(kind, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, declared, f"llvm.{name}"), values)


def _operator(function: Any, gives: Any, lower: Callable[..., Any], unary: bool = False) -> None:
    templates.infer_global(function, types.Function(template(function, lambda *k: gives if _has_lanes(*k) else None)))
    pairs = [(LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)]
    for kinds in [(LanesType,)] if unary else pairs:
        lower_builtin(function, *kinds)(lower)


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    for _function in (getattr(operator, _name), getattr(operator, "i" + _name)):
        _operator(_function, FLOATS, _on_floats(lambda b, x, y, name=_instruction: getattr(b, name)(x, y, flags=LOOSE)))
for _name, _sign in (("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">="), ("eq", "==")):
    _operator(getattr(operator, _name), TRUTHS, _on_floats(lambda b, x, y, sign=_sign: b.fcmp_ordered(sign, x, y)))
_operator(operator.and_, TRUTHS, _on_floats(ir.IRBuilder.and_))
_operator(operator.or_, TRUTHS, _on_floats(ir.IRBuilder.or_))
_operator(operator.neg, FLOATS, _on_floats(ir.IRBuilder.fneg), unary=True)
_operator(abs, FLOATS, _on_floats(lambda b, x: _call(b, "fabs.{}", x)), unary=True)
_operator(operator.pow, FLOATS, lambda _, b, __, xs: _call(b, "powi.{}.i32", xs[0], b.trunc(xs[1], INT32)))


@_elementwise(ir.IRBuilder.select)
def where(condition: bool, then: Lanes, otherwise: Lanes) -> Lanes:
    if isinstance(condition, bool | np.bool_):
        return then if condition else otherwise
    chosen: Lanes = in_python(np.where(condition, then, otherwise))
    return chosen


@_elementwise(lambda b, x, y: b.select(b.fcmp_ordered(">", y, x), y, x))
def maximum(first: Lanes, second: Lanes) -> Lanes:
    return where(second > first, second, first)


@_elementwise(lambda b, x, y: b.select(b.fcmp_ordered("<", y, x), y, x))
def minimum(first: Lanes, second: Lanes) -> Lanes:
    return where(second < first, second, first)


@_elementwise(lambda b, x: _call(b, "sqrt.{}", x))
def sqrt(value: Lanes) -> Lanes:
    root: Lanes = np.sqrt(value)
    return root


def _like(value: Any, each: Any) -> Any:
    return each if value.type == DOUBLE else ir.VectorType(each, LANES)


def truncate(builder: Any, value: Any) -> Any:
    """To 32 bits, since not every processor converts wider vectors."""
    return builder.fptosi(value, _like(value, INT32))


@_elementwise(lambda b, x: b.sitofp(truncate(b, x), x.type))
def whole(value: Lanes) -> Lanes:
    """Rounded towards zero. It must be under 2³¹."""
    rounded: Lanes = np.trunc(value)
    return rounded


_MANTISSA_BITS, _EXPONENT_BIAS = 52, 1023


def _power_of_two(builder: Any, exponent: Any) -> Any:
    bits = _like(exponent, INT64)
    biased = builder.bitcast(builder.fadd(exponent, exponent.type(2.0**_MANTISSA_BITS + _EXPONENT_BIAS)), bits)
    return builder.bitcast(builder.shl(biased, bits(_MANTISSA_BITS)), exponent.type)


@_elementwise(_power_of_two)
def power_of_two(exponent: Lanes) -> Lanes:
    """Of a whole number from -1022 to 1023."""
    power: Lanes = np.exp2(exponent)
    return power


def _exponent(builder: Any, value: Any) -> Any:
    bits, narrow = _like(value, INT64), _like(value, INT32)
    biased = builder.trunc(builder.lshr(builder.bitcast(value, bits), bits(_MANTISSA_BITS)), narrow)
    return builder.sitofp(builder.sub(biased, narrow(_EXPONENT_BIAS)), value.type)


@_elementwise(_exponent)
def exponent_of(value: Lanes) -> Lanes:
    """The binary logarithm of a positive number, rounded down."""
    exponent: Lanes = np.frexp(value)[1] - 1.0
    return exponent


def _any(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    bits = ir.IntType(LANES)
    return builder.icmp_unsigned("!=", builder.bitcast(values[0], bits), bits(0))


@primitive(lambda _: types.boolean, _any)
def any_lane(condition: bool) -> bool:
    """To skip work that no lane needs. Done anyway, that work must leave a lane that did not need it as it was."""
    return bool(np.any(condition))
