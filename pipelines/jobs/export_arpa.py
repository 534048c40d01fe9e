"""Write an n-gram model as an ARPA file.

It takes a manifest of an adjusted model.
It gives the same, once the file is in place.

Tables sort by the nearest word and ARPA files by the farthest, so the n-grams are sorted anew.
One worker then merges and formats them, range by range, straight into the file.
"""

import contextlib
import itertools
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

from snm.arpa import lines
from snm.arpa.dialect import Dialect
from snm.arpa.ngrams import merge_ngrams, ngram_records, split_backoffs
from snm.storage.file_kinds import ARPA, check_replaceable
from snm.storage.output import compressed_for, replace_whole
from snm.tables.branch import Branch
from snm.tables.manifest import Manifest
from snm.tables.ranges import KeyRange, cut_ranges
from snm.tables.runs import Run, Share, write_run
from snm.threads import map_ahead
from snm_pipelines.jobs.branches import plan_branches
from snm_pipelines.running.job import Job, vocabulary_of
from snm_pipelines.running.scatter import Step, Steps, check_conserved

_BYTES_PER_NGRAM = 240
"""This covers an n-gram as read, as merged, and as text that waits to be written."""


class ExportArpa(Steps):
    def __init__(
        self, job: Job, path: str, unknown: str = "<unk>", dialect: Dialect = Dialect()
    ) -> None:
        super().__init__(SortNGrams(job), WriteLines(job, path, unknown, dialect))


class _Sorted(NamedTuple):
    manifest: Manifest
    ngrams: list[tuple[Run, ...]]
    """It holds the runs of n-grams for each order."""
    contexts: list[tuple[Run, ...]]
    """It holds the runs of contexts, with their back-off weights, for each order but the top."""

    def runs(self, order: int) -> list[tuple[Run, ...]]:
        """Returns the runs of an order's n-grams, and then those of its contexts, if it has any."""
        return self.ngrams[order - 1 : order] + self.contexts[order - 1 : order]


_Runs = tuple[list[Run], list[Run]]


class SortNGrams(Step[Manifest, Branch, _Runs, _Sorted]):
    def plan(self, state: Manifest) -> list[Branch]:
        return plan_branches(self.job, state, "Sorting n-grams")

    def work(self, task: Branch) -> _Runs:
        own, shorter = [], []
        for width, (ngrams, contexts) in enumerate(map(split_backoffs, ngram_records(task))):
            own.append(write_run(self.job.scratch, ngrams, width + 1))
            if width:
                shorter.append(write_run(self.job.scratch, contexts, width))
        self.job.advance(task.pairs)
        return own, shorter

    def collect(self, state: Manifest, results: list[_Runs]) -> _Sorted:
        orders = len(state.ngram_counts)
        ngrams, contexts = (list(zip(*some, strict=True)) for some in zip(*results, strict=True))
        return _Sorted(state, ngrams[:orders], contexts[: orders - 1])


@dataclass(frozen=True)
class WriteLines(Step[_Sorted, None, None, Manifest]):
    """This step has no tasks, as a file is one stream. Threads format ranges ahead of it."""

    path: str
    unknown: str
    dialect: Dialect

    def plan(self, state: _Sorted) -> list[None]:
        return []

    def collect(self, state: _Sorted, results: list[None]) -> Manifest:
        manifest, counts = state.manifest, state.manifest.ngram_counts
        words = self.dialect.spellings(vocabulary_of(manifest.vocabulary), self.unknown)
        self.job.begin("Formatting n-grams", sum(counts), "lines")
        check_replaceable(self.path, ARPA)
        sections = [state.runs(order) for order in range(1, len(self.dialect.counts(manifest)) + 1)]
        ranges = [self._ranges(runs) for runs in sections]
        work = [(runs, keys) for runs, some in zip(sections, ranges, strict=True) for keys in some]
        threads = self.job.threads
        formatted = map_ahead(lambda part: self._format(*part, words), work, threads, threads + 1)
        with (
            ThreadPoolExecutor(1) as aside,
            contextlib.closing(formatted),
            replace_whole(self.path) as raw,
            compressed_for(self.path, raw) as file,
        ):
            file.write(self.dialect.header(manifest))
            for order, runs in enumerate(sections, 1):
                file.write(lines.section(order))
                written = 0
                for count, texts in itertools.islice(formatted, len(ranges[order - 1])):
                    file.writelines(texts)
                    written += count
                    self.job.advance(count)
                check_conserved(f"{order}-grams", sum(counts[order - 1 : order]), written)
                aside.submit(self.job.discard, [run.path for some in runs for run in some])
            file.write(lines.FOOTER)
        return manifest

    def _ranges(self, runs: list[tuple[Run, ...]]) -> list[KeyRange]:
        every = [run for some in runs for run in some]
        size = self.job.size(sum(run.records for run in every), _BYTES_PER_NGRAM)
        return cut_ranges([[run.sketch() for run in every]], size) if every else []

    def _format(
        self, runs: list[tuple[Run, ...]], keys: KeyRange, words: lines.Spellings
    ) -> tuple[int, list[memoryview]]:
        shares = [Share.of(some, keys) for some in runs]
        own, *contexts = (merge_ngrams(s.read_all(s.width + 1)) for s in shares)
        if shares[0].width == 1:
            self.dialect.restate_unigrams(own)
        backoffs = lines.find_backoffs(own, contexts[0]) if contexts else None
        return len(own), list(lines.format_lines(own, backoffs, words))
