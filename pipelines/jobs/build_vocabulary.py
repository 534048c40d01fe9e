"""Count the words and choose the vocabulary.

It takes pieces of text.
It gives the pieces, and a manifest with the vocabulary.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from snm.config import Config
from snm.storage.folders import Folder, StoredFile
from snm.storage.parquet import read_parquet, write_parquet
from snm.tables.manifest import Manifest, TextSummary
from snm.text.ids import UNKNOWN
from snm.text.options import TextFormat
from snm.text.pieces import StoredPiece
from snm.text.vocabulary import BYTES_PER_WORD, build_vocabulary, choose_words, sum_counts
from snm.text.word_list import read_verbatim_words, read_word_list
from snm_pipelines.jobs.read_text import Text
from snm_pipelines.running.scatter import Step

_BYTES_PER_DISTINCT = 200


class TextAndWords(NamedTuple):
    text: Text
    manifest: Manifest


class _Task(NamedTuple):
    """A task counts the words whose fingerprint, divided by `parts`, leaves `remainder`."""

    pieces: list[StoredPiece]
    remainder: int
    parts: int


@dataclass(frozen=True)
class ChooseVocabulary(Step[Text, _Task, StoredFile, TextAndWords]):
    folder: Folder
    config: Config
    form: TextFormat

    def plan(self, state: Text) -> Iterator[_Task]:
        distinct = sum(piece.distinct for piece in state.pieces)
        parts = max(-(-distinct // self.job.most(_BYTES_PER_DISTINCT)), min(self.job.workers, 4))
        parts = min(parts, len(state.pieces) + 1)
        self.job.begin("Choosing the vocabulary", parts * distinct, "words")
        return (_Task(state.pieces, remainder, parts) for remainder in range(parts))

    def work(self, task: _Task) -> StoredFile:
        tables = []
        for piece in task.pieces:
            words = piece.read_words()
            mine = np.array(words["fingerprint"]) % task.parts == task.remainder
            tables.append(
                words.select(["word", "count"]).filter(mine & (np.array(words["count"]) > 0))
            )
            self.job.advance(piece.distinct)
        counts = sum_counts(tables)
        if self.config.unk:
            counts = counts.filter(pc.not_equal(counts["word"], self._unknown()))
        if self.config.vocab and self.form.is_verbatim:  # For lmplz, a list adds no word.
            allowed = pa.array(read_verbatim_words(self.config.vocab), pa.large_string())
            counts = counts.filter(pc.is_in(counts["word"], value_set=allowed))
        kept = choose_words(counts, self.config.min_count, self.config.vocab_size, self._listed())
        return write_parquet(
            self.job.scratch, "words", [{name: kept[name] for name in ("word", "count")}]
        )

    def collect(self, state: Text, results: list[StoredFile]) -> TextAndWords:
        schema = pa.schema({"word": pa.large_string(), "count": pa.int64()})
        parts = [read_parquet(file).cast(schema) for file in results]
        size, listed = self.config.vocab_size, self._listed()
        vocabulary = build_vocabulary(parts, size, listed, state.words, state.sentences)
        what = f"a vocabulary of {len(vocabulary):,} words"
        self.job.require(len(vocabulary) * BYTES_PER_WORD, what, "raise --min-count")
        unknown = int(vocabulary.counts[UNKNOWN])
        manifest = Manifest(
            config=self.config,
            vocabulary=vocabulary.save(self.folder),
            vocabulary_size=len(vocabulary),
            tags=sorted({tag for piece in state.pieces for tag in piece.tags}),
            text=TextSummary(state.sentences, state.words, 0, unknown, state.repeated_share),
        ).warn(*state.warnings)
        if unknown > state.words / 2 and not self.config.is_hybrid:
            flags = "--min-count and --vocab-size, and that --vocab"
            if self.form.is_verbatim:
                flags = "the first value of --prune, and that --limit_vocab_file"
            manifest = manifest.warn(
                f"{unknown / state.words:.0%} of the text's words are outside the vocabulary. "
                f"Check {flags} has the text's letter case."
            )
        return TextAndWords(state, manifest)

    def _unknown(self) -> str:
        return self.config.spelling(self.config.unk or "")

    def _listed(self) -> list[str] | None:
        if self.config.vocab is None or self.form.is_verbatim:
            return None
        words = read_word_list(self.config.vocab, self.form.encoding, self.config.spelling)
        unknown = self._unknown()
        return [word for word in words if word != unknown]
