"""What the installed snm offers to programs: calls, commands and the fields of `--json`.

To record a release, run `python -m tests.release.surface > tests/release/COMMIT.json` with that
release installed. A recorded file never changes.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import tempfile
from pathlib import Path

import click
import numpy as np

import snm
import snm_pipelines
from snm.config import Config
from snm.config_file import presets
from snm_pipelines import cli, transforms

STORED = Path(__file__).parents[1] / "stored" / "v1"
MODEL = STORED / "pruned"
INTERNAL = {"backend", "encoder", "score_stream", "word_count"}
"""Attributes that only snm's own modules are meant to use."""
LABELS = ["<pad>", "|", *"abcdefghijklmnopqrstuvwxyz"]
FRAMES = 9 * np.eye(len(LABELS))[[2, 1, 3]]


def entry(offers, requires=()):
    return {"offers": list(offers), "requires": list(requires)}


def signature(function):
    offers, requires = [], []
    for place, (name, p) in enumerate(inspect.signature(function).parameters.items()):
        if name.startswith("_") or p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD):
            continue
        offers += [f"{name} at {place}"] * (p.kind != p.KEYWORD_ONLY)
        offers += [f"{name}="] * (p.kind != p.POSITIONAL_ONLY)
        offers += [f"{name} defaults to {p.default}"] * isinstance(p.default, str | int | float)
        requires += [name] * (p.default is p.empty)
    return entry(offers, requires)


def attributes(value):
    names = (name for name in dir(value) if name[0] != "_" and not hasattr(tuple, name))
    return entry(name for name in names if name not in INTERNAL)


def methods(name, value):
    yield name, attributes(value)
    for method, _ in inspect.getmembers(type(value), inspect.isfunction):
        if not method.startswith("_") and method not in INTERNAL:
            yield f"{name}.{method}()", signature(getattr(value, method))


def result(name, value):
    return f"result of {name}", entry(f"{f} at {i}" for i, f in enumerate(value._fields))


def calls():
    for module in (snm, snm_pipelines, transforms):
        yield f"import {module.__name__}", entry(module.__all__)
        for name in sorted(set(module.__all__) - {"LanguageModel", "SnmError", "SnmWarning"}):
            yield f"{module.__name__}.{name}()", signature(getattr(module, name))
    model = snm.load(MODEL, build_index=False)
    yield from methods("model", model)
    word = model.explain("a b")[0]
    yield result("full_scores", next(iter(model.full_scores("a"))))
    yield result("explain", word)
    yield result("explain features", word.features[0])
    yield "presets", entry(presets())


def searches():
    """The objects that recognizers work with."""
    model = snm.load(MODEL)
    walk, decoder = model.walk(), snm.Decoder(model, LABELS)
    yield from methods("walk", walk)
    yield result("steps", walk.steps([walk.start], model.word_ids("a")))
    yield from methods("hinted", model.hinted(["a"]))
    yield from methods("decoder", decoder)
    yield result("decoder.weights", decoder.weights)
    yield "result of nbest", attributes(decoder.nbest(FRAMES, 1)[0])
    Path("table").write_text("x a 0.5\n")
    table = snm.TranslationTable("table")
    yield from methods("table", table)
    yield result("table.hints", table.hints("x")[0])


def keywords():
    """Those that the calls take through `**options`. Each is tried, on files that are absent."""
    flags = [p.name for command in cli.snm.commands.values() for p in command.params]
    names = dict.fromkeys([*Config.__struct_fields__, *flags, "beam_options", "progress"])
    for call in ("train", "count", "plan", "fit", "prune", "export"):
        function, taken = getattr(snm_pipelines, call), []
        paths = ["absent"] if call == "plan" else ["absent", "unwritten"]
        extra = {"size": 1000} if call == "prune" else {}
        for name in names:
            if name not in inspect.signature(function).parameters:
                try:
                    function(*paths, **extra, **{name: None})
                except snm.SnmError as error:
                    taken += [name] * ("absent" in str(error))
        yield f"keywords of {call}", entry(taken)


def commands(command=cli.snm, name="snm"):
    offers, requires = [], []
    context = click.Context(command, help_option_names=["-h", "--help"])
    arguments = [p for p in command.params if isinstance(p, click.Argument)]
    for p in command.get_params(context):
        if p in arguments:
            names = [f"argument {arguments.index(p)}"]
            offers += [*names, *[f"{names[0]} repeats"] * (p.nargs == -1)]
        else:
            names = [*p.opts, *p.secondary_opts]
            offers += [flag + " VALUE" * (0 if p.is_flag else p.nargs) for flag in names]
            offers += [f"{names[0]} repeats"] * p.multiple
        offers += [f"{names[0]} {choice}" for choice in getattr(p.type, "choices", ())]
        requires += names[:1] * p.required
    below = getattr(command, "commands", {})
    yield name, entry([*offers, *below], requires)
    for word, subcommand in below.items():
        yield from commands(subcommand, f"{name} {word}")


def fields(value, path=""):
    if isinstance(value, dict):
        for key, inner in value.items():
            yield f"{path}.{key}"
            yield from fields(inner, f"{path}.{key}")
    elif isinstance(value, list):
        for inner in value:
            yield from fields(inner, f"{path}[]")


def reports():
    Path("text").write_text("a b c\nb a\nc a b\n")
    hypotheses = [{"text": "a c", "acoustic": -1.0}, {"text": "a b", "acoustic": -1.1}]
    lists = ({"id": name, "reference": "a b", "hypotheses": hypotheses} for name in "uvwxyz")
    Path("lists").write_text("".join(json.dumps(nbest) + "\n" for nbest in lists))
    np.savez("frames.npz", labels=LABELS, u=FRAMES)
    Path("true").write_text("u a b\n")
    for line in (
        "plan text --arpa",
        "eval MODEL text --ranks",
        "explain MODEL a b",
        "predict MODEL a",
        "mix MODEL MODEL --heldout text -o lm.arpa",
        "mix MODEL MODEL --weights 0.5,0.5 -o mixture",
        "info MODEL",
        "info EVERYTHING",
        "info lm.arpa",
        "info mixture",
        "rescore MODEL lists --lm-weight 1",
        "rescore MODEL lists --lm-weight 1 --with MODEL --with-weight 1 --hints true",
        "decode MODEL frames.npz --references true --nbest 2 --hints true --quiet",
        "compare text MODEL EVERYTHING",
        "info VERSION2",
        "rerank train lists -o reranker",
        "rerank apply reranker lists",
    ):
        paths = {"MODEL": str(MODEL), "EVERYTHING": str(STORED / "everything")}
        paths["VERSION2"] = str(STORED.with_name("v2") / "everything")
        with contextlib.redirect_stdout(io.StringIO()) as out:
            assert cli.run([*(paths.get(word, word) for word in line.split()), "--json"]) == 0
        yield f"snm {line} --json", entry(dict.fromkeys(fields(json.loads(out.getvalue()))))
    yield "result of plan", entry(f.name for f in dataclasses.fields(snm_pipelines.plan("text")))


def surface():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return dict([*calls(), *searches(), *keywords(), *commands(), *reports()])


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in surface().items())
    print("{\n" + ",\n".join(lines) + "\n}")
