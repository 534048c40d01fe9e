"""Fit the weights on held-out text.

In:  a manifest with counts and held-out text.
Out: the same with the weights.

Each branch gives the rows that the text touches, collapsed into classes; a single task fits.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from snm.adjust import cache, fields
from snm.adjust.conjunctions import WEIGHT_SLOTS
from snm.adjust.gather import gather
from snm.adjust.held_out import expected_steps, fit_held_out
from snm.adjust.likelihood import Likelihood, Part
from snm.adjust.terms import Touched
from snm.adjust.weights import save_weights
from snm.features import NGram
from snm.storage import Folder, StoredFile
from snm.tables.branch import Branch
from snm.tables.manifest import Fit, Manifest
from snm.text.blocks import Block, Events, find_events, read_block
from snm_pipelines.jobs.branches import plan_branches
from snm_pipelines.running.job import Job, hold
from snm_pipelines.running.scatter import Step, Steps, check_conserved
from snm_pipelines.running.storage import STORAGE

_MEMORY_PER_BYTE = 2.0
"""Fitting holds about this much for each byte of gathered terms."""


class FitHeldOut(Steps):
    def __init__(self, job: Job, folder: str) -> None:
        super().__init__(GatherRows(job), RunLbfgs(job, Folder(STORAGE, folder)))


class _Gathered(NamedTuple):
    manifest: Manifest
    files: list[tuple[StoredFile, ...]]
    """For each table, one from each branch."""


class _Task(NamedTuple):
    branch: Branch
    heldout: Block


def _events(heldout: Block) -> Events:
    return hold("heldout", heldout.file, lambda: find_events(read_block(STORAGE, heldout)))


class GatherRows(Step[Manifest, _Task, list[StoredFile], _Gathered]):
    def plan(self, state: Manifest) -> Iterator[_Task]:
        if state.heldout is not None:
            for branch in plan_branches(self.job, state, "Gathering the held-out text's rows"):
                yield _Task(branch, state.heldout)

    def work(self, task: _Task) -> list[StoredFile]:
        touched = gather(STORAGE, task.branch, _events(task.heldout))
        files = [terms.save(self.job.scratch) for terms in touched]
        self.job.advance(task.branch.pairs)
        return files

    def collect(self, state: Manifest, results: list[list[StoredFile]]) -> _Gathered:
        return _Gathered(state, list(zip(*results, strict=True)))


@dataclass(frozen=True)
class RunLbfgs(Step[_Gathered, _Gathered, Fit, Manifest]):
    folder: Folder

    def plan(self, state: _Gathered) -> list[_Gathered]:
        self.job.begin(
            "Fitting the weights", expected_steps(state.manifest.config.held_out), "steps"
        )
        return [state]

    def work(self, task: _Gathered) -> Fit:
        heldout, settings = task.manifest.heldout, task.manifest.config.held_out
        if heldout is None:
            return Fit("held-out", save_weights(self.folder, np.zeros(1)), WEIGHT_SLOTS)
        needed = _MEMORY_PER_BYTE * sum(file.size for files in task.files for file in files)
        needed += cache.memory_needed(heldout.events, task.manifest.config.cache)
        what = f"fitting on {heldout.events:,} held-out tokens"
        self.job.require(int(needed), what, "use less held-out text; a rerun resumes here")
        likelihood = Likelihood(_parts(task, _events(heldout)), heldout.events)
        fit = fit_held_out(likelihood, settings, lambda: self.job.advance(1))
        weights = save_weights(self.folder, fit.weights)
        return Fit("held-out", weights, WEIGHT_SLOTS, heldout.events, fit.penalty, fit.perplexity)

    def collect(self, state: _Gathered, results: list[Fit]) -> Manifest:
        manifest = state.manifest.with_(fit=results[0])
        if manifest.heldout is None:
            return manifest.warn(
                "There is no held-out text, and none could be set aside, so the model keeps its "
                "Kneser-Ney start. Give --heldout to fit it."
            )
        return manifest


def _parts(gathered: _Gathered, events: Events) -> Iterator[Part]:
    known = np.zeros(len(events.at), np.int64)
    for table, files in zip(gathered.manifest.tables, gathered.files, strict=True):
        touched = Touched.join([Touched.load(STORAGE, file) for file in files])
        if isinstance(table.type, NGram):
            known[touched.rows.events] += 1
        if table.type == NGram(0):
            check_conserved("held-out tokens", len(events.at), len(touched.hits.events))
        yield Part(table.type.name, fields.SCHEME, touched)
    if window := gathered.manifest.config.cache:
        yield Part(
            cache.NAME, cache.SCHEME, cache.cache_terms(events, window, known), is_cache=True
        )
