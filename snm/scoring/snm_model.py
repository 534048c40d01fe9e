"""A stored SNM model.

P(t | context) = Σ_f M[f,t] / Σ_f row_sum[f]        (4.5)
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from snm import limits
from snm.compiled import Array
from snm.features import NGram, SentenceSkip, SkipGram
from snm.hybrid.splitter import Splitter
from snm.scoring.index import NGramIndex
from snm.scoring.language_model import Contribution, LanguageModel, Rescorer
from snm.scoring.look_up import CACHE_PAIRS, GroupCache, TableReader
from snm.scoring.recalled import RecalledRows, Recaller
from snm.scoring.version1.cache import Cache
from snm.storage import Storage
from snm.tables.manifest import Manifest
from snm.text.blocks import NO_CLASSES, Events
from snm.text.vocabulary import Vocabulary
from snm.words.statistics import load_classes

_BATCH = 1 << 21


class SnmModel(LanguageModel):
    """Reads the Parquet shards. An n-gram model may have an index, which scores faster."""

    _reopen: tuple[Any, ...] | None = None
    """How to pickle it without its index, so that processes share the file and do not copy it."""

    def __init__(
        self,
        storage: Storage,
        manifest: Manifest,
        index: NGramIndex | None = None,
        cached_pairs: int = CACHE_PAIRS,
    ) -> None:
        vocabulary = Vocabulary.load(storage, manifest.vocabulary)
        super().__init__(
            vocabulary, len(manifest.ngram_counts), manifest.config.spelling, manifest.tags
        )
        cache = GroupCache(storage, cached_pairs)
        self._index, self._is_normalised = index, manifest.is_normalised
        self._readers = [TableReader(table, cache) for table in manifest.tables]
        config, fit = manifest.config, manifest.fit
        if manifest.hybrid is not None:
            self._splitter = Splitter.load(storage, manifest.hybrid, vocabulary, config)
            self._lexicon_file = manifest.hybrid.lexicon
            self.lexicon = self._lexicon_file.path
        self._classes = NO_CLASSES
        if config.classes and manifest.survey is not None:
            self._classes = load_classes(storage, manifest.survey.words)
        self._recaller: Recaller | Cache | None = None
        if config.cache or config.semantic:
            self._recaller = (Recaller if fit and fit.network else Cache)(storage, manifest)
        self._sees_documents = config.sees_documents
        self._is_ngram_model = manifest.is_ngram_model
        self._reach = max(
            kind.width + (max(kind.skips) if isinstance(kind, SkipGram) else 0)
            for kind in (table.type for table in manifest.tables)
        )
        if self._sees_documents:
            self._reach = limits.REACH

    def __reduce_ex__(self, protocol: Any) -> Any:
        return self._reopen or super().__reduce_ex__(protocol)

    def _score_events(self, events: Events) -> tuple[Array, Array]:
        if self._index is not None:
            return self._index.score(events)
        sums = self._add_rows(self._readers, events)
        return self._log10(sums, events), sums[2].astype(np.int64)

    def _rescorer(self, events: Events) -> Rescorer:
        """Features within a sentence are looked up once, for all events together."""
        if not self._sees_documents:
            return super()._rescorer(events)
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

    def _distribution(self, event: Events) -> Array:
        masses, event = np.zeros(len(self._vocabulary)), event._replace(classes=self._classes)
        for reader in self._readers:
            for targets, values in reader.rows(reader.type.extract(event).keys):
                masses[targets] += values
        masses /= masses.sum()
        if self._recaller:
            for rows in self._recalled(self._add_rows(self._readers, event), event):
                np.add.at(masses, rows.targets, rows.values)
        return masses / masses.sum()

    def _contributions(self, event: Events) -> list[Contribution]:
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
        return self.tags[number - 1] if column == "tag" else self.vocabulary[number]

    def _add_rows(self, readers: list[TableReader], events: Events) -> Array:
        """By event: Σ M[f,t], Σ row_sum[f], and how many n-grams have the pair, and the row."""
        sums, events = np.zeros((4, len(events.at))), events._replace(classes=self._classes)
        for reader in readers:
            for batch in reader.type.batches(events, _BATCH):
                keys, event = reader.type.extract(events.choose(batch))
                values, row_sums, stored = reader.look_up(keys)
                ngram = [stored, row_sums > 0] if isinstance(reader.type, NGram) else []
                for line, added in enumerate([values, row_sums, *ngram]):
                    sums[line, batch] += np.bincount(event, added, batch.stop - batch.start)
        return sums
