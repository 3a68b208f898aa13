import numpy as np
import pytest
import scipy.sparse
from helpers import random_box
from numpy.testing import assert_allclose, assert_array_equal
from small_meshes import irregular, small_pieces  # noqa: F401

from mlopt.linalg.multigrid import Hierarchy
from mlopt.linalg.sparse.algebraic import algebraic_prolongations
from mlopt.linalg.sparse.chains import Csr
from mlopt.linalg.sparse.matrix import Sparse
from mlopt.linalg.sparse.nested import NestedTransfer
from mlopt.linalg.sparse.transfer import SparseTransfer, without_fixed
from mlopt.runtime.threads import threads

pytestmark = pytest.mark.parametrize(("dimension", "fields"), [(2, 1), (2, 3), (3, 1), (3, 2)])


@pytest.fixture(autouse=True)
def team(small_pieces):  # noqa: F811
    with threads(3):
        yield


def fixed_on(mesh, fields):
    return np.flatnonzero([mesh.points[:, 0] < 0.5 * field + 0.2 for field in range(fields)])


def nested(mesh, fields):
    if (parent := mesh.parent) is None:
        return None
    graphs, fixed = (mesh.connectivity, parent.connectivity), (fixed_on(mesh, fields), fixed_on(parent, fields))
    return NestedTransfer(mesh.refinement.parents, graphs, fields, fixed, lambda: nested(parent, fields))


def by_matrix(mesh, fields):
    whole = Csr(scipy.sparse.block_diag([mesh.refinement.prolongation] * fields))
    return SparseTransfer(without_fixed(whole, fixed_on(mesh, fields), fixed_on(mesh.parent, fields)), lambda: None)


def random_operator(mesh, fields, rng):
    sparsity = mesh.connectivity.for_fields(fields)
    half = sparsity.filled(-rng.random(sparsity.columns.size))
    values = (half + half.T).sorted_indices().data
    values[sparsity.diagonal] = 60
    return Sparse.on(sparsity, values)


def assert_same(one, other):
    assert abs(one - other).max() < 1e-11


def test_blocks_are_joined_as_by_scipy(dimension, fields):
    graph = irregular(dimension).connectivity
    blocks, joined = np.random.default_rng(0).random((fields, fields, graph.columns.size)), graph.for_fields(fields)
    expected = scipy.sparse.block_array([[graph.filled(block) for block in row] for row in blocks], format="csr")
    assert_array_equal((operator := Sparse.on(joined, graph.joined(blocks))).dense(), expected.toarray())
    assert_array_equal(operator.diagonal, expected.diagonal())


def test_a_nested_transfer_is_that_of_its_matrix(dimension, fields):
    mesh, rng = irregular(dimension).refined(), np.random.default_rng(0)
    ours, theirs = nested(mesh, fields), by_matrix(mesh, fields)
    fine, coarse = (rng.normal(size=size) for size in theirs.prolongation.shape)
    assert (ours.sigma, ours.coarse_unknowns) == (theirs.sigma, theirs.coarse_unknowns)
    assert_allclose(ours.prolong(coarse), theirs.prolongation @ coarse, atol=1e-14)
    assert_allclose(ours.restrict(fine), theirs.restriction @ fine, atol=1e-14)
    bounds = random_box(fine.size, rng)
    for name in ("coarse_bounds", "coarse_region"):
        one, other = (getattr(transfer, name)(bounds) for transfer in (ours, theirs))
        assert_allclose([one.lower, one.upper], [other.lower, other.upper], atol=1e-14)
    identity = random_operator(mesh, fields, rng).identity()
    assert_same(ours.galerkin(identity).matrix, theirs.restriction @ theirs.prolongation)


@pytest.mark.parametrize("kind", ["nested", "algebraic", "without a pattern"])
def test_products_on_all_levels_follow_the_active_set(dimension, fields, kind):
    mesh, rng = irregular(dimension, 4).refined(5 - dimension), np.random.default_rng(0)
    operator, transfer = random_operator(mesh, fields, rng), nested(mesh, fields)
    if kind != "nested":
        transfer = SparseTransfer.along(algebraic_prolongations(operator.matrix, np.arange(fields).repeat(mesh.size)))
    top = Hierarchy(Sparse(operator.matrix) if kind == "without a pattern" else operator, transfer)
    active = np.tile(mesh.points[:, 0] > 1, fields)
    for _ in range(3):
        kept, level = scipy.sparse.diags_array(1.0 - active), top
        expected, levels = kept @ operator.matrix @ kept, top.coarse(active).levels()
        for below in levels:
            expected, level = level.transfer.restriction @ expected @ level.transfer.prolongation, below
            assert_same(below.operator.matrix, expected)
            assert_allclose(below.operator.diagonal, expected.diagonal(), atol=1e-11)
        assert len(levels) > 1
        active = active ^ (rng.random(active.size) < 0.002)


@pytest.mark.parametrize("backward", [False, True])
def test_a_sweep_in_strips_is_gauss_seidel_in_their_order(dimension, fields, backward):
    mesh, rng = irregular(dimension).refined(), np.random.default_rng(0)
    operator = random_operator(mesh, fields, rng)
    (order, phases), matrix, size = operator.sparsity.schedule, operator.dense(), fields * mesh.size
    bounds, linear, expected = random_box(size, rng), 30 * rng.normal(size=size), np.zeros(size)
    for i in np.concatenate([order[slice(*span)] for phase in phases for span in phase])[:: -1 if backward else 1]:
        expected[i] = np.clip(-(linear[i] + matrix[i] @ expected) / matrix[i, i], bounds.lower[i], bounds.upper[i])
    step, gradient = np.zeros(size), linear.copy()
    decrease = operator.sweep(step, gradient, bounds, backward)
    assert len(phases[0]) > 1 and decrease == pytest.approx(-(linear + matrix @ expected / 2) @ expected)
    assert_allclose(step, expected, atol=1e-12)
    assert_allclose(gradient, linear + matrix @ step, atol=1e-11)
