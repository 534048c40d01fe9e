import gzip
import random

import kenlm
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import snm
import snm_pipelines
from snm import SnmError
from tests import reference
from tests.support import write

GOOD = """\\data\\
ngram 1=4
ngram 2=2
ngram 3=1

\\1-grams:
-99\t<s>\t-0.5
-0.5\t</s>
-0.6\ta\t-0.25
-0.7\t\\b\t-1e-1

\\2-grams:
-0.3\ta \\b\t0.125
-0.2\t<s> a

\\3-grams:
-0.1\t\\b a </s>

\\end\\
"""


def test_missing_prefixes_backoffs_and_unknown_word(tmp_path):
    model = snm.load(write(tmp_path / "lm", GOOD))
    expected = [-0.2, -0.3, 0.125 - 0.1 - 0.6, -0.1]
    assert [score.log10 for score in model.full_scores("a \\b a")] == pytest.approx(expected)
    assert model.full_scores("z")[0] == (pytest.approx(-100.5), 1, True)


@pytest.mark.parametrize(
    "data",
    [
        GOOD.replace("\n", "\r\n"),
        gzip.compress(GOOD.encode()),
        "\ufeff" + GOOD.rstrip(),
        "Made by \\tool\\\n\\not data\n\n"
        + GOOD.replace("\t", "  ").replace("=", " =   ")
        + "more",
        GOOD.replace("<s>", "<S>").replace("</s>", "</S>").replace("-99", "-inf"),
        GOOD.replace("3=1", "3=1\nngram 4=0").replace("\\end", "\\4-grams:\n\\end"),
    ],
    ids=["crlf", "gzip", "mark", "comments and spaces", "upper case", "empty order"],
)
def test_dialects(tmp_path, data):
    clean, other = snm.load(write(tmp_path / "a", GOOD)), snm.load(write(tmp_path / "b", data))
    assert other.full_scores("a \\b a z") == clean.full_scores("a \\b a z")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2=2", "2=3", "line 16: there were 2 2-grams, and the header says 3"),
        ("ngram 2", "ngram 5", "line 3: expected `ngram 2=COUNT`"),
        ("-0.6", "-O.6", "line 9: expected a log-probability, but -O.6 is not a number"),
        ("-0.6", "nan", "line 9: expected a log-probability, but nan is not a number"),
        ("-0.6", "0.6", "line 9: the log-probability is above 0"),
        ("<s> a", "<s> q", "line 14: q is not among the unigrams"),
        ("<s> a", "<s>", "line 14: expected a log-probability"),
        ("\\data", "iARPA\n\n\\data", "IRSTLM's iARPA format"),
        ("\\data", "qARPA 3 256 256 256\n\\data", "IRSTLM's qARPA format"),
        ("\\2-grams:", "\\3-grams:", "line 12: expected \\2-grams:"),
        ("\\end\\\n", "", "line 18: the file ends without"),
        ("\\data\\", "", "is not an ARPA file"),
    ],
)
def test_a_broken_file_is_refused_with_its_line(tmp_path, old, new, message):
    with pytest.raises(SnmError) as error:
        snm.load(write(tmp_path / "lm", GOOD.replace(old, new)))
    assert message in str(error.value)


@settings(max_examples=300)
@given(st.integers(0, len(GOOD)), st.integers(0, 12), st.text("\\\n\t -019=ab<>s.e", max_size=4))
def test_any_edit_loads_or_is_refused(tmp_path, start, length, text):
    try:
        model = snm.load(write(tmp_path / "lm", GOOD[:start] + text + GOOD[start + length :]))
    except SnmError as error:
        assert str(tmp_path / "lm") in str(error)
    else:
        assert abs(model.score("a \\b a")) < 1e32


def test_other_toolkits_files(shared_data, tmp_path):
    compared = 0
    for path in sorted((shared_data / "arpa").glob("*.arpa")):
        model, rng = snm.load(path), random.Random(0)
        ngrams = [line.split()[1:3] for line in path.read_text().split("\\1-grams:")[1].split("\n")]
        words = [[w for w in pair if w in model and w not in ("<s>", "</s>")] for pair in ngrams]
        sentences = [model.sample(seed=seed, max_words=12) for seed in range(10)]
        sentences += [
            " ".join(w for pair in rng.choices(words, k=4) for w in pair) + " new"
            for _ in range(50)
        ]
        packed = write(tmp_path / "lm", gzip.compress(path.read_bytes().replace(b"\n", b"\r\n")))
        assert (
            snm.load(packed).score_batch(sentences).tolist()
            == model.score_batch(sentences).tolist()
        )
        snm_pipelines.export(path, tmp_path / "out.arpa")
        assert snm.load(tmp_path / "out.arpa").score_batch(sentences[:10]) == pytest.approx(
            model.score_batch(sentences[:10]), abs=1e-3
        )
        reference.read_arpa((tmp_path / "out.arpa").read_text())
        try:
            theirs = kenlm.Model(str(path))
        except OSError:
            continue
        compared += 1
        assert model.score_batch(sentences) == pytest.approx(
            list(map(theirs.score, sentences)), rel=1e-5
        )
    assert compared >= 6


def test_an_arpa_file_exports_as_itself(manual, tmp_path):
    snm_pipelines.export(manual.arpa, tmp_path / "again.arpa")
    assert (tmp_path / "again.arpa").read_bytes() == manual.arpa.read_bytes()


def test_an_arpa_file_prunes(manual, tmp_path):
    perplexities = []
    for size in (3000, 6000, 20_000):
        snm_pipelines.prune(manual.arpa, tmp_path / "small.arpa", size=size)
        ngrams = reference.read_arpa((tmp_path / "small.arpa").read_text())
        reference.assert_normalised(ngrams, 10)
        assert len(ngrams) == size
        perplexities.append(snm.load(tmp_path / "small.arpa").perplexity(manual.sentences))
    assert perplexities == sorted(perplexities, reverse=True)


def test_verify_finds_an_unnormalised_context(refused, tmp_path):
    assert "is not normalised" in refused("verify", write(tmp_path / "lm", GOOD))
