"""Choose the stages that make a model, and refuse settings that do not go together."""

from collections.abc import Iterator, Sequence

import msgspec

from snm.adjust.leave_one_out.estimator import BYTES_PER_WEIGHT
from snm.config import Config, Estimator, LeaveOneOut
from snm.errors import SnmError
from snm.features import AnyFeatureType, CorpusNGram
from snm.forecast import GROUP_PAIRS_PER_TOKEN
from snm.tables.manifest import Pruning
from snm.text.options import TextFormat
from snm_pipelines.jobs.adjust_model import AdjustModel
from snm_pipelines.jobs.count_pairs import CountFeatures, CountNGrams
from snm_pipelines.jobs.fit_model import FITTERS
from snm_pipelines.jobs.measure_heldout import MeasureHeldOut
from snm_pipelines.jobs.prune_model import PruneModel
from snm_pipelines.jobs.read_heldout import ReadHeldOut
from snm_pipelines.jobs.survey_text import SurveyText
from snm_pipelines.running.chain import Stage
from snm_pipelines.running.inputs import Corpus, copy_pipes, find_inputs, is_pipe
from snm_pipelines.running.job import Job
from snm_pipelines.running.output_folder import OutputFolder

FITTING_SETTINGS = (
    "estimator",
    "seed",
    "cache",
    "semantic",
    "vectors",
    "leave_one_out",
    "held_out",
    "additive",
)


def choose_estimator(config: Config, has_heldout: bool, corpora: int, pruned: bool) -> Estimator:
    has_skips = bool(config.skip or config.sentence_skip)
    needs = [
        name
        for name, is_used in (
            ("a cache", config.cache),
            ("semantic features", config.semantic),
            ("class features", config.classes),
            ("tags", config.tags),
            ("`skip_min_count`", config.skip_min_count > 1 and has_skips),
            ("--corpus", corpora > 1),
        )
        if is_used
    ]
    if config.estimator is None:
        is_papers = config.leave_one_out != LeaveOneOut() and not (has_heldout or needs or pruned)
        return "leave-one-out" if is_papers else "held-out"
    if needs and config.estimator != "held-out":
        raise SnmError(
            f"--estimator {config.estimator} cannot fit a model with {needs[0]}. "
            "Use --estimator held-out."
        )
    if has_skips and config.estimator not in ("held-out", "leave-one-out"):
        raise SnmError(
            f"--estimator {config.estimator} takes n-gram features only, and this config has "
            "skip-grams. Use --estimator held-out, or --config snm5."
        )
    if pruned and config.estimator == "leave-one-out":
        raise SnmError(
            "--estimator leave-one-out cannot fit a pruned model. "
            "Leave the estimator out, or use --estimator held-out."
        )
    return config.estimator


def check_memory(job: Job, config: Config, estimator: Estimator | None) -> None:
    job.require(0, f"{job.threads} workers" if job.threads > 1 else "a task")
    if estimator == "leave-one-out":
        weights = config.leave_one_out.weights
        cure = "lower `weights` under [leave_one_out] in the config"
        job.require(weights * BYTES_PER_WEIGHT, f"a table of {weights:,} weights", cure)


def text_settings(config: Config) -> Config:
    """Returns the config without its fitting settings, so that any estimator reuses the counts."""
    plain = Config()
    held_out = config.held_out if config.classes else plain.held_out  # Classes avoid its passages.
    return msgspec.structs.replace(
        config,
        estimator=None,
        additive=plain.additive,
        leave_one_out=plain.leave_one_out,
        held_out=held_out,
    )


def heldout_stages(
    folder: OutputFolder, text: Corpus, form: TextFormat, config: Config
) -> Iterator[Stage]:
    if text.name:
        if any(map(is_pipe, text.files)):
            folder.claim()
        text, identity = copy_pipes(text, folder.run.job.work_dir, form)
        settings = identity, form, config.held_out.words, config.seed
        yield Stage("read", settings, ReadHeldOut(folder.run.job, folder.path, text, form))


def counting_stages(
    job: Job, folder: str, config: Config, types: Sequence[AnyFeatureType]
) -> Iterator[Stage]:
    yield Stage("count", config.order, CountNGrams(job, folder, config.order))
    groups: list[list[AnyFeatureType]] = []
    for kind in types:
        if isinstance(kind, CorpusNGram) and not kind.adjacent:
            yield Stage("count", kind, CountNGrams(job, folder, config.order, kind.corpus))
        if kind.is_ngram:
            continue
        if (
            not groups
            or sum(other.usually_active for other in [*groups[-1], kind]) > GROUP_PAIRS_PER_TOKEN
        ):
            groups.append([])
        groups[-1].append(kind)
    for group in groups:
        yield Stage("count", group, CountFeatures(job, folder, group))


def fitting_stages(
    output: OutputFolder,
    config: Config,
    estimator: Estimator,
    pruning: Pruning | None,
    has_heldout: bool,
) -> Iterator[Stage]:
    job = output.run.job
    vectors = find_inputs(config.vectors) if config.semantic and config.vectors else None
    settings = estimator, vectors, *(getattr(config, name) for name in FITTING_SETTINGS[1:])
    if pruning is not None:
        if estimator == "held-out":  # The survey needs the text, which pruning drops.
            yield Stage("survey", settings, SurveyText(job, output.staging))
        yield Stage("prune", pruning, PruneModel(job, output.staging, pruning))
    yield Stage("fit", settings, FITTERS[estimator](job, output.path))
    if output.is_kept or has_heldout:  # Otherwise the export adjusts as it goes.
        yield Stage(
            "adjust", None, AdjustModel(job, output.path if output.is_kept else job.staging)
        )
    if has_heldout:
        yield Stage("score", None, MeasureHeldOut(job))
