"""Take the passages out of the counts, a branch at a time, so that no text is counted twice.

A *use* is a record of (feature, target, event, the feature's place among the event's of its type).

A pair's count falls by its uses. Its continuation count is its count less C − 1 for each n-gram
just above it, so that also changes with those n-grams. They give *refunds*: records of (feature,
target, what is given back). Those to a row that branches share are listed beforehand.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from snm.adjust.default_held_out.dataset import NOT_COUNTED, Dataset
from snm.features import CorpusNGram, NGram
from snm.features.base import FeatureType
from snm.kernels.compiled import Array
from snm.tables.branch import Branch, Level
from snm.tables.ranges import KeyRange
from snm.tables.records import counter, sort_records, sum_records, with_counters
from snm.tables.rows import MISSING, Found, Rows, dropped
from snm.tables.runs import Runs, Share
from snm.tables.table import COUNT_COLUMNS

_BATCH = 1 << 20
_UNIGRAM = NGram(0)


def list_uses(kind: FeatureType, dataset: Dataset) -> Array:
    parts = [np.empty((0, kind.width + 3), np.uint32)]
    for batch in kind.batches(dataset.events, _BATCH):
        keys, event = kind.extract(dataset.events.choose(batch))
        place = np.arange(len(event)) - np.searchsorted(event, event)
        parts.append(np.column_stack([keys, event + batch.start, place]).astype(np.uint32))
    columns = kind.width + 1
    return sort_records(np.concatenate(parts), range(columns), [columns, columns + 1])


class Uses(NamedTuple):
    keys: Array
    event: Array
    place: Array

    @classmethod
    def read(cls, share: Share) -> "Uses":
        records = share.read_all(share.width + 3)
        event, place = records[:, -2:].T.astype(np.int64)
        return cls(np.ascontiguousarray(records[:, :-2]), event, place)


class LeftOut(NamedTuple):
    """It holds what one branch needs of the dataset. Each list has an item for each table."""

    uses: list[Share]
    """Every event uses the unigrams, which every branch holds, so those uses are dealt out."""
    refunds: list[Share]

    @classmethod
    def of(
        cls, branch: Branch, branches: int, uses: Sequence[Runs], refunds: Sequence[Runs]
    ) -> "LeftOut":
        ranges = [branch.range_of(table) for table in branch.tables]
        unigrams = Share(uses[0], part=(branch.number, branches))
        return cls([unigrams, *map(Share, uses[1:], ranges[1:])], list(map(Share, refunds, ranges)))

    def subtract(self, level: Level, dataset: Dataset) -> Rows:
        """Returns the level's plain counts without the passages. Pairs stay even at count 0."""
        rows, kind = level.rows, level.table.type
        uses = Uses.read(self.uses[level.index])
        used, gone = _times_used(kind, rows, uses, rows.find(uses.keys), dataset)
        columns = {"count": np.maximum(rows["count"] - used, 0)}
        if "dropped_count" in rows.columns:
            columns["dropped_count"] = np.maximum(rows["dropped_count"] - rows.repeat(gone), 0)
        return Rows(rows.keys, rows.starts, columns)


def _times_used(
    kind: FeatureType, rows: Rows, uses: Uses, found: Found, dataset: Dataset
) -> tuple[Array, Array]:
    """Count the uses in the passages of each pair, and of each row's pruned pairs."""
    if kind == _UNIGRAM:
        return dataset.left_out_words[rows.targets], np.zeros(1, np.int64)
    (row, pair), corpus = found, dataset.corpus[uses.event]
    counted = corpus == kind.corpus if isinstance(kind, CorpusNGram) else corpus != NOT_COUNTED
    gone = counted & (pair == MISSING) & (row != MISSING)
    return (
        np.bincount(pair[counted & (pair != MISSING)], minlength=len(rows.keys)),
        np.bincount(row[gone], minlength=len(rows)),
    )


