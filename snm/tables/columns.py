"""Compute on arrays that may not fit in memory.

A column lives in a temporary file that has no name, so a killed process leaves nothing behind.
Most work goes through a column chunk by chunk. Sorting and looking up hold as much of one column
as the memory allows, and make a pass for each such slice.
"""

import itertools
import os
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from snm.errors import from_os_error
from snm.kernels.compiled import Array, kernel, prefetch
from snm.tables.rows import MISSING

CHUNK = 1 << 17
"""This is a multiple of 8, so a chunk of packed bits ends with a whole byte."""
_KEPT_IN_MEMORY = 1 << 16
_SAMPLE = 1 << 16
_AHEAD = 16


class Scratch(NamedTuple):
    """It says how much memory columns may use, and where they go. With no folder, they stay."""

    memory: int = 4 << 30
    folder: str | None = None

    def column(self, dtype: Any, parts: Iterable[Array] = ()) -> "Column":
        column = Column(self, dtype)
        for part in parts:
            column.append(part)
        return column

    def holding(self, values: Array) -> "Column":
        return self.column(values.dtype, [values])

    def filled(self, size: int, value: Any) -> "Column":
        parts = (np.full(min(CHUNK, size - start), value) for start in range(0, size, CHUNK))
        return self.column(type(value), parts)

    def counting(self, size: int) -> "Column":
        parts = (np.arange(start, min(start + CHUNK, size)) for start in range(0, size, CHUNK))
        return self.column(np.int64, parts)

    def room(self, bytes_each: int) -> int:
        """Returns how many items one slice may hold. The rest of the memory is for chunks."""
        return max(self.memory // 2 // bytes_each, 1)


class Column:
    def __init__(self, scratch: Scratch, dtype: Any) -> None:
        self.scratch, self.dtype, self._size = scratch, np.dtype(dtype), 0
        most = 0 if scratch.folder is None else _KEPT_IN_MEMORY
        self._file = tempfile.SpooledTemporaryFile(most, buffering=0, dir=scratch.folder)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def __len__(self) -> int:
        return self._size

    def append(self, values: Any) -> None:
        data = np.ascontiguousarray(values, self.dtype).view(np.uint8)
        try:
            if (
                self.scratch.folder
                and self._size * self.dtype.itemsize + len(data) > _KEPT_IN_MEMORY
            ):
                self._file.rollover()  # Otherwise the part in memory would be written unchecked.
            self._file.seek(0, os.SEEK_END)
            while len(data):
                data = data[self._file.write(data.data) :]
        except OSError as error:
            raise from_os_error(error, self.scratch.folder) from None
        self._size += len(values)

    def read(self, start: int = 0, stop: int | None = None, into: Array | None = None) -> Array:
        count = max(min(self._size if stop is None else stop, self._size) - start, 0)
        values = np.empty(count, self.dtype) if into is None else into[:count]
        rest = values.view(np.uint8)
        self._file.seek(start * self.dtype.itemsize)
        while len(rest):
            done = self._file.readinto(rest.data)
            assert done, "a temporary file was cut short"
            rest = rest[done:]
        return values

    def chunks(self) -> Iterator[Array]:
        """Yield the values in order. An empty column yields one empty chunk."""
        for start in range(0, max(self._size, 1), CHUNK):
            yield self.read(start, start + CHUNK)

    def slices(self, more_bytes: int = 0) -> Iterator[tuple[int, Array]]:
        """Yield where each slice starts, and its values, which the next slice overwrites."""
        room = self.scratch.room(self.dtype.itemsize + more_bytes)
        held = np.empty(min(room, self._size), self.dtype)
        for start in range(0, self._size, room):
            yield start, self.read(start, start + room, held)


def side_by_side(*columns: Column) -> Iterator[tuple[Array, ...]]:
    assert len({len(column) for column in columns}) == 1
    return zip(*(column.chunks() for column in columns), strict=True)


def apply(function: Callable[..., Array], *columns: Column) -> Column:
    """Join the function's results for each chunk. They may be shorter, as those of a filter are."""
    parts = itertools.starmap(function, side_by_side(*columns))
    first = next(parts)
    return columns[0].scratch.column(first.dtype, itertools.chain([first], parts))


def select(column: Column, mask: Column) -> Column:
    return apply(lambda values, kept: values[kept], column, mask)


def join(columns: list[Column]) -> Column:
    parts = (chunk for column in columns for chunk in column.chunks())
    return columns[0].scratch.column(columns[0].dtype, parts)


def count(test: Callable[..., Array], *columns: Column) -> int:
    return sum(int(np.count_nonzero(test(*chunks))) for chunks in side_by_side(*columns))


def totals_before(column: Column) -> Column:
    """Returns the sum of the values before each one, and lastly the sum of all."""
    totals, last = column.scratch.column(np.int64, [np.zeros(1)]), 0
    for chunk in column.chunks():
        totals.append(last + np.cumsum(chunk, dtype=np.int64))
        last += int(chunk.sum())
    return totals


def take(source: Column, places: Column, missing: Any = 0) -> Column:
    """Returns `source[places]`, with `missing` wherever a place is MISSING."""

    def fill(first: int, held: Array, at: Array, found: Any = source.dtype.type(missing)) -> Array:  # noqa: B008
        at -= first
        return np.where(at.view(np.uint64) < len(held), held.take(at, mode="clip"), found)

    found: list[Column] = []
    for first, held in source.slices():
        found = [apply(partial(fill, first, held), places, *found)]
    return found[0] if found else source.scratch.filled(len(places), source.dtype.type(missing))


def put(how: np.ufunc, size: int, places: Column, values: Column, start: Any = 0) -> Column:
    """Returns `size` values that begin as `start`, and take in each value at its place by `how`."""
    result, room = values.scratch.column(values.dtype), values.scratch.room(values.dtype.itemsize)
    buffer = np.empty(min(room, size), values.dtype)
    for first in range(0, size, room):
        held = buffer[: size - first]
        held.fill(start)
        for at, chunk in side_by_side(places, values):
            at -= first
            if not (is_inside := at.view(np.uint64) < len(held)).all():
                at, chunk = at[is_inside], chunk[is_inside]
            how.at(held, at, chunk)
        result.append(held)
    return result


def find(keys: Column, queries: Column) -> Column:
    """Returns each query's place among sorted, distinct keys of 0 or more, or MISSING."""

    def search(first: int, held: Array, asked: Array, found: Array | None = None) -> Array:
        found = np.full(len(asked), MISSING) if found is None else found
        _search(held, starts, shift, asked, first, found)
        return found

    found: list[Column] = []
    for first, held in keys.slices(more_bytes=4):
        shift = (int(held[-1] - held[0]) // max(len(held) // 2, 1)).bit_length()
        starts = np.empty((int(held[-1] - held[0]) >> shift) + 2, np.int64)
        _divide(held, shift, starts)
        found = [apply(partial(search, first, held), queries, *found)]
    return found[0] if found else keys.scratch.filled(len(queries), MISSING)


def sort(column: Column) -> Column:
    """Sort values that are not NaN. Each pass gathers those between two cuts from a sample."""
    scratch, room = column.scratch, column.scratch.room(2 * column.dtype.itemsize)
    if len(column) <= 2 * room:
        (values := column.read()).sort()
        return scratch.holding(values)
    stride = max(min(len(column) // _SAMPLE, room // 16), 1)
    sample = np.sort(apply(lambda chunk: chunk[::stride], column).read())
    cuts = np.unique(sample[:: room // stride]).tolist()
    result = scratch.column(column.dtype)
    for low, high in itertools.pairwise([None, *cuts, None]):
        parts, ties = [], 0
        for chunk in column.chunks():
            if low is not None:  # Any number of values may equal a cut, so those are only counted.
                ties += int(np.count_nonzero(chunk == low))
                chunk = chunk[chunk > low]
            parts.append(chunk if high is None else chunk[chunk < high])
        for done in range(0, ties, CHUNK):
            result.append(np.full(min(CHUNK, ties - done), low))
        values = np.concatenate(parts)
        parts.clear()
        values.sort()
        result.append(values)
        del values
    return result


def distinct(keys: Column) -> Column:
    """Returns the distinct values of keys that are 0 or more, sorted."""
    result, last = keys.scratch.column(keys.dtype), [MISSING]
    for chunk in sort(keys).chunks():
        result.append(chunk[np.diff(chunk, prepend=last) != 0])
        last = chunk[-1:].tolist()
    return result


@kernel
def _divide(keys: Array, shift: int, starts: Array) -> None:
    """Find where each equal step of the keys' values starts."""
    at = 0
    for step in range(len(starts)):
        while at < len(keys) and keys[at] - keys[0] >> shift < step:
            at += 1
        starts[step] = at


@kernel
def _search(
    keys: Array, starts: Array, shift: int, queries: Array, first: int, found: Array
) -> None:
    least, most = keys[0], keys[-1]
    for i in range(len(queries)):
        if i + 2 * _AHEAD < len(queries):
            prefetch(starts, queries[i + 2 * _AHEAD] - least >> shift)
            if least <= queries[i + _AHEAD] <= most:
                prefetch(keys, starts[queries[i + _AHEAD] - least >> shift])
        query = queries[i]
        if least <= query <= most:
            at = starts[query - least >> shift]
            left = starts[(query - least >> shift) + 1] - at
            while left > 1:
                half = left >> 1
                at += half * (keys[np.uint64(at + half)] <= query)
                left -= half
            if left and keys[at] == query:
                found[i] = first + at
