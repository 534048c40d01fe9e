"""This is interpolated Witten-Bell (1991). With T(h) the number of distinct words after h:

    P(w | h) = (c[h, w] + T(h) · P(w | h′)) / (c[h] + T(h))

As an SNM, S(h) = S(h′) / γ(h), where γ(h) is the lower order's share, with what was pruned.
"""

import numpy as np

from snm.adjust.baselines.rows import context_counts, parent_rows, unigram_probabilities
from snm.kernels.compiled import Array
from snm.tables.branch import Level
from snm.tables.rows import dropped


class WittenBell:
    def __init__(self) -> None:
        self._scales = np.ones(1)

    def values(self, level: Level) -> Array:
        rows, counts = level.rows, level.rows["count"]
        distinct = rows.sums(np.sign(counts)) + dropped(rows, "dropped_pairs")
        totals = context_counts(rows) + distinct
        shares = counts / rows.repeat(totals)
        if level.parent is None:
            return unigram_probabilities(counts, shares)
        lower_share = (distinct + dropped(rows, "dropped_count")) / totals
        self._scales = self._scales[parent_rows(level)] / lower_share
        return shares * rows.repeat(self._scales)
