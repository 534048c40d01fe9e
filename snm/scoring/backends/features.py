"""This backend scores a model whose rows are packed, in an index or a compact file."""

from collections.abc import Callable
from functools import partial

import numpy as np

from snm.kernels.compiled import Array, entry_point
from snm.scoring.backends.backend import ID, Backend, Rescorer
from snm.scoring.backends.feature_index import FeatureIndex, IndexReader
from snm.scoring.backends.feature_steps import FeatureWalk, Stepper, score_last
from snm.scoring.backends.look_up import TableReader
from snm.scoring.backends.shards import Shards
from snm.scoring.backends.version1.cache import Cache
from snm.scoring.walks import Walk
from snm.tables.manifest import Manifest
from snm.text.blocks import Events


class Features(Shards):
    """It takes the sums of counted rows from the index, and steps in compiled code.

    The cache of format version 1 is not compiled, so such a model steps in the general way.
    """

    def __init__(self, manifest: Manifest, index: FeatureIndex) -> None:
        readers = [IndexReader(index, manifest, line) for line in range(len(manifest.tables))]
        super().__init__(manifest, readers=readers)
        self.index = index

    def _add_rows(self, readers: list[TableReader], events: Events) -> Array:
        assert readers is self._readers
        return self.index.sums(events)

    def rescorer(self, events: Events) -> Rescorer:
        return Backend.rescorer(self, events)

    def walk(self, before: Array, tag: str | None) -> Walk:
        if isinstance(self._recaller, Cache):
            return super().walk(before, tag)
        size, number = len(self.encoder.vocabulary), self.encoder.tag_number(tag)
        shape = self.reach, self.is_ngram_model, size
        return FeatureWalk(before, *shape, number, self.index, self._recaller)

    def last_id_scorer(self) -> Callable[[Array, int], float]:
        if isinstance(self._recaller, Cache):
            return super().last_id_scorer()
        fixed = Stepper.of(self.index, self._recaller), len(self.encoder.vocabulary)
        return partial(entry_point(score_last, *fixed, np.frombuffer(b"", ID), 0), *fixed)
