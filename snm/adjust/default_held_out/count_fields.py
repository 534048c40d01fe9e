"""Compute the start values and the fields of counted rows and pairs. docs/model.md defines each.

A pair starts from Kneser-Ney's m = (k − D) / ΣD, in units of its parent's total. No field names a
word or a feature, so little text can fit them.
"""

from typing import Any, NamedTuple

import numpy as np

from snm.adjust.default_held_out.unseen_words import with_unseen_words
from snm.adjust.kneser_ney import counted_column, discounted
from snm.features import NGram
from snm.kernels.compiled import Array, inline, kernel, prefetch
from snm.kernels.logarithm import log2
from snm.network.adjustment import YES, Coded, field, logged
from snm.network.word_fields import BURST, COARSE, COUNT, COUNT_STEPS, FINE, LIFT_STEPS, WordFields
from snm.tables.branch import Level
from snm.tables.rows import Found, dropped
from snm.text.ids import BEGIN, END, UNKNOWN
from snm.words.class_counts import DISTANCES, given_one, given_two

_OTHER_SHARE = 0.1
"""A type that is no n-gram starts with this share, over all its features at one event."""
_CORPUS_SHARE = 0.3
"""The n-grams of one corpus start with this share, beside the pooled ones."""
_AHEAD = 8

_COUNT, _K, _K_IS_1, _PARENT_COUNT, _AS_PARENT, _PARENT_K, _LOWER = range(7)
_TARGET, _TARGET_BURST, _IS_END, _IS_UNKNOWN = range(7, 11)
_COARSE_LIFT, _FINE_LIFT, _COARSE_GAIN, _FINE_GAIN, _FAR_LIFT = range(11, 16)

_TOTAL, _TOTAL_IS_1, _DISTINCT, _SPREAD, _K_SPREAD, _ONES, _TWOS, _DROPPED = range(8)
_MASS, _CHAIN, _PARENT_MASS, _PARENT_TOTAL, _COVERED, _UNCOVERED, _SURPRISE = range(8, 15)
_NEAR, _FAR, _FAR_IS_BEGIN, _MEAN_COARSE, _MEAN_FINE = 15, 18, 21, 22, 23
"""A word takes three fields: its count, its burstiness, and whether it is unknown."""


class _Known(NamedTuple):
    """This is what a level's children read of it."""

    coded: Coded
    counts: Array
    probabilities: Array
    """These are the Kneser-Ney probabilities of the pairs."""
    chain: Array
    """It holds each row's Σ log2(1 + Σm) over its suffixes."""


class _Shape(NamedTuple):
    adjacent: int
    far_column: int
    """This is the key column of the farthest word, or −1."""
    far_distance: int
    """This is that word's distance from the target, or 0 if class counts do not reach it."""
    is_past_classes: bool
    """This says whether the parent has the same two nearest words, so equal counts lift alike."""


class Coder:
    """It computes the fields of the levels of one branch, which must come in order."""

    def __init__(self, words: WordFields) -> None:
        self._words = words
        self._ngrams: dict[int, _Known] = {}

    def code(self, level: Level) -> Coded:
        rows, kind = level.rows, level.table.type
        coded = Coded.empty(rows.starts, _start(level))
        own = _Known(
            coded, rows["count"], np.zeros(len(rows.keys), np.float32), np.zeros(len(rows))
        )
        if level.parent is None:
            counts = np.zeros(len(self._words.words), np.int64)
            counts[rows.targets], counts[BEGIN] = rows["count"], rows["count"][END - 1]
            self._words = self._words.counted(counts)
            everywhere = np.full(len(rows.keys), 1 / len(rows.keys), np.float32)
            parent = own._replace(probabilities=everywhere)
            above = Found(np.zeros(len(rows.keys), np.int64), np.arange(len(rows.keys)))
        else:
            parent, above = self._ngrams[level.parent.index], level.in_parent
        k, lost = rows[counted_column(level.table)], dropped(rows, "dropped_count")
        _code_counts(rows.keys, k, lost, own, parent, *above)
        _code_words(rows.keys, _shape(level), self._words, own, parent, above.pair)
        if level.parent is None:
            own.probabilities[:], own.chain[:] = coded.masses, 0
        if isinstance(kind, NGram):
            self._ngrams[level.index] = own
        return coded


