"""Quadrature rules on the unit simplex and the unit cube. Weights are positive, so a convex density stays convex."""

from __future__ import annotations

from functools import cache, reduce
from itertools import permutations, product
from math import factorial
from typing import NamedTuple

import numpy as np

from mlopt.core.bounds import Array
from mlopt.spaces.elements import Element

HIGHEST = 12  # degree of exactness

# By the degree needed, the order under which scikit-fem has a rule with positive weights and inner points.
_TABULATED = {2: {2: 2, 3: 4, 4: 4, 5: 5, 6: 6, 7: 8, 8: 8}, 3: {2: 2, 6: 7}}
# The symmetric rule of degree 5 on 14 points of a tetrahedron: barycentric coordinates, and each point's share.
_FOURTEEN = {
    (0.3108859192633006,) * 3: 0.1126879257180159,
    (0.0927352503108912,) * 3: 0.0734930431163619,
    (0.0455037041256496, 0.0455037041256496, 0.4544962958743504): 0.0425460207770815,
}


class Rule(NamedTuple):
    points: Array
    weights: Array


@cache
def rule(cell: Element, exactness: int | None) -> Rule:
    """Exact up to this degree, on a cube in each coordinate; None is the vertex rule. All other points lie inside."""
    dimension = cell.dimension
    volume = 1 if cell.is_cube else 1 / factorial(dimension)
    if exactness is None or not dimension:
        return Rule(cell.vertices, np.full(len(cell.vertices), volume / len(cell.vertices)))
    if not cell.is_cube and exactness in _TABULATED.get(dimension, ()):
        from skfem import quadrature  # slow to import

        tabulated = quadrature.get_quadrature_tri if dimension == 2 else quadrature.get_quadrature_tet
        points, weights = tabulated(_TABULATED[dimension][exactness])
        return Rule(points.T, weights)
    if not cell.is_cube and dimension == 3 and exactness in (4, 5):
        orbits = {p: w for o, w in _FOURTEEN.items() for p in permutations(np.round([*o, 1 - sum(o)], 15).tolist())}
        return Rule(np.array(list(orbits))[:, 1:], volume * np.array(list(orbits.values())))
    return _product_rule(cell, exactness // 2 + 1)


def _product_rule(cell: Element, count: int) -> Rule:
    """Gauss–Legendre along each axis; on a simplex, Stroud's conical product of Gauss–Jacobi rules."""
    from scipy.special import roots_jacobi

    powers = [0 if cell.is_cube else cell.dimension - 1 - axis for axis in range(cell.dimension)]
    lines = [roots_jacobi(count, power, 0) for power in powers]
    points = (np.array(list(product(*(nodes for nodes, _ in lines)))) + 1) / 2
    if not cell.is_cube:
        points[:, 1:] *= np.cumprod(1 - points, axis=1)[:, :-1]
    weights = (own / 2 ** (power + 1) for (_, own), power in zip(lines, powers, strict=True))
    return Rule(points, reduce(np.multiply.outer, weights).ravel())
