"""A stored SNM model.

P(t | context) = Σ_f M[f,t] / Σ_f row_sum[f]        (4.5)
"""

import numpy as np

from snm import limits
from snm.adjust.cache import cache_row, cache_sums
from snm.adjust.weights import load_weights
from snm.compiled import Array
from snm.features import NGram, SentenceSkip, SkipGram
from snm.scoring.index import NGramIndex
from snm.scoring.language_model import Contribution, LanguageModel, Rescorer, State
from snm.scoring.look_up import CACHE_PAIRS, GroupCache, TableReader
from snm.storage import Storage
from snm.tables.manifest import Manifest
from snm.text.blocks import Events
from snm.text.vocabulary import Vocabulary

_BATCH = 1 << 21


class SnmModel(LanguageModel):
    """Reads the Parquet shards. An n-gram model may have an index, which scores faster."""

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
        self._index = index
        self._readers = [TableReader(table, cache) for table in manifest.tables]
        self._window, self._weights = manifest.config.cache, np.empty(0, np.float32)
        if self._window:
            assert manifest.fit is not None and manifest.fit.weights is not None
            self._weights = load_weights(storage, manifest.fit.weights, manifest.fit.weight_slots)
        self._sees_documents = bool(self._window or manifest.config.sentence_skip)
        self._reach = max(
            kind.width + (max(kind.skips) if isinstance(kind, SkipGram) else 0)
            for kind in (table.type for table in manifest.tables)
        )
        if self._sees_documents:
            self._reach = limits.REACH

    def _score_events(self, events: Events) -> tuple[Array, Array]:
        if self._index is not None:
            return self._index.score(events)
        sums = _add_rows(self._readers, events)
        return self._log10(sums, events), sums[2].astype(np.int64)

    def _step(self, state: State, word: int) -> tuple[float, tuple[int, ...]]:
        if self._index is not None:
            return self._index.step(state.ids, word)
        return super()._step(state, word)

    def _rescorer(self, events: Events) -> Rescorer:
        """Features within a sentence are looked up once, for all events together."""
        if not self._sees_documents:
            return super()._rescorer(events)
        across = [reader for reader in self._readers if isinstance(reader.type, SentenceSkip)]
        within = _add_rows([reader for reader in self._readers if reader not in across], events)
        return lambda which, placed: self._log10(
            within[:, which] + _add_rows(across, placed), placed
        )

    def _log10(self, sums: Array, events: Events) -> Array:
        masses, totals, _, known = sums
        probabilities = np.minimum(masses / totals, 1)
        if self._window:
            hits, totals = cache_sums(events, self._window, known.astype(np.int64), self._weights)
            probabilities = (probabilities + hits) / (1 + totals)
        return np.log10(probabilities)

    def _distribution(self, event: Events) -> Array:
        masses = np.zeros(len(self._vocabulary))
        known = 0
        for reader in self._readers:
            for targets, values in reader.rows(reader.type.extract(event).keys):
                masses[targets] += values
                known += isinstance(reader.type, NGram)
        if self._window:
            masses /= masses.sum()
            np.add.at(masses, *cache_row(event, self._window, known, self._weights))
        return masses / masses.sum()

    def _contributions(self, event: Events) -> list[Contribution]:
        masses = []
        for reader in self._readers:
            keys = reader.type.extract(event).keys
            for key, value in zip(keys.tolist(), reader.look_up(keys)[0].tolist(), strict=True):
                names = [
                    self.tags[i - 1] if column == "tag" else self.vocabulary[i]
                    for column, i in zip(reader.type.columns, key, strict=False)
                ]
                masses.append((f"{reader.type.name} [{reader.type.describe(names)}]", value))
        if self._window:
            _, total, _, known = _add_rows(self._readers, event)[:, 0]
            hit = cache_sums(event, self._window, np.array([known], np.int64), self._weights)[0]
            masses.append(("cache", float(hit[0] * total)))
        whole = sum(mass for _, mass in masses)
        return [Contribution(name, mass / whole) for name, mass in masses if mass]


def _add_rows(readers: list[TableReader], events: Events) -> Array:
    """For each event: Σ M[f,t], Σ row_sum[f], and how many n-grams have the pair, and the row."""
    sums = np.zeros((4, len(events.at)))
    for reader in readers:
        for batch in reader.type.batches(events, _BATCH):
            keys, event = reader.type.extract(events.choose(batch))
            values, row_sums, stored = reader.look_up(keys)
            ngram = [stored, row_sums > 0] if isinstance(reader.type, NGram) else []
            for line, added in enumerate([values, row_sums, *ngram]):
                sums[line, batch] += np.bincount(event, added, batch.stop - batch.start)
    return sums
