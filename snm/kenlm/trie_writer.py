"""Write n-grams as KenLM's trie, within the memory that their columns are given."""

from collections.abc import Callable, Sequence
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from snm.arpa.linked import Listed, Order, link, word_in
from snm.arpa.splitter import hash_words
from snm.kenlm.header import Header
from snm.kenlm.quantising import even_centres, nearest
from snm.kenlm.trie import CENTRES_VERSION, Level, Packing, lay_out
from snm.kernels.bits import SPARE, pack_fields
from snm.kernels.compiled import Array
from snm.tables import columns
from snm.tables.columns import Column, apply, put

_ZEROS = np.array([-0.0, 0.0], np.float32)
"""These back-offs have the first two codes."""


class _Entries(NamedTuple):
    """It holds an order's records. All columns but `pointers` lack the last record."""

    keys: Column
    log10: Column
    backoff: Column
    pointers: Column


def write_trie(
    listed: Listed,
    words: Sequence[bytes],
    packing: Packing,
    file: BinaryIO,
    has_words: bool = True,
    choose_centres: Callable[[Column, int], Array] = even_centres,
) -> None:
    """`words` are those from id 1 on. The listing needs two orders, and is used up."""
    hashes, firsts, ranks = np.unique(hash_words(words), return_index=True, return_inverse=True)
    ids = np.append(0, ranks + 1).astype(np.uint32)
    listed.orders[:] = [listing.renumbered(ids) for listing in listed.orders]
    linked = link(listed, len(hashes) + 1, backwards=True)
    listed.orders.clear()
    header = Header(packing.kind, [order.size for order in linked], has_words)
    orders = list(map(_entries, linked, [*linked[1:], None]))
    del linked
    file.write(header.packed())
    file.write(np.concatenate([np.array([len(hashes)], np.uint64), hashes, np.zeros(1, "u8")]).data)
    centres: list[list[Array]] = [[] for _ in orders]
    if packing.probability_bits:
        file.write(bytes([CENTRES_VERSION, *packing[:2]]).ljust(8, b"\0"))
        for entries, own in zip(orders[1:], centres[1:], strict=True):
            own.append(choose_centres(entries.log10, 1 << packing.probability_bits))
            if entries is not orders[-1]:
                weights = apply(lambda chunk: chunk[chunk != 0], entries.backoff)
                others = choose_centres(weights, (1 << packing.backoff_bits) - len(_ZEROS))
                own.append(np.append(_ZEROS, others))
            file.write(np.concatenate(own).data)
    for level, entries, own in zip(lay_out(header, packing)[0], orders, centres, strict=True):
        if level.high_count:
            _write_highs(level, entries.pointers, packing, file)
        _write_records(level, entries, own, file)
    if has_words:
        file.write(b"\0".join([b"<unk>", *(words[first] for first in firsts.tolist()), b""]))


def _entries(own: Order, above: Order | None) -> _Entries:
    scratch = own.keys.scratch
    is_context = extensions = scratch.filled(own.size, 0)
    if above is not None:
        ones = scratch.filled(above.size, 1)
        is_context, extensions = (put(np.add, own.size, at, ones) for at in above[1:3])
    log10 = apply(lambda chunk: chunk.astype(np.float32), own.log10)
    backoff = apply(_signed, own.backoff, is_context)
    return _Entries(own.keys, log10, backoff, columns.totals_before(extensions))


def _signed(backoff: Array, is_context: Array) -> Array:
    backoff = backoff.astype(np.float32)
    return np.where(backoff == 0, _ZEROS.take(is_context, mode="clip"), backoff)


def _write_highs(level: Level, pointers: Column, packing: Packing, file: BinaryIO) -> None:
    """Write the table that precedes the records. It is aligned within seven spare bytes."""
    sizes = np.zeros(level.high_count + 1, np.int64)
    for chunk in pointers.chunks():
        np.add.at(sizes, (chunk >> level.pointer_bits) + 1, 1)
    whole = 8 * level.high_count + 15
    head = bytes([0, packing.pointer_bits or 0]).ljust(
        whole - (level.start - level.highs) // 8, b"\0"
    )
    file.write((head + np.cumsum(sizes)[:-1].tobytes()).ljust(whole, b"\0"))


def _write_records(level: Level, entries: _Entries, centres: list[Array], file: BinaryIO) -> None:
    for number, pointers in enumerate(entries.pointers.chunks()):
        start = number * columns.CHUNK
        keys, log10, backoff = (column.read(start, start + columns.CHUNK) for column in entries[:3])
        fields: list[Any] = [word_in(keys), log10.view(np.uint32), backoff.view(np.uint32)]
        widths = [level.word_bits, level.probability_bits, level.backoff_bits, level.pointer_bits]
        if centres:
            fields[1:] = _backoff_codes(centres[-1], backoff), nearest(centres[0], log10)
            widths[1:3] = level.backoff_bits, level.probability_bits
        fields = [*(np.pad(field, (0, len(pointers) - len(keys))) for field in fields), pointers]
        if not level.word_bits:  # Unigrams keep their signs, and have whole words of 32 bits.
            fields, widths = [*fields[1:], pointers >> 32], [32] * 4
        file.write(pack_fields(fields, widths).data)
    file.write(bytes(SPARE if level.word_bits else 16))


def _backoff_codes(centres: Array, backoff: Array) -> Array:
    if not backoff.any():
        return ~np.signbit(backoff)
    others = len(_ZEROS) + nearest(centres[len(_ZEROS) :], backoff)
    return np.where(backoff == 0, ~np.signbit(backoff), others)
