"""Gradients, Hessian products and their surrogate, for each kind of control and both schemes."""

import numpy as np
import pytest
import transients
from numpy.testing import assert_allclose
from transients import SCHEMES

import mlopt
from mlopt.api.discretization import Discretization
from mlopt.core import tuning
from mlopt.trust_region.options import Options

KINDS = pytest.mark.parametrize("kind", transients.SMOOTH, ids=lambda kind: kind.__name__)


def product(operator, vector):
    operator.add_product(vector, out := np.zeros(vector.size))
    return out


def near_the_start(level):
    rng = np.random.default_rng(0)
    return level.start() + 0.1 * rng.random(level.start().size), rng.random(level.start().size)


@KINDS
@pytest.mark.parametrize("scheme", SCHEMES)
def test_taylor_remainders_fall_with_orders_two_and_three(kind, scheme):
    assert mlopt.check_gradient(kind(6, mlopt.Time(1, 4, scheme))).passed


@KINDS
def test_a_surrogate_with_all_states_and_steps_is_the_hessian(kind):
    level = Discretization(kind(6, mlopt.Time(1, 5, "crank-nicolson"))).reduced[-1]
    point, vector = near_the_start(level)
    level.evaluate(point)
    hessian = level.hessian(point).accurate()
    true = product(hessian, vector)
    assert_allclose(product(hessian.surrogate(), vector), true, atol=1e-5 * np.abs(true).max())


@pytest.mark.parametrize("kind", [transients.distributed, transients.boundary_value, transients.schedule])
def test_a_surrogate_that_joins_steps_comes_closer_as_its_groups_shrink(kind, monkeypatch):
    errors = []
    for groups in (6, 24):
        monkeypatch.setattr(tuning, "FIRST_GROUPS", groups)
        level = Discretization(kind(6, mlopt.Time(1, 50))).reduced[0]
        level.evaluate(point := level.start())
        hessian, vector = level.hessian(point), np.ones(point.size)
        errors.append(abs(vector @ product(hessian.surrogate(), vector) / (vector @ product(hessian, vector)) - 1))
    assert errors[1] < errors[0] / 3 < 0.05


@pytest.mark.parametrize("kind", [transients.distributed, transients.semilinear, transients.initial_numbers])
def test_derivatives_from_checkpoints_are_those_from_stored_steps(kind):
    found = []
    for memory in (None, 1):
        problem = Discretization(kind(6, mlopt.Time(1, 30)), Options(memory=memory))
        level = problem.reduced[0]
        point, vector = near_the_start(level)
        iterate = level.evaluate(point)
        assert level.equation.keeps is (memory is None)
        found.append([iterate.value, *iterate.gradient, *product(level.hessian(point).accurate(), vector)])
    assert_allclose(*found, rtol=1e-8, atol=1e-14)
