"""How a path's scores add up, and the weights under which n-best lists have the fewest errors.

score = acoustic + lm_weight · (ln P(words) + hints) + word_penalty · words
      + unknown_penalty · words that are spelt out + unit_penalty · letters or phones
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from snm.compiled import Array
from snm.errors import SnmError
from snm.scoring.hints import BASE, STRENGTH, Gains, Hint, check_strength

_SHARPNESS = 2.0
"""Of the choice from a list while tuning, in units of the LM weight. A softer one is less lucky."""
_LARGEST = 1e15
"""Of any weight. Sums over a recording then stay finite, which the search relies on."""
_STRONGEST = 1e4
"""Tuning stops here. Good hints gain little from more, and wrong ones begin to win."""
_REACH = np.array([0.5, 2.0, 4.0, 0.7, 3.0, 2.0])
"""A step of each weight that must save half an error, since the lists know only what is near."""


class Weights(NamedTuple):
    lm_weight: float = 0.7
    word_penalty: float = 1.0
    unknown_penalty: float = 0.0
    unit_penalty: float = 0.0
    hint_strength: float = STRENGTH
    hint_base: float = BASE

    @property
    def nat(self) -> float:
        """What one nat of the language model is worth, for beams and for flat edit costs."""
        return max(self.lm_weight, 0.5)

    def checked(self) -> "Weights":
        sizes = self.lm_weight, abs(self.word_penalty), abs(self.unit_penalty)
        if not all(0 <= size <= _LARGEST for size in sizes):
            raise SnmError(
                "A weight is negative, huge or not finite. Give one as in --lm-weight 0.7."
            )
        if not self.unknown_penalty <= _LARGEST:
            raise SnmError("The unknown penalty is a number, or -inf to spell out no word.")
        check_strength(self.hint_strength, self.hint_base)
        return self

    def scaled(self, factor: float) -> "Weights":
        """For acoustic scores that are multiplied by the factor."""
        return Weights(*[factor * weight for weight in self[:4]] + list(self[4:]))


class Candidate(NamedTuple):
    text: str
    acoustic: float
    lm: float
    tokens: int
    unknown: int
    units: int
    hints: list[Hint]
    """The one over each word that has any."""

    def score(self, weights: Weights) -> float:
        gain = sum(h.log(weights.hint_strength, weights.hint_base) for h in self.hints)
        total = self.acoustic + weights.lm_weight * (self.lm + gain)
        total += weights.word_penalty * self.tokens + weights.unit_penalty * self.units
        return total + weights.unknown_penalty * self.unknown if self.unknown else total


class Lists:
    """Candidates with their word errors, list after list."""

    def __init__(self, lists: Sequence[Sequence[tuple[Candidate, int]]]) -> None:
        candidates = [candidate for each in lists for candidate, _ in each]
        self._errors = np.array([errors for each in lists for _, errors in each])
        self._sizes = np.array(list(map(len, lists)))
        self._firsts = np.cumsum(self._sizes) - self._sizes
        self._columns = np.array([candidate[1:6] for candidate in candidates]).T
        self._gains = Gains([candidate.hints for candidate in candidates])

    def risk(self, weights: Weights, sharpness: float) -> float:
        """The errors to expect if each list's choice is drawn by its scores."""
        acoustic, lm, tokens, unknown, units = self._columns
        lm = lm + self._gains.under(weights.hint_strength, weights.hint_base)
        scores = acoustic + weights.lm_weight * lm + weights.word_penalty * tokens
        scores += max(weights.unknown_penalty, -1e9) * unknown + weights.unit_penalty * units
        scores -= np.maximum.reduceat(scores, self._firsts).repeat(self._sizes)
        chances = np.exp(np.maximum(sharpness * scores, -50))
        wrong, whole = (np.add.reduceat(c, self._firsts) for c in (chances * self._errors, chances))
        return float((wrong / whole).sum())

    def errors(self, weights: Weights) -> float:
        return self.risk(weights, _SHARPNESS / weights.lm_weight)

    def tune(self, start: Weights) -> tuple[Weights, float]:
        """Also returns the longest step that a weight took, where 1 is far."""
        is_open = self._columns[3].any()
        is_used = [True, True, is_open, True, self._gains.has_hints, self._gains.has_doubts]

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
