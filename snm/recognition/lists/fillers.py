"""Take fillers such as `[noise]` out of hypotheses and lattices, before a model scores them."""

import dataclasses
import re
from collections.abc import Iterable, Sequence

import numpy as np

from snm.arpa.unknown_word import names_unknown_word
from snm.recognition.lattices.lattice import NO_WORD, Lattice
from snm.recognition.lists.nbest import NBest, first_choice
from snm.recognition.lists.word_error import Comparison
from snm.text.ids import MARKS

_BRACKETED = re.compile(r"<[^<>]+>|\[[^\[\]]+\]")
_EXAMPLES = 3


def drop_fillers(lists: Sequence[NBest], path: str, comparison: Comparison) -> list[str]:
    """Remove fillers and variant numbers, as in `the(2)`, in place, and return warnings."""
    tokens = dict.fromkeys(token for nbest in lists for token in _tokens(nbest))
    changes = {token: word for token in tokens if (word := comparison.said(token)) != token}

    def mended(text: str) -> str:
        return " ".join(filter(None, (changes.get(token, token) for token in text.split(" "))))

    for nbest in lists if changes else ():
        if nbest.lattice is not None:
            nbest.lattice = _respelled(nbest.lattice, changes)
            nbest.hypotheses = [first_choice(nbest.lattice)]
        for hypothesis in nbest.hypotheses:
            hypothesis.text = mended(hypothesis.text)
    warnings = []
    if fillers := [token for token, word in changes.items() if not word]:
        warnings.append(f"{path} has fillers, which count as no words: {_some(fillers)}.")
    if others := [token for token in tokens if token not in changes and _is_odd(token, comparison)]:
        warnings.append(
            f"{path} has tokens in brackets, which count as unknown words: {_some(others)}. "
            "If they are fillers, write them as <sil>."
        )
    return warnings


def _tokens(nbest: NBest) -> Iterable[str]:
    texts = [nbest.reference or "", *(hypothesis.text for hypothesis in nbest.hypotheses)]
    return [*" ".join(texts).split(" "), *(nbest.lattice.words if nbest.lattice else ())]


def _is_odd(token: str, comparison: Comparison) -> bool:
    is_mark = token.lower() in MARKS or names_unknown_word(token)
    return bool(_BRACKETED.fullmatch(token)) and not is_mark and not comparison.knows(token)


def _respelled(lattice: Lattice, changes: dict[str, str]) -> Lattice:
    index = {"": NO_WORD}
    words = (changes.get(word, word) for word in lattice.words)
    labels = np.array([index.setdefault(word, len(index)) for word in words], np.int32)
    arcs = lattice.arcs._replace(labels=labels[lattice.arcs.labels])
    return dataclasses.replace(lattice, words=list(index), arcs=arcs)


def _some(tokens: Sequence[str]) -> str:
    return ", ".join(tokens[:_EXAMPLES]) + " and others" * (len(tokens) > _EXAMPLES)
