"""Split a lattice's nodes by a model's state, so that each arc has one score from the model.

It takes a lattice and a walk over the model. It gives a lattice of the same paths, or of those
within a beam, with one more arc for `</s>`.

Levels are taken in turn, and the model is asked once for each.
"""

import dataclasses
import itertools
import math
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from snm.errors import SnmError
from snm.kernels.compiled import Array
from snm.recognition.lattices.lattice import NO_WORD, Arcs, Lattice
from snm.recognition.lattices.paths import backward
from snm.scoring.walks import Walk

_MIX = np.int64(0x2545F4914F6CDD1D)
_MOST_IN_A_BEAM = 20_000
"""At most this many arcs enter one level, since flat scores would leave the beam unbounded."""
_MOST_ARCS = 50_000_000
_HYPOTHESIS = np.dtype([("state", np.int64), ("likeness", np.int64), ("score", np.float64)])


class Asker(NamedTuple):
    """This queries a walk with the labels of one lattice."""

    walk: Walk
    ids: Array
    """This holds the word id of each label. That of `NO_WORD` is the id of `</s>`."""
    extra: Array
    """This holds what is added to ln P of each label."""

    def steps(self, states: Array, labels: Array) -> tuple[Array, Array, Array]:
        """Act as `Walk.steps`, but in natural logarithms, and ask for each distinct pair once."""
        pairs, count = _groups(states, labels)
        asked = np.empty(count, np.int64)
        asked[pairs] = np.arange(len(pairs))
        log10, after, likeness = self.walk.steps(states[asked], self.ids[labels[asked]])
        logs = np.maximum(log10, -99) * math.log(10) + self.extra[labels[asked]]
        return logs[pairs], after[pairs], likeness[pairs]

    def totals(self, sentences: list[Array]) -> Array:
        """Return ln P of each sequence of labels, including its `</s>`."""
        table = np.full((max(map(len, sentences)) + 1, len(sentences)), -1)
        for column, labels in enumerate(sentences):
            table[: len(labels) + 1, column] = np.append(labels, NO_WORD)
        states, totals = np.full(len(sentences), self.walk.start), np.zeros(len(sentences))
        for labels in table:
            going = labels >= 0
            logs, states[going], _ = self.steps(states[going], labels[going])
            totals[going] += logs
        return totals


class Expansion(NamedTuple):
    lattice: Lattice
    """Its arcs have the scores of those that they came from."""
    logs: Array
    """This holds the model's score for each arc."""
    states: Array
    """This holds the model's state before each arc."""

    def keeping(self, arcs: Array) -> "Expansion":
        return Expansion(self.lattice.keeping(arcs), self.logs[arcs], self.states[arcs])

    def added(self, factor: float) -> Lattice:
        """Return the lattice with `factor` times the model's scores added to `lm`."""
        return self.lattice.with_lm(self.lattice.arcs.lm + factor * self.logs)


def expand(lattice: Lattice, asker: Asker) -> Expansion:
    """Expand without pruning. Each path's score is exact if the walk is."""
    return _Expander(lattice, asker, (0.0, 0.0)).expansion()


def expand_within(
    lattice: Lattice, asker: Asker, weights: tuple[float, float], beam: float
) -> Expansion:
    """Drop the hypotheses that promise to end more than `beam` behind the best.

    A first sweep keeps one hypothesis at each node, and its scores stand for the future. Of
    hypotheses that are alike, the best under `weights` gives the state.
    """
    sweep = _Expander(lattice, asker, weights, one_for_each_node=True)
    guesses = sweep.scores + weights[0] * sweep.expansion().logs
    promises = guesses + backward(sweep.lattice, guesses)[sweep.lattice.arcs.targets]
    return _Expander(lattice, asker, weights, promises=promises, beam=beam).expansion()


