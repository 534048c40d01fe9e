"""Score text files."""

from collections.abc import Iterator, Sequence

from snm.errors import SnmError
from snm.scoring.evaluation import Evaluation, Scored
from snm.scoring.language_model import LanguageModel
from snm.text.blocks import Tokens
from snm.text.options import TextFormat
from snm.text.reader import read_local


def encode_files(
    model: LanguageModel, patterns: Sequence[str], form: TextFormat
) -> Iterator[Tokens]:
    return map(model._encode, read_local(patterns, form, model._spelling))


def score_files(
    model: LanguageModel, patterns: Sequence[str], form: TextFormat
) -> Iterator[Scored]:
    return model._score_stream(encode_files(model, patterns, form))


def evaluate_files(model: LanguageModel, patterns: Sequence[str], form: TextFormat) -> Evaluation:
    return evaluate_tokens(model, encode_files(model, patterns, form), patterns)


def evaluate_tokens(
    model: LanguageModel, parts: Iterator[Tokens], patterns: Sequence[str]
) -> Evaluation:
    evaluation = Evaluation.of(model._score_stream(parts))
    if not evaluation.tokens:
        raise SnmError(f"{', '.join(patterns)} holds no words. Give text, one sentence a line.")
    return evaluation
