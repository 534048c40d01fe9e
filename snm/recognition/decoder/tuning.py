"""Find the weights that give a decoder's own n-best lists the fewest expected word errors."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize

from snm.kernels.compiled import Array
from snm.recognition.lists.weights import Scores, Weights

_SHARPNESS = 2.0
"""This scales the softmax over a list, per unit of LM weight. A softer one depends less on luck."""
_STRONGEST = 1e4
"""Tuning stops at this hint strength. Good hints gain little from more, and wrong ones win."""
_REACH = np.array([0.5, 2.0, 4.0, 0.7, 3.0, 2.0])
"""A step this long in a weight must save half an error, since lists show only nearby weights."""


class Lists:
    """This holds the hypotheses of all lists, one list after another, with their word errors."""

    def __init__(self, scores: Scores, errors: Sequence[int], sizes: Sequence[int]) -> None:
        self._scores, self._errors, self._sizes = scores, np.array(errors), np.array(sizes)
        self._firsts = np.cumsum(self._sizes) - self._sizes

    def risk(self, weights: Weights, sharpness: float) -> float:
        """Return the expected errors if each list's choice is drawn by its scores."""
        scores = self._scores.total(weights)
        scores -= np.maximum.reduceat(scores, self._firsts).repeat(self._sizes)
        chances = np.exp(np.maximum(sharpness * scores, -50))
        wrong, whole = (np.add.reduceat(c, self._firsts) for c in (chances * self._errors, chances))
        return float((wrong / whole).sum())

    def errors(self, weights: Weights) -> float:
        return self.risk(weights, _SHARPNESS / weights.lm_weight)

    def tune(self, start: Weights) -> tuple[Weights, float]:
        """Return the tuned weights, and the longest step that one took in units of `_REACH`."""
        is_open, gains = bool(self._scores.unknown.any()), self._scores.gains
        is_used = [True, True, is_open, True, gains.has_hints, gains.has_doubts]

        def moved(steps: Array) -> Weights:
            every = np.zeros(len(start))
            every[is_used] = steps
            lm, word, unknown, unit, strength, base = (every * _REACH).tolist()
            return Weights(
                start.lm_weight * math.exp(lm),
                start.word_penalty + word * start.lm_weight,
                start.unknown_penalty + unknown * start.lm_weight,
                start.unit_penalty + unit * start.lm_weight,
                min(start.hint_strength * math.exp(strength), max(start.hint_strength, _STRONGEST)),
                min(start.hint_base * math.exp(base), 1.0),
            )

        def loss(steps: Array) -> float:
            weights = moved(steps)
            sharpness = _SHARPNESS / math.sqrt(weights.lm_weight * start.lm_weight)
            return self.risk(weights, sharpness) + steps @ steps / 2

        count = int(sum(is_used))
        steps = minimize(loss, np.zeros(count), method="L-BFGS-B", bounds=[(-2, 2)] * count).x
        return moved(steps), float(np.abs(steps).max())
