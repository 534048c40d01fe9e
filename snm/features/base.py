"""This module defines what every type of counted feature provides."""

from collections.abc import Iterator
from typing import NamedTuple

import msgspec
import numpy as np

from snm.kernels.compiled import Array, kernel
from snm.text.blocks import Events


class Pairs(NamedTuple):
    """These are feature-target pairs, in the order of their events."""

    keys: Array
    """Each line holds the ids of a pair's feature, and then its target."""
    event: Array
    """It holds the index of each pair's event in `Events.at`."""


class FeatureType(msgspec.Struct, frozen=True, tag_field="kind"):
    """A feature's ids begin with its `adjacent` words, nearest to the target first.

    So a feature sorts beside its parent, the n-gram of those words.
    """

    adjacent: int

    @property
    def name(self) -> str:
        """The name is unique among types, and can be a folder's name."""
        raise NotImplementedError

    @property
    def columns(self) -> list[str]:
        """These are the names of a feature's ids."""
        return [f"word{i + 1}" for i in range(self.adjacent)]

    @property
    def width(self) -> int:
        return len(self.columns)

    @property
    def word_distances(self) -> list[int | None]:
        """These are the distances of the feature's words from the target, or None if one varies."""
        return list(range(1, self.adjacent + 1))

    @property
    def most_active(self) -> int:
        """This is how many features of this type one event can have."""
        return 1

    @property
    def usually_active(self) -> int:
        return self.most_active

    @property
    def is_ngram(self) -> bool:
        """This says whether an ARPA file can hold the type."""
        return False

    def counts_in(self, corpus: int) -> bool:
        """Returns whether text of this corpus adds to the type's counts."""
        return True

    def extract(self, events: Events) -> Pairs:
        """Returns a pair for each event and each feature of this type that is active at it."""
        raise NotImplementedError

    def describe(self, names: list[str]) -> str:
        """Returns a feature in reading order, given the word or tag for each of its ids."""
        return " ".join(reversed(names))

    def active_at_most(self, events: Events) -> Array:
        return np.full(len(events.at), self.most_active)

    def batches(self, events: Events, size: int) -> Iterator[slice]:
        """Yield near-equal slices of `events.at` that each give at most about `size` pairs."""
        if not len(events.at):
            return
        pairs = np.cumsum(self.active_at_most(events))
        parts = -(-int(pairs[-1]) // size)
        stops = np.searchsorted(pairs, np.arange(1, parts) * (pairs[-1] / max(parts, 1)))
        start = 0
        for stop in [*stops.tolist(), len(pairs)]:
            if stop > start:
                yield slice(start, stop)
            start = stop


def words_before(events: Events, distances: list[int]) -> Pairs:
    """Returns the words at these distances from each target that is deep enough in its sentence."""
    keys = np.empty((len(events.at), len(distances)), np.uint32)
    event = np.empty(len(events.at), np.int64)
    count = _words_before(events, np.array(distances, np.int64), keys, event)
    return Pairs(keys[:count], event[:count])


@kernel
def _words_before(events: Events, distances: Array, keys: Array, event: Array) -> int:
    ids, depth = events.ids, events.depth
    reach = count = 0
    for distance in distances:
        reach = max(reach, distance)
    for index, at in enumerate(events.at):
        if depth[at] >= reach:
            for column in range(len(distances)):
                keys[count, column] = ids[at - distances[column]]
            event[count] = index
            count += 1
    return count
