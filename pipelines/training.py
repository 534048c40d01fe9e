"""From text to counts, and on to a model."""

from typing import Any

from snm.config import Config
from snm.errors import SnmError
from snm.features.types import feature_types
from snm.prune.request import check_size, pruning_request
from snm.tables.manifest import MANIFEST, Pruning
from snm.text.options import Spelling
from snm.text.word_list import read_word_list
from snm_pipelines import stages
from snm_pipelines.exporting import ArpaRequest
from snm_pipelines.jobs.encode_text import EncodeText
from snm_pipelines.options import Corpora, Options, name_corpora, read_settings
from snm_pipelines.planning import disk_warnings
from snm_pipelines.refitting import heldout_stages
from snm_pipelines.running.inputs import Path, Paths, as_list, copy_pipes, find_corpus, is_pipe
from snm_pipelines.running.output_folder import OutputFolder
from snm_pipelines.running.run import Stage, fingerprint_of
from snm_pipelines.running.storage import STORAGE
from snm_pipelines.summary import Summary, summarize


def train(
    text: Paths = (),
    output: Path | None = None,
    *,
    config: Path = "snm5",
    heldout: Paths | None = None,
    corpora: Corpora = (),
    prune_to: int | str | None = None,
    arpa: Path | None = None,
    target: str | None = None,
    **options: Any,
) -> Summary:
    """Count, fit and adjust; then prune and export if asked. A rerun resumes.

    `options` are the keys of a config file and the flags of `snm train`; see docs/python.md.
    """
    pruning = pruning_request(prune_to, None, None)
    if target is not None and arpa is None:
        raise SnmError("--target is for the ARPA file. Name that file with --arpa.")
    return _run(text, output, config, heldout, corpora, options, True, pruning, arpa, target)


def count(
    text: Paths = (),
    output: Path | None = None,
    *,
    config: Path = "snm5",
    heldout: Paths | None = None,
    corpora: Corpora = (),
    **options: Any,
) -> Summary:
    """The first half of `train`; `fit` is the second."""
    return _run(text, output, config, heldout, corpora, options, False, None, None, None)


def _run(
    text: Paths,
    output: Path | None,
    preset: Path,
    heldout: Paths | None,
    corpora: Corpora,
    given: dict[str, Any],
    fits: bool,
    pruning: Pruning | None,
    arpa: Path | None,
    target: str | None,
) -> Summary:
    if output is None:
        raise SnmError("There is no output. Name the folder for the model.")
    options = Options.of(given, Config.__struct_fields__)
    config = read_settings(preset, options)
    form, named = options.form(config.tags), name_corpora(text, corpora)
    types = feature_types(config, len(named))
    has_heldout = bool(as_list(heldout))
    estimator = stages.choose_estimator(config, has_heldout, len(named), pruning is not None)
    export = None if arpa is None else ArpaRequest.of(arpa, target, config.unk, options.execution)
    folder = OutputFolder(output, options.execution)
    run, job = folder.run, folder.run.job
    if export is not None:
        run.warn(*export.check_config(config))
    stages.check_memory(job, config, estimator if fits else None)
    written = [folder.path, job.work_dir, *([export.path] if export else [])]
    found = [find_corpus(patterns, written) for patterns in named.values()]
    dev = find_corpus(as_list(heldout), written)
    read = [file.path for corpus in (*found, dev) for file in corpus.files if not is_pipe(file)]
    options.execution.check_reachable(*read, *filter(None, [config.vocab]))
    if export is not None:
        export.check_apart_from([*as_list(text), *as_list(heldout)], folder.path)
    listed = config.vocab and read_word_list(STORAGE, config.vocab, form.encoding, Spelling())
    if not STORAGE.exists(f"{folder.path}/{MANIFEST}") or options.execution.overwrite:
        files = [file for corpus in found for file in corpus.files]
        run.warn(
            *disk_warnings(
                job.work_dir, files, form, config, types, estimator, bool(export and not pruning)
            )
        )

    with folder.opened():
        if any(is_pipe(file) for corpus in (*found, dev) for file in corpus.files):
            folder.claim()
        copies, identities = zip(
            *(copy_pipes(corpus, job.work_dir, form) for corpus in found), strict=True
        )
        aside = estimator == "held-out" and not has_heldout
        names = list(named) if len(named) > 1 else []
        inputs = identities, names, form, fingerprint_of(listed), aside and config.held_out.words
        encode = EncodeText(job, folder.path, config, form, corpora=names, set_aside=aside)
        plan = [
            Stage("read", (inputs, stages.text_settings(config)), encode),
            *heldout_stages(folder, dev, form, config),
        ]
        counting = list(
            stages.counting_stages(job, folder.staging if fits else folder.path, config, types)
        )
        if pruning is not None:
            counting[0] = counting[0]._replace(check=lambda manifest: check_size(pruning, manifest))
        plan += counting
        if fits:
            plan += stages.fitting_stages(folder, config, estimator, pruning, has_heldout)
        manifest = folder.produce(plan, list(copies), config)
        if export is not None:
            export.write(run, manifest)
    return summarize(run, manifest, folder.path, export.path if export else None)
