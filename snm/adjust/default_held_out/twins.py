"""Find the left-out events whose text also occurs among the counted text.

Fitted on those, the network would learn to trust every singleton. A run of words counts as a copy
only if it is too long to recur by nature, so `thank you` stays on both sides.
"""

import math
from typing import Any

import numpy as np

from snm.adjust.default_held_out.passages import Passages
from snm.kernels.compiled import Array, inline, kernel
from snm.kernels.hashing import scramble
from snm.tables.table import Table
from snm.text.blocks import Events, is_event

_BITS = 130
"""A run with this many bits, by unigram frequencies, is a copy. That is about 13 English words."""
_LONGEST = 200
_SIEVE_BITS = 17
"""A Bloom filter of 2^17 words stays in the processor's cache."""
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


def run_length(counts: Array) -> int:
    shares = counts[counts > 0] / counts.sum()
    return min(math.ceil(_BITS / max(-(shares * np.log2(shares)).sum(), 1e-9)), _LONGEST)


class Runs:
    """It holds a hash of every run of `length` events within the passages."""

    def __init__(self, passages: Passages, length: int) -> None:
        follows = np.diff(passages.place, prepend=-2) == 1
        self._length, self._events = length, len(follows)
        hashes = _hashes(passages.word, follows, length)
        self._ends = np.flatnonzero(hashes)
        self._hashes, self._run_of = np.unique(hashes[self._ends], return_inverse=True)
        self._found = np.zeros(len(self._hashes), np.bool_)
        self._sieve = np.zeros(1 << _SIEVE_BITS, np.uint64)
        _fill_sieve(self._hashes, self._sieve)

    def search(self, events: Events, left_out: Array) -> None:
        """Note the runs that also end at one of these counted events."""
        at = np.flatnonzero(is_event(events.ids))
        counted = ~left_out[at]
        hashes = _hashes(events.ids[at], counted & np.roll(counted, 1), self._length)
        hashes = hashes[len(at) - len(events.at) :]
        hashes = np.sort(hashes[: _sift(hashes, self._sieve)])
        places = np.searchsorted(self._hashes[:-1], hashes)
        self._found[places[self._hashes[places] == hashes]] = True

    @property
    def twins(self) -> Array:
        """This says which left-out events are in a run that was found."""
        ends = self._ends[self._found[self._run_of]] + 1
        edges = [np.bincount(e, minlength=self._events + 1) for e in (ends - self._length, ends)]
        return np.cumsum(edges[0] - edges[1])[:-1] > 0


def is_multiplied(top: Table) -> bool:
    """Returns whether the longest n-grams mostly occur two to four times, as in copied text."""
    once, *more = top.counts_of_counts["count"][:4]
    return max(more) > max(2 * once, 100)


@inline
def _in_sieve(hashed: Any) -> tuple[Any, Any]:
    """Returns a word of the sieve, and the three bits in it that stand for this hash."""
    bits = np.uint64(0)
    for shift in (8, 16, 24):
        bits |= np.uint64(1) << (hashed >> np.uint64(shift) & np.uint64(63))
    return hashed >> np.uint64(64 - _SIEVE_BITS), bits


@kernel
def _fill_sieve(hashes: Array, sieve: Array) -> None:
    for hashed in hashes:
        word, bits = _in_sieve(hashed)
        sieve[word] |= bits


@kernel
def _sift(hashes: Array, sieve: Array) -> int:
    """Move the hashes that may be in the sieve to the front, and return their number."""
    count = 0
    for i in range(len(hashes)):
        word, bits = _in_sieve(hashes[i])
        hashes[np.uint64(count)] = hashes[i]
        count += sieve[word] & bits == bits
    return count


def _hashes(words: Array, follows: Array, length: int) -> Array:
    """Returns the hash of the run that ends at each word, or 0 if the run has a break."""
    hashes = np.zeros(len(words), np.uint64)
    _roll(words, follows, length, np.uint64(pow(int(_MULTIPLIER), length, 2**64)), hashes)
    return hashes


@kernel
def _roll(words: Array, follows: Array, length: int, oldest: np.uint64, hashes: Array) -> None:
    rolled, unbroken = np.uint64(0), 0
    for at in range(len(words)):
        rolled = rolled * _MULTIPLIER + np.uint64(words[at] + 1)
        if at >= length:
            rolled -= oldest * np.uint64(words[at - length] + 1)
        unbroken = unbroken + 1 if follows[at] else 1
        if unbroken >= length:
            hashes[at] = scramble(rolled) | np.uint64(1)
