"""A skip-gram holds remote words, a gap and the target's adjacent words, in one sentence."""

import numpy as np

from snm.features.base import FeatureType, Pairs
from snm.kernels.compiled import Array, inline, kernel
from snm.text.blocks import Events


class RemoteWords(FeatureType, frozen=True):
    """Its features have words beyond a gap. A tied type pools several lengths of gap."""

    remote: int
    skips: tuple[int, ...]
    tied: bool

    @property
    def shape(self) -> str:
        return f"r{self.remote}-s{'x' if self.tied else self.skips[0]}-a{self.adjacent}"

    @property
    def columns(self) -> list[str]:
        return [*super().columns, *(f"remote{i + 1}" for i in range(self.remote))]

    @property
    def word_distances(self) -> list[int | None]:
        return [*super().word_distances, *[None] * self.remote]

    @property
    def most_active(self) -> int:
        return len(self.skips)

    @property
    def gap(self) -> str:
        return f"skip-{'*' if self.tied else self.skips[0]}"

    def describe(self, names: list[str]) -> str:
        return " ".join(reversed([*names[: self.adjacent], self.gap, *names[self.adjacent :]]))


class SkipGram(RemoteWords, frozen=True, tag="skip-gram"):
    """This is the type (r, s, a), or (r, *, a) when tied."""

    @property
    def name(self) -> str:
        return f"skip-{self.shape}"

    @property
    def word_distances(self) -> list[int | None]:
        if self.tied:
            return super().word_distances
        first = self.adjacent + self.skips[0] + 1
        return [*range(1, self.adjacent + 1), *range(first, first + self.remote)]

    def extract(self, events: Events) -> Pairs:
        room = len(events.at) * len(self.skips)
        pairs = Pairs(np.empty((room, self.width + 1), np.uint32), np.empty(room, np.int64))
        count = _extract(events, self.remote, np.array(self.skips, np.int64), self.adjacent, pairs)
        return Pairs(pairs.keys[:count], pairs.event[:count])


@inline
def is_repeat(ids: Array, last: int, remote: int, earlier: Array, count: int) -> bool:
    """Returns whether the `remote` words ending at `last` also end at one of `earlier[:count]`."""
    for i in range(count):
        same = 0
        while same < remote and ids[earlier[i] - same] == ids[last - same]:
            same += 1
        if same == remote:
            return True
    return False


@inline
def put_key(keys: Array, line: int, ids: Array, at: int, adjacent: int, last: int) -> None:
    """Write the adjacent words of `at`, the remote words that end at `last`, and the target."""
    width = keys.shape[1] - 1
    for i in range(width):
        keys[line, i] = ids[at - 1 - i] if i < adjacent else ids[last - (i - adjacent)]
    keys[line, width] = ids[at]


@kernel
def _extract(events: Events, remote: int, skips: Array, adjacent: int, pairs: Pairs) -> int:
    ids, depth, keys, event = events.ids, events.depth, pairs.keys, pairs.event
    seen = np.empty(len(skips), np.int64)
    count = 0
    for index, at in enumerate(events.at):
        found = 0
        for skip in skips:
            last = at - adjacent - skip - 1
            if remote + skip + adjacent <= depth[at] and not is_repeat(
                ids, last, remote, seen, found
            ):
                seen[found] = last
                found += 1
                put_key(keys, count, ids, at, adjacent, last)
                event[count] = index
                count += 1
    return count
