"""Manage one run of a command: its jobs, their checkpoints, and what the user sees of them."""

import contextlib
import dataclasses
import hashlib
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import msgspec
from numba.core import event

from snm.errors import DiskFull, SnmError, from_os_error
from snm.storage import STORAGE, cancel_uploads, delete_folder, delete_if_empty, list_files
from snm.storage.folders import Folder
from snm.tables.manifest import VERSION, Manifest
from snm_pipelines.running.chain import Chain, Stage, read_checkpoint, write_checkpoint
from snm_pipelines.running.job import Job, release_held
from snm_pipelines.running.progress import Monitor, Stopped
from snm_pipelines.running.reports import Record, Tally, read_reports
from snm_pipelines.running.runner import Execution
from snm_pipelines.running.scatter import FAILURE

_POLL_SECONDS = 1.0
_LIGHT_TEXT = 16 << 20
_AFTER_A_FULL_DISK = "--work-dir moves the temporary files. Then rerun to resume."
_ONE_BY_ONE = (
    "The job has too many steps for the runner's Java stack, so each stage is submitted by itself. "
    "Start Java with -Xss16m to avoid that."
)
_TITLES = {
    "check": "Checking the finished stages",
    "read": "Reading the text",
    "count": "Counting features",
    "survey": "Surveying the text",
    "prune": "Pruning",
    "fit": "Fitting the estimator",
    "adjust": "Adjusting the counts",
    "score": "Scoring the held-out text",
    "export": "Writing the ARPA file",
}


def fingerprint_of(*values: Any) -> str:
    text = repr(msgspec.to_builtins([VERSION, *values], enc_hook=list))
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def fingerprints(start: str, stages: Sequence[Stage]) -> list[str]:
    """Returns the fingerprint of each stage's result."""
    chain = [start]
    for stage in stages:
        chain.append(fingerprint_of(chain[-1], stage.name, stage.settings))
    return chain[1:]


class _TooLong(Exception):
    """Flink copies a job's graph recursively, and its default stack holds only some 40 steps."""


class Run:
    def __init__(self, execution: Execution, work_dir: str) -> None:
        self.id = uuid.uuid4().hex[-12:]
        self.execution = execution
        job = execution.job(work_dir)
        self.job = dataclasses.replace(job, _run_id=self.id)
        self._every_runs_scratch = job.scratch
        self.monitor = Monitor(execution.progress, execution.record is not None)
        self._record = Record(execution.record)
        self.begun: set[str] = set()
        self.seconds: dict[str, float] = {}
        self.warnings: list[str] = []
        self.stamp = ""
        """This identifies the inputs as they are now. Only checkpoints with it are resumed from."""
        self._work = Folder(work_dir)
        self._checkpoints = self._work / "checkpoints"

    @contextlib.contextmanager
    def started(self) -> Iterator[None]:
        """Watch over a run and report its failure. The caller must have locked the work folder."""
        Monitor.active[self.job.work_dir] = self.monitor
        try:
            delete_folder(self._every_runs_scratch.path)
            with event.install_listener("numba:compile", _CompileNotice(self.monitor)):
                self.warn(*self.execution.warnings)
                yield
            self._record.write()
        except BaseException as error:
            self.monitor.failure = self.monitor.failure or error
            failure = from_os_error(error) if isinstance(error, OSError) else error
            if isinstance(failure, DiskFull):
                raise SnmError(f"{failure} {_AFTER_A_FULL_DISK}") from None
            if failure is not error:
                raise failure from None
            raise
        finally:
            self.monitor.close()
            release_held()
            if self.monitor.failure is None:  # Otherwise tasks that have yet to start must see it.
                Monitor.active.pop(self.job.work_dir, None)

    def expect_text(self, size: int) -> None:
        """Note the bytes of the training text, before the first stage runs."""
        is_plain = not (self.execution.beam_options or self.job.task_size)
        self.job = dataclasses.replace(self.job, _is_light=is_plain and size < _LIGHT_TEXT)

    def warn(self, *warnings: str) -> None:
        for warning in warnings:
            if warning not in self.warnings:
                self.warnings.append(warning)
                self.monitor.say(f"warning: {warning}")

    def perform(
        self,
        stages: Sequence[Stage],
        state: Any,
        chain: Sequence[str] = (),
        between: Callable[[], None] = lambda: None,
    ) -> Manifest:
        """Run the stages as one Beam job, and return the last one's result.

        `chain` has the stages' fingerprints. `between` is called between stages, and may raise to
        end the job early.
        """
        chain = chain or fingerprints("", stages)
        try:
            return self._submit(stages, state, chain, between)
        except _TooLong:
            self.monitor.say(_ONE_BY_ONE)
        for stage, fingerprint in zip(stages, chain, strict=True):
            between()
            state = self._submit([stage], state, [fingerprint], between)
        return state

    def _submit(
        self, stages: Sequence[Stage], state: Any, chain: Sequence[str], between: Callable[[], None]
    ) -> Manifest:
        if stages[0].check:
            stages[0].check(state)
        execution = self.execution
        # Dask's driver follows the tasks itself. That of any other cluster reads their reports.
        polls = not (execution.is_local or execution.is_dask)
        by_file = polls or (execution.is_dask and self.monitor.records)
        reports = self.job.scratch.join("reports") * by_file
        jobs = [
            dataclasses.replace(
                self.job,
                _run_id=f"{self.id}/{number}",
                _checkpoint=self._checkpoint(fingerprint),
                _reports=reports,
            )
            for number, fingerprint in enumerate(chain)
        ]
        follower = _Follower(self, stages, jobs, between)
        self.monitor.on_commit = follower.catch_up
        try:
            transform = Chain(self.job, stages, jobs, chain)
            for lease in transform.leases:
                STORAGE.create(lease).close()
            with follower.polling(reports) if polls else contextlib.nullcontext():
                execution.run(self.job, state, transform)
            if self.monitor.records:
                usages, self.monitor.usages = self.monitor.usages, []
                self._record.add([s.name for s in stages], usages + read_reports(reports))
        except Exception as error:
            if polls and len(stages) > 1 and "java.lang.StackOverflowError" in str(error):
                raise _TooLong from None
            cause = self._cause(error)
            self.monitor.stop(cause)
            raise cause from None
        except KeyboardInterrupt as interrupt:
            self.monitor.stop(interrupt)
            raise
        finally:
            release_held()
            delete_folder(self.job.scratch.path)
        follower.catch_up()
        return read_checkpoint(jobs[-1].checkpoint)

    def has_checkpoints(self) -> bool:
        return any(file.path.endswith(".json") for file in list_files(self._checkpoints.path))

    def checkpoints(self, fingerprint: str) -> Iterator[Manifest]:
        """Yield what earlier runs made of the same inputs and settings."""
        for file in list_files(self._checkpoints.path):
            if file.path.startswith(self._checkpoint_stem(fingerprint)):
                with contextlib.suppress(msgspec.DecodeError):
                    yield read_checkpoint(file.path)

    def remember(self, manifest: Manifest) -> None:
        """Save the manifest as a checkpoint."""
        write_checkpoint(self._checkpoint(manifest.fingerprint), manifest)

    def clear(self) -> None:
        """Delete the temporary files. The work folder stays if it holds anything else."""
        folders = [self._work.join(name) for name in ("scratch", "checkpoints", "staged", "pipes")]
        for folder in folders:
            delete_folder(folder)
        below = tuple(f"{folder}/" for folder in folders)
        cancel_uploads(self._work.join(""), lambda path: path.startswith(below))
        delete_if_empty(self._work.path)

    def _checkpoint(self, fingerprint: str) -> str:
        return f"{self._checkpoint_stem(fingerprint)}{self.id}.json"

    def _checkpoint_stem(self, fingerprint: str) -> str:
        return self._checkpoints.join(f"{fingerprint}-{self.stamp}-")

    def _cause(self, error: Exception) -> BaseException:
        if self.monitor.failure:
            return self.monitor.failure
        if isinstance(error, SnmError) or self.execution.is_local:
            return error
        for file in list_files(self.job.scratch.path):
            if file.path.rpartition("/")[2].startswith(FAILURE.partition(".")[0]):
                with STORAGE.open(file.path) as message:
                    return SnmError(message.read().decode())
        last_line = (str(error).strip().splitlines() or [type(error).__name__])[-1].rstrip(".")
        return SnmError(
            f"The job failed on {self.execution.runner}: {last_line}. "
            "See the runner's log, and rerun to resume."
        )


