"""These are the jobs as `PTransform`s for your own pipeline. See docs/architecture.md."""

from typing import Any

import apache_beam as beam

from snm.config_file import load_config
from snm.features.types import feature_types
from snm.tables.manifest import Pruning
from snm_pipelines.jobs.adjust_model import AdjustModel
from snm_pipelines.jobs.count_pairs import CountFeatures, CountNGrams
from snm_pipelines.jobs.encode_text import EncodeText
from snm_pipelines.jobs.export_arpa import ExportArpa
from snm_pipelines.jobs.fit_held_out import FitHeldOut
from snm_pipelines.jobs.fit_leave_one_out import FitLeaveOneOut
from snm_pipelines.jobs.fit_model import FitKneserNey
from snm_pipelines.jobs.prune_model import PruneModel
from snm_pipelines.jobs.read_heldout import ReadHeldOut
from snm_pipelines.jobs.survey_text import SurveyText
from snm_pipelines.running.inputs import Paths, as_list, find_corpus
from snm_pipelines.running.job import Job
from snm_pipelines.running.scatter import Start

__all__ = [
    "AdjustModel",
    "CountFeatures",
    "CountNGrams",
    "EncodeText",
    "ExportArpa",
    "FindText",
    "FitHeldOut",
    "FitKneserNey",
    "FitLeaveOneOut",
    "Job",
    "PruneModel",
    "Pruning",
    "ReadHeldOut",
    "SurveyText",
    "feature_types",
    "find_corpus",
    "load_config",
]


class FindText(beam.PTransform):
    """This is the root of a pipeline. It gives one element, which lists the files of a corpus."""

    def __init__(self, text: Paths) -> None:
        super().__init__()
        self.corpus = find_corpus(as_list(text))

    def expand(self, begin: Any) -> beam.PCollection:
        return begin | Start([self.corpus])
