"""Find paths through a lattice whose arcs have scores. A path is an array of arc numbers."""

import heapq
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from rapidfuzz.distance import Levenshtein

from snm.kernels.compiled import Array, kernel
from snm.recognition.lattices.lattice import NO_WORD, Lattice

_BAND = 100
"""The closest path may be this many reference words ahead of the best path, or behind it."""
_DELETION = np.iinfo(np.int32).min


def backward(lattice: Lattice, scores: Array, summed: bool = False) -> Array:
    """Return each node's best score to the end, or with `summed` the log-sum over all paths."""
    totals = np.full(lattice.nodes, -np.inf)
    totals[-1] = 0
    carry(lattice.arcs.targets, lattice.arcs.sources, scores, totals, summed, True)
    return totals


def forward(lattice: Lattice, scores: Array, summed: bool = False) -> Array:
    totals = np.full(lattice.nodes, -np.inf)
    totals[0] = 0
    carry(lattice.arcs.sources, lattice.arcs.targets, scores, totals, summed, False)
    return totals


def losses(lattice: Lattice, scores: Array) -> Array:
    """Return what each arc loses against the best from its source. Losses add up along a path."""
    rest = backward(lattice, scores)
    return rest[lattice.arcs.sources] - (rest[lattice.arcs.targets] + scores)


def shortfalls(lattice: Lattice, scores: Array) -> Array:
    """Return how far the best path through each arc is behind the best of all."""
    lost = losses(lattice, scores)
    return lost - forward(lattice, -lost)[lattice.arcs.sources]


def best_path(lattice: Lattice, scores: Array) -> Array:
    """Return the best path. In a tie, the one with the earlier arcs wins."""
    path = np.empty(len(lattice.levels), np.int64)
    arcs = lattice.arcs
    return path[: _follow(arcs.sources, arcs.targets, scores, backward(lattice, scores), path)]


def best_arcs(lattice: Lattice, scores: Array, for_each_word: int) -> Array:
    """Return a mask of the arcs on the best paths, about `for_each_word` per word of the best."""
    behind = shortfalls(lattice, scores)
    most = for_each_word * (np.count_nonzero(lattice.arcs.labels[behind == 0]) + 1)
    return behind <= (np.partition(behind, most)[most] if most < len(behind) else np.inf)


def best_paths(lattice: Lattice, scores: Array, count: int) -> list[Array]:
    """Return the best path of each of the `count` best word sequences, in order.

    A path is followed along best arcs, and leaves the next best at each node for later. It is
    given up where a better one has brought the same words.
    """
    lost = losses(lattice, scores)
    order = np.lexsort((lost, lattice.arcs.sources))
    loss, firsts = lost[order].tolist(), lattice.firsts.tolist()
    sources, targets, labels = (column[order].tolist() for column in lattice.arcs[:3])
    prefixes: dict[tuple[int, int], int] = {}
    seen: set[tuple[int, int]] = set()
    paths: list[Array] = []
    steps, waiting = [(-1, -1)], [(0.0, 0, 0.0, 0, 0)]
    while waiting and len(paths) < count:
        total, arc, before, prefix, step = heapq.heappop(waiting)
        while True:
            if arc + 1 < firsts[sources[arc] + 1]:
                heapq.heappush(waiting, (before + loss[arc + 1], arc + 1, before, prefix, step))
            if labels[arc] != NO_WORD:
                prefix = prefixes.setdefault((prefix, labels[arc]), len(prefixes) + 1)
            if (targets[arc], prefix) in seen:
                break
            seen.add((targets[arc], prefix))
            steps.append((step, arc))
            step = len(steps) - 1
            if targets[arc] == len(firsts) - 2:
                paths.append(order[_traced(steps, step)])
                break
            arc, before = firsts[targets[arc]], total
    return paths


def _traced(steps: list[tuple[int, int]], step: int) -> list[int]:
    arcs = []
    while step:
        step, arc = steps[step]
        arcs.append(arc)
    return arcs[::-1]


