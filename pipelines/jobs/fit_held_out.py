"""Fit the network on passages that are left out of the counts, and then on any held-out text.

In:  a manifest with counts.
Out: the same with a survey and the network.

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

from snm.adjust import gather
from snm.adjust.held_out import PASSES, Learner
from snm.adjust.kneser_ney import fallback_warnings
from snm.adjust.leave_out import LeftOut, list_refunds
from snm.adjust.lesson import Lesson
from snm.adjust.likelihood import CHAINED, RECALLED, Likelihood
from snm.adjust.network import save_network
from snm.adjust.passages import FEWEST_EVENTS
from snm.adjust.recall import recalls
from snm.adjust.terms import StoredTerms, Terms, write_terms
from snm.adjust.word_fields import WordFields, load_statistics
from snm.compiled import Array
from snm.features import NGram
from snm.storage import Folder
from snm.tables.branch import Branch
from snm.tables.counting import add_up
from snm.tables.manifest import Fit, Manifest
from snm.tables.runs import Run, write_run
from snm.words.class_counts import count_classes, empty_cells
from snm.words.statistics import Neighbours
from snm_pipelines.jobs.branches import plan_branches
from snm_pipelines.jobs.list_uses import ListUses, lesson_of, outline
from snm_pipelines.jobs.survey_text import SurveyText
from snm_pipelines.running.job import Job, hold
from snm_pipelines.running.scatter import Step, Steps, check_conserved
from snm_pipelines.running.storage import STORAGE


class FitHeldOut(Steps):
    def __init__(self, job: Job, folder: str) -> None:
        super().__init__(
            *SurveyText(job, folder).steps,
            ListUses(job),
            ListRefunds(job),
            GatherTerms(job),
            RunAdaGrad(job, Folder(STORAGE, folder)),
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
    for branch in (branches := plan_branches(job, manifest, label)):
        yield light, branch, LeftOut.of(branch, len(branches), state.uses, state.refunds)


class ListRefunds(Step[tuple[Manifest, list[Run]], _BranchTask, _Refunds, _Listed]):
    def plan(self, state: tuple[Manifest, list[Run]]) -> Iterator[_BranchTask]:
        manifest, uses = state
        if uses and manifest.survey and manifest.survey.passages:
            yield from _branch_tasks(self.job, _Listed(*state, []), "Leaving the passages out")

    def work(self, task: _BranchTask) -> _Refunds:
        manifest, branch, left_out = task
        refunds = list(list_refunds(STORAGE, branch, left_out, lesson_of(manifest)))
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
"""A branch, or a chunk whose recalled rows are to be made."""


class GatherTerms(Step[_Listed, _GatherTask, list[StoredTerms], _Gathered]):
    def plan(self, state: _Listed) -> Iterator[_GatherTask]:
        if state.uses:
            yield from _branch_tasks(self.job, state, "Gathering the passages' rows")
            if recalls(state.manifest.config):
                light = outline(state.manifest)
                yield from ((light, chunk) for chunk in range(len(lesson_of(light).chunks) - 1))

    def work(self, task: _GatherTask) -> list[StoredTerms]:
        manifest = task[0]
        lesson, (words, neighbours) = lesson_of(manifest), _words_without_passages(manifest)
        if len(task) == 3:
            parts = list(gather.counted_terms(STORAGE, task[1], task[2], lesson, words))
            self.job.advance(task[1].pairs)
        else:
            kinds = enumerate(recalls(manifest.config, neighbours), len(manifest.tables))
            parts = [
                terms
                for kind, recall in kinds
                for terms in gather.recalled_terms(recall, kind, task[1], lesson, words)
            ]
        return write_terms(self.job.scratch, Terms.in_order(parts).split(lesson.chunks))

    def collect(self, state: _Listed, results: list[list[StoredTerms]]) -> _Gathered:
        self.job.discard(run.path for runs in (state.uses, *state.refunds) for run in runs)
        chunks = [[part for part in parts if part.terms] for parts in zip(*results, strict=True)]
        return _Gathered(state.manifest, chunks)


def _words_without_passages(manifest: Manifest) -> tuple[WordFields, Neighbours]:
    def load() -> tuple[WordFields, Neighbours]:
        statistics, lesson = load_statistics(STORAGE, manifest), lesson_of(manifest)
        cells = empty_cells(len(lesson.events.at))
        count_classes(lesson.left_out, statistics.coarse, statistics.fine, cells)
        rest = np.maximum(statistics.class_counts - cells, 0)
        return WordFields.of(statistics._replace(class_counts=rest)), statistics.neighbours

    return hold("words", ("without passages", manifest.vocabulary, manifest.survey), load)


class _Chunks:
    """Keeps as many in memory as there is room for, and reads the others again."""

    def __init__(self, gathered: _Gathered, lesson: Lesson, parents: Array, room: int) -> None:
        self._stored, self._lesson, self._parents = gathered.chunks, lesson, parents
        self._kept: dict[int, Likelihood] = {}
        self._room = room

    def __call__(self, chunk: int) -> Likelihood:
        if chunk in self._kept:
            return self._kept[chunk]
        terms = Terms.in_order([part.read(STORAGE) for part in self._stored[chunk]])
        first, stop = self._lesson.chunks[chunk : chunk + 2]
        likelihood = Likelihood(terms, first, self._lesson.weights[first:stop], self._parents)
        check_conserved("left-out tokens", stop - first, likelihood.events_with_terms)
        self._room -= sum(part.nbytes for part in terms)
        if self._room > 0:
            self._kept[chunk] = likelihood
        return likelihood


@dataclass(frozen=True)
class RunAdaGrad(Step[_Gathered, _Gathered, tuple[Fit, list[str]], Manifest]):
    folder: Folder

    def plan(self, state: _Gathered) -> list[_Gathered]:
        chunks = sum(len(course.fitted) for course in lesson_of(state.manifest).courses.values())
        self.job.begin("Fitting the network", PASSES * chunks, "steps")
        return [state._replace(manifest=outline(state.manifest))]

    def work(self, task: _Gathered) -> tuple[Fit, list[str]]:
        manifest, config = task.manifest, task.manifest.config
        lesson, types = lesson_of(manifest), [table.type for table in manifest.tables]
        parents = np.array(
            [CHAINED if isinstance(t, NGram) else min(t.adjacent, config.order - 1) for t in types]
            + [RECALLED] * len(recalls(config))
        )
        chunks = _Chunks(task, lesson, parents, self.job.memory // 3)
        courses = lesson.courses if config.held_out.steps else {}
        with ThreadPoolExecutor(self.job.threads) as pool:
            learner = Learner(chunks, parents, config.seed, pool.map)
            advance = partial(self.job.advance, 1)
            kept = {name: c for name, c in courses.items() if learner.take(c, advance)}
        events = sum(course.events for course in kept.values())
        fit = Fit("held-out", events=events, network=save_network(self.folder, learner.network))
        return fit, list(_warnings(manifest, lesson, list(kept)))

    def collect(self, state: _Gathered, results: list[tuple[Fit, list[str]]]) -> Manifest:
        self.job.discard({part.path for parts in state.chunks for part in parts})
        fit, warnings = results[0]
        fallbacks = fallback_warnings(state.manifest) if not fit.events else []
        return state.manifest.with_(fit=fit).warn(*warnings, *fallbacks)


def _warnings(manifest: Manifest, lesson: Lesson, kept: list[str]) -> Iterator[str]:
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
        if not lesson.courses:
            is_gone = survey is None and manifest.text.words >= 10 * FEWEST_EVENTS
            reason = "These counts have no text" if is_gone else "The text is too short"
            reason += " to fit on"
        yield f"{reason}, so the model stays Kneser-Ney."
    if heldout is not None and "heldout" not in lesson.courses:
        yield (
            f"The held-out text has {heldout.events:,} tokens, too few to adapt the fit to, so it "
            f"was only scored. Give at least {FEWEST_EVENTS:,}."
        )
