"""Time and memory for one long recording, over those for a quarter of it.

The recording is the utterances of SPEECH end to end, repeated as often as needed. A cost that grows
in step with the length has a ratio near 4. Both leave out the cost of a single utterance.
"""

from pathlib import Path

import numpy as np

from benchmarks import emissions, harness

_FRAMES_A_MINUTE = 3000


def write_recording(speech: emissions.Speech, frames: int, folder: Path) -> None:
    """As emissions, and as a lattice with each true word beside two wrong ones."""
    parts, words = [], []
    while sum(map(len, parts)) < frames:
        name = list(speech.heard)[len(parts) % len(speech.heard)]
        parts.append(speech.heard[name])
        words += speech.references[name].split()
    np.savez(folder / "emissions.npz", labels=speech.labels, u=np.vstack(parts))
    (folder / "reference").write_text(f"u {' '.join(words)}\n")
    random = np.random.default_rng(0)
    arcs = (
        f"{place} {place + 1} {word} 0,{random.normal(90, 10):.2f},\n"
        for place, true in enumerate(words)
        for word in (true, *(words[i] for i in random.integers(len(words), size=2)))
    )
    (folder / "u.lat").write_text(f"u\n{''.join(arcs)}{len(words)}\n\n")


def main() -> None:
    parser = emissions.parser(__doc__)
    parser.add_argument("models", nargs="+")
    parser.add_argument("--minutes", type=float, default=60)
    arguments = parser.parse_args()
    speech = emissions.Speech(arguments.speech, arguments.folds)
    harness.header("model", "job", "seconds", "ratio", "peak memory GB", "ratio")
    with harness.scratch(arguments) as folder:
        frames = int(arguments.minutes * _FRAMES_A_MINUTE)
        for share, size in {"least": 1, "quarter": frames // 4, "whole": frames}.items():
            (folder / share).mkdir()
            write_recording(speech, size, folder / share)
        for model in arguments.models:
            for job, (command, name, *flags) in {
                "`decode`": ("decode", "emissions.npz"),
                "`decode`, 100 best": ("decode", "emissions.npz", "--nbest", 100),
                "`rescore`, a lattice": ("rescore", "u.lat", "--lm-weight", 10),
            }.items():
                _, least, quarter, whole = (
                    harness.snm(command, model, at / name, "--references", at / "reference", *flags)
                    for at in map(folder.joinpath, ("least", "least", "quarter", "whole"))
                )
                seconds, memory = (
                    (whole[i] - least[i]) / max(quarter[i] - least[i], 1e-9) for i in (0, 1)
                )
                cells = f"{whole.seconds:.0f}", f"{seconds:.1f}", f"{whole.memory / harness.G:.2f}"
                harness.row(Path(model).name, job, *cells, f"{memory:.1f}")


if __name__ == "__main__":
    main()
