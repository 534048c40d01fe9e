"""This hash table holds any model's row sums and values, in one array that may be a mapped file.

A slot has 36 bits of its entry's hash, and a number rounded to six digits. So under one word in
10⁸ takes another entry's number for one of its own.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from snm.features.active import Shapes, hash_active, hash_features
from snm.kernels.compiled import Array, inline, kernel, prefetch
from snm.kernels.hashing import conjoin, slot
from snm.tables.rows import Rows
from snm.tables.table import Table
from snm.text.blocks import Events
from snm.text.ids import NO_TAG

_LOAD = 0.75
_LINE = 8
"""A cache line holds this many slots. A search begins at the start of a line."""
_AHEAD = 32
_NUMBER_BITS, _DROPPED_BITS = np.uint64(28), 3
_NUMBER = np.uint64((1 << 28) - 1)


class FeatureIndex(NamedTuple):
    slots: Array
    shapes: Shapes
    order: int

    @staticmethod
    def bytes_for(tables: Sequence[Table]) -> int:
        entries = sum(table.pairs + table.features for table in tables)
        return 8 * _LINE * (int(entries / _LOAD / _LINE) + 1)

    def add(self, line: int, rows: Rows) -> None:
        """Insert rows of the table whose type has the index `line` in the shapes."""
        hashes = np.empty(len(rows), np.uint64)
        hash_features(line, rows.keys, rows.starts, hashes)
        pairs = rows.repeat(hashes)
        _hash_pairs(pairs, rows.keys)
        _add(self.slots, hashes, rows.of_rows("row_sum"))
        _add(self.slots, pairs, np.ascontiguousarray(rows["value"]))

    def frozen(self) -> "FeatureIndex":
        """Make it read-only like a mapped file, so that kernels compile for one array type."""
        self.slots.flags.writeable = False
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, tuple(self)

    def scratch(self) -> Array:
        """Returns a scratch buffer for `ask` and `add_rows`. It serves one thread."""
        return np.empty((3, self.shapes.most_active + 1), np.uint64)

    def sums(self, events: Events) -> Array:
        """Returns what `add_rows` gives, for each event."""
        sums = np.empty((4, len(events.at)))
        _sums(self, events.ids, events.tags, events.depth, events.at, self.scratch(), sums)
        return sums


def _unpickle(*parts: Any) -> FeatureIndex:
    return FeatureIndex(*parts).frozen()


@inline
def _home(slots: Array, hashed: Any) -> int:
    return _LINE * slot(hashed, len(slots) // _LINE)


@inline
def _mark(hashed: Any) -> Any:
    return max(hashed << _NUMBER_BITS, _NUMBER + np.uint64(1))


@inline
def _find(slots: Array, hashed: Any) -> float:
    """Returns the number that is stored under this hash, or −1."""
    at, mark = _home(slots, hashed), _mark(hashed)
    while True:
        found = np.uint64(0)
        for i in range(_LINE):
            entry = slots[np.uint64(at + i)]
            found = max(found, entry * np.uint64(entry & ~_NUMBER == mark))
        if found:
            return np.float64(np.int32((found & _NUMBER) << _DROPPED_BITS).view(np.float32))
        if not slots[np.uint64(at + _LINE - 1)]:
            return -1.0
        at = at + _LINE if at + _LINE < len(slots) else 0


@inline
def ask(index: FeatureIndex, ids: Array, at: int, depth: int, tag: int, scratch: Array) -> int:
    """Start fetching the event's entries, for `add_rows`. Returns the number of its features."""
    count = hash_active(index.shapes, ids, at, depth, tag, scratch[2].view(np.int64), scratch[0])
    for i in range(count):
        scratch[1, i] = conjoin(scratch[0, i], ids[at])
        prefetch(index.slots, _home(index.slots, scratch[0, i]))
        prefetch(index.slots, _home(index.slots, scratch[1, i]))
    return count


@inline
def add_rows(
    index: FeatureIndex, depth: int, count: int, scratch: Array
) -> tuple[float, float, int, int]:
    """Returns Σ M[f,t], Σ row_sum[f], and how many n-gram orders have the pair, and the row."""
    mass, total, pairs, rows = 0.0, 0.0, 0, 0
    for i in range(count):
        row_sum = _find(index.slots, scratch[0, i])
        if row_sum >= 0:
            value, is_ngram = _find(index.slots, scratch[1, i]), i < min(index.order, depth + 1)
            mass, total = mass + max(value, 0.0), total + row_sum
            pairs, rows = pairs + (is_ngram and value >= 0), rows + (is_ngram and row_sum > 0)
    return mass, total, pairs, rows


@kernel
def _sums(
    index: FeatureIndex,
    ids: Array,
    tags: Array,
    depth: Array,
    at: Array,
    scratch: Array,
    sums: Array,
) -> None:
    for event, place in enumerate(at):
        tag, deep = int(np.int64(tags[place] if len(tags) else NO_TAG)), int(np.int64(depth[place]))
        found = add_rows(index, deep, ask(index, ids, place, deep, tag, scratch), scratch)
        sums[0, event], sums[1, event], sums[2, event], sums[3, event] = found


@kernel
def _hash_pairs(hashes: Array, keys: Array) -> None:
    for pair in range(len(hashes)):
        hashes[pair] = conjoin(hashes[pair], keys[pair, keys.shape[1] - 1])


@kernel
def _add(slots: Array, hashes: Array, numbers: Array) -> None:
    for i, hashed in enumerate(hashes):
        if i + _AHEAD < len(hashes):
            prefetch(slots, _home(slots, hashes[i + _AHEAD]))
        at = _home(slots, hashed)
        while slots[np.uint64(at)]:
            at = at + 1 if at + 1 < len(slots) else 0
        bits = np.float32(numbers[i]).view(np.int32) + (1 << _DROPPED_BITS - 1) >> _DROPPED_BITS
        slots[np.uint64(at)] = _mark(hashed) | np.uint64(bits)
