"""Cluster the words into classes, by their commonest bigrams outside the passages.

Each step takes and gives a `Surveying`, and does nothing if there is no survey to make.
"""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from snm.adjust.default_held_out.passages import Draw, Passages, passage_events
from snm.features import NGram
from snm.kernels.compiled import Array
from snm.storage.folders import StoredFile
from snm.tables.manifest import Manifest
from snm.tables.records import counter, sort_records, with_counters
from snm.tables.rows import MISSING, Rows
from snm.tables.runs import FEW_FENCES, Run, Runs, Share, write_run
from snm.tables.table import Table
from snm.words.class_counts import COARSE, FINE
from snm.words.exchange import exchange_classes
from snm_pipelines.jobs.branches import group_shards
from snm_pipelines.jobs.shuffle import Shuffle
from snm_pipelines.running.scatter import Step

_MOST_BIGRAMS, _BYTES_PER_BIGRAM = 6_000_000, 64


class Surveying(NamedTuple):
    """It holds what the survey's steps have found so far."""

    drawn: Shuffle
    """Its runs hold each word's tally, and the rest of it is the manifest."""
    draw: Draw
    passages: StoredFile
    words: int
    bigrams: Table | None
    least: int = 1
    """A bigram takes part if it has this count."""
    common: tuple[Run, ...] = ()
    classes: tuple[Array, ...] = ()


State = Surveying | Manifest


class TallyBigrams(Step[State, Table, dict[int, int], State]):
    """This step finds the least count that only so many bigrams reach."""

    is_minor = True

    def plan(self, state: State) -> list[Table]:
        table = state.bigrams if isinstance(state, Surveying) else None
        if table is None or table.pairs <= _MOST_BIGRAMS:
            return []
        self.job.begin("Finding the commonest bigrams")
        return group_shards(self.job, table)

    def work(self, task: Table) -> dict[int, int]:
        counts = task.read_groups(task.groups(), ["count"])["count"]
        values, times = np.unique(counts, return_counts=True)
        return dict(zip(values.tolist(), times.tolist(), strict=True))

    def collect(self, state: State, results: list[dict[int, int]]) -> State:
        times, reached = Counter[int](), 0
        for result in results:
            times.update(result)
        for count in sorted(times, reverse=True):
            if (reached := reached + times[count]) > _MOST_BIGRAMS and isinstance(state, Surveying):
                return state._replace(least=count + 1)
        return state


class ListBigrams(Step[State, tuple[Table, int], Run, State]):
    is_minor = True

    def plan(self, state: State) -> Iterator[tuple[Table, int]]:
        if isinstance(state, Surveying) and state.bigrams is not None:
            self.job.begin("Listing the commonest bigrams")
            yield from ((part, state.least) for part in group_shards(self.job, state.bigrams))

    def work(self, task: tuple[Table, int]) -> Run:
        table, least = task
        rows = table.read_groups(table.groups(), ["count"])
        kept = np.flatnonzero(rows["count"] >= least)
        records = with_counters(rows.keys.take(kept, 0), rows["count"][kept])
        return write_run(self.job.scratch, records, 2, FEW_FENCES)

    def collect(self, state: State, results: list[Run]) -> State:
        if isinstance(state, Surveying):
            return state._replace(bigrams=None, common=tuple(results))
        return state


_ClassesTask = tuple[Share, StoredFile, int, int]


class FindClasses(Step[State, _ClassesTask, Array, State]):
    is_minor = True

    def plan(self, state: State) -> Iterator[_ClassesTask]:
        if isinstance(state, Surveying):
            bigrams = sum(run.records for run in state.common)
            self.job.require(bigrams * _BYTES_PER_BIGRAM * min(self.job.threads, 2), "word classes")
            self.job.begin("Finding word classes")
            share = Share(Runs(state.common))
            yield from ((share, state.passages, state.words, size) for size in (COARSE, FINE))

    def work(self, task: _ClassesTask) -> Array:
        share, passages, words, classes = task
        records = share.read_all(4)
        bigrams, counts = records[:, :2].copy(), counter(records, 2)
        del records
        left_out = NGram(1).extract(passage_events(Passages.load(passages).tokens()))
        pair = Rows.of(bigrams, {}).find(sort_records(left_out.keys, [0, 1])).pair
        counts -= np.bincount(pair[pair != MISSING], minlength=len(counts))
        return exchange_classes(bigrams, counts, words, classes)

    def collect(self, state: State, results: list[Array]) -> State:
        if isinstance(state, Surveying):
            return state._replace(common=(), classes=tuple(results))
        return state
