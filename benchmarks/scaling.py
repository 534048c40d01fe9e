"""Record real runs on Dask, and project them to more text and more workers.

The text is the synthetic stand-in. Each job is run on two workers for its record, and then on a
quarter of the text with two workers and with one, to check the replay. Stored records are reused.
"""

import json
import shutil
import subprocess
from pathlib import Path
from typing import Any, NamedTuple

from distributed import get_task_stream

from benchmarks import dask_cluster, harness, replay
from benchmarks.replay import Machine, Recorded
from benchmarks.stand_in import TRAINING, write_stand_in
from snm.sizes import parse_count
from snm.text.file_bytes import read_bytes

_WARM_UP = 100_000
_POINTS = (10**9, 64), (10**11, 1000)
_CURVES = {10**9: "1B words", 10**10: "10B words", 10**11: "100B words"}
_WORKERS = 1, 2, 4, 8, 16, 32, 64, 128, 250, 500, 1000


class Job(NamedTuple):
    title: str
    flags: str
    share: float = 1
    """It is recorded on this share of the text."""


JOBS = {
    "arpa": Job("`--arpa lm.arpa.gz`", "--vocab-size 800k --arpa {out}/lm.arpa.gz"),
    "pruned": Job("`--prune-to 10M`", "--vocab-size 800k --prune-to 10M --arpa {out}/lm.arpa.gz"),
    "skip": Job("`1b-snm5-skip`", "--config 1b-snm5-skip", 1 / 40),
}


def _train(job: Job, tokens: int, workers: int, scratch: Path, record: Path) -> float:
    text, out = scratch / f"text-{tokens}", scratch / "out"
    if not text.exists():
        write_stand_in(text, tokens, heldout=100)
    subprocess.run(["sync"], check=True)
    flags = [*job.flags.format(out=out).split(), "--workers", workers, "--record", record]
    usage = harness.snm(
        "train", (text / TRAINING).parent, "-o", out / "m", *flags, *dask_cluster.FLAGS
    )
    shutil.rmtree(out)
    return usage.seconds


def _recorded(
    name: str, tokens: int, workers: int, scratch: Path, folder: Path, waits: bool = True
) -> Recorded:
    record = folder / f"{name}-{tokens}-{workers}.jsonl"
    if not (notes := record.with_suffix(".json")).exists():
        with dask_cluster.cluster(workers) as client:
            for _ in range(workers):  # Each worker loads the kernels.
                seconds = _train(JOBS[name], min(_WARM_UP, tokens), 2 * workers, scratch, record)
            start = Recorded.read(record, 0, 0, seconds, 0, 0, 0).driver_seconds
            seconds = _train(JOBS[name], tokens, workers, scratch, record)
            costs = dask_cluster.scheduler_costs(client, min(tokens // 1000, 2000))
        notes.write_text(json.dumps([seconds, *costs, start]))
    return Recorded.read(record, tokens, workers, *json.loads(notes.read_text()), waits=waits)


def _balance(text: list[str], scratch: Path) -> None:
    """Count Dask's tasks for a tiny text, and weigh the longest task of an export."""
    few, model = scratch / "few.txt", scratch / "model"
    few.write_bytes(b"".join(b"".join(read_bytes(text[0])).splitlines(keepends=True)[:500]))
    harness.snm("train", *text, "-o", model)
    with dask_cluster.cluster(2) as client:
        harness.snm("count", few, "-o", scratch / "counts", "--workers", 64, *dask_cluster.FLAGS)
        print(f"Counting 500 lines for 64 workers ran {dask_cluster.tasks_run(client)} tasks.")
        with get_task_stream(client) as stream:
            arpa = scratch / "lm.arpa.gz"
            harness.snm("export", model, "-o", arpa, "--workers", 16, *dask_cluster.FLAGS)
    spans = [span for task in stream.data for span in task["startstops"]]
    seconds = [span["stop"] - span["start"] for span in spans if span["action"] == "compute"]
    share = max(seconds) / sum(seconds)
    print(f"The longest of an export's {len(seconds)} tasks had {share:.1%} of their time.\n")


def _plot(curves: dict[str, dict[int, list[float]]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 3.6), layout="constrained")
    figure.suptitle("Projected speed-up over one worker (a replay of runs on two cores)")
    axes: Any = figure.subplots(1, len(curves), sharey=True, squeeze=False)[0]
    for axis, (title, lines) in zip(axes, curves.items(), strict=True):
        axis.loglog(_WORKERS, _WORKERS, ":", color="grey", label="ideal")
        for tokens, speed_ups in lines.items():
            axis.loglog(_WORKERS, speed_ups, ".-", label=_CURVES[tokens])
        axis.set(title=title.strip("`"), xlabel="workers")
        axis.grid(alpha=0.3)
    axes[0].set_ylabel("speed-up")
    axes[0].legend()
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("records", type=Path, help="a folder for the records and scaling.png")
    parser.add_argument("--jobs", nargs="+", choices=JOBS, default=list(JOBS))
    parser.add_argument("--tokens", default="200M")
    parser.add_argument("--latency", type=float, default=0.03, help="seconds for each request")
    parser.add_argument("--bandwidth", type=float, default=100e6, help="a worker's bytes a second")
    parser.add_argument("--balance", nargs="+", metavar="TEXT", help="first count and weigh tasks")
    arguments = parser.parse_args()
    if arguments.balance:
        with harness.scratch(arguments) as scratch:
            _balance(harness.expand(arguments.balance), scratch)
    arguments.records.mkdir(parents=True, exist_ok=True)
    store, folder, records = Machine(arguments.latency, arguments.bandwidth), arguments.records, {}
    harness.header("job", "tokens", "workers", "real seconds", "replayed", "error")
    with harness.scratch(arguments) as scratch:
        for name in arguments.jobs:
            tokens = round(parse_count(arguments.tokens) * JOBS[name].share)
            records[name] = _recorded(name, tokens, 2, scratch, folder, waits=False)
            for run in ((tokens, 2), (tokens // 4, 2), (tokens // 4, 1)):
                real = _recorded(name, *run, scratch, folder)
                # Only the whole text outgrows the page cache, so only its replay waits for a disk.
                source = real if run[0] == tokens else records[name]
                seconds = replay.project(source, *run, None).seconds
                error = f"{seconds / real.seconds - 1:+.0%}"
                harness.row(JOBS[name].title, *run, real.seconds, seconds, error)
    print()
    harness.header("job", "words", "workers", "projected speed-up", "minutes", "requests")
    curves: dict[str, dict[int, list[float]]] = {}
    for name, record in records.items():
        lines = curves[JOBS[name].title] = {}
        for tokens in _CURVES:
            found = {n: replay.project(record, tokens, n, store) for n in _WORKERS}
            lines[tokens] = [found[1].seconds / some.seconds for some in found.values()]
            for workers in (workers for size, workers in _POINTS if size == tokens):
                seconds, requests = found[workers][:2]
                cells = round(found[1].seconds / seconds), seconds / 60, round(requests)
                harness.row(JOBS[name].title, _CURVES[tokens], workers, *cells)
    first = next(iter(records.values()))
    costs = f"{1000 * first.task_seconds:.1f} ms a task, and {1000 * first.trip_seconds:.0f} ms"
    print(f"\nThe scheduler took {costs} for a task that is awaited alone.")
    _plot(curves, arguments.records / "scaling.png")


if __name__ == "__main__":
    main()
