"""Split lines of n-grams into their numbers, and the hashes by which KenLM knows their words."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from snm.arpa.sections import Lines
from snm.kernels.compiled import Array, inline, kernel, load8
from snm.text.word_table import WordTable, find_word
from snm.threads import map_ahead

_Result = TypeVar("_Result")

_PADDING = 8
_THREADS = 3
"""One thread fills the tables about as fast as this many parse."""
_TAB, _NEWLINE, _RETURN, _SPACE, _PLUS, _MINUS, _POINT, _ZERO, _E = b"\t\n\r +-.0e"
_INF, _INFINITY, _LOWER_CASE = (
    np.uint64(int.from_bytes(letters, "little")) for letters in (b"inf", b"infinity", b" " * 8)
)
_POWERS_OF_TEN = 10.0 ** np.arange(309)
_NUMBER = re.compile(rb"(?i)[-+]?(inf(inity)?|(\d+\.?\d*|\.\d+)(e[-+]?\d*)?)")
_MURMUR = np.uint64(0xC6A4A7935BD1E995)


class Fields(NamedTuple):
    """Each array has a row for each n-gram."""

    log10: Array
    backoff: Array
    spans: Array
    """It holds the offsets at which the line and the next line start."""
    numbers: Array
    """This is the line's number, counted from the block's first."""
    words: Array
    """It holds where each word starts and stops."""
    hashes: Array


def split_fields(lines: Lines) -> Fields:
    """Split lines into fields. Numbers stay as the file has them, even infinite ones."""
    text, order = _padded(lines.text), lines.order
    most = np.count_nonzero(text == _NEWLINE)
    fields = Fields(
        np.empty(most),
        np.empty(most),
        np.empty((most, 2), np.int32),
        np.empty(most, np.int32),
        np.empty((most, order, 2), np.int32),
        np.empty((most, order), np.uint64),
    )
    count, stop = _split(text, fields)
    if stop < len(lines.text):
        raise lines.fault(stop, _what_is_wrong(lines.text[stop:].partition(b"\n")[0], order))
    return Fields(*(column[:count] for column in fields))


def _what_is_wrong(line: bytes, order: int) -> str:
    first = line.split()[0]
    if not _NUMBER.fullmatch(first):
        return f"expected a log-probability, but {first.decode(errors='replace')} is not a number"
    words = f"{order} words" if order > 1 else "a word"
    return f"expected a log-probability, {words} and at most a back-off"


def word_ids(lines: Lines, fields: Fields, table: WordTable) -> Array:
    """Returns the id of each word of each n-gram, or ABSENT."""
    ids = np.empty(fields.hashes.shape, np.int32)
    _find_words(table, _padded(lines.text), fields.words.reshape(-1, 2), ids.reshape(-1))
    return ids


def hash_words(words: Sequence[bytes]) -> Array:
    hashes = np.empty(len(words), np.uint64)
    _hash_words(_padded(b"".join(words)), np.cumsum([0, *map(len, words)]), hashes)
    return hashes


def in_threads(work: Callable[[Lines], _Result], blocks: Iterable[Lines]) -> Iterator[_Result]:
    """Map `work` over the blocks in order, with a few under way on threads."""
    return map_ahead(work, blocks, _THREADS, ahead=2 * _THREADS)


def _padded(text: bytes) -> Array:
    """Returns the text with eight more bytes, since it is read eight at a time."""
    return np.frombuffer(text + bytes(_PADDING), np.uint8)


@inline
def _hash(text: Array, start: int, stop: int) -> Any:
    """Compute Austin Appleby's MurmurHash64A, with no seed."""
    shift = np.uint64(47)
    hashed = np.uint64(stop - start) * _MURMUR
    while stop - start >= 8:
        eight = load8(text, start) * _MURMUR
        hashed = (hashed ^ (eight ^ eight >> shift) * _MURMUR) * _MURMUR
        start += 8
    tail = load8(text, start) & (np.uint64(1) << np.uint64(8 * (stop - start))) - np.uint64(1)
    hashed = (hashed ^ tail) * (_MURMUR if stop > start else np.uint64(1))
    hashed = (hashed ^ hashed >> shift) * _MURMUR
    return hashed ^ hashed >> shift


