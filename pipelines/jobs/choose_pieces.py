"""Choose the pieces, such as syllables, in which a hybrid model writes its rare words.

It takes tokenised text, and a manifest with the vocabulary of the words that are kept whole.
It gives the same with pieces in the vocabulary, and the lexicon.
"""

from dataclasses import dataclass

import msgspec

from snm.hybrid.building import with_spelled_pieces, with_syllables
from snm.storage.folders import Folder
from snm.tables.manifest import Manifest
from snm.text.ids import UNKNOWN
from snm.text.vocabulary import Vocabulary, choose_words, sum_counts
from snm.text.word_list import read_lexicon
from snm_pipelines.jobs.build_vocabulary import TextAndWords, read_counts
from snm_pipelines.running.scatter import Step


@dataclass(frozen=True)
class ChoosePieces(Step[TextAndWords, TextAndWords, Manifest, TextAndWords]):
    folder: Folder
    encoding: str | None

    def plan(self, state: TextAndWords) -> list[TextAndWords]:
        self.job.begin("Splitting rare words")
        return [state]

    def work(self, task: TextAndWords) -> Manifest:
        manifest, config = task.manifest, task.manifest.config
        columns = choose_words(sum_counts(read_counts(task.all_counts)), 1, None, None).to_pydict()
        counts = dict(zip(columns["word"], columns["count"], strict=True))
        kept = Vocabulary.load(manifest.vocabulary)
        if config.syllables is None:
            hybrid = with_spelled_pieces(kept, counts, config, self.folder)
        else:
            lexicon = read_lexicon(config.syllables, self.encoding, config.spelling)
            hybrid = with_syllables(kept, counts, config, self.folder, lexicon)
        unknown = int(hybrid.vocabulary.counts[UNKNOWN])
        return manifest.with_(
            vocabulary=hybrid.vocabulary.save(self.folder),
            vocabulary_size=len(hybrid.vocabulary),
            hybrid=hybrid.files,
            text=msgspec.structs.replace(manifest.text, unknown_words=unknown),
        ).warn(*hybrid.warnings)

    def collect(self, state: TextAndWords, results: list[Manifest]) -> TextAndWords:
        return state._replace(manifest=results[0])
