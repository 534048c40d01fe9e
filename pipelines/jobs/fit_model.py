"""These jobs fit the estimators. Register a new one in `FITTERS`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from snm.adjust.baselines import BASELINES
from snm.adjust.kneser_ney import fallback_warnings
from snm.config import Estimator
from snm.tables.manifest import Fit, Manifest
from snm_pipelines.jobs.fit_held_out import FitHeldOut
from snm_pipelines.jobs.fit_leave_one_out import FitLeaveOneOut
from snm_pipelines.running.job import Job
from snm_pipelines.running.scatter import Step, Steps


class FitKneserNey(Steps):
    """This fits Kneser-Ney. Its discounts come with the counts, so there is nothing to compute."""

    def __init__(self, job: Job, folder: str) -> None:
        super().__init__(NameEstimator(job, "kneser-ney"))


class FitBaseline(Steps):
    """`estimator` is one of `BASELINES`, which need only the counts."""

    def __init__(self, job: Job, folder: str, estimator: Estimator) -> None:
        super().__init__(NameEstimator(job, estimator))


@dataclass(frozen=True)
class NameEstimator(Step[Manifest, None, None, Manifest]):
    estimator: Estimator

    def collect(self, state: Manifest, results: list[None]) -> Manifest:
        warnings = fallback_warnings(state) if self.estimator == "kneser-ney" else []
        return state.with_(fit=Fit(self.estimator)).warn(*warnings)


FITTERS: dict[Estimator, Callable[[Job, str], Steps]] = {
    "leave-one-out": FitLeaveOneOut,
    "held-out": FitHeldOut,
    "kneser-ney": FitKneserNey,
    **{name: partial(FitBaseline, estimator=name) for name in BASELINES},
}
