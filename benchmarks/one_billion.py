"""deploy/one-billion-word.sh on the synthetic stand-in, locally and on Dask, beside lmplz --prune.

Each leg's files are deleted before the next begins. Disk is what the whole file system gains, since
lmplz's temporary files have no names, so let nothing else write there.
"""

import argparse
import contextlib
import glob
import gzip
import hashlib
import os
import re
import shutil
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks import harness, peer
from benchmarks.harness import G
from benchmarks.stand_in import HELDOUT, TRAINING, write_stand_in
from snm.sizes import parse_count

_DEPLOY = Path(__file__).parents[1] / "deploy"
_LEGS = "books", "plan", "local", "dask", "lmplz"
_COUNTED, _SHARDS_BEFORE_KILL = "counts/tables/5-gram/*", 40


class _Leg(NamedTuple):
    seconds: float
    """To the ARPA file."""
    memory: int
    disk: int
    arpa: Path
    notes: str = ""


@contextlib.contextmanager
def _every(seconds: float, act: Callable[[], None]) -> Iterator[None]:
    done = threading.Event()

    def repeat() -> None:
        while not done.wait(seconds):
            act()

    thread = threading.Thread(target=repeat)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def _run(command: list[Any], arpa: Path, variables: dict[str, str]) -> _Leg:
    used = [shutil.disk_usage(arpa.parent).used]
    started = time.time()
    with _every(0.2, lambda: used.append(shutil.disk_usage(arpa.parent).used)):
        usage = harness.measure(command, env=variables)
    stages = "; ".join(re.findall(r"(?m)^time +(.*)", usage.output))
    return _Leg(arpa.stat().st_mtime - started, usage.memory, max(used) - used[0], arpa, stages)


def _recipe(text: Path, out: Path, arguments: argparse.Namespace, *flags: Any) -> _Leg:
    command = [_DEPLOY / "one-billion-word.sh", text, out, "--memory", arguments.memory, *flags]
    variables = {"SIZE": arguments.size, "ONLY_ARPA": "1" * arguments.to_arpa}
    started = time.time()
    leg = _run([*command, "--workers", 2], out / "lm.arpa.gz", variables)
    if arguments.to_arpa:
        return leg
    info = harness.snm_json("info", out / "model")
    counted, fitted = (
        (out / name / "manifest.json").stat().st_mtime - started for name in ("counts", "model")
    )
    sizes = _sizes(info, info["bytes"], 2 * (counted + fitted - leg.seconds) / 3600)
    return leg._replace(notes=f"{time.time() - started:.0f} s to the end; {sizes}; {leg.notes}")


def _sizes(model: dict[str, Any], size: int, core_hours: float) -> str:
    return (
        f"{model['vocabulary']:,} words, {model['entries']:,} entries, model {size / G:.3g} GB, "
        f"{core_hours:.3g} core-hours to train"
    )


def _on_dask(text: Path, out: Path, arguments: argparse.Namespace) -> _Leg:
    """A busy worker is killed once it merges counts, and another takes its place."""
    from benchmarks import dask_cluster

    killed: list[int] = []
    with dask_cluster.cluster(2) as client, contextlib.ExitStack() as replacements:
        pids = client.run(os.getpid)

        def kill_once() -> None:
            if not killed and len(glob.glob(f"{out}/{_COUNTED}")) > _SHARDS_BEFORE_KILL:
                for name in [name for name, tasks in client.processing().items() if tasks][:1]:
                    killed.append(_peak_memory(pids[name]))
                    os.kill(pids[name], signal.SIGKILL)
                    replacements.enter_context(dask_cluster.worker())

        with _every(0.1, kill_once):
            leg = _recipe(text, out, arguments, *dask_cluster.FLAGS)
        memory = max(*killed, *map(_peak_memory, client.run(os.getpid).values()), leg.memory)
    return leg._replace(memory=memory, notes=f"{len(killed)} worker killed; {leg.notes}")


def _peak_memory(pid: int) -> int:
    return 1024 * int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0])


