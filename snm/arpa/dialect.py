"""A dialect holds the habits of an ARPA file that change no probability, but that scripts need."""

from dataclasses import dataclass

import numpy as np

from snm.arpa import lines
from snm.kernels.compiled import Array
from snm.tables.manifest import Manifest
from snm.text.ids import BEGIN
from snm.text.vocabulary import Vocabulary


@dataclass(frozen=True)
class Dialect:
    """This is snm's own dialect."""

    def counts(self, manifest: Manifest) -> list[int]:
        return manifest.ngram_counts

    def header(self, manifest: Manifest) -> bytes:
        return lines.header(self.counts(manifest))

    def spellings(self, vocabulary: Vocabulary, unknown: str) -> lines.Spellings:
        return lines.Spellings.of(vocabulary, unknown)

    def restate_unigrams(self, records: Array) -> None:
        pass


@dataclass(frozen=True)
class LmplzDialect(Dialect):
    """This is the dialect of KenLM's lmplz, for a model of text that was read verbatim."""

    source: str | None = None
    """This is the text's name. If it is given, the file begins with comments."""

    def counts(self, manifest: Manifest) -> list[int]:
        """An order with no n-grams keeps its section."""
        counts = manifest.ngram_counts
        return counts + [0] * (manifest.config.order - len(counts))

    def header(self, manifest: Manifest) -> bytes:
        assert manifest.fit is not None
        comments = (
            f"# Input file: {' '.join((self.source or '').splitlines())}\n"
            f"# Token count: {manifest.text.words}\n"
            f"# Smoothing: {manifest.fit.estimator}\n"
        )
        return comments.encode(errors="replace") * bool(self.source) + super().header(manifest)

    def spellings(self, vocabulary: Vocabulary, unknown: str) -> lines.Spellings:
        """Each character was a byte of the text, and is one again."""
        letters, starts = super().spellings(vocabulary, unknown)
        raw = bytearray(letters.tobytes().decode().encode("latin-1"))
        continuations = np.flatnonzero(letters & 0xC0 == 0x80)
        starts = starts - np.searchsorted(continuations, starts)
        return lines.Spellings(np.frombuffer(raw, np.uint8), starts)

    def restate_unigrams(self, records: Array) -> None:
        """`<s>` costs nothing. Hugging Face's recipe copies its line to make one for `</s>`."""
        records[records[:, 0] == BEGIN, 1] = 0
