"""Put a model's scores on a lattice in place of the first pass's, and list its best paths."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from snm.arpa.unknown_word import names_unknown_word
from snm.kernels.compiled import Array
from snm.recognition.lattices.expansion import Asker, Expansion, expand, expand_within
from snm.recognition.lattices.lattice import NO_WORD, Lattice
from snm.recognition.lattices.paths import best_arcs
from snm.recognition.lists.nbest import Hypothesis, first_choice
from snm.scoring.hints import Boosts, HintedWalk
from snm.scoring.language_model import LanguageModel
from snm.scoring.walks import WordWalk
from snm.text.ids import END, UNKNOWN

BEAM = 10.0
_NEVER = -90
"""Toolkits write −99 or −100 for no probability, and a back-off may raise that a little."""
_ARCS_FOR_EACH_WORD = 400
"""A search keeps this many arcs per word, which bounds n-best work and written lattices' size."""


class Search(NamedTuple):
    first_pass: LanguageModel | None = None
    """This is the model that made the lattices."""
    beam: float | None = None
    """The beam is in units of the LM weight. The default is none for n-gram models, else `BEAM`."""
    paths: int = 100
    """This is the length of the n-best list that a lattice becomes."""


class Searched:
    """This holds the best paths of one lattice under a model."""

    def __init__(
        self,
        lattice: Lattice,
        model: LanguageModel,
        history: Sequence[str],
        weights: tuple[float, float],
        search: Search,
        boosts: Boosts | None = None,
    ) -> None:
        self._asker = _asker(lattice, model, history, model.unknown_share)
        self._plain = self._asker
        if boosts is not None and boosts.logs:
            words = list(map(model.encoder.spelling, lattice.words))
            walk, ids, extra = self._plain
            self._asker = Asker(HintedWalk(walk, boosts, words, ids), np.arange(len(ids)), extra)
        first = lattice
        rest = lattice.with_lm(np.zeros(len(lattice.arcs.lm)))
        if search.first_pass is not None:
            old = expand(lattice, _asker(lattice, search.first_pass, (), 0.0))
            if lattice.has_graph_costs:  # The graph never held a score for a word that it lacks.
                is_lacking = np.append(False, lacks(search.first_pass, lattice.words[1:]))
                rest = old._replace(logs=old.logs * ~is_lacking[old.lattice.arcs.labels]).added(-1)
            first = first if lattice.arcs.lm.any() else old.added(1)
        self.first_choice = first_choice(first, weights)
        """This is the best path by the lattice's scores, or else by the first-pass model's."""
        if search.beam is None and self._asker.walk.is_exact:
            found = expand(rest, self._asker)
        else:
            beam = (search.beam or BEAM) * max(abs(weights[0]), 1)
            found = expand_within(rest, self._asker, weights, beam)
        scores = found.added(1).scores(*weights)
        self._found: Expansion = found.keeping(
            best_arcs(found.lattice, scores, _ARCS_FOR_EACH_WORD)
        )
        self.lattice = self._found.added(1)
        self.lattice.weights = weights

    def hypotheses(self, paths: Sequence[Array]) -> list[Hypothesis]:
        """Score each path afresh and without hints, since an arc's score may be another path's."""
        arcs = self._found.lattice.arcs
        logs = self._plain.totals([(own := arcs.labels[path])[own != NO_WORD] for path in paths])
        return [
            Hypothesis(
                self.lattice.text(path),
                float(arcs.acoustic[path].sum()),
                float(arcs.lm[path].sum() + log),
            )
            for path, log in zip(paths, logs, strict=True)
        ]


def lacks(model: LanguageModel, words: Sequence[str]) -> Array:
    """Tell for each word if an n-gram model gives it no probability. `<unk>` covers only itself."""
    walk, ids = model.walk(), np.array([model.word_ids(word)[0] for word in words], np.int64)
    is_other = np.array([not names_unknown_word(word) for word in words], bool)
    return (ids == UNKNOWN) & is_other | (walk.steps([walk.start], ids).log10 <= _NEVER)


def _asker(
    lattice: Lattice, model: LanguageModel, history: Sequence[str], unknown_share: float
) -> Asker:
    words = [[END], *map(model.word_ids, lattice.words[1:])]
    walk, ids = model.walk(history=history), np.array([pieces[0] for pieces in words])
    shares = (ids == UNKNOWN) * unknown_share * math.log(10)
    if max(map(len, words)) > 1:
        walk, ids = WordWalk(walk, words), np.arange(len(words))
    return Asker(walk, ids, shares)
