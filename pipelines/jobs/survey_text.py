"""Survey the text for the held-out estimator.

It takes a manifest with blocks of text and n-gram counts.
It gives the same with the passages to leave out, and what the rest of the text says of each word.

A survey that already suits the settings is kept, as is that of a pruned model, whose text is gone.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from snm.adjust.default_held_out import twins
from snm.adjust.default_held_out.passages import Draw, Passages, passage_events
from snm.features import NGram
from snm.features.types import feature_types
from snm.kernels.compiled import Array
from snm.storage.folders import Folder, StoredFile
from snm.tables.manifest import Manifest, Survey
from snm.tables.records import sort_records
from snm.tables.rows import MISSING, Rows
from snm.text.blocks import BlockInContext, in_context, is_event
from snm.words.burstiness import burstiness, tally_spans
from snm.words.class_counts import COARSE, FINE, count_classes, empty_cells
from snm.words.exchange import exchange_classes
from snm.words.statistics import WordStatistics
from snm_pipelines.jobs.find_neighbours import FindNeighbours
from snm_pipelines.running.job import Job
from snm_pipelines.running.scatter import Step, Steps

_MOST_TASKS = 8
"""Tasks are few, since each returns a table of all words or classes, and one adds those up."""
_MOST_BIGRAMS, _BYTES_PER_BIGRAM = 6_000_000, 64
"""Classes are found from the commonest bigrams."""


class SurveyText(Steps):
    def __init__(self, job: Job, folder: str) -> None:
        home = Folder(folder)
        super().__init__(*survey_steps(job, home), FindNeighbours(job, home))


def survey_steps(job: Job, folder: Folder) -> list[Step]:
    """Returns the survey's steps without the search for neighbours, which no count depends on."""
    return [DrawPassages(job), FindClasses(job), CountClasses(job, folder)]


class _Found(NamedTuple):
    """It holds what the steps have found so far."""

    draw: Draw
    passages: StoredFile
    tally: Array
    classes: list[Array]


_State = tuple[Manifest, _Found | None]


def _draw(manifest: Manifest) -> Draw | None:
    """Returns how to draw the passages, or None if no new survey is needed or possible."""
    config, survey = manifest.config, manifest.survey
    active = sum(kind.usually_active for kind in feature_types(config, len(manifest.corpora)))
    draw = Draw.of(config, manifest.tables[0].total, active)
    if survey is not None and (config.classes or survey.draw == draw):
        return None
    return draw if manifest.blocks and (draw.share or config.classes or config.semantic) else None


def _groups(job: Job, manifest: Manifest) -> list[list[BlockInContext]]:
    blocks = list(in_context(manifest.blocks))
    tasks = min(job.workers, _MOST_TASKS, len(blocks))
    return [blocks[task::tasks] for task in range(tasks)]


class DrawPassages(
    Step[Manifest, tuple[list[BlockInContext], Draw, int], tuple[Passages, Array], _State]
):
    def plan(self, state: Manifest) -> Iterator[tuple[list[BlockInContext], Draw, int]]:
        if draw := _draw(state):
            self.job.begin("Drawing passages", state.tables[0].total, "tokens")
            for blocks in _groups(self.job, state):
                yield blocks, draw, state.vocabulary_size

    def work(self, task: tuple[list[BlockInContext], Draw, int]) -> tuple[Passages, Array]:
        blocks, draw, words = task
        parts, tally = [], np.zeros((words, 2), np.int64)
        for block in blocks:
            events = block.read()
            left_out = draw.mask(events, block.first_event)
            parts.append(Passages.of(events, left_out, block.first_event, block.block.corpus))
            tally_spans(events, is_event(events.ids) & ~left_out, tally)
            self.job.advance(block.block.events)
        return Passages.join(parts), tally

    def collect(self, state: Manifest, results: list[tuple[Passages, Array]]) -> _State:
        if not (draw := _draw(state)):
            return state, None
        parts, tallies = zip(*results, strict=True)
        return state, _Found(
            draw, Passages.join(parts).save(self.job.scratch), reduce(np.add, tallies), []
        )


