"""Merge records that lie in sorted stretches, as when runs are read one after another.

A tournament of the stretches picks each next record. Keys play by their *codes*: how
many columns are left from the first that differs from the last winner's, and the value there. Most
matches are then one comparison of two numbers. Any input is right, and few stretches are fast.
"""

from typing import Any

import numpy as np

from snm.kernels.compiled import Array, inline, kernel, prefetch
from snm.tables.records import collect

_STRETCH_BITS = np.uint64(26)
"""A player of the tournament packs a code with, in these low bits, its stretch's number."""
_STRETCH_MASK = np.uint64((1 << 26) - 1)
_VALUE_BITS = np.uint64(32)
_ENDED = np.uint64(63 << 32)
"""This is above the code of any key."""


def merge_records(records: Array, width: int) -> Array:
    """Returns all the records, stably sorted by their first `width` columns."""
    return records.take(_order(records, width)[0], 0)


def combine_records(records: Array, width: int, largest: bool = False) -> Array:
    """Returns each distinct key in order, with the sum or the largest of each of its counters."""
    counters = range(width, records.shape[1], 2)
    return collect(records, *_order(records, width), range(width), counters, largest)


def combine_two(many: Array, few: Array, width: int) -> Array:
    """Do what `combine_records` does for two sets, each in order and without repeated keys."""
    out = np.empty((len(many) + len(few), many.shape[1]), np.uint32)
    return out[: _insert(many, few, width, out)]


def _order(records: Array, width: int) -> tuple[Array, Array]:
    """Returns the sorting permutation, and which of its places start a new key."""
    count = len(records)
    codes, order = np.empty(count, np.uint64), np.empty(count, np.int64)
    fresh = np.empty(count, np.bool_)
    _code(records, width, codes, fresh)
    starts = np.append(np.flatnonzero(fresh), count)
    assert len(starts) <= _STRETCH_MASK
    if count:
        tree = np.empty(2 * (len(starts) - 1), np.uint64)
        _play(records, width, codes, starts[:-1].copy(), starts[1:], tree, order, fresh)
    return order, fresh


@kernel
def _code(records: Array, width: int, codes: Array, is_start: Array) -> None:
    """Code each record against the one before it, and a stretch's first against an empty key."""
    for line in range(len(records)):
        code, falls, before = np.uint64(0), line == 0, np.uint64(max(line - 1, 0))
        for back in range(width):
            column = np.uint64(width - 1 - back)
            own, other = records[line, column], records[before, column]
            code = np.uint64(back + 1) << _VALUE_BITS | np.uint64(own) if own != other else code
            falls = own < other if own != other else falls
        whole = np.uint64(width) << _VALUE_BITS | np.uint64(records[line, 0])
        codes[line], is_start[line] = whole if falls else code, falls


@inline
def _match(records: Array, width: int, places: Array, one: Any, other: Any) -> tuple[Any, Any]:
    """Returns the winner, and the loser with its code against the winner."""
    first, second = min(one, other), max(one, other)
    code = first >> _STRETCH_BITS
    if code != second >> _STRETCH_BITS or code == 0 or code == _ENDED:
        return first, second
    line, rival = (
        np.uint64(places[first & _STRETCH_MASK]),
        np.uint64(places[second & _STRETCH_MASK]),
    )
    for column in range(width + 1 - np.int64(code >> _VALUE_BITS), width):
        own, others = records[line, np.uint64(column)], records[rival, np.uint64(column)]
        if own != others:
            winner, loser = (first, second) if own < others else (second, first)
            code = np.uint64(width - column) << _VALUE_BITS | np.uint64(max(own, others))
            return winner, code << _STRETCH_BITS | loser & _STRETCH_MASK
    return first, second & _STRETCH_MASK


@kernel
def _play(
    records: Array,
    width: int,
    codes: Array,
    places: Array,
    stops: Array,
    tree: Array,
    order: Array,
    fresh: Array,
) -> None:
    """Node n of the tree has the children 2n and 2n + 1, and keeps the loser of their match."""
    size, one = len(places), np.uint64(1)
    for stretch in range(size):
        tree[size + stretch] = codes[places[stretch]] << _STRETCH_BITS | np.uint64(stretch)
    winners = tree.copy()
    for node in range(size - 1, 0, -1):
        left, right = winners[2 * node], winners[2 * node + 1]
        winners[node], tree[node] = _match(records, width, places, left, right)
    winner = winners[1]
    for place in range(len(order)):
        own = winner & _STRETCH_MASK
        line = places[own] + 1
        order[place], fresh[place], places[own] = line - 1, winner != own, line
        prefetch(codes, line + 16)
        prefetch(records, (line + 6) * records.shape[1])
        winner = (codes[np.uint64(line)] if line < stops[own] else _ENDED) << _STRETCH_BITS | own
        at = (np.uint64(size) + own) >> one
        while at:
            winner, tree[at] = _match(records, width, places, winner, tree[at])
            at >>= one


@inline
def _difference(one: Array, line: Any, other: Array, rival: Any, width: int) -> Any:
    """Returns a number that is negative, zero or positive as the first key is to the second."""
    for column in range(width):
        if one[line, column] != other[rival, column]:
            return np.int64(one[line, column]) - np.int64(other[rival, column])
    return 0


@inline
def _copy(source: Array, target: Array) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@kernel
def _insert(many: Array, few: Array, width: int, out: Array) -> int:
    columns, source, target = many.shape[1], many.reshape(-1), out.reshape(-1)
    line = count = 0
    for own in range(len(few)):
        start = line
        while line < len(many) and _difference(many, np.uint64(line), few, own, width) < 0:
            line += 1
        _copy(source[start * columns : line * columns], target[count * columns :])
        count += line - start + 1
        _copy(few[own], out[count - 1])
        if line < len(many) and _difference(many, np.uint64(line), few, own, width) == 0:
            for low in range(width, columns, 2):
                total = np.int64(few[own, low]) + np.int64(many[line, low])
                out[count - 1, low] = total & 0xFFFFFFFF
                out[count - 1, low + 1] += many[line, low + 1] + (total >> 32)
            line += 1
    _copy(source[line * columns :], target[count * columns :])
    return count + len(many) - line
