"""Word error after rescoring and reranking the lists and lattices of `benchmarks.recognition`.

Speakers are dealt into five folds. Each fold is decided with what was tuned on the other four.
The last model's results are reranked, and joined by the neural model.
"""

import copy
import dataclasses
import time
from pathlib import Path

import numpy as np

import snm
from benchmarks import bootstrap, harness
from snm.recognition.lattices.lattice import USUAL_WEIGHTS, Lattice
from snm.recognition.lattices.reading import read_lattices
from snm.recognition.lists.lattice_search import Search
from snm.recognition.lists.nbest import Hypothesis, NBest, read_lists
from snm.recognition.lists.neural import NeuralModel
from snm.recognition.lists.reranking import train_reranker
from snm.recognition.lists.rescoring import (
    Further,
    LatticeRescoring,
    Rescoring,
    Tuned,
    scores_of,
    tune_weights,
)
from snm.recognition.lists.weights import Scores, Weights
from snm.scoring.hints import Boosts

_FOLDS = 5
_METHODS = "perceptron", "crf"


class Trial:
    """A result is the errors of each utterance."""

    def __init__(self, lists: list[NBest]) -> None:
        speakers = [nbest.id.split("-")[0] for nbest in lists]
        fold_of = np.array([sorted(set(speakers)).index(s) % _FOLDS for s in speakers])
        self.folds = [
            (np.flatnonzero(fold_of != fold), np.flatnonzero(fold_of == fold))
            for fold in range(_FOLDS)
        ]
        self._words = [len((nbest.reference or "").split()) for nbest in lists]
        self._started = time.process_time()

    def report(self, name: str, errors: np.ndarray, before: np.ndarray | None = None) -> np.ndarray:
        change = "" if before is None else bootstrap.rate(errors - before, self._words)
        seconds = round(time.process_time() - self._started)
        harness.row(name, bootstrap.rate(errors, self._words), change, seconds)
        self._started = time.process_time()
        return errors

    def tuned(self, lists: list[NBest], scores: list[Scores]) -> list[Tuned]:
        errors = [np.array(nbest.errors()) for nbest in lists]
        return [
            tune_weights([scores[i] for i in others], [errors[i] for i in others])
            for others, _ in self.folds
        ]

    def rerank(self, label: str, versions: list[list[NBest]], before: np.ndarray) -> None:
        """Each fold has its version of all the lists, scored with its weights."""
        for method in _METHODS:
            errors = np.zeros(len(before), int)
            for (others, own), version in zip(self.folds, versions, strict=True):
                reranker = train_reranker([version[i] for i in others], [], method, 0.0)
                errors[own] = [errors_of(version[i], reranker.choose(version[i])) for i in own]
            self.report(f"{label}, {method}", errors, before)

    def rescore_lists(
        self, model: snm.LanguageModel, lists: list[NBest]
    ) -> tuple[np.ndarray, list[list[NBest]]]:
        rescoring, errors, versions = Rescoring(model, lists), np.zeros(len(lists), int), []
        tuned = self.tuned(lists, rescoring.scores(lambda *_: 0))
        for (_, own), weights in zip(self.folds, tuned, strict=True):
            totals = [scores.total(*weights) for scores in rescoring.under(*weights)]
            errors[own] = [errors_of(lists[i], totals[i].argmax()) for i in own]
            versions.append(copy.deepcopy(lists))
            for nbest, scores in zip(versions[-1], totals, strict=True):
                for hypothesis, score in zip(nbest.hypotheses, scores.tolist(), strict=True):
                    hypothesis.score = score
        return errors, versions

    def search(
        self,
        model: snm.LanguageModel,
        lists: list[NBest],
        tuned: list[Tuned],
        further: Further = (),
        search: Search = Search(),
    ) -> tuple[np.ndarray, list[Lattice]]:
        errors, found = np.zeros(len(lists), int), []
        for (_, own), weights in zip(self.folds, tuned, strict=True):
            some = [lists[i] for i in own]
            scores = LatticeRescoring(model, some, further, search, found.append).under(*weights)
            choices = [each.total(*weights).argmax() for each in scores]
            errors[own] = list(map(errors_of, some, choices))
        order = np.argsort(np.concatenate([own for _, own in self.folds]))
        return errors, [found[i] for i in order]


