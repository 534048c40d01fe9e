"""The commands that make a new model out of finished ones."""

from typing import Any

import click

import snm
from snm.errors import SnmError
from snm_pipelines.cli import flags, reading
from snm_pipelines.cli.reports import show, warn
from snm_pipelines.running.terminal import printable


@click.command()
@click.argument("models", nargs=-1, required=True)
@click.option(
    "--output",
    "-o",
    metavar="FILE",
    help="FILE.arpa[.gz] or - for one ARPA file; any other name for the exact mixture.",
)
@click.option("--heldout", multiple=True, metavar="TEXT", help="Text to fit the weights on.")
@click.option("--weights", metavar="W,W,...", help="Weights to use as they are.")
@reading.text_form
@flags.as_json
def mix(
    models: tuple[str, ...],
    output: str | None,
    heldout: tuple[str, ...],
    weights: str | None,
    as_json: bool,
    **form: Any,
) -> None:
    """Interpolate models. Their vocabularies may differ."""
    from snm.adapt.merge import merge
    from snm.arpa.files import is_arpa_name, write_arpa
    from snm.arpa.unknown_word import with_unknown_word
    from snm.file_kinds import ARPA, MIXTURE
    from snm.output import is_standard_output
    from snm.scoring.arpa_model import ArpaModel
    from snm.scoring.files import encode_files, evaluate_tokens
    from snm.scoring.loading import load_ngrams
    from snm.scoring.mixture import Mixture
    from snm_pipelines.commands.outputs import check_output

    if len(models) < 2:
        raise SnmError("There is one model to mix. Name two or more.")
    if not heldout and weights is None:
        raise SnmError(
            "The models have no weights. Give --heldout text to fit them on, or --weights."
        )
    try:
        given = None if weights is None else [float(weight) for weight in weights.split(",")]
    except ValueError:
        raise SnmError(f"--weights {weights} are not numbers. Write them as 0.7,0.3.") from None
    is_piped = is_standard_output(output)
    is_arpa = output is not None and (is_piped or is_arpa_name(output))
    check_output(output, ARPA if is_arpa else MIXTURE, [*models, *heldout])
    read = [with_unknown_word(load_ngrams(p, form["encoding"]), p) for p in models if is_arpa]
    ngrams = [model for model, _ in read]
    loaded: list[snm.LanguageModel] = [ArpaModel(n) for n in ngrams]
    loaded = loaded or [
        snm.load(path, build_index=False, encoding=form["encoding"]) for path in models
    ]
    mixture = Mixture(loaded, given, models)
    report: dict[str, Any] = {"models": list(models)}
    text = list(encode_files(mixture, heldout, reading.form_for(mixture, **form)))
    if given is None:
        mixture.fit(text)
    report["weights"] = mixture.weights.tolist()
    if heldout:
        report["perplexity"] = evaluate_tokens(mixture, iter(text), heldout).perplexity
    if output and ngrams:
        merged = merge(mixture, ngrams)
        unk = next((name for _, name in read if name and name not in mixture), None)
        warn(write_arpa(merged, output, None, unk))
        if heldout:
            report["arpa_perplexity"] = evaluate_tokens(
                ArpaModel(merged), iter(text), heldout
            ).perplexity
    elif output:
        mixture.save(output)
    show(report, as_json, err=is_piped)


@click.command("add-words")
@click.argument("model")
@click.argument("word", nargs=-1)
@flags.output("FILE", "The ARPA file to write.")
@click.option("--words", metavar="FILE", help="New words, one a line, or a lexicon.")
@click.option(
    "--examples", multiple=True, metavar="TEXT", help="Sentences that hold the new words."
)
@click.option(
    "--like",
    nargs=2,
    multiple=True,
    metavar="NEW KNOWN",
    help="A known word that a new one behaves like.",
)
@click.option(
    "--frequency",
    type=float,
    default=1e-5,
    show_default=True,
    help="Each new word's expected share of all words.",
)
@click.option("--encoding", metavar="NAME", help="Of files that are not UTF-8.")
@flags.target
@click.option("--unk", metavar="WORD", help="How to spell the unknown word.")
def add_words(
    model: str,
    word: tuple[str, ...],
    output: str,
    words: str | None,
    examples: tuple[str, ...],
    like: tuple[tuple[str, str], ...],
    frequency: float,
    encoding: str | None,
    target: str | None,
    unk: str | None,
) -> None:
    """Add words to an n-gram model: by a similar word, from examples, or as compounds.

    With examples and no words named, each word of the examples that the model lacks is added.
    """
    from snm.adapt.new_words import add_new_words, choose_donors, read_examples
    from snm.arpa.files import write_arpa
    from snm.file_kinds import ARPA
    from snm.output import is_standard_output
    from snm.scoring.loading import load_ngrams
    from snm.spelling import Spelling
    from snm.storage import LocalStorage
    from snm.text.options import TextFormat
    from snm.text.word_list import read_word_list
    from snm_pipelines.commands.outputs import check_output

    if not 0 < frequency < 1:
        raise SnmError(f"--frequency {frequency} is no share. Give one such as 1e-5.")
    check_output(output, ARPA, [model, *examples, words])
    sentences = read_examples(examples, TextFormat(encoding))
    named = [*word, *(new for new, _ in like)]
    if words is not None:
        named += read_word_list(LocalStorage(), words, encoding, Spelling())
    ngrams = load_ngrams(model, encoding)
    known = ngrams.vocabulary.index
    new = [w for w in dict.fromkeys(named or [w for s in sentences for w in s]) if w not in known]
    if not new:
        raise SnmError(
            f"There is no word to add that {model} lacks. Name some, or give --words or --examples."
        )
    warn(
        [
            f"{w} is in the model already, and stays as it is."
            for w in (*word, *dict(like))
            if w in known
        ]
    )
    similar = {w: [donor for new_word, donor in like if new_word == w] for w, _ in like}
    chosen = choose_donors(ngrams, dict.fromkeys(new, frequency), similar, sentences)
    warn(write_arpa(add_new_words(ngrams, chosen), output, target, unk))
    for added in chosen:
        donors = " ".join(ngrams.vocabulary.words.take(added.donors).to_pylist())
        click.echo(
            printable(f"{added.word}\t{added.method}\t{donors}"), err=is_standard_output(output)
        )


COMMANDS = [mix, add_words]
