"""The exact likelihood (4.5) of held-out events, and its gradient in the weights."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from snm.adjust.conjunctions import LARGEST_FACTOR, WEIGHT_SLOTS, Scheme
from snm.adjust.terms import Terms, Touched, factorize
from snm.compiled import Array, kernel


class Part(NamedTuple):
    """The terms of one feature type."""

    name: str
    scheme: Scheme
    touched: Touched
    is_cache: bool = False


class _Sum(NamedTuple):
    """`Terms`, with each code replaced by its index among the distinct ones."""

    row: Array
    starts: Array
    pair: Array
    cross: Array
    masses: Array
    events: Array
    used: Array


class _Type(NamedTuple):
    parameters: list[Array]
    """For each factor and each of its distinct codes, the weights that add up to it."""
    sums: tuple[_Sum, _Sum]
    first_total: int


class Likelihood:
    """Its parameters are the weights in `slots`: those that the events touch."""

    def __init__(self, parts: Iterable[Part], events: int) -> None:
        self.events = events
        self._types = [_index(part) for part in parts]
        used = np.zeros(WEIGHT_SLOTS, np.bool_)
        every = [slots for kind in self._types for slots in kind.parameters]
        for slots in every:
            used[slots] = True
        self.slots = np.flatnonzero(used)
        index = np.cumsum(used, dtype=np.int32) - 1
        for slots in every:
            slots[:] = index[slots]

    def evaluate(self, theta: Array, counted: Array, sign: float = -1.0) -> tuple[Array, Array]:
        """Each event's log-probability, and the gradient of their sum over the `counted` ones.

        With `sign` +1, the gradient's two terms are added instead: each weight's mass.
        """
        totals = np.zeros((4, self.events))
        saved = []
        for kind in self._types:
            factors = tuple(_factor(slots, theta) for slots in kind.parameters)
            inner = [
                _forward(s, factors, totals[kind.first_total + i]) for i, s in enumerate(kind.sums)
            ]
            saved.append((factors, inner))
        hits, rows, cache_hits, cache_rows = totals
        mixed = hits / rows + cache_hits
        slopes = np.stack(
            [
                1 / (rows * mixed),
                sign * hits / (rows * rows * mixed),
                1 / mixed,
                sign / (1 + cache_rows),
            ]
        )
        slopes *= counted
        gradient = np.zeros(len(theta))
        for kind, (factors, inner) in zip(self._types, saved, strict=True):
            by_code = tuple(np.zeros(len(factor)) for factor in factors)
            for i, terms in enumerate(kind.sums):
                _backward(terms, factors, inner[i], slopes[kind.first_total + i], by_code)
            for slots, slope in zip(kind.parameters, by_code, strict=True):
                _spread(slots, slope, gradient)
        return np.log(mixed / (1 + cache_rows)), gradient


def _index(part: Part) -> _Type:
    both = Terms.join(part.touched)
    pair_codes = both.pair_codes.astype(np.int64)
    codes = (
        both.row_codes,
        pair_codes,
        part.scheme.cross(both.row_codes.repeat(both.sizes), pair_codes),
    )
    distinct, (row, pair, cross) = zip(*map(factorize, codes), strict=True)
    factors = part.scheme.factors(part.name)
    sums, term, entry = [], 0, 0
    for terms in part.touched:
        starts = np.concatenate([[0], np.cumsum(terms.sizes)]).astype(np.uint64)
        these, entries = (
            slice(term, term + len(terms.sizes)),
            slice(entry, entry + len(terms.masses)),
        )
        indexes = (a.view(np.uint32) for a in (row[these], pair[entries], cross[entries]))
        row_of, pair_of, cross_of = indexes
        uses = terms.events.astype(np.uint32), terms.used.astype(np.uint32)
        sums.append(_Sum(row_of, starts, pair_of, cross_of, terms.masses.copy(), *uses))
        term, entry = these.stop, entries.stop
    slots = [factor.slots(found) for factor, found in zip(factors, distinct, strict=True)]
    return _Type(slots, (sums[0], sums[1]), 2 * part.is_cache)


@kernel
def _factor(parameters: Array, theta: Array) -> Array:
    values = np.empty(len(parameters))
    for code in range(len(parameters)):
        total = 0.0
        for i in range(parameters.shape[1]):
            total += theta[np.uint32(parameters[code, i])]
        values[code] = np.exp(min(max(total, -LARGEST_FACTOR), LARGEST_FACTOR))
    return values


@kernel
def _spread(parameters: Array, slopes: Array, gradient: Array) -> None:
    for code in range(len(parameters)):
        for i in range(parameters.shape[1]):
            gradient[np.uint32(parameters[code, i])] += slopes[code]


@kernel
def _forward(terms: _Sum, factors: tuple[Array, ...], totals: Array) -> Array:
    """Add each term to its events' totals, and return the terms' values."""
    by_row, by_pair, by_both = factors
    row, starts, pair, cross, masses, events, used = terms
    values = np.empty(len(row))
    for term in range(len(row)):
        total = 0.0
        for i in range(starts[term], starts[term + 1]):
            total += masses[i] * by_pair[pair[i]] * by_both[cross[i]]
        values[term] = total * by_row[row[term]]
    for use in range(len(events)):
        totals[events[use]] += values[used[use]]
    return values


@kernel
def _backward(
    terms: _Sum, factors: tuple[Array, ...], values: Array, slopes: Array, out: tuple[Array, ...]
) -> None:
    """Add to `out` the derivative in the logarithm of each factor's each value."""
    by_row, by_pair, by_both = factors
    to_row, to_pair, to_both = out
    row, starts, pair, cross, masses, events, used = terms
    pulls = np.zeros(len(row))
    for use in range(len(events)):
        pulls[used[use]] += slopes[events[use]]
    for term in range(len(row)):
        to_row[row[term]] += pulls[term] * values[term]
        pull = pulls[term] * by_row[row[term]]
        for i in range(starts[term], starts[term + 1]):
            slope = pull * masses[i] * by_pair[pair[i]] * by_both[cross[i]]
            to_pair[pair[i]] += slope
            to_both[cross[i]] += slope
