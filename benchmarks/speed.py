"""Whole commands from plain text, as ratios to `lmplz -o 5 -S 4G` on the same text."""

import itertools
import shutil
from pathlib import Path
from typing import NamedTuple

from benchmarks import harness, peer
from benchmarks.harness import SNM, G, Usage, measure, snm

_MILLION_LINES = 50_000
"""About a million words, in sentences of twenty."""


class Job(NamedTuple):
    flags: str = ""
    peer_flags: str = ""
    lines: int | None = None
    exports: bool = True
    keeps_folder: bool = False


JOBS = {
    "default": Job(),
    "folder": Job(keeps_folder=True),
    "kneser-ney": Job("--estimator kneser-ney"),
    "pruned": Job("--prune-to 10M", "--prune 0 1 1 1 1"),
    "1M": Job(lines=_MILLION_LINES),
    "best": Job("--config best", exports=False, keeps_folder=True),
    "leave-one-out": Job("--estimator leave-one-out"),
    "1G": Job("--memory 1G"),
    "one-worker": Job("--workers 1"),
}


def head(text: Path, lines: int | None) -> Path:
    if lines is None:
        return text
    with text.open("rb") as file:
        (part := text.with_name(str(lines))).write_bytes(b"".join(itertools.islice(file, lines)))
    return part


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("lmplz")
    parser.add_argument("text", nargs="+")
    parser.add_argument("--jobs", nargs="+", choices=JOBS, default=list(JOBS)[:6])
    parser.add_argument("--compiling", action="store_true", help="also time the first run")
    arguments = parser.parse_args()
    with harness.scratch(arguments) as folder:
        text, out = folder / "text", folder / "out"
        peer.write_plain(harness.expand(arguments.text), text, keep_documents=True)

        def emptied() -> Path:
            shutil.rmtree(out, ignore_errors=True)
            out.mkdir()
            return out

        def command(job: Job, lines: int | None) -> list[object]:
            outputs = ["-o", emptied() / "model"] * job.keeps_folder
            outputs += ["--arpa", out / "lm.arpa"] * job.exports
            return ["train", head(text, lines), *outputs, *job.flags.split()]

        harness.header("job", "`lmplz`", "snm", "ratio", "peak memory GB", "peak disk GB", "stages")
        peers: dict[object, Usage] = {}
        for name in arguments.jobs:
            job = JOBS[name]
            snm(*command(job, 3000))  # Compiles what it needs.
            if (key := (job.peer_flags, job.lines)) not in peers:
                part, arpa = head(text, job.lines), emptied() / "lm.arpa"
                peers[key] = peer.run_lmplz(arguments.lmplz, part, arpa, *job.peer_flags.split())
            base, usage = peers[key], snm(*command(job, job.lines), watch=out)
            seconds = base.seconds, usage.seconds, usage.seconds / base.seconds
            memory = f"{usage.memory / G:.2f} ({base.memory / G:.2f})"
            harness.row(name, *seconds, memory, usage.disk / G, usage.stages)
        if not arguments.compiling:
            return
        cache = {"NUMBA_CACHE_DIR": str(folder / "cache")}
        cold, warm = (measure([*SNM, *command(Job(), 3000)], env=cache) for _ in range(2))
        print(f"\nThe first run compiles for {cold.seconds - warm.seconds:.0f} s.")


if __name__ == "__main__":
    main()