class HeldOutValues:
    """It gives the start values times exp(A), on the scale of the whole model."""

    def __init__(self, network: Array, words: WordFields) -> None:
        self._coder, self._network = Coder(words), network
        self._scales: dict[int, Array] = {}

    def values(self, level: Level) -> Array:
        rows, coded = level.rows, self._coder.code(level)
        values = coded.adjusted(self._network, level.index)
        if level.parent is None:
            self._scales[0] = np.ones(1)
            return with_unseen_words(values, coded.masses, rows["count"] > 0)
        below = self._scales[level.parent.index][level.in_parent.row[rows.starts[:-1]]]
        if isinstance(level.table.type, NGram):
            self._scales[level.index] = below * (1 + rows.sums(values))
        values *= rows.repeat(below)
        return values


def _start(level: Level) -> Array:
    kind = level.table.type
    masses, backoff = discounted(level)
    if level.parent is None:
        return masses + backoff[0] / len(masses)
    if kind.is_ngram and not isinstance(kind, NGram):
        return masses * _CORPUS_SHARE
    share = 1.0 if kind.is_ngram else _OTHER_SHARE / kind.usually_active
    masses *= level.rows.repeat(share / backoff)
    return masses


def _shape(level: Level) -> _Shape:
    kind, is_past_classes = level.table.type, bool(level.parent and level.parent.rows.width > 1)
    distances = kind.word_distances
    farthest = distances[-1] if distances else None
    reached = farthest is not None and farthest <= DISTANCES
    return _Shape(kind.adjacent, len(distances) - 1, (farthest or 0) * reached, is_past_classes)


@kernel
def _code_counts(
    keys: Array,
    k: Array,
    lost: Array,
    own: _Known,
    parent: _Known,
    parent_row: Array,
    parent_pair: Array,
) -> None:
    starts, masses, rows, pairs = own.coded
    parent_rows, parent_pairs = parent.coded.rows, parent.coded.pairs
    counts, parent_counts, lowers = own.counts, parent.counts, parent.probabilities
    for row in range(len(rows)):
        total = total_k = ones = twos = 0
        mass = covered = surprise = 0.0
        for pair in range(starts[row], starts[row + 1]):
            above, count = parent_pair[pair], max(counts[pair], 1)
            lower, parent_count = lowers[above], max(parent_counts[above], 1)
            if count > 1:
                pairs[pair, _COUNT] = logged(count, COUNT_STEPS)
                pairs[pair, _K] = logged(max(k[pair], 1), COUNT_STEPS)
            pairs[pair, _K_IS_1] = YES * (k[pair] == 1)
            pairs[pair, _PARENT_COUNT] = logged(parent_count / count, COUNT_STEPS)
            pairs[pair, _AS_PARENT] = YES * (parent_count == count)
            pairs[pair, _PARENT_K] = parent_pairs[above, _K]
            pairs[pair, _LOWER] = logged(lower, COUNT_STEPS)
            total += counts[pair]
            total_k += k[pair]
            ones += k[pair] == 1
            twos += k[pair] == 2
            mass += masses[pair]
            covered += lower
            surprise += counts[pair] * log2(count / lower)
        for pair in range(starts[row], starts[row + 1]):
            own.probabilities[pair] = (masses[pair] + lowers[parent_pair[pair]]) / (1 + mass)
        above, distinct = parent_row[starts[row]], starts[row + 1] - starts[row]
        whole = total + lost[row]
        if whole == distinct == ones == 1:  # Most rows are so, and their other fields here are 0.
            rows[row, _TOTAL_IS_1] = rows[row, _ONES] = YES
        else:
            rows[row, _TOTAL] = logged(whole, COUNT_STEPS)
            rows[row, _TOTAL_IS_1] = YES * (whole == 1)
            rows[row, _DISTINCT] = logged(distinct, COUNT_STEPS)
            rows[row, _SPREAD] = logged(total / distinct, 16)
            rows[row, _K_SPREAD] = logged(total_k / distinct, 16)
            rows[row, _ONES] = field(YES * ones / distinct)
            rows[row, _TWOS] = field(YES * twos / distinct)
            rows[row, _DROPPED] = field(YES * lost[row] / whole)
        rows[row, _MASS] = logged(mass, 8)
        rows[row, _CHAIN] = field(8 * parent.chain[above])
        rows[row, _PARENT_MASS] = parent_rows[above, _MASS]
        rows[row, _PARENT_TOTAL] = parent_rows[above, _TOTAL]
        rows[row, _COVERED] = logged(covered, COUNT_STEPS)
        rows[row, _UNCOVERED] = logged(1.001 - min(covered, 1.0), 12)
        rows[row, _SURPRISE] = field(COUNT_STEPS * (surprise / total - log2(whole)))
        own.chain[row] = parent.chain[above] + log2(1 + mass)


