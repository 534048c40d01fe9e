"""Score a word by a KenLM binary, inside any kernel.

A state is a number of contexts: the last word, the last two, and so on, as far as longer n-grams
begin with them. Each context is one number, with its oldest word above the bits of its back-off.
No bytes can lead a look-up out of the file. Where they make no sense, the score is NaN.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from snm.kenlm.mapped import NEVER, Binary
from snm.kenlm.probing import extend_key
from snm.kenlm.trie import Level
from snm.kernels.bits import as_float, read_bits
from snm.kernels.compiled import Array, inline, load8, prefetch

_LEVEL = np.dtype([(name, np.int64) for name in (*Level._fields, "guide", "guide_shift")])
_MINUS_ZERO, _LOW = 1 << 31, (1 << 32) - 1
_ABSENT, _DAMAGED = -1, -2


class Searchable(NamedTuple):
    data: Array
    levels: Array
    ids: Array
    """It has the file's id for each of snm's."""
    is_trie: bool
    guides: Array
    """For even steps of each level's places, it has the high bits of the pointer there."""

    @classmethod
    def of(cls, binary: Binary, ids: Array) -> "Searchable":
        levels, guides = [], list[Array]()
        for level in binary.levels:
            highs = binary.highs(level)
            shift = (level.size // max(len(highs), 1)).bit_length()
            places = np.arange((level.size >> shift) + 2) << shift
            levels.append((*level, sum(map(len, guides)), shift))
            guides.append(np.maximum(np.searchsorted(highs, places, "right") - 1, 0))
        guide = np.concatenate(guides).astype(np.uint32)
        return cls(binary.data, np.array(levels, _LEVEL), ids, binary.header.is_trie, guide)


@inline
def ask(model: Searchable, word: int) -> None:
    """Start fetching a word's unigram."""
    unigrams = model.levels[0]
    prefetch(model.data, unigrams.start + np.int64(model.ids[word]) * unigrams.stride >> 3)


@inline
def advance(model: Searchable, contexts: Any, count: int, word: int) -> tuple[float, int, int]:
    """Move the contexts on by a word. Returns its log10, its n-gram's length, and their number."""
    data, levels = model.data, model.levels
    node = int(np.int64(model.ids[word]))
    values = _eight(data, levels[0].start + node * levels[0].stride)
    log10, backoff = _log10(values), values >> 32 & _LOW
    context, length, kept = node << 32 | backoff, 1, int(backoff != _MINUS_ZERO)
    for i in range(count):
        older, contexts[i] = contexts[i], context
        if length == i + 1:
            if model.is_trie:
                node = found = _in_trie(model, levels[i], levels[i + 1], node, older >> 32)
            else:
                node = int(np.int64(extend_key(np.uint64(node), older >> 32)))
                found = _in_table(data, levels[i + 1], node)
            if found == _DAMAGED:
                return math.nan, 1, 0
            if found != _ABSENT:
                log10, backoff = _values(data, levels[i + 1], found, model.is_trie)
                context, length = older & ~_LOW | backoff, i + 2
                kept = length if length < len(levels) and backoff != _MINUS_ZERO else kept
                continue
        log10 += as_float(older)
    contexts[count] = context
    return log10 if abs(log10) < 1e30 else math.nan, length, kept


@inline
def _values(data: Array, level: Any, place: int, is_trie: bool) -> tuple[float, int]:
    """Returns a record's log-probability, and the bits of its back-off."""
    at = level.start + place * level.stride
    if not is_trie:  # A slot of the top order ends after the probability, and so may the file.
        log10 = _eight(data, at + 32) >> 32
        backoff = _eight(data, at + min(level.stride - 64, 64)) >> 32 & _LOW
    else:
        log10 = read_bits(data, at + level.probability_at, level.probability_bits)
        backoff = read_bits(data, at + level.backoff_at, level.backoff_bits)
        if level.centres:
            log10 = read_bits(data, level.centres + 32 * log10, 32)
            backoff = read_bits(
                data, level.centres + 32 * (backoff + (1 << level.probability_bits)), 32
            )
    return _log10(log10), backoff


@inline
def _eight(data: Array, at: int) -> int:
    """Returns the 64 bits from one that starts a byte."""
    return int(np.int64(load8(data, at >> 3)))


@inline
def _log10(bits: int) -> float:
    """The sign is left out, or is a flag."""
    log10 = -abs(as_float(bits))
    return NEVER if log10 == -math.inf else log10


@inline
def _in_table(data: Array, level: Any, key: int) -> int:
    slot = int(np.int64(np.uint64(key) % np.uint64(level.size)))
    for _ in range(level.size):
        held = _eight(data, level.start + slot * level.stride)
        if held == key or not held:
            return slot if held else _ABSENT
        slot = slot + 1 if slot + 1 < level.size else 0
    return _DAMAGED


@inline
def _in_trie(model: Searchable, below: Any, level: Any, place: int, word: int) -> int:
    """Find a word among the extensions of an n-gram. Ids follow hashes, so they spread evenly."""
    low, high = _extensions(model, below, place)
    if not 0 <= low <= high <= level.size:
        return _DAMAGED
    least, most = 0, (1 << level.word_bits) - 1
    while low < high:
        at = low + min(
            int((word - least + 0.5) / (most - least + 1) * (high - low)), high - low - 1
        )
        held = read_bits(model.data, level.start + at * level.stride, level.word_bits)
        if held == word:
            return at
        if held < word:
            low, least = at + 1, held + 1
        else:
            high, most = at, held - 1
    return _ABSENT


@inline
def _extensions(model: Searchable, level: Any, place: int) -> tuple[int, int]:
    data, step = model.data, level.guide + (place >> level.guide_shift)
    at = level.start + place * level.stride + level.pointer_at
    low = read_bits(data, at, level.pointer_bits)
    high = read_bits(data, at + level.stride, level.pointer_bits)
    top = int(np.int64(model.guides[step]))
    left = int(np.int64(model.guides[step + 1])) - top + 1
    while left > 1:
        half = left >> 1
        top += half * (read_bits(data, level.highs + 64 * (top + half), 56) <= place)
        left -= half
    after = top
    while (
        after + 1 < level.high_count
        and read_bits(data, level.highs + 64 * after + 64, 56) <= place + 1
    ):
        after += 1
    return top << level.pointer_bits | low, after << level.pointer_bits | high
