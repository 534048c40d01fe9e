import numpy as np
import pytest
from scipy.special import logsumexp

from snm.recognition.lattices import paths as fast
from snm.recognition.lattices.lattice import in_series
from snm.recognition.lists.nbest import Hypothesis, NBest
from tests.recognition.lattices.support import best_of_each, lattice_of, paths, random_arcs


@pytest.fixture(params=range(8))
def lattice(request):
    return lattice_of(random_arcs(request.param, "abc"))


def test_the_best_paths(lattice):
    scores = lattice.scores(2, -1)
    expected = best_of_each(lattice, lambda text, a, lm: a + 2 * lm - len(text.split()))
    for count in (5, 10_000):
        found = fast.best_paths(lattice, scores, count)
        assert [lattice.text(path) for path in found] == list(expected)[:count]
        assert [scores[path].sum() for path in found] == pytest.approx([*expected.values()][:count])
    assert list(fast.best_path(lattice, scores)) == list(found[0])


def test_sums(lattice):
    total, twice = logsumexp([a for _, a, _ in paths(lattice)]), in_series([lattice, lattice])
    assert fast.forward(lattice, lattice.arcs.acoustic, summed=True)[-1] == pytest.approx(total)
    assert fast.backward(twice, twice.arcs.acoustic, summed=True)[0] == pytest.approx(2 * total)


def test_pruning_keeps_the_best_paths_whole(lattice):
    mask = fast.best_arcs(lattice, lattice.arcs.acoustic, 1)
    kept, every = paths(lattice.keeping(mask)), sorted(paths(lattice), key=lambda path: -path[1])
    assert every[0] in kept
    assert set(kept) < set(every)
    assert fast.shortfalls(lattice, lattice.arcs.acoustic)[mask] == pytest.approx(
        fast.shortfalls(lattice.keeping(mask), lattice.arcs.acoustic[mask])
    )


@pytest.mark.parametrize("reference", ["", "a x b", "c c a b a b c a"])
def test_the_closest_path(lattice, reference):
    best = best_of_each(lattice, lambda _, acoustic, __: acoustic)
    nbest = NBest("u", [Hypothesis(text, 0) for text in best], reference=reference)
    path, errors = nbest.closest(lattice, lattice.arcs.acoustic)
    each = nbest.errors()
    assert (lattice.text(path), errors) == (list(best)[np.argmin(each)], min(each))


def test_paths_that_all_tie_are_listed_at_once():
    lattice = lattice_of([(n, n + 1, word, 0, 0) for n in range(200) for word in "aab"])
    assert len({lattice.text(p) for p in fast.best_paths(lattice, lattice.arcs.lm, 50)}) == 50