def errors_of(nbest: NBest, choice: int) -> int:
    return nbest.errors([nbest.hypotheses[choice]])[0]


def holding(lists: list[NBest], lattices: list[Lattice]) -> list[NBest]:
    holders = [NBest(n.id, [], n.document, reference=n.reference) for n in lists]
    for nbest, lattice in zip(holders, lattices, strict=True):
        nbest.lattice = lattice
    return holders


def planted(nbest: NBest) -> NBest:
    """The recognizer now prefers "thee" to "the", in a list that has the true words."""
    assert nbest.reference is not None
    wrong = " ".join("thee" if word == "the" else word for word in nbest.reference.split())
    rest = [Hypothesis(h.text, 0, score=-10.0 - i) for i, h in enumerate(nbest.hypotheses[:10])]
    best = [Hypothesis(wrong, 0, score=0.0), Hypothesis(nbest.reference, 0, score=-3.0)]
    return NBest(nbest.id, best + rest, reference=nbest.reference)


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("decoded", type=Path)
    parser.add_argument("models", nargs="+")
    parser.add_argument("--neural", help="a causal model of Hugging Face")
    parser.add_argument("--paths", type=int, default=20, help="of each lattice, for --neural")
    arguments = parser.parse_args()
    lists = read_lists(str(arguments.decoded / "lists.jsonl"))
    by_id = {each.id: each for each in read_lattices(str(arguments.decoded / "lattices"))}
    lattices = holding(lists, [by_id[nbest.id] for nbest in lists])
    trial = Trial(lists)
    harness.header("choice", "word error", "change", "CPU seconds")
    first = trial.report("first pass", np.array([errors_of(nbest, 0) for nbest in lists]))
    trial.report("lists' oracle", np.array([min(nbest.errors()) for nbest in lists]), first)
    closest = [n.closest(n.lattice, n.lattice.arcs.acoustic)[1] for n in lattices]
    trial.report("lattices' oracle", np.array(closest), first)

    for path in arguments.models:
        model = snm.load(path)
        listed, versions = trial.rescore_lists(model, lists)
        trial.report(f"lists, {path}", listed, first)
        tuned = trial.tuned(
            lattices, LatticeRescoring(model, lattices).around(Weights(*USUAL_WEIGHTS))
        )
        searched, rescored = trial.search(model, lattices, tuned)
        trial.report(f"lattices, {path}", searched, first)
        trial.report("the same, against its lists", searched, listed)

    if arguments.neural:
        further = [NeuralModel(arguments.neural)]
        for nbest in lattices:
            del nbest.hypotheses[arguments.paths :]
        scores = [
            scores_of(
                nbest,
                Boosts(model.encoder, (), 0, 1),
                np.array([h.lm for h in nbest.hypotheses]),
                further[0].log_probabilities([h.text for h in nbest.hypotheses]),
            )
            for nbest in lattices
        ]
        joint, search = trial.tuned(lattices, scores), Search(paths=arguments.paths)
        both, _ = trial.search(model, lattices, joint, further, search)
        trial.report(f"lattices, with {arguments.neural}", both, first)
        trial.report("the same, against none", both, searched)

    trial.rerank("lists reranked, against rescored", versions, listed)
    versions = [
        holding(lists, [dataclasses.replace(each, weights=weights[0][:2]) for each in rescored])
        for weights in tuned
    ]
    trial.rerank("lattices reranked, against rescored", versions, searched)

    lists = [planted(nbest) for nbest in lists]
    first = trial.report("planted error", np.array([errors_of(nbest, 0) for nbest in lists]))
    trial.rerank("planted error", [lists] * _FOLDS, first)


if __name__ == "__main__":
    main()
