"""Save and load the weight table, a fixed number of slots that meta-features hash into."""

import numpy as np

from snm.kernels.compiled import Array
from snm.storage.folders import Folder, StoredFile
from snm.storage.parquet import read_row_groups, write_parquet

LARGEST_ADJUSTMENT = 30.0
"""|A| is cut to this, so that values stay finite whatever the settings."""

_GROUP = 1 << 22


def save_weights(folder: Folder, weights: Array) -> StoredFile:
    """Save only the slots in use, so that a small model is a small file."""

    def group(start: int) -> dict[str, Array]:
        slots = np.flatnonzero(weights[start : start + _GROUP]) + start
        return {"slot": slots, "weight": weights[slots].astype(np.float32)}

    return write_parquet(folder, "weights", map(group, range(0, len(weights), _GROUP)), ["slot"])


def load_weights(file: StoredFile, slots: int) -> Array:
    weights = np.zeros(slots, np.float32)
    groups = range(-(-slots // _GROUP))
    for group in read_row_groups(file, None, groups, ["slot", "weight"]):
        weights[group["slot"].to_numpy()] = group["weight"].to_numpy()
    return weights