@kernel
def _hash_words(text: Array, starts: Array, hashes: Array) -> None:
    for word in range(len(hashes)):
        hashes[word] = _hash(text, starts[word], starts[word + 1])


@kernel
def _find_words(table: WordTable, text: Array, words: Array, ids: Array) -> None:
    for i in range(len(ids)):
        ids[i] = find_word(table, text, int(np.int64(words[i, 0])), int(np.int64(words[i, 1])))


@inline
def _byte(text: Array, at: int) -> int:
    return text[np.uint64(at)]


@inline
def _is_blank(byte: int) -> bool:
    return (byte == _SPACE) | (byte == _TAB) | (byte == _RETURN)


@inline
def _skip_blanks(text: Array, at: int) -> int:
    while _is_blank(_byte(text, at)):
        at += 1
    return at


@inline
def _word_end(text: Array, at: int) -> int:
    while True:
        eight = load8(text, at)
        low = (eight - np.uint64(0x2121212121212121)) & ~eight & np.uint64(0x8080808080808080)
        if not low:
            at += 8
            continue
        at += int(np.int64(trailing_zeros(low))) >> 3
        if _is_blank(_byte(text, at)) | (_byte(text, at) == _NEWLINE):
            return at
        at += 1


@inline
def _digits(text: Array, at: int, value: float) -> tuple[int, float]:
    """Append the digits at this place to `value`, and return where they stop too."""
    while _ZERO <= _byte(text, at) <= _ZERO + 9:
        value = value * 10 + (_byte(text, at) - _ZERO)
        at += 1
    return at, value


@inline
def _sign(text: Array, at: int) -> tuple[int, float]:
    byte = _byte(text, at)
    return at + ((byte == _MINUS) | (byte == _PLUS)), -1.0 if byte == _MINUS else 1.0


@inline
def _number(text: Array, at: int) -> tuple[int, float]:
    """Returns where the number at this place stops, and its value, or NaN if there is none."""
    start, sign = _sign(text, at)
    letters = load8(text, start) | _LOWER_CASE
    if letters & np.uint64(0xFFFFFF) == _INF:
        return start + (8 if letters == _INFINITY else 3), sign * np.inf
    point, value = _digits(text, start, 0.0)
    at, power = point, 0.0
    if _byte(text, point) == _POINT:
        at, value = _digits(text, point + 1, value)
        power = point + 1 - at
    if point == start and not power:
        return at, np.nan
    if _byte(text, at) | 32 == _E:
        start, direction = _sign(text, at + 1)
        at, exponent = _digits(text, start, 0.0)
        power += direction * exponent
    scale = _POWERS_OF_TEN[np.uint64(min(abs(power), 308.0))]
    return at, sign * (value / scale if power < 0 else value * scale)


@kernel
def _split(text: Array, fields: Fields) -> tuple[int, int]:
    """Returns the number of n-grams, and the end of the text or the place of a fault."""
    log10, backoff, spans, numbers, words, hashes = fields
    at = count = empty = 0
    while at < len(text) - _PADDING:
        line = at
        while _byte(text, at) <= _SPACE and _byte(text, at) != _NEWLINE:
            at += 1
        if _byte(text, at) == _NEWLINE:
            at, empty = at + 1, empty + 1
            continue
        at, log10[count] = _number(text, at)
        for column in range(hashes.shape[1]):
            start = _skip_blanks(text, at)
            if start == at or _byte(text, start) == _NEWLINE:
                return count, line
            at = _word_end(text, start)
            words[count, column, 0], words[count, column, 1] = start, at
            hashes[count, column] = _hash(text, start, at)
        at, backoff[count] = _skip_blanks(text, at), 0
        if _byte(text, at) != _NEWLINE:
            at, backoff[count] = _number(text, at)
            at = _skip_blanks(text, at)
        if _byte(text, at) != _NEWLINE or np.isnan(log10[count]) or np.isnan(backoff[count]):
            return count, line
        at += 1
        spans[count, 0], spans[count, 1], numbers[count] = line, at, count + empty
        count += 1
    return count, at