def _lmplz(text: Path, out: Path, arguments: argparse.Namespace) -> _Leg:
    script = 'set -o pipefail; cat "$0"/training*/* | "$@"'
    flags = ["-o", 5, "-S", arguments.memory, "-T", f"{out}/", "--prune", *arguments.prune.split()]
    arpa = out / "lm.arpa"
    leg = _run(["bash", "-c", script, text, arguments.lmplz, *flags, "--arpa", arpa], arpa, {})
    return leg._replace(notes=f"`--prune {arguments.prune}`, {peer.ngram_count(arpa):,} n-grams")


def _plan(text: Path) -> str:
    options = "--config", "1b-snm5", "--estimator", "held-out"
    plan = harness.snm_json("plan", (text / TRAINING).parent, *options)
    sizes = _sizes(plan, plan["model_bytes"], plan["core_hours"])
    return f"{sizes}, peak disk {plan['peak_disk_bytes'] / G:.3g} GB"


def _lay_out_books(books: Path, text: Path) -> int:
    """As plain files, under the benchmark's names. Returns the tokens."""
    names = {TRAINING.format(n): path for n, path in enumerate(sorted(books.glob("train-*")), 1)}
    names |= {HELDOUT.format(0): books / "test.txt", HELDOUT.format(1): books / "dev.txt"}
    tokens = 0
    for name, path in names.items():
        data = path.read_bytes()
        data = gzip.decompress(data) if path.suffix == ".gz" else data
        (text / name).parent.mkdir(parents=True, exist_ok=True)
        (text / name).write_bytes(data)
        if name.startswith("training"):
            tokens += len(data.split()) + sum(map(bool, data.splitlines()))
    return tokens


def _report(name: str, tokens: int, out: Path, run: Callable[[], _Leg]) -> None:
    """A leg that fails, as on a full disk, does not stop the others."""
    out.mkdir()
    try:
        leg = run()
        with leg.arpa.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()[:16]
        times = round(leg.seconds), round(1e9 * leg.seconds / tokens)
        harness.row(name, tokens, *times, leg.memory / G, leg.disk / G, digest, leg.notes)
    except SystemExit as failure:
        print(failure, file=sys.stderr)
        harness.row(name, tokens, *[""] * 5, "failed")
    shutil.rmtree(out)


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("legs", nargs="+", choices=_LEGS, help="run in the order given")
    parser.add_argument("--tokens", default="800M")
    parser.add_argument("--text", type=Path, help="a stand-in of so many tokens, if you have one")
    parser.add_argument("--memory", default="4G")
    parser.add_argument("--size", default="10M", help="the n-grams that snm keeps")
    parser.add_argument(
        "--prune", default="2 20", help="lmplz's; it crawls if an order is left tiny"
    )
    parser.add_argument("--to-arpa", action="store_true", help="leave out the unpruned model")
    parser.add_argument("--lmplz", default=".kenlm/bin/lmplz")
    parser.add_argument(
        "--books", type=Path, help="a folder with ten or more train-*, dev.txt and test.txt"
    )
    arguments = parser.parse_args()
    if "books" in arguments.legs and not arguments.books:
        parser.error("the leg `books` needs --books")
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    tokens = parse_count(arguments.tokens)
    sizes = "peak memory GB", "peak disk GB"
    harness.header("run", "tokens", "seconds", "ns for each token", *sizes, "SHA-256", "notes")
    with harness.scratch(arguments) as folder:
        text, books, out = arguments.text or folder / "text", folder / "books", folder / "out"
        if set(arguments.legs) != {"books"} and not arguments.text:
            write_stand_in(text, tokens)
        runs = {"local": _recipe, "dask": _on_dask, "lmplz": _lmplz}
        for name in arguments.legs:
            if name == "plan":
                harness.row("`snm plan`", tokens, *[""] * 5, _plan(text))
            elif name == "books":
                count = _lay_out_books(arguments.books, books)
                _report(name, count, out, partial(_recipe, books, out, arguments))
                shutil.rmtree(books)
            else:
                _report(name, tokens, out, partial(runs[name], text, out, arguments))


if __name__ == "__main__":
    main()
