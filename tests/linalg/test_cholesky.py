import numpy as np
import pytest
import scipy.sparse
from helpers import five_point
from numpy.testing import assert_allclose

from mlopt.linalg.cholesky import SHIFT_RATIO, SymmetricSolver

SIZE = 121
LEAST, SECOND = np.linalg.eigvalsh(five_point(12).toarray())[:2]


@pytest.fixture(params=[True, False], ids=["banded", "sparse"])
def solver(request):
    def make(shift=0.0, vectors=(), weights=()):
        matrix = scipy.sparse.csr_array(five_point(12) + shift * scipy.sparse.eye(SIZE))
        vectors, weights = np.reshape(vectors, (-1, SIZE)), np.array(weights, dtype=float)
        made = SymmetricSolver(matrix, vectors, weights, 2)
        made._is_banded = request.param
        return made, matrix.toarray() + (vectors.T * weights) @ vectors

    return make


@pytest.mark.parametrize("rank", [0, 2])
def test_it_solves_on_the_face_of_an_active_set(solver, rank):
    rng = np.random.default_rng(0)
    made, dense = solver(0, rng.normal(size=(rank, SIZE)), [3.0, 0.1][:rank])
    load, active = rng.normal(size=SIZE), rng.random(SIZE) < 0.3
    solution = made.on(active)(load)
    assert not made.shift and not solution[active].any()
    assert_allclose(solution[~active], np.linalg.solve(dense[~active][:, ~active], load[~active]), atol=1e-11)


def test_an_indefinite_matrix_gets_nearly_the_least_shift(solver):
    made, dense = solver(-1.01 * LEAST)
    needed = 0.01 * LEAST / dense[0, 0]
    assert not made.is_definite(None) and needed < made.shift <= SHIFT_RATIO * needed
    assert made.is_definite(np.arange(SIZE) == SIZE // 2)


@pytest.mark.parametrize(
    ("weight", "shift"), [(1, (LEAST + SECOND) / 2), (1e-6, (LEAST + SECOND) / 2), (1, 1.1 * SECOND)]
)
def test_the_update_counts_in_the_inertia(solver, weight, shift):
    made, dense = solver(-shift, np.ones(SIZE), [weight])
    assert made.is_definite(None) == (np.linalg.eigvalsh(dense)[0] > 0) == (weight == 1 and shift < SECOND)


@pytest.mark.parametrize(("coupling", "is_definite"), [(0.0, True), (1.0, False)])
def test_a_zero_diagonal_entry_with_couplings_is_indefinite(coupling, is_definite):
    matrix = scipy.sparse.csr_array([[1.0, coupling], [coupling, 0.0]])
    solver = SymmetricSolver(matrix, np.zeros((0, 2)), np.zeros(0), 1)
    assert solver.is_definite(None) == is_definite
    assert solver.is_definite(np.array([False, True]))
