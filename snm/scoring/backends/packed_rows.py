"""This hash table holds any model's rows, packed to the bit, in bytes that may be a mapped file.

A feature's hash chooses a bucket, and a directory after the buckets says where each one starts.
The heads of a bucket's rows run from its front, and their bodies from its back.

    head    the number of pairs in Elias's gamma code, the hash's low bits, and the row sum
    body    in a long row, where each step of the words' high bits starts. Then for each pair, by
            word: the word's low bits, and how far its value's code is below the row sum's

A number's code is the leading bits of its float after the sign, or else all 32. Unless codes are
whole floats, a row of one pair stores no value, since that is its sum.
Words are exact. A feature that the model lacks is taken for another only if their hashes agree.
No bytes can lead a look-up out of the table.
"""

import math
import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros, trailing_zeros

from snm import limits
from snm.kernels.bits import SPARE, as_float, bits_from, read_bits
from snm.kernels.compiled import Array, inline, kernel, prefetch
from snm.kernels.hashing import slot

MAGIC = b"snm rows"
PLACE_BITS = 40
"""The directory counts bytes from the start of the table."""
_SHORT_BITS = 3
"""Each step of a row has between 2³ and 2⁴ pairs, on average."""
_FOOTER = struct.Struct("<7q")


class Form(NamedTuple):
    buckets: int
    word_bits: int
    hash_bits: int
    sum_bits: int
    value_bits: int
    lone_value_bits: int
    """This is for the value in a row of one pair."""


class PackedRows(NamedTuple):
    data: Array
    directory: int
    form: Form

    @classmethod
    def over(cls, data: Array) -> "PackedRows":
        """Raises ValueError if the bytes cannot be such a table."""
        if len(data) < len(MAGIC) + _FOOTER.size or data[: len(MAGIC)].tobytes() != MAGIC:
            raise ValueError("it is cut short")
        directory, *numbers = _FOOTER.unpack(data[-_FOOTER.size :].tobytes())
        form = Form(*numbers)
        size = directory + (form.buckets + 1) * PLACE_BITS // 8 + SPARE + _FOOTER.size
        has_bits = min(form) >= 0 and form.word_bits <= limits.WORD_BITS and max(form[3:]) <= 32
        has_heads = 8 <= form.hash_bits <= 57 and 0 < form.buckets <= 1 << 32
        if not (has_bits and has_heads and directory > 0 and size == len(data)):
            raise ValueError("its sizes make no sense")
        return cls(data, directory, form)

    def look_up(self, hashes: Array, words: Array) -> tuple[Array, Array, Array]:
        """Returns each word's value in its feature's row, the row sum, and whether it is stored."""
        values, sums = np.empty((2, len(hashes)))
        _look_up(self, hashes, words.astype(np.int64), values, sums)
        return np.nan_to_num(values), sums, ~np.isnan(values)

    def rows(self, hashes: Array, word_count: int) -> Iterator[tuple[Array, Array]]:
        """Yield the words and values of each of these features that the table has."""
        for hashed in hashes:
            words, values = _list_row(self, hashed)
            if len(words):
                yield words[words < word_count], values[words < word_count]


def footer(directory: int, form: Form) -> bytes:
    """Returns what follows the directory."""
    return bytes(SPARE) + _FOOTER.pack(directory, *form)


@inline
def layout(form: Form, pairs: int) -> tuple[int, int, int, int]:
    """Returns the bits of a row's size, of its words' high parts, of its steps, and of a pair."""
    size_bits = 64 - int(np.int64(leading_zeros(np.uint64(pairs))))
    high = min(max(size_bits - 1 - _SHORT_BITS, 0), form.word_bits)
    value = form.value_bits if pairs > 1 else form.lone_value_bits
    return (
        size_bits,
        high,
        ((1 << high) + 1) * size_bits * (high > 0),
        form.word_bits - high + value,
    )


@inline
def decode(form: Form, code: int) -> float:
    return as_float((code & (1 << form.sum_bits) - 1) << max(31 - form.sum_bits, 0))


