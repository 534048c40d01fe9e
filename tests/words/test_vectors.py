import random

import numpy as np
import pytest

import snm
from snm.errors import SnmError
from snm.text.ids import MARKS
from snm.text.vocabulary import Vocabulary
from snm.words import vectors
from tests.support import write

WORDS = Vocabulary.of([*MARKS, "cat", "dog", "3", "café"])


def test_neighbours_are_the_nearest_by_cosine():
    points = np.random.default_rng(0).normal(size=(600, 5))
    points[7] = 0
    found = vectors.nearest_neighbours(points)
    assert not found.similarities[7].any()
    for word in (0, 511, 599):
        cosines = [
            other @ points[word] / np.linalg.norm(other) / np.linalg.norm(points[word])
            if i not in (7, word)
            else 0
            for i, other in enumerate(points)
        ]
        assert found.words[word].tolist() == np.argsort(cosines)[::-1][:8].tolist()
        assert found.similarities[word] == pytest.approx(sorted(cosines)[::-1][:8], rel=1e-5)


@pytest.mark.parametrize("header", ["", "3 2\n", "\ufeff3 2\r\n"])
def test_reads_word2vec_text(tmp_path, header):
    path = write(tmp_path / "v.txt", f"{header}dog 1 2 \r\nother 5 6\n\ncafé\t-1e-1\t4")
    found = vectors.read_vectors(path, WORDS)
    assert found[3:] == pytest.approx(np.array([[0, 0], [1, 2], [0, 0], [-0.1, 4]]))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"cat 1 2\ndog 1\n", "line 2: expected a word and 2 numbers"),
        (b"cat 1 nan\n", "line 1"),
        (b"CAT 1 2\n", "letter case"),
        (b"1 2\ncat \x9a\x99\x99\xbf\x00\x00\x80\xbf\n", "not its binary one"),
    ],
)
def test_refuses_other_files(tmp_path, content, message):
    with pytest.raises(SnmError, match=message):
        vectors.read_vectors(write(tmp_path / "v", content), WORDS)


def topics(seed, documents):
    """Each document draws its words from one of 12 topics."""
    rng, lines = random.Random(seed), []
    for _ in range(documents):
        topic = rng.randrange(12)
        lines += [
            " ".join(f"the t{topic}w{rng.randrange(30)}" for _ in range(7)) for _ in range(20)
        ]
        lines.append("")
    return "\n".join(lines)


def test_semantic_features_help(train, tmp_path):
    table = "".join(
        f"t{t}w{w} {' '.join(map(str, np.eye(12)[t] + 0.1 * np.sin(w * np.arange(12))))}\n"
        for t in range(12)
        for w in range(30)
    )
    text, test, path = topics(0, 100), topics(1, 10), write(tmp_path / "vectors.txt", table)
    plain = snm.load(train(text, order=2)).perplexity(test)
    for source in (None, path):
        model = snm.load(train(text, order=2, semantic=50, vectors=source))
        assert model.perplexity(test) < 0.7 * plain
        assert model.distribution("the t3w1 the").sum() == pytest.approx(1)
        assert model.predict("the t3w1 the t3w2 the", 1)[0][0].startswith("t3w")
