"""Forecast what a run will need, before it is started."""

import os
import shutil
from collections.abc import Sequence
from typing import Any

from snm.errors import SnmError
from snm.features.types import feature_types
from snm.forecast import Forecast, forecast
from snm.sizes import format_bytes, parse_count
from snm.storage.stores import is_remote
from snm.storage.stores.store import FileInfo
from snm_pipelines.commands.options import Corpora
from snm_pipelines.commands.request import TrainingRequest
from snm_pipelines.running.inputs import Path, Paths, find_corpus, is_pipe

_MOST_DISK = 20
"""With this many free bytes for each input byte and active feature, no forecast is made."""


def plan(
    text: Paths = (),
    *,
    config: Path = "snm5",
    heldout: Paths | None = None,
    corpora: Corpora = (),
    arpa: bool = False,
    tokens: int | str | None = None,
    **options: Any,
) -> Forecast:
    """Forecast what `train` would make of the same arguments."""
    request = TrainingRequest.of(text, config, heldout, corpora, options)
    files = [file for paths in request.corpora.values() for file in find_corpus(paths).files]
    if any(map(is_pipe, files)):
        raise SnmError("A pipe cannot be sampled. Save the text in a file.")
    return _forecast(request, files, arpa, None if tokens is None else parse_count(tokens))


def _forecast(
    request: TrainingRequest, files: Sequence[FileInfo], arpa: bool, tokens: int | None = None
) -> Forecast:
    # The corpora share out the text, so any number of them costs about as much as two.
    types = feature_types(request.config, min(len(request.corpora), 2))
    form, config = request.form, request.config
    return forecast(files, form, config, types, request.estimator, arpa, tokens)


def disk_warnings(request: TrainingRequest, files: Sequence[FileInfo], work_dir: str) -> list[str]:
    if is_remote(work_dir) or os.path.exists(work_dir) or any(map(is_pipe, files)):
        return []
    folder = work_dir
    while not os.path.exists(folder):
        folder = os.path.dirname(folder)
    free = shutil.disk_usage(folder).free
    active = sum(kind.usually_active for kind in request.types)
    if free > _MOST_DISK * sum(file.size for file in files) * active:
        return []
    needed = _forecast(request, files, bool(request.arpa and not request.pruning)).peak_disk_bytes
    message = (
        f"This run may need {format_bytes(needed)} of disk, and {folder} has {format_bytes(free)} "
        "free. Free some, or put --work-dir on a larger disk; a rerun resumes."
    )
    return [message] if needed > free else []
