"""The matrix-free sum of scaled element matrices, against the assembled one."""

import numpy as np
import pytest
from pieces import cut_small
from solids import WHOLE, stress

import mlopt
from mlopt import Field, dot, grad, inner, integral, test
from mlopt.api.discretization import Discretization
from mlopt.assembly.matrix_free import ChebyshevOperator
from mlopt.core import tuning
from mlopt.core.bounds import Bounds
from mlopt.runtime.threads import threads

BOXES = [((1, 1), (20, 20)), ((2, 1), (37, 13)), ((1, 9), (12, 10)), ((1, 1, 1), (6, 4, 8)), ((3, 1, 1), (7, 9, 5))]


def equation_of(lengths, cells):
    """With a support at one node, a roller, springs, and terms that the density scales differently."""
    grid = mlopt.Grid([(0, length) for length in lengths], cells, cell_type=WHOLE[len(cells)])
    x, y = grid.coordinates[:2]
    others = ["free"] * (len(cells) - 1)
    node = (abs(x - lengths[0] / cells[0]) < 1e-9) & (y <= 0)
    u = Field(grid, components=len(cells), boundary={"left": [0, *others], node: [*others, 0]})
    rho = Field(grid, "rho", degree=0, lower=0, upper=1, filter=0.2)
    form = integral((1e-9 + rho**3) * inner(stress(u), grad(test(u))) + rho * dot(u, test(u)) - test(u)[1])
    return Discretization(integral(u[1]).subject_to(state=form + integral(3 * u[1] * test(u)[1], "right"))).equation


def nodal_values(equation):
    rng = np.random.default_rng(0)
    return equation.nodal(rng.uniform(0, 1, equation.controls.size), *rng.normal(size=(2, equation.states.size)))


@pytest.mark.parametrize("shape", BOXES, ids=str)
def test_products_energies_and_the_galerkin_product(shape, monkeypatch):
    monkeypatch.setattr(tuning, "LAYOUT_DIRECT", np.inf)
    assembled = equation_of(*shape)
    monkeypatch.setattr(tuning, "LAYOUT_DIRECT", 0)
    nodal = nodal_values(free := equation_of(*shape))
    for ours, theirs in zip(free.form.evaluate(nodal), assembled.form.evaluate(nodal), strict=True):
        assert ours == pytest.approx(theirs, abs=1e-10)
    operator, matrix = free.form.operator(nodal), assembled.form.matrix(nodal).toarray()
    assert isinstance(operator, ChebyshevOperator)
    vector = np.sin(np.arange(len(matrix))) * (operator.diagonal > 0)
    operator.add_product(vector, product := np.zeros_like(vector))
    assert product == pytest.approx(matrix @ vector, abs=1e-12)
    assert np.linalg.eigvalsh(np.diag(operator.diagonal) - matrix).min() > -1e-12
    transfer = free._transfers.first(operator)
    expected = np.array(
        [transfer.restrict(matrix @ transfer.prolong(own)) for own in np.eye(transfer.restrict(vector).size)]
    ).T
    assert np.abs(transfer.galerkin(operator).matrix - expected).max() < 1e-12


@pytest.mark.parametrize("shape", [((2, 1), (37, 13)), ((3, 1, 1), (17, 3, 4))], ids=str)
def test_a_sweep_in_strips_is_chebyshevs_iteration(shape, monkeypatch):
    monkeypatch.setattr(tuning, "LAYOUT_DIRECT", 0)
    cut_small(monkeypatch)
    nodal = nodal_values(equation := equation_of(*shape))
    operator, matrix = equation.form.operator(nodal), equation.form.matrix(nodal)
    load = np.sin(np.arange(matrix.shape[0])) * (operator.diagonal > 0)
    expected, move, diagonal = np.zeros_like(load), 0, np.where(operator.diagonal > 0, operator.diagonal, 1)
    for k in range(1, tuning.CHEBYSHEV_DEGREE + 1):
        move = ((2 * k - 3) * move - (8 * k - 4) * (load + matrix @ expected) / diagonal) / (2 * k + 1)
        expected += move
    operator.sweep(step := np.zeros_like(load), gradient := load.copy(), Bounds(), False)
    assert step == pytest.approx(expected)
    assert gradient == pytest.approx(load + matrix @ expected)


def test_threads_change_no_bit():
    nodal = nodal_values(equation := equation_of((2, 1), (512, 256)))
    with threads(2):
        gradient = equation.form.evaluate(nodal)[2]
    with threads(1):
        assert np.array_equal(equation.form.evaluate(nodal)[2], gradient)
