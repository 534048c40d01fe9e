"""Score each entry by the relative entropy that dropping it would lose.

    C[f] · (p · ln(p/q) − p + q)

`p` is the entry's probability in an interpolated model on raw counts, and `q` what it would be
with the entry's share given back to the parent. Weighting by the context's count, not by its
probability under the model, is what keeps pruning sound for Kneser-Ney's lower orders.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from snm.adjust.kneser_ney import discount
from snm.features import NGram
from snm.kernels.compiled import Array, kernel
from snm.kernels.logarithm import ln
from snm.tables.branch import Branch, Level
from snm.tables.manifest import Pruning
from snm.tables.rows import Rows, dropped
from snm.text.ids import UNKNOWN

_DISCOUNTS = (0.95, 1.2, 1.5)
"""These discount counts of 1, 2 and more, and were chosen on development text. Singletons seldom
recur, and the usual 0.8 keeps too many of them in a large model."""
_BY_COUNT = np.array([0, *_DISCOUNTS])
_OTHER_WORTH = 0.3
"""Other types repeat what n-grams and one another say, so their entries are worth less."""

LEAST = 1e-15
"""This is the lowest score of an entry that passes the count cut-offs."""

BIN_SHIFT = 15
BINS = 1 << (31 - BIN_SHIFT)
"""A histogram's bins are the leading bits of a score, and are 0.4% wide."""


def read_counts(branch: Branch) -> Iterator[Level]:
    """Yield the unigrams, and the levels that compete for room."""
    for level in branch.walk(["count", "dropped_count"]):
        if isinstance(level.table.type, NGram) or not level.table.type.is_ngram:
            yield level


class Scorer:
    """It scores the levels of one branch, which must come in order."""

    def __init__(self, request: Pruning) -> None:
        self._request = request
        self._probabilities: dict[int, Array] = {}

    def score(self, level: Level, rows: Rows) -> Array:
        """Score the level's owned pairs as integers, by the counts in `rows`. Unigrams get none."""
        kind, request, probabilities = level.table.type, self._request, self._probabilities
        if level.parent is None:
            shares, backoff = discount(rows, "count", _DISCOUNTS)
            probabilities[level.index] = shares + backoff[0] / len(shares)
            return np.empty(0, np.int32)
        own, others = np.empty(len(rows.keys)), np.empty(len(rows.keys))
        lowers, scores = probabilities[level.parent.index], np.empty(len(own), np.float32)
        worth = 1.0 if isinstance(kind, NGram) else _OTHER_WORTH / kind.usually_active
        counts = rows.starts, rows["count"], dropped(rows, "dropped_count")
        _score(*counts, worth, lowers, level.in_parent.pair, own, others, scores)
        if isinstance(kind, NGram):
            probabilities[level.index] = own
        if cutoffs := request.cutoffs:
            # Bigrams keep a trace of their scores, in case the one that must stay is among them.
            cut = rows["count"] <= cutoffs[min(kind.width, len(cutoffs) - 1)]
            scores[cut] *= LEAST * LEAST if kind == NGram(1) and not request.as_lmplz else 0
        if request.as_lmplz:
            scores[(rows.keys == UNKNOWN).any(axis=1)] = 0
        return scores[level.owned].view(np.int32)


def as_integer(score: float) -> int:
    return int(np.float32(min(score, 1e30)).view(np.int32))


class Histogram(NamedTuple):
    """It counts the scores in each bin, and omits the empty bins."""

    bins: Array
    counts: Array

    @classmethod
    def of(cls, scores: Array) -> "Histogram":
        return cls._of_dense(np.bincount(scores >> BIN_SHIFT))

    @classmethod
    def join(cls, parts: Iterable["Histogram"]) -> "Histogram":
        counts = np.zeros(BINS, np.int64)
        for part in parts:
            counts[part.bins] += part.counts
        return cls._of_dense(counts)

    @classmethod
    def _of_dense(cls, counts: Array) -> "Histogram":
        return cls(np.flatnonzero(counts), counts[counts > 0])

    def coarse_below(self, floor: int) -> "Histogram":
        """Move the lower scores down into bins 64 times as wide, which makes it far smaller."""
        bins = np.where(self.bins < floor >> BIN_SHIFT, self.bins & -64, self.bins)
        return self._of_dense(np.bincount(bins, self.counts).astype(np.int64))

    def floor_for(self, wanted: float) -> int:
        """Returns a score that at least `wanted` entries reach, or else 0."""
        above = int(np.searchsorted(np.cumsum(self.counts[::-1]), max(wanted, 1)))
        return int(self.bins[-1 - above]) << BIN_SHIFT if above < len(self.bins) else 0


@kernel
def _score(
    starts: Array,
    counts: Array,
    lost: Array,
    worth: float,
    lowers: Array,
    parent_pair: Array,
    probabilities: Array,
    others: Array,
    scores: Array,
) -> None:
    for row in range(len(lost)):
        first, stop = np.uint64(starts[row]), np.uint64(starts[row + 1])
        total, taken = lost[row], float(lost[row])
        for pair in range(first, stop):
            total += counts[pair]
            taken += _BY_COUNT[np.uint64(min(counts[pair], 3))]
        backoff, each = taken / total if total else 1.0, 1 / max(total, 1)
        for pair in range(first, stop):
            share = (counts[pair] - _BY_COUNT[np.uint64(min(counts[pair], 3))]) * each
            lower = lowers[np.uint64(parent_pair[pair])]
            probabilities[pair], others[pair] = share + backoff * lower, (backoff + share) * lower
            scores[pair] = total
    for i in range(len(scores)):  # This loop is separate so that it vectorises.
        p, q = probabilities[i], others[i]
        scores[i] = max(scores[i] * worth * (p * ln(p / q) - p + q), LEAST)
