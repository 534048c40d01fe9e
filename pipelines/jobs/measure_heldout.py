"""Find a model's perplexity on its held-out text.

It takes a manifest of an adjusted model.
It gives the same with that perplexity, if it has held-out text.
"""

import msgspec

from snm.scoring.backends.shards import Shards
from snm.scoring.evaluation import Evaluation
from snm.scoring.language_model import LanguageModel
from snm.tables.manifest import Manifest
from snm.text.blocks import read_block
from snm_pipelines.running.job import Job
from snm_pipelines.running.scatter import Step, Steps


class MeasureHeldOut(Steps):
    def __init__(self, job: Job) -> None:
        super().__init__(ScoreHeldOut(job))


class ScoreHeldOut(Step[Manifest, Manifest, Evaluation, Manifest]):
    def plan(self, state: Manifest) -> list[Manifest]:
        if state.heldout is None or not state.is_normalised:
            return []
        self.job.begin("Scoring the held-out text")
        return [state]

    def work(self, task: Manifest) -> Evaluation:
        assert task.heldout is not None
        model = LanguageModel(Shards(task, cached_pairs=0))
        return Evaluation.of(model.score_stream([read_block(task.heldout)]))

    def collect(self, state: Manifest, results: list[Evaluation]) -> Manifest:
        if not results or state.fit is None:
            return state
        fit = msgspec.structs.replace(
            state.fit,
            heldout_perplexity=results[0].perplexity,
            heldout_perplexity_without_oov=results[0].perplexity_without_oov,
        )
        return state.with_(fit=fit)
