"""The lexicon holds the words that a decoder can write, and finds them from their units.

A word's name is its id in the model. Words that the model lacks are numbered on from there: first
the lexicon's, and then an utterance's hints.
"""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import TypeAlias

import numpy as np

from snm.config import Config
from snm.errors import SnmError, warn_of
from snm.hybrid.splitter import TIE, Splitter
from snm.kernels.compiled import Array
from snm.recognition.decoder import trie
from snm.recognition.decoder.alphabet import NO_UNIT, SPACE, Alphabet, are_pieces, flatten
from snm.scoring.language_model import LanguageModel
from snm.spelling import Spelling
from snm.text.ids import MARKS
from snm.text.word_list import read_lexicon

Pronunciations: TypeAlias = str | os.PathLike[str] | Mapping[str, str | Iterable[str]]
"""This is a file, or maps each word to one or more strings of space-separated labels."""
_NO_WORD = re.compile(r"<.+>|\[.+\]|\+\+.+|!SIL")
_TIED = "\U0010fffe"
"""This unit starts each piece that continues a word. No label has it."""
_IMPOSSIBLE, _RARE = 1e-99, 0.02
_FEW_SPELT = 0.8
_LETTER_BITS = 18
"""The spelling model's table has at most this many index bits, unless one unit needs more."""


