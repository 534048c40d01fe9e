"""Turn text into an ARPA file as KenLM's `lmplz` does, by training in a temporary folder."""

import dataclasses
import os
import tempfile
from typing import get_args

from msgspec.structs import replace

from snm.arpa.dialect import LmplzDialect
from snm.config import Estimator
from snm.errors import SnmError, did_you_mean
from snm.storage.folders import Folder
from snm.storage.output import STANDARD_OUTPUT
from snm.storage.paths import STANDARD_INPUT
from snm.tables.manifest import Pruning
from snm.text.file_bytes import Source, read_bytes
from snm.text.options import TextFormat
from snm_pipelines.commands.arpa_request import ArpaRequest
from snm_pipelines.commands.request import TrainingRequest
from snm_pipelines.commands.training import carry_out
from snm_pipelines.running.temporary import temporary_folder


def estimate(
    *,
    text: str | None,
    arpa: str | None,
    order: int,
    cutoffs: tuple[int, ...],
    word_list: str | None,
    skip_marks: bool,
    comments: bool,
    temp_prefix: str | None,
    memory: int | None,
    estimator: str | None,
    quiet: bool,
) -> None:
    if estimator not in (None, *get_args(Estimator)):
        cure = did_you_mean(estimator or "", get_args(Estimator))
        raise SnmError(f"SNM_ESTIMATOR={estimator} is not an estimator. {cure}")
    text = text or STANDARD_INPUT
    settings = {"order": order, "split": "ascii", "estimator": estimator}
    # The words that lmplz drops are unknown until pruning takes their n-grams.
    settings |= {"min_count": 1 + min(cutoffs, default=0), "memory": memory, "progress": not quiet}
    pruning = Pruning(cutoffs=cutoffs, as_lmplz=True) if any(cutoffs) or word_list else None
    request = TrainingRequest.of(text, "snm5", None, (), settings, pruning)
    export = ArpaRequest.of(arpa or STANDARD_OUTPUT, None, None, request.execution)
    request = dataclasses.replace(
        request,
        form=TextFormat(is_verbatim=True, skips_marks=skip_marks),
        arpa=export._replace(dialect=LmplzDialect(Source(text).name if comments else None)),
    )
    place = temp_prefix or tempfile.gettempdir()
    parent, prefix = (place, "") if os.path.isdir(place) else os.path.split(place)
    with temporary_folder(parent or os.curdir, prefix) as folder:
        try:
            if word_list:
                export.check_apart_from([word_list])
                # Tasks read a copy of the list, which may be a pipe.
                copy = Folder(folder).write_stream("words", read_bytes(word_list))
                config = replace(request.config, vocab=copy.path)
                request = dataclasses.replace(request, config=config)
            execution = dataclasses.replace(request.execution, work_dir=folder)
            carry_out(dataclasses.replace(request, execution=execution), None)
        except SnmError as error:  # The cure for a full disk has another name here.
            message = str(error).replace("--work-dir", "-T").replace("rerun to resume", "rerun")
            raise type(error)(message) from None
