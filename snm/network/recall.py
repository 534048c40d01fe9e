"""Build the cache rows and the semantic rows of many events, as input for the network."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from snm.config import Config
from snm.kernels.compiled import Array, kernel
from snm.network.adjustment import PAIR_FIELDS, ROW_FIELDS, TOTAL_FIELD, TOTAL_STEPS, Coded, logged
from snm.network.recent_words import COPIED, MASS, PAIRS, RecentWords, recall
from snm.network.word_fields import WordFields
from snm.tables.rows import MISSING
from snm.text.blocks import Events
from snm.words.statistics import NO_NEIGHBOURS, Neighbours

_BATCH = 1 << 19


class Recalled(NamedTuple):
    """It has a row of recent words for each of some events."""

    coded: Coded
    targets: Array
    hits: Array
    """It holds the index of the pair of each event's target, or MISSING."""

    def values(self, network: Array, kind: int, totals: Array) -> Array:
        """Returns the adjusted values. `totals` has the sum of each event's counted rows."""
        _put_totals(totals, self.coded.rows)
        return self.coded.adjusted(network, kind)


class Recall(NamedTuple):
    name: str
    window: int
    neighbours: Neighbours

    def scratch(self, words: WordFields) -> RecentWords:
        return RecentWords.empty(self.window, self.name == "cache", len(words.words))

    def rows(self, events: Events, words: WordFields) -> Iterator[tuple[slice, Recalled]]:
        recent = self.scratch(words)
        most = recent.words.shape[1] // 2
        step = max(_BATCH // most, 1)
        for start in range(0, len(events.at), step):
            batch = slice(start, min(start + step, len(events.at)))
            count = batch.stop - start
            coded = Coded.empty(np.zeros(count + 1, np.int64), np.empty(count * most))
            out = Recalled(coded, np.empty(count * most, np.int64), np.empty(count, np.int64))
            _recall(events.choose(batch), recent, self.neighbours, words, out)
            size = coded.starts[-1]
            coded = coded._replace(masses=coded.masses[:size], pairs=coded.pairs[:size])
            yield batch, Recalled(coded, out.targets[:size], out.hits)


def recalls(config: Config, neighbours: Neighbours = NO_NEIGHBOURS) -> list[Recall]:
    """Returns the config's kinds of recalled row. In a network, they follow the tables' types."""
    every = (
        Recall("cache", config.cache, neighbours),
        Recall("semantic", config.semantic, neighbours),
    )
    return [recall for recall in every if recall.window]


@kernel
def _recall(
    events: Events, recent: RecentWords, neighbours: Neighbours, fields: WordFields, out: Recalled
) -> None:
    starts, masses, rows, pairs = out.coded
    for event, at in enumerate(events.at):
        depth = int(np.int64(events.depth[at]))
        recall(recent, fields, neighbours, events.ids, at, depth)
        line, out.hits[event] = np.uint64(starts[event]), MISSING
        for i in range(ROW_FIELDS):
            rows[event, i] = recent.row[0, i]
        for pair in range(recent.sizes[PAIRS]):
            if recent.words[COPIED, pair]:
                continue
            word = recent.words[0, pair]
            latest = np.uint32(recent.place[word] - 1)
            masses[line], out.targets[line] = recent.columns[MASS, latest], word
            for i in range(PAIR_FIELDS):
                pairs[line, i] = np.int8(recent.columns[i, latest])
            if word == events.ids[at]:
                out.hits[event] = line
            line += np.uint64(1)
        starts[event + 1] = line


@kernel
def _put_totals(totals: Array, rows: Array) -> None:
    for row in range(len(rows)):
        rows[row, TOTAL_FIELD] = logged(totals[row], TOTAL_STEPS)
