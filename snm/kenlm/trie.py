"""Lay out KenLM's trie. It leads from an n-gram's last word back to its first.

After the header come these parts, and then the words, each ended by NUL.

    part            what it holds
    vocabulary      the number of words, and their hashes in order. A word's id is its place plus 1
    centres         if values are quantised: for each order, what each code stands for
    unigrams        log-probability, back-off and pointer, in 16 bytes
    each order      records of word, values and pointer, packed to the bit. The top has no pointer

A pointer says where an n-gram's extensions to the left start in the next order, and a last record
says where they end. With `-a`, records keep only a pointer's low bits, and a table before them has
the record at which the high bits reach each value. A back-off is −0 unless the n-gram is a context.
"""

from collections.abc import Sequence
from typing import NamedTuple

from snm.errors import SnmError
from snm.kenlm.header import QUANTISED, SHORT_POINTERS, TRIE, Header
from snm.kernels.bits import SPARE

MOST_BITS = 25
CENTRES_VERSION = 2


class Packing(NamedTuple):
    """These are `build_binary`'s -q, -b and -a."""

    probability_bits: int = 0
    """With 0, values are not quantised."""
    backoff_bits: int = 0
    pointer_bits: int | None = None
    """Up to this many high bits are taken out of the pointers."""

    @classmethod
    def of(cls, given: Sequence[int | None], flags: Sequence[str]) -> "Packing":
        """Check the three settings as a user gave them, under these names."""
        probability, backoff, pointer = given
        if probability is None and backoff is not None:
            raise SnmError(f"{flags[1]} needs {flags[0]}. Pass that too, such as {flags[0]} 8.")
        if backoff is None and probability is not None:
            backoff = max(probability, 2)
        ranges = (1, MOST_BITS), (2, MOST_BITS), (0, 255)
        for bits, flag, (least, most) in zip(given, flags, ranges, strict=True):
            if bits is not None and not least <= bits <= most:
                raise SnmError(f"{flag} {bits} is out of range. Give {least} to {most}.")
        return cls(probability or 0, backoff or 0, pointer)

    @property
    def kind(self) -> int:
        has_short_pointers = self.pointer_bits is not None
        return TRIE + QUANTISED * bool(self.probability_bits) + SHORT_POINTERS * has_short_pointers


class Level(NamedTuple):
    """It locates one order. Places are counted in bits from the start of the file."""

    size: int
    start: int
    stride: int
    word_bits: int
    probability_at: int
    """This and the other places of fields are within a record."""
    probability_bits: int
    backoff_at: int
    backoff_bits: int
    pointer_at: int
    pointer_bits: int
    centres: int = 0
    """The centres of probabilities start here, if there are any, and those of back-offs follow."""
    highs: int = 0
    """The table of the pointers' high bits starts here, if there is one."""
    high_count: int = 0


def lay_out(header: Header, packing: Packing) -> tuple[list[Level], int]:
    """Returns the levels, and the byte at which the words start."""
    counts, (probability, backoff, chopped) = header.counts, packing
    at = len(header.packed()) + 8 + 8 * counts[0]
    centres, centres_each = at + 8, 4 * ((1 << probability) + (1 << backoff))
    if probability:
        at = centres + centres_each * (len(counts) - 2) + (4 << probability)
    levels = [Level(counts[0], 8 * at, 128, 0, 0, 31, 32, 32, 64, 56)]
    at += 16 * (counts[0] + 2)
    word = counts[0].bit_length()
    for order, size in enumerate(counts[1:], 2):
        is_top = order == len(counts)
        pointer = highs = high_count = 0
        if not is_top:
            pointer = counts[order].bit_length()
            if chopped is not None:
                pointer = _low_bits(size + 1, counts[order], chopped)
                highs, high_count = 8 * (-(-at // 8) * 8 + 8), (counts[order] >> pointer) + 1
                at += 8 * high_count + 15
        first, second = probability or 31, (backoff or 32) * (not is_top)
        places = (word + second, word) if probability else (word, word + first)
        stride, own = word + first + second + pointer, centres + centres_each * (order - 2)
        fields = places[0], first, places[1], second, stride - pointer, pointer
        tables = 8 * own * bool(probability), highs, high_count
        levels.append(Level(size, 8 * at, stride, word, *fields, *tables))
        at += ((size + 1) * stride + 7) // 8 + SPARE
    return levels, at


def _low_bits(records: int, largest: int, most_chopped: int) -> int:
    """Returns how many bits of each pointer to keep, so that records and table are smallest."""
    width = largest.bit_length()
    choices = range(width, max(width - most_chopped, 0) - 1, -1)
    return min(choices, key=lambda low: 64 * (largest >> low) + records * low)
