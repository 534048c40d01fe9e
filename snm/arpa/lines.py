"""Format the text of an ARPA file.

In:  sorted records of one order's n-grams, and of those that are contexts, each with its cost.
Out: lines of `log10 TAB words TAB backoff`, with no back-off on the top order.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from snm import limits
from snm.arpa.ngrams import UNIT
from snm.kernels.compiled import Array, copy16, inline, kernel, prefetch, store8
from snm.text.raw_bytes import STAND_IN, original_bytes
from snm.text.vocabulary import Vocabulary

_BUFFER = 4 << 20
_LONGEST_LINE = limits.ORDER * (limits.WORD_BYTES + 1) + 64
_TAB, _NEWLINE, _SPACE, _MINUS, _POINT, _ZERO = b"\t\n -.0"
_DIGITS = np.array([int.from_bytes(b"%03d" % n, "little") for n in range(1000)], np.uint64)
_AHEAD = 8

FOOTER = b"\n\\end\\\n"


class Spellings(NamedTuple):
    letters: Array
    """It ends in 16 spare bytes, since words are copied 16 bytes at a time."""
    starts: Array

    @classmethod
    def of(cls, vocabulary: Vocabulary, unknown: str) -> "Spellings":
        letters, starts = vocabulary.spellings
        first = np.frombuffer(unknown.encode(), np.uint8)
        letters = np.concatenate([first, letters[starts[1] : starts[-1]], np.zeros(16, np.uint8)])
        return cls(letters, np.concatenate([[0], starts[1:] - starts[1] + len(first)]))

    def as_they_were_read(self) -> "Spellings":
        """Restore the bytes that another toolkit's file had, where those were not UTF-8."""
        data = self.letters.tobytes()
        if not STAND_IN.search(data.decode()):
            return self
        words = [original_bytes(data[a:b].decode()) for a, b in itertools.pairwise(self.starts)]
        letters = np.frombuffer(b"".join(words) + bytes(16), np.uint8).copy()
        return Spellings(letters, np.cumsum([0, *map(len, words)]))


def header(counts: Sequence[int]) -> bytes:
    return ("\\data\\\n" + "".join(f"ngram {n}={c}\n" for n, c in enumerate(counts, 1))).encode()


def section(order: int) -> bytes:
    return f"\n\\{order}-grams:\n".encode()


def find_backoffs(records: Array, contexts: Array) -> Array:
    """Returns the cost of backing off from each n-gram, which is 0 if it is not a context."""
    costs = np.zeros(len(records), np.int64)
    _find_backoffs(records, contexts, costs)
    return costs


def format_lines(records: Array, backoffs: Array | None, words: Spellings) -> Iterator[memoryview]:
    costs = np.empty(0, np.int64) if backoffs is None else backoffs
    done = 0
    while done < len(records):
        text = np.empty(_BUFFER, np.uint8)
        done, size = _format(records, costs, done, words, text)
        yield text[:size].data


@kernel
def _find_backoffs(records: Array, contexts: Array, costs: Array) -> None:
    order = records.shape[1] - 1
    line = context = np.uint64(0)
    while line < len(records) and context < len(contexts):
        own = other = np.uint32(0)
        for column in range(order):
            if own == other:
                own, other = records[line, column], contexts[context, column]
        costs[line] = np.int32(contexts[context, order]) * (own == other)
        line += np.uint64(own <= other)
        context += np.uint64(own >= other)


@inline
def _put_number(text: Array, at: int, cost: Any) -> int:
    """Write −cost / UNIT, and return the place after it."""
    if cost == 0:
        text[at] = _ZERO
        return at + 1
    text[at] = _MINUS
    at += cost > 0
    whole, rest = divmod(np.uint64(abs(cost)), np.uint64(UNIT))
    if whole < 10:
        text[np.uint64(at)] = _ZERO + whole
        at += 1
    else:
        skipped = np.uint64(whole < 100)
        store8(text, at, _DIGITS[whole] >> (skipped << np.uint64(3)))
        at += 3 - np.int64(skipped)
    high, low = divmod(rest, np.uint64(1000))
    digits = _DIGITS[high] | _DIGITS[low] << np.uint64(24)
    store8(text, at, np.uint64(_POINT) | digits << np.uint64(8))
    return at + 7


@kernel
def _format(
    records: Array, backoffs: Array, line: int, words: Spellings, text: Array
) -> tuple[int, int]:
    letters, starts = words
    order = records.shape[1] - 1
    at = 0
    while line < len(records) and at < len(text) - _LONGEST_LINE:
        at = _put_number(text, at, np.int64(records[line, order]))
        for column in range(order):
            if line + 2 * _AHEAD < len(records) and column >= order - 2:  # Others mostly repeat.
                prefetch(starts, records[np.uint64(line + 2 * _AHEAD), column])
                prefetch(letters, starts[records[np.uint64(line + _AHEAD), column]])
            text[np.uint64(at)] = _SPACE if column else _TAB
            word = records[np.uint64(line), column]
            start = starts[word]
            length = starts[word + np.uint32(1)] - start
            copy16(text, at + 1, letters, start)
            for done in range(16, length, 16):
                copy16(text, at + 1 + done, letters, start + done)
            at += 1 + length
        if len(backoffs):
            text[at] = _TAB
            at = _put_number(text, at + 1, backoffs[line])
        text[at] = _NEWLINE
        at += 1
        line += 1
    return line, at
