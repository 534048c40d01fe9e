"""List the feature types that a config asks for."""

import itertools
from collections.abc import Iterable, Iterator

from snm import limits
from snm.config import Config, Extractor, span
from snm.errors import SnmError
from snm.features import (
    AnyFeatureType,
    ClassGram,
    CorpusNGram,
    NGram,
    SentenceSkip,
    SkipGram,
    TaggedNGram,
)


def feature_types(config: Config, corpora: int = 1) -> list[AnyFeatureType]:
    """Returns n-grams by rising order, then the others. Extractors of the same type share it."""
    types: list[AnyFeatureType] = [NGram(adjacent) for adjacent in range(config.order)]
    if corpora > 1:
        types += [CorpusNGram(a, c) for c in range(corpora) for a in range(config.order)]
    if config.tags:
        types += [TaggedNGram(a) for a in range(min(config.tag_order, config.order))]
    types += [SkipGram(*shape) for shape in _shapes(config.skip)]
    for words in ("last", "any"):
        extractors = [extractor for extractor in config.sentence_skip if extractor.words == words]
        types += [SentenceSkip(*shape, words) for shape in _shapes(extractors)]
    sizes = {size for extractor in config.classes for size in extractor.sizes()}
    types += [ClassGram(adjacent, remote) for remote, adjacent in sorted(sizes)]
    if len(types) > limits.FEATURE_TYPES:
        raise SnmError(
            f"The settings give {len(types)} feature types, and the limit is "
            f"{limits.FEATURE_TYPES}. Narrow the extractors' ranges, or tie them."
        )
    active = sum(kind.usually_active for kind in types)
    if active > limits.ACTIVE_FEATURES:
        raise SnmError(
            f"The settings give {active:,} active features for each word, and the limit is "
            f"{limits.ACTIVE_FEATURES:,}. Narrow the extractors' ranges."
        )
    return types


def _shapes(
    extractors: Iterable[Extractor],
) -> Iterator[tuple[int, int, tuple[int, ...], bool]]:
    """Yield each type's adjacent words, remote words, skips, and whether it is tied."""
    skips: dict[tuple[int, int, int], set[int]] = {}
    for extractor in extractors:
        for (remote, adjacent), skip in itertools.product(extractor.sizes(), span(extractor.skip)):
            skips.setdefault((0 if extractor.tied else skip, adjacent, remote), set()).add(skip)
    for (skip, adjacent, remote), lengths in sorted(skips.items()):
        yield adjacent, remote, tuple(sorted(lengths)), skip == 0
