import pytest
from hypothesis import given, settings

import snm
from tests import reference
from tests.support import babble, corpora, manifest_of, stored, words_of, write

TEXT = "b a c b a d b é Z\n"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "b a Z c d é"),
        ({"min_count": 2}, "b a"),
        ({"vocab_size": 3}, "b a Z"),
        ({"min_count": 9}, ""),
    ],
)
def test_words_go_by_count_then_bytes(train, options, words):
    assert words_of(train(TEXT, **options)) == ["<unk>", "<s>", "</s>", *words.split()]


@pytest.mark.parametrize("estimator", ["leave-one-out", "held-out", "kneser-ney"])
def test_a_listed_word_that_never_occurs_has_a_probability(train, tmp_path, estimator):
    listed = write(tmp_path / "words", "never\nC\na\n")
    model = snm.load(train(TEXT, vocab=listed, min_count=3, lowercase=True, estimator=estimator))
    assert model.vocabulary[3:] == ["a", "c", "never"]
    assert model.distribution("a")[5] > 0


@settings(max_examples=10)
@given(text=corpora)
def test_dedup_keeps_each_first_occurrence(train, text):
    lines = text.split("\n")
    unique = "\n".join(line for i, line in enumerate(lines) if not line or line not in lines[:i])
    options = {"sentence_skip": [{"context": 1}], "order": 2, "min_count": 2}
    model = train(text, dedup=True, _task_size=4, **options)
    assert stored(model, "value") == stored(train(unique, **options), "value")


def test_summary_of_a_doubled_corpus(train):
    lines = list(dict.fromkeys(filter(None, babble(0).split("\n"))))
    text = "\n".join(lines) + "\n\n"
    manifest = manifest_of(train(text * 2, min_count=130, _task_size=100))
    words = reference.vocabulary(text * 2, 130)
    assert manifest["text"] == {
        "sentences": 2 * len(lines),
        "words": 2 * len(text.split()),
        "documents": 2,
        "unknown_words": 2 * sum(word not in words for word in text.split()),
        "repeated_share": 0.5,
    }
    assert "--dedup" in " ".join(manifest["warnings"])


def test_warns_of_one_sentence_documents(train):
    model = train("a b\n\nb c\n\nc d\n", sentence_skip=[{"context": 1}])
    assert "one sentence long" in " ".join(manifest_of(model)["warnings"])