class _Expander:
    """This expands a lattice level by level. Each hypothesis becomes a node of the result."""

    def __init__(
        self,
        lattice: Lattice,
        asker: Asker,
        weights: tuple[float, float],
        one_for_each_node: bool = False,
        promises: Array | None = None,
        beam: float = math.inf,
    ) -> None:
        """`promises` is, for each arc, the expected score from its source to the end."""
        end = lattice.nodes
        closing = Arcs(*(np.array([value], np.int32) for value in (end - 1, end, NO_WORD, 0, 0)))
        self.lattice = dataclasses.replace(
            lattice, arcs=lattice.arcs.then(closing), levels=np.append(lattice.levels, end + 1)
        )
        self.scores = self.lattice.scores(*weights)
        self._asker, self._lm_weight, self._is_single = asker, weights[0], one_for_each_node
        self._promises, self._beam = promises, beam
        self._hypotheses = np.array([(asker.walk.start, asker.walk.start, 0.0)], _HYPOTHESIS)
        self._firsts = np.append(0, np.ones(end + 1, np.int64))
        """This holds the index of each node's first hypothesis."""
        self._best = np.append(0.0, np.full(end, -np.inf))

    def expansion(self) -> Expansion:
        arcs, levels = self.lattice.arcs, self.lattice.levels
        entering = np.argsort(arcs.targets, kind="stable")
        bounds = np.searchsorted(arcs.targets[entering], levels)
        leaving = np.searchsorted(arcs.sources, levels)
        parts, size, ahead = [], 0, entering[:0]
        for level, (first, stop) in enumerate(itertools.pairwise(bounds[1:]), 1):
            sources, origins = self._candidates(entering[first:stop])
            if (size := size + len(origins)) > _MOST_ARCS:
                raise SnmError(f"Lattice {self.lattice.id} is too large to search. Give --beam 10.")
            if self._promises is not None:
                ahead = ahead[arcs.targets[ahead] >= levels[level]]
                ahead = np.append(ahead, np.arange(leaving[level - 1], leaving[level]))
                kept = self._within_beam(self._promises, sources, origins, ahead)
                size -= len(origins) - len(kept)
                sources, origins = sources[kept], origins[kept]
            parts.append((sources, origins, *self._extend(sources, origins, level)))
        sources, origins, targets, logs = map(np.concatenate, zip(*parts, strict=True))
        order = np.lexsort((origins, sources)) if self._is_single else sources.argsort(stable=True)
        sources, targets = sources[order].astype(np.int32), targets[order].astype(np.int32)
        arcs = arcs.choose(origins[order])._replace(sources=sources, targets=targets)
        lattice = dataclasses.replace(self.lattice, arcs=arcs, levels=self._firsts[levels])
        whole = Expansion(lattice, logs[order], self._hypotheses["state"][sources])
        if self._promises is None:
            return whole
        return whole.keeping(np.isfinite(backward(lattice, np.zeros(len(targets))))[targets])

    def _candidates(self, arcs: Array) -> tuple[Array, Array]:
        """Pair each arc with each hypothesis at its source, and return the hypotheses and arcs."""
        nodes = self.lattice.arcs.sources[arcs]
        counts = self._firsts[nodes + 1] - self._firsts[nodes]
        shifts = np.repeat(self._firsts[nodes] + counts - np.cumsum(counts), counts)
        return shifts + np.arange(len(shifts)), np.repeat(arcs, counts)

    def _within_beam(self, promises: Array, sources: Array, origins: Array, ahead: Array) -> Array:
        """Return the candidates within the beam of the best on any arc `ahead`, to any level."""
        best = np.max(self._best[self.lattice.arcs.sources[ahead]] + promises[ahead])
        hopes = self._hypotheses["score"][sources] + promises[origins]
        kept = np.flatnonzero(hopes >= best - self._beam)
        if len(kept) > _MOST_IN_A_BEAM:
            kept = np.sort(np.argpartition(-hopes, _MOST_IN_A_BEAM)[:_MOST_IN_A_BEAM])
        return kept

    def _extend(self, sources: Array, origins: Array, level: int) -> tuple[Array, Array]:
        """Make the level's hypotheses, and return each candidate's hypothesis and model score."""
        first, stop = self.lattice.levels[level : level + 2]
        is_last = stop == self.lattice.nodes
        nodes, labels = self.lattice.arcs.targets[origins], self.lattice.arcs.labels[origins]
        new, logs = self._hypotheses[sources], np.zeros(len(sources))
        if len(said := np.flatnonzero((labels != NO_WORD) | is_last)):
            logs[said], new["state"][said], new["likeness"][said] = self._asker.steps(
                new["state"][said], labels[said]
            )
        new["score"] += self.scores[origins] + self._lm_weight * logs
        groups, count = _groups(new["likeness"] * (not (is_last or self._is_single)), nodes)
        best, winners = np.full(count, -np.inf), np.empty(count, np.int64)
        np.maximum.at(best, groups, np.ascontiguousarray(new["score"]))
        winning = np.flatnonzero(new["score"] == best[groups])
        winners[groups[winning]] = winning
        size = self._firsts[first]
        if size + count > len(self._hypotheses):
            self._hypotheses = np.append(self._hypotheses, np.zeros(size + count, _HYPOTHESIS))
        self._hypotheses[size : size + count] = new[winners]
        self._firsts[first : stop + 1] = size + nodes[winners].searchsorted(range(first, stop + 1))
        np.maximum.at(self._best, nodes[winners], best)
        return size + groups, logs


def _groups(large: Array, small: Array) -> tuple[Array, int]:
    """Number the different pairs, in the order in which they first occur."""
    encoded = pa.array(large * _MIX + small).dictionary_encode()
    return encoded.indices.to_numpy(), len(encoded.dictionary)
