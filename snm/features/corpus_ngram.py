"""These n-grams are counted in one corpus alone, so that held-out text can weigh each corpus."""

from snm.features.base import FeatureType, Pairs
from snm.features.ngram import NGram
from snm.text.blocks import Events


class CorpusNGram(FeatureType, frozen=True, tag="corpus-ngram"):
    """It is active on any text, and has continuation counts of its own.

    Its parent is the same n-gram, counted in all corpora."""

    corpus: int

    @property
    def name(self) -> str:
        return f"corpus{self.corpus}-{self.adjacent + 1}-gram"

    @property
    def is_ngram(self) -> bool:
        return True

    def counts_in(self, corpus: int) -> bool:
        return corpus == self.corpus

    def extract(self, events: Events) -> Pairs:
        return NGram(self.adjacent).extract(events)
