"""Choose and order the events that a fit learns from and is tested on.

They are the left-out passages and then the held-out text. Each of the two is a *phase*: some of
its events are fitted on in a seeded random order, and the others test what was learned.
"""

import itertools
from typing import NamedTuple

import numpy as np

from snm.adjust.default_held_out.passages import (
    FEWEST_EVENTS,
    Passages,
    most_events,
    passage_events,
)
from snm.kernels.compiled import Array
from snm.tables.manifest import Manifest
from snm.text.blocks import Events, Tokens, join, read_block
from snm.text.ids import DOCUMENT_END, UNKNOWN
from snm.words.statistics import load_classes

NOT_COUNTED = NO_TURN = -1

DRAWS, TEST_DRAWS = 16, 64
"""A long row is sampled this many times. Tests draw more, as noisy sums flatter a network."""
_LARGEST_BATCH, _FEWEST_BATCHES = 1000, 100
_CHUNK_USES = 200_000
_STRETCH, _FEWEST_STRETCHES = 400, 120
"""A stretch of events stays together when a phase is split, and is one sample in a test."""
_ENOUGH_TO_TEST = 30_000


class Phase(NamedTuple):
    events: int
    """This is the number of events that are fitted on."""
    batch: int
    fitted: range
    """These are the indexes of the chunks that are fitted on."""
    tested: range
    stretches: Array
    """It holds the stretch of each tested event, in the order of their turns."""


class Dataset(NamedTuple):
    events: Events
    corpus: Array
    """It holds the corpus that counted each event, or NOT_COUNTED."""
    left_out_words: Array
    """It holds each word id's count in the passages."""
    turn: Array
    draws: Array
    weights: Array
    """These are the events' weights, indexed by turn: an event's position in the fit's order."""
    chunks: list[int]
    """It lists each chunk's first turn, and then the number of turns. A chunk is read at once."""
    phases: dict[str, Phase]
    """It holds the phases "passages" and "heldout", if they are long enough."""

    @property
    def left_out(self) -> Events:
        return self.events.choose(self.corpus != NOT_COUNTED)


def active_features(manifest: Manifest) -> int:
    return sum(table.type.usually_active for table in manifest.tables)


def prepare_dataset(manifest: Manifest) -> Dataset:
    active, survey = active_features(manifest), manifest.survey
    parts, corpus, twin = [Tokens(np.empty(0, np.uint32))] * 2, np.empty(0, np.int32), np.empty(0)
    if survey is not None and survey.passages is not None:
        passages = Passages.load(survey.passages)
        parts[0], corpus, twin = passages.tokens(), passages.corpus, passages.twin
    if manifest.heldout is not None:
        parts[1] = read_block(manifest.heldout)
    events = passage_events(_joined(parts))
    if survey is not None:
        events = events._replace(classes=load_classes(survey.words))
    given = np.arange(len(corpus), len(events.at))
    weights = np.ones(len(events.at), np.float32)
    weights[given] = _unknown_weights(events.targets[given], manifest)
    planner = _Planner(len(events.at), max(_CHUNK_USES // active, 1))
    random = np.random.default_rng(manifest.config.seed)
    most = max(most_events(manifest.config, active), FEWEST_EVENTS)
    phases = {
        name: planner.add(chosen, most, random)
        for name, chosen in {"passages": np.flatnonzero(twin == 0), "heldout": given}.items()
        if len(chosen) >= FEWEST_EVENTS
    }
    order = np.argsort(planner.turn)[len(events.at) - planner.chunks[-1] :]
    words = np.bincount(events.targets[: len(corpus)], minlength=manifest.vocabulary_size)
    corpus = np.append(corpus, np.full(len(given), NOT_COUNTED, np.int32))
    return Dataset(
        events, corpus, words, planner.turn, planner.draws, weights[order], planner.chunks, phases
    )


class _Planner:
    def __init__(self, events: int, chunk: int) -> None:
        self.turn, self.draws = np.full(events, NO_TURN), np.full(events, DRAWS)
        self.chunks, self._chunk = [0], chunk

    def add(self, events: Array, most: int, random: np.random.Generator) -> Phase:
        stretch = np.arange(len(events)) // min(_STRETCH, len(events) // _FEWEST_STRETCHES)
        is_tested = stretch % min(max(len(events) // _ENOUGH_TO_TEST, 5), 12) == 0
        fitted = random.permutation(events[~is_tested])[:most]
        batch = min(max(len(fitted) // _FEWEST_BATCHES, 1), _LARGEST_BATCH)
        self.draws[events[is_tested]] = TEST_DRAWS
        chunks = self._queue(fitted, -(-self._chunk // batch) * batch)
        tests = self._queue(events[is_tested], -(-self._chunk * DRAWS // TEST_DRAWS))
        return Phase(len(fitted), batch, chunks, tests, stretch[is_tested])

    def _queue(self, events: Array, size: int) -> range:
        first, start = len(self.chunks) - 1, self.chunks[-1]
        self.turn[events] = start + np.arange(len(events))
        stop = start + len(events)
        self.chunks += itertools.chain(range(start + size, stop, size), [stop])
        return range(first, len(self.chunks) - 1)


def _joined(parts: list[Tokens]) -> Tokens:
    end = Tokens(np.array([DOCUMENT_END], np.uint32))
    parts = [parts[0], end, parts[1]]
    if any(len(part.tags) for part in parts):
        parts = [p if len(p.tags) else Tokens(p.ids, np.zeros_like(p.ids)) for p in parts]
    return join(parts)


def _unknown_weights(targets: Array, manifest: Manifest) -> Array:
    """Weigh down surplus unknown words, since learning their rate would only flatter perplexity."""
    usual = manifest.text.unknown_words / (manifest.text.words + manifest.text.sentences)
    found = np.count_nonzero(targets == UNKNOWN) / max(len(targets), 1)
    return np.where(targets == UNKNOWN, usual / found if found > usual else 1.0, 1.0)
