"""Write a stored model's rows as `PackedRows`, within a given memory.

One pass over the shards packs each row, and sends it to the temporary file for its range of
buckets. Each of those files then becomes a stretch of the table. Within a bucket, rows keep the
order of the shards, so the bytes do not depend on the memory, and low orders are found first.
"""

from collections.abc import Callable, Iterator
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from snm.features.active import hash_features
from snm.kernels.bits import SPARE, pack_fields, put_bits, read_bits
from snm.kernels.compiled import Array, inline, kernel, load8, prefetch, store8
from snm.kernels.hashing import slot
from snm.scoring.backends.packed_rows import MAGIC, PLACE_BITS, Form, decode, footer, layout
from snm.tables.columns import Column, Scratch
from snm.tables.manifest import Manifest
from snm.tables.table import AGAINST_MANIFEST, VALUE_COLUMNS, Group
from snm.threads import map_ahead, usable_cores


class Precision(NamedTuple):
    rows_in_bucket: int
    hash_bits: int
    sum_bits: int
    value_bits: int


EXACT = Precision(4, 35, 28, 28)
"""Numbers keep six digits, and under one absent feature in 10⁹ is taken for another."""
ROUNDED = Precision(8, 24, 12, 9)
"""Numbers are within 3%, and one absent feature in two million is taken for another."""

_NON_NEGATIVE = "held-out", "leave-one-out", "kneser-ney"
"""Other estimators store differences, whose signs and last digits matter."""
_HEAD = 16
"""A row on its way starts with its hash, and then its pairs above the code of its sum."""
_GROUPS, _BYTES_FOR_A_THREAD = 4, 128 << 20
_LARGEST_PART, _OPEN_FILES = 256 << 20, 200
_BATCH = 64


def form_of(manifest: Manifest, precision: Precision) -> Form:
    buckets = sum(table.features for table in manifest.tables) // precision.rows_in_bucket + 1
    keys = min(buckets, 1 << 32), (manifest.vocabulary_size - 1).bit_length(), precision.hash_bits
    if manifest.fit and manifest.fit.estimator in _NON_NEGATIVE:
        return Form(*keys, precision.sum_bits, precision.value_bits, 0)
    return Form(*keys, 32, 32, 32)


def likely_sizes(manifest: Manifest, precision: Precision) -> tuple[int, int]:
    """Returns about how many bytes the table takes, and how many its temporary files take."""
    form, tables = form_of(manifest, precision), manifest.tables
    rows, pairs = sum(table.features for table in tables), sum(table.pairs for table in tables)
    bodies = (
        pairs * (form.word_bits + form.value_bits)
        - rows * (form.value_bits - form.lone_value_bits) * 3 // 4
    )
    heads = rows * (form.hash_bits + form.sum_bits + 2) + form.buckets * (PLACE_BITS + 4)
    return (bodies + heads) // 8, bodies // 8 + rows * (_HEAD + 1)