class _Follower:
    """This tells from a job's checkpoints which stage it has reached."""

    def __init__(
        self, run: Run, stages: Sequence[Stage], jobs: Sequence[Job], between: Callable[[], None]
    ) -> None:
        self._run, self._between = run, between
        self._left = [(s.name, job.checkpoint) for s, job in zip(stages, jobs, strict=True)]
        self._lock = threading.Lock()
        self._begin()

    def catch_up(self) -> None:
        run = self._run
        with self._lock:
            while self._left and STORAGE.exists(self._left[0][1]):
                name, path = self._left[0]
                run.warn(*read_checkpoint(path).warnings)
                run.seconds[name] = run.seconds.get(name, 0) + time.monotonic() - self._started
                del self._left[0]
                if self._left:
                    self._begin()
                    self._between()

    @contextlib.contextmanager
    def polling(self, reports: str) -> Iterator[None]:
        """Poll for checkpoints and reports, since tasks elsewhere cannot call the driver."""
        ended, tally = threading.Event(), Tally(reports, self._run.monitor)
        stages = len(self._left)

        def poll() -> None:
            is_last, took = False, 0.0
            while not is_last:
                is_last = ended.wait(max(_POLL_SECONDS, 4 * took))
                started = time.monotonic()
                with contextlib.suppress(SnmError, OSError, Stopped):  # The job reports these.
                    self.catch_up()
                    if self._left and self._run.execution.progress:
                        tally.show(stages - len(self._left))
                took = time.monotonic() - started

        thread = threading.Thread(target=poll, daemon=True)
        thread.start()
        try:
            yield
        finally:
            ended.set()
            thread.join()

    def _begin(self) -> None:
        name, execution = self._left[0][0], self._run.execution
        self._run.begun.add(name)
        self._run.monitor.begin_stage(
            _TITLES.get(name, name.capitalize())
            if execution.is_local
            else f"Running on {execution.runner}: {name}"
        )
        self._started = time.monotonic()


class _CompileNotice(event.Listener):
    def __init__(self, monitor: Monitor) -> None:
        self._monitor: Monitor | None = monitor

    def on_start(self, _: Any) -> None:
        if self._monitor is not None:
            self._monitor.say(
                "Compiling kernels for this machine. They are kept, so later runs skip this."
            )
            self._monitor = None

    def on_end(self, _: Any) -> None:
        pass
