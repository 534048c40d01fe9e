"""Read each utterance's hints from a list, or derive them from the sentence that it translates."""

import html
import math
import os
import string
from collections.abc import Iterable, Iterator, Sequence

from snm.errors import SnmError, warn_of
from snm.recognition.lattices.columns import number_or_nan
from snm.recognition.lists.keyed import read_values, split_first
from snm.scoring.hints import Hint
from snm.text.file_bytes import read_lines

EVERY = "*"
_LONGEST = 7
"""This is Moses's default limit on the words in a phrase."""
_UNLIKELY = 0.01
"""Entries below this probability are dropped: chance links a word to hundreds of them."""
_PUNCTUATION = string.punctuation + "¡¿«»„“”‘’…"  # noqa: RUF001


class TranslationTable:
    """This is Moses's phrase table, or its lexical table of `SOURCE TARGET P(source | target)`.

    With `sources`, only the lines that those sentences need are kept.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        sources: Iterable[str] | None = None,
        *,
        encoding: str | None = None,
    ) -> None:
        path = os.fspath(path)
        wanted = None if sources is None else {p for s in sources for p in _phrases(_words(s))}
        self._hints: dict[str, list[Hint]] = {}
        as_targets = set()
        for source, target, probability in _entries(path, encoding):
            if wanted is None or source in wanted:
                hints = self._hints.setdefault(source, [])
                if probability >= _UNLIKELY and target not in ("", "NULL"):
                    hints.append(Hint(target, 1.0, probability))
            if wanted and target.lower() in wanted:
                as_targets.add(target)
        if len(as_targets) > 2 * len(self._hints):
            warn_of(
                f"{path} has the sources' words mostly in its second column. "
                "Give the table of the other direction, such as lex.e2f for lex.f2e."
            )

    def hints(self, source: str) -> list[Hint]:
        """Return the sentence's translations.

        Words that the table lacks, like names, are copied.
        """
        words = _words(source)
        found = [hint for phrase in _phrases(words) for hint in self._hints.get(phrase, ())]
        return found + [Hint(word) for word in words if word.lower() not in self._hints]


def read_hints(
    names: Sequence[str],
    listed: str | None,
    sources: str | None,
    table: str | None,
    encoding: str | None,
) -> dict[str, list[Hint]]:
    """Return the hints for each of the named utterances that the files cover."""
    hints = _read_list(listed, encoding) if listed else {}
    shared = hints.pop(EVERY, [])
    if sources and table:
        every = read_values(sources, encoding, names)
        sentences = {name: every[name] for name in names if name in every}
        translations = TranslationTable(table, sentences.values(), encoding=encoding)
        for name, sentence in sentences.items():
            hints.setdefault(name, []).extend(translations.hints(sentence))
    return {n: shared + hints[n] if n in hints else shared for n in names if shared or n in hints}


def _read_list(path: str, encoding: str | None) -> dict[str, list[Hint]]:
    hints: dict[str, list[Hint]] = {}
    for number, line in enumerate(read_lines(path, encoding), 1):
        name, rest = split_first(line)
        text, _, weight = rest.partition("\t")
        if name and not 0 <= (value := number_or_nan(weight or "1")) < math.inf:
            raise SnmError(
                f"{path}, line {number}: {weight!r} is no weight. A line is an id, a word or "
                "phrase, and optionally a tab and a number from 0 up."
            )
        if name:
            hints.setdefault(name, []).append(Hint(text, value))
    return hints


def _entries(path: str, encoding: str | None) -> Iterator[tuple[str, str, float]]:
    """Yield each line's source, target and P(source | target), a phrase table's first score."""
    for number, line in enumerate(read_lines(path, encoding), 1):
        is_phrase = "|||" in line
        fields = line.split("|||", 3)[:3] if is_phrase else line.split()
        if not fields:
            continue
        probability = (
            number_or_nan("".join(fields[2].split()[:1])) if len(fields) == 3 else math.nan
        )
        if not 0 <= probability <= 1.001:
            raise SnmError(
                f"{path}, line {number}: there is no probability. Write each line as "
                "SOURCE TARGET P, or as SOURCE ||| TARGET ||| P."
            )
        source, target = map(html.unescape, fields[:2]) if "&" in line else fields[:2]
        yield source.strip().lower(), " ".join(_words(target)), min(probability, 1.0)


def _words(sentence: str) -> list[str]:
    """Split a sentence into words and strip the punctuation, which is not spoken."""
    return [bare for word in sentence.split() if (bare := word.strip(_PUNCTUATION))]


def _phrases(words: Sequence[str]) -> Iterator[str]:
    for first in range(len(words)):
        for end in range(first + 1, min(first + _LONGEST, len(words)) + 1):
            yield " ".join(words[first:end]).lower()
