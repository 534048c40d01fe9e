"""Survey the text for the held-out estimator.

It takes a manifest with blocks of text and n-gram counts.
It gives the same with the passages to leave out, and what the rest of the text says of each word.

A survey that already suits the settings is kept, as is that of a pruned model, whose text is gone.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from snm.adjust.default_held_out import twins
from snm.adjust.default_held_out.passages import Draw, Passages
from snm.features.types import feature_types
from snm.kernels.compiled import Array
from snm.storage.folders import Folder, StoredFile
from snm.tables.manifest import Manifest, Survey
from snm.tables.records import counter, with_counters
from snm.tables.runs import Run, Runs, Share, write_run
from snm.text.blocks import BlockInContext, in_context, is_event
from snm.words.burstiness import burstiness, tally_spans
from snm.words.class_counts import count_classes, empty_cells
from snm.words.statistics import WordStatistics
from snm_pipelines.jobs.find_classes import FindClasses, ListBigrams, State, Surveying, TallyBigrams
from snm_pipelines.jobs.find_neighbours import FindNeighbours
from snm_pipelines.jobs.shuffle import Shuffle, adding_up
from snm_pipelines.running.job import Job
from snm_pipelines.running.scatter import Step, Steps

_BATCH = 1 << 21


class SurveyText(Steps):
    def __init__(self, job: Job, folder: str) -> None:
        home = Folder(folder)
        super().__init__(*survey_steps(job, home), FindNeighbours(job, home))


def survey_steps(job: Job, folder: Folder) -> list[Step]:
    """Returns the survey's steps without the search for neighbours, which no count depends on."""
    return [
        *(DrawPassages(job), *adding_up(job), StartClasses(job)),
        *(TallyBigrams(job), ListBigrams(job), FindClasses(job)),
        *(CountClasses(job), *adding_up(job), FinishSurvey(job, folder)),
    ]


def _draw(manifest: Manifest) -> Draw | None:
    """Returns how to draw the passages, or None if no new survey is needed or possible."""
    config, survey = manifest.config, manifest.survey
    active = sum(kind.usually_active for kind in feature_types(config, len(manifest.corpora)))
    draw = Draw.of(config, manifest.tables[0].total, active)
    if survey is not None and (config.classes or survey.draw == draw):
        return None
    return draw if manifest.blocks and (draw.share or config.classes or config.semantic) else None


def _groups(job: Job, manifest: Manifest) -> list[list[BlockInContext]]:
    """Give each worker one task, since a task returns a table of all words or classes."""
    blocks = list(in_context(manifest.blocks))
    tasks = min(job.workers, len(blocks))
    return [blocks[task::tasks] for task in range(tasks)]


def _write_sums(job: Job, sums: Array) -> Run:
    """Write the lines of a table of numbers that do not start with 0, by their indexes."""
    used = np.flatnonzero(sums[:, 0] != 0)
    return write_run(job.scratch, with_counters(used[:, None], *sums[used].T), 1)


def _read_sums(runs: Sequence[Run], sums: Array) -> Array:
    """Add what `_write_sums` wrote to a table of its shape."""
    for records in Share(Runs(runs)).read(_BATCH):
        for column in range(sums.shape[1]):
            values = counter(records, 1 + 2 * column).astype(sums.dtype, copy=False)
            np.add.at(sums[:, column], records[:, 0], values)
    return sums


def _tally(state: Surveying) -> Array:
    return _read_sums(state.drawn.runs[0], np.zeros((state.words, 2), np.int64))


_DrawTask = tuple[list[BlockInContext], Draw, int]


class DrawPassages(Step[Manifest, _DrawTask, tuple[Passages, Run], Shuffle]):
    is_minor = True

    def plan(self, state: Manifest) -> Iterator[_DrawTask]:
        if draw := _draw(state):
            self.job.begin("Drawing passages", state.tables[0].total, "tokens")
            for blocks in _groups(self.job, state):
                yield blocks, draw, state.vocabulary_size

    def work(self, task: _DrawTask) -> tuple[Passages, Run]:
        blocks, draw, words = task
        parts, tally = [], np.zeros((words, 2), np.int64)
        for block in blocks:
            events = block.read()
            left_out = draw.mask(events, block.first_event)
            parts.append(Passages.of(events, left_out, block.first_event, block.block.corpus))
            tally_spans(events, is_event(events.ids) & ~left_out, tally)
            self.job.advance(block.block.events)
        return Passages.join(parts), _write_sums(self.job, tally)

    def collect(self, state: Manifest, results: list[tuple[Passages, Run]]) -> Shuffle:
        parts = [part for part, _ in results]
        passages = Passages.join(parts).save(self.job.scratch) if parts else None
        return Shuffle.of(self.job, (state, passages), [[tally for _, tally in results]])


class StartClasses(Step[Shuffle, None, None, State]):
    def collect(self, state: Shuffle, results: list[None]) -> State:
        manifest, passages = state.rest
        if not (draw := _draw(manifest)):
            return manifest
        bigrams = next(iter(manifest.ngrams[1:]), None)
        return Surveying(state, draw, passages, manifest.vocabulary_size, bigrams)


class _CountTask(NamedTuple):
    blocks: list[BlockInContext]
    draw: Draw
    passages: StoredFile
    run_length: int
    classes: tuple[Array, ...]


class CountClasses(Step[State, _CountTask, tuple[Run, Array], Shuffle]):
    """This step counts class n-grams, and looks for copies (twins) of the passages in the text."""

    is_minor = True

    def plan(self, state: State) -> Iterator[_CountTask]:
        if isinstance(state, Surveying):
            manifest, length = state.drawn.rest[0], twins.run_length(_tally(state)[:, 0])
            self.job.begin("Counting classes", manifest.tables[0].total, "tokens")
            for blocks in _groups(self.job, manifest):
                yield _CountTask(blocks, state.draw, state.passages, length, state.classes)

    def work(self, task: _CountTask) -> tuple[Run, Array]:
        runs = twins.Runs(Passages.load(task.passages), task.run_length)
        cells = empty_cells(sum(block.block.events for block in task.blocks))
        for block in task.blocks:
            events = block.read()
            count_classes(events, task.classes[0], task.classes[1], cells)
            runs.search(events, task.draw.mask(events, block.first_event))
            self.job.advance(block.block.events)
        return _write_sums(self.job, cells[:, None]), np.flatnonzero(runs.twins).astype(np.int32)

    def collect(self, state: State, results: list[tuple[Run, Array]]) -> Shuffle:
        found = np.unique(np.concatenate([some for _, some in results])) if results else None
        return Shuffle.of(self.job, (state, found), [[cells for cells, _ in results]])


@dataclass(frozen=True)
class FinishSurvey(Step[Shuffle, None, None, Manifest]):
    folder: Folder

    def collect(self, state: Shuffle, results: list[None]) -> Manifest:
        found, copied = state.rest
        if not isinstance(found, Surveying):
            return found
        manifest, tally, passages = (
            found.drawn.rest[0],
            _tally(found),
            Passages.load(found.passages),
        )
        cells = _read_sums(state.runs[0], empty_cells(manifest.tables[0].total)[:, None])[:, 0]
        twin = passages.twin
        twin[copied] = True
        coarse, fine = found.classes
        statistics = WordStatistics(tally[:, 0], burstiness(tally), coarse, fine, cells)
        repeats = twin.sum() > len(twin) / 2 or twins.is_multiplied(manifest.ngrams[-1])
        file = passages.save(self.folder) if len(twin) and not repeats else None
        survey = Survey(found.draw, file, bool(repeats), statistics.save(self.folder))
        return manifest.with_(survey=survey)
