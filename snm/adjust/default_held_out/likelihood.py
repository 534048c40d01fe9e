"""Compute the likelihood of events under a network, and its gradient.

With H a row's adjusted value for the target and Z the sum of its values, the n-grams form a chain:

    N = H[0] / Z[0] + Σ S[n−1] · H[n]        S[0] = 1        S[n] = S[n−1] · (1 + Z[n])

Another counted row adds S[parent] · H to N, and S[parent] · Z to the total D, which starts as the
last S. Recalled rows come last: P = (N / D + ΣH) / (1 + ΣZ).
"""

import math
from typing import NamedTuple

import numpy as np

from snm.adjust.default_held_out.terms import TURN_SHIFT, TYPE_SHIFT, Terms
from snm.kernels.compiled import Array, inline, kernel
from snm.kernels.lanes import add, add_product, load, spread, store, where_positive
from snm.network import adjustment as net
from snm.network.adjustment import LINES, ROW_FIELDS, TOTAL_FIELD, TOTAL_STEPS

CHAINED, RECALLED = -1, -2
"""These stand in for the parent of an n-gram type, and of a type made of recent words."""

_NO_GRADIENT = np.empty((0, LINES, net.UNITS), np.float32)


class Likelihood:
    """It covers the events whose turns start at `first`, and has a weight for each."""

    def __init__(self, terms: Terms, first: int, weights: Array, parents: Array) -> None:
        turns = np.arange(first, first + len(weights) + 1) << TURN_SHIFT
        self.terms, self.weights = terms, weights
        self._layout = _Layout(np.searchsorted(terms.names, turns), terms.starts, parents)
        pairs = int(np.diff(self._layout.pairs[self._layout.terms]).max(initial=0))
        self._room = int(np.diff(self._layout.terms).max(initial=0)), pairs

    @property
    def events_with_terms(self) -> int:
        return int(np.count_nonzero(np.diff(self._layout.terms)))

    def logs(self, network: Array, events: range | None = None) -> Array:
        """Returns ln P of each event, or 0 if it has no weight or its target has no count."""
        return self._run(network, events or range(len(self.weights)), _NO_GRADIENT)

    def gradient(self, network: Array, events: range) -> Array:
        """Returns the gradient of the weighted sum of these events' log probabilities."""
        gradient = np.zeros_like(network)
        self._run(network, events, gradient)
        return gradient

    def _run(self, network: Array, events: range, gradient: Array) -> Array:
        start, stop = events.start, min(events.stop, len(self.weights))
        terms, pairs = self._room
        logs, hidden = np.zeros(max(stop - start, 0)), np.empty((pairs, net.UNITS), np.float32)
        work = _Work._make([*np.empty((6, terms)), np.empty(pairs, np.float32), hidden])
        _run(self.terms, self._layout, self.weights, network, start, work, logs, gradient)
        return logs


class _Layout(NamedTuple):
    terms: Array
    """It holds the index of each event's first term."""
    pairs: Array
    """It holds the index of each term's first pair."""
    parents: Array
    """It holds the index of each type's parent, or CHAINED or RECALLED."""


class _Work(NamedTuple):
    """These scratch buffers hold one event's H, Z, S and derivatives by term, then its pairs."""

    hit: Array
    total: Array
    scale: Array
    by_hit: Array
    by_total: Array
    by_scale: Array
    values: Array
    hidden: Array


@inline
def _type_of(terms: Terms, term: int) -> int:
    return terms.names[term] >> TYPE_SHIFT & (1 << TURN_SHIFT - TYPE_SHIFT) - 1


@inline
def _forward(
    terms: Terms, layout: _Layout, network: Array, first: int, term: int, work: _Work
) -> None:
    line, base, start = _type_of(terms, term) * LINES, layout.pairs[first], layout.pairs[term]
    sums, total = net.row_part(network, line, terms.rows, term), 0.0
    masses, values = terms.masses[start : layout.pairs[term + 1]], work.values[start - base :]
    for i in range(len(masses)):
        hidden = net.hidden_units(network, line, sums, terms.pairs, start + i)
        store(work.hidden, start - base + i, hidden)
        values[i] = net.output(network, line, hidden)
    offset = net.offset(network, line)
    for i in range(len(masses)):
        values[i] = masses[i] * net.factor(values[i] + offset)
    for i in range(len(masses)):
        total += values[i]
    work.total[term - first] = total
    work.hit[term - first] = values[0] if terms.names[term] & 1 else 0


