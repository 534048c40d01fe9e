"""Choose from a recognizer's n-best lists and lattices, with language models or a reranker."""

import contextlib
import math
import os
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

from snm.errors import SnmError, warn_of
from snm.recognition.lattices.lattice import Lattice
from snm.recognition.lattices.writing import as_slf
from snm.recognition.lists import reranking
from snm.recognition.lists.keyed import as_lines
from snm.recognition.lists.lattice_search import Search
from snm.recognition.lists.mismatch import check_first_pass, prepare_lists
from snm.recognition.lists.nbest import (
    NBest,
    error_report,
    read_lists,
    require_references,
    write_lists,
)
from snm.recognition.lists.neural import NeuralModel, is_neural
from snm.recognition.lists.rescoring import LatticeRescoring, Rescoring, Tuned
from snm.recognition.lists.weights import Weights
from snm.scoring.language_model import LanguageModel
from snm.scoring.loading import load
from snm.storage.file_kinds import LATTICES, LISTS, RERANKER, transcripts
from snm.storage.output import compressed_for, replace_whole
from snm.storage.stores import is_remote
from snm_pipelines.commands.hint_options import HintOptions
from snm_pipelines.commands.outputs import check_distinct, check_output, takes_paths
from snm_pipelines.running.progress import showing


@takes_paths
def rescore(
    model: str,
    lists: str,
    *,
    references: str | None = None,
    dev: str | None = None,
    dev_references: str | None = None,
    lm_weight: float | None = None,
    word_penalty: float | None = None,
    further: Sequence[str] = (),
    further_weights: Sequence[float] = (),
    first_pass: str | None = None,
    beam: float | None = None,
    paths: int | None = None,
    documents: str | None = None,
    output_lists: str | None = None,
    output_lattices: str | None = None,
    output: str | None = None,
    words: str | None = None,
    encoding: str | None = None,
    progress: bool = False,
    **hint_options: Any,
) -> dict[str, Any]:
    """Choose each utterance's words, as `snm rescore` does. Its `--with` is `further` here."""
    hints = HintOptions(**hint_options).checked()
    tuned = _given_weights(dev, lm_weight, word_penalty, len(further), tuple(further_weights))
    if beam is not None and not beam > 0:
        raise SnmError("--beam is not above 0. Give a width, such as 10.")
    inputs = [model, *further, first_pass, lists, references, dev, dev_references, documents, words]
    inputs += hints.files
    check_distinct([output or "-", output_lists, output_lattices])
    check_output(output_lists, LISTS, inputs)
    check_output(output_lattices, LATTICES, inputs)
    read = partial(read_lists, documents=documents, encoding=encoding, words=words)
    nbests, development = read(lists, references), read(dev, dev_references) if dev else []
    check_output(output, transcripts([nbest.id for nbest in nbests]), inputs)
    require_references(development, dev or "", "--dev-references")
    for some, find in ((nbests, hints.read), (development, hints.read_dev)):
        hinted = find([nbest.id for nbest in some], encoding)
        for nbest in some:
            nbest.hints = hinted.get(nbest.id, ())
    has_lattices = any(nbest.lattice for nbest in (*nbests, *development))
    for flag, value, is_usable in (
        ("--first-pass", first_pass, has_lattices),
        ("--beam", beam, has_lattices),
        ("--paths", paths, has_lattices),
        ("--output-lattices", output_lattices, nbests[0].lattice),
    ):
        if value is not None and not is_usable:
            raise SnmError(f"{flag} is for lattices, and {lists} holds lists. Leave it out.")
    if is_neural(model):
        raise SnmError(f"{model} is a neural model. Name an snm model first, and this with --with.")
    others = [_further_model(name, encoding) for name in further]
    loaded = load(model, build_index=has_lattices, encoding=encoding)
    prepare_lists(nbests, lists, loaded)
    prepare_lists(development, dev or "", loaded)
    first = _first_pass(first_pass, [*nbests, *development], encoding) if first_pass else None
    search = Search(first, beam, paths or Search().paths)
    if development and development[0].lattice:
        with showing("Tuning", 0, "lattices", progress):
            tuned = LatticeRescoring(loaded, development, others, search).tune()
    elif development:
        tuned = Rescoring(loaded, development, others).tune()
    weights, of_others = tuned[0]._replace(**hints.weights), tuned[1]
    if nbests[0].lattice:
        with _searching(len(nbests), output_lattices, progress) as note:
            found = LatticeRescoring(loaded, nbests, others, search, note).under(weights, of_others)
    else:
        found = Rescoring(loaded, nbests, others).under(weights, of_others)
    choices = []
    for nbest, scores in zip(nbests, found, strict=True):
        totals = scores.total(weights, of_others)
        choices.append(int(totals.argmax()))
        for hypothesis, lm, total in zip(nbest.hypotheses, scores.lm, totals, strict=True):
            hypothesis.lm, hypothesis.score = float(lm), float(total)
    if output_lists:
        write_lists(nbests, output_lists)
    report: dict[str, Any] = {"lm_weight": weights.lm_weight, "word_penalty": weights.word_penalty}
    report |= {"with_weights": list(of_others)} if further else {}
    report |= hints.report(weights) | error_report(nbests, choices)
    return report_winners(nbests, choices, report, output)


