"""Every step of a job plans tasks, runs them side by side, and collects the results.

Elements are references to files, never data. The graph has one leaf, no side input and no tagged
output, and spreads tasks by `GroupByKey`, since not every runner handles the alternatives.
"""

import contextlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import apache_beam as beam

from snm.errors import SnmError, from_os_error
from snm.storage import STORAGE
from snm_pipelines.running.access import configure
from snm_pipelines.running.job import Job
from snm_pipelines.running.parcels import pack, unpack
from snm_pipelines.running.progress import Monitor, Stopped

Before = TypeVar("Before")
Task = TypeVar("Task")
Result = TypeVar("Result")
After = TypeVar("After")

FAILURE = "failure.txt"
"""A task on another machine leaves its message for the user in this file."""
_STATE = -1


@dataclass(frozen=True)
class Step(Generic[Before, Task, Result, After]):
    """This is one step of a job. Each method may run more than once, so none changes a file."""

    job: Job

    def plan(self, state: Before) -> Iterable[Task]:
        raise NotImplementedError

    def work(self, task: Task) -> Result:
        raise NotImplementedError

    def collect(self, state: Before, results: list[Result]) -> After:
        """Returns the next state. The results are in the order of the tasks."""
        raise NotImplementedError


class Call(beam.DoFn):
    """This stands in for `Map` and `FlatMap`, which take several times as long to set up."""

    def __init__(
        self, function: Callable[..., Any], *arguments: Any, is_flat: bool = False
    ) -> None:
        self.function, self.arguments, self.is_flat = function, arguments, is_flat

    def process(self, element):  # type: ignore[no-untyped-def]
        result = self.function(element, *self.arguments)
        return result if self.is_flat else [result]

    def infer_output_type(self, _: Any) -> Any:
        return Any

    def __dir__(self) -> list[str]:
        """List only `process`: Beam searches each listed method for state and timers, often."""
        return ["process"]


class Start(beam.PTransform):
    """This starts a pipeline with one element, and keeps Beam from guessing a schema for it.

    Dask never has more partitions than it starts with, so empty ones are made beside it.
    """

    def __init__(self, state: Any, partitions: int = 1) -> None:
        super().__init__()
        self.elements = [(0, [state]), *((i, []) for i in range(1, partitions))]

    def expand(self, begin: Any) -> beam.PCollection:
        create = beam.Create(self.elements, reshuffle=False)
        return (
            begin
            | create.with_output_types(tuple[int, Any])
            | beam.ParDo(Call(_second, is_flat=True))
        )


class Scatter(beam.PTransform):
    """This runs one step. It takes one element, and gives one."""

    def __init__(self, step: Step[Any, Any, Any, Any], label: str | None = None) -> None:
        super().__init__(label or type(step).__name__)
        self.step = step

    def expand(self, states: beam.PCollection) -> beam.PCollection:
        keyed = tuple[int, Any]
        return (
            states
            | "Plan" >> beam.ParDo(Call(_plan, self.step, is_flat=True)).with_output_types(keyed)
            | "Spread" >> beam.GroupByKey()
            | "Work" >> beam.ParDo(Call(_work, self.step)).with_output_types(keyed)
            | "Gather" >> beam.GroupByKey()
            | "Collect" >> beam.ParDo(Call(_collect, self.step))
        )


class Steps(beam.PTransform):
    """This does a stage's work by running its steps one after another."""

    def __init__(self, *steps: Step[Any, Any, Any, Any]) -> None:
        super().__init__()
        self.steps = steps

    def expand(self, states: beam.PCollection) -> beam.PCollection:
        names = [type(step).__name__ for step in self.steps]
        for index, (name, step) in enumerate(zip(names, self.steps, strict=True)):
            repeat = names[:index].count(name)
            states |= Scatter(step, f"{name}{repeat + 1 if repeat else ''}")
        return states


def _second(element: Any) -> Any:
    return element[1]


def _plan(state: Any, step: Any) -> Any:
    def plan() -> Any:
        before = unpack(state)
        tasks = list(step.plan(before))
        numbered = [*enumerate(tasks), (_STATE, before)]
        return [(number, (pack(step.job, item), len(tasks))) for number, item in numbered]

    return attempt(step.job, plan) or [(_STATE, (None, 0))]


def _work(element: Any, step: Any) -> Any:
    number, copies = element
    task, tasks = next(iter(copies))
    if number == _STATE:
        return 0, (number, (task, tasks))
    return 0, (number, attempt(step.job, lambda: pack(step.job, step.work(unpack(task)), tasks)))


def _collect(element: Any, step: Any) -> Any:
    def collect() -> Any:
        results = dict(element[1])
        state, tasks = results.pop(_STATE, (None, -1))
        if len(results) != tasks:
            raise SnmError(
                f"The runner lost some results of {type(step).__name__}. "
                "Rerun to resume; locally, leave out --direct_running_mode."
            )
        return step.collect(unpack(state), [unpack(results[number]) for number in range(tasks)])

    return attempt(step.job, collect)


def attempt(job: Job, work: Callable[[], Result]) -> Result | None:
    """Returns the result of a task, or None if its stage has already been committed.

    A runner that loses a worker may go back to the start of the job, so finished stages are
    skipped. A runner also wraps exceptions beyond recognition, so a failure is passed to the
    monitor, or left in a file.
    """
    configure(job.beam_options)
    monitor = Monitor.active.get(job.work_dir)
    if _is_committed(job):
        return None
    try:
        with monitor.running() if monitor else contextlib.nullcontext():
            job.advance(0)
            return work()
    except Stopped:
        raise
    except Exception as error:
        if _is_committed(job):  # The stage ended meanwhile, and took this task's files with it.
            return None
        failure = from_os_error(error) if isinstance(error, OSError) and error.errno else error
        if monitor:
            monitor.failure = monitor.failure or failure
        elif isinstance(failure, SnmError):
            with contextlib.suppress(Exception):
                job.scratch.write(FAILURE, str(failure).encode(errors="replace"))
        raise


def _is_committed(job: Job) -> bool:
    if not job.lease or STORAGE.exists(job.lease):
        return False
    if STORAGE.exists(job.checkpoint):
        return True
    raise SnmError(
        f"{job.lease} is gone: the driver has stopped, a later run has taken over, "
        "or this worker sees another disk than the driver. Check which, and rerun to resume."
    )


def check_conserved(what: str, went_in: int, came_out: int) -> None:
    if went_in != came_out:
        raise SnmError(
            f"{went_in:,} {what} went into a stage and {came_out:,} came out, so a temporary file "
            "or the runner is at fault. Rerun to resume."
        )
