"""What recognizers write among their words: fillers such as `[noise]`, and `the(2)` for `the`.

Whatever the model has as a word stays one. Some of Kaldi's recipes do model noise and laughter.
"""

import dataclasses
import re
from collections.abc import Callable, Iterable, Sequence
from typing import TypeAlias

import numpy as np

from snm.arpa.unknown_word import names_unknown_word
from snm.recognition.lattices.lattice import NO_WORD, Lattice
from snm.recognition.nbest import NBest, first_choice
from snm.text.ids import MARKS

IsKnown: TypeAlias = Callable[[str], bool]

_SOUNDS = (
    "sil|silence|sp|spn|nsn|eps|pau|pause|blank(_audio)?|speech|((spoken|vocalized|v|non.?speech).?)?"
    "noise|laugh(ter|s|ing)?|cough(s|ing)?|breath(ing)?|(lip.?)?smack|sneeze|sigh|click|music|"
    "applause|background|garbage|other|inaudible|unintelligible|hes(itation)?|fil(ler)?|uh|um|ah"
)
_FILLER = re.compile(rf"\+\+.+\+\+|!sil|[<\[{{+]({_SOUNDS})[>\]}}+]", re.IGNORECASE)
_VARIANT = re.compile(r"(.*[^\W\d].*)\(\d{1,2}\)")
_BRACKETED = re.compile(r"<[^<>]+>|\[[^\[\]]+\]")
_EXAMPLES = 3


def said(token: str, is_known: IsKnown) -> str:
    """The word that a recognizer's token stands for, or nothing."""
    if token[-1:] not in ")>]}+lL" or is_known(token):
        return token
    if variant := _VARIANT.fullmatch(token):
        return said(variant[1], is_known)
    return "" if _FILLER.fullmatch(token) else token


def drop_fillers(lists: Sequence[NBest], path: str, is_known: IsKnown) -> list[str]:
    """From hypotheses, lattices and references alike. Returns warnings."""
    tokens = dict.fromkeys(token for nbest in lists for token in _tokens(nbest))
    changes = {token: word for token in tokens if (word := said(token, is_known)) != token}

    def mended(text: str) -> str:
        return " ".join(filter(None, (changes.get(token, token) for token in text.split(" "))))

    for nbest in lists if changes else ():
        if nbest.lattice is not None:
            nbest.lattice = _respelled(nbest.lattice, changes)
            nbest.hypotheses = [first_choice(nbest.lattice)]
        for hypothesis in nbest.hypotheses:
            hypothesis.text = mended(hypothesis.text)
        nbest.reference = nbest.reference and mended(nbest.reference)
    warnings = []
    if fillers := [token for token, word in changes.items() if not word]:
        warnings.append(f"{path} has fillers, which count as no words: {_some(fillers)}.")
    if others := [token for token in tokens if token not in changes and _is_odd(token, is_known)]:
        warnings.append(
            f"{path} has tokens in brackets, which count as unknown words: {_some(others)}. "
            "If they are fillers, write them as <sil>."
        )
    return warnings


def _tokens(nbest: NBest) -> Iterable[str]:
    texts = [nbest.reference or "", *(hypothesis.text for hypothesis in nbest.hypotheses)]
    return [*" ".join(texts).split(" "), *(nbest.lattice.words if nbest.lattice else ())]


def _is_odd(token: str, is_known: IsKnown) -> bool:
    is_mark = token.lower() in MARKS or names_unknown_word(token)
    return bool(_BRACKETED.fullmatch(token)) and not is_mark and not is_known(token)


def _respelled(lattice: Lattice, changes: dict[str, str]) -> Lattice:
    index = {"": NO_WORD}
    words = (changes.get(word, word) for word in lattice.words)
    labels = np.array([index.setdefault(word, len(index)) for word in words], np.int32)
    arcs = lattice.arcs._replace(labels=labels[lattice.arcs.labels])
    return dataclasses.replace(lattice, words=list(index), arcs=arcs)


def _some(tokens: Sequence[str]) -> str:
    return ", ".join(tokens[:_EXAMPLES]) + " and others" * (len(tokens) > _EXAMPLES)
