"""A reranker chooses a path in a graph whose arcs have a baseline score and n-gram counts.

A list is two nodes, with an arc for each hypothesis. A lattice is expanded to trigram states.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from snm.kernels.compiled import Array
from snm.recognition.lattices.expansion import Asker, expand
from snm.recognition.lattices.lattice import NO_WORD, Arcs, Lattice
from snm.recognition.lattices.paths import best_arcs
from snm.recognition.lists.nbest import Hypothesis, NBest, hypothesis_of
from snm.scoring.walks import Steps, Walk

_ORDER = 3
_ARCS_FOR_EACH_WORD = 100
"""A lattice is pruned to this many arcs per word, since training holds and revisits them all."""


class Choices(NamedTuple):
    nbest: NBest
    graph: Lattice
    baseline: Array
    counts: sparse.csr_array
    """Each row is an arc, and each column is an n-gram."""
    names: list[str]
    """These are the n-grams of the columns, as text."""

    def hypothesis(self, path: Array) -> Hypothesis:
        is_list = self.nbest.lattice is None
        return self.nbest.hypotheses[path[0]] if is_list else hypothesis_of(self.graph, path)

    def target(self) -> Array:
        """Return the path with the fewest errors, breaking ties by the baseline score."""
        if self.nbest.lattice is None:
            return np.lexsort((-self.baseline, np.array(self.nbest.errors())))[:1]
        return self.nbest.closest(self.graph, self.baseline)[0]


def choices_of(nbest: NBest, lm_weight: float) -> Choices:
    """Build the graph. `lm_weight` applies where the input states no total score or no weights."""
    if nbest.lattice is not None:
        return _of_lattice(nbest, nbest.lattice, nbest.lattice.weights or (lm_weight, 0.0))
    baseline = [
        h.acoustic + lm_weight * (h.lm or 0) if h.score is None else h.score
        for h in nbest.hypotheses
    ]
    sentences = [["<s>", *h.words, "</s>"] for h in nbest.hypotheses]
    ngrams = [
        [n for i in range(1, len(s)) for n in _endings(s[max(i + 1 - _ORDER, 0) : i + 1])]
        for s in sentences
    ]
    zeros = np.zeros(len(baseline), np.int32)
    graph = Lattice(nbest.id, [""], Arcs(zeros, zeros + 1, zeros, zeros, zeros), np.arange(3))
    return Choices(nbest, graph, np.array(baseline, float), *_counted(ngrams))


def _of_lattice(nbest: NBest, lattice: Lattice, weights: tuple[float, float]) -> Choices:
    def best_of(some: Lattice) -> Array:
        return best_arcs(some, some.scores(*weights), _ARCS_FOR_EACH_WORD)

    size = len(lattice.words)
    asker = Asker(_LastTwo(size), np.arange(size), np.zeros(size))
    expansion = expand(lattice.keeping(best_of(lattice)), asker)
    graph, _, states = expansion.keeping(best_of(expansion.lattice))
    is_silent = (graph.arcs.labels == NO_WORD) & (graph.arcs.targets < graph.nodes - 1)
    codes, kinds = np.unique(
        np.where(is_silent, -1, states * size + graph.arcs.labels), return_inverse=True
    )

    def ngrams(code: int) -> list[str]:
        *before, word = (lattice.words[code // size**power % size] for power in (2, 1, 0))
        return _endings(["<s>", *filter(None, before), word or "</s>"]) if code >= 0 else []

    counts, names = _counted(list(map(ngrams, codes.tolist())))
    return Choices(nbest, graph, graph.scores(*weights), counts[kinds], names)


class _LastTwo(Walk):
    """This walk's state is the last two labels, as the digits of a number in base `size`."""

    start, is_exact = 0, True

    def __init__(self, size: int) -> None:
        self._size = self.word_count = size

    def _has_states(self, states: Array) -> bool:
        return True

    def _steps(self, states: Array, words: Array) -> Steps:
        after = states % self._size * self._size + words
        return Steps(np.zeros(len(words)), after, after)


def _endings(words: Sequence[str]) -> list[str]:
    return [" ".join(words[-n:]) for n in range(1, min(len(words), _ORDER) + 1)]


def _counted(rows: Sequence[Sequence[str]]) -> tuple[sparse.csr_array, list[str]]:
    index: dict[str, int] = {}
    columns = [index.setdefault(name, len(index)) for row in rows for name in row]
    starts = np.cumsum([0, *map(len, rows)])
    counts = sparse.csr_array((np.ones(len(columns)), columns, starts), (len(rows), len(index)))
    return counts, list(index)
