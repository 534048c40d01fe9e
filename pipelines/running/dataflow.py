"""Choose the machines of a Dataflow job, where the user's own flags do not."""

from apache_beam.options.pipeline_options import (
    DebugOptions,
    GoogleCloudOptions,
    PipelineOptions,
    WorkerOptions,
)

from snm.errors import SnmError
from snm.sizes import format_bytes
from snm_pipelines.running.job import Job

_MACHINES = {
    "n2-standard-2": 8,
    **{f"n2-highmem-{cores}": 8 * cores for cores in (2, 4, 8, 16, 32, 48, 64, 80, 96)},
}
"""It maps each machine type to its memory in GB."""
_BESIDE = 2 << 30
"""This many bytes are left for the interpreter, Dataflow's own processes and the system."""


def choose_machines(options: PipelineOptions, job: Job) -> None:
    """Ask for a fixed number of machines, each of which runs one task at a time.

    Autoscaling would count elements, of which a stage has few, however long they take.
    """
    pool, debug = options.view_as(WorkerOptions), options.view_as(DebugOptions)
    debug.add_experiment("no_use_multiple_sdk_containers")
    debug.number_of_worker_harness_threads = debug.number_of_worker_harness_threads or 1
    if pool.max_num_workers is None:
        pool.autoscaling_algorithm = pool.autoscaling_algorithm or "NONE"
        pool.max_num_workers = pool.num_workers or job.workers
    pool.num_workers = pool.num_workers or min(job.workers, pool.max_num_workers)
    service = options.view_as(GoogleCloudOptions).dataflow_service_options or ()
    if not pool.machine_type and "enable_prime" not in service:  # Prime chooses for itself.
        pool.machine_type = _machine_for(job.memory)


def _machine_for(memory: int) -> str:
    for name, size in _MACHINES.items():
        if memory + _BESIDE <= size << 30:
            return name
    raise SnmError(
        f"No usual machine of Dataflow's holds --memory {format_bytes(memory)}. "
        "Lower it, or name one with --machine_type."
    )
