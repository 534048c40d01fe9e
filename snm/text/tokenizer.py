"""Split UTF-8 into sentences of word ids.

In:  UTF-8 with LF line ends, which stops between words.
Out: a `Piece`, whose ids refer to its own list of words. Each distinct word becomes one Python
     string at most, however often it occurs.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numba.cpython.unsafe.numbers import trailing_zeros

from snm import limits
from snm.kernels.compiled import Array, inline, kernel, load8
from snm.spelling import Spelling
from snm.text.ids import BEGIN, DOCUMENT_END, END, MARKS, NO_TAG
from snm.text.word_table import HEAD_BYTES, have_same_tail, head_of, home_of

TAG_PREFIX = "\t"
"""A piece lists tags among its words, after this character, which no word holds."""

_TAB, _NEWLINE = 9, 10
PADDING = 8
"""This many NULs follow a text, so that kernels can read eight bytes from any place in it."""
_PREAMBLE = b"<unk> <s> </s> <UNK> <S> </S>\n"
"""This goes before the text, so that the marks get ids 0 to 2, and their capitals 3 to 5."""

_MARKS = len(MARKS)
_LONG_WORD, _NO_TAB, _TABLE_FULL, _MARK = 1, 2, 3, 4


class Piece(NamedTuple):
    ids: Array
    """It holds `<s>`, words and `</s>` for each sentence, and DOCUMENT_END after each document."""
    tags: Array
    """It gives each token its tag's index in `words`, or NO_TAG. It is empty for untagged text."""
    words: pa.Array


class LineState(NamedTuple):
    """It records where the last text stopped, when a long line is cut."""

    in_sentence: bool = False
    in_line: bool = False


class _Rules(NamedTuple):
    lines_apart: bool
    tags_optional: bool
    only_ascii: bool
    is_verbatim: bool
    skips_marks: bool


class BadText(Exception):
    def __init__(self, offset: int, message: str) -> None:
        super().__init__(message)
        self.offset = offset


class _Words(NamedTuple):
    """This is an open-addressing table of distinct byte strings. Its slots are laid out as a
    `WordTable`'s, and their top bit marks a tag."""

    slots: Array
    start: Array
    length: Array
    is_tag: Array


@inline
def space_width(text: Array, i: int, only_ascii: bool) -> int:
    """Returns the bytes in the `spelling.SEPARATOR` at `i`, or 0 for any other character."""
    first = text[i]
    if only_ascii:
        return 1 if first in (32, _NEWLINE, _TAB, 13, 0) else 0
    if first <= 32:
        return 1 if first >= 28 or first == 0 or 9 <= first <= 13 else 0
    if first < 0xC2:
        return 0
    if first == 0xC2:
        return 2 if text[i + 1] == 0x85 or text[i + 1] == 0xA0 else 0
    if not (0xE1 <= first <= 0xE3 or first == 0xEF):
        return 0
    code = (first & 15) << 12 | (text[i + 1] & 63) << 6 | (text[i + 2] & 63)
    if 0x2000 <= code <= 0x200A or 0x2028 <= code <= 0x2029 or code == 0x202F:
        return 3
    return 3 if code in (0x1680, 0x205F, 0x3000, 0xFEFF) else 0


@inline
def word_end(text: Array, i: int, only_ascii: bool) -> int:
    """Find a word's end, skipping ASCII eight bytes at a time. The padding ends the last word."""
    while True:
        eight = load8(text, i)
        others = ((eight - np.uint64(0x2121212121212121)) | eight) & np.uint64(0x8080808080808080)
        if not others:
            i += 8
            continue
        i += int(np.int64(trailing_zeros(others))) >> 3
        if space_width(text, i, only_ascii):
            return i
        i += 1


@inline
def _intern(text: Array, start: int, stop: int, is_tag: bool, words: _Words, known: int) -> int:
    """Returns the id of these bytes, which is `known` if they are new."""
    length, slots = stop - start, words.slots
    key = head_of(text, start, length) | np.uint64(is_tag) << np.uint64(63)
    at = home_of(text, start, length, len(slots))
    while slots[at, 1]:
        word = int(np.int64(slots[at, 1])) - 1
        if slots[at, 0] == key and (
            length <= HEAD_BYTES
            or (
                words.length[word] == length
                and have_same_tail(text, words.start[word], text, start, length)
            )
        ):
            return word
        at = (at + np.uint64(1)) & np.uint64(len(slots) - 1)
    slots[at, 0], slots[at, 1] = key, known + 1
    words.start[known], words.length[known], words.is_tag[known] = start, length, is_tag
    return known


@inline
def _tag_span(text: Array, i: int, end: int, only_ascii: bool) -> tuple[int, int, int]:
    """Returns the start and stop of a line's first field without white space, and its end."""
    start = stop = i
    while i < end and text[i] != _TAB and text[i] != _NEWLINE:
        width = space_width(text, i, only_ascii)
        if width and start == i:
            start = stop = i + width
        elif not width:
            stop = i + 1
        i += max(width, 1)
    return start, stop, i


@inline
def _put(ids: Array, count: int, token: int, is_wanted: bool) -> int:
    """Append the token if it is wanted, and return the new count."""
    if is_wanted:
        ids[count] = token
    return count + is_wanted