class FindClasses(Step[_State, tuple[Manifest, StoredFile, int], Array, _State]):
    def plan(self, state: _State) -> Iterator[tuple[Manifest, StoredFile, int]]:
        manifest, found = state
        if found is not None:
            bigrams = min(sum(table.pairs for table in manifest.ngrams[1:2]), _MOST_BIGRAMS)
            self.job.require(bigrams * _BYTES_PER_BIGRAM * min(self.job.threads, 2), "word classes")
            self.job.begin("Finding word classes")
            for classes in (COARSE, FINE):
                yield (
                    manifest.with_(blocks=[], tables=manifest.ngrams[1:2]),
                    found.passages,
                    classes,
                )

    def work(self, task: tuple[Manifest, StoredFile, int]) -> Array:
        manifest, passages, classes = task
        bigrams, counts = _commonest_bigrams(manifest)
        left_out = NGram(1).extract(passage_events(Passages.load(passages).tokens()))
        pair = Rows.of(bigrams, {}).find(sort_records(left_out.keys, [0, 1])).pair
        counts -= np.bincount(pair[pair != MISSING], minlength=len(counts))
        return exchange_classes(bigrams, counts, manifest.vocabulary_size, classes)

    def collect(self, state: _State, results: list[Array]) -> _State:
        manifest, found = state
        return manifest, found and found._replace(classes=results)


def _commonest_bigrams(manifest: Manifest) -> tuple[Array, Array]:
    keys, counts, least = [np.empty((0, 2), np.uint32)], [np.empty(0, np.int64)], 1
    for table in manifest.tables:
        for shard in table.shards:
            groups = [group for group in table.groups() if group.file == shard.file]
            rows = table.read_groups(groups, ["count"])
            keys.append(rows.keys)
            counts.append(rows["count"])
            while sum(np.count_nonzero(some >= least) for some in counts) > _MOST_BIGRAMS:
                least += 1
            if least > 1:
                keys = [part[some >= least] for part, some in zip(keys, counts, strict=True)]
                counts = [some[some >= least] for some in counts]
    return np.concatenate(keys), np.concatenate(counts)


class _Counted(NamedTuple):
    cells: Array
    """These are the indexes of the cells that are not empty."""
    counts: Array
    twins: Array


@dataclass(frozen=True)
class CountClasses(Step[_State, tuple[list[BlockInContext], _Found], _Counted, Manifest]):
    """This step counts class n-grams, and looks for copies (twins) of the passages in the text."""

    folder: Folder

    def plan(self, state: _State) -> Iterator[tuple[list[BlockInContext], _Found]]:
        manifest, found = state
        if found is not None:
            self.job.begin("Counting classes", manifest.tables[0].total, "tokens")
            for blocks in _groups(self.job, manifest):
                yield blocks, found

    def work(self, task: tuple[list[BlockInContext], _Found]) -> _Counted:
        blocks, (draw, file, tally, (coarse, fine)) = task
        passages = Passages.load(file)
        runs = twins.Runs(passages, twins.run_length(tally[:, 0]))
        cells = empty_cells(sum(block.block.events for block in blocks))
        for block in blocks:
            events = block.read()
            count_classes(events, coarse, fine, cells)
            runs.search(events, draw.mask(events, block.first_event))
            self.job.advance(block.block.events)
        used = np.flatnonzero(cells != 0).astype(np.int32)
        return _Counted(used, cells[used], runs.twins)

    def collect(self, state: _State, results: list[_Counted]) -> Manifest:
        manifest, found = state
        if found is None:
            return manifest
        cells = empty_cells(manifest.tables[0].total)
        for result in results:
            cells[result.cells] += result.counts
        twin = np.any([result.twins for result in results], axis=0)
        coarse, fine = found.classes
        statistics = WordStatistics(found.tally[:, 0], burstiness(found.tally), coarse, fine, cells)
        repeats = twin.sum() > len(twin) / 2 or twins.is_multiplied(manifest.ngrams[-1])
        passages = Passages.load(found.passages)._replace(twin=twin)
        file = passages.save(self.folder) if len(twin) and not repeats else None
        survey = Survey(found.draw, file, bool(repeats), statistics.save(self.folder))
        return manifest.with_(survey=survey)
