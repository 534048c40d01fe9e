"""The commands that read a model, without Beam."""

import json
import os
from typing import TYPE_CHECKING, Any

import click

import snm
from snm.sizes import format_bytes
from snm_pipelines.cli import flags
from snm_pipelines.terminal import printable

if TYPE_CHECKING:
    from snm.text.options import TextFormat

text_form = flags.together(
    click.option(
        "--tags/--no-tags",
        default=None,
        help="Lines start with a tag and a tab.  [default: as trained]",
    ),
    flags.text_form,
)


def form_for(model: "snm.LanguageModel", tags: bool | None, **form: Any) -> "TextFormat":
    from snm.text.options import TextFormat

    if form["field"]:
        tags = bool(form["tag_field"])
    return TextFormat(**form, tags=bool(model.tags) if tags is None else tags)


def show(report: dict[str, Any], as_json: bool) -> None:
    if as_json:
        click.echo(json.dumps(report))
        return
    width = max(map(len, report))
    for key, value in report.items():
        text = (
            f"{value:,}"
            if type(value) is int
            else f"{value:.6g}"
            if type(value) is float
            else value
        )
        if value is not None:
            click.echo(printable(f"{key.replace('_', ' '):<{width}}  {text}"))


@click.command("eval")
@click.argument("model")
@click.argument("text", nargs=-1, required=True)
@flags.as_json
@text_form
def evaluate(model: str, text: tuple[str, ...], as_json: bool, **form: Any) -> None:
    """Report the perplexity of a text."""
    from snm.scoring.files import evaluate_files

    loaded = snm.load(model)
    result = evaluate_files(loaded, text, form_for(loaded, **form))
    report = {
        "perplexity": result.perplexity,
        "perplexity_without_oov": result.perplexity_without_oov,
        "tokens": result.tokens,
        "sentences": result.sentences,
        "oov": result.oov,
        "log10": result.log10,
    }
    show(report, as_json)


@click.command()
@click.argument("model")
@click.argument("text", nargs=-1)
@text_form
def score(model: str, text: tuple[str, ...], **form: Any) -> None:
    """Print each sentence's log10 probability. TEXT defaults to standard input."""
    from snm.scoring.evaluation import sentence_scores
    from snm.scoring.files import score_files

    loaded = snm.load(model)
    for scores in sentence_scores(score_files(loaded, text or ["-"], form_for(loaded, **form))):
        click.echo("".join(f"{value:.6f}\n" for value in scores.tolist()), nl=False)


@click.command()
@click.argument("model")
@flags.as_json
def info(model: str, as_json: bool) -> None:
    """Describe a model: its text, settings and sizes."""
    from snm.storage import Folder, LocalStorage
    from snm.tables.description import describe
    from snm.tables.manifest import read_manifest

    report = describe(read_manifest(Folder(LocalStorage(), os.path.abspath(model))))
    if as_json:
        show(report, as_json)
        return
    tables = report.pop("tables")
    for key in ("config", "ngrams"):
        del report[key]
    for key in ("tags", "corpora"):
        report[key] = ", ".join(report[key][:20]) or None
    report["size"] = format_bytes(report.pop("bytes"))
    for table in tables:
        report[table["type"]] = f"{table['pairs']:,} pairs of {table['features']:,} features"
    show(report, as_json)


COMMANDS = [evaluate, score, info]
