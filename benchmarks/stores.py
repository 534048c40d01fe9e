"""Requests and bytes of a run on an object store, beside the bytes that it reads on a disk.

From text to a pruned ARPA file. It starts the servers of the external tests, so run it under
deploy/isolated.sh.
"""

import hashlib
import resource
import time
from pathlib import Path

import numpy as np

import snm
import snm_pipelines
from benchmarks import harness
from benchmarks.harness import G
from tests.external.buckets import S3, Gcs, Relay

_STORES = {"s3": S3, "gs": Gcs}


def _bytes_read() -> int:
    """By this process, from any file."""
    return int(Path("/proc/self/io").read_text().split()[1])


def _sentences(model: str, text: str, relay: Relay) -> str:
    """Score the first 12 words of some sentences, each with a model that has just been opened."""
    lines = (line.split() for line in Path(text).read_text("utf-8").split("\n"))
    costs = []
    for words in [words[:12] for words in lines if len(words) >= 12][:20]:
        relay.reset()
        opened = snm.load(model, build_index=False)
        opening = relay.requests.total()
        relay.reset()
        opened.score(" ".join(words))
        costs.append((relay.requests.total(), relay.fetched >> 20))
    (mean, megabytes), most = np.mean(costs, axis=0), max(costs)[0]
    return (
        f"opening takes {opening} requests, and a sentence {mean:.1f} (at most {most}) "
        f"and {megabytes:.0f} MB."
    )


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("text", nargs="+")
    parser.add_argument("--heldout", required=True)
    parser.add_argument("--stores", default="s3,gs")
    parser.add_argument("--prune-to", default="10M")
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args()
    files, dev, notes = harness.expand(arguments.text), arguments.heldout, []

    def train(text: str | list[str], heldout: str, place: str, size: str) -> int:
        started = time.monotonic()
        options = {"prune_to": size, "arpa": f"{place}/lm.arpa", "workers": arguments.workers}
        snm_pipelines.train(text, f"{place}/model", heldout=heldout, **options)
        return round(time.monotonic() - started)

    def report(name: str, requests: str, read: int, seconds: int, arpa: bytes) -> None:
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / G
        digest = hashlib.sha256(arpa).hexdigest()[:16]
        harness.row(name, requests, read / G, read / base, seconds, memory, digest)

    harness.header(
        "storage", "requests", "GB read", "ratio", "seconds", "peak memory GB so far", "SHA-256"
    )
    with harness.scratch(arguments) as folder:
        train(dev, dev, f"{folder}/warm", "50k")  # So that reading code and kernels is not counted.
        before = _bytes_read()
        seconds = train(files, dev, str(folder), arguments.prune_to)
        base = _bytes_read() - before
        report("disk", "", base, seconds, (folder / "lm.arpa").read_bytes())
        for name in arguments.stores.split(","):
            (folder / name).mkdir()
            with _STORES[name].started(folder / name) as bucket, bucket.relayed() as relay:
                for number, path in enumerate(files):
                    bucket.write(f"text/{number:05}", Path(path).read_bytes())
                bucket.write("dev", Path(dev).read_bytes())
                url = bucket.url
                seconds = train(f"{url}/text", f"{url}/dev", url, arguments.prune_to)
                kinds = ", ".join(f"{n:,} {kind}" for kind, n in relay.requests.most_common())
                requests = f"{relay.requests.total():,} ({kinds})"
                report(f"`{name}://`", requests, relay.fetched, seconds, bucket.read("lm.arpa"))
                notes.append(f"{name}://: {_sentences(f'{url}/model', dev, relay)}")
    print("", *notes, sep="\n")


if __name__ == "__main__":
    main()
