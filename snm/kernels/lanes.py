"""These intrinsics work on 32 single-precision numbers that stay in vector registers.

Numba vectorises a sum only if it may reorder it. Here every operation has one fixed order, so the
results are the same on all processors that can multiply and add in one step, as most since 2013 do.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from snm.kernels.compiled import Array, address_in

LANES = 32
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INDEX = ir.IntType(32)


class _LanesType(types.Type):
    pass


_LANES = _LanesType("lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    start = builder.mul(arguments[1], ir.IntType(64)(LANES))
    return address_in(context, builder, signature.args[0], arguments[0], start, _VECTOR)


def _shuffle(builder: Any, vector: Any, lanes: Any) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INDEX, len(lanes))(list(lanes)))


@intrinsic
def _load(_context: Any, array: Any, _line: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return _LANES(array, types.int64), generate


@intrinsic
def _store(_context: Any, array: Any, _line: Any, _value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return types.void(array, types.int64, _LANES), generate


@intrinsic
def _spread(_context: Any, _number: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), arguments[0], _INDEX(0))
        return _shuffle(builder, first, [0] * LANES)

    return _LANES(types.float32), generate


@intrinsic
def _add(_context: Any, _left: Any, _right: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.fadd(*arguments)

    return _LANES(_LANES, _LANES), generate


@intrinsic
def _add_product(_context: Any, _sum: Any, _left: Any, _right: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        signature = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        fused = cgutils.get_or_insert_function(builder.module, signature, "llvm.fmuladd.v32f32")
        return builder.call(fused, [*arguments[1:], arguments[0]])

    return _LANES(_LANES, _LANES, _LANES), generate


@intrinsic
def _larger(_context: Any, _left: Any, _right: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        signature = ir.FunctionType(_VECTOR, [_VECTOR] * 2)
        larger = cgutils.get_or_insert_function(builder.module, signature, "llvm.maxnum.v32f32")
        return builder.call(larger, arguments, fastmath=("nnan",))

    return _LANES(_LANES, _LANES), generate


@intrinsic
def _where_positive(_context: Any, _test: Any, _value: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        is_positive = builder.fcmp_ordered(">", arguments[0], _VECTOR(None))
        return builder.select(is_positive, arguments[1], _VECTOR(None))

    return _LANES(_LANES, _LANES), generate


@intrinsic
def _dot(_context: Any, _left: Any, _right: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        sums, size = builder.fmul(*arguments), LANES
        while size := size // 2:
            halves = range(size), range(size, 2 * size)
            sums = builder.fadd(*(_shuffle(builder, sums, half) for half in halves))
        return builder.extract_element(sums, _INDEX(0))

    return types.float32(_LANES, _LANES), generate


load: Callable[[Array, Any], Any] = _load
"""This loads a line of a contiguous `float32` array whose last axis has 32 places, unchecked."""
store: Callable[[Array, Any, Any], None] = _store
spread: Callable[[Any], Any] = _spread
"""This puts one number in every lane."""
add: Callable[[Any, Any], Any] = _add
add_product: Callable[[Any, Any, Any], Any] = _add_product
"""This computes `a + b * c`."""
larger: Callable[[Any, Any], Any] = _larger
where_positive: Callable[[Any, Any], Any] = _where_positive
"""This gives `b` in the lanes where `a` is above 0, and 0 in the others."""
dot: Callable[[Any, Any], Any] = _dot
