"""This is Katz's back-off with Good-Turing discounts (Katz 1987), as OpenGrm's `ngrammake` has it.

    P(w | h) = d[c] · c[h, w] / c[h]   if seen, and otherwise   b(h) · P(w | h′)

b(h) makes the row sum to one. As an SNM, S(h) = S(h′) / b(h).
"""

from collections.abc import Sequence

import numpy as np

from snm.adjust.baselines.rows import (
    Differences,
    context_counts,
    parent_rows,
    unigram_probabilities,
)
from snm.kernels.compiled import Array
from snm.tables.branch import Level

_KEPT = 0.999
"""This is d for large counts and where Good-Turing fails, so every context leaves some mass."""


def good_turing(counts_of_counts: Sequence[int]) -> Array:
    """Returns the discount ratio d for each count. The last holds for all larger counts."""
    n = np.array(counts_of_counts, float)
    counts = np.arange(1, len(n) + 1)
    kept = np.full(len(n) + 1, _KEPT)
    if n[:-1].any():
        masses = counts * n
        beyond = masses[-1] / masses[np.flatnonzero(n)[0]]
        ratios = counts[1:] * np.maximum(n[1:], 1) / (counts[:-1] * np.maximum(n[:-1], 1))
        found = (ratios - beyond) / (1 - beyond if beyond < 1 else 1)
        kept[1:-1] = np.where((found > 0) & (found < 1 - 1e-9), found, _KEPT)
    return kept


class Katz:
    def __init__(self) -> None:
        self._differences = Differences()
        self._scales, self._probabilities = np.ones(1), np.empty(0)
        """These are S(h) and P(w | h) of the previous level."""
        self._words = 0

    def values(self, level: Level) -> Array:
        rows, kept = level.rows, good_turing(level.table.counts_of_counts["count"])
        counts = rows["count"]
        frequencies = counts / rows.repeat(context_counts(rows))
        seen = frequencies * kept[np.minimum(counts, len(kept) - 1)]
        if level.parent is None:
            self._words, seen = len(counts), unigram_probabilities(counts, seen)
        else:
            lower = rows.sums(self._probabilities[level.in_parent.pair])
            is_full = rows.sizes == self._words  # Then no word is left to back off for.
            seen = np.where(rows.repeat(is_full), frequencies, seen)
            backoffs = np.ones(len(rows))
            np.divide(1 - rows.sums(seen), 1 - lower, out=backoffs, where=~is_full)
            self._scales = self._scales[parent_rows(level)] / backoffs
        self._probabilities = seen
        return self._differences.values(level, seen * rows.repeat(self._scales))
