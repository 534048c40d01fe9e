"""Turn text into a vocabulary and blocks of word ids."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import msgspec

from snm.config import Config
from snm.hybrid.splitter import Splitter
from snm.storage.folders import Folder
from snm.tables.manifest import Manifest
from snm.text.blocks import Block, Tokens, write_block
from snm.text.encoding import encode_piece
from snm.text.held_out_sample import Place
from snm.text.options import TextFormat
from snm.text.pieces import StoredPiece
from snm.text.tokenizer import Piece
from snm_pipelines.jobs import drop_duplicates
from snm_pipelines.jobs.build_vocabulary import ChooseVocabulary, CountWords, TextAndWords
from snm_pipelines.jobs.choose_pieces import ChoosePieces
from snm_pipelines.jobs.read_text import Tokenize
from snm_pipelines.jobs.shuffle import Regroup
from snm_pipelines.running.job import Job, hold, vocabulary_of
from snm_pipelines.running.scatter import Step, Steps, check_conserved


class EncodeText(Steps):
    """This takes a list of `Corpus`, and gives a manifest with the vocabulary and the blocks.

    `set_aside` has no effect: `FitHeldOut` takes its passages out of the finished counts.
    """

    def __init__(
        self,
        job: Job,
        folder: str,
        config: Config,
        form: TextFormat = TextFormat(),
        *,
        corpora: Sequence[str] = (),
        set_aside: bool = False,
    ) -> None:
        home = Folder(folder)
        dedup = (
            drop_duplicates.FingerprintSentences(job),
            Regroup(job),
            drop_duplicates.FindFirstOccurrences(job),
            Regroup(job),
            drop_duplicates.DropRepeats(job),
        )
        super().__init__(
            Tokenize(job, form, config.spelling),
            *(dedup if config.dedup else ()),
            CountWords(job),
            ChooseVocabulary(job, home, config, form),
            *([ChoosePieces(job, home, form.encoding)] if config.is_hybrid else []),
            EncodeBlocks(job, home, tuple(corpora)),
        )


def encode_for(manifest: Manifest, piece: Piece) -> Tokens:
    vocabulary, files = vocabulary_of(manifest.vocabulary), manifest.hybrid
    if files is None:
        return encode_piece(piece, vocabulary.encode(piece.words), manifest.tags)
    load = partial(Splitter.load, files, vocabulary, manifest.config)
    return hold("splitter", files, load).encode(piece, manifest.tags)


class _Task(NamedTuple):
    number: int
    piece: StoredPiece
    manifest: Manifest


@dataclass(frozen=True)
class EncodeBlocks(Step[TextAndWords, _Task, Block, Manifest]):
    folder: Folder
    corpora: tuple[str, ...]

    def plan(self, state: TextAndWords) -> Iterator[_Task]:
        text, manifest, _ = state
        self.job.begin("Encoding the text", text.tokens, "tokens")
        for number, piece in enumerate(text.pieces):
            yield _Task(number, piece, manifest)

    def work(self, task: _Task) -> Block:
        piece, _ = task.piece.read()
        tokens = encode_for(task.manifest, piece)
        self.job.advance(task.piece.tokens)
        return write_block(self.folder / "text", f"{task.number:05d}", tokens, task.piece.corpus)

    def collect(self, state: TextAndWords, results: list[Block]) -> Manifest:
        text, manifest, _ = state
        events = sum(piece.events for piece in text.pieces)
        if manifest.hybrid is not None:
            events = int(vocabulary_of(manifest.vocabulary).counts.sum())
        check_conserved("tokens", events, sum(block.events for block in results))
        documents, place = 0, Place()
        for piece in text.pieces:
            documents += piece.outline.documents_ended(place)
            place = piece.outline.after(place)
        manifest = manifest.with_(
            blocks=results,
            corpora=list(self.corpora),
            text=msgspec.structs.replace(manifest.text, documents=documents),
        )
        config = manifest.config
        if config.sees_documents and documents > max(0.9 * text.sentences, 1):
            manifest = manifest.warn(
                "Nearly every document is one sentence long, so features that look at earlier "
                "sentences see nothing. An empty line ends a document: remove those within one."
            )
        return manifest
