"""A model's index and its compact file: what each takes to write, and how each scores.

It builds the index in the model's folder, which must not have one yet.
"""

import json
import sys
import time
from pathlib import Path

from benchmarks import emissions, harness
from benchmarks.harness import G, measure
from snm import Decoder, load

_USE = "import sys; from benchmarks.compact import use; use(*sys.argv[1:])"


def use(path: str, text: str, speech: str) -> None:
    """Print the seconds to open, the tokens scored in a second, and the seconds to decode."""
    lines = Path(text).read_text("utf-8").split("\n")
    started = time.perf_counter()
    model = load(path, build_index=False)
    opening = time.perf_counter() - started
    model.perplexity(lines)  # This warms the pages.
    started = time.perf_counter()
    model.perplexity(lines)
    rate = sum(len(line.split()) + 1 for line in lines if line) / (time.perf_counter() - started)
    seconds = 0.0
    if speech:
        heard = emissions.Speech(Path(speech), 1)
        decoder = Decoder(model, [label.lower() for label in heard.labels], workers=1)
        seconds = min(heard.decode(decoder, heard.heard)[1] for _ in range(2))
    print(json.dumps([opening, rate, seconds]))


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("model", type=Path)
    parser.add_argument("text", type=Path)
    parser.add_argument("--speech", default="", help="a folder with emissions to decode")
    parser.add_argument("--memory", default="4G")
    parser.add_argument("--only-index", action="store_true")
    arguments = parser.parse_args()
    model, memory = arguments.model, f"--memory={arguments.memory}"
    entries = harness.snm_json("info", model)["entries"]
    writing = "GB", "bytes an entry", "seconds to write", "peak memory GB"
    harness.header("file", *writing, "perplexity", "seconds to open", "tokens a second", "decoding")
    with harness.scratch(arguments) as folder:
        usage = harness.snm("index", model, memory, "--json")
        files = [("index", model, json.loads(usage.output)["bytes"] or 0, usage)]
        if not arguments.only_index:
            path = folder / "model.snm"
            usage = harness.snm("export", model, "--format=compact", memory, "-o", path)
            files.append(("compact", path, path.stat().st_size, usage))
        base = 0.0
        for name, path, size, usage in files:
            used = measure([sys.executable, "-c", _USE, path, arguments.text, arguments.speech])
            opening, rate, seconds = json.loads(used.output)
            base = base or seconds
            written = size / G, size / entries, usage.seconds, usage.memory / G
            perplexity = harness.perplexities(path, arguments.text, 2)
            harness.row(name, *written, perplexity, opening, round(rate), base and seconds / base)


if __name__ == "__main__":
    main()
