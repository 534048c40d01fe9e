"""What a run will need, before it is started."""

import os
import shutil
from collections.abc import Sequence
from typing import Any

from snm.config import Config, Estimator
from snm.errors import SnmError
from snm.features import AnyFeatureType
from snm.features.types import feature_types
from snm.forecast import Forecast, forecast
from snm.sizes import format_bytes, parse_count
from snm.storage import FileInfo
from snm.text.options import TextFormat
from snm_pipelines import stages
from snm_pipelines.options import Corpora, Options, name_corpora, read_settings
from snm_pipelines.running.inputs import Path, Paths, as_list, find_corpus, is_pipe
from snm_pipelines.running.storage import STORAGE, is_local

_MOST_DISK = 20
"""For each byte of input and active feature. Where the disk has this much, no forecast is made."""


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
    sorted_options = Options.of(options, Config.__struct_fields__)
    settings, named = read_settings(config, sorted_options), name_corpora(text, corpora)
    files = [file for patterns in named.values() for file in find_corpus(patterns).files]
    if any(map(is_pipe, files)):
        raise SnmError("A pipe cannot be sampled. Save the text in a file.")
    estimator = stages.choose_estimator(settings, bool(as_list(heldout)), len(named), False)
    form, types = sorted_options.form(settings.tags), feature_types(settings, min(len(named), 2))
    total = None if tokens is None else parse_count(tokens)
    return forecast(STORAGE, files, form, settings, types, estimator, arpa, total)


def disk_warnings(
    work_dir: str,
    files: Sequence[FileInfo],
    form: TextFormat,
    config: Config,
    types: Sequence[AnyFeatureType],
    estimator: Estimator,
    arpa: bool,
) -> list[str]:
    if not is_local(work_dir) or os.path.exists(work_dir) or any(map(is_pipe, files)):
        return []
    folder = work_dir
    while not os.path.exists(folder):
        folder = os.path.dirname(folder)
    free = shutil.disk_usage(folder).free
    if free > _MOST_DISK * sum(f.size for f in files) * sum(t.usually_active for t in types):
        return []
    needed = forecast(STORAGE, files, form, config, types, estimator, arpa).peak_disk_bytes
    message = (
        f"This run may need {format_bytes(needed)} of disk, and {folder} has {format_bytes(free)} "
        "free. Free some, or put --work-dir on a larger disk; a rerun resumes."
    )
    return [message] if needed > free else []
