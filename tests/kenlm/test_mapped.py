"""Tries are written, and binaries of every kind are read. The oracle is the `kenlm` module."""

import gzip
import json
import pickle
import random
from pathlib import Path

import numpy as np
import pytest

import snm
from snm.tables import columns
from tests import reference
from tests.kenlm.support import SMALL, entries, load, odd_arpa, padded
from tests.support import write

KINDS = ["probing", "trie", "-a 3 trie", "-q 7 -b 5 trie", "-q 8 -a 255 trie"]


@pytest.fixture
def build(snm_command):
    def build(kind, arpa, name="lm.bin"):
        result = snm_command("build_binary", *kind.split(), arpa, name)
        assert result.status == 0, result.err
        return Path(name)

    return build


@pytest.mark.filterwarnings("ignore::snm.errors.SnmWarning")
@pytest.mark.parametrize("seed", range(12))
def test_odd_files_behave_alike_in_every_structure(build, tmp_path, monkeypatch, seed):
    monkeypatch.setattr(columns, "CHUNK", 8)
    text, words = odd_arpa(seed)
    theirs, rng = load(write(tmp_path / "roomy.arpa", padded(text, 150))), random.Random(seed)
    plain = [word for word in words if word[0] != "<" and "\x0b" not in word]
    sentences = [" ".join(rng.choices([*plain, "?"], k=9)) for _ in range(150)]
    expected = np.array([list(theirs.full_scores(sentence)) for sentence in sentences])
    for kind in ("probing", "trie", "-a 2 trie"):
        path = build(kind, write(tmp_path / "lm.arpa", text))
        for model in (snm.load(path), load(path)):
            found = np.array([list(model.full_scores(sentence)) for sentence in sentences])
            np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_every_way_of_scoring_agrees_with_kenlm(build, manual, kind):
    ours, theirs = snm.load(path := build(kind, manual.arpa)), load(path)
    sentences = manual.sentences[:60]
    expected = [theirs.score(sentence) for sentence in sentences]
    assert ours.score_batch(sentences) == pytest.approx(expected, abs=1e-3)
    assert list(map(ours.score, sentences)) == pytest.approx(expected, abs=1e-3)
    for sentence in sentences[:8]:
        unmarked = ours.score(sentence, False, False)
        assert unmarked == pytest.approx(theirs.score(sentence, False, False), abs=1e-3)
        walk, state = ours.walk(), ours.start()
        place, words = walk.start, [*sentence.split(), "</s>"]
        for word, (log10, *_) in zip(words, theirs.full_scores(sentence), strict=True):
            stepped, state = ours.step(state, word)
            walked, place, _ = walk.steps(place, ours.word_ids(word))
            assert (stepped, walked[0]) == pytest.approx((log10, log10), abs=1e-5)
    assert set(ours.vocabulary) == set(snm.load(manual.arpa).vocabulary)
    assert ours.distribution("the").sum() == pytest.approx(1, abs=0.3 if "-q" in kind else 1e-4)
    assert len(saved := pickle.dumps(ours)) < 1000
    assert pickle.loads(saved).score(sentences[0]) == ours.score(sentences[0])


def test_a_trie_does_not_depend_on_the_memory(snm_command, manual, monkeypatch):
    flags = "--format", "trie", "--quantize", "8", "-a", "22"
    assert snm_command("export", manual.model, *flags, "-o", "roomy.bin").status == 0
    monkeypatch.setattr(columns, "CHUNK", 4096)
    monkeypatch.setattr(columns.Scratch, "room", lambda _, each: 50_000 // each)
    assert snm_command("export", manual.arpa, *flags, "-o", "tight.bin").status == 0
    assert Path("tight.bin").read_bytes() == Path("roomy.bin").read_bytes()
    assert json.loads(snm_command("info", "tight.bin", "--json").out)["format"].endswith("ed trie")


@pytest.mark.parametrize("kind", KINDS[1:3])
def test_a_trie_is_listed_and_so_mixed_and_pruned(build, snm_command, manual, kind):
    assert snm_command("export", build(kind, manual.arpa), "-o", "again.arpa").status == 0
    again, first = (entries(Path(path).read_bytes()) for path in ("again.arpa", manual.arpa))
    assert set(again) == set(first)
    np.testing.assert_allclose([again[ngram] for ngram in first], [*first.values()], atol=2e-6)
    assert snm_command("prune", "lm.bin", "--size", "4000", "-o", "small.arpa").status == 0
    mixed = snm_command("mix", "lm.bin", "small.arpa", "--heldout", manual.dev, "-o", "mix.arpa")
    assert mixed.status == 0
    reference.assert_normalised(reference.read_arpa(Path("mix.arpa").read_text()))
    assert snm_command("verify", "lm.bin").status == 0


def test_what_a_binary_cannot_do_is_explained(build, refused, snm_command, tmp_path):
    arpa = write(tmp_path / "lm.arpa", SMALL)
    assert "only a hash of each n-gram" in refused("export", build("", arpa), "-o", "x.arpa")
    packed = write(tmp_path / "lm.bin.gz", gzip.compress(Path("lm.bin").read_bytes()))
    assert "unpack" in refused("eval", packed, arpa)
    assert snm_command("mix", "lm.bin", arpa, "--weights", "1,1", "-o", "mixture").status == 0
    for kind in ("-v", "-v -q 4 trie"):
        model = snm.load(build(kind, arpa))
        assert model.score("a b ? a") == pytest.approx(load("lm.bin").score("a b ? a"))
        assert model.step(model.start(), "a")[0] == pytest.approx(-0.3)
        assert ("a" in model, "?" in model) == (True, False)
        with pytest.raises(snm.SnmError, match="built with -v"):
            model.predict("a")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("build_binary -b 8 trie lm.arpa lm.bin", "-b needs -q"),
        ("build_binary -q 26 trie lm.arpa lm.bin", "-q 26 is out of range"),
        ("build_binary -q 8 -b 1 trie lm.arpa lm.bin", "-b 1 is out of range"),
        ("export lm.arpa --quantize 8 -o x.arpa", "--quantize is for KenLM's trie"),
        ("export lm.arpa --format trie -b 8 -o lm.bin", "--backoff-bits needs --quantize"),
    ],
)
def test_bad_bits(refused, tmp_path, arguments, message):
    write(tmp_path / "lm.arpa", SMALL)
    assert message in refused(*arguments.split())


@pytest.mark.parametrize("kind", KINDS)
def test_every_cut_is_refused(build, tmp_path, kind):
    data = build(kind, write(tmp_path / "lm.arpa", SMALL)).read_bytes()
    for size in {*range(8, len(data), 7), *range(len(data) - 20, len(data))}:
        with pytest.raises(snm.SnmError, match="is damaged"):
            snm.load(write(tmp_path / f"cut{size}.bin", data[:size]))
