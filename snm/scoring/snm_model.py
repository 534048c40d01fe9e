"""A stored SNM model.

P(t | context) = Σ_f M[f,t] / Σ_f row_sum[f]        (4.5)
"""

import numpy as np

from snm.adjust.cache import cache_row, cache_sums
from snm.adjust.weights import load_weights
from snm.compiled import Array
from snm.features import NGram
from snm.scoring.language_model import LanguageModel
from snm.scoring.look_up import CACHE_PAIRS, GroupCache, TableReader
from snm.storage import Storage
from snm.tables.manifest import Manifest
from snm.text.blocks import Events
from snm.text.vocabulary import Vocabulary

_BATCH = 1 << 21


class SnmModel(LanguageModel):
    def __init__(
        self, storage: Storage, manifest: Manifest, cached_pairs: int = CACHE_PAIRS
    ) -> None:
        vocabulary = Vocabulary.load(storage, manifest.vocabulary)
        super().__init__(vocabulary, len(manifest.ngram_counts), manifest.spelling, manifest.tags)
        cache = GroupCache(storage, cached_pairs)
        self._readers = [TableReader(table, cache) for table in manifest.tables]
        self._window, self._weights = manifest.config.cache, np.empty(0, np.float32)
        if self._window:
            assert manifest.fit is not None and manifest.fit.weights is not None
            self._weights = load_weights(storage, manifest.fit.weights, manifest.fit.weight_slots)

    def _score_events(self, events: Events) -> tuple[Array, Array]:
        probabilities, lengths, known = self._counted(events)
        if self._window:
            hits, totals = cache_sums(events, self._window, known, self._weights)
            probabilities = (probabilities + hits) / (1 + totals)
        return np.log10(probabilities), lengths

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

    def _counted(self, events: Events) -> tuple[Array, Array, Array]:
        """Each event's probability without the cache, its n-gram length, and its n-gram rows."""
        masses, totals = np.zeros((2, len(events.at)))
        lengths, known = np.zeros((2, len(events.at)), np.int64)
        for reader in self._readers:
            for batch in reader.type.batches(events, _BATCH):
                keys, event = reader.type.extract(events.choose(batch))
                values, sums, stored = reader.look_up(keys)
                masses[batch] += np.bincount(event, values, batch.stop - batch.start)
                totals[batch] += np.bincount(event, sums, batch.stop - batch.start)
                if isinstance(reader.type, NGram):
                    lengths[batch][event[stored]] += 1
                    known[batch][event[sums > 0]] += 1
        return np.minimum(masses / totals, 1), lengths, known
