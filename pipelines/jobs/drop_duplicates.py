"""Keep the first occurrence of each sentence.

It takes pieces of text.
It gives the same pieces, without the sentences that occurred before.
"""

from collections.abc import Iterator

import numpy as np

from snm.tables import duplicates
from snm.tables.ranges import KeyRange
from snm.tables.runs import Run, Runs, Share, share_out, write_run
from snm.text.blocks import Tokens
from snm.text.pieces import StoredPiece, store_piece
from snm.text.sentences import find_sentences
from snm_pipelines.jobs.read_text import Text
from snm_pipelines.jobs.shuffle import Shuffle, records_in
from snm_pipelines.running.scatter import Step

_BYTES_PER_SENTENCE = 120


class FingerprintSentences(Step[Text, tuple[int, StoredPiece], Run, Shuffle]):
    def plan(self, state: Text) -> Iterator[tuple[int, StoredPiece]]:
        self.job.begin("Dropping repeated sentences", 2 * state.tokens, "tokens")
        return enumerate(state.pieces)

    def work(self, task: tuple[int, StoredPiece]) -> Run:
        piece, words = task[1].read()
        sentences = find_sentences(Tokens(piece.ids, piece.tags), np.array(words["fingerprint"]))
        self.job.advance(len(piece.ids))
        records = duplicates.occurrences(sentences, task[0])
        return write_run(self.job.scratch, records, duplicates.FINGERPRINT_COLUMNS)

    def collect(self, state: Text, results: list[Run]) -> Shuffle:
        readers = self.job.tasks(records_in(results), _BYTES_PER_SENTENCE)
        return Shuffle.of(self.job, state, [results], [readers])


class FindFirstOccurrences(Step[Shuffle, Share, list[Run], Shuffle]):
    def plan(self, state: Shuffle) -> list[Share]:
        (runs,) = state.runs
        return share_out(runs, self.job.size(records_in(runs), _BYTES_PER_SENTENCE))

    def work(self, task: Share) -> list[Run]:
        firsts = task.merge(duplicates.keep_first, self.job.most(_BYTES_PER_SENTENCE))
        return (
            [] if firsts is None else [write_run(self.job.scratch, duplicates.by_piece(firsts), 1)]
        )

    def collect(self, state: Shuffle, results: list[list[Run]]) -> Shuffle:
        text, firsts = state.rest, [run for runs in results for run in runs]
        return Shuffle.of(self.job, text, [firsts], [len(text.pieces)])


class DropRepeats(Step[Shuffle, tuple[StoredPiece, Share], StoredPiece, Text]):
    def plan(self, state: Shuffle) -> Iterator[tuple[StoredPiece, Share]]:
        runs = Runs(state.runs[0])
        for number, piece in enumerate(state.rest.pieces):
            yield piece, Share(runs, KeyRange((number,), (number + 1,)))

    def work(self, task: tuple[StoredPiece, Share]) -> StoredPiece:
        stored, kept = task
        piece, words = stored.read()
        tokens = Tokens(piece.ids, piece.tags)
        sentences = find_sentences(tokens, np.array(words["fingerprint"]))
        tokens = duplicates.drop_repeats(tokens, sentences, kept.read_all(2)[:, 1])
        self.job.advance(stored.tokens)
        return store_piece(self.job.scratch, tokens, words, stored.corpus)

    def collect(self, state: Shuffle, results: list[StoredPiece]) -> Text:
        text = state.rest._replace(pieces=[piece for piece in results if piece.tokens])
        return text._replace(repeated_share=1 - text.sentences / state.rest.sentences)
