from functools import reduce

import numpy as np
import pytest
import scipy.sparse
from helpers import five_point
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import diags
from scipy.sparse.linalg import splu

import mlopt
from mlopt.problems.catalog import SUITE, published_cells

PUBLISHED_FM = {
    "dnt": 33.62,
    "p2d": 13.52,
    "p3d": 39.38,
    "dept": 3.37,
    "dpjb": 11.17,
    "dodc": 218.92,
    "mins-sb": 81.89,
    "mins-ob": 305.67,
    "mins-dmsa": 88.74,
    "mins-bc": 402.25,
    "dssc": 3.41,
    "membr": 76.73,
}
LEAST_SQUARES = ("bratu", "ignisc", "morebv", "nccs", "ncco")


def test_the_suite_is_the_published_one():
    assert {entry.name for entry in SUITE} == {*PUBLISHED_FM, *LEAST_SQUARES}


@pytest.mark.parametrize("name", PUBLISHED_FM)
def test_fm_needs_no_more_work_than_published(name):
    result = mlopt.minimize(mlopt.problem(name, published_cells(name)), tol=1e-3)
    assert result.converged
    assert result.work.smoothing <= PUBLISHED_FM[name]


def residuals(name, cells, fields):
    """Each residual with its weight, its Jacobian and its weighted second derivatives; written from the formulas."""
    x, y = (axis.ravel() for axis in np.meshgrid(*[np.linspace(0, 1, cells + 1)[1:-1]] * 2, indexing="ij"))
    u, *others = (field[1:-1, 1:-1].ravel() for field in fields.values())
    laplacian, one, e = -five_point(cells) * cells**2, diags(np.ones_like(u)), np.exp(u)
    if name == "bratu":
        return [(1, laplacian @ u + 6.8 * e, laplacian + diags(6.8 * e), lambda r: diags(6.8 * e * r))]
    if name == "morebv":
        s = u + x + y + 1
        return [(1, laplacian @ u - s**3 / 2, laplacian - diags(1.5 * s**2), lambda r: diags(-3 * s * r))]
    if name == "ignisc":
        return [
            (1, u - np.pi**-2, one, lambda r: 0 * one),
            (3.4, e - np.exp(np.pi**-2), diags(e), lambda r: diags(e * r)),
            (0.5e-5, laplacian @ u - 6.8 * e, laplacian - diags(6.8 * e), lambda r: diags(-6.8 * e * r)),
        ]
    (v,), (m, n) = others, (6, 2) if name == "nccs" else (128, 32)
    w, both = np.sin(m * np.pi * x) * np.sin(n * np.pi * y), scipy.sparse.identity(2 * u.size)
    equation = laplacian @ u - v * u + (m**2 + n**2) * np.pi**2 * w + w**2
    jacobian = scipy.sparse.hstack([laplacian - diags(v), diags(-u)])
    return [
        (1, np.concatenate([u - w, v - w]), both, lambda r: 0 * both),
        (1, equation, jacobian, lambda r: scipy.sparse.bmat([[None, diags(-r)], [diags(-r), None]])),
    ]


def assert_a_direct_newton_step_stays(name, cells, result):
    terms = residuals(name, cells, result.fields)
    gradient = sum(weight * (r @ jacobian) for weight, r, jacobian, _ in terms)
    hessian = reduce(lambda a, b: a + b, (weight * (j.T @ j + bend(r)) for weight, r, j, bend in terms))
    assert result.converged
    assert result.value == pytest.approx(sum(weight * r @ r for weight, r, *_ in terms) / cells**2, rel=1e-6, abs=1e-13)
    factors = splu(hessian.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    assert np.abs(factors.solve(gradient)).max() < 1e-6


@pytest.mark.parametrize(
    ("name", "cells"), [("bratu", 128), ("bratu", 75), ("ignisc", 128), ("morebv", 128), ("nccs", 64), ("ncco", 256)]
)
def test_least_squares_answers_survive_a_direct_newton_step(name, cells):
    assert_a_direct_newton_step_stays(name, cells, mlopt.minimize(mlopt.problem(name, cells)))


@pytest.mark.parametrize("options", [{}, {"strategy": "mf"}, {"strategy": "mr"}, {"preset": "paper"}], ids=str)
@pytest.mark.parametrize("name", ["ignisc", "morebv"])
def test_a_loose_tolerance_does_not_pass_a_wrong_answer(name, options):
    assert_a_direct_newton_step_stays(name, 32, mlopt.minimize(mlopt.problem(name, 32), tol=10.0, **options))


@pytest.mark.slow
@pytest.mark.parametrize("name", LEAST_SQUARES)
def test_least_squares_work_hardly_grows(name):
    small, large = (mlopt.minimize(mlopt.problem(name, cells)) for cells in (256 if name == "ncco" else 128, 512))
    assert small.converged and large.converged
    assert large.work.smoothing <= 1.5 * small.work.smoothing


def test_dnt_converges_at_second_order():
    def error(cells):
        result = mlopt.minimize(mlopt.problem("dnt", cells))
        x = result.domain.axes[0]
        exact = -sum(np.sin(k * x) * np.tanh(k * np.pi) / k for k in (*range(1, 16), 40))
        return np.abs(result.fields["u"] - exact).max()

    assert_allclose(-np.diff(np.log2([error(256), error(512), error(1024)])), 2, atol=0.05)


def test_aca_bc_ends_on_its_bounds_and_the_measures_disagree_on_the_way():
    runs = [
        mlopt.minimize(mlopt.problem("aca-bc", 99), strategy="af", criticality=kind, tol=1e-3)
        for kind in ("tr", "outer")
    ]
    for result in runs:
        assert_allclose(result.fields["u"], np.sin(np.arange(1, 101)) - 10)
        assert_array_equal(result.contact["u"], -1)
    linearized, backward = (result.history["criticality"] for result in runs)
    assert linearized.max() > linearized[0]  # it grows while the point nears the solution
    assert np.all(np.diff(backward) <= 0)
