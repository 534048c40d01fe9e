"""Links relate the n-grams of one order to those of the order below.

With these, an n-gram is found by one short search among the words after its prefix.
"""

from typing import NamedTuple

import numpy as np

from snm.kernels.compiled import Array, kernel, prefetch
from snm.tables.rows import MISSING, Rows

_AHEAD = 16


def row_keys(rows: Rows) -> Array:
    """Returns the prefix that each row's n-grams share."""
    return np.ascontiguousarray(rows.keys.take(rows.starts[:-1], axis=0)[:, :-1])


class Links(NamedTuple):
    """Places are indexes into an order, or MISSING. Below the unigrams is one empty n-gram."""

    rows: Rows
    contexts: Array
    """It gives each row the place of its prefix."""
    suffixes: Array
    """It gives each n-gram the place of its suffix, or MISSING if that or its prefix is absent."""
    spans: Array
    """It gives the span of the extensions of each n-gram below. The last span is for MISSING."""

    @classmethod
    def of_unigrams(cls, rows: Rows) -> "Links":
        spans = np.array([[0, len(rows.keys)], [0, 0]])
        return cls(rows, np.zeros(1, np.int64), np.zeros(len(rows.keys), np.int64), spans)

    def above(self, rows: Rows) -> "Links":
        """Returns the links of the next order."""
        contexts = self.rows.find(row_keys(rows)).pair
        spans = np.zeros((len(self.rows.keys) + 1, 2), np.int64)
        spans[contexts, 0], spans[contexts, 1] = rows.starts[:-1], rows.starts[1:]
        spans[MISSING] = 0
        shorter = rows.repeat(np.append(self.suffixes, MISSING)[contexts])
        return Links(rows, contexts, self.find(shorter, rows.targets), spans)

    @property
    def prefixes(self) -> Array:
        return self.rows.repeat(self.contexts)

    def find(self, prefixes: Array, words: Array) -> Array:
        """Returns the place of each n-gram, given by that of its prefix and by its last word."""
        found = np.empty(len(words), np.int64)
        _find(self.rows.keys, self.spans, prefixes, np.ascontiguousarray(words), found)
        return found


@kernel
def _find(keys: Array, spans: Array, prefixes: Array, words: Array, found: Array) -> None:
    width = keys.shape[1]
    for i in range(len(words)):
        if i + 2 * _AHEAD < len(words):
            prefetch(spans, 2 * prefixes[i + 2 * _AHEAD])
            prefetch(keys, width * spans[prefixes[i + _AHEAD], 0])
        at = spans[prefixes[i], 0]
        left = spans[prefixes[i], 1] - at
        while left > 1:
            half = left >> 1
            at += half * (keys[np.uint64(at + half), width - 1] <= words[i])
            left -= half
        found[i] = at if left and keys[at, width - 1] == words[i] else MISSING
