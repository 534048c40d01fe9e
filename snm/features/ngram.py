"""An n-gram feature holds the words just before the target."""

from snm.features.base import FeatureType, Pairs, words_before
from snm.text.blocks import Events


class NGram(FeatureType, frozen=True, tag="ngram"):
    """With no adjacent words this is the empty feature, which is always active."""

    @property
    def name(self) -> str:
        return f"{self.adjacent + 1}-gram"

    @property
    def is_ngram(self) -> bool:
        return True

    def extract(self, events: Events) -> Pairs:
        return words_before(events, [*range(1, self.adjacent + 1), 0])
