"""Find a model's perplexity on its held-out text.

It takes a manifest of an adjusted model.
It gives the same with that perplexity, if it has held-out text.

The text's features are sorted, and each task looks up those that its shards may hold. Only the
answers come together, so no task reads more of the model than its own part.
"""

from collections.abc import Iterator

import msgspec

from snm.features import AnyFeatureType
from snm.scoring.backends.look_up import Answers, answer, list_questions
from snm.scoring.backends.shards import Shards
from snm.scoring.evaluation import Evaluation
from snm.scoring.language_model import LanguageModel
from snm.tables.manifest import Manifest
from snm.tables.ranges import KeyRange
from snm.tables.runs import FEW_FENCES, Run, Runs, Share, write_run
from snm.tables.table import Table
from snm.text.blocks import find_events, read_block
from snm.words.statistics import load_classes
from snm_pipelines.jobs.branches import group_shards
from snm_pipelines.jobs.list_uses import outline
from snm_pipelines.running.job import Job
from snm_pipelines.running.scatter import Step, Steps


class MeasureHeldOut(Steps):
    def __init__(self, job: Job) -> None:
        super().__init__(ListQuestions(job), ScoreHeldOut(job))


_Asked = tuple[Manifest, list[Run]]


class ListQuestions(Step[Manifest, tuple[Manifest, AnyFeatureType], Run, _Asked]):
    is_minor = True

    def plan(self, state: Manifest) -> Iterator[tuple[Manifest, AnyFeatureType]]:
        if state.heldout is not None and state.is_normalised:
            self.job.begin("Listing the held-out text's features")
            light = outline(state)
            yield from ((light, table.type) for table in state.tables)

    def work(self, task: tuple[Manifest, AnyFeatureType]) -> Run:
        manifest, kind = task
        assert manifest.heldout is not None
        events = find_events(read_block(manifest.heldout))
        if manifest.config.classes and manifest.survey is not None:
            events = events._replace(classes=load_classes(manifest.survey.words))
        return write_run(self.job.scratch, list_questions(kind, events), kind.width)

    def collect(self, state: Manifest, results: list[Run]) -> _Asked:
        return state, results


class ScoreHeldOut(Step[_Asked, tuple[int, Table, Share], tuple[int, Run], Manifest]):
    def plan(self, state: _Asked) -> Iterator[tuple[int, Table, Share]]:
        manifest, asked = state
        self.job.begin("Scoring the held-out text", sum(t.pairs for t in manifest.tables), "pairs")
        for index, run in enumerate(asked):
            parts, runs = group_shards(self.job, manifest.tables[index]), Runs([run])
            starts = [tuple(part.shards[0].group_starts[0]) for part in parts]
            for part, low, high in zip(parts, starts, [*starts[1:], None], strict=False):
                yield index, part, Share(runs, KeyRange(low, high))

    def work(self, task: tuple[int, Table, Share]) -> tuple[int, Run]:
        index, table, share = task
        answers = answer(table, share.read_all(table.type.width + 2))
        self.job.advance(table.pairs)
        return index, write_run(self.job.scratch, answers, 0, FEW_FENCES)

    def collect(self, state: _Asked, results: list[tuple[int, Run]]) -> Manifest:
        manifest, asked = state
        if not asked or manifest.fit is None or manifest.heldout is None:
            return manifest

        def answers(index: int) -> Answers:
            share = Share(Runs(run for table, run in results if table == index))
            return Answers(manifest.tables[index].type, asked[index].records, share.read_all)

        model = LanguageModel(Shards(manifest, readers=map(answers, range(len(asked)))))
        found = Evaluation.of(model.score_stream([read_block(manifest.heldout)]))
        fit = msgspec.structs.replace(
            manifest.fit,
            heldout_perplexity=found.perplexity,
            heldout_perplexity_without_oov=found.perplexity_without_oov,
        )
        return manifest.with_(fit=fit)
