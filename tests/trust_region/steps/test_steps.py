"""Every kind of step on random quadratic models, convex or not."""

from itertools import cycle, islice
from math import prod

import numpy as np
import pytest
from helpers import cell_counts, generators, random_box, random_stencil
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import lsq_linear

from mlopt.core.bounds import Bounds
from mlopt.core.reductions import is_within
from mlopt.linalg.structured.axis import uniform_axis
from mlopt.linalg.structured.transfer import grid_transfer
from mlopt.trust_region.hierarchy import HessianHierarchy
from mlopt.trust_region.monitor import Monitor
from mlopt.trust_region.options import Options
from mlopt.trust_region.presets import ALTERNATION, algorithm
from mlopt.trust_region.quadratic import QuadraticModel
from mlopt.trust_region.rmtr import rmtr

METHODS = [
    *(
        Options(strategy="mf", preset=preset, cycle=cycle)
        for preset in ("default", "paper")
        for cycle in ("v", "w", "free")
    ),
    Options(strategy="af"),
]


def random_model(cells, rng, definite, radius):
    shape = tuple(count + 1 for count in cells)
    stencil, matrix = random_stencil(shape, rng, definite=definite)
    transfer = grid_transfer([uniform_axis(count, (False, False), "linear") for count in cells])
    curvature = HessianHierarchy(stencil, transfer, prod(shape), Monitor(prod(shape)))
    linear = 5 * rng.normal(size=prod(shape)) + 5 * rng.normal()
    feasible = random_box(linear.size, rng, infinite=0.8)
    return QuadraticModel(curvature, linear.copy(), feasible, Bounds.ball(radius), tolerance=1e-10), matrix, linear


@given(cell_counts, generators, st.booleans(), st.sampled_from([0.01, 1.0]), st.sampled_from(METHODS))
def test_steps_are_feasible_and_give_the_decrease_they_claim(cells, rng, definite, radius, options):
    model, matrix, linear = random_model(cells, rng, definite, radius)
    for iteration in islice(cycle(ALTERNATION), 3):
        before = model.decrease
        rmtr(model, algorithm(options).method, [iteration])
        step = model.step
        assert is_within(step, model.feasible)
        assert model.decrease >= before - 1e-12
        assert model.decrease == pytest.approx(-(linear @ step + step @ matrix @ step / 2), abs=1e-9)
        assert_allclose(model.gradient, linear + matrix @ step, atol=1e-9)
        if options.preset == "default":
            assert np.abs(step).max() <= radius
        if model.is_done:
            break
    assert model.decrease > 0 or model.criticality == 0


@pytest.mark.parametrize("options", METHODS, ids=lambda o: f"{o.strategy}-{o.preset}-{o.cycle}")
def test_repeated_steps_reach_scipys_bounded_minimum(options):
    model, matrix, linear = random_model((11, 6), np.random.default_rng(1), definite=True, radius=10.0)
    rmtr(model, algorithm(options).method, islice(cycle(ALTERNATION), 12))
    factor = cholesky(matrix.toarray())
    bounds = (model.domain.lower - 1e-14, model.domain.upper)
    expected = lsq_linear(factor, -solve_triangular(factor, linear, trans="T"), bounds, method="bvls", tol=1e-14).x
    assert_allclose(model.step, expected, atol=1e-9)
