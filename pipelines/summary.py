"""What a run made."""

from dataclasses import dataclass

from snm.tables.manifest import Manifest
from snm_pipelines.running.run import Run


@dataclass(frozen=True)
class Summary:
    model: str | None
    arpa: str | None
    sentences: int
    words: int
    unknown_rate: float
    repeated_share: float
    vocabulary: int
    entries: int
    bytes: int
    estimator: str | None
    heldout_perplexity: float | None
    seconds: dict[str, float]
    warnings: list[str]


def summarize(run: Run, manifest: Manifest, model: str | None, arpa: str | None) -> Summary:
    text, fit = manifest.text, manifest.fit
    return Summary(
        model,
        arpa,
        text.sentences,
        text.words,
        text.unknown_words / max(text.words, 1),
        text.repeated_share,
        manifest.vocabulary_size,
        manifest.entries,
        sum(file.size for file in manifest.files()),
        fit.estimator if fit else None,
        fit.heldout_perplexity if fit else None,
        run.seconds,
        run.warnings,
    )
