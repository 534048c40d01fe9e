"""Find the rows of an event's features in `PackedRows`, and add them up."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from snm.features.active import Shapes, hash_active, hash_features
from snm.kernels.compiled import Array, inline, kernel, prefetch
from snm.scoring.backends import packed_rows
from snm.scoring.backends.packed_rows import PackedRows
from snm.tables.manifest import Manifest
from snm.text.blocks import NO_CLASSES, Events
from snm.text.ids import NO_TAG
from snm.words.statistics import load_classes

_HASH, _PAIRS, _SUM, _PLACE, _LEFT, _LINES = range(6)
"""These are the lines of the scratch buffer, which has a column for each active feature."""


class FeatureIndex(NamedTuple):
    table: PackedRows
    shapes: Shapes
    order: int

    @classmethod
    def of(cls, manifest: Manifest, table: PackedRows) -> "FeatureIndex":
        survey = manifest.survey if manifest.config.classes else None
        classes = load_classes(survey.words) if survey else NO_CLASSES
        shapes = Shapes.of([own.type for own in manifest.tables], classes)
        return cls(table, shapes, len(manifest.ngrams))

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, tuple(self)

    def scratch(self) -> Array:
        """Returns a scratch buffer for `ask` and `add_rows`. It serves one thread."""
        return np.empty((_LINES, self.shapes.most_active + 1), np.int64)

    def sums(self, events: Events) -> Array:
        """Returns what `add_rows` gives, for each event."""
        sums = np.empty((4, len(events.at)))
        _sums(self, events.ids, events.tags, events.depth, events.at, self.scratch(), sums)
        return sums


def _unpickle(table: PackedRows, *others: Any) -> FeatureIndex:
    table.data.flags.writeable = False  # It is then like a mapped file, so no kernel compiles anew.
    return FeatureIndex(table, *others)


class IndexReader:
    """This stands in for the `TableReader` of one of a model's tables."""

    def __init__(self, index: FeatureIndex, manifest: Manifest, line: int) -> None:
        self.type, self._words = manifest.tables[line].type, manifest.vocabulary_size
        self._index, self._line = index, line

    def look_up(self, keys: Array) -> tuple[Array, Array, Array]:
        return self._index.table.look_up(self._hashes(keys), keys[:, -1])

    def rows(self, keys: Array) -> Iterator[tuple[Array, Array]]:
        return self._index.table.rows(self._hashes(keys), self._words)

    def _hashes(self, keys: Array) -> Array:
        hashes = np.empty(len(keys), np.uint64)
        hash_features(self._line, keys, np.arange(len(keys)), hashes)
        return hashes


@inline
def ask(index: FeatureIndex, ids: Array, at: int, depth: int, tag: int, scratch: Array) -> int:
    """Start fetching the event's rows, for `add_rows`. Returns the number of its features."""
    table, hashes = index.table, scratch[_HASH].view(np.uint64)
    count = hash_active(index.shapes, ids, at, depth, tag, scratch[_PLACE], hashes)
    for i in range(count):
        prefetch(table.data, packed_rows.directory_entry(table, hashes[i]))
    for i in range(count):
        start, stop = packed_rows.bucket_of(table, hashes[i])
        prefetch(table.data, start)
        prefetch(table.data, stop - 1)
    return count


@inline
def add_rows(
    index: FeatureIndex, word: int, depth: int, count: int, scratch: Array
) -> tuple[float, float, int, int]:
    """Returns Σ M[f,t], Σ row_sum[f], and how many n-gram orders have the pair, and the row.

    Each loop prefetches what the next one reads, so that the features' look-ups overlap in time.
    """
    table = index.table
    for i in range(count):
        size, body, code = packed_rows.find_row(table, np.uint64(scratch[_HASH, i]))
        scratch[_PAIRS, i], scratch[_PLACE, i], scratch[_SUM, i] = size, body, code
        packed_rows.ask_for_step(table, max(size, 1), body, word)
    for i in range(count):
        if scratch[_PAIRS, i]:
            found = packed_rows.find_step(table, scratch[_PAIRS, i], scratch[_PLACE, i], word)
            scratch[_PLACE, i], scratch[_LEFT, i] = found
    mass, total, pairs, rows = 0.0, 0.0, 0, 0
    for i in range(count):
        if scratch[_PAIRS, i]:
            code, at, left = scratch[_SUM, i], scratch[_PLACE, i], scratch[_LEFT, i]
            value = packed_rows.find_value(table, scratch[_PAIRS, i], code, at, left, word)
            row_sum, is_ngram = (
                packed_rows.decode(table.form, code),
                i < min(index.order, depth + 1),
            )
            mass, total = mass + (value if value == value else 0.0), total + row_sum
            pairs, rows = pairs + (is_ngram and value == value), rows + (is_ngram and row_sum > 0)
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
        count = ask(index, ids, place, deep, tag, scratch)
        found = add_rows(index, int(np.int64(ids[place])), deep, count, scratch)
        sums[0, event], sums[1, event], sums[2, event], sums[3, event] = found
