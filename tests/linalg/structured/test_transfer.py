from math import prod

import numpy as np
import pytest
from helpers import cell_counts, generators, matrix_of, random_box, random_stencil
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline, RegularGridInterpolator

from mlopt.core.bounds import Bounds
from mlopt.linalg.structured.axis import field_axis, uniform_axis
from mlopt.linalg.structured.interpolation import CUBIC, interpolate
from mlopt.linalg.structured.transfer import grid_transfer


@st.composite
def transfers(draw):
    """A transfer of any kind, the fine grid's shape, and P and R as matrices."""
    kind = draw(st.sampled_from(["linear", "cubic", "spline"]))
    axes = [uniform_axis(cells, draw(st.tuples(st.booleans(), st.booleans())), kind) for cells in draw(cell_counts)]
    strengths = draw(st.none() | st.tuples(*(st.floats(0.1, 10) for _ in axes)))
    transfer = grid_transfer(axes, strengths)
    assume(transfer is not None)
    shape = tuple(axis.nodes for axis in axes)
    restriction = matrix_of(transfer.restrict, prod(shape))
    return transfer, shape, matrix_of(transfer.prolong, len(restriction)), restriction


@given(transfers())
def test_restriction_is_the_normalized_transpose(case):
    transfer, _, prolongation, restriction = case
    assert_allclose(restriction, transfer.sigma * prolongation.T, atol=1e-15)
    assert np.linalg.norm(restriction, np.inf) == pytest.approx(1)


@given(transfers(), generators)
def test_galerkin_product_matches_scipy(case, rng):
    transfer, shape, prolongation, restriction = case
    stencil, matrix = random_stencil(shape, rng)
    assert_allclose(transfer.galerkin(stencil).dense(), restriction @ matrix @ prolongation, atol=1e-13)
    kept = rng.random(prod(shape)) < 0.7
    truncated = restriction * kept @ matrix * kept @ prolongation
    assert_allclose(transfer.galerkin(stencil, ~kept).dense(), truncated, atol=1e-13)


@given(transfers(), generators, st.sampled_from([0.0, 0.5]))
def test_every_step_in_the_gelman_mandel_box_prolongs_feasibly(case, rng, infinite):
    transfer, shape, prolongation, _ = case
    fine = random_box(prod(shape), rng, infinite)
    coarse = transfer.coarse_bounds(fine)
    low, high = np.maximum(coarse.lower, -1e6), np.minimum(coarse.upper, 1e6)
    positive, negative = np.maximum(prolongation, 0), np.minimum(prolongation, 0)
    assert np.all(positive @ high + negative @ low <= fine.upper + 1e-14)  # the worst step for each fine node
    assert np.all(positive @ low + negative @ high >= fine.lower - 1e-14)
    assert np.all(low <= 0) and np.all(high >= 0)


@given(transfers(), generators)
def test_coarse_boxes_follow_the_papers_formulas(case, rng):
    transfer, shape, prolongation, restriction = case
    fine = random_box(prod(shape), rng)
    norm, signs = np.linalg.norm(prolongation, np.inf), [prolongation.T > 0, prolongation.T < 0]
    bounds = transfer.coarse_bounds(fine)
    assert_allclose(bounds.lower, np.select(signs, [fine.lower, -fine.upper], -np.inf).max(axis=1) / norm)
    assert_allclose(bounds.upper, np.select(signs, [fine.upper, -fine.lower], np.inf).min(axis=1) / norm)
    positive, negative = np.maximum(restriction, 0), np.minimum(restriction, 0)
    region = transfer.coarse_region(fine)
    assert_allclose(region.lower, positive @ fine.lower + negative @ fine.upper, atol=1e-14)
    assert_allclose(region.upper, positive @ fine.upper + negative @ fine.lower, atol=1e-14)


def test_no_bounds_stay_no_bounds():
    assert grid_transfer([uniform_axis(8, (True, True), "linear")]).coarse_bounds(Bounds()).is_everything


@given(cell_counts, generators)
def test_linear_prolongation_matches_scipy_on_every_level(cells, rng):
    axes = [uniform_axis(count + 2, (False, False), "linear") for count in cells]
    while all(axis.nodes > 2 for axis in axes):
        coarse = [axis.coarser for axis in axes]
        values = rng.normal(size=[axis.nodes for axis in coarse])
        points = np.stack(np.meshgrid(*(axis.positions for axis in axes), indexing="ij"), axis=-1)
        expected = RegularGridInterpolator([axis.kept for axis in axes], values)(points)
        assert_allclose(grid_transfer(axes).prolong(values.ravel()), expected.ravel(), atol=1e-14)
        axes = coarse


