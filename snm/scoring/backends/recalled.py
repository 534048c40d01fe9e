"""Score the rows that a model makes of a document's recent words."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from snm.kernels.compiled import Array
from snm.network.adjustment import load_network
from snm.network.recall import recalls
from snm.network.word_fields import WordFields, load_statistics
from snm.tables.manifest import Manifest
from snm.text.blocks import Events
from snm.text.ids import MARKS


class RecalledRows(NamedTuple):
    """It has a row for each of some events, with values in units of the counted rows' total."""

    name: str
    events: slice
    starts: Array
    targets: Array
    values: Array

    def sums(self, targets: Array) -> tuple[Array, Array]:
        """Returns, for each event, the value of its target and the sum of its row."""
        event = np.repeat(np.arange(len(targets)), np.diff(self.starts))
        hit = self.targets == targets[event]
        return (
            np.bincount(event[hit], self.values[hit], len(targets)),
            np.bincount(event, self.values, len(targets)),
        )


class Recaller:
    def __init__(self, manifest: Manifest) -> None:
        assert manifest.fit is not None and manifest.fit.network is not None
        statistics = load_statistics(manifest)
        counts = statistics.occurrences.copy()
        counts[len(MARKS) :] = np.maximum(counts[len(MARKS) :], 1)  # Some are in passages alone.
        self.words = WordFields.of(statistics._replace(occurrences=counts))
        self.network = load_network(manifest.fit.network)
        self.first = len(manifest.tables)
        self.recalls = recalls(manifest.config, statistics.neighbours)

    def rows(self, events: Events, totals: Array, known: Array) -> Iterator[RecalledRows]:
        """For each event, `totals` sums its counted rows and `known` counts its n-gram rows."""
        for kind, recall in enumerate(self.recalls, self.first):
            for batch, found in recall.rows(events, self.words):
                values = found.values(self.network, kind, totals[batch])
                yield RecalledRows(recall.name, batch, found.coded.starts, found.targets, values)
