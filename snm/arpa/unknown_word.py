"""Handle aRPA files whose unknown word is not `<unk>`, such as Vosk's, or that have none."""

import re

import pyarrow as pa
import pyarrow.compute as pc

from snm.arpa.backoff import BackoffModel, order_of
from snm.errors import warn_of
from snm.tables.records import sorted_order
from snm.text.ids import UNKNOWN
from snm.text.vocabulary import Vocabulary

_MARKED = r"(?i)^[<\[{(!@_#]+(unk|unknown|oov)[>\]})!@_#]*$"
_BARE = r"^(UNK|OOV)$"
"""These may as well be ordinary words."""


def names_unknown_word(word: str) -> bool:
    return re.match(_MARKED, word) is not None


def with_unknown_word(model: BackoffModel, path: str) -> tuple[BackoffModel, str | None]:
    """Returns the model to score with, and the word that has become its `<unk>`, if one has."""
    log10, words = model.orders[0]["log10"][UNKNOWN], model.vocabulary.words[1:]
    if log10 > -99:
        return model, None
    marked, bare = (
        words.filter(pc.match_substring_regex(words, pattern)).to_pylist()
        for pattern in (_MARKED, _BARE)
    )
    if len(marked) == 1:
        warn_of(
            f"{path} has no probability for <unk>, so {marked[0]} is taken for its unknown word."
        )
        return _as_unknown(model, marked[0]), marked[0]
    cure = "Compare perplexities without unknown words."
    if others := marked + bare:
        cure = f"If {others[0]} is its unknown word, replace that with <unk> in a copy of the file."
    warn_of(f"{path} has no probability for <unk>, so each unknown word scores {log10:.0f}. {cure}")
    return model, None


def _as_unknown(model: BackoffModel, word: str) -> BackoffModel:
    words, orders = model.vocabulary.words, []
    number = words.index(word).as_py()
    for order, rows in enumerate(model.orders, 1):
        rows = rows.take_pairs((rows.keys != UNKNOWN).all(axis=1))
        keys = rows.keys - (rows.keys > number)
        keys[rows.keys == number] = UNKNOWN
        by_words = sorted_order(keys, range(order))
        orders.append(order_of(keys[by_words], rows["log10"][by_words], rows["backoff"][by_words]))
    rest = pa.concat_arrays([words[:number], words[number + 1 :]])
    return BackoffModel(Vocabulary.of(rest), orders)