@kernel
def _scan(
    text: Array, words: _Words, ids: Array, tags: Array, state: Array, rules: _Rules
) -> tuple[int, int, int, int]:
    """Returns the number of tokens and of words, and a fault with its offset.

    The text ends in `PADDING` NULs.
    """
    lines_apart, tags_optional, only_ascii, is_verbatim, skips_marks = rules
    tagged, end = len(tags) > 0, len(text) - PADDING
    in_sentence, in_line, wants_tag = False, False, False
    i = count = known = tag = int(np.int64(0))  # A literal would compile each helper twice.
    while i < end:
        if known + 2 > len(words.start):
            return 0, 0, _TABLE_FULL, i
        first, width = count, space_width(text, i, only_ascii)
        if wants_tag:
            wants_tag = False
            start, stop, i = _tag_span(text, i, end, only_ascii)
            if stop > start and (i == end or text[i] != _TAB):
                if not tags_optional:
                    return 0, 0, _NO_TAB, start
                i = stop = start
            tag = _intern(text, start, stop, True, words, known) if stop > start else NO_TAG
            known = max(known, tag + 1)
        elif text[i] == _NEWLINE:
            if i == len(_PREAMBLE) - 1:
                count, first, in_sentence, in_line = 0, 0, state[0], state[1]
            else:
                count = _put(ids, count, BEGIN, is_verbatim and not in_sentence)
                count = _put(ids, count, END, is_verbatim or in_sentence)
                count = _put(ids, count, DOCUMENT_END, lines_apart or not in_line)
                in_sentence = in_line = False
            wants_tag = tagged
            i += 1
        elif width:
            i += width
        else:
            start = i
            i = word_end(text, i, only_ascii)
            if i - start > limits.WORD_BYTES:
                return 0, 0, _LONG_WORD, start
            word = _intern(text, start, i, False, words, known)
            known = max(known, word + 1)
            in_line = True
            if word < 2 * _MARKS and not is_verbatim:  # A mark in capitals is the same mark.
                word %= _MARKS
            if word < _MARKS and is_verbatim:
                if not skips_marks and start >= len(_PREAMBLE):
                    return 0, 0, _MARK, start
            elif word in (BEGIN, END):
                count, in_sentence = _put(ids, count, END, in_sentence), False
            else:
                count, in_sentence = _put(ids, count, BEGIN, not in_sentence), True
                ids[count] = word
                count += 1
        if tagged:
            for token in range(first, count):
                tags[token] = tag
    state[0], state[1] = in_sentence, in_line
    return count, known, 0, 0


@kernel
def _spell_out(text: Array, words: _Words, offsets: Array, letters: Array) -> None:
    for word in range(len(offsets) - 1):
        at = offsets[word]
        if words.is_tag[word]:
            letters[at] = _TAB
            at += 1
        for i in range(words.length[word]):
            letters[at + i] = text[words.start[word] + i]


def tokenize(
    text: bytes,
    state: LineState = LineState(),  # noqa: B008
    *,
    tags: bool = False,
    tags_optional: bool = False,
    spelling: Spelling = Spelling(),
    lines_apart: bool = False,
    is_verbatim: bool = False,
    skips_marks: bool = False,
) -> tuple[Piece, LineState]:
    """With `lines_apart`, every line is a document, so that results can be matched to lines."""
    data = np.frombuffer(b"".join([_PREAMBLE, text, bytes(PADDING)]), np.uint8)
    # The worst case is a line of one letter, with four tokens; or a verbatim empty one, with three.
    ids = np.empty((2 + is_verbatim) * len(data), np.uint32)
    tag_ids = np.empty(len(ids) if tags else 0, np.uint32)
    rules = _Rules(lines_apart, tags_optional, spelling.split == "ascii", is_verbatim, skips_marks)
    room = 1 << max(5, (len(data) // 64).bit_length())
    while True:
        words = _Words(
            np.zeros((2 * room, 2), np.uint64),
            np.empty(room, np.int64),
            np.empty(room, np.int32),
            np.empty(room, np.bool_),
        )
        carried = np.array(state, np.bool_)
        count, known, fault, offset = _scan(data, words, ids, tag_ids, carried, rules)
        if fault != _TABLE_FULL:
            break
        room *= 4
    if fault == _LONG_WORD:
        raise BadText(offset - len(_PREAMBLE), long_word())
    if fault == _MARK:
        mark = data[offset : offset + 5].tobytes().partition(b">")[0].decode()
        raise BadText(
            offset - len(_PREAMBLE),
            f"{mark}> is not allowed in the text. Pass --skip_symbols to read it as white space.",
        )
    if fault == _NO_TAB:
        raise BadText(
            offset - len(_PREAMBLE),
            "the line has no tab. With tags, each line is its tag, a tab, and the sentence; "
            "a line with no tag starts with the tab.",
        )
    offsets = np.zeros(known + 1, np.int64)
    np.cumsum(words.length[:known] + words.is_tag[:known], out=offsets[1:])
    letters = np.empty(offsets[-1], np.uint8)
    _spell_out(data, words, offsets, letters)
    spelled = pa.LargeStringArray.from_buffers(known, pa.py_buffer(offsets), pa.py_buffer(letters))
    if spelling:
        spelled = pa.array([_respell(w, spelling) for w in spelled.to_pylist()], pa.large_string())
    return Piece(ids[:count], tag_ids[:count], spelled), LineState(*carried.tolist())


def long_word() -> str:
    return (
        f"a word has over {limits.WORD_BYTES:,} bytes. "
        "Check that this is text, with white space between its words."
    )


def _respell(word: str, spelling: Spelling) -> str:
    return word if word.startswith(TAG_PREFIX) else spelling(word)
