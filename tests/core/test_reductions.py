import numpy as np
import pytest
from helpers import generators, random_box
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linprog

from mlopt.core import reductions, vectors
from mlopt.trust_region.steps import acceleration


def case(rng, size=37):
    box = random_box(size, rng, infinite=0.2)
    return box.lower, box.upper, box.project(rng.normal(size=size)), rng.normal(size=size)


@given(generators)
def test_criticality_is_its_linear_program(rng):
    lower, upper, point, gradient = case(rng)
    steps = np.column_stack([np.maximum(lower - point, -0.3), np.minimum(upper - point, 0.3)])
    assert reductions.criticality(point, gradient, lower, upper, 0.3) == pytest.approx(
        -linprog(gradient, bounds=steps).fun
    )


@pytest.mark.parametrize("size", [1, 4097, 150_001])
def test_a_partial_criticality_is_the_whole_or_above_the_limit(size):
    gradient = np.random.default_rng(0).normal(size=size)
    whole, given = np.abs(gradient).sum() / 2, (np.zeros(size), gradient, -1.0, 1.0, 0.5)
    assert reductions.criticality_up_to(*given, 1.01 * whole) == pytest.approx(whole)
    for share in (0.01, 0.5, 0.99):
        assert share * whole < reductions.criticality_up_to(*given, share * whole) <= whole * (1 + 1e-12)


@given(st.lists(st.floats(), min_size=1))
def test_max_norm_matches_numpy(values):
    assert_array_equal(reductions.max_norm(np.array(values)), np.abs(values).max())


@given(generators)
def test_masks_and_sums_match_numpy(rng):
    lower, upper, point, values = case(rng)
    mask, out = np.empty(point.size, dtype=bool), np.empty_like(point)
    count = reductions.find_binding(point, values, lower, upper, mask)
    assert_array_equal(mask, np.where(values > 0, point == lower, point == upper))
    assert count == mask.sum()
    assert reductions.free_gradient(point, values, lower, upper, mask, out) == count
    assert_array_equal(out, np.where(mask, 0, values))
    contact = mask.copy()
    assert reductions.note_contact(point, lower, upper, contact) == (contact != mask).sum()
    assert_array_equal(contact, (point == lower) | (point == upper))
    moved, direction = point.copy(), rng.normal(size=point.size)
    expected = np.where(mask, point, np.clip(point + direction, lower, upper))
    reductions.move_inside(moved, direction, lower, upper, values, keeps_binding=True)
    assert_array_equal(moved, expected)
    vectors.masked(values, mask, out)
    assert_array_equal(out, np.where(mask, 0, values))
    vectors.add_scaled(out, 3.0, point)
    assert_allclose(out, np.where(mask, 0, values) + 3 * point, atol=1e-14)
    assert reductions.dot(point, values) == pytest.approx(point @ values)
    assert reductions.absolute_dot(point, values) == pytest.approx(abs(point) @ abs(values))


@given(generators)
def test_moves_match_clipping(rng):
    lower, upper, point, move = case(rng)
    expected, out = np.clip(point + move, lower, upper), np.empty_like(point)
    assert reductions.count_outside(point, move, lower, upper) == (expected != point + move).sum()
    vectors.advance(point, np.clip(move, lower - point, upper - point), lower, upper, out)
    assert_array_equal(out, expected)  # exactly on the bounds, which point + (lower - point) need not be
    moved = point.copy()
    assert reductions.move_inside(moved, move, lower, upper, out) == pytest.approx(out @ (expected - point))
    assert_array_equal(moved, expected)
    assert_allclose(move, expected - point, atol=1e-15)


@given(generators)
def test_plane_kernels_match_numpy(rng):
    lower, upper, step, gradient = case(rng)
    history = last_step, last_gradient, older_step, older_gradient = rng.normal(size=(4, step.size))
    free = (lower < step) & (step < upper)
    z, p = free * (step - last_step), free * (last_step - older_step)
    hz, hp = gradient - last_gradient, last_gradient - older_gradient
    products = acceleration.plane_products(step, gradient, *history, lower, upper)
    assert_allclose(products, [gradient @ z, gradient @ p, z @ hz, z @ hp, p @ hp], atol=1e-12)
    spoilt = acceleration.combine(step, gradient, *history, lower, upper, 0.2, -0.1)
    assert_allclose(older_step, step + 0.2 * z - 0.1 * p, atol=1e-15)
    assert_allclose(older_gradient, gradient + 0.2 * hz - 0.1 * hp, atol=1e-15)
    assert spoilt == (~free | (older_step < lower) | (older_step > upper)).sum()
