"""Check that an ARPA file is whole, and that each of its contexts sums to one."""

import numpy as np

from snm import limits
from snm.arpa.backoff import BackoffModel
from snm.arpa.linked import LinkedModel, Listed
from snm.errors import SnmError
from snm.text.ids import BEGIN, END

_TOLERANCE = 0.01
"""Some toolkits print four decimals."""


def is_stupid_backoff(model: BackoffModel | LinkedModel | Listed) -> bool:
    """Detect snm's stupid back-off: it has no weights, and seen words sum to a power of 0.4."""
    blocks = (block for order in range(len(model.orders)) for block in model.blocks(order + 1))
    if len(model.orders) < 2 or any(backoff.any() for _, _, backoff in blocks):
        return False
    logs = np.concatenate([log10[ids[:, 0] != BEGIN] for ids, log10, _ in model.blocks(1)])
    totals = [np.sum(10.0**seen) for seen in (logs, logs[logs > logs.min()])]
    steps = np.log(np.maximum(totals, 1e-99)) / np.log(0.4)
    return bool(
        ((steps > 0.5) & (steps < limits.ORDER) & (np.abs(steps - np.rint(steps)) < 1e-5)).any()
    )


def verify_arpa(model: BackoffModel, path: str) -> None:
    if is_stupid_backoff(model):
        return
    contexts = [np.empty((1, 0), np.uint32), *(rows.keys for rows in model.orders)]
    for keys, totals in zip(contexts, model.totals(), strict=False):
        errors = np.abs(totals - 1) * (keys != END).all(axis=1)
        if errors.max(initial=0) > _TOLERANCE:
            worst = int(errors.argmax())
            words = " ".join(model.vocabulary.words.take(keys[worst]).to_pylist())
            raise SnmError(
                f"{path} is not normalised: the probabilities after [{words}] sum to "
                f"{totals[worst]:.4g}. Export it again from the toolkit that made it."
            )
