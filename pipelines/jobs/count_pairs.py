"""Count feature-target pairs.

It takes a manifest with blocks of text.
It gives the same with a table for each feature type.

Each block's pairs are combined and written as sorted runs, which are then merged.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from snm import limits
from snm.errors import SnmError
from snm.features import AnyFeatureType, ClassGram, CorpusNGram, NGram
from snm.kernels.compiled import Array
from snm.tables import counting
from snm.tables.manifest import Manifest, Survey
from snm.tables.records import counter
from snm.tables.runs import Run, write_run
from snm.text.blocks import BlockInContext, in_context
from snm.words.statistics import load_classes
from snm_pipelines.jobs.merge_orders import merging_orders
from snm_pipelines.jobs.merge_pairs import Counted, MergeRuns, bytes_each
from snm_pipelines.jobs.shuffle import Regroup, Shuffle, records_in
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
        super().__init__(ExtractNGrams(job, kinds), *merging_orders(job, job.folder(folder), kinds))


class CountFeatures(Steps):
    """This counts those of `types` that are not n-grams. Their runs are all on disk at once."""

    def __init__(self, job: Job, folder: str, types: Sequence[AnyFeatureType]) -> None:
        kinds = tuple(kind for kind in types if not kind.is_ngram)
        home = job.folder(folder)
        survey = survey_steps(job, home) if any(isinstance(k, ClassGram) for k in kinds) else []
        merge = Regroup(job, beyond=1), MergeRuns(job, home, kinds)
        super().__init__(*survey, ExtractPairs(job, kinds), *merge)


_ExtractTask = tuple[BlockInContext, Survey | None]


class _Output(NamedTuple):
    table: int
    """This is the index of the run's type among those that are being counted."""
    run: Run
    total: int
    """This is the sum of the run's counts."""


@dataclass(frozen=True)
class _Extract(Step[Manifest, _ExtractTask, list[_Output], Shuffle]):
    types: tuple[AnyFeatureType, ...]

    def plan(self, state: Manifest) -> Iterator[_ExtractTask]:
        self.job.begin("Extracting features", sum(block.events for block in state.blocks), "tokens")
        return ((block, state.survey) for block in in_context(state.blocks))

    def collect(self, state: Manifest, results: list[list[_Output]]) -> Shuffle:
        runs: list[list[Run]] = [[] for _ in self.types]
        totals = [0] * len(self.types)
        for table, run, total in (output for outputs in results for output in outputs):
            runs[table].append(run)
            totals[table] += total
        return Shuffle.of(self.job, Counted(state, totals), runs, self._readers(runs))

    def _readers(self, runs: list[list[Run]]) -> list[int]:
        return list(map(self.job.tasks, map(records_in, runs), map(bytes_each, self.types)))

    def _write(self, table: int, records: Array) -> _Output:
        width = self.types[table].width
        total = int(counter(records, width + 1).sum())
        return _Output(table, write_run(self.job.scratch, records, width), total)


class ExtractNGrams(_Extract):
    def work(self, task: _ExtractTask) -> list[_Output]:
        text, outputs = task[0], []
        if self.types[0].counts_in(text.block.corpus):
            size = self.job.most(bytes_each(self.types[-1]))
            counted = counting.count_longest(len(self.types), text.read(), size)
            outputs = [self._write(width, records) for width, records in counted]
            check_conserved("tokens", text.block.events, sum(output.total for output in outputs))
        self.job.advance(text.block.events)
        return outputs

    def collect(self, state: Manifest, results: list[list[_Output]]) -> Shuffle:
        if self.types[0] == NGram(0):
            unseen = counting.every_word(state.vocabulary_size, len(self.types))
            results = [*results, [self._write(0, unseen)]]
        return super().collect(state, results)

    def _readers(self, runs: list[list[Run]]) -> list[int]:
        """The same tasks read all orders. One alone reads the two lowest, whose keys are few."""
        tasks = self.job.tasks(sum(map(records_in, runs)), bytes_each(self.types[-1]))
        return [tasks if width > 1 or some is runs[-1] else 1 for width, some in enumerate(runs)]


class ExtractPairs(_Extract):
    def work(self, task: _ExtractTask) -> list[_Output]:
        text, survey = task
        events, outputs = text.read(), []
        if survey is not None:
            events = events._replace(classes=load_classes(survey.words))
        for table, kind in enumerate(self.types):
            size = min(self.job.most(bytes_each(kind)), 2 * len(events.at) + (1 << 20))
            outputs += [self._write(table, r) for r in counting.count_pairs(kind, events, size)]
            self.job.advance(text.block.events / len(self.types))
        return outputs
