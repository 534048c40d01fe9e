"""No output replaces an input or a file of another kind, and a run deletes only its own files."""

import gzip
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import snm
import snm_pipelines
from snm.storage import drafts, output
from snm.tables.manifest import open_manifest
from snm_pipelines.running import output_folder
from snm_pipelines.running.chain import Stage
from snm_pipelines.running.job import Job
from snm_pipelines.running.run import Run
from snm_pipelines.running.runner import Execution
from snm_pipelines.transforms import ExportArpa
from tests.support import babble, manifest_of, snapshot, write

QUICK = "--order 2 --estimator kneser-ney"


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("originals")
    for seed, name in enumerate(["c/a.txt", "c/b.txt", "notes.txt"]):
        write(folder / name, babble(seed))
    write(folder / "words", "w1\nw2\nnew\n")
    write(folder / "refs", "".join(f"u{i} w1 w3\n" for i in range(9)))
    hypotheses = [{"text": text, "acoustic": 0} for text in ("w1 w4", "w1 w3")]
    lists = [{"id": f"u{i}", "hypotheses": hypotheses, "reference": "w1 w3"} for i in range(9)]
    write(folder / "lists", "".join(json.dumps(nbest) + "\n" for nbest in lists))
    parts = [{"path": name, "weight": 0.5} for name in ("lm.arpa", "m")]
    write(folder / "mixture", json.dumps({"format": "snm-mixture", "version": 1, "models": parts}))
    options = {"order": 2, "estimator": "kneser-ney", "arpa": folder / "lm.arpa"}
    snm_pipelines.train(folder / "c", folder / "m", **options)
    return folder


@pytest.fixture
def run(originals, tmp_path, snm_command):
    """Runs a command that must succeed, among copies of those files and links to them."""
    shutil.copytree(originals, tmp_path, dirs_exist_ok=True)
    os.symlink("c", "link")
    os.symlink("m", "alias")
    os.symlink("lm.arpa", "soft.arpa")
    os.link("lm.arpa", "hard.arpa")
    os.mkdir("sizes")
    shutil.copy("notes.txt", "sizes/curve.tsv")

    def run(command):
        result = snm_command(*command.split())
        assert result.status == 0, result.err
        return result

    return run


@pytest.mark.parametrize(
    "command",
    [
        "train --arpa c/a.txt c/b.txt -o new",
        "train c/*.txt --arpa c/a.txt -o new",
        "train c --arpa link/a.txt -o new --overwrite",
        "train c --heldout notes.txt --arpa notes.txt -o new",
        "train c --vocab words --arpa words -o new",
        "train c lm.arpa --arpa soft.arpa -o new",
        "train c --arpa new -o new",
        "train c --arpa new/manifest.json -o new",
        "train c --arpa new/snm-work/scratch/lm.arpa -o new",
        "train m/manifest.json -o alias --overwrite",
        "export m -o alias/manifest.json",
        "export m -o notes.txt --overwrite",
        "export lm.arpa -o hard.arpa",
        "prune lm.arpa --size 30 -o soft.arpa",
        "prune lm.arpa --size 30 -o notes.txt",
        "curve m c --sizes 30 -o sizes",
        "mix m lm.arpa --weights 1,1 -o hard.arpa",
        "mix m lm.arpa --weights 1,1 -o notes.txt",
        "mix m mixture --weights 1,1 -o lm.arpa",
        "mix m m --heldout c -o link/b.txt",
        "add-words lm.arpa --like new w1 -o soft.arpa",
        "add-words m --words words -o mixture",
        "rescore m lists --lm-weight 1 --references refs -o refs",
        "rescore m lists --lm-weight 1 -o notes.txt",
        "rescore m lists --lm-weight 1 --output-lists lists",
        "rescore m lists --lm-weight 1 --output-lists m/manifest.json",
        "rerank train lists -o lm.arpa",
    ],
)
def test_a_file_that_would_be_lost_is_refused(run, refused, command):
    before = snapshot(".")
    assert "would be lost" in refused(*command.split())
    assert snapshot(".") == before


def test_two_outputs_need_two_names(run, refused):
    command = "rescore m lists --lm-weight 1 -o out --output-lists ./out"
    assert "a name of its own" in refused(*command.split())


def test_the_public_transform_obeys_too(run, tmp_path):
    export = Stage("export", None, ExportArpa(Job(str(tmp_path / "work")), "notes.txt"))
    with pytest.raises(snm.SnmError, match="does not look like an ARPA file"):
        Run(Execution(), str(tmp_path / "work")).perform([export], open_manifest("m"))
    assert Path("notes.txt").read_text() == babble(2)


