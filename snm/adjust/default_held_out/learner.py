"""Fit the network by AdaGrad, starting from Kneser-Ney, on text that the counts do not hold.

A phase is kept only if its tested events show a gain beyond doubt.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from snm.adjust.default_held_out.dataset import Phase
from snm.adjust.default_held_out.likelihood import RECALLED, Likelihood
from snm.adjust.default_held_out.terms import TURN_SHIFT, TYPE_SHIFT
from snm.kernels.compiled import Array
from snm.network.adjustment import BIAS, LINES, UNITS
from snm.threads import map_ahead

PASSES = 3
_RATE, _OWN_RATE = 0.1, 0.03
"""These learning rates, of shared and per-type weights, were chosen on development text."""
_LEAST_SPREAD = 8
"""This floor on the deviation keeps a field that hardly varies at first from blowing up."""
_DOUBT = 2000
"""A phase of so many events moves the weights half way. A short text has quirks of its own."""
_SURE = 2
"""A gain must exceed this many standard errors."""
_PARTS, _SMALLEST_PART = 4, 250
"""A batch's gradient is the sum of its parts', however many threads work them out."""

Chunks = Callable[[int], Likelihood]
Map = Callable[[Callable[..., Any], Iterable[Any]], Iterable[Any]]


class Learner:
    """Its weights are for standardised fields, and have a shared part and one for each type.

    Types that are rarely active learn from the others that way. Recalled rows have other fields,
    and share nothing.
    """

    def __init__(self, chunks: Chunks, parents: Array, seed: int, each: Map = map) -> None:
        """`each` is `map`, or that of a pool of threads."""
        self._each = each
        self._chunks, self._shares = chunks, parents != RECALLED
        self._group = np.where(self._shares, 0, np.arange(len(parents)))
        self._weights = np.zeros((2, len(parents), LINES, UNITS))
        spread = np.random.default_rng(seed).normal(0, BIAS**-0.5, (len(parents), BIAS, UNITS))
        self._weights[0, :, :BIAS] = spread
        self._mean, self._deviation = np.zeros((2, len(parents), BIAS, 1))
        self._deviation += 1
        self._is_standardised = False

    @property
    def network(self) -> Array:
        return self._network(self._weights)

    def take(self, phase: Phase, on_chunk: Callable[[], None]) -> float:
        """Keep the mean weights of the best pass. Returns their gain in nats a token, or 0."""
        if not self._is_standardised:
            self._standardise(self._chunks(phase.fitted[0]))
        before = self._weights
        weights, squares = before.copy(), np.ones_like(self._weights)
        rates = np.array([_RATE, _OWN_RATE]).reshape(2, 1, 1, 1)
        start, best = self._test(self._weights, phase), 0.0
        for _ in range(PASSES):
            total, steps = np.zeros_like(weights), 0
            for likelihood in map_ahead(self._chunks, phase.fitted, 1, ahead=1):
                for first in range(0, len(likelihood.weights), phase.batch):
                    slope = self._slope(likelihood, weights, first, phase.batch)
                    squares += slope * slope
                    weights += rates * slope / np.sqrt(squares)
                    total += weights
                    steps += 1
                on_chunk()
            mean = before + (total / steps - before) * phase.events / (phase.events + _DOUBT)
            gain = _sure_gain(self._test(mean, phase), start, phase.stretches)
            if gain > best:
                best, self._weights = gain, mean
        return best

    def _slope(self, likelihood: Likelihood, weights: Array, first: int, batch: int) -> Array:
        parts = _parts(first, batch)
        gradients = self._each(partial(likelihood.gradient, self._network(weights)), parts)
        return self._by_weights(np.sum(list(gradients), axis=0))

    def _test(self, weights: Array, phase: Phase) -> Array:
        network = self._network(weights)
        chunks = map_ahead(self._chunks, phase.tested, 1, ahead=1)
        return np.concatenate([self._logs(chunk, network) * chunk.weights for chunk in chunks])

    def _logs(self, likelihood: Likelihood, network: Array) -> Array:
        parts = _parts(0, len(likelihood.weights))
        return np.concatenate(list(self._each(partial(likelihood.logs, network), parts)))

    def _standardise(self, likelihood: Likelihood) -> None:
        if not self._shares.all():
            self._logs(likelihood, self.network)  # Fills in the totals that recalled rows see.
        terms = likelihood.terms
        groups = self._group[(terms.names & (1 << TURN_SHIFT) - 1) >> TYPE_SHIFT]
        for group in np.unique(groups):
            chosen = np.flatnonzero(groups == group)
            fields = np.hstack([terms.rows[chosen], terms.pairs[terms.starts[chosen + 1] - 1]])
            self._mean[self._group == group, :, 0] = fields.mean(0)
            self._deviation[self._group == group, :, 0] = np.maximum(fields.std(0), _LEAST_SPREAD)
        self._is_standardised = True

    def _network(self, weights: Array) -> Array:
        network = weights[0, self._group] + weights[1]
        network[:, :BIAS] /= self._deviation
        network[:, BIAS] -= (network[:, :BIAS] * self._mean).sum(1)
        return network.astype(np.float32)

    def _by_weights(self, by_network: Array) -> Array:
        slope = np.stack([by_network, by_network]).astype(np.float64)
        slope[:, :, :BIAS] -= self._mean * slope[0, :, BIAS, None]
        slope[:, :, :BIAS] /= self._deviation
        slope[0, 0] = slope[0, self._shares].sum(0)
        return slope


def _parts(first: int, events: int) -> list[range]:
    size, stop = max(-(-events // _PARTS), _SMALLEST_PART), first + events
    return [range(start, min(start + size, stop)) for start in range(first, stop, size)]


def _sure_gain(logs: Array, start: Array, stretches: Array) -> float:
    gains = np.bincount(np.unique(stretches, return_inverse=True)[1], logs - start)
    error = gains.std(ddof=1) * len(gains) ** 0.5
    return float(gains.sum() / len(logs)) if gains.sum() > _SURE * error else 0.0
