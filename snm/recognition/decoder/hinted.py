"""Prepare one utterance's hints for the search, as a trie of words and a table of phrases."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from snm.errors import warn_of
from snm.kernels.compiled import Array
from snm.recognition.decoder.lexicon import Lexicon
from snm.recognition.decoder.trie import Trie, build_trie
from snm.scoring.hints import Boosts, Phrase

PHRASE = np.dtype([("key", "i8"), ("gain", "f8"), ("owed", "f8"), ("goes_on", "i8")])
"""A record is a hint's prefix. Its key is the shorter prefix's number, from 1, and its last word.

The search is credited a phrase's gain word by word, and gives back what is owed if it breaks off.
It follows one phrase at a time, so its best paths are ranked again with the exact gains.
"""


class Hinted(NamedTuple):
    boosts: Boosts
    trie: Trie
    phrases: Array
    """These records are sorted by key."""
    words: list[str]
    """These are the hinted words that the lexicon lacks."""


def prepare_hints(boosts: Boosts, lexicon: Lexicon) -> Hinted:
    best: dict[str, float] = {}
    for phrase, log in boosts.logs.items():
        for word in phrase:
            if log > best.get(word, 0):
                best[word] = log
    names = {word: lexicon.name(word) for word in best}
    new = [word for word, name in names.items() if name < 0]
    names |= {word: len(lexicon.names) + i for i, word in enumerate(new)}
    variants = lexicon.spellings(list(best))
    if not all(variants):
        needed = (
            "a line in the lexicon" if lexicon.alphabet.are_phones else "labels for its letters"
        )
        warn_of(f"Some hinted words cannot be decoded: each needs {needed}.")
    times = list(map(len, variants))
    entries = lexicon.entries(np.fromiter(names.values(), np.int64).repeat(times))
    entries["guess"] += np.fromiter(best.values(), float).repeat(times)
    trie = build_trie([units for each in variants for units in each], entries)
    # Only the look-ahead keeps the gains.
    trie = trie._replace(entries=lexicon.entries(trie.entries["name"]))
    return Hinted(boosts, trie, _phrases(boosts, names), new)


def _phrases(boosts: Boosts, names: Mapping[str, int]) -> Array:
    if not boosts.starts:  # Single words, in the order of `names`, are the usual case.
        words = np.zeros(len(names), PHRASE)
        words["key"], words["gain"] = list(names.values()), list(boosts.logs.values())
        return words[words["key"].argsort()]
    best = dict(boosts.logs)
    for phrase, log in boosts.logs.items():
        for n in range(1, len(phrase)):
            best[phrase[:n]] = max(best.get(phrase[:n], 0), log)
    rows: list[tuple[int, float, float, bool]] = []
    numbers: dict[Phrase, int] = {(): 0}
    for length in range(1, max(map(len, best), default=0) + 1):
        level = [(numbers[s[:-1]] << 32 | names[s[-1]], s) for s in best if len(s) == length]
        for key, start in sorted(level):
            credit, owed = best[start] * length, 0.0
            if goes_on := start in boosts.starts:
                owed, numbers[start] = credit - boosts.total(start), len(rows) + 1
            rows.append((key, credit - best.get(start[:-1], 0) * (length - 1), owed, goes_on))
    return np.array(rows, PHRASE)
