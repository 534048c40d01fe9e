"""Decode utterances on all cores, and tune the decoder on transcribed ones."""

import contextlib
import os
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from operator import index
from typing import Any, NamedTuple, TypeAlias

from rapidfuzz.distance import Levenshtein
from threadpoolctl import threadpool_limits

from snm.errors import SnmError, warn_of
from snm.recognition.decoder.alphabet import SPACE
from snm.recognition.decoder.edits import Edits, fit_edits, transcribe
from snm.recognition.decoder.hinted import Hinted, prepare_hints
from snm.recognition.decoder.lexicon import Lexicon, Pronunciations
from snm.recognition.decoder.search import search
from snm.recognition.decoder.settings import read_settings, write_settings
from snm.recognition.decoder.sounds import Sounds, sounds_of
from snm.recognition.decoder.weights import Candidate, Lists, Weights
from snm.recognition.fillers import said
from snm.recognition.mismatch import check_tuning
from snm.recognition.nbest import Hypothesis, words_of
from snm.scoring.hints import Boosts, Hint, Hints, list_hints
from snm.scoring.language_model import LanguageModel
from snm.scoring.loading import load

BEAM, _WIDEST = 300, 100_000
_RUN = 20
"""Utterances with no document are taken as documents of so many, which run side by side."""
_TUNING_LIST, _PHRASE_LIST = 60, 8
_ROUNDS, _NEAR = 4, 0.6
_FITTED = 300
"""The most utterances that edit costs are fitted on."""
_FLAT_RATE = 0.1

Progress: TypeAlias = Callable[[str, int], contextlib.AbstractContextManager[Callable[[int], Any]]]
"""Takes the title and size of a pass, and gives a function that counts what is done."""


class _Set(NamedTuple):
    emissions: Mapping[str, Any]
    documents: Mapping[str, str]
    hints: Mapping[str, Hints]
    progress: Progress | None

    @property
    def names(self) -> list[str]:
        return [name for name in self.emissions if name != "labels"]


