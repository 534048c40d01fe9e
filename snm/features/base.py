"""What every type of counted feature provides."""

from collections.abc import Iterator
from typing import NamedTuple

import msgspec
import numpy as np

from snm.kernels.compiled import Array, kernel
from snm.text.blocks import Events


class Pairs(NamedTuple):
    """Feature-target pairs, in the order of their events."""

    keys: Array
    """A line for each pair: the feature's ids, then the target."""
    event: Array
    """For each pair, its index in `Events.at`."""


class FeatureType(msgspec.Struct, frozen=True, tag_field="kind"):
    """A feature's ids begin with its `adjacent` words, nearest to the target first.

    So a feature sorts beside its parent, the n-gram of those words.
    """

    adjacent: int

    @property
    def name(self) -> str:
        """Unique among types, and fit for a folder."""
        raise NotImplementedError

    @property
    def columns(self) -> list[str]:
        """A name for each of a feature's ids."""
        return [f"word{i + 1}" for i in range(self.adjacent)]

    @property
    def width(self) -> int:
        return len(self.columns)

    @property
    def word_distances(self) -> list[int | None]:
        """For each id that is a word, how far it is from the target, or None if that varies."""
        return list(range(1, self.adjacent + 1))

    @property
    def most_active(self) -> int:
        """How many features of this type one event can have."""
        return 1

    @property
    def usually_active(self) -> int:
        return self.most_active

    @property
    def is_ngram(self) -> bool:
        """Whether an ARPA file can hold it."""
        return False

    def counts_in(self, corpus: int) -> bool:
        """Whether text of this corpus adds to the type's counts."""
        return True

    def extract(self, events: Events) -> Pairs:
        """Each feature once for each event at which it is active."""
        raise NotImplementedError

    def describe(self, names: list[str]) -> str:
        """A feature in reading order, given the word or tag for each of its ids."""
        return " ".join(reversed(names))

    def active_at_most(self, events: Events) -> Array:
        return np.full(len(events.at), self.most_active)

    def batches(self, events: Events, size: int) -> Iterator[slice]:
        """Parts of `events.at` that give about `size` pairs at most, and are near equal."""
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
    """The words at these distances from the target, for each event deep enough in its sentence."""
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
