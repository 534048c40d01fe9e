"""Write a back-off model from memory to a local ARPA file."""

import os

from snm.arpa.backoff import BackoffModel
from snm.arpa.targets import check_model, unknown_spelling
from snm.storage.output import compressed_for, replace_whole


def is_arpa_name(path: str | os.PathLike[str]) -> bool:
    return os.fspath(path).lower().removesuffix(".gz").endswith((".arpa", ".lm"))


def write_arpa(model: BackoffModel, path: str, target: str | None, unk: str | None) -> list[str]:
    """Write the model, and return warnings about recognizers that cannot load it."""
    unknown = unknown_spelling(target, unk)
    warnings = check_model(model.counts, model.vocabulary, unknown, target)
    with replace_whole(path) as raw, compressed_for(path, raw) as file:
        model.write(file, unknown)
    return warnings
