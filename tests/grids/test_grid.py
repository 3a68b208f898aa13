from math import factorial

import numpy as np
import pytest
from helpers import cell_counts
from hypothesis import given
from numpy.testing import assert_allclose

import mlopt


@given(cell_counts)
def test_simplices_fill_the_box_and_give_the_nodal_volumes(cells):
    grid = mlopt.Grid([(-1, 1), (0, 3), (2, 2.5)][: len(cells)], cells)
    points, simplices = grid.points, grid.simplices
    volumes = np.linalg.det(points[simplices[:, 1:]] - points[simplices[:, :1]]) / factorial(len(cells))
    assert volumes.min() > 0
    assert volumes.sum() == pytest.approx(np.prod(np.diff(grid.box)))
    shares = np.bincount(simplices.ravel(), np.repeat(volumes, len(cells) + 1)) / (len(cells) + 1)
    assert_allclose(grid.nodal_volumes().ravel(), shares)


@pytest.mark.parametrize(
    ("box", "cells", "message"),
    [
        ((0, 1), 4, "list of .low, high. pairs"),
        ([(1, 0)], 4, "low end first"),
        ([(0, np.inf)], 4, "finite"),
        ([(0, 1)] * 4, 4, "one to three"),
        ([(0, 1)], 0, "at least 1"),
        ([(0, 1)], 2.5, "whole numbers"),
        ([(0, 1)], (2, 2), "2 counts"),
    ],
)
def test_bad_grids_are_refused(box, cells, message):
    with pytest.raises(mlopt.InputError, match=message):
        mlopt.Grid(box, cells)


@pytest.mark.parametrize("cells", [(5,), (1, 4), (3, 2, 4)])
@pytest.mark.parametrize("periodic", [[], ["x"]])
def test_the_nodes_on_a_part_are_those_of_its_facets(cells, periodic):
    grid = mlopt.Grid([(0, 1)] * len(cells), cells, periodic=periodic)
    for name in ("left", "right", "bottom", "top", "front", "back")[: 2 * len(cells)] + ("all",) * (len(cells) > 1):
        assert set(grid.nodes_on(name)) == set(grid.part(name).ravel())
