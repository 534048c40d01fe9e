"""Fit the weights by leave-one-out on a sample of the training events.

It takes a manifest with blocks of text and their counts.
It gives the same with the weights.

The counts of the events' features are looked up, and sorted back into the events' random order.
A single task then runs AdaGrad over them.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from snm.adjust.leave_one_out import event_sample
from snm.adjust.leave_one_out.estimator import BYTES_PER_WEIGHT, AdaGrad
from snm.adjust.leave_one_out.event_sample import NAME_COLUMNS, OBSERVATION_COLUMNS, EventSample
from snm.adjust.leave_one_out.weights import save_weights
from snm.features import AnyFeatureType
from snm.kernels.compiled import Array
from snm.storage.folders import Folder, StoredFile
from snm.tables.branch import Branch
from snm.tables.manifest import Fit, Manifest
from snm.tables.runs import FEW_FENCES, Run, Runs, Share, share_out, write_run
from snm.text.blocks import BlockInContext, in_context
from snm.threads import map_ahead
from snm_pipelines.jobs.branches import count_branches, plan_branches
from snm_pipelines.jobs.list_uses import outline
from snm_pipelines.jobs.shuffle import Regroup, Shuffle, records_in
from snm_pipelines.running.job import Job, vocabulary_of
from snm_pipelines.running.scatter import Step, Steps, check_conserved

_BYTES_PER_REQUEST = 240
_BATCH = 1 << 21
_AHEAD = 2
"""Other threads fetch this many batches while the fit learns from one."""
_REPEATS = 0.2
"""Beyond this share of repeated sentences, a left-out event mostly has a twin that was left in."""


class FitLeaveOneOut(Steps):
    def __init__(self, job: Job, folder: str) -> None:
        super().__init__(
            *(SampleEvents(job), Regroup(job), LookUpCounts(job), Regroup(job)),
            *(SortObservations(job), RunAdaGrad(job, Folder(folder))),
        )


class _SampleTask(NamedTuple):
    block: BlockInContext
    sample: EventSample
    types: list[AnyFeatureType]


class SampleEvents(Step[Manifest, _SampleTask, list[list[Run]], Shuffle]):
    def plan(self, state: Manifest) -> Iterator[_SampleTask]:
        total = sum(block.events for block in state.blocks)
        self.job.begin("Sampling events", total, "tokens")
        sample = EventSample(total, state.config.leave_one_out.events, state.config.seed)
        types = [table.type for table in state.tables]
        return (_SampleTask(block, sample, types) for block in in_context(state.blocks))

    def work(self, task: _SampleTask) -> list[list[Run]]:
        events, names = task.sample.choose(task.block.read(), task.block.first_event)
        size, runs = min(self.job.most(_BYTES_PER_REQUEST), _BATCH), []
        for kind in task.types:
            requests = event_sample.requests(kind, events, names, size)
            runs.append([write_run(self.job.scratch, r, kind.width, FEW_FENCES) for r in requests])
            self.job.advance(task.block.block.events / len(task.types))
        return runs

    def collect(self, state: Manifest, results: list[list[list[Run]]]) -> Shuffle:
        tables = [[run for runs in table for run in runs] for table in zip(*results, strict=True)]
        return Shuffle.of(self.job, state, tables, [count_branches(self.job, state)] * len(tables))


class _LookUpTask(NamedTuple):
    branch: Branch
    shares: list[Share]
    vocabulary: StoredFile


class LookUpCounts(Step[Shuffle, _LookUpTask, tuple[int, list[Run]], Shuffle]):
    def plan(self, state: Shuffle) -> Iterator[_LookUpTask]:
        manifest, tables = state.rest, list(map(Runs, state.runs))
        for branch in plan_branches(self.job, manifest, "Looking up the events' counts"):
            shares = [Share(runs, branch.keys) for runs in tables]
            yield _LookUpTask(branch, shares, manifest.vocabulary)

    def work(self, task: _LookUpTask) -> tuple[int, list[Run]]:
        size = min(self.job.most(2 * _BYTES_PER_REQUEST), _BATCH)
        words = vocabulary_of(task.vocabulary).fingerprints
        answered, runs = 0, []
        held: list[Array] = []

        def flush() -> None:
            observations = event_sample.sort_observations(np.concatenate(held))
            runs.append(write_run(self.job.scratch, observations, NAME_COLUMNS))
            held.clear()

        for number, (table, share) in enumerate(zip(task.branch.tables, task.shares, strict=True)):
            rows = table.read(task.branch.keys, ["count"])
            totals = rows.sums(rows["count"])
            for asked in share.read(size):
                answered += len(asked)
                held.append(event_sample.observe(number, table.type, rows, totals, asked, words))
                if sum(map(len, held)) >= size:
                    flush()
        if held:
            flush()
        self.job.advance(task.branch.pairs)
        return answered, runs

    def collect(self, state: Shuffle, results: list[tuple[int, list[Run]]]) -> Shuffle:
        state.discard(self.job)
        asked, runs = sum(map(records_in, state.runs)), [run for _, runs in results for run in runs]
        check_conserved("requests", asked, sum(answered for answered, _ in results))
        readers = -(-records_in(runs) // _batch_size(self.job, state.rest, runs))
        return Shuffle(state.packed, [runs], [readers])


def _batch_size(job: Job, manifest: Manifest, runs: list[Run]) -> int:
    """Several batches must fit beside the weights, however large the tasks of a cluster may be."""
    weights = manifest.config.leave_one_out.weights * BYTES_PER_WEIGHT
    return min(job.size(records_in(runs), _BYTES_PER_REQUEST, weights), _BATCH)


class SortObservations(Step[Shuffle, Share, Run, Shuffle]):
    """This step gives runs that follow on one another, each of whole events."""

    def plan(self, state: Shuffle) -> list[Share]:
        (runs,) = state.runs
        self.job.begin("Sorting the events", records_in(runs), "pairs")
        return share_out(runs, _batch_size(self.job, state.rest, runs))

    def work(self, task: Share) -> Run:
        observations = event_sample.sort_observations(task.read_all(OBSERVATION_COLUMNS))
        self.job.advance(task.records)
        return write_run(self.job.scratch, observations, NAME_COLUMNS, 1)

    def collect(self, state: Shuffle, results: list[Run]) -> Shuffle:
        state.discard(self.job)
        check_conserved("observations", records_in(state.runs[0]), records_in(results))
        return state._replace(runs=[results])


@dataclass(frozen=True)
class RunAdaGrad(Step[Shuffle, tuple[Manifest, list[Run]], Fit, Manifest]):
    is_minor = True
    folder: Folder

    def plan(self, state: Shuffle) -> list[tuple[Manifest, list[Run]]]:
        self.job.begin("Fitting the weights", records_in(state.runs[0]), "pairs")
        return [(outline(state.rest), state.runs[0])]

    def work(self, task: tuple[Manifest, list[Run]]) -> Fit:
        manifest, runs = task
        settings = manifest.config.leave_one_out
        types = [table.type for table in manifest.tables]
        trainer = AdaGrad(settings, types, vocabulary_of(manifest.vocabulary).fingerprints)

        def read(run: Run) -> Array:
            return Share(Runs([run])).read_all(OBSERVATION_COLUMNS)

        for observations in map_ahead(read, runs, _AHEAD, _AHEAD):
            trainer.learn(observations)
            self.job.advance(len(observations))
        weights = save_weights(self.folder, trainer.weights)
        return Fit("leave-one-out", weights, settings.weights, trainer.events)

    def collect(self, state: Shuffle, results: list[Fit]) -> Manifest:
        manifest = state.rest.with_(fit=results[0])
        if manifest.text.repeated_share > _REPEATS and not manifest.config.dedup:
            return manifest.warn(
                f"{manifest.text.repeated_share:.0%} of the sentences repeat earlier ones, which "
                "misleads leave-one-out. Pass --dedup, or fit on --heldout text."
            )
        return manifest
