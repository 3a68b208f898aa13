import numpy as np
import pytest
import scipy.optimize
import sympy
from control import tracking
from controls import KINDS, PLATE, diffusion, square
from helpers import five_point
from numpy.testing import assert_allclose
from scipy.sparse.linalg import splu
from sympy import Max, Min, cos, exp, pi, sin

import mlopt
from mlopt import Field, Variable, dot, grad, integral, test

x, y = square(1).coordinates
S = sin(pi * x) * sin(pi * y)


def solved(objective, **options):
    result = mlopt.minimize(objective, **options)
    assert result.converged, result.message
    return result


def error(result, name, exact):
    """In L², on the unit square."""
    difference = result.fields[name] - sympy.lambdify((x, y), exact.rewrite(sympy.Piecewise))(
        *np.meshgrid(*result.domain.axes, indexing="ij")
    )
    return np.sqrt(np.sum(result.domain.nodal_volumes() * difference**2))


def orders(results, name, exact):
    return -np.diff(np.log2([error(result, name, exact) for result in results]))


@pytest.mark.parametrize("alpha", [1e-2, 1e-4, 1e-6, 1e-8])
def test_second_order_convergence_to_the_exact_source(alpha):
    def problem(cells):
        T, q = Field(grid := square(cells), "T", boundary=0), Field(grid, "q")
        misfit = integral((T - S / (2 * pi**2)) ** 2 / 2 + alpha * q**2 / 2)
        return misfit.subject_to(state=integral(diffusion(T) - q * test(T)))

    results, exact = [solved(problem(cells)) for cells in (16, 32, 64, 128)], S / (1 + 4 * alpha * pi**4)
    assert orders(results, "q", exact) == pytest.approx(2, abs=0.02)
    assert orders(results, "T_adjoint", alpha * exact) == pytest.approx(2, abs=0.02)


@pytest.mark.parametrize(
    ("reaction", "wind"),
    [(lambda T: 0 * T, 0), (lambda T: 20 * T**3 + exp(T), 0), (lambda T: T, 15)],
    ids=["linear", "nonlinear", "convected"],
)
def test_second_order_convergence_with_both_bounds_active(reaction, wind):
    alpha, s = 1e-3, sympy.Symbol("s")
    state, adjoint = S * exp(x), 2 * alpha * sin(2 * pi * x) * sin(pi * y)
    control = Min(Max(adjoint / alpha, -1), 1.3)

    def laplacian(f):
        return f.diff(x, 2) + f.diff(y, 2)

    load = -laplacian(state) + wind * state.diff(x) + reaction(state) - control
    wanted = state - laplacian(adjoint) - wind * adjoint.diff(x) + reaction(s).diff(s).subs(s, state) * adjoint

    def problem(cells):
        T, q = Field(grid := square(cells), "T", boundary=0), Field(grid, "q", lower=-1, upper=1.3)
        form = diffusion(T) + (wind * grad(T)[0] + reaction(T) - q - load) * test(T)
        return integral((T - wanted) ** 2 / 2 + alpha * q**2 / 2).subject_to(state=integral(form))

    results = [solved(problem(cells)) for cells in (32, 64, 128)]
    assert {-1, 0, 1} == set(results[-1].contact["q"].ravel())
    for name, exact in (("q", control), ("T", state), ("T_adjoint", adjoint)):
        assert orders(results, name, exact) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("strategy", ["fm", "mf", "mr", "af"])
def test_against_dense_bounded_least_squares(strategy):
    cells, alpha = 24, 1e-6
    result, line = solved(tracking(cells, alpha), strategy=strategy), np.linspace(0, 1, cells + 1)[1:-1]
    response = splu(five_point(cells)).solve(np.eye(line.size**2)) / cells**2
    wanted = np.outer(np.sin(2 * np.pi * line) * np.exp(2 * line), np.sin(2 * np.pi * line)).ravel() / 6
    matrix = np.vstack([response, np.sqrt(alpha) * np.eye(wanted.size)])
    exact = scipy.optimize.lsq_linear(matrix, np.append(wanted, 0 * wanted), (-30, 30), "bvls", tol=1e-15).x
    assert_allclose(result.fields["q"][1:-1, 1:-1].ravel(), exact, atol=1e-4)
    assert_allclose(result.fields["T"][1:-1, 1:-1].ravel(), response @ exact, atol=1e-8)


@pytest.mark.parametrize("kind", KINDS)
def test_all_strategies_find_the_same_control(kind):
    first, *others = (solved(KINDS[kind](), strategy=strategy) for strategy in ("af", "mr", "mf", "fm"))
    for result in others:
        assert result.variables == pytest.approx(first.variables, rel=1e-6)
        for name, values in first.fields.items():
            assert_allclose(result.fields[name], values, atol=1e-6 * np.abs(values).max())


@pytest.mark.parametrize(("alpha", "strategy"), [(1e-2, "fm"), (1e-6, "fm"), (1e-6, "mf")])
def test_solves_do_not_grow_with_the_grid(alpha, strategy):
    coarse, fine = (solved(tracking(cells, alpha), strategy=strategy) for cells in (64, 250))
    assert fine.levels[-1].solves < fine.work.solves <= coarse.work.solves < 100


def test_a_boundary_value_and_a_flux_are_recovered():
    """The harmonic function cos(πy) cosh(πx) has no flux through three sides."""
    wanted = cos(pi * y) * sympy.cosh(pi * x)
    for is_flux, exact in ((False, np.cosh(np.pi)), (True, np.pi * np.sinh(np.pi))):
        q = Field(grid := square(48), "q")
        T = Field(grid, "T", boundary={"left": wanted} | ({} if is_flux else {"right": q}))
        form = integral(diffusion(T)) - int(is_flux) * integral(q * test(T), over="right")
        result = solved((integral((T - wanted) ** 2) + integral(1e-8 * q**2, over="right")).subject_to(state=form))
        assert_allclose(result.fields["q"][-1, 4:-4], exact * np.cos(np.pi * grid.axes[1][4:-4]), atol=5e-3 * exact)
        assert result.supports["q"].size == 49 and not result.fields["q"][:-1].any()


