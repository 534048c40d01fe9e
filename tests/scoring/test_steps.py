"""The compiled `score` and `step` against the general code, which reads text with the tokenizer."""

import pickle

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import snm
from snm import limits
from snm.kernels.compiled import kernel
from snm.scoring.backends import ngram_steps as steps
from snm.scoring.loading import model_of
from snm.text.ids import END, MARKS
from snm.text.word_table import ABSENT, WordTable, find_word
from tests.arpa.models import random_model

WORDS = ["a", "É", "é", "e\u0301", "ΑΣ", "seventh", "seventh1", "a" * 30, "a" * 30 + "b", "x\xa0y"]
PARTS = [*WORDS, *MARKS, "<UNK>", "<S>", "</S>", "new", *[" "] * 9, *"\t\n\r\0\v\x85\u3000\ufeff"]


@pytest.mark.parametrize(
    "options", [{"order": 1}, {"split": "ascii"}, {"lowercase": True, "normalize": "nfc"}]
)
def test_score_reads_text_as_the_tokenizer_does(train, options):
    text = "\n".join(" ".join(WORDS[i::j]) for i in range(3) for j in (1, 2))
    model = snm.load(train(text, estimator="kneser-ney", **options))
    random = np.random.default_rng(0)
    for _ in range(500):
        sentence = "".join(PARTS[i] for i in random.integers(len(PARTS), size=random.integers(9)))
        bos, eos = random.random(2) < 0.7
        expected = sum(word.log10 for word in model.full_scores(sentence, bos, eos))
        assert model.score(sentence, bos, eos) == pytest.approx(expected, abs=1e-9), sentence
    for sentence in ("a \ud800", "a" * (limits.WORD_BYTES + 1)):
        with pytest.raises(snm.SnmError, match="cannot be scored"):
            model.score(sentence)


@pytest.mark.parametrize("order", [1, 2, 3, 6])
def test_step_backs_off_as_the_file_says(order):
    ngrams = random_model(order, order)
    model, random = model_of(ngrams), np.random.default_rng(0)
    state, ids = model.start(bos=False), []
    for word in random.choice([0, 2, 3, 3, 4, 4, 5, 5], 400).tolist():
        log10, state = model.step(state, model.vocabulary[word])
        assert log10 == pytest.approx(ngrams.log10(np.array([[*ids, word]], np.uint32))[0], 1e-6)
        ids = [1] if word == END else [*ids, word]
        assert (state == model.start()) == (word == END) or order == 1
    assert pickle.loads(pickle.dumps(model)).step(state, "a") == model.step(state, "a")
    for state in (0, -5, 1 << 40):
        with pytest.raises(ValueError, match="not one of this model's"):
            model.step(state, "a")


@kernel
def total(index, words):
    state, log10 = steps.sentence_start(index), 0.0
    for word in words:
        score, state = steps.step(index, state, word)
        log10 += score
    return log10


def test_a_kernel_can_step():
    model = model_of(random_model(0, 4))
    expected = model.score("a b c a") + model.score("c")
    assert total(model.backend.index, np.array([3, 4, 5, 3, 2, 5, 2], np.uint32)) == pytest.approx(
        expected
    )


words = st.lists(st.sampled_from([b"\0", b"\xff", b"1234567", b"x" * 250]), max_size=4).map(
    b"".join
)


@given(st.lists(words, min_size=1), st.lists(words))
def test_a_word_table_is_a_dictionary(listed, others):
    table = WordTable.of(pa.array(listed, pa.large_binary()))
    ids = {word: i for i, word in enumerate(listed)}
    for word in [*listed, *others]:
        text = np.frombuffer(b"?" + word + b"?" * 8, np.uint8)
        assert find_word(table, text, 1, 1 + len(word)) == ids.get(word, ABSENT)
