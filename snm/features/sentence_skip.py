"""A cross-sentence skip holds remote words from an earlier sentence of the same document."""

from typing import Literal

import numpy as np

from snm import limits
from snm.features.base import Pairs
from snm.features.skip_gram import RemoteWords, is_repeat, put_key
from snm.kernels.compiled import Array, inline, kernel
from snm.text.blocks import Events
from snm.text.ids import BEGIN, DOCUMENT_END, END

_USUAL_SENTENCE = 20


class SentenceSkip(RemoteWords, frozen=True, tag="sentence-skip"):
    """`skips` count sentence ends, so 1 is the previous sentence."""

    words: Literal["last", "any"]
    """The remote words are that sentence's last ones, or any consecutive ones in it."""

    @property
    def name(self) -> str:
        return f"sentence-{self.words}-{self.shape}"

    @property
    def most_active(self) -> int:
        return limits.REACH if self.words == "any" else len(self.skips)

    @property
    def usually_active(self) -> int:
        return len(self.skips) * (_USUAL_SENTENCE if self.words == "any" else 1)

    @property
    def gap(self) -> str:
        return f"{super().gap}-</s>"

    def active_at_most(self, events: Events) -> Array:
        return self._scan(events, np.empty((0, 0), np.uint32))

    def extract(self, events: Events) -> Pairs:
        active = self.active_at_most(events)
        keys = np.empty((active.sum(), self.width + 1), np.uint32)
        self._scan(events, keys)
        return Pairs(keys, np.repeat(np.arange(len(active)), active))

    def _scan(self, events: Events, keys: Array) -> Array:
        wanted = np.isin(np.arange(max(self.skips) + 1), self.skips)
        active = np.zeros(len(events.at), np.int64)
        _extract(events, self.remote, wanted, self.adjacent, self.words == "any", keys, active)
        return active


@inline
def remote_ends(
    ids: Array, begin: int, remote: int, wanted: Array, any_words: bool, ends: Array
) -> int:
    """List where each distinct run of remote words ends, nearest first. Returns their number.
    `begin` is where the target's sentence starts."""
    skip = count = 0
    for last in range(begin - 1, max(begin - limits.REACH, 0) + remote - 2, -1):
        if ids[last] == END:
            skip += 1
        if ids[last] == DOCUMENT_END or skip == len(wanted):
            break
        if wanted[skip] and (any_words or ids[last + 1] == END):
            words = 0
            while words < remote and ids[last - words] != BEGIN and ids[last - words] != END:
                words += 1
            if words == remote and not is_repeat(ids, last, remote, ends, count):
                ends[count] = last
                count += 1
    return count


@kernel
def _extract(
    events: Events,
    remote: int,
    wanted: Array,
    adjacent: int,
    any_words: bool,
    keys: Array,
    active: Array,
) -> None:
    """Count each event's features, and write them too if `keys` has room."""
    ids, depth = events.ids, events.depth
    ends = np.empty(limits.REACH, np.int64)
    begin, found, count = -1, 0, 0
    for index, at in enumerate(events.at):
        if at - depth[at] != begin:
            begin = at - depth[at]
            found = remote_ends(ids, begin, remote, wanted, any_words, ends)
        for i in range(found if depth[at] >= adjacent else 0):
            if at - (ends[i] - remote + 1) > limits.REACH:
                break
            if len(keys):
                put_key(keys, count, ids, at, adjacent, ends[i])
            active[index] += 1
            count += 1
