"""These classic estimators serve for comparison. Each turns n-gram counts into values."""

from collections.abc import Callable

from snm.adjust.apply import Values
from snm.adjust.baselines.additive import Additive
from snm.adjust.baselines.katz import Katz
from snm.adjust.baselines.stupid_backoff import StupidBackoff
from snm.adjust.baselines.witten_bell import WittenBell
from snm.config import Config, Estimator

BASELINES: dict[Estimator, Callable[[Config], Values]] = {
    "katz": lambda config: Katz(),
    "witten-bell": lambda config: WittenBell(),
    "additive": lambda config: Additive(config.order, config.additive),
    "stupid-backoff": lambda config: StupidBackoff(config.order),
}
