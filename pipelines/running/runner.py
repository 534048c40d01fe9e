"""Choose a Beam runner, check its options, and run pipelines on it."""

import argparse
import contextlib
import logging
import os
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, replace
from typing import Any

import apache_beam as beam
import grpc
from apache_beam.options.pipeline_options import GoogleCloudOptions, PipelineOptions, SetupOptions
from apache_beam.runners.portability.fn_api_runner import FnApiRunner
from apache_beam.runners.runner import PipelineState, create_runner

from snm.errors import SnmError, did_you_mean
from snm.sizes import parse_bytes
from snm.storage import delete_files
from snm.storage.stores import is_remote
from snm.threads import usable_cores
from snm_pipelines.running.access import configure, for_workers
from snm_pipelines.running.dataflow import choose_machines
from snm_pipelines.running.job import Job
from snm_pipelines.running.parcels import pack
from snm_pipelines.running.progress import Monitor
from snm_pipelines.running.scatter import Start
from snm_pipelines.running.workers import source_version

_LOCAL = ("direct", "fnapi", "bundlebaseddirect", "switchingdirect")
"""Beam's own DirectRunner downloads Prism first. These all mean its embedded engine instead."""
_STAGE_NOTHING = "--experiments=disable_logging_submission_environment"
"""Without this, Beam leaves a package list on the job server's disk, which workers may not see."""
_DASK_CLIENT = "address", "timeout", "scheduler_file", "name", "connection_limit"
"""These of Beam's options for Dask are its client's. The others tune a graph that is not used."""
_MEMORY_FOR_A_WORKER = 256 << 20
"""By default, there are only as many workers as can each have this many bytes."""


