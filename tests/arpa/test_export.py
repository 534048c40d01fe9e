import gzip
from unittest.mock import Mock

import kenlm
import pytest
from hypothesis import given
from hypothesis import strategies as st

import snm
import snm_pipelines
from snm import SnmError
from snm.storage import output
from tests import reference
from tests.support import babble, corpora, manifest_of, mixed_config, snapshot


def test_kenlm_scores_the_export_as_we_score_the_model(manual):
    ours, theirs = snm.load(manual.model), kenlm.Model(str(manual.arpa))
    reference.assert_normalised(reference.read_arpa(manual.arpa.read_text()))
    for sentence in ["", *manual.sentences[:60]]:
        for marks in ({}, {"bos": False}, {"eos": False}):
            found, expected = (
                ours.full_scores(sentence, **marks),
                list(theirs.full_scores(sentence, **marks)),
            )
            assert [s[0] for s in found] == pytest.approx([s[0] for s in expected], abs=1e-5)
            assert [s[1:] for s in found] == [s[1:] for s in expected]


@given(text=corpora, order=st.integers(1, 6), size=st.sampled_from([3, 10, None]))
def test_any_export_is_exact_and_well_formed(train, arpa_of, text, order, size):
    folder = train(text, order=order)
    ngrams, model = reference.read_arpa(arpa_of(folder, _task_size=size)), snm.load(folder)
    reference.assert_normalised(ngrams)
    for line in [*text.split("\n")[:5], "e d c z a"]:
        logs = [
            reference.backoff_log10(ngrams, *e[1:])
            for e in reference.events(line, model.vocabulary)
        ]
        assert not logs or sum(logs) == pytest.approx(model.score(line), abs=1e-4)


@pytest.mark.parametrize("estimator", ["leave-one-out", "held-out", "kneser-ney"])
@pytest.mark.parametrize(
    ("text", "order"),
    [
        ("a b\nb c\nc", 4),
        ("word", 3),
        (babble(0, 1000, words=5), 5),
        (babble(0, 30) * 2, 5),
        ("a b c", 5),
        ("\\data\\ -1 \\end\\ \\2-grams: 0 ngram voilà \v \f \x1c " + "é" * 20_000, 5),
    ],
    ids=["three sentences", "one word", "five symbols", "doubled", "no newline", "odd words"],
)
def test_small_and_odd_corpora(train, arpa_of, text, order, estimator):
    model = train(text, estimator=estimator)
    ngrams = reference.read_arpa(arpa_of(model))
    reference.assert_normalised(ngrams)
    assert {ngram[0] for ngram in ngrams} == set(reference.vocabulary(text))
    assert kenlm.Model(str(model.with_suffix(".arpa"))).order == order


def test_gzip_is_the_same_for_any_memory(manual, tmp_path):
    snm_pipelines.export(manual.model, tmp_path / "a.arpa.gz")
    snm_pipelines.export(manual.model, tmp_path / "b.arpa.gz", _task_size=9000)
    assert gzip.decompress((tmp_path / "a.arpa.gz").read_bytes()) == manual.arpa.read_bytes()
    assert (tmp_path / "a.arpa.gz").read_bytes() == (tmp_path / "b.arpa.gz").read_bytes()
    assert len(list(tmp_path.iterdir())) == 2


def test_a_file_that_is_flushed_as_it_grows_is_the_same(manual, tmp_path, monkeypatch):
    flushed = Mock(wraps=output.start_flush)
    monkeypatch.setattr(output, "start_flush", flushed)
    monkeypatch.setattr(output._WrittenBehind, "_STRETCH", 1000)
    snm_pipelines.export(manual.model, tmp_path / "lm.arpa")
    assert flushed.call_count > 3
    assert (tmp_path / "lm.arpa").read_bytes() == manual.arpa.read_bytes()


def test_the_unknown_words_spelling(train, arpa_of):
    model = train("a b <UNK> c")
    assert "b <UNK> c" in arpa_of(model, target="pocketsphinx")
    assert "b [oov] c" in arpa_of(model, unk="[oov]")
    with pytest.raises(SnmError, match="already an ordinary word"):
        arpa_of(model, unk="a")
    assert "<s> a [oov] [oov] </s>" in arpa_of(train("a [oov] <unk>", unk="[oov]"))


@pytest.mark.parametrize(
    ("text", "order", "target", "cure"),
    [
        ("a b c d e f g", 7, "kenlm", "--order"),
        ("a", 1, "kenlm", "--order"),
        ("a b c d e f g", 6, "pocketsphinx", "--order 5"),
        ("a #0", 2, "kaldi", "--vocab"),
        ("a " + "b" * 1000, 2, "irstlm", "--vocab"),
    ],
)
def test_a_recognizers_limit_warns_or_refuses(train, tmp_path, text, order, target, cure):
    model = train(text, order=order)
    with pytest.raises(SnmError, match=cure):
        snm_pipelines.export(model, tmp_path / "lm.arpa", target=target)
    assert not (tmp_path / "lm.arpa").exists()
    assert cure in " ".join(snm_pipelines.export(model, tmp_path / "lm.arpa").warnings)


@pytest.mark.parametrize("heldout", [None, babble(1)], ids=["leave-one-out", "held-out"])
def test_ngrams_only_is_the_ngram_model(train, arpa_of, heldout):
    mixed = train(babble(0), heldout=heldout, config=mixed_config())
    before = snapshot(mixed)
    with pytest.raises(SnmError, match="--ngrams-only"):
        arpa_of(mixed)
    plain = train(babble(0), heldout=heldout, order=3)
    assert arpa_of(mixed, ngrams_only=True) == arpa_of(plain)
    assert snapshot(mixed) == before
    assert manifest_of(mixed)["fit"]["estimator"] == manifest_of(plain)["fit"]["estimator"]
