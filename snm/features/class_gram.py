"""A class feature holds the adjacent words, and the classes of the words just before those."""

from snm.features.base import FeatureType, Pairs, words_before
from snm.text.blocks import Events


class ClassGram(FeatureType, frozen=True, tag="class-gram"):
    """It predicts a word after contexts that only resemble those in which it was seen."""

    remote: int

    @property
    def name(self) -> str:
        return f"class-r{self.remote}-a{self.adjacent}"

    @property
    def columns(self) -> list[str]:
        return [*super().columns, *(f"class{i + 1}" for i in range(self.remote))]

    def extract(self, events: Events) -> Pairs:
        pairs = words_before(events, [*range(1, self.width + 1), 0])
        remote = pairs.keys[:, self.adjacent : -1]
        remote[:] = events.classes[remote]
        return pairs
