"""Gather what `snm info` reports."""

from typing import Any

import msgspec

from snm.errors import SnmError
from snm.tables.manifest import Manifest, open_manifest
from snm.text.vocabulary import Vocabulary
from snm.words.statistics import load_classes


def word_classes(path: str) -> dict[int, list[str]]:
    """Returns the words of each class, the commonest first."""
    manifest = open_manifest(path)
    if manifest.survey is None:
        raise SnmError(
            f"{path} has no word classes. They are found by the held-out estimator on 10,000 "
            "words or more, and by any config with [[classes]]."
        )
    classes: dict[int, list[str]] = {}
    words = Vocabulary.load(manifest.vocabulary).words.to_pylist()
    for word, number in zip(words, load_classes(manifest.survey.words), strict=True):
        classes.setdefault(int(number), []).append(word)
    return dict(sorted(classes.items()))


def describe(manifest: Manifest) -> dict[str, Any]:
    fit = manifest.fit
    return {
        "format_version": manifest.version,
        "estimator": fit.estimator if fit else None,
        "order": len(manifest.ngram_counts),
        "vocabulary": manifest.vocabulary_size,
        "entries": manifest.entries,
        "ngrams": manifest.ngram_counts,
        "pruned": manifest.pruning is not None,
        "exportable": fit is not None and manifest.is_ngram_model,
        "cache": manifest.config.cache or None,
        "semantic": manifest.config.semantic or None,
        "lexicon": manifest.hybrid.lexicon.path if manifest.hybrid else None,
        "tags": manifest.tags,
        "corpora": manifest.corpora,
        **msgspec.to_builtins(manifest.text),
        "heldout_tokens": manifest.heldout.events if manifest.heldout else None,
        "heldout_perplexity": fit.heldout_perplexity if fit else None,
        "heldout_perplexity_without_oov": fit.heldout_perplexity_without_oov if fit else None,
        "fitted_tokens": fit.events if fit else None,
        "penalty": fit.penalty if fit else None,
        "bytes": sum(file.size for file in manifest.files()),
        "config": msgspec.to_builtins(manifest.config),
        "tables": [
            {
                "type": table.type.name,
                "features": table.features,
                "pairs": table.pairs,
                "count": table.total,
                "shards": len(table.shards),
            }
            for table in manifest.tables
        ],
    }
