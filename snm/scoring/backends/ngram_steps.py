"""Score an n-gram model one word at a time, inside any kernel.

    state = sentence_start(index)
    log10, state = step(index, state, word)

A state is one number: the slot + 1 of the longest n-gram that ends the words so far and can be a
context, or NO_CONTEXT. Equal states score every future alike.
"""

from typing import Any

import numpy as np

from snm import limits
from snm.kernels.compiled import inline, prefetch, stack_numbers
from snm.scoring.backends.ngram_index import NGramIndex, home, key_of, probe
from snm.text.ids import BEGIN, END

NO_CONTEXT = -1
_ABSENT = -1
_WORD = limits.VOCABULARY - 1


@inline
def sentence_start(index: NGramIndex) -> int:
    return BEGIN + 1 if len(index.bounds) > 2 else NO_CONTEXT


@inline
def is_state(index: NGramIndex, state: int) -> bool:
    """Returns whether the state is valid, which `step` does not check."""
    if not 0 < state <= index.bounds[-2]:
        return state == NO_CONTEXT
    return state <= index.bounds[1] or index.keys[2 * state - 2] != 0


@inline
def step(index: NGramIndex, state: int, word: int) -> tuple[float, int]:
    """Returns the word's log10 and the next state, which after `</s>` starts a sentence."""
    contexts = stack_numbers()
    log10, count = advance(index, contexts, _unfold(index, state, contexts), word)
    if word == END or not count:
        return log10, sentence_start(index)
    return log10, contexts[count - 1] + 1


@inline
def advance(index: NGramIndex, contexts: Any, count: int, word: int) -> tuple[float, int]:
    """Step from an unfolded state, which lists the slots of the last word, the last two, and so on.

    It moves those on by the word, and returns its log10 and their new count.
    """
    keys, numbers, bounds = index
    for i in range(count):  # Prefetching makes the look-ups of all orders overlap in time.
        prefetch(keys, 2 * home(key_of(contexts[i], word), bounds[i + 1], bounds[i + 2]))
    log10, shorter, length = np.float64(numbers[4 * word + 2]), np.int64(word), 1
    for i in range(count):
        context, contexts[i], shorter = contexts[i], shorter, np.int64(_ABSENT)
        if context != _ABSENT:
            at = probe(keys, key_of(context, word), bounds[i + 1], bounds[i + 2])
            if keys[2 * at]:
                log10, shorter = np.float64(numbers[4 * at + 2]), np.int64(at)
                length = i + 2 if i + 3 < len(bounds) else length
            else:
                log10 += numbers[4 * context + 3]
    contexts[count] = shorter
    return float(log10), min(length, len(bounds) - 2)


@inline
def _unfold(index: NGramIndex, state: int, contexts: Any) -> int:
    """Put the slots of the state's suffixes in `contexts`, and return their number. The keys lead
    back to its words, and the suffixes are still in the processor's cache."""
    if state == NO_CONTEXT:
        return 0
    keys, bounds = index.keys, index.bounds
    words, slot, last = stack_numbers(), state - 1, 0
    while slot >= bounds[1]:
        key = int(np.int64(keys[2 * slot]))
        words[last], slot = key & _WORD, (key >> limits.WORD_BITS) - 1
        last += 1
    contexts[last] = state - 1
    for first in range(last):  # The words are listed from the newest to the oldest.
        slot = words[first]
        for i in range(1, first + 1):
            slot = probe(keys, key_of(slot, words[first - i]), bounds[i], bounds[i + 1])
            if not keys[2 * slot]:
                slot = _ABSENT
                break
        contexts[first] = slot
    return last + 1
