import itertools
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import kenlm
import numpy as np
import pytest

import snm
from snm.storage.folders import Folder
from snm.tables.manifest import read_manifest
from tests.support import babble, manifest_of, snapshot, stored, write


@pytest.fixture
def text(tmp_path):
    return write(tmp_path / "text.txt", babble(0))


def test_the_main_job(on_beam, snm_command, manual):
    result = snm_command("train", manual.train, "--output", "model", "--arpa", "lm.arpa")
    assert result.status == 0
    assert "Counting features" in result.err
    assert [line.split()[0] for line in result.out.splitlines()] == [
        "text",
        "size",
        "estimator",
        "time",
        "model",
        "arpa",
    ]
    assert sorted(os.listdir()) == ["lm.arpa", "model"]
    manifest = manifest_of("model")
    named = {
        "manifest.json",
        *(f.path for f in read_manifest(Folder("model")).files()),
    }
    assert len(snapshot("model")) == len(named)
    assert manifest["fit"]["estimator"] == "held-out"

    theirs = [kenlm.Model("lm.arpa").score(sentence) for sentence in manual.sentences[:3]]
    lines, out = Path(manual.test).read_text(), snm_command("score", "model", manual.test).out
    scores = [float(s) for s, line in zip(out.split(), lines.splitlines(), strict=True) if line]
    assert scores[:3] == pytest.approx(theirs, abs=1e-4)
    report = json.loads(snm_command("eval", "model", manual.test, "--json").out)
    assert report["sentences"] == len(scores) == len(manual.sentences)
    assert report["tokens"] == sum(len(sentence.split()) + 1 for sentence in manual.sentences)
    assert report["perplexity"] == pytest.approx(10 ** (-sum(scores) / report["tokens"]))
    assert report["oov"] > 0
    assert report["perplexity_without_oov"] < report["perplexity"]
    info = json.loads(snm_command("info", "model", "--json").out)
    assert info["ngrams"] == json.loads(snm_command("info", "lm.arpa", "--json").out)["ngrams"]
    assert "5-gram" in snm_command("info", "model").out
    assert snm_command("verify", "model").status == snm_command("verify", "lm.arpa").status == 0


def test_count_and_fit_are_the_halves_of_train(snm_command, refused, text):
    snm_command("train", text, "-o", "whole", "--order", 3)
    snm_command("count", text, "-o", "counts", "--order", 3)
    assert "snm fit" in refused("eval", "counts", text)
    snm_command("fit", "counts", "-o", "fitted")
    continued = snm_command("train", text, "-o", "counts", "--order", 3)
    assert "Counting" not in continued.err
    assert stored("whole", "value") == stored("fitted", "value") == stored("counts", "value")
    shutil.rmtree("counts")
    shutil.move("fitted", "moved")
    assert (
        snm_command(
            "fit", "moved", "-o", "moved", "--estimator", "kneser-ney", "--overwrite"
        ).status
        == 0
    )
    assert snm_command("verify", "moved").status == 0


MISTAKES = [
    (["missing.txt"], "missing.txt does not exist"),
    (["*.gz"], "*.gz matches no file"),
    (["empty.txt"], "empty.txt holds no words"),
    (["blank.txt"], "blank.txt holds no words"),
    (["latin.txt"], "--encoding"),
    ([], "no text"),
    (["text.txt", "--heldout", "blank.txt"], "blank.txt holds no words"),
    (["text.txt", "--vocab", "empty.txt"], "lists no words"),
    (["text.txt", "--min-cuont", "3"], "Did you mean --min-count?"),
    (["text.txt", "--direct_num_worker=2"], "Did you mean --direct_num_workers?"),
    (["text.txt", "--direct_num_workers", "two"], "--direct_num_workers"),
    (["text.txt", "--order", "0"], "--order"),
    (["text.txt", "--workers", "0"], "--workers"),
    (["text.txt", "--config", "snm6"], "neither a preset nor a file"),
    (["text.txt", "--encoding", "klingon"], "--encoding klingon"),
    (["text.txt", "--memory", "lots"], "not a size"),
    (["text.txt", "--memory", "1G", "--config", "1b-snm5"], "Give at least --memory 1"),
    (["text.txt", "--config", "snm5-skip", "--arpa", "lm.arpa"], "--ngrams-only"),
    (["text.txt", "--config", "snm5-skip", "--estimator", "kneser-ney"], "--estimator held-out"),
    (["text.txt", "--config", "best", "--estimator", "leave-one-out"], "a cache"),
    (["text.txt", "--corpus", "a", "text.txt"], "belongs to no corpus"),
    (["text.txt", "--arpa", "text.txt"], "would be lost"),
    (["text.txt", "--arpa", "text.txt/lm.arpa"], "cannot be written"),
    (["text.txt", "--prune-to", "3"], "smallest valid model has 16"),
    (["text.txt", "--runner", "Flunk"], "--runner Flunk"),
    (["text.txt", "--runner", "FlinkRunner"], "--shared-disk"),
]


