"""What the baselines ask of a level."""

import numpy as np

from snm.kernels.compiled import Array
from snm.tables.branch import Level
from snm.tables.rows import Rows, dropped
from snm.text.ids import BEGIN


def context_counts(rows: Rows) -> Array:
    """c(h), with what was pruned."""
    return rows.sums(rows["count"]) + dropped(rows, "dropped_count")


def parent_rows(level: Level) -> Array:
    return level.in_parent.row[level.rows.starts[:-1]]


def is_longest(rows: Rows, order: int) -> Array:
    """For each pair, whether its context is all that the model sees: top order, or from `<s>`."""
    return (rows.keys[:, :-1] == BEGIN).any(axis=1) | (rows.width == order - 1)


def unigram_probabilities(counts: Array, smoothed: Array) -> Array:
    """Relative frequencies. If a word is unseen, `smoothed` and an even share of what it leaves."""
    if counts.all():
        return counts / counts.sum()
    return smoothed + (1 - smoothed.sum()) / len(counts)


class Differences:
    """Turns the masses S(h) · P(w | h) into values, which add up to them along the suffixes.

    A value is negative where a seen n-gram is less likely than backing off would make it.
    """

    def __init__(self) -> None:
        self._masses = np.empty(0)
        """Of the level before, as its values give them in single precision."""

    def values(self, level: Level, masses: Array) -> Array:
        below = (
            np.zeros(len(masses)) if level.parent is None else self._masses[level.in_parent.pair]
        )
        values = (masses - below).astype(np.float32)
        vanished = below + values <= 0
        values[vanished] = np.nextafter(values[vanished], np.float32(np.inf))
        self._masses = below + values
        return values
