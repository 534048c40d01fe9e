"""This is additive smoothing, which is Laplace's for k = 1. With V words, and h the whole context:

    P(w | h) = (c[h, w] + k) / (c[h] + k · V)

It never backs off to a shorter context. As an SNM, the empty feature gives each word k, the whole
context adds its counts, and the orders between add nothing.
"""

from dataclasses import dataclass

from snm.adjust.baselines.rows import is_longest
from snm.kernels.compiled import Array
from snm.tables.branch import Level


@dataclass(frozen=True)
class Additive:
    order: int
    constant: float

    def values(self, level: Level) -> Array:
        counts = level.rows["count"] * is_longest(level.rows, self.order)
        return counts + (self.constant if level.parent is None else 0.0)
