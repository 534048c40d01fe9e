"""Write an n-gram model as an ARPA file.

In:  a manifest of an adjusted model.
Out: the same, once the file is in place.

Tables sort by the nearest word and ARPA files by the farthest, so the n-grams are sorted anew.
One worker then merges and formats them, range by range, straight into the file.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import BinaryIO, NamedTuple

from snm.arpa import lines
from snm.arpa.dialect import Dialect
from snm.arpa.ngrams import merge_ngrams, ngram_records, split_backoffs
from snm.file_kinds import ARPA, check_replaceable
from snm.output import compressed_for
from snm.tables.branch import Branch
from snm.tables.manifest import Manifest
from snm.tables.ranges import KeyRange, cut_ranges
from snm.tables.runs import Run, Share, write_run
from snm.threads import map_ahead
from snm_pipelines.jobs.branches import plan_branches
from snm_pipelines.running.job import Job, vocabulary_of
from snm_pipelines.running.scatter import Step, Steps, check_conserved
from snm_pipelines.running.storage import STORAGE, replace_whole

_BYTES_PER_NGRAM = 240
"""As read, as merged, and as text that waits for its turn."""


class ExportArpa(Steps):
    def __init__(
        self, job: Job, path: str, unknown: str = "<unk>", dialect: Dialect = Dialect()
    ) -> None:
        super().__init__(SortNGrams(job), WriteLines(job, path, unknown, dialect))


class _Sorted(NamedTuple):
    manifest: Manifest
    ngrams: list[tuple[Run, ...]]
    """For each order."""
    contexts: list[tuple[Run, ...]]
    """For each order but the top one."""


_Runs = tuple[list[Run], list[Run]]


class SortNGrams(Step[Manifest, Branch, _Runs, _Sorted]):
    def plan(self, state: Manifest) -> list[Branch]:
        return plan_branches(self.job, state, "Sorting n-grams")

    def work(self, task: Branch) -> _Runs:
        own, shorter = [], []
        for width, (ngrams, contexts) in enumerate(
            map(split_backoffs, ngram_records(STORAGE, task))
        ):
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
    """A file is one stream, so it has no tasks: threads format the ranges just ahead of it."""

    path: str
    unknown: str
    dialect: Dialect

    def plan(self, state: _Sorted) -> list[None]:
        return []

    def collect(self, state: _Sorted, results: list[None]) -> Manifest:
        manifest, counts = state.manifest, state.manifest.ngram_counts
        words = self.dialect.spellings(vocabulary_of(manifest.vocabulary), self.unknown)
        self.job.begin("Formatting n-grams", sum(counts), "lines")
        check_replaceable(STORAGE, self.path, ARPA)
        with (
            ThreadPoolExecutor(1) as aside,
            replace_whole(self.path) as raw,
            compressed_for(self.path, raw) as file,
        ):
            file.write(self.dialect.header(manifest))
            for order in range(1, len(self.dialect.counts(manifest)) + 1):
                file.write(lines.section(order))
                if runs := state.ngrams[order - 1 : order] + state.contexts[order - 1 : order]:
                    written = self._write_section(file, order, runs, words)
                    check_conserved(f"{order}-grams", counts[order - 1], written)
                    aside.submit(self.job.discard, [run.path for some in runs for run in some])
            file.write(lines.FOOTER)
        return manifest

    def _write_section(
        self, file: BinaryIO, order: int, runs: list[tuple[Run, ...]], words: lines.Spellings
    ) -> int:
        """`runs` are of the order's n-grams, and then of its contexts if it has any."""

        def format_range(keys: KeyRange) -> tuple[int, list[memoryview]]:
            own, *contexts = (
                merge_ngrams(Share.of(some, keys).read_all(STORAGE, order + 1)) for some in runs
            )
            if order == 1:
                self.dialect.restate_unigrams(own)
            backoffs = lines.find_backoffs(own, contexts[0]) if contexts else None
            return len(own), list(lines.format_lines(own, backoffs, words))

        sketches = [run.sketch() for some in runs for run in some]
        size = self.job.size(sum(run.records for some in runs for run in some), _BYTES_PER_NGRAM)
        ranges = cut_ranges([sketches], size)
        written, threads = 0, self.job.threads
        for count, texts in map_ahead(format_range, ranges, threads, ahead=threads):
            for text in texts:
                file.write(text)
            written += count
            self.job.advance(count)
        return written
