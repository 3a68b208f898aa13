import numpy as np
from helpers import cell_counts, generators, random_box, random_stencil
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from mlopt.box import Box


def nodes(cells):
    return tuple(count + 1 for count in cells)


@given(cell_counts, generators, st.integers(1, 2))
def test_product_columns_and_dense_form_match_scipy(cells, rng, reach):
    stencil, matrix = random_stencil(nodes(cells), rng, reach if len(cells) < 3 else 1)
    vector, out = rng.normal(size=(2, matrix.shape[0]))
    expected = out + matrix @ vector
    stencil.add_product(vector, out)
    assert_allclose(out, expected, atol=1e-13)
    assert_array_equal(stencil.dense(), matrix.toarray())
    index = rng.integers(vector.size)
    assert_array_equal(np.bincount(*stencil.column(index), vector.size), matrix.toarray()[index])


def test_product_across_several_stretches():
    rng = np.random.default_rng(0)
    stencil, matrix = random_stencil((2, 1100), rng)
    vector, out = rng.normal(size=2200), np.zeros(2200)
    stencil.add_product(vector, out)
    assert_allclose(out, matrix @ vector, atol=1e-13)


@given(cell_counts, generators)
def test_dropping_nodes_matches_scipy(cells, rng):
    stencil, matrix = random_stencil(nodes(cells), rng)
    dropped = rng.random(matrix.shape[0]) < 0.3
    expected = matrix.toarray() * np.outer(~dropped, ~dropped)
    stencil.clear(np.flatnonzero(dropped))
    assert_array_equal(stencil.dense(), expected)


@given(cell_counts, generators, st.integers(1, 2), st.booleans(), st.booleans(), st.booleans())
def test_sweep_is_sequential_coordinate_minimization(cells, rng, reach, backward, definite, constant_box):
    shape = nodes(cells)
    stencil, sparse = random_stencil(shape, rng, reach if len(cells) < 3 else 1, definite)
    matrix, size = sparse.toarray(), sparse.shape[0]
    box = Box.ball(0.1) if constant_box else random_box(size, rng)
    lower, upper = np.broadcast_to(box.lower, size), np.broadcast_to(box.upper, size)
    linear, start = rng.normal(size=size), rng.uniform(lower, upper)

    colours = stencil.pattern.reach + 1
    expected = start.copy()
    for i in sorted(range(size), key=lambda i: (i // shape[-1] * (-1 if backward else 1), i % shape[-1] % colours)):
        slope = linear[i] + matrix[i] @ expected
        target = expected[i] - slope / matrix[i, i] if matrix[i, i] > 0 else -slope * np.inf
        expected[i] = np.clip(target, lower[i], upper[i])

    step, gradient = start.copy(), linear + matrix @ start
    decrease = stencil.sweep(step, gradient, box, backward)
    values = [linear @ s + s @ matrix @ s / 2 for s in (start, step)]
    assert_allclose(step, expected, atol=1e-9)
    assert_allclose(gradient, linear + matrix @ step, atol=1e-12)
    assert_allclose(decrease, values[0] - values[1], atol=1e-11)
    assert decrease >= 0
