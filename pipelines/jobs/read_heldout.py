"""Encode held-out text, and check that it is fit to judge by.

It takes a manifest with a vocabulary.
It gives the same with the held-out text, sampled if there is more than the config's `words`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from snm.errors import SnmError
from snm.kernels.compiled import Array
from snm.storage.folders import Folder, StoredFile
from snm.tables.manifest import Manifest
from snm.text.blocks import Block, Tokens, join, read_block, write_block
from snm.text.file_bytes import Source
from snm.text.held_out_sample import Outline, PassageSample, Place
from snm.text.ids import BEGIN, MARKS, UNKNOWN
from snm.text.options import TextFormat
from snm.text.reader import read_pieces
from snm.text.sentences import Sentences, find_sentences
from snm.text.shapes import Doubt, summarize
from snm_pipelines.jobs.encode_text import encode_for
from snm_pipelines.jobs.read_text import piece_bytes
from snm_pipelines.running.inputs import Corpus
from snm_pipelines.running.job import Job, vocabulary_of
from snm_pipelines.running.scatter import Step, Steps

_LEAK = 0.02
"""Short sentences repeat in any text, so a smaller share of the tokens is no sign of a leak."""


class ReadHeldOut(Steps):
    def __init__(
        self, job: Job, folder: str, text: Corpus, form: TextFormat = TextFormat()
    ) -> None:
        super().__init__(EncodeHeldOut(job, Folder(folder), text, form), FindLeaks(job))


_Encoded = tuple[Block, list[str]]


@dataclass(frozen=True)
class EncodeHeldOut(Step[Manifest, Manifest, _Encoded, Manifest]):
    is_minor = True
    folder: Folder
    text: Corpus
    form: TextFormat

    def plan(self, state: Manifest) -> list[Manifest]:
        self.job.begin("Reading the held-out text")
        return [state.with_(tables=[], blocks=[])]

    def work(self, task: Manifest) -> _Encoded:
        vocabulary = vocabulary_of(task.vocabulary)
        sources = [Source(f.path, alias=self.text.aliases.get(f.path)) for f in self.text.files]
        blocks, sentences, unknown = [], 0, 0
        doubts: list[Doubt] = []
        for piece in read_pieces(
            sources, self.form, task.config.spelling, piece_bytes(self.job, 0), doubts
        ):
            tokens = encode_for(task, piece)
            sentences += int(np.count_nonzero(tokens.ids == BEGIN))
            unknown += int(np.count_nonzero(tokens.ids == UNKNOWN))
            blocks.append(write_block(self.job.scratch, "heldout", tokens))
        if not sentences:
            raise SnmError(f"{self.text.name} holds no words. Give text, one sentence a line.")
        events = sum(block.events for block in blocks)
        heldout = write_block(self.folder, "heldout", _sample(blocks, sentences, task))
        # By Good-Turing, new text has unknown words about as often as the corpus has singletons.
        singletons = np.count_nonzero(vocabulary.counts[len(MARKS) :] == 1)
        expected = (task.text.unknown_words + singletons) / task.text.words
        rate = unknown / (events - sentences)
        message = (
            f"The held-out text looks unlike the training text: {rate:.0%} of its words are "
            f"unknown, where {expected:.0%} would be usual. Check that both have the same letter "
            "case and punctuation, or train with --lowercase."
        )
        is_unlike = rate > min(2 * expected + 0.04, expected + 0.25)
        return heldout, summarize(doubts) + [message] * bool(is_unlike)

    def collect(self, state: Manifest, results: list[_Encoded]) -> Manifest:
        return state.with_(heldout=results[0][0]).warn(*results[0][1])


def _sample(blocks: list[Block], sentences: int, manifest: Manifest) -> Tokens:
    parts = (read_block(block) for block in blocks)
    most = manifest.config.held_out.words
    share = most / sum(block.events for block in blocks)
    if share >= 1:
        return join(parts)
    sample, place, kept = PassageSample.of(share, sentences, manifest.config.seed), Place(), []
    for tokens in parts:
        kept.append(sample.split(tokens, place)[1])
        place = Outline.of(tokens.ids).after(place)
    if not any(len(tokens.ids) for tokens in kept):  # Take the start of a few huge sentences.
        for block in blocks:
            if sum(len(tokens.ids) for tokens in kept) <= 2 * most + 2:
                kept.append(read_block(block))
    return join(kept).cut(0, 4 * most + 2)


class _Task(NamedTuple):
    blocks: list[Block]
    heldout: Block
    vocabulary: StoredFile


class FindLeaks(Step[Manifest, _Task, Array, Manifest]):
    def plan(self, state: Manifest) -> Iterator[_Task]:
        assert state.heldout is not None
        parts = min(self.job.workers, len(state.blocks))
        return (
            _Task(state.blocks[part::parts], state.heldout, state.vocabulary)
            for part in range(parts)
        )

    def work(self, task: _Task) -> Array:
        """Returns, for each held-out sentence, whether these blocks hold it."""
        wanted = _sentences(task.heldout, task.vocabulary).fingerprint[:, 0]
        found = np.zeros(len(wanted), np.bool_)
        for block in task.blocks:
            found |= np.isin(wanted, _sentences(block, task.vocabulary).fingerprint[:, 0])
        return found

    def collect(self, state: Manifest, results: list[Array]) -> Manifest:
        if not results or state.heldout is None:
            return state
        found, sentences = np.any(results, axis=0), _sentences(state.heldout, state.vocabulary)
        if (sentences.stop - sentences.start - 1)[found].sum() <= _LEAK * state.heldout.events:
            return state
        return state.warn(
            f"{found.sum():,} of {len(found):,} held-out sentences also occur in the training "
            "text. The fit will trust long n-grams too much: remove them from one of the two."
        )


def _sentences(block: Block, vocabulary: StoredFile) -> Sentences:
    return find_sentences(Tokens(read_block(block).ids), vocabulary_of(vocabulary).fingerprints)
