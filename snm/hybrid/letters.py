"""Choose pieces of spelling as byte-pair encoding does, but with many merges in each round."""

import itertools
import math
from collections import Counter
from collections.abc import Sequence

from snm.hybrid.splitter import TIE, spell, tied

_MOST_WORDS = 30_000
_ROUNDS, _STAYING = 6, 0.9


def single_letters(words: Sequence[str]) -> set[str]:
    """Return each letter as a first, middle and last piece, so that any word can be spelled."""
    places = (True, False), (False, False), (False, True)
    return {tied(letter, *place) for letter in set("".join(words)) - {TIE} for place in places}


def choose_pieces(words: Sequence[str], size: int) -> set[str]:
    """Choose pieces of two letters or more, from words sorted by falling count.

    Each word counts once, as a new word would.
    """
    words = [word for word in words[:_MOST_WORDS] if TIE not in word]
    letters, pieces = single_letters(words), set[str]()
    for done in range(1, _ROUNDS + 1):
        known, wanted = letters | pieces, math.ceil(size * (done / _ROUNDS) ** 2)
        spelled = [spell(word, known) for word in words]
        uses = Counter(piece for each in spelled for piece in each if piece in pieces)
        pairs = Counter(
            a[:-1] + b[1:] for each in spelled if len(each) > 2 for a, b in itertools.pairwise(each)
        )
        pieces = _commonest(uses, int(_STAYING * wanted))
        pieces |= _commonest(pairs, wanted - len(pieces))
    return pieces


def _commonest(uses: Counter[str], size: int) -> set[str]:
    repeated = (piece for piece, count in uses.items() if count > 1)
    return set(sorted(repeated, key=lambda piece: (-uses[piece], piece))[:size])


def letters_of(token: str) -> str:
    """Return a token's pronunciation for a recognizer of letters, where | ends a word."""
    return " ".join(token.strip(TIE) + "|" * (not token.endswith(TIE)))
