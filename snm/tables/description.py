"""What `snm info` reports."""

from typing import Any

import msgspec

from snm.tables.manifest import Manifest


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
        "tags": manifest.tags,
        "corpora": manifest.corpora,
        **msgspec.to_builtins(manifest.text),
        "heldout_tokens": manifest.heldout.events if manifest.heldout else None,
        "heldout_perplexity": fit.heldout_perplexity if fit else None,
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
