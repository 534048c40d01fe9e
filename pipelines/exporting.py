"""From a model folder to an ARPA file."""

import os
import tempfile
from collections.abc import Sequence
from typing import Any, NamedTuple

from snm.arpa.files import write_arpa
from snm.arpa.targets import check_model, check_order, unknown_spelling
from snm.config import Config
from snm.errors import SnmError
from snm.output import check_writable
from snm.scoring.loading import is_file, load_ngrams
from snm.tables.manifest import MANIFEST, Manifest, require_fitted
from snm.text.paths import is_stream
from snm.text.vocabulary import Vocabulary
from snm_pipelines import stages
from snm_pipelines.jobs.adjust_model import AdjustModel
from snm_pipelines.jobs.export_arpa import ExportArpa
from snm_pipelines.jobs.fit_model import FITTERS
from snm_pipelines.options import Options
from snm_pipelines.refitting import ngram_part, open_model
from snm_pipelines.running.inputs import Path
from snm_pipelines.running.output_folder import locked
from snm_pipelines.running.run import Run, Stage, fingerprint_of
from snm_pipelines.running.runner import Execution
from snm_pipelines.running.storage import STORAGE, delete_folder, is_local, resolve
from snm_pipelines.summary import Summary, summarize, summarize_arpa


class ArpaRequest(NamedTuple):
    path: str
    target: str | None
    unknown: str

    @classmethod
    def of(
        cls, path: Path, target: str | None, unk: str | None, execution: Execution
    ) -> "ArpaRequest":
        if path == "-":
            raise SnmError("The ARPA file needs a name, such as lm.arpa or lm.arpa.gz.")
        request = cls(resolve(path), target, unknown_spelling(target, unk))
        execution.check_reachable(request.path)
        if is_local(request.path):
            check_writable(request.path)
        return request

    def check_config(self, config: Config) -> list[str]:
        """Before training."""
        if extras := _extras(config):
            raise SnmError(
                f"An ARPA file cannot hold {extras}. Leave out --arpa, and then run "
                "`snm export --ngrams-only` for the model's n-gram part."
            )
        return check_order(config.order, self.target) if self.target else []

    def check_apart_from(self, inputs: Sequence[str], model: str) -> None:
        if self.path in (*map(resolve, inputs), model, f"{model}/{MANIFEST}"):
            raise SnmError(f"{self.path} would be lost. Give the ARPA file a name of its own.")

    def check(self, manifest: Manifest) -> list[str]:
        vocabulary = Vocabulary.load(STORAGE, manifest.vocabulary)
        return check_model(manifest.ngram_counts, vocabulary, self.unknown, self.target)

    def write(self, run: Run, manifest: Manifest) -> None:
        run.warn(*self.check(manifest))
        stage = Stage("export", None, ExportArpa(run.job, self.path, self.unknown))
        run.perform(stage, manifest.with_(blocks=[]), "export")


def export(
    model: Path,
    output: Path,
    *,
    target: str | None = None,
    unk: str | None = None,
    ngrams_only: bool = False,
    **options: Any,
) -> Summary:
    """Write an ARPA file, compressed if its name ends in .gz."""
    sorted_options = Options.of(options, reads_text=False)
    execution = sorted_options.execution
    if is_file(model):
        path = ArpaRequest.of(output, target, unk, execution).path
        check_writable(path, inputs=[os.fspath(model)])
        ngrams = load_ngrams(model)
        return summarize_arpa(ngrams, path, write_arpa(ngrams, path, target, unk))
    manifest = open_model(model, sorted_options)
    require_fitted(manifest, os.fspath(model))
    if unk is None and target in (None, "kaldi"):
        unk = manifest.config.unk
    request = ArpaRequest.of(output, target, unk, execution)
    request.check_apart_from([file.path for file in manifest.files()], resolve(model))
    if not manifest.is_ngram_model and not ngrams_only:
        raise SnmError(
            f"An ARPA file cannot hold {_extras(manifest.config)}, which {os.fspath(model)} has. "
            "Pass --ngrams-only to export its n-gram part, fitted again by itself."
        )
    request.check(manifest)
    run = Run(execution, _work_dir(request.path, execution))
    execution.check_reachable(run.job.work_dir)
    stages.check_memory(run.job, manifest.config, None)
    with locked(run.job.work_dir, request.path), run.started():
        try:
            if not manifest.is_ngram_model:
                manifest = _fit_ngrams(run, manifest)
            request.write(run, manifest)
        finally:
            delete_folder(run.job.work_dir)
    return summarize(run, manifest, None, request.path)


def _extras(config: Config) -> str:
    used = {
        "skip-grams": config.skip,
        "cross-sentence features": config.sentence_skip,
        "a cache": config.cache,
        "tags": config.tags,
    }
    return " or ".join(name for name, is_used in used.items() if is_used)


def _work_dir(path: str, execution: Execution) -> str:
    """Beside the output, whose disk has room, since the model's folder may be read-only."""
    parent = path.rpartition("/")[0]
    if execution.work_dir is not None:
        parent = resolve(execution.work_dir)
    elif is_local(path) and is_stream(path):
        parent = tempfile.gettempdir()
    return f"{parent}/.snm-work-{fingerprint_of(path)[:12]}"


def _fit_ngrams(run: Run, source: Manifest) -> Manifest:
    assert source.fit is not None
    estimator, staging = source.fit.estimator, f"{run.job.work_dir}/staged"
    stages.check_memory(run.job, source.config, estimator)
    manifest = run.perform(
        Stage("fit", None, FITTERS[estimator](run.job, staging)), ngram_part(source), "fit"
    )
    return run.perform(Stage("adjust", None, AdjustModel(run.job, staging)), manifest, "adjust")
