"""Search one utterance: run the beam, put its questions to the model, and read off its paths."""

import itertools
import math
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError

import numpy as np

from snm.kernels.compiled import Array, entry_point
from snm.recognition.decoder import beam as compiled
from snm.recognition.decoder.acoustics import IMPOSSIBLE, Acoustics
from snm.recognition.decoder.backtrace import Backtrace, Detour, Path
from snm.recognition.decoder.beam import NONE, Graph, Questions, Words, Work
from snm.recognition.decoder.hinted import Hinted
from snm.recognition.decoder.lexicon import Lexicon
from snm.recognition.decoder.trie import ROOT
from snm.recognition.lists.weights import Weights
from snm.scoring.walks import Walk
from snm.text.ids import END

WIDTH = 25.0
"""A hypothesis may fall this far behind the best, in units of the LM weight."""
_ANSWERS = 1 << 14
_ENTRY: list[Callable[..., int]] = []
"""This caches the kernel, since resolving its types takes as long as a short search."""


def search(
    acoustics: Acoustics,
    lexicon: Lexicon,
    hinted: Hinted,
    walk: Walk,
    weights: Weights,
    beam: int,
    count: int,
    stop: threading.Event | None = None,
) -> list[Path]:
    """Return up to `count` paths with different words, the best first.

    `stop` cancels the search.
    """
    width = WIDTH * weights.nat
    graph = _graph(acoustics, lexicon.alphabet.blank, width)
    is_open = lexicon.is_open and weights.unknown_penalty > -math.inf
    letters, bits = lexicon.letters if is_open else (np.zeros(1, np.float32), 0)
    words = Words(
        *lexicon.alphabet.arrays,
        lexicon.trie,
        hinted.trie,
        hinted.phrases,
        letters,
        lexicon.unigrams,
    )
    work = _start(walk, beam, int((acoustics.targets - acoustics.sources).max(initial=1)) + 1)
    others = width / 2 * (count > 1)
    facts = acoustics.is_ctc, is_open, bits, len(lexicon.names), lexicon.tied_root
    work.settings[0] = (*weights[:4], width, others, *facts)
    size = max(_ANSWERS, _power_of_two(2 * beam))
    kinds = np.int64, np.uint32, np.float64, np.int64, np.int64, np.int32
    asked = Questions(*(np.zeros(size, kind) for kind in kinds))
    if not _ENTRY:
        _ENTRY.append(entry_point(compiled.advance, graph, words, work, asked))
    advance = _ENTRY[0]
    answered, wanted = work.progress["answered"], work.progress["asked"]
    while (status := advance(graph, words, work, asked)) != compiled.DONE:
        if stop is not None and stop.is_set():
            raise CancelledError
        if status == compiled.IS_FULL:
            work = work._replace(links=_doubled(work.links), letters=_doubled(work.letters))
            continue
        new = slice(answered.item(), wanted.item())
        asked.log10[new], asked.after[new], asked.likeness[new] = walk.steps(
            asked.states[new], asked.words[new]
        )
    ring = acoustics.nodes % len(work.sizes)
    ends = _ends(work.beams[ring, : work.sizes[ring]], work.links, hinted, walk, weights)
    return Backtrace(work, lexicon, hinted).best_paths(ends, count)


def _graph(acoustics: Acoustics, blank: int, width: float) -> Graph:
    """Build the search graph.

    A last arc is a space, which ends the last word. Its blank saves a word that cannot end.
    """
    table = acoustics.table
    is_kept = table > table.max(axis=1, keepdims=True) - width
    is_kept[:, blank] = True
    rows, labels = np.nonzero(is_kept)
    scores = table[rows, labels].astype(np.float64)
    order = np.argsort(rows * (-4 * IMPOSSIBLE) - scores)
    return Graph(
        np.searchsorted(
            np.append(acoustics.targets, acoustics.nodes), np.arange(acoustics.nodes + 2)
        ),
        np.append(acoustics.sources, acoustics.nodes - 1),
        np.append(acoustics.rows, len(table)),
        np.append(acoustics.scores, 0.0),
        np.append(np.searchsorted(rows, np.arange(len(table) + 1)), len(rows) + 2),
        np.append(labels[order], [table.shape[1], blank]),
        np.append(scores[order], [0.0, -2 * width]),
    )


def _start(walk: Walk, beam: int, ring: int) -> Work:
    work = Work(
        np.zeros(1, compiled.SETTINGS),
        np.zeros(1, compiled.PROGRESS),
        np.zeros((ring, beam), compiled.HYPOTHESIS),
        np.zeros(ring, np.int64),
        np.zeros(beam + 1, compiled.HYPOTHESIS),
        np.zeros(beam, np.int64),
        np.zeros(beam),
        np.zeros(_power_of_two(8 * beam), np.int64),
        np.empty(128 * beam, compiled.LINK),
        np.empty(256 * beam, compiled.LETTER),
    )
    work.progress[["node", "links"]] = 1
    work.sizes[0], work.links[0] = 1, 0
    work.beams[:1, :1][["last", "letters", "name"]] = NONE
    work.links[:1][["state", "parent", "other", "name"]] = walk.start, NONE, NONE, NONE
    return work


def _power_of_two(least: int) -> int:
    return 1 << (least - 1).bit_length()


def _doubled(records: Array) -> Array:
    more = np.empty(2 * len(records), records.dtype)
    more.view(np.uint8)[: records.nbytes] = records.view(np.uint8)
    return more


def _ends(last: Array, links: Array, hinted: Hinted, walk: Walk, weights: Weights) -> list[Detour]:
    if (last["node"] == ROOT).any():
        last = last[last["node"] == ROOT]
    links = links[last["link"]]
    lm = np.maximum(walk.steps(links["state"], np.full(len(last), END)).log10, -99) * math.log(10)
    owed = np.append(0, hinted.phrases["owed"])[links["phrase"]]
    scores = last["score"] + weights.lm_weight * (lm - owed)
    columns = -scores, last["link"], last["acoustic"], lm, last["units"]
    rows = zip(*(column.tolist() for column in columns), strict=True)
    return list(itertools.starmap(Detour, rows))
