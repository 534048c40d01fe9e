"""Every step of a job plans tasks, runs them side by side, and collects the results.

Elements are references to files, never data. The graph has one leaf, no side input and no tagged
output, and spreads tasks by `GroupByKey`, since not every runner handles the alternatives.
"""

import contextlib
import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import apache_beam as beam

from snm.errors import SnmError, from_os_error
from snm.storage import STORAGE
from snm.storage.traffic import fetch_all
from snm.threads import map_ahead
from snm_pipelines.running.access import configure
from snm_pipelines.running.job import Job
from snm_pipelines.running.parcels import PackedTask, Parcel, pack, pack_tasks, unpack
from snm_pipelines.running.progress import Monitor, Stopped
from snm_pipelines.running.reports import leave_report
from snm_pipelines.running.usage import Part, Usage, measuring
from snm_pipelines.running.workers import OTHER_VERSION, source_version, worker_name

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
    is_minor: ClassVar[bool] = False
    """On one machine, shuffles would only delay a minor step, whose tasks are few or brief."""

    @property
    def is_scattered(self) -> bool:
        """Returns whether the runner shares out the tasks, as opposed to one worker's threads."""
        is_minor = self.is_minor or self.job.is_light
        return type(self).plan is not Step.plan and (self.job.retries or not is_minor)

    def plan(self, state: Before) -> Iterable[Task]:
        """Returns the tasks. A step that only collects has none."""
        return []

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
    """This starts a pipeline with one element, and keeps Beam from guessing a schema for it."""

    def __init__(self, state: Any) -> None:
        super().__init__()
        self.state = state

    def expand(self, begin: Any) -> beam.PCollection:
        create = beam.Create([(0, self.state)], reshuffle=False)
        return begin | create.with_output_types(tuple[int, Any]) | beam.ParDo(Call(_second))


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
        waiting: list[Step] = []
        for index, (name, step) in enumerate(zip(names, self.steps, strict=True)):
            repeat = names[:index].count(name)
            label = f"{name}{repeat + 1 if repeat else ''}"
            if step.is_scattered:
                states |= Scatter(step, label)
                continue
            waiting.append(step)
            if index + 1 == len(names) or self.steps[index + 1].is_scattered:
                states |= label >> beam.ParDo(Call(_in_place, waiting))
                waiting = []
        return states


def _in_place(state: Any, steps: list[Step]) -> Any:
    for step in steps:
        tasks = (plan_step(step, state) or Planned([])).tasks
        work, threads = partial(run_numbered, step), step.job.threads
        state = collect_step(
            step, state, list(map_ahead(work, enumerate(tasks), threads, len(tasks)))
        )
    return state


def run_numbered(step: Step, task: tuple[int, PackedTask]) -> Any:
    """Run a task whose result will not pass through Beam, and so needs no parcel."""
    return run_task(step, *task, sharing=0)


def _second(element: Any) -> Any:
    return element[1]


def _plan(state: Any, step: Any) -> Any:
    if (planned := plan_step(step, state)) is None:
        return [(_STATE, (None, 0))]
    tasks = planned.tasks
    return [(number, (item, len(tasks))) for number, item in [*enumerate(tasks), (_STATE, state)]]


def _work(element: Any, step: Any) -> Any:
    number, copies = element
    task, tasks = next(iter(copies))
    return 0, (number, (task, tasks) if number == _STATE else run_task(step, number, task, tasks))


def _collect(element: Any, step: Any) -> Any:
    results = dict(element[1])
    state, tasks = results.pop(_STATE, (None, -1))

    def in_order() -> Iterator[Any]:
        if len(results) != tasks:
            raise SnmError(
                f"The runner lost some results of {type(step).__name__}. "
                "Rerun to resume; locally, leave out --direct_running_mode."
            )
        yield from (results[number] for number in range(tasks))

    return collect_step(step, state, in_order())


class Planned(NamedTuple):
    tasks: list[PackedTask]
    label: str = ""
    """These are the words for the tasks that the user sees."""
    state: Any = None
    """This is the state to collect them with."""


