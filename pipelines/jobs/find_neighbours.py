"""Find each word's neighbours in meaning, if the config has semantic features.

It takes a surveyed manifest.
It gives the same with the neighbours.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace
from threadpoolctl import threadpool_limits

from snm.adjust.default_held_out.passages import Draw
from snm.errors import SnmError
from snm.kernels.compiled import Array
from snm.storage.folders import Folder, StoredFile
from snm.tables.manifest import Manifest
from snm.text.blocks import in_context
from snm.words import vectors
from snm_pipelines.running.job import vocabulary_of
from snm_pipelines.running.scatter import Step


@dataclass(frozen=True)
class FindNeighbours(Step[Manifest, Manifest, StoredFile, Manifest]):
    is_minor = True
    folder: Folder

    def plan(self, state: Manifest) -> list[Manifest]:
        config, survey = state.config, state.survey
        is_done = survey and survey.words.neighbours and survey.vectors == config.vectors
        if is_done or not config.semantic:
            return []
        if survey is None or not (state.blocks or config.vectors):
            raise SnmError(
                "Semantic features need the text, and a pruned model has none. "
                "Fit the model that it was pruned from, and prune that."
            )
        self.job.require(vectors.BYTES, "word vectors")
        self.job.begin("Finding words of like meaning")
        return [state.with_(tables=[])]

    def work(self, task: Manifest) -> StoredFile:
        # A threaded BLAS adds in an order that depends on the number of cores.
        with threadpool_limits(1):
            if path := task.config.vectors:
                found = vectors.read_vectors(path, vocabulary_of(task.vocabulary))
            else:
                found = vectors.latent_vectors(_spans(task), task.vocabulary_size, task.config.seed)
            return vectors.nearest_neighbours(found).save(self.folder)

    def collect(self, state: Manifest, results: list[StoredFile]) -> Manifest:
        if not results or state.survey is None:
            return state
        words = replace(state.survey.words, neighbours=results[0])
        return state.with_(survey=replace(state.survey, words=words, vectors=state.config.vectors))


def _spans(manifest: Manifest) -> Iterator[tuple[Array, Array]]:
    """Yield the span numbers and words of evenly spaced spans, without the left-out passages."""
    assert manifest.survey is not None
    tokens = sum(block.events for block in manifest.blocks)
    stride = max(-(-tokens // vectors.MOST_SPANS), vectors.SPAN)
    for block in in_context(manifest.blocks):
        events = block.read()
        span, place = divmod(block.first_event + np.arange(len(events.at)), stride)
        left_out = Draw(*manifest.survey.draw).mask(events, block.first_event)[events.at]
        kept = (place < vectors.SPAN) & ~left_out
        yield span[kept], events.targets[kept]
