import numpy as np
import pytest
import scipy.sparse
import skfem
from helpers import five_point, generators
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import BFGS, Bounds, OptimizeResult, OptimizeWarning, minimize, rosen, rosen_der, rosen_hess
from scipy.sparse.linalg import aslinearoperator, spsolve
from skfem.models import laplace, unit_load

import mlopt
from mlopt.callbacks.differences import Colouring

CELLS = 48
MATRIX, AREA, SIZE = five_point(CELLS).tocsr(), CELLS**-2, (CELLS - 1) ** 2
CEILING = 0.4


def value(u, lam):
    assert u.max() <= CEILING
    return u @ MATRIX @ u / 2 - lam * AREA * np.exp(u).sum()


def gradient(u, lam):
    assert u.max() <= CEILING
    return MATRIX @ u - lam * AREA * np.exp(u)


def hessian(u, lam):
    return MATRIX - scipy.sparse.diags(lam * AREA * np.exp(u))


def solve(**changes):
    arguments = {"fun": value, "jac": gradient, "hess": hessian, "args": (5,), "bounds": Bounds(ub=CEILING)}
    return minimize(x0=np.zeros(SIZE), method=mlopt.rmtr, **arguments | changes)


@pytest.fixture(scope="module")
def expected():
    """By active-set Newton with direct solves."""
    u = np.zeros(SIZE)
    for _ in range(30):
        free = (u < CEILING) | (gradient(u, 5) > 0)
        u[free] = np.minimum(u[free] - spsolve(hessian(u, 5)[free][:, free], gradient(u, 5)[free]), CEILING)
    assert 0 < (u == CEILING).sum() < SIZE
    return u


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"tol": 1e-10},
        {"bounds": [(None, CEILING)] * SIZE},
        {"fun": lambda u, lam: (value(u, lam), gradient(u, lam)), "jac": True},
        {"hess": lambda u, lam: hessian(u, lam).tocoo()},
        {"hess": None, "options": {"sparsity": MATRIX}},
        {"hess": "2-point", "options": {"sparsity": scipy.sparse.triu(MATRIX)}},
        {"hess": None, "hessp": lambda u, p, lam: hessian(u, lam) @ p, "options": {"sparsity": MATRIX}},
        {"hess": lambda u, lam: aslinearoperator(hessian(u, lam)), "options": {"sparsity": MATRIX}},
        {"options": {"preset": "paper"}},
        {"options": {"strategy": "af"}},
    ],
    ids=lambda changes: "-".join(changes),
)
def test_scipys_conventions_reach_the_direct_answer(expected, changes):
    result = solve(**changes)
    assert isinstance(result, OptimizeResult)
    assert (result.success, result.status) == (True, 0)
    assert_allclose(result.x, expected, atol=1e-7)
    assert result.fun == value(result.x, 5)
    assert_array_equal(result.jac, gradient(result.x, 5))
    assert result.criticality <= changes.get("tol", 1)


def test_levels_are_found_and_randomness_is_left_alone():
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    first, second = solve(), solve()
    assert len(first.levels) > 3 and first.work["smoothing"] < 150
    assert_array_equal(first.x, second.x)
    assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002


def test_both_forms_of_callback_and_stopping_from_one():
    points, states = [], []
    result = solve(callback=points.append)
    solve(callback=lambda intermediate_result: states.append(intermediate_result))
    assert len(points) == len(states) == result.nit
    assert_array_equal(points[-1], result.x)
    assert [state.fun for state in states] == [value(point, 5) for point in points]

    def stop(intermediate_result):
        raise StopIteration

    stopped = solve(callback=stop)
    assert (stopped.success, stopped.status, stopped.nit) == (False, 99, 1)
    assert_array_equal(stopped.x, points[0])


def test_maxiter_and_unknown_options():
    with pytest.warns(OptimizeWarning, match="gtol"):
        result = solve(options={"maxiter": 1, "gtol": 1e-3})
    assert (result.success, result.status, result.nit) == (False, 1, 1)


def test_a_wrong_gradient_is_no_success():
    assert not solve(jac=lambda u, lam: -gradient(u, lam)).success


def test_functions_may_overwrite_their_argument_and_reuse_their_result(expected):
    buffer = np.empty(SIZE)

    def careless(u, lam):
        buffer[:] = gradient(u, lam)
        u[:] = np.nan
        return buffer

    assert_allclose(solve(jac=careless, hess=None, options={"sparsity": MATRIX}).x, expected, atol=1e-7)


