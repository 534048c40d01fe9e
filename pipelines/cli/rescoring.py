"""The commands that choose from a recognizer's n-best lists and lattices."""

import contextlib
import math
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import click

import snm
from snm.errors import SnmError
from snm_pipelines.cli import flags
from snm_pipelines.cli.hints import HintFlags, hint_flags
from snm_pipelines.cli.reports import progress, show, warn
from snm_pipelines.running.terminal import printable

if TYPE_CHECKING:
    from snm.recognition.lattices.lattice import Lattice
    from snm.recognition.nbest import NBest
    from snm.recognition.rescoring import Weights

_KALDIS_IDS = "Rename the utterances if Kaldi's tools are to read them."
_references = click.option(
    "--references", metavar="FILE", help="An utterance's id and its true words, a line."
)
_development = flags.together(
    click.option("--dev", metavar="LISTS", help="Development lists, to tune on."),
    click.option("--dev-references", metavar="FILE", help="Their true words."),
)
_reading = flags.together(
    click.option(
        "--words",
        metavar="FILE",
        help="The table for the ids in Kaldi's lattices.  [default: words.txt beside them]",
    ),
    click.option("--encoding", metavar="NAME", help="Of files that are not UTF-8."),
)
_transcripts = click.option(
    "--output", "-o", metavar="FILE", help="For the winners.  [default: standard output]"
)


@click.command()
@click.argument("model")
@click.argument("lists")
@_references
@_development
@click.option("--lm-weight", type=float, metavar="W", help="In place of tuning it.")
@click.option("--word-penalty", type=float, metavar="P", help="Added for each word.  [default: 0]")
@click.option(
    "--with",
    "further",
    multiple=True,
    metavar="MODEL",
    help="A further model: snm's, or Hugging Face's as a folder or hf:NAME. May be repeated.",
)
@click.option(
    "--with-weight", "further_weights", type=float, multiple=True, metavar="W", help="For each."
)
@click.option(
    "--first-pass",
    metavar="MODEL",
    help="The model that made the lattices, so that Kaldi's graph costs keep their other parts.",
)
@click.option(
    "--beam",
    type=float,
    metavar="B",
    help="For lattices, in units of the LM weight.  [default: 10; none for an n-gram model]",
)
@click.option(
    "--paths",
    type=click.IntRange(1),
    metavar="N",
    help="How many of a lattice's best go to --with and --output-lists.  [default: 100]",
)
@click.option(
    "--documents", metavar="FILE", help="An utterance's id and its document, a line, as in utt2spk."
)
@hint_flags
@click.option(
    "--output-lists", metavar="FILE", help="Write the lists with their new scores, for rerank."
)
@click.option("--output-lattices", metavar="FILE", help="The same for lattices.")
@_transcripts
@_reading
@flags.as_json
def rescore(
    model: str,
    lists: str,
    references: str | None,
    dev: str | None,
    dev_references: str | None,
    lm_weight: float | None,
    word_penalty: float | None,
    further: tuple[str, ...],
    further_weights: tuple[float, ...],
    first_pass: str | None,
    beam: float | None,
    paths: int | None,
    documents: str | None,
    hints: HintFlags,
    output_lists: str | None,
    output_lattices: str | None,
    output: str | None,
    words: str | None,
    encoding: str | None,
    as_json: bool,
) -> None:
    """Choose from n-best lists or lattices with a language model.

    LISTS is a JSON Lines file, Moses's n-best file, a folder that Kaldi's nbest-to-linear wrote,
    or a file or folder of lattices in HTK's or Kaldi's text form.
    """
    from snm.file_kinds import LATTICES, LISTS, transcripts
    from snm.output import is_standard_output
    from snm.recognition.lattices.search import Search
    from snm.recognition.mismatch import check_first_pass
    from snm.recognition.nbest import read_lists, require_references, write_lists
    from snm.recognition.neural import NeuralModel, is_neural
    from snm.recognition.rescoring import LatticeRescoring, Rescoring
    from snm.stores import is_remote
    from snm_pipelines.commands.outputs import check_distinct, check_output

    weights = _given_weights(dev, lm_weight, word_penalty, len(further), further_weights)
    if beam is not None and not beam > 0:
        raise SnmError("--beam is not above 0. Give a width, such as 10.")
    inputs = [model, *further, first_pass, lists, references, dev, dev_references, documents, words]
    inputs += hints.files
    check_distinct([output or "-", output_lists, output_lattices])
    check_output(output_lists, LISTS, inputs)
    check_output(output_lattices, LATTICES, inputs)
    read = partial(read_lists, documents=documents, encoding=encoding, spelling=None, words=words)
    nbests, development = read(lists, references), read(dev, dev_references) if dev else []
    check_output(output, transcripts([nbest.id for nbest in nbests]), inputs)
    require_references(development, dev or "", "--dev-references")
    for some, find in ((nbests, hints.read), (development, hints.read_dev)):
        hinted = find([nbest.id for nbest in some], encoding) if some else {}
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
    for name in further:
        if not (is_neural(name) or is_remote(name) or os.path.exists(name)):
            raise SnmError(f"{name} does not exist. For a model on the hub, write hf:{name}.")
    load = partial(snm.load, encoding=encoding)
    others = [NeuralModel(m) if is_neural(m) else load(m, build_index=False) for m in further]
    loaded = load(model, build_index=has_lattices)
    _spell(nbests, lists, loaded)
    _spell(development, dev or "", loaded)
    search = Search(load(first_pass) if first_pass else None, beam, paths or Search().paths)
    if search.first_pass is not None and not search.first_pass.walk().is_exact:
        raise SnmError(f"{first_pass} is no n-gram model. Give the first pass's ARPA file.")
    if first_pass and search.first_pass is not None:
        warn(check_first_pass([*nbests, *development], first_pass, search.first_pass))
    if development and development[0].lattice:
        with progress("Tuning", 0, "lattices"):
            weights = LatticeRescoring(loaded, development, others, search).tune()
    elif development:
        weights = Rescoring(loaded, development, others).tune()
    weights = weights._replace(**hints.weights)
    if nbests[0].lattice:
        with _searching(len(nbests), output_lattices) as on_search:
            found = LatticeRescoring(loaded, nbests, others, search, on_search).under(weights)
    else:
        found = Rescoring(loaded, nbests, others).under(weights)
    choices = []
    for nbest, scores in zip(nbests, found, strict=True):
        totals = scores.total(weights)
        choices.append(int(totals.argmax()))
        for hypothesis, lm, total in zip(
            nbest.hypotheses, scores.lm.tolist(), totals.tolist(), strict=True
        ):
            hypothesis.lm, hypothesis.score = lm, total
    if output_lists:
        write_lists(nbests, output_lists)
    report: dict[str, Any] = {"lm_weight": weights.lm_weight, "word_penalty": weights.word_penalty}
    report |= {"with_weights": list(weights.further)} if further else {}
    report |= hints.report(weights.hint_strength, weights.hint_base)
    is_piped = is_standard_output(output, output_lists, output_lattices)
    _report(nbests, choices, report, output, as_json, is_piped)


