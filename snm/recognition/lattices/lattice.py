"""A lattice holds a recognizer's hypotheses as a graph, in one form whatever wrote it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from snm.errors import SnmError
from snm.kernels.compiled import Array, kernel

NO_WORD = 0
USUAL_WEIGHTS = 10.0, 0.0
"""This LM weight and word penalty suit most recognizers that write lattices."""
_NO_WORDS = {
    *("", "!NULL", "<eps>", "<sil>", "!SIL"),
    *("<s>", "</s>", "<S>", "</S>", "!SENT_START", "!SENT_END", "!ENTER", "!EXIT"),
}


class Arcs(NamedTuple):
    """Scores are natural logarithms, higher being better."""

    sources: Array
    targets: Array
    labels: Array
    acoustic: Array
    lm: Array
    """This is the first pass's unscaled LM score, or 0. From Kaldi, it is the whole graph score."""

    def choose(self, which: Array | slice) -> "Arcs":
        return Arcs(*(column[which] for column in self))

    def then(self, other: "Arcs") -> "Arcs":
        return Arcs(*map(np.concatenate, zip(self, other, strict=True)))


@dataclass
class Lattice:
    """Every node is on a path from node 0 to the last one, and arcs lead to higher numbers."""

    id: str
    words: list[str]
    """This holds each label's word. `NO_WORD`, for silence and sentence marks, is empty."""
    arcs: Arcs
    """The arcs are sorted by source."""
    levels: Array
    """This holds each level's first node, and then the node count. Arcs lead to later levels."""
    weights: tuple[float, float] | None = None
    """These are the first pass's LM weight and word penalty, if the file states them."""
    has_graph_costs: bool = False

    @property
    def nodes(self) -> int:
        return int(self.levels[-1])

    @property
    def firsts(self) -> Array:
        """Return offsets such that node n is the source of arcs `firsts[n]` to `firsts[n + 1]`."""
        return np.searchsorted(self.arcs.sources, np.arange(self.nodes + 1))

    def scores(self, lm_weight: float, word_penalty: float) -> Array:
        """Return the weighted score of each arc."""
        arcs = self.arcs
        return arcs.acoustic + lm_weight * arcs.lm + word_penalty * (arcs.labels != NO_WORD)

    def with_lm(self, lm: Array) -> "Lattice":
        return replace(self, arcs=self.arcs._replace(lm=lm))

    def keeping(self, mask: Array) -> "Lattice":
        """Return the lattice of these arcs alone, which must make up whole paths."""
        arcs, used = self.arcs.choose(mask), np.zeros(self.nodes + 1, np.int32)
        used[1] = used[arcs.targets + 1] = 1
        numbers = np.cumsum(used, dtype=np.int32)
        arcs = arcs._replace(sources=numbers[arcs.sources], targets=numbers[arcs.targets])
        return replace(self, arcs=arcs, levels=np.unique(numbers[self.levels]))

    def text(self, path: Array) -> str:
        """Return the words on these arcs."""
        return " ".join(self.words[label] for label in self.arcs.labels[path].tolist() if label)


def in_series(lattices: Sequence[Lattice]) -> Lattice:
    """Join lattices end to start into one graph. The labels lose their meaning."""
    parts, levels, first = [], [], 0
    for lattice in lattices:
        arcs = lattice.arcs
        parts.append(arcs._replace(sources=arcs.sources + first, targets=arcs.targets + first))
        levels.append(lattice.levels[1:] + first)
        first += lattice.nodes - 1
    arcs = Arcs(*map(np.concatenate, zip(*parts, strict=True)))
    return Lattice("", [], arcs, np.unique(np.concatenate([[0], *levels])))


def make_lattice(
    name: str, place: str, words: Sequence[str], arcs: Arcs, start: int, end: int
) -> Lattice:
    """Build a lattice from unsorted arcs between any small node numbers. Labels index `words`."""
    count = int(max(arcs.sources.max(initial=start), arcs.targets.max(initial=end))) + 1
    depths = depths_of(arcs, count, place)
    arcs = arcs.choose(np.flatnonzero(np.isfinite(arcs.acoustic) & np.isfinite(arcs.lm)))
    arcs = arcs.choose(np.argsort(depths[arcs.sources], kind="stable"))
    kept = np.flatnonzero(_on_a_path(arcs.sources, arcs.targets, count, start, end))
    if not len(kept):
        raise SnmError(f"{place}: no path leads from the start to the end. Write it again.")
    kept = kept[np.argsort(depths[kept], kind="stable")]
    numbers = np.full(count, -1, np.int32)
    numbers[kept] = np.arange(len(kept))
    arcs = arcs._replace(sources=numbers[arcs.sources], targets=numbers[arcs.targets])
    live = np.flatnonzero((arcs.sources >= 0) & (arcs.targets >= 0))
    arcs = arcs.choose(live[np.argsort(arcs.sources[live], kind="stable")])
    used, labels = np.unique(arcs.labels, return_inverse=True)
    index = {"": NO_WORD}
    spelt = ("" if words[label] in _NO_WORDS else words[label] for label in used.tolist())
    relabel = np.array([index.setdefault(word, len(index)) for word in spelt], np.int32)
    levels = np.append(np.unique(depths[kept], return_index=True)[1], len(kept))
    return Lattice(name, list(index), arcs._replace(labels=relabel[labels]), levels)


def depths_of(arcs: Arcs, count: int, place: str) -> Array:
    """Return the number of arcs on the longest path to each node, and refuse cycles."""
    order = np.argsort(arcs.sources, kind="stable")
    firsts = np.searchsorted(arcs.sources[order], np.arange(count + 1))
    waiting = np.bincount(arcs.targets, minlength=count)
    depths = np.zeros(count, np.int64)
    if _deepen(firsts, arcs.targets[order].astype(np.int64), waiting, depths) < count:
        raise SnmError(
            f"{place} is cyclic: a path returns to a node that it has left. "
            "Give the recognizer's output, not its grammar."
        )
    return depths


@kernel
def _deepen(firsts: Array, targets: Array, waiting: Array, depths: Array) -> int:
    """Fill `depths` by Kahn's algorithm, and return how many nodes no cycle holds up."""
    queue, size, done = np.empty_like(depths), 0, 0
    for node in range(len(depths)):
        if waiting[node] == 0:
            queue[size] = node
            size += 1
    while done < size:
        node = queue[done]
        done += 1
        for arc in range(firsts[node], firsts[node + 1]):
            target = targets[arc]
            depths[target] = max(depths[target], depths[node] + 1)
            waiting[target] -= 1
            if waiting[target] == 0:
                queue[size] = target
                size += 1
    return size


def _on_a_path(sources: Array, targets: Array, count: int, start: int, end: int) -> Array:
    reached = np.zeros((2, count), bool)
    reached[0, start] = reached[1, end] = True
    _spread(sources.astype(np.int64), targets.astype(np.int64), reached[0])
    _spread(targets[::-1].astype(np.int64), sources[::-1].astype(np.int64), reached[1])
    return reached[0] & reached[1]


@kernel
def _spread(sources: Array, targets: Array, reached: Array) -> None:
    for arc in range(len(sources)):
        reached[targets[arc]] |= reached[sources[arc]]
