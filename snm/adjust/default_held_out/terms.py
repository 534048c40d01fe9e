"""A term is what one row adds to the probability of one event.

A term has its row's fields, the pair that the event hit if there is one, and a sample of the row's
other pairs, weighted up. Every use of a row draws its own sample.
"""

import io
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from snm.errors import SnmError
from snm.kernels.compiled import Array, inline, kernel, prefetch
from snm.kernels.hashing import scramble
from snm.network.adjustment import PAIR_FIELDS, ROW_FIELDS, Coded
from snm.storage import STORAGE
from snm.storage.folders import Folder
from snm.storage.stores import is_remote
from snm.storage.traffic import fetch_all
from snm.tables.rows import MISSING, Found

TURN_SHIFT, TYPE_SHIFT = 32, 16
"""A term's name holds its event's turn in the fit, its type, its place among the event's features
of that type, and in the lowest bit whether its first pair is the hit."""


class Terms(NamedTuple):
    names: Array
    sizes: Array
    rows: Array
    masses: Array
    pairs: Array

    @classmethod
    def empty(cls, terms: int, pairs: int) -> "Terms":
        return cls(
            np.empty(terms, np.int64),
            np.empty(terms, np.int32),
            np.empty((terms, ROW_FIELDS), np.int8),
            np.empty(pairs, np.float32),
            np.empty((pairs, PAIR_FIELDS), np.int8),
        )

    @classmethod
    def in_order(cls, parts: Sequence["Terms"]) -> "Terms":
        names, sizes, rows, masses, pairs = map(
            np.concatenate, zip(cls.empty(0, 0), *parts, strict=True)
        )
        order = np.argsort(names, kind="stable")
        moved = np.empty_like(masses), np.empty_like(pairs)
        firsts = np.cumsum(sizes) - sizes
        _move(firsts[order], sizes[order], masses, _words(pairs), moved[0], _words(moved[1]))
        return cls(names[order], sizes[order], rows.take(order, 0), *moved)

    @property
    def starts(self) -> Array:
        return np.append(0, np.cumsum(self.sizes))

    def split(self, turns: Sequence[int]) -> list["Terms"]:
        """Split sorted terms into the parts from each of these turns to the next."""
        terms = np.searchsorted(self.names, np.array(turns, np.int64) << TURN_SHIFT)
        return [
            Terms(*(part[a:b] for part in self[:3]), *(part[c:d] for part in self[3:]))
            for (a, c), (b, d) in itertools.pairwise(zip(terms, self.starts[terms], strict=True))
        ]


class StoredTerms(NamedTuple):
    """It locates terms in a part of a temporary file."""

    path: str
    offset: int
    terms: int
    pairs: int

    def read(self) -> Terms:
        terms = Terms.empty(self.terms, self.pairs)
        with STORAGE.open(self.path) as file:
            file.seek(self.offset)
            # An object is fetched in one request.
            whole = sum(part.nbytes for part in terms)
            source = io.BytesIO(file.read(whole)) if is_remote(self.path) else file
            for part in terms:
                if cast(Any, source).readinto(part.data.cast("B")) != part.nbytes:
                    raise SnmError(f"{self.path} was cut short while in use. Rerun to resume.")
        return terms


def read_terms(parts: Sequence[StoredTerms]) -> Terms:
    """Returns the terms of all the parts, in order."""
    found = fetch_all(parts[0].path, StoredTerms.read, parts) if parts else []
    return found[0] if len(found) == 1 else Terms.in_order(found)


def write_terms(folder: Folder, chunks: Sequence[Terms]) -> list[StoredTerms]:
    path = folder.write("terms.bin", *itertools.chain(*chunks)).path
    sizes = [sum(part.nbytes for part in chunk) for chunk in chunks]
    return [
        StoredTerms(path, offset, len(chunk.names), len(chunk.masses))
        for chunk, offset in zip(chunks, itertools.accumulate(sizes, initial=0), strict=False)
    ]


def draw_terms(coded: Coded, found: Found, names: Array, draws: Array) -> Terms:
    """Returns a term for each use of a row, with up to `draws` pairs beside the hit."""
    room = int(np.minimum(np.diff(coded.starts)[found.row], draws + 1).sum())
    sizes, chosen = np.empty(len(names), np.int32), np.empty(room, np.int64)
    masses, sums = np.empty(room, np.float32), np.empty(len(coded.masses))
    searches = np.empty(most := draws.max(initial=0)), np.empty(most, np.int64)
    count = _draw(*coded[:2], found, names, draws, sums, searches, sizes, chosen, masses)
    return Terms(
        names | (found.pair != MISSING),
        sizes,
        coded.rows.take(found.row, 0),
        masses[:count],
        coded.pairs.take(chosen[:count], 0),
    )


def _words(pairs: Array) -> Array:
    return pairs.reshape(-1).view(np.int64)


@inline
def _first_above(sums: Array, low: int, high: int, points: Array, places: Array) -> None:
    """Find the first sum above each point. The searches go in step, so that their loads overlap."""
    for i in range(len(points)):
        places[i] = low
    left = high - low
    while left > 1:
        half = left >> 1
        for i in range(len(points)):
            places[i] += half * (sums[np.uint64(places[i] + half - 1)] <= points[i])
        left -= half


@kernel
def _draw(
    starts: Array,
    masses: Array,
    found: Found,
    names: Array,
    draws: Array,
    sums: Array,
    searches: tuple[Array, Array],
    sizes: Array,
    chosen: Array,
    weights: Array,
) -> int:
    """A long row is sampled in proportion to mass, at even steps from a random start."""
    for row in range(len(starts) - 1):
        total = 0.0
        for pair in range(starts[row], starts[row + 1]):
            total += masses[pair]
            sums[pair] = total
    count, (points, places) = 0, searches
    for use in range(len(names)):
        first, hit, known = count, found.pair[use], 0.0
        low, high = starts[found.row[use]], starts[found.row[use] + 1]
        if hit != MISSING:
            known = masses[hit]
            chosen[count], weights[count] = hit, known
            count += 1
        if high - low <= draws[use]:
            for pair in range(low, high):
                if pair != hit:
                    chosen[count], weights[count] = pair, masses[pair]
                    count += 1
        else:
            step = (sums[high - 1] - known) / draws[use]
            start, last = (scramble(names[use]) >> np.uint64(11)) * 2.0**-53, MISSING
            for draw in range(draws[use]):
                point = (start + draw) * step
                points[draw] = point + known * (hit != MISSING and point >= sums[hit] - known)
            _first_above(sums, low, high, points[: draws[use]], places)
            for pair in places[: draws[use]]:
                if pair != last:
                    chosen[count], weights[count], last = pair, 0, pair
                    count += 1
                weights[count - 1] += step
        sizes[use] = count - first
    return count


@kernel
def _move(
    firsts: Array, sizes: Array, masses: Array, words: Array, to_masses: Array, to_words: Array
) -> None:
    count, width = 0, PAIR_FIELDS // 8
    for term in range(len(firsts)):
        later = firsts[min(term + 8, len(firsts) - 1)]
        prefetch(masses, later)
        for line in range(0, 32, 8):
            prefetch(words, later * width + line)
        for pair in range(firsts[term], firsts[term] + sizes[term]):
            to_masses[np.uint64(count)] = masses[np.uint64(pair)]
            for i in range(width):
                to_words[np.uint64(count * width + i)] = words[np.uint64(pair * width + i)]
            count += 1