def write_rows(
    manifest: Manifest,
    precision: Precision,
    file: BinaryIO,
    scratch: Scratch,
    advance: Callable[[float], None] = lambda _: None,
) -> None:
    """`advance` is given shares of the work, which add up to 1."""
    form = form_of(manifest, precision)
    threads = max(min(usable_cores(), 8, scratch.memory // _BYTES_FOR_A_THREAD), 1)
    room = max(min(scratch.memory // (3 * (threads + 1)), _LARGEST_PART), 1)
    span = max(form.buckets * room // likely_sizes(manifest, precision)[1], 1)
    firsts, places, done = range(0, form.buckets, span), scratch.column(np.int64), len(MAGIC)

    def stretch(item: tuple[int, Column]) -> tuple[Array, Array]:
        return _stretch(form, item[0], min(span, form.buckets - item[0]), item[1])

    file.write(MAGIC)
    for start in range(0, len(firsts), _OPEN_FILES):
        some = firsts[start : start + _OPEN_FILES]
        parts = [scratch.column(np.uint8) for _ in some]
        for share, sent in _send(manifest, form, some, threads):
            for part, data in zip(parts, sent, strict=True):
                part.append(data)
            advance(0.7 * share * len(some) / len(firsts))
        for data, starts in map_ahead(stretch, ((n, parts.pop(0)) for n in some), threads, threads):
            file.write(data.data)
            places.append(done + starts)
            done += len(data)
            advance(0.3 / len(firsts))
    places.append([done])
    for chunk in places.chunks():
        file.write(pack_fields([chunk], [PLACE_BITS]).data)
    file.write(footer(done, form))


def _send(
    manifest: Manifest, form: Form, firsts: range, threads: int
) -> Iterator[tuple[float, list[Array]]]:
    """Yield shares of the model, each as the packed rows for every range of buckets."""
    tables, pairs = manifest.tables, sum(table.pairs for table in manifest.tables)

    def pack(task: tuple[int, list[Group]]) -> tuple[float, list[Array]]:
        line, groups = task
        rows = tables[line].read_groups(groups, VALUE_COLUMNS)
        if rows.targets.max() >= manifest.vocabulary_size or rows.sizes.max() >> form.word_bits > 1:
            raise groups[0].file.damaged(AGAINST_MANIFEST)
        hashes, parts = np.empty(len(rows), np.uint64), np.empty(len(rows), np.int64)
        hash_features(line, rows.keys, rows.starts, hashes)
        sizes = np.zeros(len(firsts), np.int64)
        _measure(form, hashes, rows.starts, firsts.start, firsts.step, parts, sizes)
        ends = np.cumsum(sizes)
        data = np.zeros(ends[-1] + SPARE, np.uint8)
        numbers = np.ascontiguousarray(rows.targets), rows["value"], rows["row_sum"]
        _pack(form, hashes, rows.starts, *numbers, parts, ends - sizes, data)
        return len(rows.keys) / pairs, np.split(data, ends)[:-1]

    tasks = (
        (line, groups[first : first + _GROUPS])
        for line, groups in enumerate(table.groups() for table in tables)
        for first in range(0, len(groups), _GROUPS)
    )
    return map_ahead(pack, tasks, threads, threads + 1)


def _stretch(form: Form, first: int, count: int, part: Column) -> tuple[Array, Array]:
    """Returns the bytes of so many buckets from the first, and where each one starts."""
    sent = np.zeros(len(part) + SPARE, np.uint8)
    part.read(into=sent)
    bounds = np.zeros((count, 2), np.int64)
    _measure_buckets(form, sent, first, bounds)
    sizes = bounds[:, 1] + 7 >> 3
    starts = np.cumsum(sizes) - sizes
    bounds[:, 0], bounds[:, 1] = 8 * starts, 8 * (starts + sizes)
    data = np.zeros(sizes.sum() + SPARE, np.uint8)
    _fill_buckets(form, sent, first, bounds, data)
    return data[:-SPARE], starts


@inline
def _body_bits(form: Form, pairs: int) -> int:
    _, _, steps, each = layout(form, pairs)
    return steps + pairs * each


@inline
def _code(form: Form, number: float) -> int:
    dropped = max(31 - form.sum_bits, 0)
    bits = int(np.int64(np.float32(number).view(np.int32)))
    return bits + (1 << dropped >> 1) >> dropped & (1 << form.sum_bits) - 1


@kernel
def _measure(
    form: Form, hashes: Array, starts: Array, first: int, span: int, parts: Array, sizes: Array
) -> None:
    """Find each row's part, or −1 if that is none of these, and add up the parts' bytes."""
    for row, hashed in enumerate(hashes):
        part = (slot(hashed, form.buckets) - first) // span
        parts[row] = part if 0 <= part < len(sizes) else -1
        if parts[row] >= 0:
            sizes[part] += _HEAD + (_body_bits(form, starts[row + 1] - starts[row]) + 7 >> 3)


@kernel
def _pack(
    form: Form,
    hashes: Array,
    starts: Array,
    words: Array,
    values: Array,
    sums: Array,
    parts: Array,
    places: Array,
    data: Array,
) -> None:
    for row, part in enumerate(parts):
        if part < 0:
            continue
        first, pairs = starts[row], starts[row + 1] - starts[row]
        size_bits, high, steps, each = layout(form, pairs)
        total, low = _code(form, sums[first]), form.word_bits - high
        store8(data, places[part], hashes[row])
        store8(data, places[part] + 8, np.uint64(pairs << 32 | total))
        body, step = 8 * (places[part] + _HEAD), 0
        places[part] += _HEAD + (steps + pairs * each + 7 >> 3)
        # Values are scaled as their sum was by rounding, so that they still add up to it.
        scale = decode(form, total) / sums[first] if sums[first] > 0 else 1.0
        for pair in range(pairs + 1):
            word = np.int64(words[first + pair]) if pair < pairs else 1 << form.word_bits
            while high and step <= word >> low:
                put_bits(data, body + step * size_bits, pair)
                step += 1
            if pair < pairs:
                below, most = (
                    total - _code(form, values[first + pair] * scale),
                    (1 << each - low) - 1,
                )
                below = below & most if each - low == form.sum_bits else min(max(below, 0), most)
                put_bits(data, body + steps + pair * each, word & (1 << low) - 1)
                put_bits(data, body + steps + pair * each + low, below)


@inline
def _next_row(form: Form, sent: Array, at: int) -> tuple[Any, int, int]:
    """Returns the hash and the pairs of the row at a byte, and the byte after the row."""
    pairs = read_bits(sent, 8 * at + 96, 32)
    return load8(sent, at), pairs, at + _HEAD + (_body_bits(form, pairs) + 7 >> 3)


@kernel
def _measure_buckets(form: Form, sent: Array, first: int, bounds: Array) -> None:
    at = 0
    while at < len(sent) - SPARE:
        hashed, pairs, at = _next_row(form, sent, at)
        head = 2 * layout(form, pairs)[0] - 1 + form.hash_bits + form.sum_bits
        bounds[slot(hashed, form.buckets) - first, 1] += head + _body_bits(form, pairs)


@kernel
def _fill_buckets(form: Form, sent: Array, first: int, bounds: Array, data: Array) -> None:
    """Rows go in batches, whose places are all found and prefetched before any is written."""
    batch, at = np.empty((_BATCH, 2), np.int64), 0
    while at < len(sent) - SPARE:
        count = 0
        while count < len(batch) and at < len(sent) - SPARE:
            batch[count, 0] = at
            hashed, pairs, at = _next_row(form, sent, at)
            batch[count, 1] = slot(hashed, form.buckets) - first
            prefetch(bounds, 2 * batch[count, 1])
            count += 1
        for row in range(count):
            prefetch(data, bounds[batch[row, 1], 0] >> 3)
            prefetch(data, bounds[batch[row, 1], 1] - 1 >> 3)
        for row in range(count):
            start, bucket = batch[row, 0], batch[row, 1]
            hashed, pairs, _ = _next_row(form, sent, start)
            zeros, size, front = (
                layout(form, pairs)[0] - 1,
                _body_bits(form, pairs),
                bounds[bucket, 0],
            )
            put_bits(data, front + zeros, (pairs - (1 << zeros)) << 1 | 1)
            front += 2 * zeros + 1
            put_bits(data, front, np.int64(hashed) & (1 << form.hash_bits) - 1)
            put_bits(data, front + form.hash_bits, read_bits(sent, 8 * start + 64, form.sum_bits))
            back = bounds[bucket, 1] - size
            bounds[bucket, 0], bounds[bucket, 1] = front + form.hash_bits + form.sum_bits, back
            for done in range(0, size, 56):
                bits = read_bits(sent, 8 * (start + _HEAD) + done, min(size - done, 56))
                put_bits(data, back + done, bits)
