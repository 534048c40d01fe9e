"""Cluster words into classes by the exchange algorithm (Kneser and Ney 1993).

Each word in turn moves to the class in which a class bigram model finds the text likeliest. With
f(x) = x log x, that likelihood is Σ f(N[c,d]) − Σ f(N[c,·]) − Σ f(N[·,d]).
"""

from typing import NamedTuple

import numpy as np

from snm.kernels.compiled import Array, inline, kernel
from snm.kernels.logarithm import log2
from snm.text.ids import MARKS

ROUNDS = 4
_FIRST = len(MARKS)
"""Each mark is a class by itself. Words with no bigram join that of the unknown word."""


class _Side(NamedTuple):
    """This lists, for each word, the words on one side of it and how often they are there."""

    starts: Array
    words: Array
    counts: Array


def exchange_classes(bigrams: Array, counts: Array, words: int, classes: int) -> Array:
    """Return the class of each word id. A row of `bigrams` is a word and the one after it."""
    apart = np.flatnonzero((bigrams[:, 0] != bigrams[:, 1]) & (counts > 0))
    bigrams, counts = bigrams.take(apart, 0), counts[apart].astype(np.float32)
    after, before = (_side(bigrams, counts, column, words) for column in range(2))
    seen = np.flatnonzero(np.diff(after.starts) + np.diff(before.starts))
    movable = seen[seen >= _FIRST]
    class_of = np.zeros(words, np.uint8)
    class_of[:_FIRST] = range(_FIRST)
    # Ids go by frequency. The commonest words seed the classes, and all others start in the last.
    class_of[movable] = np.minimum(np.arange(len(movable)) + _FIRST, classes - 1)
    for _ in range(ROUNDS):
        exact = np.zeros((classes, classes))
        _tabulate(after, class_of, exact)
        table = exact.astype(np.float32)
        totals = np.stack([table.sum(axis, np.float64) for axis in range(2)])
        _exchange(after, before, movable, class_of, table, table.T.copy(), totals)
    return class_of


def _side(bigrams: Array, counts: Array, column: int, words: int) -> _Side:
    starts = np.append(0, np.cumsum(np.bincount(bigrams[:, column], minlength=words)))
    side = _Side(starts, np.empty(len(counts), np.uint32), np.empty_like(counts))
    _distribute(bigrams, counts, column, starts.copy(), side)
    return side


@kernel
def _distribute(bigrams: Array, counts: Array, column: int, places: Array, side: _Side) -> None:
    for line in range(len(counts)):
        place = places[bigrams[line, column]]
        side.words[place], side.counts[place] = bigrams[line, 1 - column], counts[line]
        places[bigrams[line, column]] += 1


@kernel
def _tabulate(after: _Side, class_of: Array, table: Array) -> None:
    for word in range(len(class_of)):
        for i in range(after.starts[word], after.starts[word + 1]):
            table[class_of[word], class_of[after.words[i]]] += after.counts[i]


@inline
def _by_class(side: _Side, word: int, class_of: Array, counts: Array, used: Array) -> int:
    """Add up a word's neighbours by class, and list the classes that have any."""
    size = 0
    for i in range(side.starts[word], side.starts[word + 1]):
        kind = class_of[side.words[i]]
        used[size] = kind
        size += counts[kind] == 0
        counts[kind] += side.counts[i]
    return size


@inline
def _move(
    table: Array, turned: Array, kind: int, counts: Array, used: Array, size: int, sign: float
) -> float:
    total = 0.0
    for i in range(size):
        other = used[i]
        table[kind, other] = turned[other, kind] = max(table[kind, other] + sign * counts[other], 0)
        total += counts[other]
    return sign * total


@inline
def _add_gains(gains: Array, table: Array, line: int, count: float, sign: float) -> None:
    """f(N + n) − f(N) is n · log(N + θn) and a constant, for a θ between 1/e and 1/2."""
    weight, middle = np.float32(sign * count), np.float32(0.4 * count)
    for kind in range(len(gains)):
        gains[kind] += weight * log2(np.float32(table[line, kind]) + middle)


@kernel
def _exchange(
    after: _Side,
    before: _Side,
    movable: Array,
    class_of: Array,
    table: Array,
    turned: Array,
    totals: Array,
) -> None:
    """`turned` is the transpose of `table`, and `totals` are its column sums and row sums."""
    classes = len(table)
    gains = np.zeros(classes, np.float32)
    right, left = np.zeros(classes, np.float32), np.zeros(classes, np.float32)
    rights, lefts = np.zeros(classes + 1, np.int64), np.zeros(classes + 1, np.int64)
    for word in movable:
        on_right = _by_class(after, word, class_of, right, rights)
        on_left = _by_class(before, word, class_of, left, lefts)
        best = int(class_of[word])
        leads = -_move(table, turned, best, right, rights, on_right, -1.0)
        follows = -_move(turned, table, best, left, lefts, on_left, -1.0)
        totals[0, best] -= follows
        totals[1, best] -= leads
        gains[:] = 0
        for i in range(on_right):
            _add_gains(gains, turned, rights[i], right[rights[i]], 1.0)
        for i in range(on_left):
            _add_gains(gains, table, lefts[i], left[lefts[i]], 1.0)
        _add_gains(gains, totals, 0, follows, -1.0)
        _add_gains(gains, totals, 1, leads, -1.0)
        most = gains[best]
        for kind in range(_FIRST, classes):
            if gains[np.uint64(kind)] > most:
                best, most = kind, gains[np.uint64(kind)]
        class_of[word] = best
        totals[1, best] += _move(table, turned, best, right, rights, on_right, 1.0)
        totals[0, best] += _move(turned, table, best, left, lefts, on_left, 1.0)
        right[:] = 0
        left[:] = 0
