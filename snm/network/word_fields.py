"""These are the network's inputs about single words, in the form that kernels read."""

from typing import NamedTuple

import numpy as np

from snm.kernels.compiled import Array
from snm.tables.manifest import Manifest
from snm.text.vocabulary import Vocabulary
from snm.words.class_counts import ClassModel, class_models
from snm.words.statistics import WordStatistics

COUNT, BURST, COARSE, FINE = range(4)
COUNT_STEPS, LIFT_STEPS = 4, 8
"""A logarithmic field has this many steps to a doubling."""
UNSEEN = -1


def load_statistics(manifest: Manifest) -> WordStatistics:
    if manifest.survey is None:
        return WordStatistics.neutral(Vocabulary.load(manifest.vocabulary).counts)
    return WordStatistics.load(manifest.survey.words)


class WordFields(NamedTuple):
    words: Array
    """Each word id has a line of four fields, so that one read fetches them all."""
    coarse: ClassModel
    fine: ClassModel

    @classmethod
    def of(cls, statistics: WordStatistics) -> "WordFields":
        words = np.empty((len(statistics.fine), 4), np.int16)
        words[:, BURST] = np.clip(np.rint(16 * statistics.burstiness), -127, 127)
        words[:, COARSE], words[:, FINE] = statistics.coarse, statistics.fine
        return cls(words, *class_models(statistics.class_counts)).counted(statistics.occurrences)

    def counted(self, counts: Array) -> "WordFields":
        words = self.words.copy()
        logs = np.minimum(np.rint(COUNT_STEPS * np.log2(np.maximum(counts, 1))), 127)
        words[:, COUNT] = np.where(counts > 0, logs, UNSEEN)
        return self._replace(words=words)
