"""What every model offers to Python programs. Scores are log10, as in the `kenlm` module."""

import math
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from snm import limits
from snm.compiled import Array
from snm.errors import BadArgument, SnmError
from snm.hybrid.splitter import Splitter
from snm.scoring.evaluation import Evaluation, Scored
from snm.scoring.hints import BASE, STRENGTH, Boosts, HintedModel, Hints
from snm.scoring.walks import TextWalk, Walk
from snm.spelling import Spelling
from snm.storage import StoredFile
from snm.text.blocks import Events, Tokens, find_events, stream_events
from snm.text.encoding import encode_piece
from snm.text.ids import BEGIN, DOCUMENT_END, END, MARKS, NO_TAG, UNKNOWN
from snm.text.tokenizer import BadText, Piece, tokenize
from snm.text.vocabulary import Vocabulary

_BATCH_CHARACTERS = 4 << 20
NEVER_PREDICTED = "<s> is never predicted. `start()` gives the state after it."
FOREIGN_STATE = (
    "The state is not one of this model's. Take it from the same model's `start` or `step`."
)
NO_PROBABILITIES = (
    "Stupid back-off gives no probabilities, so it has no perplexity and cannot be mixed. "
    "Judge it by word error or `snm eval --ranks`, or choose another estimator."
)
_RARE, _IMPOSSIBLE = 0.02, 1e-30
"""The quantile of unigram probabilities that stands for a rare word, and the least that counts."""
_UNSEEN = 0.02
"""An unknown word's probability over a rare word's. It is low because contexts favour `<unk>`."""


class WordScore(NamedTuple):
    log10: float
    ngram_length: int
    """The order of the longest n-gram in the model that ends with the word."""
    oov: bool


class State(NamedTuple):
    """What a model remembers of the words so far. Equal states score every future alike."""

    ids: tuple[int, ...]
    tag: str | None
    mark: int


class Contribution(NamedTuple):
    feature: str
    share: float
    """Of the word's probability."""


class Explanation(NamedTuple):
    word: str
    log10: float
    oov: bool
    features: list[Contribution]


Rescorer = Callable[[slice, Events], Array]
"""Scores some of the events that it was made for, given again after earlier sentences."""