def test_numbers_of_very_different_sizes_are_recovered_on_a_mesh():
    mesh = mlopt.read_mesh(PLATE).refined(2)
    u = Field(mesh, "u", boundary={"rim": 0})
    truth = integral(2e-3 * dot(grad(u), grad(u)) / 2 - u) - integral(300 * u / 1e3, over="hole")
    measured = mlopt.data(mesh, solved(truth, tol=1e-11).fields["u"])
    T, k, f = Field(mesh, "T", boundary={"rim": 0}), Variable(mesh, "k", lower=1e-4, start=1e-2), Variable(mesh, "f")
    form = integral(k * diffusion(T) - test(T)) - integral(f * test(T) / 1e3, over="hole")
    result = solved(integral((T - measured) ** 2).subject_to(state=form))
    assert result.variables == pytest.approx({"k": 2e-3, "f": 300}, rel=1e-6)


@pytest.mark.parametrize(("length", "kelvin", "watt", "cost"), [(1e-3, 1e3, 1e-6, 1e9), (1e4, 1e-5, 1e7, 1e-12)])
def test_units_do_not_matter(length, kelvin, watt, cost):
    def problem(length, kelvin, watt, cost):
        grid = mlopt.Grid([(0, length)] * 2, 40)
        T, q = Field(grid, "T", boundary=0), Field(grid, "q", lower=0, upper=40 * watt)
        form = length**2 / kelvin * diffusion(T) + ((T / kelvin) ** 3 - q / watt) * test(T)
        budget = mlopt.Constraint(integral(q), upper=12 * watt * length**2)
        return (cost * integral((T / kelvin - 1) ** 2 + 1e-4 * (q / watt) ** 2)).subject_to(
            state=integral(form), constraints=[budget]
        )

    plain, scaled = solved(problem(1, 1, 1, 1)), solved(problem(length, kelvin, watt, cost))
    assert_allclose(scaled.fields["q"] / watt, plain.fields["q"], atol=1e-4)
    assert scaled.work.solves < 2 * plain.work.solves


def ignition(wanted, cells=24):
    """−ΔT = a eᵀ has no solution past a = 6.8, where T is about 1.4 at the centre."""
    T, a = Field(grid := square(cells), "T", boundary=0), Variable(grid, "a", start=1)
    return integral((T - wanted * S) ** 2).subject_to(state=integral(diffusion(T) - a * exp(T) * test(T)))


@pytest.mark.parametrize("strategy", ["fm", "mf", "af"])
def test_a_failed_state_solve_rejects_the_step(strategy, monkeypatch):
    from mlopt.control.reduced import ReducedLevel

    evaluate, tried = ReducedLevel.evaluate, []
    monkeypatch.setattr(ReducedLevel, "evaluate", lambda *call: tried.append(evaluate(*call)) or tried[-1])
    result = solved(ignition(1.2), strategy=strategy)
    assert any(iterate.failure for iterate in tried)
    T = result.fields["T"][1:-1, 1:-1].ravel()
    assert_allclose(five_point(24) @ T * 24**2, result.variables["a"] * np.exp(T), atol=1e-7)
    assert T.max() == pytest.approx(1.2, abs=0.1)


def test_an_optimum_beyond_the_fold_is_not_called_converged():
    result = mlopt.minimize(ignition(5, cells=12), strategy="mf")
    assert not result.converged
    assert result.variables["a"] == pytest.approx(6.8, abs=0.05)


@pytest.mark.parametrize("strategy", ["fm", "mf", "af"])
def test_a_saddle_at_the_start_is_left(strategy):
    T, q = Field(grid := square(20), "T", boundary=0), Field(grid, "q")
    objective = integral((T - S / (2 * pi**2)) ** 2 + 1e-5 * (q**2 + q**4))
    result = solved(objective.subject_to(state=integral(diffusion(T) - q**2 * test(T))), strategy=strategy)
    assert result.value < 0.05 / (16 * np.pi**4)  # the value at q = 0


def test_a_control_that_should_be_zero_converges():
    T, q = Field(grid := square(64), "T", boundary=x), Field(grid, "q", start=1)
    result = solved(integral((T - x) ** 2 + 1e-4 * q**2).subject_to(state=integral(diffusion(T) - q * test(T))))
    assert np.abs(result.fields["q"]).max() < 1e-7


def test_without_a_price_the_control_is_bang_bang():
    T, q = Field(grid := square(40), "T", boundary=0), Field(grid, "q", lower=-1, upper=2)
    result = solved(integral((x - 0.51) * T).subject_to(state=integral(diffusion(T) - q * test(T))))
    adjoint = splu(five_point(40)).solve(np.repeat(0.51 - grid.axes[0][1:-1], 39))
    assert_allclose(result.fields["q"][1:-1, 1:-1].ravel(), np.where(adjoint > 0, 2, -1))


def test_endings_short_of_a_solution():
    T, q = Field(grid := square(40), "T", boundary=0), Field(grid, "q")
    unbounded = mlopt.minimize(integral(T).subject_to(state=integral(diffusion(T) - q * test(T))))
    assert not unbounded.converged and "unbounded" in unbounded.message
    assert "rounding" in mlopt.minimize(tracking(64), tol=1e-30).message
    early = mlopt.minimize(tracking(64), max_seconds=1e-9)
    assert not early.converged and np.isfinite(early.fields["T_adjoint"]).all()