@inline
def _add_to(gradient: Array, line: int, number: object, lanes: object) -> None:
    store(gradient, line, add_product(load(gradient, line), number, lanes))


@inline
def _backward(
    terms: Terms,
    layout: _Layout,
    network: Array,
    first: int,
    term: int,
    work: _Work,
    gradient: Array,
) -> None:
    line, start = _type_of(terms, term) * LINES, layout.pairs[term]
    pairs, base = terms.pairs[start : layout.pairs[term + 1]], start - layout.pairs[first]
    output, by_row, by_offset = load(network, line + net.OUTPUT), spread(0), 0.0
    by_output, by_total = load(gradient, line + net.OUTPUT), work.by_total[term - first]
    by_value = by_total + (work.by_hit[term - first] if terms.names[term] & 1 else 0.0)
    for pair in range(len(pairs)):
        slope, by_value = by_value * work.values[np.uint64(base + pair)], by_total
        hidden = load(work.hidden, base + pair)
        by_unit = add_product(spread(0), spread(slope), where_positive(hidden, output))
        store(work.hidden, base + pair, by_unit)
        by_output, by_row = add_product(by_output, spread(slope), hidden), add(by_row, by_unit)
        by_offset += slope
    store(gradient, line + net.OUTPUT, by_output)
    for i in range(0, net.PAIR_FIELDS, 2):  # Two lines are as many as stay in registers.
        at = line + ROW_FIELDS + i
        even, odd = load(gradient, at), load(gradient, at + 1)
        for pair in range(len(pairs)):
            by_unit = load(work.hidden, base + pair)
            even = add_product(even, net.spread_field(pairs, pair, i), by_unit)
            odd = add_product(odd, net.spread_field(pairs, pair, i + 1), by_unit)
        store(gradient, at, even)
        store(gradient, at + 1, odd)
    for i in range(ROW_FIELDS):
        _add_to(gradient, line + i, net.spread_field(terms.rows, term, i), by_row)
    _add_to(gradient, line + net.BIAS, spread(1), by_row)
    gradient[line // LINES, net.OFFSET, 0] += by_offset


@kernel
def _run(
    terms: Terms,
    layout: _Layout,
    weights: Array,
    network: Array,
    start: int,
    work: _Work,
    logs: Array,
    gradient: Array,
) -> None:
    hit, total, scale, by_hit, by_total, by_scale = work[:6]
    for event in range(start, start + len(logs)):
        first, count = layout.terms[event], layout.terms[event + 1] - layout.terms[event]
        if not (count and weights[event] and terms.names[first] & 1):
            continue
        mass, whole, recalled_hit, recalled = 0.0, 1.0, 0.0, 1.0
        for i in range(count):
            parent = layout.parents[_type_of(terms, first + i)]
            if parent == RECALLED:
                terms.rows[first + i, TOTAL_FIELD] = net.logged(whole, TOTAL_STEPS)
            _forward(terms, layout, network, first, first + i, work)
            if parent == RECALLED:
                recalled_hit += hit[i]
                recalled += total[i]
            elif i:
                unit = scale[i - 1 if parent == CHAINED else parent]
                mass += unit * hit[i]
                whole += unit * total[i]
            else:
                mass = hit[0] / total[0]
            scale[i], by_scale[i] = whole, 0.0
        logs[event - start] = math.log((mass / whole + recalled_hit) / recalled)
        if not len(gradient):
            continue
        by_mass = weights[event] / (mass + recalled_hit * whole)
        by_whole = -by_mass * mass / whole
        for i in range(count - 1, -1, -1):
            parent = layout.parents[_type_of(terms, first + i)]
            if parent == RECALLED:
                by_hit[i], by_total[i] = by_mass * whole, -weights[event] / recalled
            elif i:
                by_whole += by_scale[i]
                below = i - 1 if parent == CHAINED else parent
                by_hit[i], by_total[i] = by_mass * scale[below], by_whole * scale[below]
                by_scale[below] += by_mass * hit[i] + by_whole * total[i]
            else:
                by_hit[0], by_total[0] = by_mass / total[0], -by_mass * hit[0] / total[0] ** 2
            _backward(terms, layout, network, first, first + i, work, gradient)