class LanguageModel(ABC):
    """A subclass gives probabilities of word ids, and this class does the rest."""

    def __init__(
        self, vocabulary: Vocabulary, order: int, spelling: Spelling, tags: Sequence[str] = ()
    ) -> None:
        self._vocabulary, self._spelling = vocabulary, spelling
        self.order = order
        self.tags = list(tags)
        self._reach = max(order - 1, 0)
        """How many tokens back the model looks."""
        self._sees_documents = False
        self._is_ngram_model = False
        self._is_normalised = True
        self._splitter: Splitter | None = None
        self._lexicon_file: StoredFile | None = None
        self.lexicon: str | None = None
        """Of a hybrid model, the path of its lexicon."""

    @abstractmethod
    def _score_events(self, events: Events) -> tuple[Array, Array]:
        """For each event, log10 of its probability, and its n-gram length."""

    @abstractmethod
    def _distribution(self, event: Events) -> Array:
        """The probability of every word id in place of the one event's target."""

    @abstractmethod
    def _contributions(self, event: Events) -> list[Contribution]:
        """What carried the one event's target."""

    def _rescorer(self, events: Events) -> Rescorer:
        if self._sees_documents:
            return lambda _, placed: self._score_events(placed)[0]
        logs = self._score_events(events)[0]
        return lambda which, _: logs[which]

    def _unigrams(self) -> Array:
        """Each word's probability out of context. A model with other features never meets that."""
        counts = self._vocabulary.counts
        if self._is_ngram_model or not counts.any():
            return self.distribution("", bos=False)
        return np.maximum(counts, 0.5) / counts.sum()

    @cached_property
    def unknown_share(self) -> float:
        """log10 of one unknown word's part of `<unk>`, which may stand for many.

        Add it for each unknown word when hypotheses compete. It is 0 unless `<unk>` is likelier
        than the model's rare words.
        """
        unigrams = self._unigrams()
        words = unigrams[len(MARKS) :][unigrams[len(MARKS) :] > _IMPOSSIBLE]
        rare = np.quantile(words, _RARE) if len(words) else 1.0
        return math.log10(_UNSEEN * rare / unigrams[UNKNOWN]) if unigrams[UNKNOWN] > rare else 0.0

    @cached_property
    def vocabulary(self) -> list[str]:
        """In the order of `distribution`. It starts with `<unk>`, `<s>` and `</s>`."""
        return self._vocabulary.words.to_pylist()

    @cached_property
    def _mark(self) -> int:
        """A hash of the vocabulary. States carry it, so that another model can refuse them."""
        letters, starts = self._vocabulary.spellings
        return zlib.crc32(starts.data, zlib.crc32(letters.data))

    def _word(self, word: Any) -> str:
        """From a string, its UTF-8, or its place in `vocabulary`."""
        if isinstance(word, str):
            return word
        if isinstance(word, bytes):
            return word.decode(errors="surrogateescape")
        if isinstance(word, bool) or not isinstance(word, int | np.integer):
            raise TypeError(f"expected a word or its id, not {type(word).__name__}")
        if not 0 <= word < len(self._vocabulary):
            raise BadArgument(f"{word} is no word id of this model. Take one from `word_ids`.")
        return self.vocabulary[word]

    def __contains__(self, word: str) -> bool:
        word = self._word(word) if isinstance(word, bytes) else word
        return self._vocabulary.index.get(self._spelling(word), UNKNOWN) != UNKNOWN

    def split_words(self, sentence: str) -> list[str]:
        """The tokens that are scored for it: in a hybrid model, pieces for its rare words."""
        words = list(map(self._spelling, self._spelling.words(sentence)))
        return (
            [p for word in words for p in self._splitter.split(word)] if self._splitter else words
        )

    def join_pieces(self, tokens: str | Iterable[str]) -> list[str]:
        """The words that a recognizer's tokens stand for."""
        tokens = self._spelling.words(tokens) if isinstance(tokens, str) else list(tokens)
        return self._splitter.join(tokens) if self._splitter else tokens

    def word_ids(self, word: str) -> list[int]:
        """Its place in `vocabulary`, or those of its pieces; 0 if it is unknown."""
        word = self._spelling(self._word(word))
        if self._splitter is not None:
            return self._splitter.ids(word)
        return [self._vocabulary.index.get(word, UNKNOWN)]

    def score(
        self,
        sentence: str,
        bos: bool = True,
        eos: bool = True,
        *,
        tag: str | None = None,
        history: Sequence[str] = (),
    ) -> float:
        """`history` is the document's earlier sentences, for cache and cross-sentence features."""
        return float(self._score_events(self._events(sentence, bos, eos, tag, history))[0].sum())

    def full_scores(
        self,
        sentence: str,
        bos: bool = True,
        eos: bool = True,
        *,
        tag: str | None = None,
        history: Sequence[str] = (),
    ) -> list[WordScore]:
        events = self._events(sentence, bos, eos, tag, history)
        logs, lengths = self._score_events(events)
        unknown = events.targets == UNKNOWN
        if self._splitter is not None:
            starts = self._splitter.word_starts(events.targets)
            logs, lengths, unknown = np.add.reduceat(logs, starts), lengths[starts], unknown[starts]
        return list(map(WordScore, logs.tolist(), lengths.tolist(), unknown.tolist()))

    def score_batch(self, sentences: Iterable[str], *, tag: str | None = None) -> Array:
        """What `score` gives for each sentence by itself."""
        scores = [np.empty(0)]
        for lines in _batches(sentences):
            tokens = self._encode_lines(lines, tag, lines_apart=True)
            ends = np.flatnonzero(tokens.ids == DOCUMENT_END)
            events = find_events(tokens)
            logs = np.append(self._score_events(events)[0], 0.0)
            bounds = np.searchsorted(events.at, np.concatenate([[0], ends]))
            totals = np.add.reduceat(logs, bounds)[:-1]
            if (empty := bounds[1:] == bounds[:-1]).any():
                totals[empty] = self.score("", tag=tag)
            scores.append(totals)
        return np.concatenate(scores)

    def perplexity(self, sentences: str | Iterable[str], *, tag: str | None = None) -> float:
        """Of running text, as `snm eval` gives it: an empty string ends a document."""
        self._require_probabilities()
        lines = sentences.split("\n") if isinstance(sentences, str) else sentences
        parts = (self._encode_lines(batch, tag) for batch in _batches(lines))
        evaluation = Evaluation.of(self._score_stream(parts))
        if not evaluation.tokens:
            raise SnmError("There are no words to take the perplexity of.")
        return evaluation.perplexity

    def distribution(
        self, context: str, bos: bool = True, *, tag: str | None = None, history: Sequence[str] = ()
    ) -> Array:
        """The probability of each word of `vocabulary` after the start of a sentence."""
        events = self._events(context, bos, True, tag, history)
        return self._distribution(events.choose(slice(-1, None)))

    def start(self, bos: bool = True, *, tag: str | None = None) -> State:
        """The state before a document's first word, for `step`."""
        return State((BEGIN,) * bool(bos), tag, self._mark)

    def step(self, state: State, word: str) -> tuple[float, State]:
        """Score one word. After `</s>` the state is at the start of the next sentence."""
        if not (isinstance(state, State) and state.mark == self._mark and self._are_ids(state.ids)):
            raise BadArgument(FOREIGN_STATE)
        number = self._vocabulary.index.get(self._spelling(word := self._word(word)), UNKNOWN)
        if number == BEGIN:
            raise SnmError(NEVER_PREDICTED)
        if number == UNKNOWN and self._splitter and self.word_ids(word) != [UNKNOWN]:
            return self._step_pieces(state, word)
        ids = (*state.ids, number)
        event = find_events(self._tagged(np.array(ids, np.uint32), state.tag), len(ids) - 1)
        log10 = float(self._score_events(event)[0][0])
        if number == END:
            ids = (*ids, BEGIN) if self._sees_documents else (BEGIN,)
        return log10, state._replace(ids=ids[max(len(ids) - self._reach, 0) :])

    def _are_ids(self, ids: Sequence[int]) -> bool:
        return not ids or 0 <= min(ids) <= max(ids) < len(self._vocabulary)

    def _step_pieces(self, state: State, word: str) -> tuple[float, State]:
        total = 0.0
        for number in self.word_ids(word):
            log10, state = self.step(state, self.vocabulary[number])
            total += log10
        return total, state

    def walk(self, *, tag: str | None = None, history: Sequence[str] = ()) -> Walk:
        """For a search that scores many hypotheses of the next sentence, by word id."""
        before = self._events("", True, False, None, history).ids
        return self._walk(before if self._sees_documents else before[-1:], tag)

    def hinted(
        self, hints: Hints, *, strength: float = STRENGTH, base: float = BASE
    ) -> HintedModel:
        """For one utterance, in which these words and phrases are likelier than usual."""
        return HintedModel(self, Boosts(self, hints, strength, base))

    def _recased(self, word: str) -> str:
        """A word from elsewhere, in the letter case that the model has it in, or would."""
        word, index = self._spelling(word), self._vocabulary.index
        if word in index:
            return word
        if self._case:
            return self._case(word)
        return next((form for form in (word.lower(), word.title()) if form in index), word)

    @cached_property
    def _case(self) -> Callable[[str], str] | None:
        """If nearly all of the frequent words have the same."""
        words = self.vocabulary[len(MARKS) : 2000]
        cases = (
            c for c in (str.lower, str.upper) if sum(c(w) != w for w in words) <= len(words) / 100
        )
        return next(cases, None)

    def _walk(self, before: Array, tag: str | None) -> Walk:
        """`before` is the ids of the history, and `<s>`."""

        def score(ids: Array, at: Array) -> Array:
            return self._score_events(find_events(self._tagged(ids, tag))._replace(at=at))[0]

        return TextWalk(before, self._reach, self._is_ngram_model, len(self._vocabulary), score)

    def predict(
        self, context: str, top: int = 10, *, tag: str | None = None, history: Sequence[str] = ()
    ) -> list[tuple[str, float]]:
        """The likeliest next words, and their probabilities."""
        probabilities = self.distribution(context, tag=tag, history=history)
        ranked = np.argsort(-probabilities, kind="stable")
        ranked = ranked[(ranked != BEGIN) & (ranked != UNKNOWN)][:top]
        return [(self.vocabulary[i], float(probabilities[i])) for i in ranked]

    def sample(
        self,
        context: str = "",
        *,
        seed: int | np.random.Generator | None = None,
        max_words: int = 100,
        tag: str | None = None,
        history: Sequence[str] = (),
    ) -> str:
        """Draw the rest of a sentence, without the unknown word, and return all of it."""
        random, words = np.random.default_rng(seed), self._spelling.words(context)
        for _ in range(max_words):
            probabilities = self.distribution(" ".join(words), tag=tag, history=history)
            probabilities[[UNKNOWN, BEGIN] if words else [UNKNOWN, BEGIN, END]] = 0
            if not probabilities.any():
                break
            drawn = random.choice(len(probabilities), p=probabilities / probabilities.sum())
            if drawn == END:
                break
            words.append(self.vocabulary[drawn])
        return " ".join(self.join_pieces(words))

    def explain(
        self, sentence: str, *, tag: str | None = None, history: Sequence[str] = ()
    ) -> list[Explanation]:
        """For each word and `</s>`, the features that carried it, the largest share first."""
        events = self._events(sentence, True, True, tag, history)
        return [
            Explanation(
                self.vocabulary[word],
                log10,
                word == UNKNOWN,
                sorted(self._contributions(events.choose(slice(i, i + 1))), key=lambda c: -c.share),
            )
            for i, (word, log10) in enumerate(
                zip(events.targets.tolist(), self._score_events(events)[0].tolist(), strict=True)
            )
        ]

    def _require_probabilities(self) -> None:
        if not self._is_normalised:
            raise SnmError(NO_PROBABILITIES)

    def _score_stream(self, parts: Iterable[Tokens]) -> Iterator[Scored]:
        for events in stream_events(parts):
            targets, logs = events.targets, self._score_events(events)[0]
            if self._splitter is not None:
                starts = self._splitter.word_starts(targets)
                targets, logs = targets[starts], np.add.reduceat(logs, starts)
            yield Scored(targets, logs)

    def _encode(self, piece: Piece) -> Tokens:
        if self._splitter is not None:
            return self._splitter.encode(piece, self.tags)
        return encode_piece(piece, self._vocabulary.look_up(piece.words), self.tags)

    def _encode_lines(self, lines: list[str], tag: str | None, lines_apart: bool = False) -> Tokens:
        text = "\n".join([*lines, ""])
        if text.count("\n") != len(lines):
            text = "\n".join([*(line.replace("\n", " ") for line in lines), ""])
        try:
            piece, _ = tokenize(
                text.encode(),
                tags=bool(self.tags),
                tags_optional=True,
                spelling=self._spelling,
                lines_apart=lines_apart,
            )
        except (BadText, UnicodeEncodeError) as error:
            raise SnmError(f"The text cannot be scored: {error}") from None
        tokens = self._encode(piece)
        return tokens if tag is None else self._tagged(tokens.ids, tag)

    def _tag_number(self, tag: str | None) -> int:
        return self.tags.index(tag) + 1 if tag is not None and tag in self.tags else NO_TAG

    def _tagged(self, ids: Array, tag: str | None) -> Tokens:
        number = self._tag_number(tag)
        return Tokens(ids, np.full(len(ids) if number else 0, number, np.uint32))

    def _events(
        self, sentence: str, bos: bool, eos: bool, tag: str | None, history: Sequence[str]
    ) -> Events:
        ids, tags = self._encode_lines([sentence], tag)
        number = tags[0] if len(tags) else NO_TAG
        if not len(ids) or ids[0] == DOCUMENT_END:
            ids = np.array([BEGIN, END], np.uint32)
        ids = ids[int(not bos) : len(ids) - (not eos)]
        before = ids[:0]
        if history and bos:
            lines = [history] if isinstance(history, str) else list(history[-limits.REACH :])
            before = self._encode_lines(lines, None).ids[-limits.REACH :]
        ids = np.concatenate([before, ids])
        return find_events(
            Tokens(ids, np.full(len(ids) if number else 0, number, np.uint32)), len(before)
        )


def _batches(sentences: Iterable[str]) -> Iterator[list[str]]:
    if isinstance(sentences, str):
        raise TypeError("expected a list of sentences, not one string")
    batch, size = [], 0
    for sentence in sentences:
        batch.append(sentence)
        size += len(sentence) + 1
        if size >= _BATCH_CHARACTERS:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch
