"""Cut a model's counts to size.

It takes a manifest with counts.
It gives a manifest with the counts of the entries that stay, ready to be fitted.

A sample of the scores gives a floor that few more than the wanted entries reach. Only those are
shuffled, to be ranked exactly. The winners are then taken from their branches.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import msgspec
import numpy as np

from snm.adjust.default_held_out.subtraction import LeftOut
from snm.features import AnyFeatureType, NGram
from snm.kernels.compiled import Array
from snm.prune import closure, cut, scores, selection
from snm.prune.request import check_request, check_size
from snm.storage.folders import Folder
from snm.tables.branch import Branch, Level
from snm.tables.counting import add_up
from snm.tables.manifest import Manifest, Pruning
from snm.tables.records import counter
from snm.tables.runs import FENCES, FEW_FENCES, Run, Runs, Share, share_out, write_run
from snm.tables.table import COUNT_COLUMNS, Shard, in_order, write_shard
from snm_pipelines.jobs.branches import plan_branches, sample_branches
from snm_pipelines.jobs.list_uses import ListUses, dataset_of, outline
from snm_pipelines.jobs.shuffle import Regroup, Shuffle, records_in
from snm_pipelines.running.job import Job
from snm_pipelines.running.scatter import Step, Steps

_BYTES_PER_RECORD = 400
_SAMPLED, _MARGIN, _SPARE_SHARE = 1 / 16, 1.15, 0.005
"""A floor is guessed from the share `_SAMPLED` of the entries.

