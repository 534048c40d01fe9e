"""Build a model folder's scoring index."""

import os
from typing import Any

from snm.errors import SnmError, warn_of
from snm.memory import usable_memory
from snm.scoring.backends.index_file import Plan, build_index, find_index, is_mapped
from snm.scoring.loading import open_fitted
from snm.sizes import format_bytes
from snm.storage import is_file, resolve
from snm_pipelines.commands.outputs import scratch_for, takes_paths
from snm_pipelines.running.progress import showing

_INTERPRETER = 512 << 20
"""Python, its libraries and the kernels take up to this much memory beyond `--memory`."""


@takes_paths
def index(model: str, *, memory: str | int = "4G", progress: bool = False) -> dict[str, Any]:
    """Build the index unless it exists, as `snm index` does. Returns its path and its size."""
    size = scratch_for(None, memory).memory
    if is_file(model):
        raise SnmError(
            f"{model} is a file, and only a model folder has an index. To open an ARPA file "
            "quickly, convert it with `snm export --format compact`."
        )
    folder, manifest = resolve(model), open_fitted(model)
    if not is_mapped(manifest):
        warn_of(f"{model} is so small that each load builds its index in memory. None is stored.")
        return {"index": None, "bytes": None}
    if found := find_index(folder, manifest):
        return {"index": found[0], "bytes": os.path.getsize(found[0])}
    limit = usable_memory()
    if size > (most := max(limit - _INTERPRETER, limit // 4)):
        warn_of(
            f"This machine, container or job has {format_bytes(limit)} of memory, so the index is "
            f"built in {format_bytes(size := most)}."
        )
    with showing("Indexing", manifest.entries, "entries", progress) as advance:
        plan = Plan.of(manifest, size)
        path = build_index(folder, manifest, plan, lambda share: advance(share * manifest.entries))
    return {"index": path, "bytes": os.path.getsize(path)}
