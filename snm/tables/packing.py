"""Pack records into only the bits that their columns use, which halves most temporary files.

Every record takes the same whole number of bytes, so any stretch can be read by itself.
"""

import numpy as np

from snm.kernels.compiled import Array, kernel, load8, store8

SPARE = 8
"""This many bytes follow the last record, since kernels move eight at a time."""
_CACHED = 512


def pack(records: Array) -> tuple[tuple[int, ...], Array]:
    """Returns the number of bits in each column, and the packed bytes."""
    used = np.zeros(records.shape[1], np.uint32)
    _find_used(records, used)
    bits = [value.bit_length() for value in used.tolist()]
    bits[-1] += -sum(bits) % 8
    data = np.empty(len(records) * sum(bits) // 8 + SPARE, np.uint8)
    _pack(records, np.array(bits, np.uint64), data)
    return tuple(bits), data[:-SPARE]


def unpack(bits: tuple[int, ...], data: Array, records: Array) -> None:
    """Fill in `records`. `data` ends with the spare bytes."""
    _unpack(data, np.array(bits, np.int64), sum(bits) // 8, records)


@kernel
def _find_used(records: Array, used: Array) -> None:
    for start in range(0, len(records), _CACHED):
        part = records[start : start + _CACHED]
        for column in range(len(used)):
            some = used[column]
            for line in range(len(part)):
                some |= part[line, column]
            used[column] = some


@kernel
def _pack(records: Array, bits: Array, data: Array) -> None:
    at = held = count = np.uint64(0)
    for line in range(len(records)):
        for column in range(len(bits)):
            held |= np.uint64(records[line, column]) << count
            count += bits[column]
            store8(data, at, held)
            at += count >> np.uint64(3)
            held >>= count & np.uint64(56)
            count &= np.uint64(7)


@kernel
def _unpack(data: Array, bits: Array, size: int, records: Array) -> None:
    for start in range(0, len(records), _CACHED):
        part, before = records[start : start + _CACHED], 0
        for column in range(len(bits)):
            first, shift = start * size + (before >> 3), np.uint64(before & 7)
            mask = np.uint64((1 << bits[column]) - 1)
            for line in range(len(part)):
                part[line, column] = load8(data, first + line * size) >> shift & mask
            before += bits[column]
