"""Odd files that KenLM loads score as they do there."""

import gzip
import warnings

import kenlm
import pytest

import snm
import snm_pipelines
from tests.support import write

pytestmark = pytest.mark.filterwarnings("ignore::snm.SnmWarning")

UNIGRAMS = ["-2\t<unk>\t0", "-99\t<s>\t-0.3", "-0.6\t</s>\t0", "-0.5\ta\t-0.2", "-0.7\tb\t-0.4"]
BIGRAMS = ["-0.2\t<s> a", "-0.3\ta b", "-0.1\tb </s>"]


def arpa(unigrams=(), bigrams=(), base=UNIGRAMS):
    first, second = [*base, *unigrams], [*BIGRAMS, *bigrams]
    header = ["\\data\\", f"ngram 1={len(first)}", f"ngram 2={len(second)}", ""]
    return "\n".join([*header, "\\1-grams:", *first, "", "\\2-grams:", *second, "", "\\end\\", ""])


def with_word(word):
    return arpa([f"-0.9\t{word}\t-0.1"], [f"-0.05\ta {word}", f"-0.15\t{word} b"])


ODD = {
    "repeated end": arpa(["0\t</s>\t-0.3"]),
    "repeated word": arpa(["-3\ta\t-1"]),
    "repeated unknown": arpa(["-4\t<unk>\t-1"]),
    "both unknowns": arpa(["-4\t<UNK>\t-1"], ["-0.5\ta <UNK>", "-0.4\t<unk> b"]),
    "unknown only in a bigram": arpa([], ["-0.5\t<unk> b"], UNIGRAMS[1:]),
    "repeated bigram": arpa([], ["-2\ta b"]),
    "large numbers": arpa(["-999\t<unk>\t-150", "-1e3\tc\t120"]),
    "plus signs": arpa(["-1\tc\t+0.5"]).replace("1=", "1=+"),
    "comments": b"# caf\xe9\n\n" + arpa().encode(),
    "form feeds": with_word("c\f\vd").replace("\n\n", "\n\f\n"),
    "controls": with_word("c\0\x1c"),
    "bad bytes": with_word("\xff\xe9c").encode("latin-1"),
    "surrogates": with_word("\udc80\ud800").encode(errors="surrogatepass"),
}


@pytest.mark.parametrize("name", ODD)
def test_scores_alike(tmp_path, name):
    path, sentences = write(tmp_path / "lm.arpa", ODD[name]), ["a b", "a", "b a z b", "c z a", ""]
    assert snm.load(path).score_batch(sentences) == pytest.approx(
        list(map(kenlm.Model(path).score, sentences)), rel=1e-5
    )
    snm_pipelines.export(path, tmp_path / "again.arpa")
    assert kenlm.Model(str(tmp_path / "again.arpa")).score("a b") == pytest.approx(-0.6)


@pytest.mark.parametrize("word", ["\x85", "c\xa0d", "c\vd", "\f", "\u2028", "\x1f"])
def test_white_space_in_a_word(tmp_path, word):
    assert snm.load(write(tmp_path / "lm", with_word(word))).score(f"a {word} b") == pytest.approx(
        -0.5
    )


@pytest.mark.parametrize(
    ("word", "encoding"),
    [("café", "cp1252"), ("мир", "koi8-r"), ("表", "shift_jis"), ("你好", "gbk")],
)
def test_any_encoding(snm_command, tmp_path, word, encoding):
    text = write(tmp_path / "text", f"a {word} b\n".encode(encoding))
    for stored in ("utf-8", encoding):
        path = write(tmp_path / "lm", with_word(word).encode(stored))
        result = snm_command("score", path, text, "--encoding", encoding)
        assert (result.out, result.err) == ("-0.500000\n", "")
    assert "not UTF-8" in snm_command("export", path, "-o", "out.arpa").err
    assert kenlm.Model("out.arpa").score(f"a {word} b".encode(encoding)) == pytest.approx(-0.5)


def test_an_unknown_word_with_another_name(train, arpa_of, snm_command, tmp_path):
    folder = train("a b c\na b d\nb d a\n", min_count=2, unk="[unk]", estimator="kneser-ney")
    text = arpa_of(folder)
    assert "<unk>" not in text
    model = snm.load(path := write(tmp_path / "lm", text))
    for sentence in ("a b new", "[unk] d a"):
        assert model.score(sentence) == pytest.approx(snm.load(folder).score(sentence), abs=1e-4)
    other = write(tmp_path / "other", with_word("new"))
    snm_command("mix", other, path, "--weights", "1,1", "-o", "mixed.arpa")
    assert "<unk>" not in (tmp_path / "mixed.arpa").read_text()
    assert snm.load("mixed.arpa").score("zz") > -9


def test_warnings(tmp_path):
    for text, message in [
        (ODD["repeated end"], "line 11: </s> is listed twice"),
        (arpa(["-2\t[unk]\t0"], base=UNIGRAMS[1:]), r"so \[unk\] is taken for its unknown word"),
        (arpa(["-2\tUNK\t0"], base=UNIGRAMS[1:]), "If UNK is its unknown word"),
        (arpa(base=UNIGRAMS[1:]), "each unknown word scores -100"),
    ]:
        with pytest.warns(snm.SnmWarning, match=message):
            snm.load(write(tmp_path / "lm", text))
    with warnings.catch_warnings(action="error"):
        snm.load(write(tmp_path / "lm", with_word("[unk]")))


@pytest.mark.parametrize(
    ("toolkit", "start"),
    [
        ("KenLM", b"mmap lm http://kheafield.com/code format version 5\n\0"),
        ("IRSTLM", b"blmt 3          6          4          2\n"),
        ("Sphinx", b"Trie Language Model\3"),
        ("Sphinx", b"\x11\0\0\0Darpa Trigram LM\0"),
    ],
)
def test_a_binary_model_is_refused_by_name(refused, tmp_path, toolkit, start):
    path = write(tmp_path / "lm", gzip.compress(start + bytes(range(256))))
    assert f"is a binary model of {toolkit}" in refused("info", path)
