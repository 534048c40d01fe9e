"""Choose the training events for leave-one-out, and fetch their counts.

In:  blocks of text, and the counted tables.
Out: an *observation* for each active feature of each chosen event. Sorted, they give the events
     in a random order that depends only on the seed and on each event's index in the corpus.

A request is (feature, target, event name), sorted by feature so that it can meet its row.
An observation is (event name, type and identity, C[f], C[f,t]), two columns for each of the first
two. An event's name is its place in the random order, then its target.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from snm import limits
from snm.adjust.leave_one_out.meta_features import IDENTITY_BITS, identity
from snm.errors import SnmError
from snm.features.base import FeatureType
from snm.kernels.compiled import Array, kernel
from snm.kernels.hashing import fingerprint, scramble
from snm.tables.records import sort_records
from snm.tables.rows import MISSING, Found, Rows
from snm.text.blocks import Events

NAME_COLUMNS = 2
OBSERVATION_COLUMNS = 6


class EventSample(NamedTuple):
    total: int
    wanted: int
    seed: int

    def choose(self, events: Events, first: int) -> tuple[Events, Array]:
        """Returns the sampled events and their names. `first` is the first event's index."""
        places = self.places(first, len(events.at))
        bits = self.total.bit_length()
        chosen = np.flatnonzero(places < (min(self.wanted, self.total) << bits) // self.total)
        events = events.choose(chosen)
        return events, places[chosen] << np.uint64(limits.WORD_BITS) | events.targets

    def places(self, first: int, count: int) -> Array:
        places = np.empty(count, np.uint64)
        _permute(first, self.total.bit_length(), self.seed, places)
        return places


def requests(kind: FeatureType, events: Events, names: Array, size: int) -> Iterator[Array]:
    for batch in kind.batches(events, size):
        keys, event = kind.extract(events.choose(batch))
        records = np.empty((len(keys), kind.width + 1 + NAME_COLUMNS), np.uint32)
        records[:, : kind.width + 1] = keys
        name = names[batch][event]
        records[:, -2], records[:, -1] = name >> np.uint64(32), name
        yield sort_records(records, range(kind.width), range(kind.width, records.shape[1]))


def observe(
    number: int, kind: FeatureType, rows: Rows, totals: Array, asked: Array, words: Array
) -> Array:
    """Answer requests for table `number`. A feature seen once teaches nothing, and is left out."""
    keys = np.ascontiguousarray(asked[:, :-NAME_COLUMNS])
    found = rows.find(keys)
    if len(keys) and found.pair.min() == MISSING:
        raise SnmError("The counts lack a pair of their own text. Train again with --overwrite.")
    out = np.empty((len(keys), OBSERVATION_COLUMNS), np.uint32)
    type_hash = np.uint64(fingerprint(kind.name))
    counts = rows["count"]
    return out[: _observe(number, type_hash, keys, asked, found, totals, counts, words, out)]


def sort_observations(observations: Array) -> Array:
    return sort_records(observations, range(4), range(4, OBSERVATION_COLUMNS))


@kernel
def _permute(first: int, bits: int, seed: int, places: Array) -> None:
    """Apply a seeded bijection to numbers of so many bits, so that no two events tie."""
    mask, half = np.uint64((1 << bits) - 1), np.uint64((bits + 1) // 2)
    for i in range(len(places)):
        value = np.uint64(first + i)
        for step in range(1, 5):
            key = scramble(4 * seed + step)
            value = ((value ^ key >> np.uint64(7)) * (key | np.uint64(1))) & mask
            value ^= value >> half
        places[i] = value


@kernel
def _observe(
    number: int,
    type_hash: np.uint64,
    keys: Array,
    asked: Array,
    found: Found,
    totals: Array,
    counts: Array,
    words: Array,
    out: Array,
) -> int:
    count = 0
    for i in range(len(keys)):
        if totals[found.row[i]] > 1:
            feature = identity(keys, i, type_hash, words) | np.uint64(number << IDENTITY_BITS)
            out[count, 0], out[count, 1] = asked[i, -2], asked[i, -1]
            out[count, 2], out[count, 3] = feature >> np.uint64(32), feature & np.uint64(0xFFFFFFFF)
            out[count, 4] = np.float32(totals[found.row[i]]).view(np.uint32)
            out[count, 5] = np.float32(counts[found.pair[i]]).view(np.uint32)
            count += 1
    return count
