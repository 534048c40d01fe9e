"""Training with --arpa and no --output."""

import os
from pathlib import Path
from unittest.mock import Mock

import pytest

import snm_pipelines
from snm import SnmError
from snm_pipelines.jobs.export_arpa import WriteLines
from snm_pipelines.running.output_folder import OutputFolder
from tests.support import babble, write


@pytest.fixture
def texts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "text", babble(4, 1600, words=30))
    write(tmp_path / "dev", babble(3))
    return ["dev", "text"]


@pytest.mark.parametrize(
    "options",
    [
        {"text": "text"},
        {"text": "text", "prune_to": 1500, "target": "kaldi"},
        {"text": "text", "heldout": "dev"},
        {"text": "text", "estimator": "stupid-backoff"},
        {"text": "text", "estimator": "katz", "work_dir": "."},
        {"text": "dev", "leave_one_out": {"weights": 999}},
        {"corpora": {"a": "text", "b": "dev"}},
    ],
    ids=["default", "pruned", "held-out", "stupid", "katz", "leave-one-out", "corpora"],
)
def test_the_same_bytes_as_with_a_folder(texts, options):
    alone = snm_pipelines.train(**options, order=3, arpa="alone.arpa.gz", _task_size=3000)
    assert sorted(os.listdir()) == ["alone.arpa.gz", *texts]
    kept = snm_pipelines.train(**options, order=3, arpa="kept.arpa.gz", output="model")
    assert Path("alone.arpa.gz").read_bytes() == Path("kept.arpa.gz").read_bytes()
    assert (alone.model, alone.entries, alone.warnings) == (None, kept.entries, kept.warnings)
    assert alone.heldout_perplexity == kept.heldout_perplexity
    assert ("adjust" in alone.seconds) == ("heldout" in options)


@pytest.mark.parametrize(("owner", "name"), [(WriteLines, "collect"), (OutputFolder, "_tidy")])
def test_a_rerun_resumes_and_always_writes_the_file(texts, monkeypatch, owner, name):
    with monkeypatch.context() as patch, pytest.raises(SnmError, match="It died"):
        patch.setattr(owner, name, Mock(side_effect=SnmError("It died.")))
        snm_pipelines.train("text", arpa="lm.arpa")
    Path("lm.arpa").unlink(missing_ok=True)
    assert list(snm_pipelines.train("text", arpa="lm.arpa").seconds) == ["export"]
    assert sorted(os.listdir()) == sorted(["lm.arpa", *texts])
    snm_pipelines.train("text", "model", arpa="kept.arpa")
    assert Path("lm.arpa").read_bytes() == Path("kept.arpa").read_bytes()


def test_to_standard_output(texts, snm_command):
    result = snm_command("train", "dev", "--arpa", "-", "--work-dir", ".")
    assert result.out.startswith("\\data\\") and result.out.endswith("\\end\\\n")
    warnings = [line for line in result.err.splitlines() if line.startswith("warning")]
    assert warnings and len(set(warnings)) == len(warnings)
    assert sorted(os.listdir()) == texts


def test_mistakes_leave_nothing(texts, refused):
    assert "--output, or an ARPA file with --arpa" in refused("train", "text")
    assert "lexicon" in refused("train", "text", "--arpa", "lm.arpa", "--pieces", 10)
    assert "would be lost" in refused("train", "text", "--arpa", "dev")
    Path("dev").write_bytes(b"a\n\xff")
    assert "0xFF" in refused("train", "dev", "--arpa", "lm.arpa")
    assert sorted(os.listdir()) == texts