class _Used(NamedTuple):
    """These are the rows of one table that the dataset uses."""

    rows: Rows
    uses: Uses
    times: Array
    """It counts each pair's uses in the passages."""
    gone: Array
    """It counts each row's uses of the pairs that pruning dropped."""

    @classmethod
    def of(cls, kind: FeatureType, rows: Rows, uses: Uses, dataset: Dataset) -> "_Used":
        found = rows.find(uses.keys)
        if kind != _UNIGRAM:
            rows, found = rows.take_found(found)
        return cls(rows, uses, *_times_used(kind, rows, uses, found, dataset))

    @property
    def stays(self) -> Array:
        """This says whether each pair would be in the model without the passages."""
        is_firm = self.rows.columns.get("fragile", 0) == 0
        return (self.times == 0) | ((self.times < self.rows["count"]) & is_firm)

    def refunds(self, keys: KeyRange) -> Array:
        """Returns what its n-grams in this range give back to the order below."""
        rows, width = self.rows, self.rows.width
        inside = keys.within(rows.keys, width)
        pairs = np.flatnonzero(self.times[inside]) + inside.start
        refunds = np.where(self.stays[pairs], self.times[pairs], rows["count"][pairs] - 1)
        records = with_counters(rows.keys.take(pairs, 0), refunds)[refunds > 0]
        return sum_records(records, [*range(width - 1), width], [width + 1], width - 1)


def list_refunds(
    branch: Branch, left_out: LeftOut, dataset: Dataset
) -> Iterator[tuple[int, Array]]:
    """Yield each table's index, and the refunds from the order above to its shared rows."""
    for index, (below, table) in enumerate(itertools.pairwise(branch.tables)):
        kind = table.type
        for keys in branch.keys.edges(kind.width - 1) if "continuation" in below.columns else ():
            uses = Uses.read(left_out.uses[index + 1]._replace(keys=keys))
            rows = table.read(keys, ["count", "fragile"])
            yield index, _Used.of(kind, rows, uses, dataset).refunds(keys)


def walk_without(
    branch: Branch, left_out: LeftOut, dataset: Dataset
) -> Iterator[tuple[Level, Uses, Found]]:
    """Yield the rows that the dataset uses, as if the passages had never been counted."""

    def read(index: int) -> _Used:
        table = branch.tables[index]
        uses = Uses.read(left_out.uses[index])
        rows = table.read(branch.range_of(table), COUNT_COLUMNS)
        return _Used.of(table.type, rows, uses, dataset)

    ngrams: list[Level] = []
    above = None
    for index, table in enumerate(branch.tables):
        kind, own, above = table.type, above or read(index), None
        rows, uses, stays = own.rows, own.uses, own.stays
        counts = rows.columns["count"] = np.maximum(rows["count"] - own.times, 0)
        if "continuation" in rows.columns:
            above, change = read(index + 1), -own.times
            shared = left_out.refunds[index].read_all(kind.width + 3)
            refunds = np.concatenate([shared, above.refunds(branch.keys.inner(kind.width))])
            pair = rows.find(np.ascontiguousarray(refunds[:, :-2])).pair
            change[pair[pair != MISSING]] += counter(refunds, kind.width + 1)[pair != MISSING]
            rows.columns["continuation"] = np.clip(
                rows["continuation"] + change, counts > 0, counts
            )
        parent = ngrams[min(kind.adjacent, len(ngrams) - 1)] if ngrams else None
        if parent is not None:
            stays &= (parent.rows.find_all(rows).pair != MISSING) & (counts >= table.min_count)
            if "dropped_count" in rows.columns:
                lost = dropped(rows, "dropped_count") - own.gone + rows.sums(counts * ~stays)
                rows.columns["dropped_count"] = rows.repeat(np.maximum(lost, 0).astype(np.int64))
            rows = rows.take_pairs(np.flatnonzero(stays))
        level = Level(index, table, rows, parent, branch.keys.within(rows.keys, kind.width).start)
        if isinstance(kind, NGram):
            ngrams.append(level)
        yield level, uses, rows.find(uses.keys)
