"""Work out what each label of an acoustic model spells.

A label is a string of units: one phone, one letter, or the letters of a word piece. Units are
numbered from 1, and a string of them is held as the characters with those numbers.
"""

import operator
import re
import unicodedata
from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np

from snm.errors import SnmError
from snm.kernels.compiled import Array

SPACE, NO_UNIT = "\0", "\U0010ffff"
"""These are the unit between words and the stand-in for a letter that no label has."""
_BLANKS = "<blank>", "<blk>", "<ctc_blank>", "<pad>", "[pad]", "", "<eps>", "ε", "∅"
_SPACES = {"|", " ", "<space>", "[space]", "▁", "Ġ"}
_SILENT = re.compile(r"<.+>|\[.+\]|\+.+\+|#\d+|⁇|▁⁇▁?")
_SILENT_PHONE = re.compile(r"!?(sil|sp|spn|nsn|pau)(_[BEIS])?", re.IGNORECASE)
_STRESS_AND_PLACE = re.compile(r"(?<=.)\d?(_[BEIS])?$")


class _Numbers(dict[int, str]):
    """This is a `str.translate` table. A letter with no label is case-folded, as ß is to ss."""

    def __missing__(self, letter: int) -> str:
        folded = chr(letter).casefold()
        self[letter] = "".join(self.get(ord(each), NO_UNIT) for each in folded)
        return self[letter]


class Alphabet:
    def __init__(
        self, labels: Sequence[str], blank: int | None, letters: Collection[str], are_phones: bool
    ) -> None:
        """`letters` are those of the words. With no `blank` given or named, one is added last."""
        self.labels, self.are_phones = list(labels), are_phones
        self.blank = _find_blank(self.labels) if blank is None else operator.index(blank)
        if blank is not None and not 0 <= blank <= len(labels):
            raise SnmError(f"There is no label {blank} to be the blank. They count from 0.")
        if self.blank == len(labels):
            self.labels.append("")
        spoken = [
            "" if i == self.blank or self.is_silent(label, are_phones) else label
            for i, label in enumerate(self.labels)
        ]
        self._keeps_case = _is_cased("".join(spoken).replace("Ġ", "")) and _is_cased(letters)
        parts: list[Sequence[str]]
        if are_phones:
            parts = [[" " if label in _SPACES else label] if label else [] for label in spoken]
        else:
            used = {" ", *self._folded("".join(letters))}
            parts = [
                [c for c in self._folded(text) if c in used or c.isalnum()]
                for text in _letters(spoken)
            ]
        self.units = list(dict.fromkeys([" ", *(unit for part in parts for unit in part)]))
        self._numbers = {unit: chr(i) for i, unit in enumerate(self.units)}
        self.spellings = ["".join(map(self._numbers.__getitem__, part)) for part in parts]
        """This holds each label's units. Blanks, noises, marks and unused punctuation have none."""
        self.has_space = any(SPACE in spelling for spelling in self.spellings)
        self._symbols: dict[str, str] = {}

    @staticmethod
    def is_silent(label: str, is_phone: bool) -> bool:
        is_mark = _SILENT.fullmatch(label) or (is_phone and _SILENT_PHONE.fullmatch(label))
        return bool(is_mark) and label.lower() not in _SPACES

    def spell(self, words: Sequence[str]) -> list[str]:
        """Return each word in units. A word that cannot be spelt has NO_UNIT among them."""
        text = self._folded("\n".join(words)).translate(self._letter_numbers)
        return text.split(chr(len(self.units))) if words else []

    def pronounce(self, symbols: Sequence[str]) -> str:
        """Return a lexicon's entry in units, without the spaces around it."""
        return "".join(map(self._symbol, symbols)).strip(SPACE)

    def text(self, units: str) -> str:
        return "".join(self.units[ord(unit)] for unit in units)

    def label_of(self, symbol: str) -> int | None:
        """Return a symbol's label, which may differ in case, stress or Kaldi's position suffix."""
        if not symbol or self.is_silent(symbol, True):
            return self.blank
        return next((self._labels[s] for s in _forms(symbol) if s in self._labels), None)

    @cached_property
    def arrays(self) -> tuple[Array, Array, Array]:
        """Return all labels' units, and each label's start and size. A last label is a space."""
        spellings = [*self.spellings, SPACE]
        return *flatten(spellings), np.array([len(s) - s.count(SPACE) for s in spellings])

    def _symbol(self, symbol: str) -> str:
        if symbol not in self._symbols:
            label = self.label_of(symbol)
            found = SPACE if symbol in _SPACES else NO_UNIT
            self._symbols[symbol] = found if label is None else self.spellings[label]
        return self._symbols[symbol]

    @cached_property
    def _labels(self) -> dict[str, int]:
        found: dict[str, int] = {}
        for forms in zip(*map(_forms, self.labels), strict=True):
            found = {form: i for i, form in reversed(list(enumerate(forms)))} | found
        return found

    @cached_property
    def _letter_numbers(self) -> _Numbers:
        letters = {ord(unit): number for unit, number in self._numbers.items() if len(unit) == 1}
        return _Numbers(letters | {ord("\n"): chr(len(self.units)), ord(" "): NO_UNIT})

    def _folded(self, text: str) -> str:
        return unicodedata.normalize("NFC", text if self._keeps_case else text.lower())


def flatten(spellings: Sequence[str]) -> tuple[Array, Array]:
    """Return all units in one array, and the index at which each spelling starts."""
    units = np.frombuffer(bytearray("".join(spellings), "utf-32-le", "surrogatepass"), np.int32)
    starts = np.zeros(len(spellings) + 1, np.int64)
    np.cumsum(np.fromiter(map(len, spellings), np.int64, len(spellings)), out=starts[1:])
    return units, starts


def are_pieces(labels: Sequence[str]) -> bool:
    return any(re.search(r"^[▁Ġ].|^##.|.@@$", label) for label in labels)


def _letters(labels: Sequence[str]) -> list[str]:
    """Turn the word boundaries of SentencePiece, GPT-2, WordPiece and subword-nmt into spaces."""
    if any(label.startswith("##") and label.strip("#") for label in labels):
        return [s[2:] if s.startswith("##") else s and f" {s}" for s in labels]
    if any(label.endswith("@@") and label.strip("@") for label in labels):
        return [s[:-2] if s.endswith("@@") else s and f"{s} " for s in labels]
    return [" " if s.lower() in _SPACES else re.sub("[▁Ġ|]", " ", s) for s in labels]


def _find_blank(labels: Sequence[str]) -> int:
    lower = [label.lower() for label in labels]
    named = (lower.index(name) for name in _BLANKS if name in lower)
    usual = (i for i in (0, len(labels) - 1) if labels and labels[i] in ("_", "-"))
    return next(named, next(usual, 0 if lower[:1] == ["<s>"] else len(labels)))


def _forms(symbol: str) -> list[str]:
    bare = _STRESS_AND_PLACE.sub("", symbol, count=1)
    return [symbol, re.sub("_[BEIS]$", "", symbol), bare, bare.lower()]


def _is_cased(letters: Collection[str]) -> bool:
    return any(map(str.isupper, letters)) and any(map(str.islower, letters))
