from itertools import product
from math import factorial, prod

import numpy as np
import pytest

from mlopt.spaces.elements import Element
from mlopt.spaces.rules import HIGHEST, rule

CELLS = [Element(dimension, is_cube) for dimension in (1, 2, 3) for is_cube in (False, True)]


@pytest.mark.parametrize("cell", CELLS, ids=str)
def test_rules_are_exact_positive_and_inside(cell):
    for exactness in range(HIGHEST + 1):
        points, weights = rule(cell, exactness)
        assert weights.min() > 0
        assert cell.depth(points).min() > 1e-4
        for powers in product({0, 1, exactness // 2, max(exactness - 1, 0), exactness}, repeat=cell.dimension):
            if (max if cell.is_cube else sum)(powers) <= exactness:
                on_simplex = prod(map(factorial, powers)) / factorial(sum(powers) + cell.dimension)
                exact = 1 / prod(power + 1 for power in powers) if cell.is_cube else on_simplex
                assert weights @ np.prod(points**powers, axis=1) == pytest.approx(exact, rel=1e-11), exactness


@pytest.mark.parametrize("degree", [0, 1, 2])
@pytest.mark.parametrize("cell", CELLS, ids=str)
def test_a_basis_is_nodal_and_its_table_holds_its_derivatives(cell, degree):
    element, point = Element(cell.dimension, cell.is_cube, degree), np.array([0.2, 0.3, 0.1])[: cell.dimension]
    assert element.values(element.nodes) == pytest.approx(np.eye(len(element.nodes)))
    for axis, step in enumerate(1e-3 * np.eye(cell.dimension)):
        difference = (element.values(point + step) - element.values(point - step)) / 2e-3
        assert element.table(point)[1 + axis] == pytest.approx(difference, abs=1e-9)
