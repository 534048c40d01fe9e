"""Print the commands' reports and warnings."""

import contextlib
import json
import warnings
from collections.abc import Iterator
from typing import Any

import click

from snm.errors import SnmWarning
from snm.sizes import format_bytes
from snm_pipelines.running.terminal import printable


def show(report: dict[str, Any], as_json: bool, err: bool = False) -> None:
    if as_json:
        click.echo(json.dumps(report), err=err)
        return
    lines = {
        key.removesuffix("_bytes").replace("_", " "): format_bytes(value)
        if key.endswith("bytes")
        else _text(value)
        for key, value in report.items()
        if value is not None and value != []
    }
    for label, text in lines.items():
        click.echo(printable(f"{label:<{max(map(len, lines))}}  {text}"), err=err)


def warn(messages: list[str]) -> None:
    for message in messages:
        click.echo(f"warning: {printable(message)}", err=True)


@contextlib.contextmanager
def showing_warnings() -> Iterator[None]:
    """Show the library's warnings in the same form as the commands' own, and each only once."""
    usual, shown = warnings.showwarning, set()

    def show_one(message: Any, category: type[Warning], *more: Any, **named: Any) -> None:
        if not issubclass(category, SnmWarning):
            usual(message, category, *more, **named)
        elif str(message) not in shown:
            shown.add(str(message))
            warn([str(message)])

    # `catch_warnings` is avoided, since it would also undo the filters that imports add meanwhile.
    warnings.simplefilter("always", SnmWarning)
    warnings.showwarning = show_one
    try:
        yield
    finally:
        warnings.showwarning = usual


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return "  ".join([*map(_text, value[:20]), *["..."] * (len(value) > 20)])
    return (
        f"{value:,}"
        if isinstance(value, int)
        else f"{value:.6g}"
        if isinstance(value, float)
        else value
    )
