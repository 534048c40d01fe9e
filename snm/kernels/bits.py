"""Read and write numbers of up to 57 bits at any bit of an array of bytes, lowest bit first.

Eight bytes must follow the one in which a number starts.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from snm.kernels.compiled import Array, inline, kernel, load8, store8

SPARE = 8


@inline
def bits_from(data: Array, at: int) -> int:
    """Returns at least 57 bits."""
    return int(np.int64(load8(data, at >> 3) >> np.uint64(at & 7)))


@inline
def read_bits(data: Array, at: int, width: int) -> int:
    return bits_from(data, at) & (1 << width) - 1


@inline
def put_bits(data: Array, at: int, number: Any) -> None:
    """The bits that it goes into must be zeros."""
    store8(data, at >> 3, load8(data, at >> 3) | np.uint64(number) << np.uint64(at & 7))


@inline
def as_float(bits: Any) -> float:
    """Returns the single-precision number that the low 32 bits stand for."""
    return np.float64(np.int32(bits).view(np.float32))


def pack_fields(fields: Sequence[Array], widths: Sequence[int]) -> Array:
    """Returns the bytes of records that have the low bits of each field in turn."""
    size = (len(fields[0]) * sum(widths) + 7) // 8
    data = np.zeros(size + 2 * SPARE, np.uint8)
    _pack(np.array(fields, np.int64), np.array(widths), data)
    return data[:size]


def unpack_field(data: Array, at: int, stride: int, width: int, count: int) -> Array:
    """Returns one field of records of `stride` bits, the first of which has it at bit `at`."""
    assert not count or 0 <= at <= at + (count - 1) * stride < 8 * (len(data) - SPARE + 1)
    numbers = np.empty(count, np.int64)
    _unpack(data, at, stride, width, numbers)
    return numbers


@kernel
def _pack(fields: Array, widths: Array, data: Array) -> None:
    at, held, filled = 0, np.uint64(0), 0
    for record in range(fields.shape[1]):
        for field, width in enumerate(widths):
            held |= np.uint64(fields[field, record] & (1 << width) - 1) << np.uint64(filled)
            filled += width
            store8(data, at, held)
            at, held, filled = at + (filled >> 3), held >> np.uint64(filled & ~7), filled & 7


@kernel
def _unpack(data: Array, at: int, stride: int, width: int, numbers: Array) -> None:
    for record in range(len(numbers)):
        numbers[record] = read_bits(data, at + record * stride, width)
