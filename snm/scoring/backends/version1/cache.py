"""Each recent word of the document is an entry that predicts that word again."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from snm import limits
from snm.adjust.leave_one_out.weights import load_weights
from snm.kernels.compiled import Array, inline, kernel
from snm.scoring.backends.recalled import RecalledRows
from snm.scoring.backends.version1.conjunctions import NAME, Scheme, field, octave, rank_bucket
from snm.tables.manifest import Manifest
from snm.text.blocks import Events
from snm.text.ids import BEGIN, DOCUMENT_END, END

SCHEME = Scheme(
    row=["known", "near", "filled"],
    pair=["match", "Ct", "distance", "again"],
    conjunctions=[
        *("type", "type known", "type near", "type filled", "type known near"),
        *("type match", "type Ct", "type distance", "type again", "type Ct distance"),
        *("type match Ct", "type match distance", "type again Ct", "type again match"),
        *("type again distance", "type match known", "type match near", "type Ct near"),
        *("type Ct known", "type match Ct near", "type match known near"),
    ],
)
_START = 0.002
"""Before fitting, an entry's value is this over one plus its distance in tens of words."""
_BATCH = 1 << 19


class _Entries(NamedTuple):
    starts: Array
    row_codes: Array
    words: Array
    codes: Array
    masses: Array


class Cache:
    def __init__(self, manifest: Manifest) -> None:
        fit = manifest.fit
        assert fit is not None and fit.weights is not None
        self._weights = load_weights(fit.weights, fit.weight_slots)
        self._window, self._words = manifest.config.cache, manifest.vocabulary_size

    def rows(self, events: Events, totals: Array, known: Array) -> Iterator[RecalledRows]:
        step, seen = _BATCH // self._window, np.zeros(self._words, np.int32)
        for start in range(0, len(events.at), step):
            at = events.at[start : start + step]
            batch, room = slice(start, start + len(at)), len(at) * self._window
            sizes = len(at) + 1, len(at), room, room
            found = _Entries._make([*(np.zeros(size, np.int64) for size in sizes), np.empty(room)])
            _list(events.ids, at, known[batch].astype(np.int64), self._window, seen, found)
            row = np.repeat(np.arange(len(at)), np.diff(found.starts))
            words, codes, masses = (column[: len(row)] for column in found[2:])
            values = masses * SCHEME.adjustments(self._weights, found.row_codes, row, codes)
            yield RecalledRows(NAME, batch, found.starts, words, values)


@inline
def _match(ids: Array, at: int, back: int) -> int:
    match, longest = 0, min(3, back, limits.REACH - (at - back))
    while match < longest and ids[back - 1 - match] == ids[at - 1 - match]:
        match += 1
        if ids[back - match] == BEGIN:
            break
    return match


@kernel
def _list(
    ids: Array, events: Array, known: Array, window: int, seen: Array, found: _Entries
) -> None:
    """`seen` is all zeros, before and after."""
    for event, at in enumerate(events):
        first, count = found.starts[event], 0
        for back in range(at - 1, max(at - limits.REACH, 0) - 1, -1):
            word = ids[back]
            if word == DOCUMENT_END or count == window:
                break
            if BEGIN <= word <= END:
                continue
            found.words[first + count] = word
            found.codes[first + count] = (
                field(0, _match(ids, at, back))
                | field(1, (rank_bucket(word) + 1) // 2)
                | field(2, octave(count + 1))
                | field(3, min(octave(seen[word] + 1), 3))
            )
            found.masses[first + count] = _START / (1 + count / 10)
            seen[word] += 1
            count += 1
        for i in range(first, first + count):
            seen[found.words[i]] = 0
        near = rank_bucket(ids[at - 1]) if at else 0
        found.starts[event + 1] = first + count
        found.row_codes[event] = (
            field(0, known[event]) | field(1, near) | field(2, octave(count + 1))
        )
