"""Look words up by their bytes, in a kernel."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from snm.kernels.compiled import Array, inline, kernel, load8, prefetch
from snm.kernels.hashing import string_buffers

ABSENT, HEAD_BYTES = -1, 7
_AHEAD = 16
_MIX = np.uint64(0x9E3779B97F4A7C15)


class WordTable(NamedTuple):
    """It uses open addressing. A slot holds a word's first seven bytes, length and id + 1."""

    slots: Array
    letters: Array
    starts: Array

    @classmethod
    def of(cls, words: pa.Array) -> "WordTable":
        """Index an Arrow array of large strings or binaries. A repeated word gets its later id."""
        table = cls(np.zeros((2 << len(words).bit_length(), 2), np.uint64), *_padded(words))
        _fill(table)
        return table

    def ids(self, words: pa.Array | None = None) -> Array:
        """Returns the id of each of these words, or ABSENT. By default they are its own."""
        letters, starts = self[1:] if words is None else _padded(words.cast(pa.large_string()))
        ids = np.empty(len(starts) - 1, np.int64)
        _find_all(self, letters, starts, ids)
        return ids


def _padded(words: pa.Array) -> tuple[Array, Array]:
    letters, starts = string_buffers(words)
    return np.concatenate([letters, np.zeros(8, np.uint8)]), starts


@inline
def find_word(table: WordTable, text: Any, start: int, stop: int) -> int:
    """Returns the id of `text[start:stop]`, or ABSENT. Eight more bytes must follow in memory."""
    return int(np.int64(table.slots[_slot(table, text, start, stop), 1])) - 1


@inline
def head_of(text: Any, start: int, length: int) -> np.uint64:
    """Pack a word's first seven bytes and, above them, its length. The top bit stays free."""
    kept = np.uint64(8 * min(length, HEAD_BYTES))
    return load8(text, start) & ~(~np.uint64(0) << kept) | np.uint64(min(length, 127) << 56)


@inline
def home_of(text: Any, start: int, length: int, slots: int) -> np.uint64:
    """Returns the slot at which the search for a word starts. `slots` is a power of two."""
    hashed = head_of(text, start, length)
    for done in range(HEAD_BYTES, length, HEAD_BYTES):
        hashed = (hashed ^ hashed >> np.uint64(29)) * _MIX
        hashed += head_of(text, start + done, length - done)
    return (hashed ^ hashed >> np.uint64(32)) * _MIX >> np.uint64(32) & np.uint64(slots - 1)


@inline
def have_same_tail(one: Any, first: int, other: Any, start: int, length: int) -> bool:
    """Returns whether two words of this length agree after their first seven bytes."""
    same = True
    for done in range(HEAD_BYTES, length, HEAD_BYTES):
        left = length - done
        same &= head_of(one, first + done, left) == head_of(other, start + done, left)
    return same


@inline
def _slot(table: WordTable, text: Any, start: int, stop: int) -> np.uint64:
    """Returns the word's own slot, or the empty one where it would go."""
    (slots, letters, starts), length = table, stop - start
    head, at = head_of(text, start, length), home_of(text, start, length, len(slots))
    while slots[at, 1]:
        if slots[at, 0] == head:
            if length <= HEAD_BYTES:
                break
            first, end = starts[slots[at, 1] - np.uint64(1)], starts[slots[at, 1]]
            if end - first == length and have_same_tail(letters, first, text, start, length):
                break
        at = (at + np.uint64(1)) & np.uint64(len(slots) - 1)
    return at


@inline
def _fetch_ahead(slots: Array, letters: Array, starts: Array, word: int) -> None:
    later = min(word + _AHEAD, len(starts) - 2)
    length = starts[later + 1] - starts[later]
    prefetch(slots, 2 * np.int64(home_of(letters, starts[later], length, len(slots))))


@kernel
def _find_all(table: WordTable, letters: Array, starts: Array, ids: Array) -> None:
    for word in range(len(ids)):
        _fetch_ahead(table.slots, letters, starts, word)
        ids[word] = find_word(table, letters, starts[word], starts[word + 1])


@kernel
def _fill(table: WordTable) -> None:
    slots, letters, starts = table
    for word in range(len(starts) - 1):
        _fetch_ahead(slots, letters, starts, word)
        start, stop = starts[word], starts[word + 1]
        at = _slot(table, letters, start, stop)
        slots[at, 0], slots[at, 1] = head_of(letters, start, stop - start), word + 1
