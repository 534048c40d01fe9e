"""These commands ask a model about single sentences."""

import json
from typing import Any

import click

import snm
from snm_pipelines.cli import flags
from snm_pipelines.running.terminal import printable

_context = flags.together(
    click.option("--tag", help="The sentence's tag."),
    click.option(
        "--history", multiple=True, metavar="SENTENCE", help="An earlier sentence; repeat it."
    ),
)


@click.command()
@click.argument("model")
@click.argument("sentence", nargs=-1, required=True)
@flags.number("--top", "N", "How many to show.", click.IntRange(1), 3)
@_context
@flags.as_json
def explain(model: str, sentence: tuple[str, ...], top: int, as_json: bool, **place: Any) -> None:
    """Show which features carried each word."""
    words = snm.load(model, build_index=False).explain(" ".join(sentence), **place)
    if as_json:
        click.echo(
            json.dumps(
                [w._asdict() | {"features": [f._asdict() for f in w.features]} for w in words]
            )
        )
        return
    for word in words:
        click.echo(printable(f"{word.word}  {word.log10:.3f}"))
        for feature, share in word.features[:top]:
            click.echo(printable(f"  {share:6.1%}  {feature}"))


@click.command()
@click.argument("model")
@click.argument("context", nargs=-1)
@flags.number("--top", "N", "How many to show.", click.IntRange(1), 10)
@_context
@flags.as_json
def predict(model: str, context: tuple[str, ...], top: int, as_json: bool, **place: Any) -> None:
    """Rank the words that may follow the start of a sentence."""
    words = snm.load(model, build_index=False).predict(" ".join(context), top, **place)
    if as_json:
        click.echo(json.dumps([{"word": word, "probability": p} for word, p in words]))
        return
    for word, probability in words:
        click.echo(f"{printable(word)}\t{probability:.6g}")


@click.command()
@click.argument("model")
@click.argument("context", nargs=-1)
@flags.number("--count -n", "N", "How many sentences to draw.", click.IntRange(0), 1)
@flags.number("--max-words", "N", "The most words to draw for each.", click.IntRange(1), 100)
@flags.number("--seed", "N", "Draw the same sentences each time.", click.IntRange(0))
@_context
def sample(
    model: str, context: tuple[str, ...], count: int, max_words: int, seed: int | None, **place: Any
) -> None:
    """Draw sentences, each starting with CONTEXT."""
    import numpy as np

    loaded, random = snm.load(model, build_index=False), np.random.default_rng(seed)
    for _ in range(count):
        drawn = loaded.sample(" ".join(context), seed=random, max_words=max_words, **place)
        click.echo(printable(drawn))


COMMANDS = [explain, predict, sample]
