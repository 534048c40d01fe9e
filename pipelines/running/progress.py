"""Show progress on standard error.

A terminal gets a bar for each step. Anything else gets a line for each stage, and another now and
then while the stage lasts.

Tasks that run in the driver's process report to its `Monitor`. On a cluster they find none, and
the driver counts the tasks that have ended.
"""

import contextlib
import math
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, ClassVar

from snm_pipelines.running.terminal import duration, printable
from snm_pipelines.running.usage import Usage

if TYPE_CHECKING:
    from rich.progress import Progress, TaskID

_LINE_SECONDS = 30
_INTERRUPT_SECONDS = 0.8
_ALONE_SECONDS = 5
_NO_WORKERS = "The cluster has no workers, or none has begun yet. The run waits for them."
_TASKS = "tasks"


class Stopped(Exception):
    """This ends a task whose run has failed or was interrupted."""


class Monitor:
    active: ClassVar[dict[str, "Monitor"]] = {}
    """It maps each run's work folder to its monitor."""

    def __init__(self, shown: bool, records: bool = False) -> None:
        self.records = records
        self.usages: list[Usage] = []
        """With `records`, tasks in this process add theirs."""
        self._workers = 0
        self._alone_since: float | None = None
        self.failure: BaseException | None = None
        self.on_commit: Callable[[], None] = lambda: None
        self._shown = shown
        self._running = 0
        self._lock = threading.Lock()
        self._label, self._unit, self._done, self._total = "", "", 0.0, 0.0
        self._stage = ""
        self._started = self._printed = 0.0
        self._closed = threading.Event()
        self._bar: Progress | None = None
        self._task: TaskID | None = None
        if shown and sys.stderr.isatty():
            self._bar = _new_bar()

    def begin_stage(self, title: str) -> None:
        with self._lock:
            if self._bar is None and self._shown and title != self._stage:
                self.say(title)
                self._printed = time.monotonic()
                if not self._stage:
                    threading.Thread(target=self._remind, daemon=True).start()
            self._stage = title
        self.begin(title)

    def begin(self, label: str, total: float = 0, unit: str = "") -> None:
        """Begin a step of the current stage."""
        with self._lock:
            self._label, self._unit, self._done, self._total = label, unit, 0, total
            self._started = time.monotonic()
            if self._bar is not None:
                if self._task is not None:
                    self._bar.remove_task(self._task)
                self._task = self._bar.add_task(label, total=total or None, status="")
                self._bar.start()

    def begin_tasks(self, label: str, tasks: int) -> None:
        """Begin a step on a cluster. One without a label goes on under the last."""
        self.begin(label or self._label, tasks, _TASKS)
        self.advance(0)

    def count_workers(self, workers: int) -> None:
        """Note how many workers a cluster has, and say so once if it stays without any."""
        self._workers, now = workers, time.monotonic()
        if workers or self._alone_since is None:
            self._alone_since = None if workers else now
        elif now - self._alone_since > _ALONE_SECONDS:
            self._alone_since = math.inf
            self.say(_NO_WORKERS)

    def advance(self, amount: float) -> None:
        if self.failure:
            raise Stopped
        with self._lock:
            self._done += amount
            if self._bar is not None and self._task is not None:
                self._bar.update(self._task, completed=self._done, status=self._pace())

    def _pace(self) -> str:
        seconds, parts = time.monotonic() - self._started, []
        if self._unit == _TASKS:
            workers = f"{self._workers:,} worker{'s' * (self._workers != 1)}"
            parts += [f"{self._done:,.0f} of {self._total:,} tasks", workers]
        if self._done and self._total and seconds:
            rate = self._done / seconds
            parts = parts or [f"{_short(rate)} {self._unit}/s"]
            parts.append(f"{duration(max(self._total - self._done, 0) / rate)} left")
        return ", ".join(parts)

    def _remind(self) -> None:
        while not self._closed.wait(_LINE_SECONDS / 10):
            with self._lock:
                now = time.monotonic()
                if now - self._printed >= _LINE_SECONDS and not self._closed.is_set():
                    self._printed = now
                    status = f"{duration(now - self._started)} so far"
                    if pace := self._pace():
                        status = f"{min(self._done / self._total, 1):.0%}, {pace}"
                    with contextlib.suppress(OSError):
                        self.say(f"  {self._label}: {status}")

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        with self._lock:
            self._running += 1
        try:
            yield
        finally:
            with self._lock:
                self._running -= 1

    def stop(self, cause: BaseException) -> None:
        """Have the running tasks end, and wait for them, so that none writes after the clean-up."""
        self.failure = self.failure or cause
        patience = _INTERRUPT_SECONDS if isinstance(cause, KeyboardInterrupt) else math.inf
        started = time.monotonic()
        while self._running and time.monotonic() - started < patience:
            time.sleep(0.01)

    def say(self, message: str) -> None:
        if self._bar is not None:
            self._bar.console.out(printable(message), highlight=False)
        elif self._shown:
            print(printable(message), file=sys.stderr, flush=True)

    def close(self) -> None:
        with self._lock:
            self._closed.set()
        if self._bar is not None:
            self._bar.stop()


@contextlib.contextmanager
def showing(
    label: str, total: float, unit: str, is_shown: bool
) -> Iterator[Callable[[float], None]]:
    """Show the progress of work outside a Beam job. Yield a function that counts what is done."""
    with contextlib.closing(Monitor(is_shown)) as monitor:
        monitor.begin_stage(label)
        monitor.begin(label, total, unit)
        yield monitor.advance


def _new_bar() -> "Progress":
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.fields[status]}", markup=False),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )


def _short(number: float) -> str:
    for unit in ("", "k", "M", "G"):
        if number < 999.5:
            return f"{number:.3g}{unit}"
        number /= 1000
    return f"{number:.3g}T"