@dataclass(frozen=True)
class Execution:
    """This says how a run is carried out. None of it changes the model."""

    memory: str | int = "4G"
    workers: int | None = None
    work_dir: str | os.PathLike[str] | None = None
    overwrite: bool = False
    runner: str | None = None
    beam_options: Sequence[str] = ()
    shared_disk: bool = False
    progress: bool = False
    record: str | os.PathLike[str] | None = None
    _task_size: int | None = None

    def __post_init__(self) -> None:
        if self.workers is not None and self.workers < 1:
            raise SnmError(f"--workers {self.workers} is too few. Give 1 or more.")
        parse_bytes(self.memory)
        if not self.is_local:
            try:
                create_runner(self._runner_class)
            except (ValueError, ImportError) as error:
                raise SnmError(
                    f"--runner {self.runner} cannot be used ({str(error).split('. ')[0]}). "
                    "See docs/clusters.md for the runners and what each needs."
                ) from None
        check_beam_options(self.beam_options)
        configure(tuple(self.beam_options))

    @property
    def is_local(self) -> bool:
        return self._runner_name in _LOCAL

    @property
    def is_dask(self) -> bool:
        return self._runner_name == "dask"

    @property
    def warnings(self) -> list[str]:
        untried = (
            "snm has never been run on Spark. Dask and Flink are tested: see docs/clusters.md."
        )
        return [untried] * self._runner_name.startswith("spark")

    @property
    def _runner_name(self) -> str:
        return (self.runner or "direct").rpartition(".")[2].lower().removesuffix("runner")

    @property
    def _runner_class(self) -> str | None:
        """This is the name to give Beam, which does not find Dask's runner by its short name."""
        return "apache_beam.runners.dask.dask_runner.DaskRunner" if self.is_dask else self.runner

    def job(self, work_dir: str) -> Job:
        memory = parse_bytes(self.memory)
        workers = self.workers or max(min(usable_cores(), memory // _MEMORY_FOR_A_WORKER), 1)
        threads = workers if self.is_local else 1
        options = tuple(self.beam_options) if self.is_local else for_workers(self.beam_options)
        job = Job(work_dir, memory, workers, threads, self._task_size, options, not self.is_local)
        return job if self.is_local else replace(job, _version=source_version())

    def check_reachable(self, *paths: str) -> None:
        for path in paths:
            if not (self.is_local or self.shared_disk) and not is_remote(path):
                raise SnmError(
                    f"{path} is on this machine, where {self.runner}'s workers cannot reach it. "
                    "Use an object store, or pass --shared-disk if they all mount it at that path."
                )

    def pipeline_options(self, job: Job, work: str) -> PipelineOptions:
        defaults = {
            "flink": [_STAGE_NOTHING] + [f"--parallelism={self.workers}"] * bool(self.workers),
            "dask": [f"--dask_client_name=snm-{work}"],
        }.get(self._runner_name, [f"--direct_num_workers={job.workers}"] * self.is_local)
        kind = _LocalOptions if self.is_local else PipelineOptions
        options = kind([*defaults, "--no_save_main_session", *self.beam_options])
        setup = options.view_as(SetupOptions)
        if setup.setup_file:  # Beam changes folder before it reads this.
            setup.setup_file = os.path.abspath(setup.setup_file)
        if self._runner_name == "dataflow":
            choose_machines(options, job)
        if not self.is_local:
            cloud = options.view_as(GoogleCloudOptions)  # Flink reads the name from there too.
            cloud.job_name = f"{cloud.job_name or 'snm'}-{work.lower()}-{uuid.uuid4().hex[:8]}"
        return options

    def run(self, job: Job, state: Any, transform: beam.PTransform) -> None:
        if self.is_local:
            _in_a_thread(lambda: self._run(job, state, transform))
        elif self.is_dask:
            self._run_on_dask(job, state, transform)
        else:
            self._run(job, state, transform)

    def _run_on_dask(self, job: Job, state: Any, transform: Any) -> None:
        from apache_beam.runners.dask.dask_runner import DaskOptions

        from snm_pipelines.running.on_dask import Cluster

        options = self.pipeline_options(job, transform.label).view_as(DaskOptions)
        given = {name: value for name in _DASK_CLIENT if (value := getattr(options, name))}
        monitor = Monitor.active.get(job.work_dir) or Monitor(shown=False)
        with contextlib.closing(Cluster(given, monitor, self.workers is None)) as cluster:
            try:
                cluster.run(pack(job, state), getattr(transform, "links", [(transform, None)]))
            except KeyboardInterrupt:
                _end_leases(transform)
                raise

    def _run(self, job: Job, state: Any, transform: beam.PTransform) -> None:
        runner = FnApiRunner() if self.is_local else self._runner_class
        with _quiet(self.is_local):
            pipeline = beam.Pipeline(runner, self.pipeline_options(job, transform.label))
            _ = pipeline | Start(pack(job, state)) | transform
            try:
                result = pipeline.run()
            except grpc.FutureTimeoutError:
                raise SnmError(
                    "Beam's job server does not answer. Start it, or check --job_endpoint."
                ) from None
            try:
                outcome = result.wait_until_finish()
            except KeyboardInterrupt:
                _end_leases(transform)
                with contextlib.suppress(Exception):
                    result.cancel()
                raise
        if outcome not in (PipelineState.DONE, None):
            raise SnmError(
                f"The job ended as {outcome}. See the runner's log, and rerun to resume."
            )


def _end_leases(transform: beam.PTransform) -> None:
    """This comes before a cancellation, which may take longer than the driver has left."""
    with contextlib.suppress(Exception):
        delete_files(getattr(transform, "leases", ()))


class _LocalOptions(PipelineOptions):
    """These options cache views. Beam asks for some fifty a step, and each builds a parser."""

    def view_as(self, cls: Any) -> Any:
        views = self.__dict__.setdefault("_views", {})  # Views share their values with this object.
        if cls not in views:
            views[cls] = super().view_as(cls)
        return views[cls]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in super().__getstate__().items() if name != "_views"}


def _in_a_thread(work: Callable[[], None]) -> None:
    """Work in another thread, or Beam would take Ctrl-C in the main one for a task's failure."""
    outcome: Future[None] = Future()

    def carry_out() -> None:
        try:
            work()
        except BaseException as error:
            outcome.set_exception(error)
        else:
            outcome.set_result(None)

    thread = threading.Thread(target=carry_out, daemon=True)
    thread.start()
    while thread.is_alive():  # A signal that another thread receives does not end a wait.
        thread.join(0.1)
    outcome.result()


def beam_flags() -> dict[str, argparse.Action]:
    with contextlib.suppress(ImportError):  # Its options exist only once it is imported.
        import apache_beam.runners.dask.dask_runner  # noqa: F401
    actions = _beam_parser()._actions  # noqa: SLF001
    return {flag: action for action in actions for flag in action.option_strings}


def check_beam_options(options: Sequence[str]) -> None:
    if not options:
        return
    if isinstance(options, str):
        raise SnmError('beam_options is one string. Give a list, such as ["--project=mine"].')
    flags = beam_flags()
    try:
        _, unknown = _beam_parser().parse_known_args(list(options))
    except argparse.ArgumentError as error:
        raise SnmError(f"Beam's {error}.") from None
    if unknown:
        flag = unknown[0].partition("=")[0]
        raise SnmError(f"{flag} is not an option of Beam. {did_you_mean(flag, flags)}")


def _beam_parser() -> argparse.ArgumentParser:
    from apache_beam.options.pipeline_options import _BeamArgumentParser

    parser = _BeamArgumentParser(
        add_help=False, allow_abbrev=False, exit_on_error=False, conflict_handler="resolve"
    )
    for group in PipelineOptions.__subclasses__():
        group._add_argparse_args(parser)  # noqa: SLF001
    return parser


@contextlib.contextmanager
def _quiet(is_local: bool) -> Iterator[None]:
    """Silence the runners' logs of errors that snm reports anyway, and local thread warnings."""

    def is_wanted(record: logging.LogRecord) -> bool:
        return record.module != "portable_runner" or record.levelno < logging.ERROR

    logger = logging.getLogger("apache_beam")
    level = logger.level
    if is_local:
        logger.setLevel(logging.CRITICAL)
    logging.root.addFilter(is_wanted)
    try:
        yield
    finally:
        logging.root.removeFilter(is_wanted)
        logger.setLevel(level)