def _given_weights(
    dev: str | None,
    lm_weight: float | None,
    word_penalty: float | None,
    models: int,
    further: tuple[float, ...],
) -> "Weights":
    from snm.recognition.rescoring import Weights

    if (dev is None) == (lm_weight is None) or (dev and (word_penalty is not None or further)):
        raise SnmError(
            "Give either --dev lists to tune the weights on, or --lm-weight and --word-penalty."
        )
    if dev is None and len(further) != models:
        raise SnmError("Give one --with-weight for each --with, or --dev lists to tune them on.")
    if not all(map(math.isfinite, (lm_weight or 0, word_penalty or 0, *further))):
        raise SnmError("A weight is not finite. Give numbers, as in --lm-weight 10.")
    return Weights(lm_weight or 0.0, word_penalty or 0.0, further)


@contextlib.contextmanager
def _searching(count: int, output: str | None) -> "Iterator[Callable[[Lattice], None]]":
    """Shows progress, and writes the lattices as they come."""
    from snm.output import compressed_for, replace_whole
    from snm.recognition.lattices.writing import as_slf

    with contextlib.ExitStack() as stack:
        advance, file = stack.enter_context(progress("Searching", count, "lattices")), None
        if output:
            file = stack.enter_context(replace_whole(output))
            file = stack.enter_context(compressed_for(output, file))

        def on_search(lattice: "Lattice") -> None:
            if file is not None:
                file.write(as_slf(lattice))
            advance(1)

        yield on_search


@click.group()
def rerank() -> None:
    """Learn from n-best lists or lattices which n-grams the recognizer gets wrong."""


