"""Sum the scores of words into the perplexity of a whole text."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from snm.kernels.compiled import Array
from snm.text.ids import END, UNKNOWN


class Scored(NamedTuple):
    targets: Array
    log10: Array


class Evaluation(NamedTuple):
    """Tokens are the words and each `</s>`, as in the One Billion Word Benchmark."""

    tokens: int
    sentences: int
    oov: int
    log10: float
    log10_without_oov: float

    @classmethod
    def of(cls, parts: Iterable[Scored]) -> "Evaluation":
        tokens = sentences = oov = 0
        total = known = 0.0
        for targets, logs in parts:
            tokens += len(targets)
            sentences += int(np.count_nonzero(targets == END))
            oov += int(np.count_nonzero(targets == UNKNOWN))
            total += float(logs.sum())
            known += float(logs[targets != UNKNOWN].sum())
        return cls(tokens, sentences, oov, total, known)

    @property
    def perplexity(self) -> float:
        return 10 ** (-self.log10 / self.tokens)

    @property
    def perplexity_without_oov(self) -> float:
        return 10 ** (-self.log10_without_oov / (self.tokens - self.oov))
