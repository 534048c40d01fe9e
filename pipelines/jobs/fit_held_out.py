"""Fit the network on passages that are left out of the counts, and then on any held-out text.

It takes a manifest with counts.
It gives the same with a survey and the network.

Each branch gives the terms of the events that use its rows. A single task fits, and reads them a
chunk at a time.
"""

from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from snm.adjust.default_held_out import gather
from snm.adjust.default_held_out.dataset import Dataset
from snm.adjust.default_held_out.learner import PASSES, Learner
from snm.adjust.default_held_out.likelihood import CHAINED, RECALLED, Likelihood
from snm.adjust.default_held_out.passages import FEWEST_EVENTS
from snm.adjust.default_held_out.subtraction import LeftOut, list_refunds
from snm.adjust.default_held_out.terms import StoredTerms, Terms, read_terms, write_terms
from snm.adjust.kneser_ney import fallback_warnings
from snm.features import NGram
from snm.kernels.compiled import Array
from snm.network.adjustment import save_network
from snm.network.recall import recalls
from snm.network.word_fields import WordFields, load_statistics
from snm.storage.folders import Folder
from snm.tables.branch import Branch
from snm.tables.counting import add_up
from snm.tables.manifest import Fit, Manifest
from snm.tables.runs import Run, Runs, write_run
from snm.words.class_counts import count_classes, empty_cells
from snm.words.statistics import Neighbours
from snm_pipelines.jobs.branches import plan_branches
from snm_pipelines.jobs.list_uses import ListUses, dataset_of, outline
from snm_pipelines.jobs.survey_text import SurveyText
from snm_pipelines.running.job import Job, hold
from snm_pipelines.running.scatter import Step, Steps, check_conserved


class FitHeldOut(Steps):
    def __init__(self, job: Job, folder: str) -> None:
        super().__init__(
            *SurveyText(job, folder).steps,
            ListUses(job),
            ListRefunds(job),
            GatherTerms(job),
            SortTerms(job),
            RunAdaGrad(job, Folder(folder)),
        )


class _Listed(NamedTuple):
    manifest: Manifest
    uses: list[Run]
    refunds: list[list[Run]]


class _Gathered(NamedTuple):
    manifest: Manifest
    chunks: list[list[StoredTerms]]


_BranchTask = tuple[Manifest, Branch, LeftOut]
_Refunds = list[tuple[int, Array]]


def _branch_tasks(job: Job, state: _Listed, label: str) -> Iterator[_BranchTask]:
    manifest, light = state.manifest, outline(state.manifest)
    uses, refunds = [Runs([run]) for run in state.uses], list(map(Runs, state.refunds))
    for branch in (branches := plan_branches(job, manifest, label)):
        yield light, branch, LeftOut.of(branch, len(branches), uses, refunds)


class ListRefunds(Step[tuple[Manifest, list[Run]], _BranchTask, _Refunds, _Listed]):
    is_minor = True

    def plan(self, state: tuple[Manifest, list[Run]]) -> Iterator[_BranchTask]:
        manifest, uses = state
        if uses and manifest.survey and manifest.survey.passages:
            yield from _branch_tasks(self.job, _Listed(*state, []), "Leaving the passages out")

    def work(self, task: _BranchTask) -> _Refunds:
        manifest, branch, left_out = task
        refunds = list(list_refunds(branch, left_out, dataset_of(manifest)))
        self.job.advance(branch.pairs)
        return refunds

    def collect(self, state: tuple[Manifest, list[Run]], results: list[_Refunds]) -> _Listed:
        tables, by_table = state[0].tables, defaultdict(list)
        for index, records in (refunds for result in results for refunds in result):
            by_table[index].append(records)
        runs: list[list[Run]] = [[] for _ in tables]
        for index, parts in by_table.items():
            width = tables[index].type.width
            runs[index] = [write_run(self.job.scratch, add_up(np.concatenate(parts), width), width)]
        return _Listed(*state, runs)


_GatherTask = _BranchTask | tuple[Manifest, int]
"""A task names a branch, or a chunk whose cache and semantic rows are to be made."""


class GatherTerms(Step[_Listed, _GatherTask, list[StoredTerms], _Gathered]):
    def plan(self, state: _Listed) -> Iterator[_GatherTask]:
        if state.uses:
            yield from _branch_tasks(self.job, state, "Gathering the passages' rows")
            if recalls(state.manifest.config):
                light = outline(state.manifest)
                yield from ((light, chunk) for chunk in range(len(dataset_of(light).chunks) - 1))

    def work(self, task: _GatherTask) -> list[StoredTerms]:
        manifest = task[0]
        dataset, (words, neighbours) = dataset_of(manifest), _words_without_passages(manifest)
        if len(task) == 3:
            parts = list(gather.counted_terms(task[1], task[2], dataset, words))
            self.job.advance(task[1].pairs)
        else:
            kinds = enumerate(recalls(manifest.config, neighbours), len(manifest.tables))
            parts = [
                terms
                for kind, recall in kinds
                for terms in gather.recalled_terms(recall, kind, task[1], dataset, words)
            ]
        return write_terms(self.job.scratch, Terms.in_order(parts).split(dataset.chunks))

    def collect(self, state: _Listed, results: list[list[StoredTerms]]) -> _Gathered:
        self.job.discard(run.path for runs in (state.uses, *state.refunds) for run in runs)
        chunks = [[part for part in parts if part.terms] for parts in zip(*results, strict=True)]
        return _Gathered(state.manifest, chunks)