@pytest.mark.parametrize("hess", [rosen_hess, None])
@pytest.mark.parametrize("start", [[-1.2, 1], [1.3, 0.7, 0.8, 1.9, 1.2], [0] * 40])
def test_small_dense_problems(start, hess):
    result = minimize(rosen, start, jac=rosen_der, hess=hess, method=mlopt.rmtr)
    assert result.success
    assert_allclose(result.x, 1, atol=1e-7)


@pytest.mark.parametrize("size", [1, 5, 5000])
def test_uncoupled_unknowns_with_a_solution_at_zero(size):
    result = minimize(
        lambda x: (np.exp(x) - x).sum(),
        np.linspace(1, 2, size),
        jac=lambda x: np.exp(x) - 1,
        hess=lambda x: scipy.sparse.diags(np.exp(x)),
        method=mlopt.rmtr,
    )
    assert result.success
    assert_allclose(result.x, 0, atol=1e-12)


def test_bounds_that_fix_everything():
    result = minimize(rosen, [0, 0], jac=rosen_der, bounds=[(2, 2), (3, 3)], method=mlopt.rmtr)
    assert result.success and result.x.tolist() == [2, 3]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"jac": None}, "needs the gradient"),
        ({"hess": None}, "sparsity"),
        ({"hess": BFGS()}, "hess must be a function"),
        ({"hess": lambda u, lam: scipy.sparse.triu(MATRIX)}, "not symmetric"),
        ({"hess": lambda u, lam: np.eye(3)}, "must have the shape"),
        ({"jac": lambda u, lam: u[1:]}, "jac must return"),
        ({"fun": lambda u, lam: u}, "one real number"),
        ({"fun": lambda u, lam: np.nan}, "nan at the start"),
        ({"bounds": Bounds(1, 0)}, "bounds of unknown 0"),
        ({"bounds": [(0, 1)] * 2}, "pairs"),
        ({"constraints": {"type": "eq", "fun": np.sum}}, "no other constraints"),
        ({"options": {"prolongations": [np.ones((5, 2))]}}, "coarsest first"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(mlopt.InputError, match=message):
        solve(**changes)


def test_own_levels_from_scikit_fem():
    def level_on(mesh):
        basis = skfem.Basis(mesh, skfem.ElementTriP1())
        matrix, load, edge = (
            laplace.assemble(basis),
            unit_load.assemble(basis),
            np.isin(np.arange(basis.N), mesh.boundary_nodes()),
        )
        bounds = Bounds(np.where(edge, 1, -np.inf), np.where(edge, 1, np.inf))
        exact = skfem.solve(*skfem.condense(matrix, load, x=basis.ones(), D=np.flatnonzero(edge)))
        return (
            basis,
            exact,
            {
                "fun": lambda u: u @ (matrix @ u / 2 - load),
                "jac": lambda u: matrix @ u - load,
                "hess": lambda u: matrix,
                "bounds": bounds,
            },
        )

    bases, solutions, problems = zip(
        *(level_on(skfem.MeshTri.init_lshaped().refined(n)) for n in (2, 3, 4, 5)), strict=True
    )
    prolongations = [coarse.probes(fine.doflocs) for coarse, fine in zip(bases, bases[1:], strict=False)]  # noqa: RUF007
    options = {"prolongations": prolongations}
    cycles_only = minimize(x0=bases[-1].zeros(), method=mlopt.rmtr, options=options, **problems[-1])
    options["levels"] = [mlopt.Level(**problem) for problem in problems[:-1]]
    full = minimize(x0=bases[-1].zeros(), method=mlopt.rmtr, options=options, **problems[-1])
    for result in (cycles_only, full):
        assert result.success
        assert_allclose(result.x, solutions[-1], atol=1e-8)
    assert sum(level["iterations"] > 0 for level in full.levels) == 4
    assert full.work["smoothing"] < cycles_only.work["smoothing"] < 100


@given(generators)
def test_colouring_recovers_any_symmetric_matrix(rng):
    half = rng.normal(size=(40, 40)) * (rng.random((40, 40)) < 0.04)
    matrix = half + half.T
    recovered = Colouring(scipy.sparse.csr_array(matrix)).recover(matrix.dot, rng.uniform(1, 2, 40))
    assert_allclose(recovered.toarray(), matrix, atol=1e-14)


def test_a_five_point_stencil_needs_few_colours():
    assert Colouring(scipy.sparse.csr_array(MATRIX)).colours.max() + 1 <= 7


def test_a_matrix_as_hess_and_no_gradient_from_fun_are_named():
    with pytest.raises(mlopt.InputError, match="hess must be a function"):
        mlopt.rmtr(rosen, np.zeros(3), jac=rosen_der, hess=np.eye(3))
    with pytest.raises(mlopt.InputError, match="must return the value and the gradient"):
        mlopt.rmtr(lambda x: (rosen(x), None), np.zeros(3), jac=True)