@pytest.mark.parametrize(
    "command",
    [
        "export m -o out",
        "export m -o out.gz",
        "mix m lm.arpa --weights 1,1 -o out",
        "rescore m lists --lm-weight 1 -o out",
        "rescore m lists --lm-weight 1 --output-lists out",
        "rerank train lists -o out",
    ],
)
def test_an_output_replaces_an_empty_file_and_its_own_kind(run, command):
    path = Path(command.split()[-1])
    path.touch(0o600)
    run(command)
    first = path.read_bytes()
    run(command)
    assert path.read_bytes() == first != b""
    assert path.stat().st_mode & 0o777 == 0o600


def test_an_earlier_arpa_file_among_the_text_is_passed_over(run):
    for _ in range(2):
        run(f"train link --arpa c/lm.arpa.gz -o new {QUICK}")
        assert gzip.decompress(Path("c/lm.arpa.gz").read_bytes()) == Path("lm.arpa").read_bytes()


def test_only_a_killed_runs_draft_is_deleted(run):
    for name in (drafts.draft_name("lm.arpa"), ".lm.arpa-my-own-notes.partial"):
        write(Path(name), "half")
    run("export m -o lm.arpa")
    assert [path.name for path in Path().glob(".*")] == [".lm.arpa-my-own-notes.partial"]


def test_pruning_in_place_must_be_asked_for(run, refused):
    run("count c -o counts --order 2")
    for model, name in (("counts", "counts"), ("m", "alias")):
        before = snapshot(model)
        assert "source. Pass --overwrite" in refused("prune", model, "--size", 30, "-o", name)
        assert snapshot(model) == before
        run(f"prune {model} --size 30 -o {name} --overwrite")
        run(f"verify {model}")


def test_a_run_deletes_only_its_own_files(run):
    before = set(snapshot("m"))
    run("fit m -o m/tables/nested --estimator kneser-ney")
    shutil.copytree("m/text", "m/text/copy")
    for name in ("heldout-202612230445.txt", "index-0123456789ab.bin", "snm-work/notes", "text/a"):
        write(Path("m", name), "mine")
    mine = {path: data for path, data in snapshot("m").items() if path not in before}
    run(f"train m/text/a -o m {QUICK} --overwrite")
    assert "Counting" not in run(f"train m/text/a -o m {QUICK}").err
    after = snapshot("m")
    assert {path: after.get(path) for path in mine} == mine
    assert before & after.keys() == {Path("m/manifest.json")}


def test_a_run_killed_after_its_commit_leaves_the_old_files_to_its_rerun(run, monkeypatch):
    before, command = set(snapshot("m")), f"train notes.txt -o m {QUICK}"
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(output_folder.OutputFolder, "_sweep", lambda _: sys.exit())
        run(f"{command} --overwrite")
    run(command)
    assert before & snapshot("m").keys() == {Path("m/manifest.json")}


def test_the_new_model_is_on_the_disk_before_the_old_goes(run, monkeypatch, tmp_path):
    flushed, replace, missing = set(), os.replace, []
    monkeypatch.setattr(output.os, "fsync", lambda file: flushed.add(os.fstat(file).st_ino))

    def commit(draft, path):
        replace(draft, path)
        if path.endswith("manifest.json"):
            files = [path, *(file.path for file in open_manifest("m").files())]
            files += map(os.path.dirname, files[1:])
            missing.append([file for file in files if os.stat(file).st_ino not in flushed])

    monkeypatch.setattr(os, "replace", commit)
    run(f"train notes.txt -o m {QUICK} --overwrite")
    assert missing == [[]]


def test_text_that_keeps_its_size_and_time_is_read_anew(run, refused):
    def rewrite(start, middle):
        padding = "a b c d e f g\n" * 6000
        os.utime(write(Path("t"), f"{start}\n{padding}{middle}\n{padding}"), (1, 1))

    rewrite("one", "cat")
    run(f"train t -o new {QUICK}")
    rewrite("one", "dog")
    run(f"train t -o new {QUICK} --overwrite")
    assert "dog" in snm.load("new")
    rewrite("two", "dog")
    assert "--overwrite" in refused(*f"train t -o new {QUICK}".split())
    assert manifest_of("new")["text"]["sentences"] == 12002


@pytest.mark.parametrize(
    "command",
    [
        f"train c -o new {QUICK} --arpa",
        "export m -o",
        "export lm.arpa -o",
        "prune lm.arpa --size 30 -o",
        "mix m lm.arpa --weights 1,1 -o",
        "add-words m --like new w1 -o",
    ],
)
def test_standard_output_gets_the_arpa_file_alone(run, command):
    run(f"{command} out.arpa")
    before = os.listdir()
    for name in ("-", "/dev/stdout"):
        assert run(f"{command} {name}").out == Path("out.arpa").read_text()
    assert os.listdir() == before


def test_standard_output_is_appended_to(run):
    with open("notes.txt", "ab") as file:
        command = [sys.executable, "-m", "snm_pipelines", "export", "m", "-o", "/dev/stdout"]
        subprocess.run(command, stdout=file, check=True)
    assert Path("notes.txt").read_text() == babble(2) + Path("lm.arpa").read_text()