The guess lets through `_MARGIN` times the wanted entries, and `_SPARE_SHARE` of all entries
besides, since a sample says least about the very best.
"""


class PruneModel(Steps):
    def __init__(self, job: Job, folder: str, request: Pruning) -> None:
        check_request(request)
        home = job.folder(folder)
        super().__init__(
            ListUses(job, for_pruning=True),
            GuessFloor(job, request),
            ListCandidates(job, request),
            ListCandidates(job, request),  # This has no tasks, unless the guess was too high.
            Regroup(job, beyond=1),
            RankCandidates(job, request),
            TakeWinners(job, home),
            Regroup(job, beyond=1),
            MergeWinners(job, home, request),
        )


_Runs = list[tuple[int, Run]]
"""Each run comes with the index of its table."""


def _write_few(job: Job, records: Array, width: int) -> Run:
    """Write a run of the few entries that a branch keeps."""
    return write_run(job.scratch, records, width, max(min(len(records) >> 11, FENCES), FEW_FENCES))


class _State(NamedTuple):
    manifest: Manifest
    floor: int
    """This is a candidate's lowest score or, after ranking, a winner's lowest priority."""
    uses: Sequence[Run] = ()
    is_listed: bool = False
    """This is true if the runs hold all entries that reach the floor, and those are enough."""

    def with_runs(self, job: Job, runs: Iterable[tuple[int, Run]]) -> Shuffle:
        tables: list[list[Run]] = [[] for _ in self.manifest.tables]
        for index, run in runs:
            tables[index].append(run)
        readers = [job.tasks(records_in(some), _BYTES_PER_RECORD) for some in tables]
        return Shuffle.of(job, self, tables, readers)


class _ShareTask(NamedTuple):
    table: int
    kind: AnyFeatureType
    is_top: bool
    number: int
    share: Share


def _shares(job: Job, state: Shuffle, label: str) -> Iterator[_ShareTask]:
    job.begin(label, sum(map(records_in, state.runs)), "pairs")
    for index, (table, runs) in enumerate(zip(state.rest.manifest.tables, state.runs, strict=True)):
        if runs:
            size, is_top = (
                job.size(records_in(runs), _BYTES_PER_RECORD),
                "continuation" not in table.columns,
            )
            for number, share in enumerate(share_out(runs, size)):
                yield _ShareTask(index, table.type, is_top, number, share)


def _threshold(request: Pruning, manifest: Manifest) -> int:
    """Returns the threshold as a score. Users give it per token, and scores cover all tokens."""
    return scores.as_integer(max((request.threshold or 0) * manifest.tables[0].total, scores.LEAST))


def _floor(request: Pruning, manifest: Manifest, found: scores.Histogram, wanted: float) -> int:
    """Returns the lowest score to keep. The best entry reaches it, whatever the threshold."""
    floor = _threshold(request, manifest)
    if request.size is not None:
        floor = max(floor, found.floor_for(wanted))
    return min(floor, found.floor_for(1))


def _wanted(request: Pruning, manifest: Manifest) -> int:
    return (request.size or 0) - manifest.vocabulary_size


_Listed = tuple[Manifest, list[Run]]


@dataclass(frozen=True)
class GuessFloor(Step[_Listed, Branch, tuple[scores.Histogram, int], Shuffle]):
    is_minor = True
    request: Pruning

    def plan(self, state: _Listed) -> list[Branch]:
        check_size(self.request, state[0])
        return sample_branches(self.job, state[0], "Scoring entries", _SAMPLED)

    def work(self, task: Branch) -> tuple[scores.Histogram, int]:
        scorer, levels = scores.Scorer(self.request), scores.read_counts(task)
        found = scores.Histogram.join(scores.Histogram.of(scorer.score(v, v.rows)) for v in levels)
        self.job.advance(task.pairs)
        return found, task.pairs

    def collect(self, state: _Listed, results: list[tuple[scores.Histogram, int]]) -> Shuffle:
        manifest, uses = state
        found = scores.Histogram.join(found for found, _ in results)
        share = sum(pairs for _, pairs in results) / sum(table.pairs for table in manifest.tables)
        wanted = _MARGIN * share * _wanted(self.request, manifest)
        wanted += _SPARE_SHARE * found.counts.sum()
        floor = _floor(self.request, manifest, found, wanted)
        return _State(manifest, floor, uses).with_runs(self.job, [])


class _ListTask(NamedTuple):
    manifest: Manifest
    branch: Branch
    floor: int
    left_out: LeftOut | None


@dataclass(frozen=True)
class ListCandidates(Step[Shuffle, _ListTask, tuple[_Runs, scores.Histogram], Shuffle]):
    """This step lists the entries that reach the guessed floor, and finds the true floor."""

    request: Pruning

    def plan(self, state: Shuffle) -> Iterator[_ListTask]:
        manifest, floor, listed, is_listed = state.rest
        if is_listed:
            return
        light, uses = outline(manifest), [Runs([run]) for run in listed]
        for branch in (branches := plan_branches(self.job, manifest, "Listing the best entries")):
            left_out = LeftOut.of(branch, len(branches), uses, []) if uses else None
            yield _ListTask(light, branch, floor, left_out)

    def work(self, task: _ListTask) -> tuple[_Runs, scores.Histogram]:
        scorer, other_scorer = scores.Scorer(self.request), scores.Scorer(self.request)
        candidates, runs, histograms = closure.Candidates(task.floor), [], []
        for level in scores.read_counts(task.branch):
            found = without = scorer.score(level, level.rows)
            if task.left_out is not None:
                rest = task.left_out.subtract(level, dataset_of(task.manifest))
                without = other_scorer.score(level, rest)
            runs += self._write(candidates.add(level, found, without))
            histograms.append(scores.Histogram.of(found))
        self.job.advance(task.branch.pairs)
        histogram = scores.Histogram.join(histograms).coarse_below(task.floor)
        return runs + self._write(candidates.ngrams()), histogram

    def _write(self, found: Iterator[tuple[int, Array]]) -> _Runs:
        return [(i, _write_few(self.job, some, some.shape[1] - 5)) for i, some in found]

    def collect(self, state: Shuffle, results: list[tuple[_Runs, scores.Histogram]]) -> Shuffle:
        if not results:
            return state
        before, found = state.rest, scores.Histogram.join(found for _, found in results)
        # One more is wanted: the best loser's priority decides which winners are `fragile`.
        wanted = _wanted(self.request, before.manifest) + 1
        floor = _floor(self.request, before.manifest, found, wanted)
        after = before._replace(floor=floor, is_listed=before.floor <= floor)
        return after.with_runs(self.job, (run for runs, _ in results for run in runs))


_Ranked = tuple[int, Run, Run] | None


@dataclass(frozen=True)
class RankCandidates(Step[Shuffle, _ShareTask, _Ranked, Shuffle]):
    request: Pruning

    def plan(self, state: Shuffle) -> Iterator[_ShareTask]:
        return _shares(self.job, state, "Ranking entries")

    def work(self, task: _ShareTask) -> _Ranked:
        records = task.share.merge(closure.keep_best, self.job.most(_BYTES_PER_RECORD))
        if records is None:
            return None
        closure.prioritise(task.kind, records)
        width = task.kind.width
        ranks = write_run(self.job.scratch, selection.ranked(counter(records, width + 1)), 2)
        self.job.advance(task.share.records)
        return task.table, write_run(self.job.scratch, records, width), ranks

    def collect(self, state: Shuffle, results: list[_Ranked]) -> Shuffle:
        ranked, manifest = list(filter(None, results)), state.rest.manifest
        at_rank = partial(selection.priority_at, [ranks for _, _, ranks in ranked])
        floor = _threshold(self.request, manifest) << 32
        if self.request.size is not None:
            floor = max(floor, at_rank(_wanted(self.request, manifest)) + 1)
        state.discard(self.job)
        after = _State(manifest, min(floor, at_rank(0)))
        return after.with_runs(self.job, ((table, run) for table, run, _ in ranked))


_Taken = tuple[_Runs, list[list[Shard]]]


class _TakeTask(NamedTuple):
    branch: Branch
    floor: int
    ranked: list[Share]

    def winners(self, level: Level) -> tuple[Array, Array]:
        columns = level.rows.width + 1
        records = self.ranked[level.index].read_all(columns + 4)
        records = records.take(np.flatnonzero(counter(records, columns) >= self.floor), 0)
        is_fragile = counter(records, columns + 2) < self.floor
        return np.ascontiguousarray(records[:, :columns]), is_fragile


@dataclass(frozen=True)
class TakeWinners(Step[Shuffle, _TakeTask, _Taken, Shuffle]):
    folder: Folder

    def plan(self, state: Shuffle) -> Iterator[_TakeTask]:
        (manifest, floor, *_), ranked = state.rest, list(map(Runs, state.runs))
        for branch in plan_branches(self.job, manifest, "Dropping the other entries"):
            yield _TakeTask(branch, floor, [Share(runs, branch.keys) for runs in ranked])

    def work(self, task: _TakeTask) -> _Taken:
        branch = task.branch
        runs: _Runs = []
        shards: list[list[Shard]] = []
        for level, rows in cut.cut_branch(branch, task.winners):
            if not isinstance(kind := level.table.type, NGram):
                shards.append(write_shard(self.folder, kind, branch.number, rows))
                continue
            shards.append([])
            runs.append((level.index, _write_few(self.job, cut.own_records(rows), rows.width)))
            if rows.width:
                suffixes = _write_few(self.job, cut.suffix_records(rows), rows.width - 1)
                runs.append((level.index - 1, suffixes))
        self.job.advance(branch.pairs)
        return runs, shards

    def collect(self, state: Shuffle, results: list[_Taken]) -> Shuffle:
        manifest, tables = state.rest.manifest, []
        for index, table in enumerate(manifest.tables):
            continues = "continuation" in table.columns and isinstance(table.type, NGram)
            columns = [c for c in COUNT_COLUMNS if continues or c != "continuation"]
            shards = in_order(shards[index] for _, shards in results)
            tables.append(msgspec.structs.replace(table, columns=columns, shards=shards))
        after = _State(manifest.with_(tables=tables), 0)
        return after.with_runs(self.job, (run for runs, _ in results for run in runs))


@dataclass(frozen=True)
class MergeWinners(Step[Shuffle, _ShareTask, tuple[int, list[Shard]], Manifest]):
    folder: Folder
    request: Pruning

    def plan(self, state: Shuffle) -> Iterator[_ShareTask]:
        return _shares(self.job, state, "Passing on dropped counts")

    def work(self, task: _ShareTask) -> tuple[int, list[Shard]]:
        width = task.kind.width
        records = task.share.merge(partial(add_up, width=width), self.job.most(_BYTES_PER_RECORD))
        self.job.advance(task.share.records)
        if records is None:
            return task.table, []
        rows = cut.as_pruned_rows(records, width, task.is_top)
        if self.request.as_lmplz and not width:
            cut.drop_unknown(rows)
        return task.table, write_shard(self.folder, task.kind, task.number, rows)

    def collect(self, state: Shuffle, results: list[tuple[int, list[Shard]]]) -> Manifest:
        manifest = state.rest.manifest
        tables = list(manifest.tables)
        for index in range(manifest.config.order):
            shards = in_order(shards for table, shards in results if table == index)
            tables[index] = msgspec.structs.replace(tables[index], shards=shards)
        return manifest.with_(tables=tables, pruning=self.request, fit=None, blocks=[])
