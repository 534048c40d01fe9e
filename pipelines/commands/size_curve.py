"""Prune a model to several sizes, and draw its perplexity against its size."""

import dataclasses
import os
from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, NullFormatter

import snm
from snm.errors import SnmError
from snm.scoring.text_files import evaluate_files
from snm.sizes import parse_count
from snm.storage import is_file
from snm.storage.file_kinds import ARPA, CURVE, PICTURE
from snm.storage.output import replace_whole
from snm.storage.paths import find_files, is_stream
from snm_pipelines.commands.options import Options
from snm_pipelines.commands.outputs import check_output
from snm_pipelines.commands.refitting import prune


def size_curve(model: str, text: Sequence[str], sizes: str, output: str, **options: Any) -> str:
    """Write the pruned models, curve.tsv and curve.png. Returns the text of curve.tsv."""
    wanted = sorted(set(map(parse_count, sizes.split(","))))
    for pattern in [*text, *options["heldout"]]:
        if any(is_stream(file.path) for file in find_files(pattern)):
            raise SnmError(
                "The text is read once for each size, so it cannot be a pipe. Save it in a file."
            )
    inputs = [model, *text, *options["heldout"]]
    check_output(os.path.join(output, "curve.tsv"), CURVE, inputs)
    check_output(os.path.join(output, "curve.png"), PICTURE, inputs)
    paths = [os.path.join(output, f"{n}.arpa" if is_file(model) else str(n)) for n in wanted]
    for path in paths:
        if is_file(model):
            check_output(path, ARPA, inputs)
        elif os.path.realpath(path) == os.path.realpath(model):
            raise SnmError(f"{path} is an input, and would be lost. Choose another --output.")
    form = Options.of({key: value for key, value in options.items() if key != "heldout"}).form
    points = []
    for size, path in zip(wanted, paths, strict=True):
        entries = prune(model, path, size=size, **options).entries
        pruned = snm.load(path, build_index=False)
        scored = dataclasses.replace(form(bool(pruned.tags)), tags_optional=True)
        points.append((entries, evaluate_files(pruned, text, scored).perplexity, path))
    table = "entries\tperplexity\tmodel\n" + "".join(
        f"{n}\t{p:.2f}\t{path}\n" for n, p, path in points
    )
    with replace_whole(os.path.join(output, "curve.tsv")) as file:
        file.write(os.fsencode(table))
    with replace_whole(os.path.join(output, "curve.png")) as file:
        _draw([point[:2] for point in points]).savefig(file, format="png", dpi=150)
    return table


def _draw(points: Sequence[tuple[int, float]]) -> Figure:
    figure = Figure((6, 4), layout="constrained")
    axes = figure.subplots()
    entries, perplexities = zip(*points, strict=True)
    axes.plot(entries, perplexities, marker="o")
    for size, perplexity in points:
        axes.annotate(f"{perplexity:.1f}", (size, perplexity), (5, 6), textcoords="offset points")
    axes.set(xscale="log", xlabel="entries", ylabel="perplexity")
    axes.set_xticks(entries, [EngFormatter(sep="")(float(f"{size:.3g}")) for size in entries])
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.margins(0.12)
    axes.grid(alpha=0.3)
    return figure
