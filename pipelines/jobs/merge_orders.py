"""Merge sorted runs of the longest n-grams into a table for each order.

It takes a manifest, and a set of runs for each order.
It gives the manifest with those tables.

One task sums a range of n-grams down through all orders, but for its *edges*: the few rows that it
shares with other ranges. Those are added up afterwards, and last of all the unigrams.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from snm.features import AnyFeatureType
from snm.kernels.compiled import Array
from snm.storage.folders import Folder
from snm.tables import counting
from snm.tables.manifest import Manifest
from snm.tables.ranges import KeyRange, cut_ranges
from snm.tables.rows import row_starts
from snm.tables.runs import FEW_FENCES, Run, Runs, Share, write_run
from snm.tables.table import group_pairs_for
from snm_pipelines.jobs.merge_pairs import (
    Counted,
    Merged,
    bytes_each,
    join_table,
    merge_share,
    store_rows,
)
from snm_pipelines.jobs.shuffle import AddUp, Regroup, Shuffle, adding_up, records_in
from snm_pipelines.running.job import Job
from snm_pipelines.running.scatter import Step

_ROWS_FOR_A_TASK = 8
"""Each shared row is a file of its own, so even small ones are worth sharing out."""


def merging_orders(job: Job, folder: Folder, orders: tuple[AnyFeatureType, ...]) -> list[Step]:
    return [
        Regroup(job, beyond=1),
        MergeOrders(job, folder, orders),
        AddUp(job, is_last=False),
        MergeEdges(job, folder, orders),
        *adding_up(job),
        MergeUnigrams(job, folder, orders),
    ]


class _Done(NamedTuple):
    counted: Counted
    parts: list[Merged]
    cuts: list[tuple[int, ...]]
    """These are the starts of the ranges."""


class _Summed(NamedTuple):
    parts: list[Merged]
    edges: dict[int, Run]
    """It maps a feature's width to a run, whose keys take in the target too."""
    start: tuple[int, ...] = ()


@dataclass(frozen=True)
class _OrdersStep(Step):
    folder: Folder
    orders: tuple[AnyFeatureType, ...]

    def _with_longer(self, width: int, share: Share, longer: Array | None) -> Array | None:
        """Returns the share's records, and those that the order above gives them."""
        own = merge_share(self.job, self.orders[width], share)
        given = None if longer is None else counting.shorten(longer, width + 1)
        return counting.add_up_parts(given, own, width)


class MergeOrders(_OrdersStep):
    def plan(self, state: Shuffle) -> Iterator[tuple[int, list[Share], int]]:
        total = sum(map(records_in, state.runs))
        self.job.begin("Counting n-grams", total, "pairs")
        size = self.job.size(total, bytes_each(self.orders[-1]))
        ranges = cut_ranges([[run.sketch() for runs in state.runs for run in runs]], size)
        sets, each = list(map(Runs, state.runs)), total // len(ranges)
        for number, keys in enumerate(ranges):
            yield number, [Share(runs, keys, each) for runs in sets], group_pairs_for(total, size)

    def work(self, task: tuple[int, list[Share], int]) -> _Summed:
        (number, shares, group_pairs), records = task, None
        keys = shares[0].keys
        summed = _Summed([], {}, keys.low)
        for width, share in reversed(list(enumerate(shares))):
            if (records := self._with_longer(width, share, records)) is None:
                continue
            inner = keys.inner(width).within(records, width)
            if len(edges := np.concatenate([records[: inner.start], records[inner.stop :]])):
                summed.edges[width] = write_run(self.job.scratch, edges, width + 1, FEW_FENCES)
            records, kind = records[inner], self.orders[width]
            summed.parts.append(
                store_rows(self.folder, kind, 2 * number + 1, records, 1, group_pairs)
            )
        self.job.advance(shares[0].records)
        return summed

    def collect(self, state: Shuffle, results: list[_Summed]) -> Shuffle:
        state.discard(self.job)
        parts = [part for result in results for part in result.parts]
        done = _Done(state.rest, parts, [result.start for result in results])
        edges = [[r.edges[w] for r in results if w in r.edges] for w in range(len(self.orders))]
        return Shuffle.of(self.job, done, edges)


_EdgesTask = tuple[list[Share], dict[tuple[int, ...], int]]
"""It holds a share of each order's edges, and the number of the range that each row begins in."""


class MergeEdges(_OrdersStep):
    """Each task takes the shared rows of some nearest words, and sums them down to unigrams."""

    is_minor = True

    def plan(self, state: Shuffle) -> Iterator[_EdgesTask]:
        cuts = state.rest.cuts
        rows = {cut[:width]: n for n, cut in enumerate(cuts) for width in range(1, len(cut))}
        total, sets = sum(map(records_in, state.runs[1:])), list(map(Runs, state.runs))
        self.job.begin("Counting the n-grams that ranges share", len(rows), "rows")
        tasks = self.job.tasks(total, bytes_each(self.orders[-1]))
        most, held = min(len(rows) / tasks, _ROWS_FOR_A_TASK), list[tuple[int, ...]]()
        for word, some in itertools.groupby(sorted(rows), lambda row: row[0]):
            held += some
            if len(held) >= most or word == max(rows)[0]:
                keys = KeyRange(held[0], (word + 1,))
                yield [Share(runs, keys) for runs in sets], {row: rows[row] for row in held}
                held = []

    def work(self, task: _EdgesTask) -> _Summed:
        (shares, numbers), records, summed = task, None, _Summed([], {})
        for width in range(len(shares) - 1, 0, -1):
            if (records := self._with_longer(width, shares[width], records)) is not None:
                for row in np.split(records, row_starts(records, width)[1:-1]):
                    number = 2 * numbers[tuple(row[0, :width].tolist())]
                    summed.parts.append(store_rows(self.folder, self.orders[width], number, row))
        if records is not None:
            summed.edges[0] = write_run(self.job.scratch, counting.shorten(records, 1), 1)
        self.job.advance(len(numbers))
        return summed

    def collect(self, state: Shuffle, results: list[_Summed]) -> Shuffle:
        unigrams = state.runs[0] + [run for result in results for run in result.edges.values()]
        parts = [part for result in results for part in result.parts]
        return Shuffle.of(self.job, (state._replace(runs=[]), parts), [unigrams])


class MergeUnigrams(_OrdersStep):
    def collect(self, state: Shuffle, results: list[None]) -> Manifest:
        earlier, edges = state.rest
        (manifest, totals), inner, _ = earlier.rest
        parts, tables = inner + edges, list(manifest.tables)
        if (records := self._with_longer(0, Share(Runs(state.runs[0])), None)) is not None:
            parts.append(store_rows(self.folder, self.orders[0], 0, records))
        for width, kind in enumerate(self.orders):
            columns = ["count", "continuation"][: 1 + (kind != self.orders[-1])]
            tables.append(join_table(kind, columns, parts, sum(totals[width:])))
        return manifest.with_(tables=tables)