@rerank.command("train")
@click.argument("lists")
@flags.output("FILE", "The reranker to write.")
@_references
@_development
@click.option(
    "--method", type=click.Choice(["perceptron", "crf"]), default="perceptron", show_default=True
)
@click.option(
    "--lm-weight",
    type=float,
    default=10.0,
    show_default=True,
    metavar="W",
    help="For lists with no total score, and lattices that state no weight.",
)
@_reading
@flags.as_json
def train_reranker(
    lists: str,
    output: str,
    references: str | None,
    dev: str | None,
    dev_references: str | None,
    method: str,
    lm_weight: float,
    words: str | None,
    encoding: str | None,
    as_json: bool,
) -> None:
    """Train a reranker. With no --dev, the last fifth of LISTS serves for development."""
    from snm.file_kinds import RERANKER
    from snm.output import is_standard_output
    from snm.recognition import reranking
    from snm.recognition.nbest import require_references
    from snm_pipelines.commands.outputs import check_output

    if not math.isfinite(lm_weight):
        raise SnmError("--lm-weight is not finite. Give a number, such as 10.")
    check_output(output, RERANKER, [lists, references, dev, dev_references, words])
    nbests, development = (
        _read(lists, references, encoding, words),
        _read(dev, dev_references, encoding, words) if dev else [],
    )
    require_references(nbests, lists, "--references")
    require_references(development, dev or "", "--dev-references")
    reranker = reranking.train_reranker(nbests, development, method, lm_weight)
    reranker.save(output)
    judged = development or nbests
    errors = _errors(judged, [reranker.choose(nbest) for nbest in judged])
    report = {"ngrams": len(reranker.ngrams), "measured_on": dev or lists, **errors}
    show(report, as_json, err=is_standard_output(output))


@rerank.command("apply")
@click.argument("reranker")
@click.argument("lists")
@_references
@_transcripts
@_reading
@flags.as_json
def apply_reranker(
    reranker: str,
    lists: str,
    references: str | None,
    output: str | None,
    words: str | None,
    encoding: str | None,
    as_json: bool,
) -> None:
    """Choose from n-best lists or lattices with a reranker."""
    from snm.file_kinds import transcripts
    from snm.output import is_standard_output
    from snm.recognition.reranking import Reranker
    from snm_pipelines.commands.outputs import check_output

    loaded, nbests = Reranker.load(reranker), _read(lists, references, encoding, words)
    check_output(output, transcripts([n.id for n in nbests]), [reranker, lists, references, words])
    _report(
        nbests,
        [loaded.choose(nbest) for nbest in nbests],
        {},
        output,
        as_json,
        is_standard_output(output),
    )


def _read(
    path: str, references: str | None, encoding: str | None, words: str | None
) -> "list[NBest]":
    from snm.recognition.fillers import drop_fillers
    from snm.recognition.mismatch import check_words
    from snm.recognition.nbest import read_lists

    lists = read_lists(path, references, encoding=encoding, words=words)
    warn(drop_fillers(lists, path, lambda _: False) + check_words(lists, path, None))
    return lists


def _spell(lists: "Sequence[NBest]", path: str, model: "snm.LanguageModel") -> None:
    from snm.recognition.fillers import drop_fillers
    from snm.recognition.mismatch import check_words
    from snm.recognition.nbest import spell

    spell(lists, model._spelling)
    warn(drop_fillers(lists, path, model.__contains__) + check_words(lists, path, model))


def _errors(lists: "Sequence[NBest]", choices: list[int]) -> dict[str, Any]:
    from snm.recognition.word_error import word_errors

    errors = word_errors(lists, choices)
    if errors is None or not errors.words:
        return {}
    rates = {
        f"wer_{name}": getattr(errors, name) / errors.words
        for name in ("before", "after", "oracle")
    }
    return {"words": errors.words, **rates}


def _report(
    lists: "Sequence[NBest]",
    choices: list[int],
    report: dict[str, Any],
    output: str | None,
    as_json: bool,
    is_piped: bool,
) -> None:
    """Standard output gets the winners, unless they have a file or JSON is asked for."""
    from snm.output import replace_whole

    winners = {
        n.id: " ".join(n.hypotheses[choice].words) for n, choice in zip(lists, choices, strict=True)
    }
    spaced = [name for name in winners if len(name.split()) != 1]
    gap = "\t" if spaced else " "
    lines = [f"{name}{gap}{text}".rstrip(" ") for name, text in winners.items()]
    if spaced and (output or not as_json):
        warn([f"The id {spaced[0]!r} is not one word, so a tab follows each id. {_KALDIS_IDS}"])
    report = {"utterances": len(lists), **report, **_errors(lists, choices)}
    if output:
        with replace_whole(output) as file:
            file.write("".join(f"{line}\n" for line in lines).encode(errors="replace"))
    elif as_json:
        report["winners"] = winners
    else:
        click.echo("\n".join(map(printable, lines) if sys.stdout.isatty() else lines))
    show(report, as_json, err=is_piped or not (output or as_json))


COMMANDS = [rescore, rerank]
