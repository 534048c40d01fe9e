"""Decode utterances on all cores, and tune the decoder on transcribed ones."""

import contextlib
import os
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from operator import index
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from threadpoolctl import threadpool_limits

from snm.errors import SnmError, warn_of
from snm.recognition.decoder.acoustics import Acoustics, acoustics_of
from snm.recognition.decoder.alphabet import SPACE
from snm.recognition.decoder.edits import Edits, fit_edits, transcribe
from snm.recognition.decoder.hinted import Hinted, prepare_hints
from snm.recognition.decoder.lexicon import Lexicon, Pronunciations
from snm.recognition.decoder.search import search
from snm.recognition.decoder.settings import read_settings, write_settings
from snm.recognition.decoder.tuning import Lists
from snm.recognition.lists.mismatch import check_tuning
from snm.recognition.lists.nbest import Hypothesis
from snm.recognition.lists.weights import Histories, Scores, Weights
from snm.recognition.lists.word_error import Comparison
from snm.scoring.hints import Boosts, Gains, Hint, Hints, list_hints
from snm.scoring.language_model import LanguageModel
from snm.scoring.loading import load
from snm.threads import usable_cores

BEAM, _WIDEST = 300, 100_000
_RUN = 20
"""Utterances with no document are grouped into documents of this many, which run in parallel."""
_TUNING_LIST, _PHRASE_LIST = 60, 8
_ROUNDS, _NEAR = 4, 0.6
_FITTED = 300
"""Edit costs are fitted on at most this many utterances."""
_FLAT_RATE = 0.1

Progress: TypeAlias = Callable[[str, int], contextlib.AbstractContextManager[Callable[[int], Any]]]
"""It takes the title and size of a pass, and gives a function that counts what is done."""


class _Set(NamedTuple):
    emissions: Mapping[str, Any]
    documents: Mapping[str, str]
    hints: Mapping[str, Hints]
    progress: Progress | None

    @property
    def names(self) -> list[str]:
        return [name for name in self.emissions if name != "labels"]


class Candidate(NamedTuple):
    text: str
    acoustic: float
    lm: float
    tokens: int
    unknown: int
    units: int
    hints: list[Hint]
    """This holds the hint that applies to each hinted word."""


def _scores_of(found: Sequence[Candidate]) -> Scores:
    acoustic, lm, tokens, unknown, units = np.array([each[1:6] for each in found]).T
    return Scores(acoustic, lm, tokens, unknown, units, Gains([each.hints for each in found]))