@inline
def directory_entry(table: PackedRows, hashed: Any) -> int:
    """Returns the byte at which the directory has the feature's bucket."""
    return table.directory + slot(hashed, table.form.buckets) * (PLACE_BITS // 8)


@inline
def bucket_of(table: PackedRows, hashed: Any) -> tuple[int, int]:
    """Returns the bytes at which the feature's bucket starts and stops."""
    at = 8 * directory_entry(table, hashed)
    stop = min(read_bits(table.data, at + PLACE_BITS, PLACE_BITS), table.directory)
    return read_bits(table.data, at, PLACE_BITS), stop


@inline
def find_row(table: PackedRows, hashed: Any) -> tuple[int, int, int]:
    """Returns the row's pairs, or 0 if it is absent, the bit where its body starts, and its sum."""
    data, form = table.data, table.form
    start, stop = bucket_of(table, hashed)
    front, back, mark = 8 * start, 8 * stop, np.int64(hashed) & (1 << form.hash_bits) - 1
    while back - front >= 8:
        bits = bits_from(data, front)
        zeros = int(np.int64(trailing_zeros(bits | 1 << limits.WORD_BITS)))
        pairs = 1 << zeros | bits >> zeros + 1 & (1 << zeros) - 1
        _, _, steps, each = layout(form, pairs)
        at = front + 2 * zeros + 1
        front, back = at + form.hash_bits + form.sum_bits, back - steps - pairs * each
        if front <= back and read_bits(data, at, form.hash_bits) == mark:
            return pairs, back, read_bits(data, at + form.hash_bits, form.sum_bits)
    return 0, 0, 0


@inline
def ask_for_step(table: PackedRows, pairs: int, body: int, word: int) -> None:
    size_bits, high, _, _ = layout(table.form, pairs)
    prefetch(table.data, body + (word >> table.form.word_bits - high) * size_bits >> 3)


@inline
def find_step(table: PackedRows, pairs: int, body: int, word: int) -> tuple[int, int]:
    """Returns the bit at which the pairs with the word's high bits start, and their number."""
    size_bits, high, steps, each = layout(table.form, pairs)
    step, first, stop = word >> table.form.word_bits - high, 0, pairs
    if step >> high:
        return body, 0
    if high:
        stop = min(read_bits(table.data, body + (step + 1) * size_bits, size_bits), pairs)
        first = min(read_bits(table.data, body + step * size_bits, size_bits), stop)
    prefetch(table.data, body + steps + first * each >> 3)
    prefetch(table.data, body + steps + (first + stop >> 1) * each >> 3)
    return body + steps + first * each, stop - first


@inline
def find_value(table: PackedRows, pairs: int, total: int, at: int, left: int, word: int) -> float:
    """Returns the word's value among the pairs that `find_step` gave, or NaN."""
    _, high, _, each = layout(table.form, pairs)
    low = table.form.word_bits - high
    word &= (1 << low) - 1
    while left > 1:
        half = left >> 1
        at += half * each * (read_bits(table.data, at + half * each, low) <= word)
        left -= half
    if not left or read_bits(table.data, at, low) != word:
        return math.nan
    return decode(table.form, total - read_bits(table.data, at + low, each - low))


@kernel
def _look_up(table: PackedRows, hashes: Array, words: Array, values: Array, sums: Array) -> None:
    for i, word in enumerate(words):
        pairs, body, total = find_row(table, hashes[i])
        values[i], sums[i] = math.nan, decode(table.form, total)
        if pairs:
            at, left = find_step(table, pairs, body, word)
            values[i] = find_value(table, pairs, total, at, left, word)


@kernel
def _list_row(table: PackedRows, hashed: Any) -> tuple[Array, Array]:
    pairs, body, total = find_row(table, hashed)
    words, values, count = np.empty(pairs, np.int64), np.empty(pairs), 0
    _, high, _, each = layout(table.form, max(pairs, 1))
    low = table.form.word_bits - high
    for step in range((1 << high) * (pairs > 0)):
        first, left = find_step(table, pairs, body, step << low)
        for pair in range(min(left, pairs - count)):
            at = first + pair * each
            words[count] = step << low | read_bits(table.data, at, low)
            values[count] = decode(table.form, total - read_bits(table.data, at + low, each - low))
            count += 1
    return words[:count], values[:count]
