"""This backend scores a stored SNM model.

P(t | context) = Σ_f M[f,t] / Σ_f row_sum[f]        (4.5)
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from snm import limits
from snm.features import NGram, SentenceSkip, SkipGram
from snm.hybrid.splitter import Splitter
from snm.kernels.compiled import Array
from snm.scoring.backends.backend import Backend, Contribution, Rescorer
from snm.scoring.backends.look_up import BATCH, CACHE_PAIRS, GroupCache, TableReader
from snm.scoring.backends.recalled import RecalledRows, Recaller
from snm.scoring.backends.version1.cache import Cache
from snm.scoring.encoder import Encoder
from snm.tables.manifest import Manifest
from snm.text.blocks import NO_CLASSES, Events
from snm.text.vocabulary import Vocabulary
from snm.words.statistics import load_classes


def encoder_of(manifest: Manifest) -> Encoder:
    config, hybrid = manifest.config, manifest.hybrid
    encoder = Encoder(Vocabulary.load(manifest.vocabulary), config.spelling, manifest.tags)
    if hybrid is not None:
        encoder.splitter = Splitter.load(hybrid, encoder.vocabulary, config)
        encoder.lexicon = hybrid.lexicon
    return encoder


class Shards(Backend):
    """It looks each feature up in the Parquet shards, so it needs no index."""

    def __init__(
        self, manifest: Manifest, cached_pairs: int = CACHE_PAIRS, readers: Iterable[Any] = ()
    ) -> None:
        """`readers` may stand in for those of the tables."""
        config, fit = manifest.config, manifest.fit
        super().__init__(encoder_of(manifest), len(manifest.ngram_counts))
        cache = GroupCache(cached_pairs)
        self._readers = list(readers) or [TableReader(table, cache) for table in manifest.tables]
        self.is_normalised = manifest.is_normalised
        self._classes = NO_CLASSES
        if config.classes and manifest.survey is not None:
            self._classes = load_classes(manifest.survey.words)
        self._recaller: Recaller | Cache | None = None
        if config.cache or config.semantic:
            self._recaller = (Recaller if fit and fit.network else Cache)(manifest)
        self.sees_documents = config.sees_documents
        self.is_ngram_model = manifest.is_ngram_model
        self.reach = max(
            kind.width + (max(kind.skips) if isinstance(kind, SkipGram) else 0)
            for kind in (table.type for table in manifest.tables)
        )
        if self.sees_documents:
            self.reach = limits.REACH

    def prepared(self) -> "Shards":
        """Fetch now what every sentence would otherwise ask an object store for."""
        for reader in self._readers:
            reader.prepare()
        return self

    def score(self, events: Events) -> tuple[Array, Array]:
        sums = self._add_rows(self._readers, events)
        return self._log10(sums, events), sums[2].astype(np.int64)

    def rescorer(self, events: Events) -> Rescorer:
        """Features within a sentence are looked up once, for all events together."""
        if not self.sees_documents:
            return super().rescorer(events)
        across = [reader for reader in self._readers if isinstance(reader.type, SentenceSkip)]
        within = self._add_rows(
            [reader for reader in self._readers if reader not in across], events
        )
        return lambda which, placed: self._log10(
            within[:, which] + self._add_rows(across, placed), placed
        )

    def _log10(self, sums: Array, events: Events) -> Array:
        masses, totals = np.minimum(sums[0] / sums[1], 1), np.ones(len(events.at))
        for rows in self._recalled(sums, events):
            hits, whole = rows.sums(events.choose(rows.events).targets)
            masses[rows.events] += hits
            totals[rows.events] += whole
        return np.log10(masses / totals)

    def _recalled(self, sums: Array, events: Events) -> Iterator[RecalledRows]:
        return self._recaller.rows(events, sums[1], sums[3]) if self._recaller else iter(())

    def distribution(self, event: Events) -> Array:
        masses = np.zeros(len(self.encoder.vocabulary))
        event = event._replace(classes=self._classes)
        for reader in self._readers:
            for targets, values in reader.rows(reader.type.extract(event).keys):
                masses[targets] += values
        masses /= masses.sum()
        if self._recaller:
            for rows in self._recalled(self._add_rows(self._readers, event), event):
                np.add.at(masses, rows.targets, rows.values)
        return masses / masses.sum()

    def contributions(self, event: Events) -> list[Contribution]:
        masses, event = [], event._replace(classes=self._classes)
        for reader in self._readers:
            keys = reader.type.extract(event).keys
            for key, value in zip(keys.tolist(), reader.look_up(keys)[0].tolist(), strict=True):
                names = list(map(self._name, reader.type.columns, key))
                masses.append((f"{reader.type.name} [{reader.type.describe(names)}]", value))
        sums = self._add_rows(self._readers, event)
        for rows in self._recalled(sums, event):
            masses.append((rows.name, float(rows.sums(event.targets)[0][0] * sums[1, 0])))
        whole = sum(mass for _, mass in masses)
        return [Contribution(name, mass / whole) for name, mass in masses if mass]

    def _name(self, column: str, number: int) -> str:
        if column.startswith("class"):
            return f"class={number}"
        return self.encoder.tags[number - 1] if column == "tag" else self.encoder.words[number]

    def _add_rows(self, readers: list[TableReader], events: Events) -> Array:
        """Returns Σ M[f,t], Σ row_sum[f], and how many n-grams have the pair and row, by event."""
        sums, events = np.zeros((4, len(events.at))), events._replace(classes=self._classes)
        for reader in readers:
            which = np.flatnonzero(self._may_have_row(reader, events, sums[2]))
            some = events.choose(which)
            for batch in reader.type.batches(some, BATCH):
                keys, event = reader.type.extract(some.choose(batch))
                values, row_sums, stored = reader.look_up(keys)
                ngram = [stored, row_sums > 0] if isinstance(reader.type, NGram) else []
                for line, added in enumerate([values, row_sums, *ngram]):
                    sums[line, which[batch]] += np.bincount(event, added, batch.stop - batch.start)
        return sums

    def _may_have_row(self, reader: TableReader, events: Events, lengths: Array) -> Array:
        """In an n-gram model, a context is itself an n-gram, which the event before has found."""
        may = np.ones(len(events.at), np.bool_)
        is_stored = isinstance(reader, TableReader) and isinstance(reader.type, NGram)
        if self.is_ngram_model and is_stored:
            may[1:] = (np.diff(events.at) != 1) | (lengths[:-1] >= reader.type.width)
        return may
