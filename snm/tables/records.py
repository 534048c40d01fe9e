"""Sort and combine records.

Records are the lines of a `uint32` matrix. A 64-bit number takes two columns, low half first.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from snm.compiled import Array, inline, kernel, prefetch

ONE = -1
"""In place of a counter's column: each record counts as one."""

_INSERTION_SORT = 40
"""Groups up to this size sort faster by insertion than by digits."""


def sort_records(records: Array, key: Sequence[int], carry: Sequence[int] = ()) -> Array:
    """The `key` columns and then the `carry` columns, stably sorted by the key."""
    order, fresh = _order(records, key, 0)
    fresh[:] = True
    return _collect(records, order, fresh, [*key, *carry], (), False)


def sum_records(
    records: Array, key: Sequence[int], counters: Sequence[int], presorted: int = 0
) -> Array:
    """Each distinct key in order, with the sum of each 64-bit counter.

    The records may be known to be in order by the first `presorted` columns of the key.
    """
    return _collect(records, *_order(records, key, presorted), key, counters, False)


def max_records(records: Array, key: Sequence[int], counters: Sequence[int]) -> Array:
    """Each distinct key in order, with the largest value of each 64-bit counter."""
    return _collect(records, *_order(records, key, 0), key, counters, True)


def sorted_order(records: Array, key: Sequence[int]) -> Array:
    """The stable permutation that sorts."""
    return _order(records, key, 0)[0].view(np.int64)


def counter(records: Array, column: int) -> Array:
    """A copy of the 64-bit number that starts at this column."""
    return records[:, column : column + 2].view(np.int64)[:, 0].copy()


def with_counters(keys: Array, *counters: Array | int) -> Array:
    width = keys.shape[1]
    records = np.empty((len(keys), width + 2 * len(counters)), np.uint32)
    records[:, :width] = keys
    for index, values in enumerate(counters):
        records[:, width + 2 * index :][:, :2].view(np.int64)[:, 0] = values
    return records


def _order(records: Array, key: Sequence[int], presorted: int) -> tuple[Array, Array]:
    """The sorting permutation, and which of its places start a new key."""
    order = np.arange(len(records), dtype=np.uint64)
    fresh = np.zeros(len(records) + 1, np.bool_)
    _sort(records, np.array(key, np.int64), presorted, order, np.empty_like(order), fresh)
    return order, fresh[:-1]


def _collect(
    records: Array,
    order: Array,
    fresh: Array,
    columns: Sequence[int],
    counters: Sequence[int],
    largest: bool,
) -> Array:
    out = np.empty((np.count_nonzero(fresh), len(columns) + 2 * len(counters)), np.uint32)
    sources = np.array(columns, np.int64), np.array(counters, np.int64)
    _gather(records, order.view(np.int64), fresh, *sources, largest, out)
    return out


@inline
def bit_length(value: Any) -> int:
    bits = 0
    while value >> bits:
        bits += 1
    return bits


@kernel
def _sort(
    records: Array, key: Array, presorted: int, order: Array, spare: Array, fresh: Array
) -> None:
    """Pack as many key columns as fit above each record's index, sort, and repeat within ties."""
    count = len(records)
    fresh[0] = fresh[count] = True
    used = np.zeros(records.shape[1], np.uint32)
    for i in range(count):
        for column in range(records.shape[1]):
            used[column] |= records[i, column]
        for column in range(presorted if i else 0):
            fresh[i] |= records[i, key[column]] != records[i - 1, key[column]]
    widths = np.empty(len(key), np.uint64)
    index_bits = bit_length(count)
    shift = np.uint64(index_bits)
    index_mask = (np.uint64(1) << shift) - np.uint64(1)
    tally = np.empty(1 << 12, np.int64)
    first = presorted
    while first < len(key):
        last, bits = first, 0
        while last < len(key):
            width = bit_length(np.int64(used[key[last]]))
            if index_bits + bits + width > 64:
                break
            widths[last] = width
            bits += width
            last += 1
        for i in range(count):
            if not (fresh[i] and fresh[i + 1]):
                index = order[i] & index_mask
                packed = np.uint64(0)
                for column in range(first, last):
                    packed = packed << widths[column] | np.uint64(records[index, key[column]])
                order[i] = packed << shift | index
        start = 0
        for stop in range(1, count + 1):
            if fresh[stop]:
                if stop - start > _INSERTION_SORT:
                    _radix_sort(order[start:stop], spare[start:stop], index_bits, bits, tally)
                else:
                    _insertion_sort(order, start, stop)
                for i in range(start + 1, stop):
                    fresh[i] = order[i] >> shift != order[i - 1] >> shift
                start = stop
        first = last
    for i in range(count):
        order[i] &= index_mask


@inline
def _insertion_sort(values: Array, start: int, stop: int) -> None:
    for i in range(start + 1, stop):
        value = values[i]
        while i > start and values[i - 1] > value:
            values[i] = values[i - 1]
            i -= 1
        values[i] = value


@kernel
def _radix_sort(values: Array, spare: Array, low: int, bits: int, tally: Array) -> None:
    """Stably, by `bits` bits above the `low` ones, least significant digit first."""
    count = len(values)
    widest = min(bit_length(count), 11)
    passes = (bits + widest - 1) // widest
    source, target = values, spare
    for step in range(passes):
        width = (bits + passes - 1) // passes
        shift, mask = np.uint64(low + step * width), np.uint64((1 << width) - 1)
        for digit in range(1 << width):
            tally[digit] = 0
        for i in range(count):
            tally[source[i] >> shift & mask] += 1
        total = 0
        for digit in range(1 << width):
            tally[digit], total = total, total + tally[digit]
        for i in range(count):
            digit = source[i] >> shift & mask
            target[np.uint64(tally[digit])] = source[i]
            tally[digit] += 1
        source, target = target, source
    if passes % 2:
        for i in range(count):
            values[i] = spare[i]


@kernel
def _gather(
    records: Array,
    order: Array,
    fresh: Array,
    columns: Array,
    counters: Array,
    largest: bool,
    out: Array,
) -> None:
    width = len(columns)
    line = -1
    for i in range(len(order)):
        source = order[i]
        if i + 16 < len(order):
            prefetch(records, order[i + 16] * records.shape[1])
        if fresh[i]:
            line += 1
            for column in range(width):
                out[line, column] = records[source, np.uint64(columns[column])]
        for j in range(len(counters)):
            low, at = counters[j], width + 2 * j
            value = np.int64(1)
            if low != ONE:
                value = np.int64(records[source, low]) | np.int64(records[source, low + 1]) << 32
            if not fresh[i]:
                earlier = np.int64(out[line, at]) | np.int64(out[line, at + 1]) << 32
                value = np.maximum(value, earlier) if largest else value + earlier
            out[line, at], out[line, at + 1] = value & 0xFFFFFFFF, value >> 32
