import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import snm
import snm_pipelines
from snm.scoring.backends import packing_rows
from snm.storage import mapping
from snm.tables import columns
from tests.kenlm.support import SMALL
from tests.support import babble, mixed_config, write

STORED = Path(__file__).parents[1] / "stored"
SENTENCES = [line for line in babble(2, 40).split("\n") if line]


def compact(model, path, **options):
    snm_pipelines.export(model, path, format="compact", **options)
    return path


@pytest.fixture
def rich(train):
    return train(babble(0), heldout=babble(1), config=mixed_config(cache=30))


def test_any_model_scores_nearly_as_its_folder(rich, tmp_path):
    exact = snm.load(rich)
    small = snm.load(compact(rich, tmp_path / "model.snm"))
    expected = exact.full_scores(SENTENCES[3], history=SENTENCES[:3])
    shutil.rmtree(rich)
    found = small.full_scores(SENTENCES[3], history=SENTENCES[:3])
    assert np.array(found) == pytest.approx(np.array(expected), abs=0.02)
    assert small.perplexity(SENTENCES) == pytest.approx(exact.perplexity(SENTENCES), rel=0.005)
    assert small.vocabulary == exact.vocabulary
    assert small.distribution("w1 w2") == pytest.approx(exact.distribution("w1 w2"), rel=0.05)
    features = [{c.feature for c in m.explain("w1 w2")[1].features} for m in (small, exact)]
    assert features[0] == features[1]
    assert len(saved := pickle.dumps(small)) < 1000
    assert pickle.loads(saved).step(small.start(), "w1") == small.step(small.start(), "w1")


def test_ngrams_from_a_folder_or_a_file(manual, snm_command, tmp_path):
    expected = snm.load(manual.model).perplexity(manual.sentences)
    for source in (manual.model, manual.arpa):
        assert snm_command("export", source, "--format", "compact", "-o", "lm.snm").status == 0
        small = snm.load("lm.snm")
        assert small.perplexity(manual.sentences) == pytest.approx(expected, rel=0.005)
        assert small.vocabulary == snm.load(source).vocabulary
        reports = [json.loads(snm_command("info", m, "--json").out) for m in ("lm.snm", source)]
        assert (reports[0]["format"], reports[0]["ngrams"]) == ("compact", reports[1]["ngrams"])
        assert snm_command("verify", "lm.snm").status == 0
    assert snm_command("export", "lm.snm", "-o", "again.arpa").status == 0
    again = snm.load("again.arpa").score_batch(manual.sentences)
    assert again == pytest.approx(small.score_batch(manual.sentences), abs=1e-3)


@pytest.mark.parametrize(
    "options",
    [
        {"order": 1},
        {"lowercase": True, "vocab_size": 5, "pieces": 20},
        {"estimator": "stupid-backoff"},
    ],
    ids=["unigrams", "hybrid", "stupid"],
)
def test_what_is_special_about_a_model_stays(train, tmp_path, monkeypatch, options):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    exact = snm.load(folder := train(babble(0), **options))
    small = snm.load(compact(folder, tmp_path / "model.snm"))
    assert small.score("W1 w7 w11") == pytest.approx(exact.score("W1 w7 w11"), abs=0.05)
    assert (small.order, small.backend.is_normalised) == (exact.order, exact.backend.is_normalised)
    if exact.lexicon:
        assert Path(small.lexicon).read_text() == Path(exact.lexicon).read_text()


@pytest.mark.parametrize("name", ["v1/everything", "v1/leave-one-out", "v2/everything"])
def test_the_models_of_earlier_releases(name, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    exact, small = snm.load(STORED / name), snm.load(compact(STORED / name, tmp_path / "model.snm"))
    text = [" ".join(exact.vocabulary[3:30])] * 2
    assert small.perplexity(text) == pytest.approx(exact.perplexity(text), rel=0.02)


def test_the_bytes_do_not_depend_on_the_memory(rich, tmp_path, monkeypatch):
    roomy = compact(rich, tmp_path / "roomy.snm").read_bytes()
    monkeypatch.setattr(packing_rows, "_LARGEST_PART", 3000)
    monkeypatch.setattr(packing_rows, "_OPEN_FILES", 7)
    monkeypatch.setattr(columns, "CHUNK", 64)
    assert compact(rich, tmp_path / "tight.snm").read_bytes() == roomy


@pytest.mark.parametrize("checked_whole", [0, 1 << 30])
def test_damage_is_refused(rich, tmp_path, monkeypatch, checked_whole):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(mapping, "ALWAYS_CHECKED", checked_whole)
    data = compact(rich, tmp_path / "model.snm").read_bytes()
    for at in [*range(16, len(data), len(data) // 23), len(data) - 1]:
        changed = data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]
        for number, damaged in enumerate([changed, data[:at]]):
            with pytest.raises(snm.SnmError, match="is damaged"):
                snm.load(write(tmp_path / f"{at}-{number}.snm", damaged))
    with pytest.raises(snm.SnmError, match="Upgrade snm"):
        snm.load(write(tmp_path / "later.snm", data[:12] + b"\2" + data[13:]))


def test_what_is_refused(rich, refused, tmp_path):
    small, arpa = compact(rich, tmp_path / "model.snm"), write(tmp_path / "lm.arpa", SMALL)
    flags = "--format", "compact", "-o"
    assert "would be lost" in refused("export", rich, *flags, arpa)
    assert "already" in refused("export", small, *flags, "again.snm")
    assert "Leave out --ngrams-only" in refused("export", rich, "--ngrams-only", *flags, "x.snm")
    assert "no n-grams" in refused("export", small, "-o", "x.arpa")
    assert "only a model folder" in refused("index", small)
