import numpy as np
import pytest
import scipy.sparse
from controls import diffusion, square
from helpers import generators
from hypothesis import given
from numpy.testing import assert_allclose
from scipy.sparse.linalg import spsolve

import mlopt
from mlopt import Field, dot, grad, integral, test, where
from mlopt.api.discretization import Discretization
from mlopt.control.jacobian import Jacobian
from mlopt.core.tuning import CHEAP_DIRECT
from mlopt.linalg.direct import Factors
from mlopt.linalg.multigrid import Hierarchy, VCycle
from mlopt.trust_region.monitor import LinearSolver


@given(generators)
def test_a_cycle_is_gauss_seidel_around_a_galerkin_correction(rng):
    size = int(rng.integers(4, 30))
    matrix = rng.uniform(-1, 1, (size, size)) * (rng.random((size, size)) < 0.3) + 2 * size * np.eye(size)
    prolongation = np.vstack([np.eye(3), rng.random((size - 3, 3)) * (rng.random((size - 3, 3)) < 0.6)])
    top, bottom = Hierarchy.of(scipy.sparse.csr_array(matrix), [scipy.sparse.csr_array(prolongation)]).levels()
    cycle, load = VCycle.on([top], Factors(bottom.operator.matrix)), rng.normal(size=size)
    for ours, A in ((cycle, matrix), (cycle.transposed(), matrix.T)):
        x = np.linalg.solve(np.tril(A), load)
        x += prolongation @ np.linalg.solve(prolongation.T @ A @ prolongation, prolongation.T @ (load - A @ x))
        x += np.linalg.solve(np.triu(A), load - A @ x)
        assert_allclose(ours(load), x, atol=1e-13)


FORMS = {
    "diffusion": (lambda T, x, y: diffusion(T), LinearSolver.MULTIGRID),
    "convection": (
        lambda T, x, y: diffusion(T) / 100 + dot([0.5 - y, x - 0.5], grad(T)) * test(T),
        LinearSolver.MULTIGRID,
    ),
    "strong convection": (lambda T, x, y: diffusion(T) / 1e4 + grad(T)[0] * test(T), LinearSolver.MULTIGRID),
    "anisotropy": (lambda T, x, y: diffusion(T) + 1e5 * grad(T)[0] * grad(test(T))[0], LinearSolver.ALGEBRAIC),
    "jump": (lambda T, x, y: where((x - 0.4) ** 2 + (y - 0.5) ** 2 < 0.05, 1e5, 1) * diffusion(T), None),
    "waves": (lambda T, x, y: diffusion(T) - 4000 * T * test(T), LinearSolver.FACTORIZATION),
}


@pytest.mark.parametrize("name", FORMS)
def test_solves_agree_with_a_direct_one(name, monkeypatch):
    monkeypatch.setitem(CHEAP_DIRECT, 2, 0)  # or algebraic levels would be passed over at this size
    grid, (form, method) = square((130, 121)), FORMS[name]
    T, q = Field(grid, "T", boundary=0), Field(grid, "q", start=1)
    level = Discretization(
        integral(T**2 + q**2).subject_to(state=integral(form(T, *grid.coordinates) - q * test(T)))
    ).finest
    with np.errstate(all="ignore"):
        jacobian = level.equation.solved(level.start()).jacobian
        load = np.random.default_rng(0).uniform(0, 1, jacobian.matrix.shape[0])
        for transposed, matrix in ((False, jacobian.matrix), (True, jacobian.matrix.T)):
            exact = spsolve(matrix.tocsc(), load)
            assert_allclose(jacobian.solve(load, 1e-11, transposed=transposed), exact, atol=1e-8 * np.abs(exact).max())
    assert method in (None, jacobian.method)


@pytest.mark.parametrize("other", [1, 2])
def test_experiments_share_an_operator_only_where_it_is_the_same(other, monkeypatch):
    sizes, build = [], Jacobian._new_cycle
    monkeypatch.setattr(Jacobian, "_new_cycle", lambda own: (sizes.append(own.matrix.shape[0]), build(own))[1])
    grid = mlopt.Grid([(0, 1), (0, 1)], 40)
    states = [mlopt.Field(grid, f"T{number}", boundary=0) for number in range(3)]
    triples = zip(states, (1, 1, other), (1, 2, 6), strict=True)
    result = mlopt.simulate(sum(integral(k * dot(grad(T), grad(test(T))) - q * test(T)) for T, k, q in triples))
    assert sizes == [39**2 * (1 if other == 1 else 3)]
    assert result.fields["T2"] == pytest.approx(6 / other * result.fields["T0"], abs=1e-10)
