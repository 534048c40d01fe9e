"""Drop every sentence that has occurred before.

Sentences are told apart by 128 bits of fingerprint. A sentence's *place* is its piece's number
and its own within the piece, as one 64-bit number that falls as the text goes on.
"""

import numpy as np

from snm.kernels.compiled import Array
from snm.tables.records import counter, max_records, sort_records, with_counters
from snm.text.blocks import Tokens
from snm.text.sentences import Sentences

FINGERPRINT_COLUMNS = 4
_FIRST = (1 << 63) - 1


def occurrences(sentences: Sentences, piece: int) -> Array:
    """Returns records of (fingerprint, place of its first occurrence in the piece)."""
    places = _FIRST - (piece << 32) - np.arange(len(sentences.start))
    return keep_first(with_counters(sentences.fingerprint.view(np.uint32), places))


def keep_first(records: Array) -> Array:
    return max_records(records, range(FINGERPRINT_COLUMNS), [FINGERPRINT_COLUMNS])


def by_piece(firsts: Array) -> Array:
    """Returns sorted records of (piece, sentence)."""
    places = _FIRST - counter(firsts, FINGERPRINT_COLUMNS)
    return sort_records(places.view(np.uint32).reshape(-1, 2), [1, 0])


def drop_repeats(tokens: Tokens, sentences: Sentences, kept: Array) -> Tokens:
    """`kept` holds the numbers of the sentences that stay."""
    gone = np.ones(len(sentences.start), np.bool_)
    gone[kept] = False
    change = np.zeros(len(tokens.ids) + 1, np.int8)
    change[sentences.start[gone]] += 1
    change[sentences.stop[gone]] -= 1
    return tokens.take(np.cumsum(change[:-1]) == 0)
