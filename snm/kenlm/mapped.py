"""Open a KenLM binary of any structure, and list the n-grams of a trie.

The format has no checksums. Opening checks the sizes and the vocabulary, and whatever reads an
n-gram checks its pointers.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from snm import limits
from snm.arpa.linked import Listed, Listing
from snm.arpa.reader import decoded_words
from snm.arpa.splitter import hash_words
from snm.errors import SnmError
from snm.kenlm import header as kinds
from snm.kenlm.header import Header, damaged
from snm.kenlm.probing import Layout
from snm.kenlm.trie import CENTRES_VERSION, MOST_BITS, Level, Packing, lay_out
from snm.kernels.bits import unpack_field
from snm.kernels.compiled import Array
from snm.tables import columns
from snm.tables.columns import Column, Scratch, take
from snm.text.ids import BEGIN, END, MARKS, UNKNOWN
from snm.text.raw_bytes import with_stand_ins
from snm.text.vocabulary import Vocabulary

NEVER = -100.0
"""This stands for a log-probability of −∞, and for that of a mark which the file lacks."""


@dataclass(frozen=True)
class Binary:
    path: str
    data: Array
    header: Header
    levels: list[Level]
    """A level of a probing table has only a size, in slots, a start and a stride."""
    end: int
    """The words start at this byte."""

    @classmethod
    def open(cls, data: Array, path: str) -> "Binary":
        header = Header.read(data, path)
        if len(header.counts) > limits.ORDER or header.counts[0] >= limits.VOCABULARY - len(MARKS):
            raise SnmError(
                f"{path} is of order {len(header.counts)} and has {header.counts[0]:,} words, "
                f"and snm reads up to order {limits.ORDER} and {limits.VOCABULARY:,} words. "
                "Use KenLM itself, unless the file is damaged."
            )
        if header.is_trie:
            levels, end = lay_out(header, _packing(header, data, path))
        else:
            levels, end = _probing_levels(header)
        if end > len(data):
            raise damaged(path, f"it has {len(data):,} bytes, and its header calls for {end:,}")
        return cls(path, data, header, levels, end)

    def hashes(self) -> Array:
        """Returns the hash of each word from id 1 on."""
        start, most = len(self.header.packed()), self.header.counts[0]
        table = self.data[start + 8 :]
        if self.header.is_trie:
            said = int.from_bytes(self.data[start : start + 8].tobytes(), "little")
            hashes = table[: 8 * min(said, most)].copy().view(np.uint64)
            # The header also counts the unknown word, as often as the ARPA file listed it.
            is_sound = said < most and (hashes[1:] >= hashes[:-1]).all()
        else:
            slots = table[: self.levels[0].start // 8 - start - 8].copy().view("u8, u4")
            slots = slots[slots["f0"] != 0]
            order = np.argsort(slots["f1"])
            hashes, ids = slots["f0"][order], slots["f1"][order]
            is_sound = len(ids) <= most and (ids == np.arange(1, len(ids) + 1)).all()
        if not is_sound:
            raise damaged(self.path, "its vocabulary contradicts itself")
        return hashes

    def ids_of(self, words: list[bytes]) -> Array:
        """Returns the file's id for each word, or 0."""
        own, hashes = self.hashes(), hash_words(words)
        order = np.append(np.argsort(own, kind="stable"), len(own))
        ids = order[np.searchsorted(own[order[:-1]], hashes)]
        is_found = (np.append(own, np.uint64(0))[ids] == hashes) & (ids < len(own))
        return np.where(is_found, ids + 1, 0).astype(np.uint32)

    def vocabulary(self, encoding: str | None) -> tuple[Vocabulary, Array]:
        """Returns the words, likeliest first after the marks, and the file's id for each."""
        if not self.header.has_words:
            raise lacks_words(self.path)
        hashes, words = self.hashes(), self.data[self.end :].tobytes().split(b"\0")
        if words[0] != b"<unk>" or words.pop() or not np.array_equal(hash_words(words[1:]), hashes):
            raise damaged(self.path, "the words at its end are cut short or changed")
        ids = {word: number for number, word in reversed(list(enumerate(words)))}
        marks = [ids.pop(mark.encode(), 0) for mark in MARKS]
        others = np.sort(np.array(list(ids.values()), np.uint32))
        others = others[np.argsort(-self.unigrams()[others], kind="stable")]
        text = b"\0".join(words[number] for number in others.tolist())
        spelt = with_stand_ins(text.decode(errors="surrogateescape")).decode().split("\0")
        spelt = decoded_words(spelt[: len(others)], encoding, self.path)
        return Vocabulary.of([*MARKS, *spelt]), np.append(np.array(marks, np.uint32), others)

    def unigrams(self) -> Array:
        """Returns the log-probability of each of the file's ids."""
        level = self.levels[0]
        cells = self.data[level.start // 8 :][: level.size * level.stride // 8].copy()
        return -np.abs(cells.view(np.float32)[:: level.stride // 32])

    def highs(self, level: Level) -> Array:
        """Returns the place at which the high bits of a level's pointers reach each value."""
        return self.data[level.highs // 8 :][: 8 * level.high_count].copy().view(np.int64)

    def check_listable(self) -> None:
        if not self.header.is_trie:
            raise SnmError(
                f"{self.path} has KenLM's probing tables, which keep only a hash of each n-gram. "
                "So it can score text, but its n-grams cannot be listed. Use the ARPA file that "
                "it was built from, or a trie."
            )

    def list_ngrams(self, ids: Array, scratch: Scratch) -> Listed:
        """List a trie's n-grams with snm's word ids. `ids` has the file's id for each of those."""
        self.check_listable()
        own = np.zeros(self.levels[0].size, np.uint32)
        own[ids] = np.arange(len(ids))
        own[0] = UNKNOWN
        orders = [self._listing(1, scratch)]
        for order in range(2, len(self.levels) + 1):
            listing, suffixes = self._listing(order, scratch), self._suffixes(order, scratch)
            words = [*listing.words, *(take(column, suffixes) for column in orders[-1].words)]
            orders.append(listing._replace(words=words))
        orders = [listing.renumbered(own) for listing in orders]
        for mark in (mark for mark in (BEGIN, END) if not ids[mark]):
            orders[0].add(np.array([[mark]]), np.array([NEVER]), np.zeros(1))
        return Listed(orders)

    def _listing(self, order: int, scratch: Scratch) -> Listing:
        """List an order's values, with only the first word of each n-gram."""
        level, listing = self.levels[order - 1], Listing.empty(1, scratch)
        for places in scratch.counting(level.size).chunks():
            words = self._field(level, places, 0, level.word_bits) if order > 1 else places
            log10 = self._field(level, places, level.probability_at, level.probability_bits)
            backoff = self._field(level, places, level.backoff_at, level.backoff_bits)
            if level.centres:
                centres = self.data[level.centres // 8 :]
                centres = centres[: (4 << level.probability_bits) + (4 << level.backoff_bits)]
                codes = centres.view(np.uint32)
                backoff = codes[backoff + (1 << level.probability_bits)] * bool(level.backoff_bits)
                log10 = codes[log10]
            log10, backoff = (bits.astype(np.uint32).view(np.float32) for bits in (log10, backoff))
            if (words >= self.levels[0].size).any() or np.isnan([log10, backoff]).any():
                raise damaged(self.path, f"its {order}-grams make no sense")
            log10, backoff = (np.clip(logs, NEVER, -NEVER) for logs in (-abs(log10), backoff))
            listing.add(words[:, None], log10, backoff)
        return listing

    def _suffixes(self, order: int, scratch: Scratch) -> Column:
        """Returns the place of each n-gram's suffix, from the pointers of the order below."""
        level, size = self.levels[order - 2], self.levels[order - 1].size
        highs = self.highs(level)

        def pointers(places: Array) -> Array:
            high = np.maximum(np.searchsorted(highs, places, "right") - 1, 0) << level.pointer_bits
            return high | self._field(level, places, level.pointer_at, level.pointer_bits)

        def repeat(places: Array) -> Iterator[Array]:
            bounds = pointers(np.append(places, places[-1:] + 1))
            is_sound = (np.diff(bounds) >= 0).all() and (
                np.diff(bounds) <= self.levels[0].size
            ).all()
            if not (is_sound and bounds[0] == len(suffixes) and bounds[-1] <= size):
                raise damaged(self.path, f"its {order - 1}-grams point to the wrong places")
            for start in range(bounds[0], bounds[-1], columns.CHUNK):
                yield places.repeat(np.diff(np.clip(bounds, start, start + columns.CHUNK)))

        suffixes = scratch.column(np.int64)
        for places in scratch.counting(level.size).chunks() if level.size else ():
            for part in repeat(places):
                suffixes.append(part)
        if len(suffixes) != size:
            raise damaged(self.path, f"its {order - 1}-grams point to the wrong places")
        return suffixes

    def _field(self, level: Level, places: Array, at: int, width: int) -> Array:
        """Read one field of consecutive records."""
        first = level.start + level.stride * int(places[0] if len(places) else 0)
        return unpack_field(self.data, first + at, level.stride, width, len(places))


def lacks_words(path: str) -> SnmError:
    return SnmError(
        f"{path} was built with -v, and has only a hash of each word. So it can score text, but "
        "its words cannot be listed. Build it again without -v."
    )


def _packing(header: Header, data: Array, path: str) -> Packing:
    """Read a trie's settings, each of which lies at the start of the part that it is for."""

    def settings(at: int, version: int) -> Any:
        found = data[at : at + 3].tolist()
        if len(found) < 3 or found[0] != version:
            raise damaged(path, "it is cut short, or its settings make no sense")
        return found[1:]

    packing, kind = Packing(), header.kind - kinds.TRIE
    if kind & kinds.QUANTISED:
        packing = Packing(*settings(lay_out(header, packing)[0][0].start // 8, CENTRES_VERSION))
        if not all(1 <= bits <= MOST_BITS for bits in packing[:2] if bits is not None):
            raise damaged(path, "its settings make no sense")
    if kind & kinds.SHORT_POINTERS and len(header.counts) > 2:
        bits, _ = settings(lay_out(header, packing)[0][1].start // 8, 0)
        packing = packing._replace(pointer_bits=bits)
    return packing


def _probing_levels(header: Header) -> tuple[list[Level], int]:
    layout = Layout.of(header.counts, header.multiplier, header.kind == kinds.PROBING_WITH_RESTS)
    starts = (len(header.packed()) + 4 * layout.starts).tolist()
    tables = zip(layout.slots.tolist(), starts, layout.widths.tolist(), strict=False)
    return [Level(n, 8 * at, 32 * width, *[0] * 7) for n, at, width in tables][1:], starts[-1]
