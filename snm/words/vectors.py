"""Make or read word vectors, and find each word's nearest neighbours (Pelemans 2017, chapter 3)."""

from collections.abc import Iterable, Iterator

import numpy as np

from snm.errors import SnmError
from snm.kernels.compiled import Array
from snm.storage import STORAGE
from snm.text.file_bytes import Source, read_utf8
from snm.text.ids import MARKS
from snm.text.vocabulary import Vocabulary
from snm.words.statistics import NEIGHBOURS, Neighbours

WORDS = 20_000
"""Only the commonest words have vectors, which bounds memory and time on any corpus."""
SPAN, MOST_SPANS = 300, 40_000
"""Latent semantic analysis takes at most `MOST_SPANS` spans of `SPAN` words as its documents."""
BYTES = 500 << 20

_DIMENSIONS, _ITERATIONS = 128, 2
_BLOCK = 512


def latent_vectors(spans: Iterable[tuple[Array, Array]], words: int, seed: int) -> Array:
    """Return LSA vectors. Each item of `spans` holds its tokens' span numbers and word ids."""
    from scipy import sparse

    words = min(words, WORDS)
    counts = sparse.csr_array((words, MOST_SPANS), dtype=np.float32)
    for span, word in spans:
        kept = (len(MARKS) <= word) & (word < words)
        places = word[kept].astype(np.int32), span[kept].astype(np.int32)
        counts += sparse.csr_array((np.ones(kept.sum(), np.float32), places), counts.shape)
    holding = np.diff(counts.indptr)
    rarity = np.log(max(len(np.unique(counts.indices)), 1) / np.maximum(holding, 1))
    counts.data = (np.log1p(counts.data) * np.repeat(rarity, holding)).astype(np.float32)
    # This is a randomised singular value decomposition (Halko, Martinsson and Tropp 2011).
    basis = np.random.default_rng(seed).normal(size=(words, _DIMENSIONS)).astype(np.float32)
    for _ in range(_ITERATIONS + 1):
        basis = np.linalg.qr(counts @ (counts.T @ basis))[0]
    projected = counts.T @ basis
    squares, rotation = np.linalg.eigh(projected.T @ projected)
    vectors = basis @ rotation * np.maximum(squares, 0) ** 0.25
    return vectors * (rarity > 1)[:, None] * (holding > 1)[:, None]


def read_vectors(path: str, vocabulary: Vocabulary) -> Array:
    """Read a word2vec or GloVe text file. A word that it lacks gets zeros."""
    wanted = {word: i for i, word in enumerate(vocabulary.words[:WORDS].to_pylist())}
    vectors = None
    for number, line in enumerate(_lines(path), 1):
        word, *rest = line.split(None, 1) or [b""]
        if (at := wanted.get(word.decode(), 0)) < len(MARKS):
            continue
        try:
            values = np.array(b"".join(rest).split(), np.float32)
        except ValueError:
            values = np.empty(0, np.float32)
        if number == 1 and len(values) == 1:  # This is the header, whose count is also a word.
            continue
        if vectors is None:
            vectors = np.zeros((len(wanted), len(values)), np.float32)
        if not 1 < len(values) == vectors.shape[1] or not np.isfinite(values).all():
            raise SnmError(
                f"{path}, line {number}: expected a word and {max(vectors.shape[1], 2)} numbers. "
                "Save the vectors in word2vec's text format."
            )
        vectors[at] = values
    if vectors is None:
        raise SnmError(
            f"{path} has a vector for none of the model's words. Check that it is in word2vec's "
            "text format, with the same letter case as the text."
        )
    return vectors


def nearest_neighbours(vectors: Array) -> Neighbours:
    """Find neighbours by cosine. A word is not its own neighbour, since the cache covers that."""
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    units = (vectors / np.maximum(lengths, 1e-20)).astype(np.float32)
    shape, count = (len(units), NEIGHBOURS), min(NEIGHBOURS, len(units))
    found = Neighbours(np.zeros(shape, np.uint32), np.zeros(shape, np.float32))
    for start in range(0, len(units), _BLOCK):
        block = slice(start, start + _BLOCK)
        cosines = units[block] @ units.T
        lines = np.arange(len(cosines))
        cosines[lines, lines + start] = 0
        for rank in range(count):
            best = found.words[block, rank] = cosines.argmax(1)
            found.similarities[block, rank] = np.clip(cosines[lines, best], 0, 1)
            cosines[lines, best] = 0
    return found


def _lines(path: str) -> Iterator[bytes]:
    rest = b""
    try:
        for block in read_utf8(Source(path), None):
            *lines, rest = (rest + block).split(b"\n")
            yield from lines
    except SnmError as error:
        if STORAGE.exists(path):
            raise SnmError(
                f"{path} is not UTF-8 text. Save the vectors in word2vec's text format, "
                "not its binary one."
            ) from error
        raise
    yield rest
