"""Read the best paths off a finished search, from the last word back to the first.

Each path passes the links at which worse ones were merged into it. Those are its detours, and the
next best path is the cheapest detour not yet taken. A detour holds no words of its own, only a
place in the path that it leaves, so memory grows in step with the recording.
"""

import heapq
import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from snm.recognition.decoder.alphabet import SPACE
from snm.recognition.decoder.beam import NONE, SPELT, Work
from snm.recognition.decoder.hinted import Hinted
from snm.recognition.decoder.lexicon import Lexicon

_DETOURS_FOR_EACH_PATH, _FEWEST_DETOURS = 50, 2000
"""Only this many of the cheapest detours are kept. Some repeat the words of an earlier path."""
_FIELDS = ["parent", "other", "name", "letters", "lm", "loss", "acoustic", "units", "history"]


class Path(NamedTuple):
    tokens: tuple[str, ...]
    acoustic: float
    lm: float
    unknown: int
    """This is how many of its words are spelt out letter by letter."""
    units: int


class Detour(NamedTuple):
    """A detour is a link, with the sums of the scores of all that follows it."""

    loss: float
    link: int
    acoustic: float
    lm: float
    units: int
    unknown: int = 0
    later: int = 0
    """This is the number of words after the link. They are the first items of `backwards`."""
    number: int = 0
    """This serial number breaks ties in the order in which detours were found."""
    ending: int = 0
    """This is a hash of the words after the link."""
    backwards: Sequence[str] = ()


class Backtrace:
    def __init__(self, work: Work, lexicon: Lexicon, hinted: Hinted) -> None:
        self._lexicon, self._hinted, self._letters = lexicon, hinted, work.letters
        self._links = work.links[_FIELDS]
        self._read: dict[int, tuple[Any, ...]] = {}

    def best_paths(self, ends: list[Detour], count: int) -> list[Path]:
        """Return up to `count` paths with different words, the best first."""
        most = max(_DETOURS_FOR_EACH_PATH * count, _FEWEST_DETOURS)
        return list(itertools.islice(self._best_first(ends, most), count))

    def _best_first(self, waiting: list[Detour], most: int) -> Iterator[Path]:
        heapq.heapify(waiting)
        seen, texts, worst, numbers = set(), set(), float("inf"), itertools.count(1)
        while waiting:
            detour = heapq.heappop(waiting)
            loss, link, acoustic, lm, units, unknown, later, _, ending, backwards = detour
            if hash((self._link(link)[-1], ending)) in seen:
                continue
            words = list(backwards[:later])
            while link != NONE:
                link, other, token, is_spelt, log, more, heard, longer, history = self._link(link)
                seen.add(hash((history, ending)))
                if other != NONE and loss + more < worst:
                    sums = acoustic + heard, lm, units + longer, unknown
                    rest = len(words), next(numbers), ending, words
                    heapq.heappush(waiting, Detour(loss + more, other, *sums, *rest))
                elif other == NONE and token:
                    words.append(token)
                    lm, unknown, ending = lm + log, unknown + is_spelt, hash((token, ending))
            if len(waiting) > 2 * most:
                waiting = heapq.nsmallest(most, waiting)
                worst = waiting[-1].loss
            if (tokens := tuple(reversed(words))) not in texts:
                texts.add(tokens)
                yield Path(tokens, acoustic, lm, unknown, units)

    def _link(self, link: int) -> tuple[Any, ...]:
        if link not in self._read:
            parent, other, name, letters, *rest = self._links.item(link)
            self._read[link] = parent, other, self._token(name, letters), name == SPELT, *rest
        return self._read[link]

    def _token(self, name: int, letter: int) -> str:
        names, alphabet = self._lexicon.names, self._lexicon.alphabet
        if name >= 0:
            return names[name] if name < len(names) else self._hinted.words[name - len(names)]
        if name == NONE:
            return ""
        letter, label = self._letters.item(letter)
        spellings = alphabet.spellings
        parts = [spellings[label].partition(SPACE)[0] if label < len(spellings) else ""]
        while letter != NONE and SPACE not in parts[-1]:
            letter, label = self._letters.item(letter)
            parts.append(spellings[label])
        return self._lexicon.written("".join(reversed(parts)).rpartition(SPACE)[2])