@inline
def _put_word(rows: Array, row: int, column: int, words: Array, word: int) -> None:
    rows[row, column], rows[row, column + 1] = words[word, COUNT], words[word, BURST]
    rows[row, column + 2] = YES * (word == UNKNOWN)


@inline
def _lifts(
    fields: WordFields, has_second: bool, near: int, second: Any, target: int, times: Any
) -> tuple[Any, Any]:
    """Returns the lifts of the target's coarse and fine class. `second` is a coarse class."""
    words, coarse, fine = fields
    near_coarse, near_fine = np.uint16(words[near, COARSE]), np.uint16(words[near, FINE])
    to_coarse, to_fine = np.uint16(words[target, COARSE]), np.uint16(words[target, FINE])
    if has_second:
        by_coarse = given_two(coarse, near_coarse, second, to_coarse, times)
        by_fine = given_two(fine, near_fine, second, to_fine, times)
    else:
        by_coarse = given_one(coarse, 1, near_coarse, to_coarse, times)
        by_fine = given_one(fine, 1, near_fine, to_fine, times)
    return (
        logged(by_coarse / coarse.prior[to_coarse], LIFT_STEPS),
        logged(by_fine / fine.prior[to_fine], LIFT_STEPS),
    )


@kernel
def _code_words(
    keys: Array, shape: _Shape, fields: WordFields, own: _Known, parent: _Known, parent_pair: Array
) -> None:
    starts, _, rows, pairs = own.coded
    words, _, fine = fields
    parent_pairs, counts, width = parent.coded.pairs, own.counts, keys.shape[1] - 1
    for row in range(len(rows)):
        first = starts[row]
        near, second = keys[first, 0], keys[first, min(1, width)]
        far = keys[first, shape.far_column]
        if shape.adjacent:
            _put_word(rows, row, _NEAR, words, near)
        if shape.far_column >= 0:
            _put_word(rows, row, _FAR, words, far)
            rows[row, _FAR_IS_BEGIN] = YES * (far == BEGIN)
        second_class = np.uint16(words[second, COARSE] if shape.adjacent > 1 else 0)
        far_fine = np.uint16(words[far, FINE])
        coarse_lifts = fine_lifts = total = 0
        for pair in range(first, starts[row + 1]):
            later = np.uint64(min(pair + _AHEAD, len(keys) - 1))
            prefetch(words, 4 * keys[later, width])
            prefetch(words, 4 * keys[later, shape.far_column])
            target, times = keys[pair, width], np.float32(counts[pair])
            to_fine = np.uint16(words[target, FINE])
            pairs[pair, _TARGET] = words[target, COUNT]
            pairs[pair, _TARGET_BURST] = words[target, BURST]
            pairs[pair, _IS_END] = YES * (target == END)
            pairs[pair, _IS_UNKNOWN] = YES * (target == UNKNOWN)
            if shape.far_distance:
                by_far = given_one(fine, shape.far_distance, far_fine, to_fine, times)
                pairs[pair, _FAR_LIFT] = logged(by_far / fine.prior[to_fine], LIFT_STEPS)
            if not shape.adjacent:
                continue
            above = parent_pair[pair]
            if shape.is_past_classes and counts[pair] == parent.counts[above]:
                coarse_lift = parent_pairs[above, _COARSE_LIFT]
                fine_lift = parent_pairs[above, _FINE_LIFT]
            else:
                coarse_lift, fine_lift = _lifts(
                    fields, shape.adjacent > 1, near, second_class, target, times
                )
            pairs[pair, _COARSE_LIFT], pairs[pair, _FINE_LIFT] = coarse_lift, fine_lift
            pairs[pair, _COARSE_GAIN] = field(coarse_lift - parent_pairs[above, _COARSE_LIFT])
            pairs[pair, _FINE_GAIN] = field(fine_lift - parent_pairs[above, _FINE_LIFT])
            coarse_lifts += counts[pair] * coarse_lift
            fine_lifts += counts[pair] * fine_lift
            total += counts[pair]
        rows[row, _MEAN_COARSE] = field(coarse_lifts / max(total, 1))
        rows[row, _MEAN_FINE] = field(fine_lifts / max(total, 1))
