"""Warn of input that makes results unreliable: words that the model lacks, or too little data."""

import itertools
import os
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Sequence

from snm.errors import SnmError, warn_of
from snm.recognition.lists.fillers import drop_fillers
from snm.recognition.lists.lattice_search import lacks
from snm.recognition.lists.nbest import NBest, tidy
from snm.recognition.lists.word_error import Comparison
from snm.scoring.language_model import LanguageModel
from snm.text.ids import MARKS, UNKNOWN

_MANY = 0.2
"""In text like the model's, the share of unknown words hardly ever reaches this."""
_MANY_BY_CASE = 0.05
_FEWEST_IDS = 20
_FEWEST_WORDS, _FEWEST_LISTS = 1000, 50
"""Tuning needs this many words and lists. A list gives one choice, however long it is."""


def prepare_lists(lists: Sequence[NBest], path: str, model: LanguageModel | None) -> None:
    """Respell the lists in place as the model spells words, and warn of whatever does not fit."""
    comparison = Comparison(model.encoder if model else None)
    for nbest in lists:
        nbest.comparison = comparison
        for hypothesis in nbest.hypotheses:
            hypothesis.text = tidy(hypothesis.text, comparison.spelling)
        nbest.reference = nbest.reference and tidy(nbest.reference, comparison.spelling)
    warn_of(*drop_fillers(lists, path, comparison), *_check_words(lists, path, model))


def _check_words(lists: Sequence[NBest], path: str, model: LanguageModel | None) -> list[str]:
    """Return warnings of mismatched words, and refuse lists that hold Kaldi's word ids."""
    words = Counter(w for n in lists for h in n.hypotheses for w in n.spelled(h.text))
    del words[MARKS[0]]
    true = {w for n in lists for w in n.spelled(n.reference or "")}
    known = true if model is None else model.encoder.vocabulary.index
    if model is not None and model.lexicon:
        known = {*known, *(word for word in words if model.word_ids(word) != [UNKNOWN])}
    unknown = _share(words, lambda word: word not in known)
    are_numbers = words.total() > _FEWEST_IDS and all(map(str.isdecimal, words))
    is_kaldi = os.path.isdir(path) and bool(lists) and lists[0].lattice is None
    if are_numbers and known and unknown > 0.5 and is_kaldi:
        raise SnmError(f"{path} holds word ids. Turn them into words with utils/int2sym.pl -f 2-.")
    warnings = []
    if model is not None and unknown > _MANY_BY_CASE:
        finding = f"{unknown:.0%} of the words in {path} are unknown to the model"
        if _share(words, _differs_only_in(str.casefold, known)) > unknown / 2:
            warnings.append(
                f"{finding}, mostly because of their letter case. "
                "Give the lists the model's case, or train with --lowercase."
            )
        elif _share(words, _differs_only_in(_composed, known)) > unknown / 2:
            warnings.append(
                f"{finding}, because of how accents are written. Train with --normalize nfc."
            )
        elif unknown > _MANY:
            warnings.append(f"{finding}. Check that both have the same words and punctuation.")
    counts_case = not Comparison(model.encoder if model else None).ignores_case
    if counts_case and _share(words, _differs_only_in(str.casefold, true)) > _MANY:
        warnings.append(
            f"The hypotheses in {path} and their references differ in letter case, which counts "
            "as word errors. Give them the same case."
        )
    return warnings


def check_tuning(words: int, lists: int | None = None) -> list[str]:
    """Return a warning if the set is too small. Give `lists` if the hypotheses are fixed."""
    if words >= _FEWEST_WORDS and (lists is None or lists >= _FEWEST_LISTS):
        return []
    has, needs = f"{words:,} words", f"{_FEWEST_WORDS:,} words"
    if lists is not None:
        has, needs = f"{has} in {lists:,} lists", f"{needs} in {_FEWEST_LISTS} lists"
    return [
        f"The development set has only {has}, too few to tune on: the result may suit no other "
        f"speech. Give at least {needs}."
    ]


def check_development(lists: Sequence[NBest]) -> list[str]:
    words = sum(len(nbest.spelled(nbest.reference or "")) for nbest in lists)
    return check_tuning(words, None if lists[0].lattice else len(lists)) if lists else []


def check_first_pass(lists: Sequence[NBest], path: str, model: LanguageModel) -> list[str]:
    """Returns a warning if the lattices have words that the first pass cannot have scored."""
    words = dict.fromkeys(w for nbest in lists if nbest.lattice for w in nbest.lattice.words[1:])
    lacking = list(itertools.compress(words, lacks(model, list(words))))
    if not lacking:
        return []
    return [
        f"The first pass, {path}, lacks {len(lacking):,} of the lattices' {len(words):,} words, "
        f"such as {lacking[0]}. Their graph costs stay whole. Check that it is the model that "
        "the graph was built from."
    ]


def _share(words: Counter[str], test: Callable[[str], bool]) -> float:
    return sum(count for word, count in words.items() if test(word)) / max(words.total(), 1)


def _differs_only_in(fold: Callable[[str], str], known: Collection[str]) -> Callable[[str], bool]:
    folded = set(map(fold, known))
    return lambda word: word not in known and fold(word) in folded


def _composed(word: str) -> str:
    return unicodedata.normalize("NFC", word)
