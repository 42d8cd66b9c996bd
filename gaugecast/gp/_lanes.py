"""A numba type that holds one number from each of 16 blocks, with arithmetic on all at once.

It maps to an LLVM vector, which the compiler splits into whatever registers the processor has.
Plain loops over 16 values are vectorised only now and then, and keep their sums in memory.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_BITS = ir.VectorType(ir.IntType(64), LANES)
_FUSE = ("contract",)


class _Lanes(types.Type):
    pass


_lanes = _Lanes("Lanes")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _constant(value: float, vector: Any = _VECTOR) -> Any:
    return ir.Constant(vector, [value] * LANES)


def _broadcast(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(_constant(0.0), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _constant(0, ir.VectorType(ir.IntType(32), LANES)))


def _define_arithmetic(operations: tuple[Callable, ...], instruction: str) -> None:
    operands = [(_lanes, _lanes), (_lanes, types.float64), (types.float64, _lanes)]

    def result_type(context: Any) -> Callable:
        return lambda left, right: _lanes if (left, right) in operands else None

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        left, right = (_broadcast(builder, arg) for arg in args)
        return getattr(builder, instruction)(left, right, flags=_FUSE)

    for operation in operations:
        type_callable(operation)(result_type)
        for pair in operands:
            lower_builtin(operation, *pair)(generate)


_define_arithmetic((operator.add, operator.iadd), "fadd")
_define_arithmetic((operator.sub, operator.isub), "fsub")
_define_arithmetic((operator.mul, operator.imul), "fmul")
_define_arithmetic((operator.truediv,), "fdiv")


def _row_pointer(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [args[1]])


@intrinsic
def load(typing: Any, array: Any, row: Any) -> Any:
    """`array[row]` of a C-contiguous float64 array of shape (rows, LANES)."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_row_pointer(context, builder, signature, args), align=8)

    return _lanes(array, types.intp), generate


@intrinsic
def store(typing: Any, array: Any, row: Any, value: Any) -> Any:
    """`array[row] = value`, the inverse of `load`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _row_pointer(context, builder, signature, args), align=8)

    return types.void(array, types.intp, _lanes), generate


@intrinsic
def full(typing: Any, value: Any) -> Any:
    """The same number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _broadcast(builder, args[0])

    return _lanes(types.float64), generate


@intrinsic
def sqrt(typing: Any, value: Any) -> Any:
    """Square root; NaN in a lane that is negative."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        function = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.sqrt.v{LANES}f64"
        )
        return builder.call(function, args)

    return _lanes(_lanes), generate


@intrinsic
def minimum(typing: Any, value: Any, limit: Any) -> Any:
    """The smaller of each lane and the number `limit`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bound = _broadcast(builder, args[1])
        return builder.select(builder.fcmp_ordered(">", args[0], bound), bound, args[0])

    return _lanes(_lanes, types.float64), generate


@intrinsic
def exp(typing: Any, value: Any) -> Any:
    """eˣ for |x| < 700, as 2ᵏ eʳ with k = round(x / ln 2) and 13 Taylor terms for eʳ."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def multiply_add(a: Any, b: Any, c: Any) -> Any:
            return builder.fadd(builder.fmul(a, b, flags=_FUSE), c, flags=_FUSE)

        # Adding 1.5 × 2⁵² rounds to an integer and leaves it in the low bits, where with the
        # bias of 1023 it is the exponent field of 2ᵏ.
        shift = _constant(1.5 * 2.0**52 + 1023)
        shifted = multiply_add(args[0], _constant(1 / math.log(2)), shift)
        power = builder.shl(builder.bitcast(shifted, _BITS), _constant(52, _BITS))
        k = builder.fsub(shifted, shift)
        r = multiply_add(k, _constant(-math.log(2)), args[0])
        series = _constant(1 / math.factorial(12))
        for degree in range(11, -1, -1):
            series = multiply_add(series, r, _constant(1 / math.factorial(degree)))
        return builder.fmul(series, builder.bitcast(power, _VECTOR))

    return _lanes(_lanes), generate