def _given_weights(
    dev: str | None,
    lm: float | None,
    penalty: float | None,
    models: int,
    further: tuple[float, ...],
) -> Tuned:
    if (dev is None) == (lm is None) or (dev and (penalty is not None or further)):
        raise SnmError(
            "Give either --dev lists to tune the weights on, or --lm-weight and --word-penalty."
        )
    if dev is None and len(further) != models:
        raise SnmError("Give one --with-weight for each --with, or --dev lists to tune them on.")
    if not all(map(math.isfinite, (lm or 0, penalty or 0, *further))):
        raise SnmError("A weight is not finite. Give numbers, as in --lm-weight 10.")
    return Weights(lm or 0.0, penalty or 0.0), further


def _further_model(name: str, encoding: str | None) -> LanguageModel | NeuralModel:
    if is_neural(name):
        return NeuralModel(name)
    if not (is_remote(name) or os.path.exists(name)):
        raise SnmError(f"{name} does not exist. For a model on the hub, write hf:{name}.")
    return load(name, build_index=False, encoding=encoding)


def _first_pass(path: str, lists: Sequence[NBest], encoding: str | None) -> LanguageModel:
    model = load(path, encoding=encoding)
    if not model.walk().is_exact:
        raise SnmError(f"{path} is no n-gram model. Give the first pass's ARPA file.")
    warn_of(*check_first_pass(lists, path, model))
    return model


@contextlib.contextmanager
def _searching(
    count: int, output: str | None, progress: bool
) -> Iterator[Callable[[Lattice], None]]:
    """Yield a callback that shows progress, and writes each lattice as it comes."""
    with contextlib.ExitStack() as stack:
        advance, file = stack.enter_context(showing("Searching", count, "lattices", progress)), None
        if output:
            file = stack.enter_context(replace_whole(output))
            file = stack.enter_context(compressed_for(output, file))

        def on_search(lattice: Lattice) -> None:
            if file is not None:
                file.write(as_slf(lattice))
            advance(1)

        yield on_search


@takes_paths
def train_reranker(
    lists: str,
    output: str,
    *,
    references: str | None = None,
    dev: str | None = None,
    dev_references: str | None = None,
    method: str = "perceptron",
    lm_weight: float = 10.0,
    words: str | None = None,
    encoding: str | None = None,
) -> dict[str, Any]:
    """Train a reranker and save it, as `snm rerank train` does."""
    if not math.isfinite(lm_weight) or method not in ("perceptron", "crf"):
        raise SnmError("Give a finite --lm-weight, such as 10, and the --method perceptron or crf.")
    check_output(output, RERANKER, [lists, references, dev, dev_references, words])
    nbests = _read(lists, references, encoding, words)
    development = _read(dev, dev_references, encoding, words) if dev else []
    require_references(nbests, lists, "--references")
    require_references(development, dev or "", "--dev-references")
    reranker = reranking.train_reranker(nbests, development, method, lm_weight)
    reranker.save(output)
    judged = development or nbests
    errors = error_report(judged, list(map(reranker.choose, judged)))
    return {"ngrams": len(reranker.ngrams), "measured_on": dev or lists, **errors}


@takes_paths
def apply_reranker(
    reranker: str,
    lists: str,
    *,
    references: str | None = None,
    output: str | None = None,
    words: str | None = None,
    encoding: str | None = None,
) -> dict[str, Any]:
    """Choose each utterance's words with a reranker, as `snm rerank apply` does."""
    loaded, nbests = reranking.Reranker.load(reranker), _read(lists, references, encoding, words)
    check_output(output, transcripts([n.id for n in nbests]), [reranker, lists, references, words])
    choices = list(map(loaded.choose, nbests))
    return report_winners(nbests, choices, error_report(nbests, choices), output)


def _read(
    path: str, references: str | None, encoding: str | None, words: str | None
) -> list[NBest]:
    lists = read_lists(path, references, encoding=encoding, words=words)
    prepare_lists(lists, path, None)
    return lists


def report_winners(
    lists: Sequence[NBest], choices: list[int], report: dict[str, Any], output: str | None
) -> dict[str, Any]:
    """Returns the report with each utterance's words, and writes those to any `output`."""
    winners = {n.id: " ".join(n.hypotheses[i].words) for n, i in zip(lists, choices, strict=True)}
    if output:
        with replace_whole(output) as file:
            file.writelines(f"{line}\n".encode(errors="replace") for line in as_lines(winners))
    return {"utterances": len(lists), **report, "winners": winners}
