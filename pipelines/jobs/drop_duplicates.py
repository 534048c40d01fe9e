"""Keep the first occurrence of each sentence.

It takes pieces of text.
It gives the same pieces, without the sentences that occurred before.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from snm.tables import duplicates
from snm.tables.ranges import KeyRange
from snm.tables.runs import Run, Share, share_out, write_run
from snm.text.blocks import Tokens
from snm.text.pieces import StoredPiece, store_piece
from snm.text.sentences import find_sentences
from snm_pipelines.jobs.read_text import Text
from snm_pipelines.running.scatter import Step

_BYTES_PER_SENTENCE = 120


class _Runs(NamedTuple):
    text: Text
    runs: list[Run]


class FingerprintSentences(Step[Text, tuple[int, StoredPiece], Run, _Runs]):
    def plan(self, state: Text) -> Iterator[tuple[int, StoredPiece]]:
        self.job.begin("Dropping repeated sentences", 2 * state.tokens, "tokens")
        return enumerate(state.pieces)

    def work(self, task: tuple[int, StoredPiece]) -> Run:
        piece, words = task[1].read()
        sentences = find_sentences(Tokens(piece.ids, piece.tags), np.array(words["fingerprint"]))
        self.job.advance(len(piece.ids))
        records = duplicates.occurrences(sentences, task[0])
        return write_run(self.job.scratch, records, duplicates.FINGERPRINT_COLUMNS)

    def collect(self, state: Text, results: list[Run]) -> _Runs:
        return _Runs(state, results)


class FindFirstOccurrences(Step[_Runs, Share, list[Run], _Runs]):
    def plan(self, state: _Runs) -> list[Share]:
        return share_out(state.runs, self.job.size(state.text.sentences, _BYTES_PER_SENTENCE))

    def work(self, task: Share) -> list[Run]:
        firsts = task.merge(duplicates.keep_first, self.job.most(_BYTES_PER_SENTENCE))
        return (
            [] if firsts is None else [write_run(self.job.scratch, duplicates.by_piece(firsts), 1)]
        )

    def collect(self, state: _Runs, results: list[list[Run]]) -> _Runs:
        return _Runs(state.text, [run for runs in results for run in runs])


class DropRepeats(Step[_Runs, tuple[StoredPiece, Share], StoredPiece, Text]):
    def plan(self, state: _Runs) -> Iterator[tuple[StoredPiece, Share]]:
        for number, piece in enumerate(state.text.pieces):
            yield piece, Share.of(state.runs, KeyRange((number,), (number + 1,)))

    def work(self, task: tuple[StoredPiece, Share]) -> StoredPiece:
        stored, kept = task
        piece, words = stored.read()
        tokens = Tokens(piece.ids, piece.tags)
        sentences = find_sentences(tokens, np.array(words["fingerprint"]))
        tokens = duplicates.drop_repeats(tokens, sentences, kept.read_all(2)[:, 1])
        self.job.advance(stored.tokens)
        return store_piece(self.job.scratch, tokens, words, stored.corpus)

    def collect(self, state: _Runs, results: list[StoredPiece]) -> Text:
        text = state.text._replace(pieces=[piece for piece in results if piece.tokens])
        return text._replace(repeated_share=1 - text.sentences / state.text.sentences)
