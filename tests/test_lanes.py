import numba
import numpy as np

from snm.kernels.lanes import (
    LANES,
    add,
    add_product,
    dot,
    larger,
    load,
    spread,
    store,
    where_positive,
)


@numba.njit
def rectify(lines, number):
    sums = add(load(lines, 0), add_product(spread(0), spread(number), load(lines, 1)))
    store(lines, 2, larger(sums, spread(0)))
    return dot(where_positive(sums, sums), load(lines, 0))


def test_lanes_are_numpy_in_single_precision():
    lines = np.random.default_rng(0).normal(size=(3, LANES)).astype(np.float32)
    found = rectify(lines, np.int8(-3))
    assert np.array_equal(lines[2], np.maximum(lines[0] - np.float32(3) * lines[1], 0))
    assert np.isclose(found, lines[2] @ lines[0], rtol=1e-5)