def plan_step(step: Step, state: Any, follows: bool = False) -> Planned | None:
    """With `follows`, the same call has just collected the state, and has not packed it."""
    usage = new_usage(step, "plan", follows=follows)

    def plan() -> Planned:
        given = unpack(state)
        tasks = pack_tasks(step.job, step.plan(given))
        usage.tasks = len(tasks)
        kept = pack(step.job, given) if follows and tasks else state if tasks else given
        return Planned(tasks, usage.label, kept)

    return attempt(step.job, plan, usage)


def run_task(step: Step, number: int, task: PackedTask, sharing: int) -> Any:
    def work() -> Any:
        return pack(step.job, step.work(unpack(task)), sharing)

    return attempt(step.job, work, new_usage(step, "task", number))


def collect_step(
    step: Step, state: Any, results: Iterable[Any], follows: bool = False, packs: bool = True
) -> Any:
    def collect() -> Any:
        given = [state, *results]
        is_by_file = any(isinstance(element, Parcel) for element in given[1:])
        before, *done = fetch_all(step.job.work_dir if is_by_file else "", unpack, given)
        after = step.collect(before, done)
        if not packs:
            return after
        return state if after is before and not follows else pack(step.job, after)

    return attempt(step.job, collect, new_usage(step, "collect", follows=follows))


def go_on(steps: Sequence[Step], state: Any, results: Iterable[Any] | None) -> tuple[int, Planned]:
    """Collect the first step's results, if there are any, and go on until a step has tasks.

    Returns that step's index and plan, or else the number of steps and the last state.
    Most steps of a run have no tasks, and so cost neither a request nor a trip to a scheduler.
    """
    for index, step in enumerate(steps):
        follows, given = index > 0, () if index or results is None else results
        if step.is_scattered and (index or results is None):
            if (planned := plan_step(step, state, follows)) is None:
                return len(steps), Planned([])
            if planned.tasks:
                return index, planned
            state, follows = planned.state, True
        if (state := collect_step(step, state, given, follows, index + 1 == len(steps))) is None:
            break
    return len(steps), Planned([], state=state)


def new_usage(step: Any, part: Part, number: int = 0, follows: bool = False) -> Usage:
    return Usage(step.job.place, type(step).__name__, part, number, worker_name(), follows)


def attempt(job: Job, work: Callable[[], Result], usage: Usage | None = None) -> Result | None:
    """Returns the result of a task, or None if its stage has already been committed.

    A runner that loses a worker may go back to the start of the job, so finished stages are
    skipped. A runner also wraps exceptions beyond recognition, so a failure is passed to the
    monitor, or left in a file.
    """
    monitor = Monitor.active.get(job.work_dir)
    is_checked = usage is not None and usage.follows
    usage = usage if job.reports or job.version or (monitor and monitor.records) else None
    try:
        configure(job.beam_options)
        if job.version and job.version != source_version():
            raise SnmError(OTHER_VERSION)
        with measuring(usage) if usage else contextlib.nullcontext():
            if not is_checked and _is_committed(job):
                return None
            with monitor.running() if monitor else contextlib.nullcontext():
                job.advance(0)
                result = work()
    except Stopped:
        raise
    except Exception as error:
        failure = from_os_error(error) if isinstance(error, OSError) and error.errno else error
        try:
            if _is_committed(job):  # The stage ended meanwhile, and took this task's files with it.
                return None
        except SnmError as lost:
            failure = lost
        if monitor:
            monitor.failure = monitor.failure or failure
            raise
        if not job.version:  # This is the user's own pipeline, whose runner shows the error.
            raise
        raise _told_to_driver(job, failure) from error
    if usage and job.reports:
        usage.result_bytes = len(pickle.dumps(result)) if usage.part == "task" else 0
        leave_report(job.reports, usage)
    elif usage and monitor:
        monitor.usages.append(usage)
    return result


def _told_to_driver(job: Job, failure: Exception) -> Exception:
    """Returns the error to raise on a cluster, with the worker's name in it."""
    if not isinstance(failure, SnmError):
        return RuntimeError(f"{type(failure).__name__}: {failure} (worker: {worker_name()})")
    failure = SnmError(f"{failure} (Worker: {worker_name()}.)")
    with contextlib.suppress(Exception):
        if not job.lease or STORAGE.exists(job.lease):
            job.scratch.write(FAILURE, str(failure).encode(errors="replace"))
    return failure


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