@pytest.mark.parametrize(("arguments", "message"), MISTAKES, ids=[" ".join(m[0]) for m in MISTAKES])
def test_a_mistake_damages_nothing(refused, snm_command, tmp_path, text, arguments, message):
    for name, content in {"empty": b"", "blank": b" \n\t\n", "latin": b"caf\xe9"}.items():
        write(tmp_path / f"{name}.txt", content)
    snm_command("train", text, "-o", "old", "--order", 1, "--estimator", "kneser-ney")
    before = snapshot(tmp_path)
    assert message in refused("train", *arguments, "-o", "new")
    assert message in refused("train", *arguments, "-o", "old", "--overwrite")
    assert snapshot(tmp_path) == before
    assert not (tmp_path / "new").exists()


def test_a_tasks_error_passes_through_beam(on_beam, refused, tmp_path):
    assert "line 2: byte 0xFF" in refused(
        "train", write(tmp_path / "bad", b"a\n\xff"), "-o", "model"
    )


def test_only_overwrite_replaces_a_model(snm_command, refused, text, tmp_path):
    command = ["train", text, "-o", "model", "--estimator", "kneser-ney"]
    snm_command(*command)
    write(tmp_path / "model" / "notes.txt", "mine")
    before = snapshot("model")
    assert "Counting" not in snm_command(*command, "--workers", 1, "--memory", "1G").err
    assert "--overwrite" in refused(*command, "--order", 2)
    write(Path(text), babble(1))
    assert "--overwrite" in refused(*command)
    assert snapshot("model") == before
    assert snm_command(*command, "--overwrite").status == 0
    assert before.keys() & snapshot("model").keys() == {
        Path("model/manifest.json"),
        Path("model/notes.txt"),
    }


@pytest.mark.parametrize("name", ["notes.txt", "manifest.json"])
def test_a_folder_that_is_not_ours_is_never_replaced(refused, text, tmp_path, name):
    write(tmp_path / "mine" / name, "{}")
    assert "never replaced" in refused("train", text, "-o", "mine", "--overwrite")
    assert "not a model" in refused("info", "mine")
    assert os.listdir("mine") == [name]


def test_folders_globs_and_odd_names(snm_command, tmp_path):
    folder = tmp_path / "my [texts] é"
    write(folder / "a b.txt", "a b\n")
    write(folder / "sub" / "c[1].txt", "c")
    write(folder / ".DS_Store", b"\xff\0")
    for number, inputs in enumerate(
        [[folder], [f"{folder}/**/*.txt"], [folder / "a b.txt", folder / "sub" / "c[1].txt"]]
    ):
        model = folder / "model [ü]" if not number else tmp_path / str(number)
        for _ in range(2):
            assert (
                snm_command("train", *inputs, "-o", model, "--estimator", "kneser-ney").status == 0
            )
        assert snm.load(model).vocabulary[3:] == ["a", "b", "c"]


def test_words_and_names_cannot_drive_the_terminal(snm_command, refused, tmp_path):
    text = write(tmp_path / "t", "\x1b[2J [bold]x\n")
    snm_command("train", text, "-o", "m\x1b[31m", "--estimator", "kneser-ney")
    out = snm_command("predict", "m\x1b[31m").out
    assert out.startswith("\\x1b[2J\t")
    assert "[bold]x" in out
    assert json.loads(snm_command("predict", "m\x1b[31m", "--json").out)[0]["word"] == "\x1b[2J"
    assert "no\\x1b]0;\\nfile" in refused("train", "no\x1b]0;\nfile", "-o", "m")


