"""Read Kaldi's archives of lattices in text form, whether compact or not.

A lattice is its key, its arcs and final states, and an empty line. Numbers are costs.

    compact:      FROM TO WORD [GRAPH,ACOUSTIC,ALIGNMENT]     STATE [GRAPH,ACOUSTIC,ALIGNMENT]
    not compact:  FROM TO INPUT WORD [GRAPH,ACOUSTIC]         STATE [GRAPH,ACOUSTIC]
"""

import itertools
import re
from collections.abc import Callable, Iterator, Mapping

import numpy as np
import pyarrow.compute as pc

from snm.errors import SnmError, warn_of
from snm.kernels.compiled import Array
from snm.recognition.lattices.columns import WRITE_AGAIN, Column
from snm.recognition.lattices.lattice import Arcs, Lattice, make_lattice
from snm.text.file_bytes import read_lines

STARTS = re.compile(
    r"\s*+(?:\S+[ \t]*\n\n)*+[^\s{\[][^\n|]*+\n"
    r"[ \t]*\d+(?:(?:[ \t]+\d+[ \t]+\S+(?:[ \t]+\d+)?)?(?:[ \t]+[^\s,]+,\S+)?)[ \t]*\n"
)
WordTable = Mapping[str, str]


def read_word_table(path: str, encoding: str | None) -> WordTable:
    """Read Kaldi's `words.txt` or `phones.txt`, and return the symbols by id."""
    table = {}
    for number, line in enumerate(read_lines(path, encoding), 1):
        if found := re.fullmatch(r"[ \t]*([^ \t]+)[ \t]+(\d+)[ \t]*", line):
            table[found[2]] = found[1]
        elif line.strip():
            raise SnmError(f"{path}, line {number} is not a word and its id. Name words.txt.")
    return table


def parse_kaldi(text: bytes, path: str, table: Callable[[], WordTable | None]) -> Iterator[Lattice]:
    """Yield an archive's lattices. `table` is called only if the words are ids."""
    fields = Column.of(text, path)
    lines, firsts, widths = np.unique(fields.lines, return_index=True, return_counts=True)
    is_key = np.diff(lines, prepend=-2) > 1
    keys = np.flatnonzero(is_key)
    names = [
        " ".join(fields.values[firsts[key] : firsts[key] + widths[key]].to_pylist()) for key in keys
    ]
    bounds = np.append(keys, len(lines)) - np.arange(len(keys) + 1)
    firsts, widths = firsts[~is_key], widths[~is_key]
    sources, last = fields.choose(firsts), fields.choose(firsts + widths - 1)
    is_weighted = (widths == 2) | (widths == 5) | (widths == 4) & last.matches(",")
    sources.require(widths <= 5, "starts a line that is no arc and no final state")
    scores = np.zeros((2, len(firsts)))
    scores[:, is_weighted] = _scores(last.choose(np.flatnonzero(is_weighted)))
    inner = np.flatnonzero(widths > 2)
    targets, labels = np.full(len(firsts), -1), np.zeros(len(firsts), np.int64)
    targets[inner] = fields.choose(firsts[inner] + 1).nodes()
    words, found = _words(fields.choose((firsts + widths - 1 - is_weighted)[inner]), table)
    labels[inner] = found + 1
    arcs = Arcs(sources.nodes(), targets, labels, scores[1], scores[0])
    is_closed = re.search(rb"\n[ \t]*\n\s*\Z", text[-100:]) is not None
    for name, (first, stop) in zip(names, itertools.pairwise(bounds), strict=True):
        may_be_cut = not is_closed and first == bounds[-2]
        yield _lattice(name, path, words, arcs.choose(slice(first, stop)), may_be_cut)


def _scores(weights: Column) -> list[Array]:
    graph, rest = weights.split(",", "is not a graph cost and an acoustic cost")
    acoustic = rest._replace(values=pc.list_element(pc.split_pattern(rest.values, ","), 0))
    return [-graph.numbers(np.inf), -acoustic.numbers(np.inf)]


def _words(column: Column, table: Callable[[], WordTable | None]) -> tuple[list[str], Array]:
    words, labels = column.distinct()
    if not all(word.isascii() and word.isdecimal() for word in words):
        return ["", *words], labels
    known = {**((table() if set(words) - {"0"} else None) or {}), "0": ""}
    column.require(
        np.array([word in known for word in words], bool)[labels],
        "is a word's id" if len(known) == 1 else "is not in the table of words",
        "Name the recognizer's words.txt with --words.",
    )
    return ["", *(known[word] for word in words)], labels


def _lattice(name: str, path: str, words: list[str], arcs: Arcs, may_be_cut: bool) -> Lattice:
    """Build one lattice from its arcs, among which a final state has an arc to -1."""
    place = f"{path}: lattice {name}"
    if may_be_cut and not (len(arcs.targets) and np.isin(arcs.targets, [-1, *arcs.sources]).all()):
        raise SnmError(f"{place} is cut off. {WRITE_AGAIN}")
    if not len(arcs.targets):
        warn_of(f"{place} is empty, and is taken for an utterance with no words.")
        arcs = Arcs(*(np.array([value]) for value in (0, -1, 0, 0.0, 0.0)))
    if not (arcs.targets < 0).any() and np.setdiff1d(arcs.targets, arcs.sources).size:
        raise SnmError(f"{place} is cut off: it has no final state. {WRITE_AGAIN}")
    numbers = np.unique(np.concatenate([[-1], *arcs[:2]]), return_inverse=True)[1]
    sources, targets = numbers[1:].reshape(2, -1)
    arcs = arcs._replace(sources=sources, targets=targets)
    lattice = make_lattice(name, place, words, arcs, sources[0], 0)
    lattice.has_graph_costs = True
    return lattice