class Decoder:
    """Finds the words in CTC emissions, or in a lattice of phones. See docs/decoding.md."""

    def __init__(
        self,
        model: LanguageModel | str | os.PathLike[str],
        labels: Sequence[str] | Mapping[str, int] | None = None,
        *,
        lexicon: Pronunciations | None = None,
        blank: int | None = None,
        beam: int = BEAM,
        workers: int | None = None,
        settings: str | os.PathLike[str] | None = None,
        encoding: str | None = None,
        **weights: float,
    ) -> None:
        self.beam, self.workers = beam, workers
        self._check_sizes()
        if isinstance(labels, Mapping):
            labels = sorted(labels, key=labels.__getitem__)
        self.model = model if isinstance(model, LanguageModel) else load(model, encoding=encoding)
        labels = None if labels is None else list(map(str, labels))
        self._lexicon = Lexicon(self.model, labels, blank, lexicon, encoding)
        self.weights, self.edits = Weights(), None
        if settings is not None:
            self.weights, self.edits = read_settings(os.fspath(settings), self._lexicon.alphabet)
        self.weights = Weights(**self.weights._asdict() | weights).checked()
        self._last_hints: tuple[Any, Hinted] | None = None

    def decode(
        self,
        emissions: Any,
        *,
        hints: Hints = (),
        history: Sequence[str] = (),
        tag: str | None = None,
    ) -> str:
        """`emissions` has a row for each frame, and a column for each label."""
        return self.nbest(emissions, 1, hints=hints, history=history, tag=tag)[0].text

    def nbest(
        self,
        emissions: Any,
        count: int,
        *,
        hints: Hints = (),
        history: Sequence[str] = (),
        tag: str | None = None,
    ) -> list[Hypothesis]:
        sounds = sounds_of(emissions, self._lexicon.alphabet)
        found = self._search(sounds, self.weights, self.edits, count, hints, history, tag)
        return self._hypotheses(found)

    def decode_all(
        self,
        emissions: Mapping[str, Any],
        count: int = 1,
        *,
        documents: Mapping[str, str] | None = None,
        hints: Mapping[str, Hints] | None = None,
        progress: Progress | None = None,
    ) -> dict[str, list[Hypothesis]]:
        """Each utterance's n-best list. The model sees the earlier winners of its document."""
        utterances = _Set(emissions, documents or {}, hints or {}, progress)
        lists = self._pass("Decoding", utterances, self.weights, lambda _: self.edits, count)
        return {name: self._hypotheses(found) for name, found in lists.items()}

    def greedy(self, emissions: Any) -> str | None:
        """The likeliest labels, with no model. None if they do not tell where words end."""
        alphabet = self._lexicon.alphabet
        if alphabet.are_phones or not alphabet.has_space:
            return None
        labels = sounds_of(emissions, alphabet).best_labels(alphabet.blank).tolist()
        units = "".join(alphabet.spellings[label] for label in labels)
        return " ".join(map(self._lexicon.written, filter(None, units.split(SPACE))))

    def tune(
        self,
        emissions: Mapping[str, Any],
        references: Mapping[str, str],
        *,
        documents: Mapping[str, str] | None = None,
        hints: Mapping[str, Hints] | None = None,
        progress: Progress | None = None,
    ) -> None:
        """Set `weights` for the fewest word errors, and `edits` to fitted costs if those help."""
        utterances = _Set(emissions, documents or {}, hints or {}, progress)
        names = utterances.names
        if not names or not all(name in references for name in names):
            raise SnmError("Tuning needs utterances, and a reference for each of them.")
        warn_of(*check_tuning(sum(len(self._words(references[name])) for name in names)))
        sample = names[:: -(-len(names) // _FITTED)]
        sounds = [self._sounds(emissions, name) for name in sample]
        examples = []
        for name, each in zip(sample, sounds, strict=True):
            words = list(map(self.model._recased, self._words(references[name])))
            examples.append((each, transcribe(words, self._lexicon, each.is_ctc)))
        with self._pool() as pool, _shown(progress, "Fitting edit costs", 0):
            fitted = fit_edits(examples, self._lexicon.alphabet, pool.map)
        start = self.weights.scaled(1 / self.edits.scale if self.edits else 1)
        if not start.lm_weight:
            start = start._replace(lm_weight=Weights().lm_weight)
        if fitted and not sounds[0].is_ctc:  # A lattice's scores may be in any unit.
            start = start.scaled(1 / (start.lm_weight * fitted[0].scale))
        self.edits = None
        self.weights, errors = self._descend(
            "Tuning", utterances, references, start, lambda _: None
        )
        if fitted:
            edits, halves = fitted
            apart = {name: halves[i % 2] for i, name in enumerate(sample)}
            start = self.weights.scaled(edits.scale)
            weights, fewer = self._descend(
                "Tuning with edit costs",
                utterances,
                references,
                start,
                lambda n: apart.get(n, edits),
            )
            if fewer < errors:
                self.weights, self.edits = weights, edits

    def save_settings(self, path: str | os.PathLike[str]) -> None:
        """The weights and edit costs, for `settings=`."""
        write_settings(os.fspath(path), self.weights, self.edits, self._lexicon.alphabet)

    def _check_sizes(self) -> None:
        """They are attributes, which a caller may set at any time."""
        if not 1 <= index(self.beam) <= _WIDEST or (self.workers is not None and self.workers < 1):
            raise SnmError(f"The beam is from 1 to {_WIDEST:,}, and the workers are 1 or more.")

    def _errors(self, text: str, reference: str) -> int:
        """A model in one letter case makes no errors of case."""
        spelling = self.model._spelling
        fold = str.lower if self.model._case else str
        return Levenshtein.distance(*(self._words(fold(spelling(t))) for t in (text, reference)))

    def _words(self, text: str) -> list[str]:
        tokens = words_of(" ".join(self.model._spelling.words(text)))
        return [word for token in tokens if (word := said(token, self.model.__contains__))]

    def _descend(
        self,
        title: str,
        utterances: _Set,
        references: Mapping[str, str],
        weights: Weights,
        edits: Callable[[str], Edits | None],
    ) -> tuple[Weights, float]:
        """Tune on n-best lists, and make more of them if that leads far from their weights."""
        pooled: dict[str, dict[str, tuple[Candidate, int]]] = {name: {} for name in references}
        for number in range(1, _ROUNDS + 1):
            found = self._pass(f"{title}, pass {number}", utterances, weights, edits, _TUNING_LIST)
            for name, candidates in found.items():
                for each in candidates:
                    pooled[name][each.text] = each, self._errors(each.text, references[name])
            lists = Lists([list(pooled[name].values()) for name in found])
            weights, step = lists.tune(weights)
            if step < _NEAR:
                break
        return weights, lists.errors(weights)

    def _pass(
        self,
        title: str,
        utterances: _Set,
        weights: Weights,
        edits: Callable[[str], Edits | None],
        count: int,
    ) -> dict[str, list[Candidate]]:
        names, stop = utterances.names, threading.Event()
        runs: dict[Any, list[str]] = {}
        for i, name in enumerate(names):
            run = utterances.documents.get(name, i // _RUN) if self.model._sees_documents else i
            runs.setdefault(run, []).append(name)
        lists: dict[str, list[Candidate]] = {name: [] for name in names}

        def decode(run: list[str]) -> None:
            history: list[str] = []
            for name in run:
                if stop.is_set():
                    return
                sounds, hints = self._sounds(utterances.emissions, name), utterances.hints.get(name)
                lists[name] = self._search(
                    sounds, weights, edits(name), count, hints or (), history, stop=stop
                )
                history += filter(None, [lists[name][0].text])
                advance(1)

        with _shown(utterances.progress, title, len(names)) as advance, self._pool() as pool:
            try:
                list(pool.map(decode, sorted(runs.values(), key=len, reverse=True)))
            finally:
                stop.set()
        return lists

    def _search(
        self,
        sounds: Sounds,
        weights: Weights,
        edits: Edits | None,
        count: int,
        hints: Hints,
        history: Sequence[str],
        tag: str | None = None,
        stop: threading.Event | None = None,
    ) -> list[Candidate]:
        if count < 1:
            raise SnmError("An n-best list has at least one hypothesis. Ask for 1 or more.")
        self._check_sizes()
        weights.checked()
        if edits is not None:
            sounds = edits.checked(self._lexicon.alphabet).apply(sounds)
        elif not sounds.is_ctc:  # Without any, few paths of a lattice would spell words.
            table = Edits.flat(self._lexicon.alphabet, _FLAT_RATE).apply(sounds).table
            sounds = sounds._replace(table=weights.nat * table)
        hinted = self._hinted(list_hints(hints), weights)
        boosts, walk = hinted.boosts, self.model.walk(history=history, tag=tag)
        wanted = max(count, _PHRASE_LIST if boosts.starts else 1)
        found = []
        for path in search(sounds, self._lexicon, hinted, walk, weights, self.beam, wanted, stop):
            words = self._lexicon.words(path.tokens)
            scores = path.acoustic, path.lm, len(path.tokens), path.unknown, path.units
            found.append(Candidate(" ".join(words), *scores, boosts.used(words)))
        best: dict[str, Candidate] = {}
        for each in sorted(found, key=lambda each: -each.score(weights)):
            best.setdefault(each.text, each)
        return list(best.values())[:count]

    def _hinted(self, hints: list[Hint], weights: Weights) -> Hinted:
        """Utterances often share their hints."""
        key, last = (hints, weights), self._last_hints
        if last is None or last[0] != key:
            boosts = Boosts(self.model, hints, weights.hint_strength, weights.hint_base)
            last = self._last_hints = key, prepare_hints(boosts, self._lexicon)
        return last[1]

    def _hypotheses(self, found: list[Candidate]) -> list[Hypothesis]:
        return [Hypothesis(c.text, c.acoustic, c.lm, c.score(self.weights)) for c in found]

    def _sounds(self, emissions: Mapping[str, Any], name: str) -> Sounds:
        heard = emissions[name]
        try:
            return sounds_of(heard, self._lexicon.alphabet)
        except SnmError as error:
            raise SnmError(f"{name}: {error}") from None

    @contextlib.contextmanager
    def _pool(self) -> Iterator[ThreadPoolExecutor]:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        with threadpool_limits(1), ThreadPoolExecutor(self.workers or cores) as pool:
            yield pool


def _shown(
    progress: Progress | None, title: str, size: int
) -> contextlib.AbstractContextManager[Callable[[int], Any]]:
    return progress(title, size) if progress else contextlib.nullcontext(lambda _: None)
