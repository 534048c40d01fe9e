"""Score any model with a feature index one word at a time, inside any kernel.

    log10 = step(stepper, ids, at, depth, tag, NOT_KEPT)

The state is the ids before `at`: those of the document, as far back as the model looks.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from snm.kernels.compiled import Array, inline, kernel, small_kernel
from snm.network.adjustment import LINES, TOTAL_FIELD, TOTAL_STEPS, UNITS, logged, row_part
from snm.network.recall import Recall
from snm.network.recent_words import PAIRS, RecentWords, recall
from snm.network.row_values import put_values
from snm.network.word_fields import WordFields
from snm.scoring.backends.feature_index import FeatureIndex, add_rows, ask
from snm.scoring.backends.recalled import Recaller
from snm.scoring.walks import DEPTH, PARENT, PATH, TreeWalk, put_path
from snm.text.ids import BEGIN
from snm.words.class_counts import ClassModel
from snm.words.statistics import NO_NEIGHBOURS, Neighbours

NOT_KEPT = 0
_KEPT_ROWS = 512
"""A walk caches this many rows of recent words, since all words after a state share one."""


class _Kept(NamedTuple):
    """It caches rows of recent words. Each array has a line for each cached state."""

    names: Array
    sizes: Array
    sums: Array
    words: Array
    values: Array


class Stepper(NamedTuple):
    """It holds a model, and the scratch buffers of one thread."""

    features: FeatureIndex
    scratch: Array
    recents: tuple[RecentWords, ...]
    """There are always two, so that kernels compile once. An unused one has a window of 0."""
    fields: WordFields
    neighbours: Neighbours
    network: Array
    """This is the part of the network that adjusts the rows of recent words."""
    sums: Array
    """This is the scratch buffer of `put_values`, with a line for each row of recent words."""
    kept: _Kept

    @classmethod
    def of(cls, index: FeatureIndex, recaller: Recaller | None, rows: int = 1) -> "Stepper":
        recalls, fields, network = [], _NO_FIELDS, np.empty((0, LINES, UNITS), np.float32)
        if recaller is not None:
            recalls, fields = recaller.recalls, recaller.words
            network = recaller.network[recaller.first :]
        absent = Recall("", 0, NO_NEIGHBOURS)
        recents = tuple(recall.scratch(fields) for recall in [*recalls, absent, absent][:2])
        shape = rows, sum(recent.words.shape[1] for recent in recents)
        names, sizes = np.zeros((2, rows), np.int64)
        kept = _Kept(
            names, sizes, np.empty(rows), np.empty(shape, np.uint32), np.empty(shape, np.float32)
        )
        neighbours = [*recalls, absent][0].neighbours
        sums = np.empty((2, (shape[1] + 1) * UNITS), np.float32)
        return cls(index, index.scratch(), recents, fields, neighbours, network, sums, kept)


_NO_CLASSES = ClassModel._make(np.empty((0,) * axes, np.float32) for axes in (1, 3, 2, 3, 2))
_NO_FIELDS = WordFields(np.empty((0, 4), np.int16), _NO_CLASSES, _NO_CLASSES)


@inline
def step(stepper: Stepper, ids: Array, at: int, depth: int, tag: int, name: int) -> float:
    """Returns log10 of `ids[at]`. Calls with one `name`, unless NOT_KEPT, must share a state."""
    count = ask(stepper.features, ids, at, depth, tag, stepper.scratch)
    kept = stepper.kept
    line = np.uint64(name) % np.uint64(len(kept.names))
    is_new = name == NOT_KEPT or kept.names[line] != name
    for kind in range(len(stepper.network) * is_new):  # This overlaps with the prefetches.
        recall(stepper.recents[kind], stepper.fields, stepper.neighbours, ids, at, depth)
    word = int(np.int64(ids[at]))
    mass, total, _, _ = add_rows(stepper.features, word, depth, count, stepper.scratch)
    if is_new:
        kept.names[line] = name
        _keep_rows(stepper, total, line)
    words, values, hit = kept.words[line], kept.values[line], 0.0
    for pair in range(kept.sizes[line]):
        if words[pair] == word:
            hit += values[pair]
    return math.log10((min(mass / total, 1.0) + hit) / (1 + kept.sums[line]))


@inline
def _keep_rows(stepper: Stepper, total: float, line: Any) -> None:
    kept, network, first, whole = stepper.kept, stepper.network, 0, 0.0
    for kind in range(len(network)):
        recent = stepper.recents[kind]
        recent.row[0, TOTAL_FIELD], size = logged(total, TOTAL_STEPS), recent.sizes[PAIRS]
        words, values = kept.words[line][first:], kept.values[line][first:]
        row_sums = row_part(network, kind * LINES, recent.row, 0)
        whole += put_values(network[kind], row_sums, recent, stepper.sums[kind], values)
        for pair in range(size):
            words[pair] = recent.words[0, pair]
        first += size
    kept.sizes[line], kept.sums[line] = first, whole


@small_kernel
def score_last(stepper: Stepper, word_count: int, ids: Array, tag: int) -> float:
    """The ids come from a caller's state, so they are checked."""
    largest = np.uint32(0)
    for i in range(len(ids)):
        largest = max(largest, ids[i])
    if largest >= word_count:
        raise ValueError
    at = begin = len(ids) - 1
    while begin and ids[begin] != BEGIN:
        begin -= 1
    return step(stepper, ids, at, at - begin, tag, NOT_KEPT)


class FeatureWalk(TreeWalk):
    def __init__(
        self,
        before: Array,
        reach: int,
        is_ngram_model: bool,
        word_count: int,
        tag: int,
        index: FeatureIndex,
        recaller: Recaller | None,
    ) -> None:
        super().__init__(before, reach, is_ngram_model, word_count)
        self._stepper, self._tag = Stepper.of(index, recaller, _KEPT_ROWS), tag
        self._scratch = np.empty(reach + 1, np.uint32)

    def _score(self, lines: Array) -> Array:
        log10 = np.empty(len(lines))
        _score_lines(
            self._stepper, self._tree, lines, self._before, self._scratch, self._tag, log10
        )
        return log10


@kernel
def _score_lines(
    stepper: Stepper,
    tree: Array,
    lines: Array,
    before: Array,
    scratch: Array,
    tag: int,
    log10: Array,
) -> None:
    """Only as many ids as the model can see are written out, however long the sentence is."""
    for i, line in enumerate(lines):
        depth, name = tree[line, DEPTH], tree[tree[line, PARENT], PATH] + 1
        ids = scratch[: min(len(before) + depth, len(scratch))]
        put_path(tree, line, before, ids)
        log10[i] = step(stepper, ids, len(ids) - 1, min(depth, len(ids) - 1), tag, name)
