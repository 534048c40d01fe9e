"""Cache features: each recent word of the document is a row that predicts that word again.

They need no counts. Their entries are in units of the counted rows' total, whose scale varies
widely from one context to the next:

    P(t) = (P_counted(t) + Σ entries for t) / (1 + Σ entries)
"""

from typing import NamedTuple

import numpy as np

from snm import limits
from snm.adjust.conjunctions import Scheme, field, octave, rank_bucket
from snm.adjust.terms import Terms, Touched
from snm.compiled import Array, inline, kernel
from snm.text.blocks import Events
from snm.text.ids import BEGIN, DOCUMENT_END, END

NAME = "cache"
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
"""An entry's value before fitting, over one plus its distance in tens of words."""
_BATCH = 1 << 21
_CLASSES = 4 * 16 * 16 * 4


class Entries(NamedTuple):
    """One event's cache."""

    words: Array
    codes: Array
    masses: Array


def memory_needed(events: int, window: int) -> int:
    """Bytes to fit on so many events, which have up to some 150 classes each."""
    return events * min(window, 150) * 40


def cache_terms(events: Events, window: int, known: Array) -> Touched:
    """`known` is, for each event, the number of n-gram rows that it has."""
    words, ids = _local_ids(events)
    step = _BATCH // min(window, _CLASSES)
    parts = []
    for start in range(0, len(events.at), step):
        at = events.at[start : start + step]
        room = len(at) * min(window, _CLASSES)
        hits, rows = (
            Terms.of(np.zeros(len(at)), np.zeros(len(at)), *_room(room), *[np.arange(len(at))] * 2)
            for _ in range(2)
        )
        _collapse(events.ids, ids, len(words), at, known[start : start + step], window, hits, rows)
        parts.append(Touched(_trim(hits, start), _trim(rows, start)))
    return Touched.join(parts)


def cache_sums(events: Events, window: int, known: Array, weights: Array) -> tuple[Array, Array]:
    """For each event, the sum of the entries for its target, and of all entries."""
    sums = []
    for terms in cache_terms(events, window, known):
        term = np.repeat(np.arange(len(terms.sizes)), terms.sizes)
        codes = terms.pair_codes.astype(np.int64)
        values = terms.masses * SCHEME.adjustments(NAME, weights, terms.row_codes, term, codes)
        sums.append(np.bincount(term, values, len(events.at)))
    return sums[0], sums[1]


def cache_row(events: Events, window: int, known: int, weights: Array) -> tuple[Array, Array]:
    """For a single event, each entry's word and value, the latest first."""
    words, ids = _local_ids(events)
    entries = Entries(np.empty(window, np.int64), np.empty(window, np.int64), np.empty(window))
    count = _list(events.ids, ids, events.at[0], entries, np.zeros(len(words), np.int32))
    row_code = np.array([_row_code(events.ids, events.at[0], known, count)], np.int64)
    row = np.zeros(count, np.int64)
    values = SCHEME.adjustments(NAME, weights, row_code, row, entries.codes[:count])
    return words[entries.words[:count]], values * entries.masses[:count]


def _local_ids(events: Events) -> tuple[Array, Array]:
    return np.unique(events.ids, return_inverse=True)


def _room(size: int) -> tuple[Array, Array]:
    return np.empty(size, np.int32), np.empty(size, np.float32)


def _trim(terms: Terms, first_event: int) -> Terms:
    count = terms.sizes.sum()
    codes, masses = terms.pair_codes[:count].copy(), terms.masses[:count].copy()
    return terms._replace(pair_codes=codes, masses=masses, events=terms.events + first_event)


@kernel
def _row_code(ids: Array, at: int, known: int, count: int) -> int:
    near = rank_bucket(ids[at - 1]) if at else 0
    return field(0, known) | field(1, near) | field(2, octave(count + 1))


@kernel
def _list(ids: Array, local: Array, at: int, entries: Entries, seen: Array) -> int:
    """`seen` is all zeros, before and after."""
    words, codes, masses = entries
    count = 0
    for back in range(at - 1, max(at - limits.REACH, 0) - 1, -1):
        if ids[back] == DOCUMENT_END or count == len(words):
            break
        if ids[back] == BEGIN or ids[back] == END:
            continue
        match, longest = 0, min(3, back, limits.REACH - (at - back))
        while match < longest and ids[back - 1 - match] == ids[at - 1 - match]:
            match += 1
            if ids[back - match] == BEGIN:
                break
        word = local[back]
        words[count] = word
        codes[count] = (
            field(0, match)
            | field(1, (rank_bucket(ids[back]) + 1) // 2)
            | field(2, octave(count + 1))
            | field(3, min(octave(seen[word] + 1), 3))
        )
        masses[count] = _START / (1 + count / 10)
        seen[word] += 1
        count += 1
    for i in range(count):
        seen[words[i]] = 0
    return count


@inline
def _add(terms: Terms, size: int, place: Array, code: int, mass: float) -> int:
    """Add to the code's class in the term being built, and return the classes used so far."""
    index = code & 3 | (code >> 6 & 15) << 2 | (code >> 12 & 15) << 6 | (code >> 18) << 10
    if place[index] < 0:
        place[index] = size
        terms.pair_codes[size], terms.masses[size] = code, 0
        size += 1
    terms.masses[place[index]] += mass
    return size


@kernel
def _collapse(
    ids: Array,
    local: Array,
    words: int,
    at: Array,
    known: Array,
    window: int,
    hits: Terms,
    rows: Terms,
) -> None:
    entries = Entries(np.empty(window, np.int64), np.empty(window, np.int64), np.empty(window))
    seen, place = np.zeros(words, np.int32), np.empty(_CLASSES, np.int32)
    sizes = np.zeros(2, np.int64)
    for event in range(len(at)):
        count = _list(ids, local, at[event], entries, seen)
        for side, terms in enumerate((hits, rows)):
            place[:] = -1
            size = sizes[side]
            for i in range(count):
                if side or entries.words[i] == local[at[event]]:
                    size = _add(terms, size, place, entries.codes[i], entries.masses[i])
            terms.row_codes[event] = _row_code(ids, at[event], known[event], count)
            terms.sizes[event], sizes[side] = size - sizes[side], size
