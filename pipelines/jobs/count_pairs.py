"""Count feature-target pairs.

It takes a manifest with blocks of text.
It gives the same with a table for each feature type.

Each block's pairs are combined and written as sorted runs, which are then merged.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from snm import limits
from snm.errors import SnmError
from snm.features import AnyFeatureType, ClassGram, CorpusNGram, NGram
from snm.tables import counting
from snm.tables.manifest import Manifest, Survey
from snm.text.blocks import BlockInContext, in_context
from snm.words.statistics import load_classes
from snm_pipelines.jobs.merge_pairs import (
    MergeOrders,
    MergeRuns,
    Output,
    Unmerged,
    bytes_each,
    write_output,
)
from snm_pipelines.jobs.survey_text import survey_steps
from snm_pipelines.running.job import Job
from snm_pipelines.running.scatter import Step, Steps, check_conserved


class CountNGrams(Steps):
    """This counts all orders in one pass over the text, by summing each from the one above.

    With `corpus`, it counts that corpus alone. The n-grams of all the text must be counted first.
    """

    def __init__(self, job: Job, folder: str, order: int, corpus: int | None = None) -> None:
        if not 1 <= order <= limits.ORDER:
            raise SnmError(f"The order {order} is out of range. Give 1 to {limits.ORDER}.")
        kinds = tuple(NGram(a) if corpus is None else CorpusNGram(a, corpus) for a in range(order))
        super().__init__(ExtractNGrams(job, kinds), MergeOrders(job, job.folder(folder), kinds))


class CountFeatures(Steps):
    """This counts those of `types` that are not n-grams. Their runs are all on disk at once."""

    def __init__(self, job: Job, folder: str, types: Sequence[AnyFeatureType]) -> None:
        kinds = tuple(kind for kind in types if not kind.is_ngram)
        home = job.folder(folder)
        survey = survey_steps(job, home) if any(isinstance(k, ClassGram) for k in kinds) else []
        super().__init__(*survey, ExtractPairs(job, kinds), MergeRuns(job, home, kinds))


_ExtractTask = tuple[BlockInContext, Survey | None]


class _Extract(Step[Manifest, _ExtractTask, list[Output], Unmerged]):
    def plan(self, state: Manifest) -> Iterator[_ExtractTask]:
        self.job.begin("Extracting features", sum(block.events for block in state.blocks), "tokens")
        return ((block, state.survey) for block in in_context(state.blocks))

    def collect(self, state: Manifest, results: list[list[Output]]) -> Unmerged:
        return Unmerged(state, [output for outputs in results for output in outputs])


@dataclass(frozen=True)
class ExtractNGrams(_Extract):
    orders: tuple[AnyFeatureType, ...]

    def work(self, task: _ExtractTask) -> list[Output]:
        text, outputs = task[0], []
        if self.orders[0].counts_in(text.block.corpus):
            size = self.job.most(bytes_each(self.orders[-1]))
            counted = counting.count_longest(len(self.orders), text.read(), size)
            outputs = [
                write_output(self.job, self.orders[width], records) for width, records in counted
            ]
            check_conserved("tokens", text.block.events, sum(output.total for output in outputs))
        self.job.advance(text.block.events)
        return outputs

    def collect(self, state: Manifest, results: list[list[Output]]) -> Unmerged:
        if self.orders[0] == NGram(0):
            unseen = counting.every_word(state.vocabulary_size, len(self.orders))
            results = [*results, [write_output(self.job, NGram(0), unseen)]]
        return super().collect(state, results)


@dataclass(frozen=True)
class ExtractPairs(_Extract):
    types: tuple[AnyFeatureType, ...]

    def work(self, task: _ExtractTask) -> list[Output]:
        text, survey = task
        events, outputs = text.read(), []
        if survey is not None:
            events = events._replace(classes=load_classes(survey.words))
        for kind in self.types:
            size = min(self.job.most(bytes_each(kind)), 2 * len(events.at) + (1 << 20))
            outputs += [
                write_output(self.job, kind, r) for r in counting.count_pairs(kind, events, size)
            ]
            self.job.advance(text.block.events / len(self.types))
        return outputs