def closest_path(
    lattice: Lattice, scores: Array, words: Sequence[str], reference: Sequence[str]
) -> tuple[Array, int]:
    """Return the best of the paths with the fewest word errors, and its number of errors.

    `words` are the lattice's own, spelt as they are to be compared.
    """
    index = {word: number for number, word in enumerate(reference)}
    said = np.array([-1, *(index.get(word, len(reference)) for word in words[1:])])
    lost = losses(lattice, scores)
    lost /= 2 * lost.max() * len(lattice.levels) or 1.0
    arcs, true = lattice.arcs, np.array([index[word] for word in reference], np.int64)
    band = _band(lattice, best_path(lattice, scores), said, true)
    costs = np.full(band.cells[-1] + band.stops[-1], np.inf)
    moves = np.zeros(len(costs), np.int32)
    _align(arcs.sources, arcs.targets, said[arcs.labels], lost, true, band, costs, moves)
    node, done, path = lattice.nodes - 1, len(reference), []
    while node:
        move = int(moves[band.cells[node] + done])
        done -= move < 0
        if move != _DELETION:
            path.append(max(move, ~move))
            node = arcs.sources[path[-1]]
    return np.array(path[::-1]), int(costs[-1])


class _Band(NamedTuple):
    """This bounds the lengths of the reference prefixes that each node is compared with."""

    firsts: Array
    stops: Array
    cells: Array
    """This is where each node's cell for the empty prefix would be."""


def _band(lattice: Lattice, best: Array, said: Array, true: Array) -> _Band:
    """Return a band around the best path's alignment, so that the table grows only linearly."""
    words = said[lattice.arcs.labels[best]]
    done = np.zeros(np.count_nonzero(words >= 0) + 1, np.int64)
    for step in Levenshtein.opcodes(words[words >= 0].tolist(), true.tolist()):
        size = step.src_end - step.src_start
        done[step.src_start : step.src_end + 1] = np.minimum(
            step.dest_start + np.arange(size + 1), step.dest_end
        )
    done = np.concatenate([[0, 0], done[np.cumsum(words >= 0)], [len(true)]])
    passed = np.searchsorted(np.append(0, lattice.arcs.targets[best]), np.arange(lattice.nodes))
    firsts = np.maximum(done[passed] - _BAND, 0)
    stops = np.minimum(done[np.minimum(passed + 2, len(done) - 1)] + _BAND, len(true)) + 1
    return _Band(firsts, stops, np.cumsum(stops - firsts) - stops)


@kernel
def carry(
    sources: Array, targets: Array, scores: Array, totals: Array, summed: bool, reverse: bool
) -> None:
    """Carry `totals` along the arcs in order, or in reverse, by maximum or by log-sum."""
    for i in range(len(scores)):
        arc = len(scores) - 1 - i if reverse else i
        new, old = totals[sources[arc]] + scores[arc], totals[targets[arc]]
        totals[targets[arc]] = np.logaddexp(old, new) if summed else max(old, new)


@kernel
def _follow(sources: Array, targets: Array, scores: Array, rest: Array, path: Array) -> int:
    node = length = 0
    for arc in range(len(scores)):
        if sources[arc] == node and rest[targets[arc]] + scores[arc] == rest[node]:
            path[length] = arc
            node, length = targets[arc], length + 1
    return length


@kernel
def _align(
    sources: Array,
    targets: Array,
    said: Array,
    lost: Array,
    true: Array,
    band: _Band,
    costs: Array,
    moves: Array,
) -> None:
    """Compute the edit distance from each node to each prefix of `true`.

    A move is the arc that led there, complemented if it took a true word.
    """
    firsts, stops, cells = band
    for done in range(stops[0]):
        costs[done] = done
    for arc in range(len(said)):
        source, target = sources[arc], targets[arc]
        before, here = cells[source], cells[target]
        for done in range(firsts[target], stops[target]):
            cost, move = np.inf, arc
            if firsts[source] <= done < stops[source]:
                cost = costs[before + done] + lost[arc] + (said[arc] >= 0)
            if firsts[source] < done <= stops[source] and said[arc] >= 0:
                paired = costs[before + done - 1] + lost[arc] + (said[arc] != true[done - 1])
                if paired < cost:
                    cost, move = paired, ~arc
            if done > firsts[target] and costs[here + done - 1] + 1 < cost:
                cost, move = costs[here + done - 1] + 1, _DELETION
            if cost < costs[here + done]:
                costs[here + done], moves[here + done] = cost, move
