"""A hypothesis's scores add up in the same way in decoding and in rescoring.

score = acoustic + lm_weight · (ln P(words) + hints) + word_penalty · words
      + unknown_penalty · words that are spelt out + unit_penalty · letters or phones
      + Σ weight · ln P′(words), over further models
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from snm import limits
from snm.errors import SnmError
from snm.kernels.compiled import Array
from snm.scoring.hints import BASE, STRENGTH, Gains, check_strength

_LARGEST = 1e15
"""No weight may exceed this. Sums over a recording then stay finite, as the search requires."""


class Weights(NamedTuple):
    lm_weight: float = 0.7
    word_penalty: float = 1.0
    unknown_penalty: float = 0.0
    unit_penalty: float = 0.0
    hint_strength: float = STRENGTH
    hint_base: float = BASE

    @property
    def nat(self) -> float:
        """Return what one nat of the language model is worth, for beams and flat edit costs."""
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
        """Return the weights that suit acoustic scores multiplied by the factor."""
        return Weights(*[factor * weight for weight in self[:4]] + list(self[4:]))


class Scores(NamedTuple):
    """Each array has a value for each hypothesis."""

    acoustic: Array
    lm: Array
    words: Array
    unknown: Array
    units: Array
    gains: Gains
    further: tuple[Array, ...] = ()

    def hinted_lm(self, weights: Weights) -> Array:
        return self.lm + self.gains.under(weights.hint_strength, weights.hint_base)

    def total(self, weights: Weights, further: Sequence[float] = ()) -> Array:
        """Return each hypothesis's total. `further` has the weights of the further models."""
        total = self.acoustic + weights.lm_weight * self.hinted_lm(weights)
        total += weights.word_penalty * self.words + weights.unit_penalty * self.units
        total += max(weights.unknown_penalty, -_LARGEST) * self.unknown
        return total + sum(w * logs for w, logs in zip(further, self.further, strict=True))


class Histories:
    """This keeps each document's latest winners, as far back as any model looks."""

    def __init__(self) -> None:
        self._texts: dict[str | None, list[str]] = defaultdict(list)
        self._words: dict[str | None, int] = defaultdict(int)

    def of(self, document: str | None) -> Sequence[str]:
        return self._texts[document]

    def add(self, document: str | None, winner: str) -> None:
        if winner:
            (texts := self._texts[document]).append(winner)
            self._words[document] += winner.count(" ") + 1
            while self._words[document] - texts[0].count(" ") > limits.REACH:
                self._words[document] -= texts.pop(0).count(" ") + 1
