"""Describe ranges of sorted keys, and cut work into ranges of even size."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from snm.kernels.compiled import Array, kernel
from snm.tables.records import sorted_order

_BEYOND = (1 << 32,)
"""This is above every key."""


class KeyRange(NamedTuple):
    """It runs from `low` up to but not including `high`, as Python orders tuples of any length."""

    low: tuple[int, ...] = ()
    high: tuple[int, ...] | None = None

    def within(self, keys: Array, width: int) -> slice:
        """Returns the lines of sorted `keys` whose first `width` columns are in the range."""
        stop = len(keys) if self.high is None else lower_bound(keys, width, self.high)
        return slice(lower_bound(keys, width, self.low), stop)

    def with_prefixes(self, width: int) -> "KeyRange":
        """Returns the range widened to hold the first `width` ids of every key in it."""
        return KeyRange(self.low[:width], self.high)

    def inner(self, width: int) -> "KeyRange":
        """Narrow the range to keys whose first `width` ids begin no key of another range."""
        low, high = self
        if len(low) > width:
            low = (*low[: width - 1], low[width - 1] + 1) if width else _BEYOND
        return KeyRange(low, None if high is None else max(high[:width], low))

    def edges(self, width: int) -> list["KeyRange"]:
        """Returns the parts of the range that `inner` leaves out."""
        low, high = self.inner(width)
        if self.high is None or high is None:
            return [KeyRange(self.low, low)] * (self.low < low)
        ends = (self.low, min(low, self.high)), (high, self.high)
        return [KeyRange(start, stop) for start, stop in ends if start < stop]


class Fences(NamedTuple):
    """It sketches sorted data by some keys, and how many records lie from each to the next."""

    keys: Array
    sizes: Array


def lower_bound(keys: Array, width: int, bound: tuple[int, ...]) -> int:
    """Returns the first line whose first `width` columns are not below `bound`."""
    return _lower_bound(keys, np.array(bound[:width], np.int64), len(bound) > width)


def cut_ranges(groups: Sequence[Sequence[Fences]], size: int) -> list[KeyRange]:
    """Returns ranges that cover all keys, and in which no group has much over `size` records.

    One key is never split. The fences are of the data itself, so skew is no matter: a frequent
    first word is simply cut by its second. A cut has no more ids than part it from the fence
    before it, so that ranges share few prefixes.
    """
    sketches = [(index, fences) for index, group in enumerate(groups) for fences in group]
    width = max((fences.keys.shape[1] for _, fences in sketches), default=0)
    if not sum(len(fences.keys) for _, fences in sketches) or not width:
        return [KeyRange()]
    lengths = [len(fences.keys) for _, fences in sketches]
    keys = np.zeros((sum(lengths), width), np.uint32)
    for stop, (_, fences) in zip(itertools.accumulate(lengths), sketches, strict=True):
        keys[stop - len(fences.keys) : stop, : fences.keys.shape[1]] = fences.keys
    order = sorted_order(keys, range(width))
    sizes = np.concatenate([fences.sizes for _, fences in sketches])[order]
    owner = np.repeat([index for index, _ in sketches], lengths)[order]
    totals = [np.cumsum(sizes * (owner == index)) for index in range(len(groups))]
    largest = max(int(total[-1]) for total in totals)
    even = -(-largest // max(1, -(-largest // size)))
    cuts: list[tuple[int, ...]] = [()]
    place = 0
    while True:
        starts = [total[place - 1] if place else 0 for total in totals]
        place = 1 + min(
            int(np.searchsorted(t, s + even)) for t, s in zip(totals, starts, strict=True)
        )
        if place >= len(order) or all(
            t[-1] - s <= even for t, s in zip(totals, starts, strict=True)
        ):
            break
        before, key = keys[order[place - 1 : place + 1]].tolist()
        needed = next((n + 1 for n in range(width) if before[n] != key[n]), width)
        while needed and not key[needed - 1]:
            needed -= 1
        cut = tuple(key[:needed])
        if cut > cuts[-1]:
            cuts.append(cut)
    return [*itertools.starmap(KeyRange, itertools.pairwise(cuts)), KeyRange(cuts[-1])]


@kernel
def _lower_bound(keys: Array, bound: Array, after_equal: bool) -> int:
    low, high = 0, len(keys)
    while low < high:
        middle = (low + high) // 2
        same = 0
        while same < len(bound) and keys[middle, same] == bound[same]:
            same += 1
        if after_equal if same == len(bound) else keys[middle, same] < bound[same]:
            low = middle + 1
        else:
            high = middle
    return low
