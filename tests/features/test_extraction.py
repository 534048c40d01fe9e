import numpy as np
import pytest

from snm import limits
from snm.features import NGram, SentenceSkip, SkipGram
from snm.text.blocks import Tokens, find_events, stream_events
from snm.text.tokenizer import tokenize


def last_features(kind, text):
    """Those of the last word."""
    piece, _ = tokenize(text.encode())
    words = piece.words.to_pylist()
    keys, _ = kind.extract(find_events(Tokens(piece.ids), len(piece.ids) - 1))
    return [kind.describe([words[i] for i in key[:-1]]) for key in keys]


FOX = "the quick brown fox jumps over the lazy dog"


@pytest.mark.parametrize(
    ("kind", "text", "expected"),
    [
        (NGram(2), FOX, ["the lazy"]),
        (NGram(2), "a b", ["<s> a"]),
        (NGram(3), "x\na b", []),
        (SkipGram(3, 1, (2,), False), FOX, ["brown skip-2 over the lazy"]),
        (SkipGram(0, 1, (1, 2, 3, 4), True), "a a b c", ["a skip-*", "<s> skip-*"]),
        (SentenceSkip(1, 2, (1,), False, "last"), "a b c\nd e", ["b c skip-1-</s> d"]),
        (SentenceSkip(0, 2, (1,), False, "last"), "a\nd", []),
        (
            SentenceSkip(0, 1, (1, 2), True, "any"),
            "x\n\na b a\nd",
            ["a skip-*-</s>", "b skip-*-</s>"],
        ),
    ],
)
def test_features(kind, text, expected):
    assert last_features(kind, text) == expected


def test_cross_sentence_reach_ignores_block_cuts():
    piece, _ = tokenize(f"a b c\n{'d ' * (limits.REACH + 50)}\ne\n".encode())
    kind, tokens = SentenceSkip(0, 1, (1, 2), True, "any"), Tokens(piece.ids)
    whole = kind.extract(find_events(tokens)).keys
    parts = (tokens.cut(start, start + 13) for start in range(0, len(piece.ids), 13))
    assert np.array_equal(
        np.concatenate([kind.extract(e).keys for e in stream_events(parts)]), whole
    )
    assert 3 * (limits.REACH - 10) < len(whole) < 3 * limits.REACH