class Lexicon:
    def __init__(
        self,
        model: LanguageModel,
        labels: Sequence[str] | None,
        blank: int | None,
        pronunciations: Pronunciations | None,
        encoding: str | None,
    ) -> None:
        self._model, self.names = model, list(model.vocabulary)
        self._extra: dict[str, int] = {}
        self._splitter = model.encoder.splitter or _splitter_of_ties(model)
        unigrams = model.backend.unigrams()
        self.unigrams = np.log(np.maximum(unigrams.astype(np.float64), _IMPOSSIBLE))
        possible = self.unigrams[len(MARKS) :][unigrams[len(MARKS) :] > 1e-30]
        self._rare = float(np.quantile(possible, _RARE)) if len(possible) else 0.0
        listed = _entries(model, pronunciations, encoding)
        if labels is None:
            labels = sorted({symbol for _, symbols in listed for symbol in symbols})
        if not len(labels):
            raise SnmError("There are no labels. Give the acoustic model's, or a lexicon.")
        words = [word for word, _ in listed] or self.names[len(MARKS) :]
        spelt = sum("".join(s).rstrip("|").lower() == w.strip(TIE).lower() for w, s in listed)
        are_phones = spelt < len(listed) / 2 and not are_pieces(labels)
        self.alphabet = alphabet = Alphabet(labels, blank, set("".join(words)), are_phones)
        self._is_listed = bool(listed)
        self.is_open = alphabet.has_space and not (listed or self._splitter)
        """This tells whether any string of letters can be a word."""
        if listed:
            pairs = dict.fromkeys((self._add(word), alphabet.pronounce(s)) for word, s in listed)
            spellings, names = [units for _, units in pairs], np.array([name for name, _ in pairs])
        else:
            spellings, names = self._spell(words), np.arange(len(MARKS), len(self.names))
        kept = [i for i, units in enumerate(spellings) if units and NO_UNIT not in units]
        self._spellings, self._spelt = [spellings[i] for i in kept], names[kept]
        self._check_share()
        self.trie = self._whole_trie()
        first, count = self.trie.nodes[["child", "children"]].item(trie.ROOT)
        is_tied = self.trie.nodes["unit"][first + count - 1] == ord(_TIED)
        self.tied_root = first + count - 1 if is_tied else trie.NOWHERE

    def name(self, word: str) -> int:
        """Return the word's number, or -1 if it has none."""
        name = self._model.encoder.vocabulary.index.get(word, -1)
        return name if name >= len(MARKS) else self._extra.get(word, -1)

    def entries(self, names: Array) -> Array:
        """Return trie entries.

        A word that the model lacks is taken to be as likely as rare ones.
        """
        entries = np.empty(len(names), trie.ENTRY)
        needs_space = self.alphabet.has_space and not self.alphabet.are_phones
        entries["name"] = names
        entries["ends"] = trie.BEFORE_SPACE | trie.BEFORE_UNIT * (not needs_space)
        known = self.unigrams.take(names, mode="clip")
        entries["guess"] = np.where(names < len(self.unigrams), known, self._rare)
        return entries

    def spellings(self, words: Sequence[str]) -> list[list[str]]:
        """Return all spellings of each word. A word that cannot be spelt has an empty list."""
        letters = [""] * len(words) if self.alphabet.are_phones else self._spell(words)
        spelt = [[units] if units and NO_UNIT not in units else [] for units in letters]
        if not self._is_listed:
            return spelt
        return [self._look_up(word) or units for word, units in zip(words, spelt, strict=True)]

    def words(self, tokens: Sequence[str]) -> Sequence[str]:
        return self._splitter.join(tokens) if self._splitter else tokens

    def written(self, units: str) -> str:
        """Return a word that is spelt out, in the model's letter case."""
        return self._model.encoder.recased(self.alphabet.text(units))

    @cached_property
    def letters(self) -> tuple[Array, int]:
        """Return a Witten-Bell n-gram model of spellings, and the number of bits in one unit."""
        bits = max(len(self.alphabet.units) - 1, 1).bit_length()
        order = min(max(_LETTER_BITS // bits, 1), 3)
        units = flatten([SPACE * (order - 1) + each + SPACE for each in self._spellings])[0]
        at = np.flatnonzero((units != 0) | (np.roll(units, 1) != 0))
        table, index = np.full((1, 1 << bits), 1 / len(self.alphabet.units)), np.zeros_like(at)
        for n in range(order):
            index += units[at - n].astype(np.int64) << (bits * n)
            counts = np.bincount(index, minlength=1 << (bits * (n + 1))).reshape(-1, 1 << bits)
            kinds = np.count_nonzero(counts, axis=1)[:, None] + 1
            shorter = np.tile(table, (len(counts) // len(table), 1))
            table = (counts + kinds * shorter) / (counts.sum(axis=1, keepdims=True) + kinds)
        return np.log(table).astype(np.float32).ravel(), bits

    def _spell(self, words: Sequence[str]) -> list[str]:
        return self.alphabet.spell([word.strip(TIE) for word in words] if self._splitter else words)

    def _look_up(self, word: str) -> list[str]:
        if word in self._listed or not self._splitter:
            return self._listed.get(word, [])
        pieces = [self._listed.get(piece) for piece in self._splitter.split(word)]
        return ["".join(each[0] for each in pieces if each)] if all(pieces) else []

    @cached_property
    def _listed(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for name, units in zip(self._spelt.tolist(), self._spellings, strict=True):
            found.setdefault(self.names[name], []).append(units)
        return found

    def _add(self, word: str) -> int:
        if self.name(word) < 0:
            self._extra[word] = len(self.names)
            self.names.append(word)
        return self.name(word)

    def _whole_trie(self) -> trie.Trie:
        spellings, entries = self._spellings, self.entries(self._spelt)
        if self._splitter:
            tokens = [self.names[name] for name in self._spelt.tolist()]
            entries["ends"][[t.endswith(TIE) for t in tokens]] = trie.BEFORE_UNIT | trie.TIED
            spellings = [
                _TIED * token.startswith(TIE) + units
                for token, units in zip(tokens, spellings, strict=True)
            ]
        return trie.build_trie(spellings, entries)

    def _check_share(self) -> None:
        """Warn if the labels spell too little of running text, judging by the model's unigrams."""
        mass, spelt = np.exp(self.unigrams), np.unique(self._spelt)
        share = mass[spelt[spelt < len(mass)]].sum() / max(mass[len(MARKS) :].sum(), _IMPOSSIBLE)
        cure = (
            "Check that the lexicon has the model's words, written in these labels."
            if self._is_listed
            else "If the labels are phones, give a lexicon. If not, train on text in their letters."
        )
        if not len(spelt):
            raise SnmError(f"The labels spell none of the words. {cure}")
        if share < _FEW_SPELT:
            warn_of(f"The labels spell only {share:.0%} of the model's running words. {cure}")


def _entries(
    model: LanguageModel, given: Pronunciations | None, encoding: str | None
) -> list[tuple[str, list[str]]]:
    """Return words with their pronunciations. A model of syllables brings its own by default."""
    has_syllables = model.encoder.splitter and model.encoder.splitter.syllables is not None
    if given is None and has_syllables and (own := model.encoder.lexicon):
        own.check()
        given, encoding = own.path, None
    if isinstance(given, str | os.PathLike):
        read = read_lexicon(os.fspath(given), encoding, Spelling())
        pairs = [(entry.word, entry.phones) for entry in read]
    else:
        pairs = [
            (word, symbols.split())
            for word, variants in (given or {}).items()
            for symbols in ([variants] if isinstance(variants, str) else variants)
        ]
    return [
        (model.encoder.recased(w), symbols) for w, symbols in pairs if not _NO_WORD.fullmatch(w)
    ]


def _splitter_of_ties(model: LanguageModel) -> Splitter | None:
    """Return a splitter for a hybrid model's ARPA file. Syllables join only to pronunciations."""
    firsts = [word for word in model.vocabulary if word.endswith(TIE) and word[0] != TIE]
    if not firsts:
        return None
    return Splitter(model.encoder.vocabulary, Config(), [] if firsts[0].startswith("/") else None)
