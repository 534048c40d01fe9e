"""Test perplexity, size and training time of models, beside `lmplz -o 5` on one vocabulary."""

import shutil

from benchmarks import harness, peer
from benchmarks.harness import G, snm, snm_json


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument(
        "models",
        nargs="+",
        metavar="PRESET:ESTIMATOR[:SENTENCES]",
        help="SENTENCES cuts the held-out text",
    )
    parser.add_argument("--lmplz", required=True)
    parser.add_argument("--train", nargs="+", required=True)
    parser.add_argument("--heldout", required=True)
    parser.add_argument("--test", required=True)
    parser.add_argument("--keep", help="move the last model to this folder")
    arguments = parser.parse_args()
    train = harness.expand(arguments.train)
    with harness.scratch(arguments) as folder:
        harness.header(
            "model",
            "estimator",
            "perplexity",
            "ratio",
            "entries",
            "GB",
            "seconds",
            "peak memory GB",
            "peak disk GB",
        )
        words, arpa = peer.frequent_words(train, 3), folder / "peer.arpa"
        usage = peer.run_lmplz(
            arguments.lmplz, peer.write_plain(train, folder / "text", words), arpa
        )
        base = peer.perplexity(arpa, arguments.test, words)
        harness.row(
            "lmplz",
            "",
            base,
            1.0,
            peer.ngram_count(arpa),
            "",
            round(usage.seconds),
            usage.memory / G,
            "",
        )
        arpa.unlink()
        for name in arguments.models:
            preset, estimator, *cut = name.split(":")
            model, heldout = folder / "model", arguments.heldout
            shutil.rmtree(model, ignore_errors=True)
            if cut:
                few = list(peer.sentences([heldout]))[: int(cut[0])]
                (heldout := folder / "few").write_text("\n".join(few), "utf-8")
            options = ["--config", preset, "--estimator", estimator, "--min-count", 3]
            options += ["--heldout", heldout] * (estimator == "held-out")
            usage = snm("train", *train, "-o", model, *options, watch=folder)
            found, info = (
                snm_json("eval", model, arguments.test)["perplexity"],
                snm_json("info", model),
            )
            label = f"{estimator}, {cut[0]} sentences" if cut else estimator
            sizes = (
                info["entries"],
                info["bytes"] / G,
                round(usage.seconds),
                usage.memory / G,
                usage.disk / G,
            )
            harness.row(preset, label, found, found / base, *sizes)
        if arguments.keep:
            shutil.move(model, arguments.keep)


if __name__ == "__main__":
    main()