@pytest.mark.parametrize("cells", [3, 97, 1000, 1021, 1025])
def test_any_cell_count_coarsens_evenly_to_one_unknown(cells):
    axis = uniform_axis(cells, (True, True), "linear")
    while axis.unknowns > 1:
        assert axis.coarser.nodes - 1 == axis.nodes // 2
        axis = axis.coarser
        widths = np.diff(axis.positions)
        assert widths.max() <= 2 * widths.min()


@pytest.mark.parametrize(("coarse", "fine"), [((5, 9), (9, 17)), ((7, 4), (12, 6))])
def test_cubic_interpolation_is_exact_for_cubics(coarse, fine):
    def cubic(shape):
        x, y = np.ix_(*(np.linspace(0, 1, nodes) for nodes in shape))
        return (x**3 - 2 * x + 1) * (3 * y**3 + y**2)

    assert_allclose(interpolate(cubic(coarse), fine, CUBIC), cubic(fine), atol=1e-14)


def test_a_weakly_coupled_axis_waits_for_the_other():
    transfer = grid_transfer([uniform_axis(16, (True, True), "linear")] * 2, [16.0, 1.0])
    assert [transfer.coarse_unknowns, transfer.coarser.coarse_unknowns] == [7 * 15, 3 * 15]
    assert transfer.coarser.coarser.coarse_unknowns == 1 * 7


def test_the_spline_prolongation_refines_scipys_b_splines():
    axis = uniform_axis(21, (True, True), "spline").coarser
    coarse = np.pad(np.random.default_rng(0).normal(size=axis.coarser.nodes - 2), 1)

    def curve(nodes, values):
        knots, coefficients = (
            np.pad(nodes, 3, "reflect", reflect_type="odd"),
            np.pad(values, 1, "reflect", reflect_type="odd"),
        )
        return BSpline(knots, coefficients, 3)(np.linspace(0, 21, 50))

    assert_allclose(curve(axis.positions, axis.prolongation.apply(coarse, 0)), curve(axis.kept, coarse), atol=1e-13)
    assert_allclose(8 * uniform_axis(16, (True, True), "spline").transpose.weights[4], [1, 4, 6, 4, 1])


@pytest.mark.parametrize("cells", [(70,), (37, 64), (64, 51), (3, 31, 46)])
def test_rows_that_repeat_give_what_the_matrix_does(cells):
    axes = [field_axis(1), *(uniform_axis(count, (True, False), "linear") for count in cells)]
    transfer, rng = grid_transfer(axes), np.random.default_rng(0)
    assert all(high - low > cells[-1] / 4 for low, high in (axes[-1].prolongation.run, axes[-1].restriction.run))
    stencil, product = random_stencil(tuple(axis.nodes for axis in axes), rng)
    for _ in range(3):
        matrix = transfer.matrix()
        fine, coarse = map(rng.random, matrix.shape)
        assert_allclose(transfer.prolong(coarse), matrix @ coarse)
        assert_allclose(transfer.restrict(fine), transfer.sigma * fine @ matrix)
        stencil, product = transfer.galerkin(stencil), transfer.sigma * matrix.T @ product @ matrix
        assert abs(stencil.sparse()[0] - product).max() < 1e-12
        transfer = transfer.coarser


@pytest.mark.parametrize("cells", [(333, 1500), (30, 31, 300), (4, 330, 321)])
@pytest.mark.parametrize(("fields", "kind"), [(1, "linear"), (2, "linear"), (1, "spline")])
def test_transfers_beyond_the_cache_give_what_the_matrix_does(cells, fields, kind):
    transfer = grid_transfer([field_axis(fields), *(uniform_axis(count, (False, True), kind) for count in cells)])
    matrix = transfer.matrix()
    fine, coarse = map(np.random.default_rng(0).random, matrix.shape)
    assert_allclose(transfer.prolong(coarse), matrix @ coarse, atol=1e-14)
    assert_allclose(transfer.restrict(fine), transfer.sigma * fine @ matrix, atol=1e-14)
