from dataclasses import replace

import meshio
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp
from scipy.optimize import minimize

import mlopt
from mlopt.problems import epidemic, shape


def test_shape_with_its_own_data_beats_the_papers_best_row():
    result = mlopt.minimize(mlopt.problem("shape", data="own"))
    assert result.converged
    assert result.value <= 1e-8
    assert result.nfev <= 19
    assert result.cost < np.dot([103, 49, 21, 19, 19], 4.0 ** np.arange(-4, 1))
    assert_allclose(result.x, shape.TARGET, atol=1e-5)


def test_shape_finds_the_target_although_coarse_minima_are_displaced(tmp_path):
    problem = mlopt.problem("shape")
    result = mlopt.minimize(problem)
    assert result.converged
    assert_allclose(result.x, shape.TARGET, atol=1e-5)
    assert np.abs(minimize(problem.levels[1], result.x, tol=1e-10).x - result.x).max() > 1e-3

    result.save(tmp_path / "shape.h5")
    mesh, loaded = meshio.read(tmp_path / "shape.xdmf"), mlopt.load(tmp_path / "shape.h5")
    (x0, y0), (x1, y1), (x2, y2) = mesh.points[mesh.cells[0].data].transpose(1, 2, 0)
    assert np.abs((x1 - x0) * (y2 - y0) - (x2 - x0) * (y1 - y0)).sum() / 2 == pytest.approx(4 - 0.25, abs=1e-5)
    assert np.abs(mesh.point_data["misfit"]).max() < 1e-6 < -mesh.point_data["state"].min()
    assert loaded.evaluations.tobytes() == result.evaluations.tobytes()
    assert_array_equal(loaded.x, result.x)
    assert [axes.get_title()[:5] for axes in loaded.plot(tmp_path / "shape.png").axes[2:4]] == ["start", "optim"]


def test_the_shapes_state_solves_its_equation():
    """Far from corners, a thin strip between the hole and the wall has the parabola −w²/8."""
    mesh, state = shape._solve(16, np.array([-0.9, 0.9, 0.9, -0.9]))
    assert state[np.hypot(mesh.p[0], mesh.p[1] - 0.95).argmin()] == pytest.approx(-(0.1**2) / 8, rel=1e-3)


@pytest.mark.slow
def test_the_stirrers_optimum_agrees_with_cobyqa_and_is_saved_with_its_flow(tmp_path):
    """On the two coarser meshes; benchmarks/mdfo.py does it on the finest."""
    whole = mlopt.problem("stirrer")
    problem = replace(whole, levels=whole.levels[:2], costs=whole.costs[:2])
    result = mlopt.minimize(problem)
    options = {"scale": True, "initial_tr_radius": 0.3, "final_tr_radius": 1e-3}
    peer = minimize(problem.levels[0], problem.start, method="COBYQA", bounds=problem.bounds, options=options)
    assert result.converged
    assert_allclose(result.x, peer.x, rtol=1e-3)

    result.save(tmp_path / "tank.h5")
    mesh = meshio.read(tmp_path / "tank.xdmf")
    assert set(mesh.point_data) == {"velocity", "swirl", "pressure"}
    assert mesh.points[mesh.point_data["swirl"].argmax(), 1] == pytest.approx(result.x[1], abs=0.005)  # at the impeller


def test_the_epidemic_follows_the_sir_equations():
    def rates(_, y):
        return [-0.5 * y[0] * y[1], 0.5 * y[0] * y[1] - 0.3 * y[1], 0.3 * y[1]]

    expected = solve_ivp(rates, (0, 100), [1 - 1e-6, 1e-6, 0], t_eval=np.arange(101), rtol=1e-10, atol=1e-16).y.T
    assert_allclose(epidemic.populations(np.array([0.5, 0.3])), expected, atol=1e-7)


@pytest.mark.parametrize("method", ["mdfo", "trfd", "regularization"])
def test_the_epidemics_rates_are_recovered(method):
    result = mlopt.minimize(mlopt.problem("sir"), method=method)
    assert result.converged
    assert_allclose(result.x, [0.5, 0.3], atol=0.01)
    assert_allclose(mlopt.minimize(mlopt.problem("sir", scatter=0), method=method).x, [0.5, 0.3], atol=1e-5)
