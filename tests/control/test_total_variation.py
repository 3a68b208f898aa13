"""A rounded total variation, down to a rounding of 1e-6."""

import pytest
import sympy
from controls import diffusion, square
from solids import box, solved

import mlopt
from mlopt import Field, dot, grad, integral, test, where


def variation(f, rounding):
    return sympy.sqrt(dot(grad(f), grad(f)) + rounding**2)


@pytest.mark.parametrize("rounding", [1e-6, 1e-12, 1e-20])
def test_a_step_shrinks_by_the_weight_over_each_half(rounding):
    """Far below 1e-6 the solve may give up, but must not claim a wrong answer."""
    f = Field(line := box(1, 255), "f")
    result = mlopt.minimize(
        integral((f - where(line.coordinates[0] > 0.5, 1, 0)) ** 2 / 2 + 0.05 * variation(f, rounding))
    )
    assert result.converged or rounding < 1e-6
    assert not result.converged or result.fields["f"][[0, 127, 128, 255]] == pytest.approx(
        [0.1, 0.1, 0.9, 0.9], abs=1e-4
    )


@pytest.mark.parametrize("cells", [201, 231, 301, 401, 511])
def test_it_converges_on_a_line_of_any_size(cells):
    f = Field(line := box(1, cells), "f")
    step = where(line.coordinates[0] > 0.5, 1, 0)
    result = mlopt.minimize(integral((f - step) ** 2 / 2 + 0.05 * variation(f, 1e-6)), max_iterations=400)
    assert result.converged
    assert result.fields["f"][[0, cells // 2, cells // 2 + 1, cells]] == pytest.approx([0.1, 0.1, 0.9, 0.9], abs=1e-4)


def denoised(rounding):
    x, y = (f := Field(square(96), "f"))._domain.coordinates
    picture = where((x - 0.5) ** 2 + (y - 0.5) ** 2 < 0.09, 1, 0) + 0.2 * sympy.sin(40 * x * y)
    return integral((f - picture) ** 2 / 2 + 0.02 * variation(f, rounding)), 0.02


def source(rounding):
    x, y = (grid := square(32)).coordinates
    u, f = Field(grid, "u", boundary=0), Field(grid, "f", start=1)
    objective = integral((u - x * (1 - x) * y * (1 - y) * (1 + x)) ** 2 + 1e-5 * variation(f, rounding))
    return objective.subject_to(state=integral(diffusion(u) - f * test(u))), 1e-5


@pytest.mark.parametrize("make", [denoised, source])
def test_the_least_value_moves_by_no_more_than_the_rounding(make):
    (rough, weight), (fine, _) = make(1e-4), make(1e-6)
    rough, fine = solved(rough), solved(fine)
    assert 0 < rough.value - fine.value < weight * 1e-4
    assert fine.levels[-1].iterations < 60