def python(*arguments, **options):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)


def test_standard_input(tmp_path, train):
    result = python(
        "-m",
        "snm_pipelines",
        "count",
        "-",
        "-o",
        tmp_path / "m",
        "--order",
        "2",
        "-q",
        input=babble(0),
    )
    assert (result.returncode, result.stderr) == (0, "")
    assert stored(tmp_path / "m", "count") == stored(train(babble(0), order=2), "count")


def test_an_endless_word_in_a_pipe(refused, monkeypatch):
    blocks = itertools.chain([b"a\nb\n"], itertools.repeat(b"x" * 100_000))
    monkeypatch.setattr(
        sys, "stdin", SimpleNamespace(buffer=SimpleNamespace(read=lambda _: next(blocks)))
    )
    assert "standard input, line 3: a word has over" in refused("train", "-", "-o", "model")
    assert not os.listdir()


def test_help_and_loading_import_little(manual):
    script = f"""
import sys, snm, snm_pipelines.cli
snm_pipelines.cli.run(["train", "--help"])
assert not {{"numba", "numpy", "apache_beam"}} & set(sys.modules)
snm_pipelines.cli.run(["eval", {str(manual.model)!r}, {manual.test!r}])
assert "apache_beam" not in sys.modules
"""
    result = python("-c", script)
    assert result.returncode == 0, result.stderr
    assert "--min-count" in result.stdout
    assert "perplexity" in result.stdout


def test_size_curve(snm_command, manual):
    result = snm_command("curve", manual.model, manual.test, "--sizes", "20k,3k", "-o", "sizes")
    _, small, large = (line.split("\t") for line in result.out.splitlines())
    assert (small[0], large[0]) == ("3000", "20000")
    assert float(small[1]) > float(large[1])
    assert Path("sizes/curve.tsv").read_text() == result.out
    assert Path("sizes/curve.png").read_bytes().startswith(b"\x89PNG")


def test_plan_of_a_small_text_is_near_the_truth(snm_command, manual):
    plan = json.loads(snm_command("plan", manual.train, "--arpa", "--json").out)
    snm_command(
        "train", manual.train, "-o", "model", "--arpa", "lm.arpa", "--estimator", "kneser-ney"
    )
    info = json.loads(snm_command("info", "model", "--json").out)
    assert plan["entries"] == pytest.approx(info["entries"], rel=0.01)
    assert plan["model_bytes"] == pytest.approx(info["bytes"], rel=0.15)
    assert plan["arpa_bytes"] == pytest.approx(os.path.getsize("lm.arpa"), rel=0.15)
    more = json.loads(
        snm_command("plan", manual.train, "--tokens", 10 * plan["tokens"], "--json").out
    )
    assert "core hours" in snm_command("plan", manual.train).out
    assert 3 * plan["entries"] < more["entries"] < 10 * plan["entries"]


def test_plan_forecasts_the_words_that_are_frequent_enough(snm_command, tmp_path):
    ranks = np.random.default_rng(0).zipf(1.7, (100_000, 10))
    start = write(tmp_path / "start", "".join(f"{' '.join(map(str, s))}\n" for s in ranks[:10_000]))

    def words(*flags):
        plan = snm_command("plan", start, "--min-count", 5, *flags, "--json")
        return json.loads(plan.out)["vocabulary"]

    def frequent(some):
        return np.count_nonzero(np.unique(some, return_counts=True)[1] >= 5)

    assert words() == 3 + frequent(ranks[:10_000])
    assert words("--tokens", 1_100_000) == pytest.approx(frequent(ranks), rel=0.15)


def test_train_warns_of_a_small_disk(snm_command, text, monkeypatch):
    usage = shutil.disk_usage(".")
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=1000))
    assert snm_command("train", text, "-o", "m", "--order", 2).err.startswith(
        "warning: This run may need"
    )
