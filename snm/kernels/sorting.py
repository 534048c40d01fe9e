"""Sort distinct whole numbers inside a kernel.

NumPy has a vectorised sort, but a kernel cannot call it for each short run, and on AMD's Zen 4 it
takes four times as long as elsewhere.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from snm.kernels.compiled import Array, address_in, inline

SPARE = 8
"""Numbers are compared so many at a time, so their arrays need this much room at the end."""
_VECTOR = ir.VectorType(ir.IntType(64), SPARE)
_FEW = 128
"""Up to this many numbers are sorted by comparing each with all."""
_DIGIT = 11
TALLIES = 2 << _DIGIT
_ABOVE_ALL = (1 << 63) - 1


@intrinsic
def _count_below(_context: Any, numbers: Any, _from: Any, _limit: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        some = builder.load(address_in(context, builder, numbers, *arguments[:2], _VECTOR), align=8)
        first = builder.insert_element(_VECTOR(None), arguments[2], ir.IntType(32)(0))
        limits = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), SPARE)(None))
        below = builder.bitcast(builder.icmp_signed("<", some, limits), ir.IntType(SPARE))
        return builder.ctpop(builder.zext(below, ir.IntType(64)))

    return types.uint64(numbers, types.int64, types.int64), generate


@inline
def sort_numbers(numbers: Array, count: int, low: int, high: int, tallies: Array) -> Any:
    """Sort the first `count` numbers, and return the index at which the result starts.

    They have `high` bits, and are in order by the `low` ones already. The array has room for twice
    as many, and `SPARE` more.
    """
    source, target = np.uint64(0), np.uint64(count + SPARE)
    if count <= _FEW:
        for i in range(SPARE):
            numbers[np.uint64(count + i)] = _ABOVE_ALL
        for i in range(count):
            number, rank = numbers[i], _count_below(numbers, 0, numbers[i])
            for first in range(SPARE, count, SPARE):
                rank += _count_below(numbers, first, number)
            numbers[target + rank] = number
        return target
    most = 8 if count < 2048 else _DIGIT
    passes = max((high - low + most - 1) // most, 1)
    digit = (high - low + passes - 1) // passes
    places, later, mask = tallies[: 1 << digit], tallies[1 << digit : 2 << digit], (1 << digit) - 1
    for i in range(mask + 1):
        later[i] = 0
    for i in range(count):
        later[np.uint64(numbers[i] >> low & mask)] += 1
    for _ in range(passes):
        place = np.int64(target)
        for i in range(mask + 1):
            places[i], place, later[i] = place, place + later[i], 0
        for i in range(count):
            number = numbers[source + np.uint64(i)]
            value = np.uint64(number >> low & mask)
            numbers[np.uint64(places[value])] = number
            places[value] += 1
            later[np.uint64(number >> low >> digit & mask)] += 1
        source, target, low = target, source, low + digit
    return source
