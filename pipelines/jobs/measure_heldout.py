"""Find the held-out perplexity of a model whose estimator did not.

In:  a manifest of an adjusted model.
Out: the same with that perplexity, if it has held-out text.
"""

import msgspec

from snm.scoring.evaluation import Evaluation
from snm.scoring.snm_model import SnmModel
from snm.tables.manifest import Manifest
from snm.text.blocks import read_block
from snm_pipelines.running.job import Job
from snm_pipelines.running.scatter import Step, Steps
from snm_pipelines.running.storage import STORAGE


class MeasureHeldOut(Steps):
    def __init__(self, job: Job) -> None:
        super().__init__(ScoreHeldOut(job))


class ScoreHeldOut(Step[Manifest, Manifest, float, Manifest]):
    def plan(self, state: Manifest) -> list[Manifest]:
        if state.heldout is None:
            return []
        self.job.begin("Scoring the held-out text")
        return [state]

    def work(self, task: Manifest) -> float:
        assert task.heldout is not None
        model = SnmModel(STORAGE, task, cached_pairs=0)
        return Evaluation.of(model._score_stream([read_block(STORAGE, task.heldout)])).perplexity

    def collect(self, state: Manifest, results: list[float]) -> Manifest:
        if not results or state.fit is None:
            return state
        return state.with_(fit=msgspec.structs.replace(state.fit, heldout_perplexity=results[0]))
