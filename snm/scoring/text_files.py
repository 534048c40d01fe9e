"""Score text files."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from snm import limits
from snm.errors import SnmError
from snm.kernels.compiled import Array
from snm.scoring.evaluation import Evaluation
from snm.scoring.language_model import LanguageModel, require_probabilities
from snm.storage.paths import find_files
from snm.text.blocks import NO_TAGS, Tokens, find_events, is_event, join
from snm.text.ids import DOCUMENT_END
from snm.text.options import TextFormat
from snm.text.reader import read_local


def form_for(model: LanguageModel, tags: bool | None = None, **form: Any) -> TextFormat:
    """Text has tags if the model was trained with them, unless the caller says otherwise."""
    if form.get("field"):
        tags = bool(form.get("tag_field"))
    return TextFormat(**form, tags=bool(model.tags) if tags is None else tags, tags_optional=True)


def encode_files(
    model: LanguageModel, patterns: Sequence[str], form: TextFormat
) -> Iterator[Tokens]:
    return map(model.encoder.encode, read_local(patterns, form, model.encoder.spelling))


def score_lines(model: LanguageModel, patterns: Sequence[str], form: TextFormat) -> Iterator[Array]:
    """Yield a log10 for each line or record. One with no words counts as an empty sentence."""
    apart = dataclasses.replace(form, lines_apart=True)
    for path in [file.path for pattern in patterns for file in find_files(pattern)]:
        yield from _line_totals(model, encode_files(model, [path], apart), not form.field)


def _line_totals(model: LanguageModel, parts: Iterator[Tokens], runs_on: bool) -> Iterator[Array]:
    """Every line ends a document in `parts`. In text that `runs_on`, only empty ones should."""
    history, unfinished = Tokens(NO_TAGS), np.zeros(2)
    for part in parts:
        ends = np.flatnonzero(part.ids == DOCUMENT_END)
        lines = np.searchsorted(ends, np.flatnonzero(is_event(part.ids)))
        sums = np.zeros((2, len(ends) + 1))
        sums[:, 0] = unfinished  # A long line runs over from one part into the next.
        counts, totals = sums
        counts += np.bincount(lines, minlength=len(counts))
        is_empty, kept = counts[:-1] == 0, np.ones(len(part.ids), np.bool_)
        kept[ends] = is_empty | (not runs_on)
        tokens = join([history, part.take(kept)])
        logs = model.backend.score(find_events(tokens, len(history.ids)))[0]
        totals += np.bincount(lines, logs, len(totals))
        history, unfinished = tokens.cut(-limits.REACH), sums[:, -1]
        yield np.where(is_empty, model.score("") if is_empty.any() else 0, totals[:-1])


def evaluate_files(model: LanguageModel, patterns: Sequence[str], form: TextFormat) -> Evaluation:
    require_probabilities(model)
    return evaluate_tokens(model, encode_files(model, patterns, form), patterns)


def evaluate_tokens(
    model: LanguageModel, parts: Iterator[Tokens], patterns: Sequence[str]
) -> Evaluation:
    evaluation = Evaluation.of(model.score_stream(parts))
    if not evaluation.tokens:
        raise SnmError(f"{', '.join(patterns)} holds no words. Give text, one sentence a line.")
    return evaluation