class SortTerms(Step[_Gathered, list[StoredTerms], list[StoredTerms], _Gathered]):
    """On a cluster, this step makes one file of each chunk, so that the fit need not."""

    is_minor = True

    def plan(self, state: _Gathered) -> list[list[StoredTerms]]:
        if not self.job.retries:
            return []
        self.job.begin("Sorting the passages' rows")
        return state.chunks

    def work(self, task: list[StoredTerms]) -> list[StoredTerms]:
        return write_terms(self.job.scratch, [read_terms(task)]) if len(task) > 1 else task

    def collect(self, state: _Gathered, results: list[list[StoredTerms]]) -> _Gathered:
        return state._replace(chunks=results or state.chunks)


def _words_without_passages(manifest: Manifest) -> tuple[WordFields, Neighbours]:
    def load() -> tuple[WordFields, Neighbours]:
        statistics, dataset = load_statistics(manifest), dataset_of(manifest)
        cells = empty_cells(len(dataset.events.at))
        count_classes(dataset.left_out, statistics.coarse, statistics.fine, cells)
        rest = np.maximum(statistics.class_counts - cells, 0)
        return WordFields.of(statistics._replace(class_counts=rest)), statistics.neighbours

    return hold("words", ("without passages", manifest.vocabulary, manifest.survey), load)


class _Chunks:
    """This loads chunks of terms. It keeps as many as fit in memory, and reads the others again."""

    def __init__(self, gathered: _Gathered, dataset: Dataset, parents: Array, room: int) -> None:
        self._stored, self._dataset, self._parents = gathered.chunks, dataset, parents
        self._kept: dict[int, Likelihood] = {}
        self._room = room

    def __call__(self, chunk: int) -> Likelihood:
        if chunk in self._kept:
            return self._kept[chunk]
        terms = read_terms(self._stored[chunk])
        first, stop = self._dataset.chunks[chunk : chunk + 2]
        likelihood = Likelihood(terms, first, self._dataset.weights[first:stop], self._parents)
        check_conserved("left-out tokens", stop - first, likelihood.events_with_terms)
        self._room -= sum(part.nbytes for part in terms)
        if self._room > 0:
            self._kept[chunk] = likelihood
        return likelihood


@dataclass(frozen=True)
class RunAdaGrad(Step[_Gathered, _Gathered, tuple[Fit, list[str]], Manifest]):
    is_minor = True
    folder: Folder

    def plan(self, state: _Gathered) -> list[_Gathered]:
        chunks = sum(len(phase.fitted) for phase in dataset_of(state.manifest).phases.values())
        self.job.begin("Fitting the network", PASSES * chunks, "steps")
        return [state._replace(manifest=outline(state.manifest))]

    def work(self, task: _Gathered) -> tuple[Fit, list[str]]:
        manifest, config = task.manifest, task.manifest.config
        dataset, types = dataset_of(manifest), [table.type for table in manifest.tables]
        parents = np.array(
            [CHAINED if isinstance(t, NGram) else min(t.adjacent, config.order - 1) for t in types]
            + [RECALLED] * len(recalls(config))
        )
        chunks = _Chunks(task, dataset, parents, self.job.memory // 3)
        phases = dataset.phases if config.held_out.steps else {}
        with ThreadPoolExecutor(self.job.cores) as pool:
            learner = Learner(chunks, parents, config.seed, pool.map)
            advance = partial(self.job.advance, 1)
            kept = {name: c for name, c in phases.items() if learner.take(c, advance)}
        events = sum(phase.events for phase in kept.values())
        fit = Fit("held-out", events=events, network=save_network(self.folder, learner.network))
        return fit, list(_warnings(manifest, dataset, list(kept)))

    def collect(self, state: _Gathered, results: list[tuple[Fit, list[str]]]) -> Manifest:
        self.job.discard({part.path for parts in state.chunks for part in parts})
        fit, warnings = results[0]
        fallbacks = fallback_warnings(state.manifest) if not fit.events else []
        return state.manifest.with_(fit=fit).warn(*warnings, *fallbacks)


def _warnings(manifest: Manifest, dataset: Dataset, kept: list[str]) -> Iterator[str]:
    survey, heldout, settings = manifest.survey, manifest.heldout, manifest.config.held_out
    if settings.penalty is not None:
        yield "`penalty` has no effect: the fit stops by itself when it no longer gains."
    if not settings.steps:
        return
    if survey is not None and survey.repeats:
        outcome = "only --heldout text is fitted on" if kept else "the model stays Kneser-Ney"
        yield (
            f"Most of the text is repeated, so no passage is new to the counts, and {outcome}. "
            "Train with --dedup."
        )
    elif not kept:
        reason = "A fit gained nothing on this text"
        if not dataset.phases:
            is_gone = survey is None and manifest.text.words >= 10 * FEWEST_EVENTS
            reason = "These counts have no text" if is_gone else "The text is too short"
            reason += " to fit on"
        yield f"{reason}, so the model stays Kneser-Ney."
    if heldout is not None and "heldout" not in dataset.phases:
        yield (
            f"The held-out text has {heldout.events:,} tokens, too few to adapt the fit to, so it "
            f"was only scored. Give at least {FEWEST_EVENTS:,}."
        )
