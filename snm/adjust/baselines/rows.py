"""These helpers compute what several baselines need from a level."""

import numpy as np

from snm.kernels.compiled import Array
from snm.tables.branch import Level
from snm.tables.rows import Rows, dropped
from snm.text.ids import BEGIN


def context_counts(rows: Rows) -> Array:
    """Returns each context's count c(h), including what was pruned."""
    return rows.sums(rows["count"]) + dropped(rows, "dropped_count")


def parent_rows(level: Level) -> Array:
    return level.in_parent.row[level.rows.starts[:-1]]


def is_longest(rows: Rows, order: int) -> Array:
    """Returns whether each pair's context is the longest: of the top order, or from `<s>`."""
    return (rows.keys[:, :-1] == BEGIN).any(axis=1) | (rows.width == order - 1)


def unigram_probabilities(counts: Array, smoothed: Array) -> Array:
    """Returns relative frequencies or, if a word is unseen, `smoothed` plus an even remainder."""
    if counts.all():
        return counts / counts.sum()
    return smoothed + (1 - smoothed.sum()) / len(counts)


class Differences:
    """It turns the masses S(h) · P(w | h) into values, which add up to them along the suffixes.

    A value is negative where a seen n-gram is less likely than backing off would make it.
    """

    def __init__(self) -> None:
        self._masses = np.empty(0)
        """These are the previous level's masses, as its single-precision values give them."""

    def values(self, level: Level, masses: Array) -> Array:
        below = (
            np.zeros(len(masses)) if level.parent is None else self._masses[level.in_parent.pair]
        )
        values = (masses - below).astype(np.float32)
        vanished = below + values <= 0
        values[vanished] = np.nextafter(values[vanished], np.float32(np.inf))
        self._masses = below + values
        return values
