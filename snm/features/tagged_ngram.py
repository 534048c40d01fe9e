"""A tagged n-gram holds a sentence's tag, alone or with the words just before the target."""

import numpy as np

from snm.features.base import FeatureType, Pairs, words_before
from snm.text.blocks import Events
from snm.text.ids import NO_TAG


class TaggedNGram(FeatureType, frozen=True, tag="tagged-ngram"):
    @property
    def name(self) -> str:
        return f"tagged-{self.adjacent + 1}-gram"

    @property
    def columns(self) -> list[str]:
        return [*super().columns, "tag"]

    def extract(self, events: Events) -> Pairs:
        tags = events.tags[events.at] if len(events.tags) else np.empty(0, np.uint32)
        tagged = np.flatnonzero(tags != NO_TAG)
        keys, event = words_before(events.choose(tagged), [*range(1, self.adjacent + 1), 0, 0])
        keys[:, -2] = tags[tagged[event]]
        return Pairs(keys, tagged[event])

    def describe(self, names: list[str]) -> str:
        return " ".join([f"tag={names[-1]}", *reversed(names[:-1])])