class Decoder:
    """This finds the words in CTC emissions, or in a lattice of phones. See docs/decoding.md."""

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
        self._comparison = Comparison(self.model.encoder)
        labels = None if labels is None else list(map(str, labels))
        self.lexicon = Lexicon(self.model, labels, blank, lexicon, encoding)
        self.weights, self.edits = Weights(), None
        if settings is not None:
            self.weights, self.edits = read_settings(os.fspath(settings), self.lexicon.alphabet)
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
        """Return the best text.

        `emissions` has a row for each frame and a column for each label.
        """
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
        acoustics = acoustics_of(emissions, self.lexicon.alphabet)
        found = self._search(acoustics, self.weights, self.edits, count, hints, history, tag)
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
        """Return each utterance's n-best list. The model sees its document's earlier winners."""
        utterances = _Set(emissions, documents or {}, hints or {}, progress)
        lists = self._pass("Decoding", utterances, self.weights, lambda _: self.edits, count)
        return {name: self._hypotheses(found) for name, found in lists.items()}

    def greedy(self, emissions: Any) -> str | None:
        """Return the likeliest labels as text, with no model, or None if they mark no word ends."""
        alphabet = self.lexicon.alphabet
        if alphabet.are_phones or not alphabet.has_space:
            return None
        labels = acoustics_of(emissions, alphabet).best_labels(alphabet.blank).tolist()
        units = "".join(alphabet.spellings[label] for label in labels)
        return " ".join(map(self.lexicon.written, filter(None, units.split(SPACE))))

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
        warn_of(
            *check_tuning(sum(len(self._comparison.spoken(references[name])) for name in names))
        )
        sample = names[:: -(-len(names) // _FITTED)]
        acoustics = [self._acoustics(emissions, name) for name in sample]
        examples = []
        for name, each in zip(sample, acoustics, strict=True):
            words = list(map(self.model.encoder.recased, self._comparison.spoken(references[name])))
            examples.append((each, transcribe(words, self.lexicon, each.is_ctc)))
        with self._pool() as pool, _shown(progress, "Fitting edit costs", 0):
            fitted = fit_edits(examples, self.lexicon.alphabet, pool.map)
        start = self.weights.scaled(1 / self.edits.scale if self.edits else 1)
        if not start.lm_weight:
            start = start._replace(lm_weight=Weights().lm_weight)
        if fitted and not acoustics[0].is_ctc:  # A lattice's scores may be in any unit.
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
        """Write the weights and edit costs to a file that `settings=` can load."""
        write_settings(os.fspath(path), self.weights, self.edits, self.lexicon.alphabet)

    def _check_sizes(self) -> None:
        """Check `beam` and `workers`, which a caller may set at any time."""
        if not 1 <= index(self.beam) <= _WIDEST or (self.workers is not None and self.workers < 1):
            raise SnmError(f"The beam is from 1 to {_WIDEST:,}, and the workers are 1 or more.")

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
                wrong = self._comparison.errors((c.text for c in candidates), references[name])
                pooled[name] |= {c.text: (c, n) for c, n in zip(candidates, wrong, strict=True)}
            every, errors = zip(*(e for name in found for e in pooled[name].values()), strict=True)
            lists = Lists(_scores_of(every), errors, [len(pooled[name]) for name in found])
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
        sees_documents = self.model.backend.sees_documents
        for i, name in enumerate(names):
            run = utterances.documents.get(name, i // _RUN) if sees_documents else i
            runs.setdefault(run, []).append(name)
        lists: dict[str, list[Candidate]] = {name: [] for name in names}

        def decode(run: list[str]) -> None:
            histories = Histories()
            for name in run:
                if stop.is_set():
                    return
                acoustics = self._acoustics(utterances.emissions, name)
                hints, history = utterances.hints.get(name) or (), histories.of(None)
                lists[name] = self._search(
                    acoustics, weights, edits(name), count, hints, history, stop=stop
                )
                histories.add(None, lists[name][0].text)
                advance(1)

        with _shown(utterances.progress, title, len(names)) as advance, self._pool() as pool:
            try:
                list(pool.map(decode, sorted(runs.values(), key=len, reverse=True)))
            finally:
                stop.set()
        return lists

    def _search(
        self,
        acoustics: Acoustics,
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
            acoustics = edits.checked(self.lexicon.alphabet).apply(acoustics)
        elif not acoustics.is_ctc:  # Without edits, few paths of a lattice would spell words.
            table = Edits.flat(self.lexicon.alphabet, _FLAT_RATE).apply(acoustics).table
            acoustics = acoustics._replace(table=weights.nat * table)
        hinted = self._hinted(list_hints(hints), weights)
        boosts, walk = hinted.boosts, self.model.walk(history=history, tag=tag)
        wanted = max(count, _PHRASE_LIST if boosts.starts else 1)
        found = []
        for path in search(acoustics, self.lexicon, hinted, walk, weights, self.beam, wanted, stop):
            words = self.lexicon.words(path.tokens)
            scores = path.acoustic, path.lm, len(path.tokens), path.unknown, path.units
            found.append(Candidate(" ".join(words), *scores, boosts.used(words)))
        best: dict[str, Candidate] = {}
        for i in np.argsort(-_scores_of(found).total(weights), kind="stable"):
            best.setdefault(found[i].text, found[i])
        return list(best.values())[:count]

    def _hinted(self, hints: list[Hint], weights: Weights) -> Hinted:
        """Prepare the hints, or reuse the last ones, since utterances often share their hints."""
        key, last = (hints, weights), self._last_hints
        if last is None or last[0] != key:
            boosts = Boosts(self.model.encoder, hints, weights.hint_strength, weights.hint_base)
            last = self._last_hints = key, prepare_hints(boosts, self.lexicon)
        return last[1]

    def _hypotheses(self, found: list[Candidate]) -> list[Hypothesis]:
        totals = _scores_of(found).total(self.weights).tolist()
        return [Hypothesis(*each[:3], total) for each, total in zip(found, totals, strict=True)]

    def _acoustics(self, emissions: Mapping[str, Any], name: str) -> Acoustics:
        heard = emissions[name]
        try:
            return acoustics_of(heard, self.lexicon.alphabet)
        except SnmError as error:
            raise SnmError(f"{name}: {error}") from None

    @contextlib.contextmanager
    def _pool(self) -> Iterator[ThreadPoolExecutor]:
        with threadpool_limits(1), ThreadPoolExecutor(self.workers or usable_cores()) as pool:
            yield pool


def _shown(
    progress: Progress | None, title: str, size: int
) -> contextlib.AbstractContextManager[Callable[[int], Any]]:
    return progress(title, size) if progress else contextlib.nullcontext(lambda _: None)
