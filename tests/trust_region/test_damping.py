import numpy as np
import pytest
from numpy.testing import assert_allclose

import mlopt
from mlopt import dot, grad
from mlopt.trust_region import damping


def test_it_changes_the_path_and_not_the_answer(monkeypatch):
    damped = mlopt.minimize(problem := mlopt.problem("dodc", 160), tol=1e-8)
    monkeypatch.setattr(damping, "FIRST", 0.0)
    plain = mlopt.minimize(problem, tol=1e-8)
    assert damped.converged and plain.converged and damped.work != plain.work
    assert_allclose(damped.fields["u"], plain.fields["u"], atol=1e-8)


@pytest.fixture
def heavy(monkeypatch):
    """Every level starts with far more damping than any solve would give it."""
    monkeypatch.setattr(damping.Damping, "restart", lambda self: setattr(self, "share", 1e9))


def test_a_step_that_damping_keeps_short_confirms_nothing(heavy, monkeypatch):
    monkeypatch.setattr("mlopt.trust_region.stopping.unit_free.ENERGY_SHARE", 1e3)  # leaves the verdict to the step
    u = mlopt.Field(grid := mlopt.Grid([(0, 1)], 1024), boundary=0, start=lambda x: x * (1 - x))
    result = mlopt.minimize(mlopt.integral(dot(grad(u), grad(u)) / 2 + u**4 * 1e-9 - u), strategy="mf")
    assert result.converged
    assert_allclose(result.fields["u"], grid.axes[0] * (1 - grid.axes[0]) / 2, atol=1e-6)


def test_damping_hides_no_saddle(monkeypatch):
    shares = iter([1e3])
    monkeypatch.setattr(damping.Damping, "restart", lambda self: setattr(self, "share", next(shares, 0.0)))
    u = mlopt.Field(mlopt.Grid([(0, 1)], 1024), boundary=0)
    result = mlopt.minimize(mlopt.integral(dot(grad(u), grad(u)) / 200 + (u**2 - 1) ** 2), strategy="mf")
    assert result.converged and np.abs(result.fields["u"]).max() > 0.9
