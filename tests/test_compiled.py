from snm.compiled import kernel


def test_a_kernel_compiles_where_it_cannot_be_cached():
    names = {}
    exec("def double(x):\n    return 2 * x", names)  # With no source file, Numba finds no cache.
    assert kernel(names["double"])(21) == 42
