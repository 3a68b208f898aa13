import numpy as np
import pytest
from controls import KINDS, diffusion, square
from scipy.optimize import minimize
from scipy.sparse import diags_array
from scipy.sparse.linalg import eigsh
from solids import solved

import mlopt
from mlopt import Constraint, Field, InputError, integral, test


@pytest.mark.parametrize("kind", ["source", "flux", "scalars"])
def test_scipy_finds_the_same_minimum(kind):
    own, result = mlopt.reduced(problem := KINDS[kind](6)), solved(problem)
    found = minimize(own.value, own.x0, jac=own.gradient, bounds=own.bounds, options={"ftol": 1e-15, "gtol": 1e-12})
    assert found.fun == pytest.approx(result.value, rel=1e-7)
    assert own.fields(found.x)["T"] == pytest.approx(result.fields["T"], abs=1e-3)


def test_derivatives_are_in_the_problems_units_and_constraints_go_along():
    T, k = Field(grid := square(5), "T", boundary=0), Field(grid, "k", lower=0.1, start=1 + 9 * grid.coordinates[0])
    problem = integral(T + 1e-3 * k**2).subject_to(
        state=integral(k * diffusion(T) - test(T)), constraints=[Constraint(integral(k), upper=1)]
    )
    own = mlopt.reduced(problem)
    assert own.x0 == pytest.approx(1 + 9 * grid.points[:, 0])
    step = 1e-4 * np.sin(np.arange(own.x0.size))
    assert 2 * own.gradient(own.x0) @ step == pytest.approx(own.value(own.x0 + step) - own.value(own.x0 - step))
    change = own.gradient(own.x0 + step) - own.gradient(own.x0 - step)
    assert 2 * own.hessp(own.x0, step) == pytest.approx(change, rel=1e-5, abs=1e-14)
    keywords = {"jac": own.gradient, "bounds": own.bounds, "constraints": own.constraints, "tol": 1e-14}
    found = minimize(own.value, own.x0, method="SLSQP", options={"maxiter": 500}, **keywords)
    assert found.fun == pytest.approx(solved(problem).value, rel=1e-6)


def test_eigsh_gives_the_spectrum_of_the_squared_inverse_laplacian():
    T, q = Field(grid := square(16), "T", boundary=0), Field(grid, "q")
    own = mlopt.reduced(integral(T**2 / 2).subject_to(state=integral(diffusion(T) - q * test(T))))
    first, second = 4 * 16**2 * np.sin(np.pi * np.array([1, 2]) / 32) ** 2
    values = eigsh(own.hessian(own.x0), 2, M=diags_array(own.mass).tocsc(), return_eigenvectors=False)
    assert sorted(values) == pytest.approx([(first + second) ** -2, (2 * first) ** -2])


def test_what_it_cannot_do_is_said():
    T, k = Field(grid := square(4), "T", boundary=0), Field(grid, "k", start=1)
    own = mlopt.reduced(integral(T).subject_to(state=integral(k * diffusion(T) - test(T))))
    assert own.value(0 * own.x0) == np.inf
    for call, message in [
        (lambda: own.fields(0 * own.x0), "cannot be solved"),
        (lambda: own.value([1, 2]), "needs 25 real numbers"),
        (lambda: mlopt.reduced(integral(T**2)), "state equation"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
