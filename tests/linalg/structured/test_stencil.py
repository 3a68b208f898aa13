import numpy as np
import pytest
from helpers import cell_counts, generators, random_box, random_stencil
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from mlopt.core.bounds import Bounds
from mlopt.linalg.structured.pattern import Pattern
from mlopt.linalg.structured.stencil import Stencil
from mlopt.runtime.threads import threads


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
    active = rng.random(matrix.shape[0]) < 0.3
    expected = matrix.toarray() * np.outer(~active, ~active)
    stencil.clear(np.flatnonzero(active))
    assert_array_equal(stencil.dense(), expected)


@given(cell_counts, generators, st.integers(1, 2), st.booleans(), st.booleans(), st.booleans())
def test_sweep_is_sequential_coordinate_minimization(cells, rng, reach, backward, definite, constant_box):
    shape = nodes(cells)
    stencil, sparse = random_stencil(shape, rng, reach if len(cells) < 3 else 1, definite)
    matrix, size = sparse.toarray(), sparse.shape[0]
    bounds = Bounds.ball(0.1) if constant_box else random_box(size, rng)
    lower, upper = np.broadcast_to(bounds.lower, size), np.broadcast_to(bounds.upper, size)
    linear, start = rng.normal(size=size), rng.uniform(lower, upper)

    colours = stencil.pattern.reach + 1
    expected = start.copy()
    for i in sorted(range(size), key=lambda i: (i // shape[-1] * (-1 if backward else 1), i % shape[-1] % colours)):
        slope = linear[i] + matrix[i] @ expected
        target = expected[i] - slope / matrix[i, i] if matrix[i, i] > 0 else -slope * np.inf
        expected[i] = np.clip(target, lower[i], upper[i])

    step, gradient = start.copy(), linear + matrix @ start
    decrease = stencil.sweep(step, gradient, bounds, backward)
    values = [linear @ s + s @ matrix @ s / 2 for s in (start, step)]
    assert_allclose(step, expected, atol=1e-9)
    assert_allclose(gradient, linear + matrix @ step, atol=1e-12)
    assert_allclose(decrease, values[0] - values[1], atol=1e-11)
    assert decrease >= 0


@pytest.mark.parametrize("shape", [(1, 301, 397), (2, 40, 1300), (1, 20, 19, 301), (3, 310, 300)])
@pytest.mark.parametrize("leanings", [(0,), (-1, 0), (0, 1), (-1, 0, 1)])
def test_a_sweep_keeps_the_gradient_of_its_step_for_any_pattern(shape, leanings):
    rng, axes = np.random.default_rng(0), len(shape)
    offsets = [(*unit, last) for unit in np.eye(axes - 1, dtype=int).tolist() for last in leanings]
    stencil = Stencil.of(Pattern(shape, [(0,) * (axes - 1) + (1,), *offsets]))
    for band, offset in zip(stencil.bands, stencil.pattern.offsets, strict=True):
        inside = tuple(slice(max(-step, 0), count - max(step, 0)) for step, count in zip(offset, shape, strict=True))
        band.reshape(shape)[inside] = rng.uniform(-1, 1, shape)[inside] + 20 * (not any(offset))
    matrix = stencil.sparse()[0]
    linear, bounds, steps = rng.normal(size=matrix.shape[0]), random_box(matrix.shape[0], rng), []
    for count in (1, 2):
        step, gradient = np.zeros(linear.size), linear.copy()
        with threads(count):
            decrease = stencil.sweep(step, gradient, bounds, False) + stencil.sweep(step, gradient, bounds, True)
        assert_allclose(gradient, linear + matrix @ step, atol=1e-12)
        assert decrease == pytest.approx(-step @ (linear + gradient) / 2)
        assert np.abs(bounds.project(step - gradient / 20) - step).max() < 0.05 * np.abs(step).max()
        steps.append(step)
    assert_array_equal(*steps)


@given(cell_counts, generators, st.integers(1, 2))
def test_dominance_matches_numpy(cells, rng, reach):
    stencil, matrix = random_stencil(nodes(cells), rng, reach if len(cells) < 3 else 1)
    scales = rng.uniform(0.5, 2, matrix.shape[0])
    least = (abs(matrix) @ scales) / scales - np.abs(matrix.diagonal())
    stencil.diagonal[:] = 1.001 * least
    assert stencil.is_dominant(scales)
    row = rng.integers(scales.size)
    for entry in (0.999 * least[row], np.nan):
        stencil.diagonal[row] = entry
        assert not stencil.is_dominant(scales)
