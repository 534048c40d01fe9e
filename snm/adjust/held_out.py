"""The held-out estimator: L-BFGS on the summed log-loss plus λ/2 · |θ|², with λ cross-validated."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

from snm.adjust.conjunctions import WEIGHT_SLOTS
from snm.adjust.likelihood import Likelihood
from snm.compiled import Array
from snm.config import HeldOut

PENALTIES = (6400.0, 1600.0, 400.0, 100.0, 25.0, 6.25)
"""Tried in turn, each from the last one's weights, until one does worse."""

_LEAST_PULL = 1e6
"""No penalty under this over the number of events is tried. The folds of a short text are so alike
that they favour fitting its quirks."""
_FOLDS = 5
_ENOUGH_TO_JUDGE = 15_000
"""Events. Folds are added until this many have been held back."""
_TRIAL_STEPS = 10
_STRETCHES = 20
"""Runs of consecutive events that are dealt to the folds, so that documents mostly stay whole."""


class HeldOutFit(NamedTuple):
    weights: Array
    penalty: float
    perplexity: float


def expected_steps(settings: HeldOut) -> int:
    return settings.steps + (0 if settings.penalty else len(PENALTIES) * _TRIAL_STEPS)


def fit_held_out(
    likelihood: Likelihood, settings: HeldOut, on_step: Callable[[], None] = lambda: None
) -> HeldOutFit:
    theta = np.zeros(len(likelihood.slots))
    everything = np.ones(likelihood.events)
    # A threaded BLAS adds in an order that depends on the number of cores.
    with threadpool_limits(1):
        penalty = settings.penalty
        if penalty is None:
            penalty, theta = _cross_validate(likelihood, on_step)
        for steps in (settings.steps // 2, settings.steps - settings.steps // 2):
            theta, _ = _descend(likelihood, theta, everything, penalty, steps, on_step)
    weights = np.zeros(WEIGHT_SLOTS, np.float32)
    weights[likelihood.slots] = theta
    logs, _ = likelihood.evaluate(weights[likelihood.slots].astype(np.float64), everything)
    return HeldOutFit(weights, penalty, math.exp(-logs.mean()))


def _cross_validate(likelihood: Likelihood, on_step: Callable[[], None]) -> tuple[float, Array]:
    """The best penalty, and weights fitted under it to go on from."""
    fold_of = np.arange(likelihood.events) * _STRETCHES // likelihood.events % _FOLDS
    folds = min(_FOLDS, math.ceil(_FOLDS * _ENOUGH_TO_JUDGE / likelihood.events))
    thetas = [np.zeros(len(likelihood.slots))] * folds
    best = -math.inf, PENALTIES[0], thetas[0]
    least = min(_LEAST_PULL / likelihood.events, PENALTIES[0])
    for penalty in (penalty for penalty in PENALTIES if penalty >= least):
        score = 0.0
        for fold in range(folds):
            fitted = (fold_of != fold).astype(np.float64)
            report = on_step if fold == 0 else lambda: None
            thetas[fold], logs = _descend(
                likelihood, thetas[fold], fitted, penalty, _TRIAL_STEPS, report
            )
            score += logs[fold_of == fold].sum()
        if score <= best[0]:
            break
        best = score, penalty, np.mean(thetas, axis=0)
    return best[1], best[2]


def _descend(
    likelihood: Likelihood,
    theta: Array,
    counted: Array,
    penalty: float,
    steps: int,
    on_step: Callable[[], None],
) -> tuple[Array, Array]:
    """New weights, and each event's log-probability under them."""
    logs, mass = likelihood.evaluate(theta, counted, sign=1.0)
    if not steps:
        return theta, logs
    # Weights differ by orders of magnitude in how many events they touch. This evens them out.
    scale = 1 / np.sqrt(mass + 20 * penalty)
    best = math.inf, theta, logs

    def loss(step: Array) -> tuple[float, Array]:
        nonlocal best
        moved = theta + step * scale
        logs, gradient = likelihood.evaluate(moved, counted)
        value = penalty / 2 * (moved @ moved) - logs @ counted
        if value < best[0]:
            best = value, moved, logs
        return value, (penalty * moved - gradient) * scale

    options = {"maxiter": steps, "ftol": 1e-8}
    start = np.zeros(len(theta))
    minimize(
        loss, start, jac=True, method="L-BFGS-B", options=options, callback=lambda _: on_step()
    )
    return best[1], best[2]
