"""This is stupid back-off (Brants, Popat, Xu, Och and Dean 2007). It gives no probabilities.

    score(w | h) = c[h, w] / c[h]   if seen, and otherwise   0.4 · score(w | h′)

A step down costs 0.4 even from an unseen context, which no back-off weight can say. So each n-gram
carries the cost of reaching its order, and all back-off weights are 1. Contexts count as padded
with `<s>` to full length. An unseen word scores one step below a word that was seen once.
"""

import numpy as np

from snm.adjust.baselines.rows import Differences, context_counts, is_longest
from snm.kernels.compiled import Array
from snm.tables.branch import Level

STEP = 0.4


class StupidBackoff:
    def __init__(self, order: int) -> None:
        self._order, self._differences = order, Differences()

    def values(self, level: Level) -> Array:
        rows = level.rows
        frequencies = np.maximum(rows["count"], STEP) / rows.repeat(context_counts(rows))
        steps = np.where(is_longest(rows, self._order), 0, self._order - 1 - rows.width)
        return self._differences.values(level, frequencies * STEP**steps)

    def row_sums(self, level: Level) -> Array:
        """The row sums total 1 for any context, so that nothing is normalised."""
        return np.full(len(level.rows), float(level.parent is None))
