"""Fingerprint whole sentences, to find those that repeat."""

from typing import NamedTuple

import numpy as np

from snm.kernels.compiled import Array, kernel
from snm.kernels.hashing import conjoin
from snm.text.blocks import Tokens
from snm.text.ids import BEGIN, END

_SKETCH = 8192
"""A sketch keeps this many sentences. The share of repeats is exact up to here, then about ±1%."""


class Sentences(NamedTuple):
    """It lists the sentences that both begin and end within some tokens."""

    start: Array
    stop: Array
    fingerprint: Array
    """Each sentence has a fingerprint of two 64-bit halves."""


def find_sentences(tokens: Tokens, word_fingerprints: Array) -> Sentences:
    """`word_fingerprints` is indexed by the tokens' word ids and tag ids."""
    room = np.count_nonzero(tokens.ids == BEGIN)
    starts, stops = np.empty((2, room), np.int64)
    found = Sentences(starts, stops, np.empty((room, 2), np.uint64))
    count = _find(tokens.ids, tokens.tags, word_fingerprints, found)
    return Sentences(*(column[:count] for column in found))


class RepeatSketch(NamedTuple):
    """It holds the lowest distinct fingerprints of sentences. Sketches merge in any order."""

    lowest: Array
    sentences: int

    @classmethod
    def of(cls, sentences: Sentences) -> "RepeatSketch":
        return cls(_lowest(sentences.fingerprint[:, 0]), len(sentences.start))

    def merge(self, other: "RepeatSketch") -> "RepeatSketch":
        lowest = _lowest(np.concatenate([self.lowest, other.lowest]))
        return RepeatSketch(lowest, self.sentences + other.sentences)

    @property
    def repeated_share(self) -> float:
        distinct = float(len(self.lowest))
        if distinct == _SKETCH:
            distinct = (_SKETCH - 1) * 2.0**64 / float(self.lowest[-1])
        return max(0.0, 1 - distinct / self.sentences) if self.sentences else 0.0


def _lowest(fingerprints: Array) -> Array:
    ordered = np.sort(fingerprints)  # This is far faster than `np.unique`, which hashes.
    return np.append(ordered[:1], ordered[1:][ordered[1:] != ordered[:-1]][: _SKETCH - 1])


@kernel
def _find(ids: Array, tags: Array, words: Array, found: Sentences) -> int:
    count, start = 0, -1
    first = second = np.uint64(0)
    for i in range(len(ids)):
        if ids[i] == BEGIN:
            start = i
            first = second = words[tags[i]] if len(tags) else np.uint64(0)
        elif start >= 0:
            first = (first ^ words[ids[i]]) * np.uint64(0x9E3779B97F4A7C15)
            first ^= first >> np.uint64(29)
            second = (second + first) * np.uint64(0xD6E8FEB86659FD93)
            if ids[i] == END:
                found.start[count], found.stop[count] = start, i + 1
                found.fingerprint[count, 0] = conjoin(first, second)
                found.fingerprint[count, 1] = second
                count, start = count + 1, -1
    return count
