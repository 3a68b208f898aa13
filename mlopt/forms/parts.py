"""Parts of a domain, chosen by name or by a condition on the coordinates of the boundary."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias, cast

import numpy as np
import sympy

from mlopt.core.bounds import Array
from mlopt.core.errors import InputError
from mlopt.forms.branches import Branching, with_branches
from mlopt.forms.data import checked_data, sample
from mlopt.forms.time import varies
from mlopt.grids.domain import WHOLE_BOUNDARY, Domain
from mlopt.grids.grid import Grid

if TYPE_CHECKING:
    from mlopt.grids.mesh import Mesh


@dataclass(frozen=True)
class At:
    """A point as a part. The integral over it is the value there."""

    position: tuple[float, ...]

    def __str__(self) -> str:
        return f"the point ({', '.join(f'{value:g}' for value in self.position)})"


Part: TypeAlias = str | sympy.Basic | At


def checked_points(given: object, dimension: int) -> Array:
    """(..., dimension). On a line, a point may be a bare number."""
    try:
        points = np.array(given, dtype=float)
    except (TypeError, ValueError):
        points = np.full(dimension, np.nan)
    points = points[..., None] if dimension == 1 and points.shape[-1:] != (1,) else points
    if points.shape[-1:] != (dimension,) or not np.isfinite(points).all():
        raise InputError(f"a point needs {dimension} finite coordinate{'s' * (dimension > 1)}, not {given!r}")
    return points


def checked_part(part: object, domain: Domain) -> Part:
    if isinstance(part, sympy.logic.boolalg.Boolean | Branching) and not part.is_Symbol:
        if varies(part):
            raise InputError("a part cannot depend on time; multiply the term on it by a where")
        return checked_data(with_branches(part), domain, "the condition for a part")
    if isinstance(part, bool):
        raise InputError(f"a part is a name or a comparison such as x < 1 or sympy.Eq(x, 1), not {part}")
    return domain.part_name(str(part))


def distinct(nodes: np.ndarray) -> np.ndarray:
    """As `np.unique`, whose hash table is many times slower."""
    ordered = np.sort(nodes, axis=None)
    is_new = np.ones(ordered.size, dtype=bool)
    np.greater(ordered[1:], ordered[:-1], out=is_new[1:])
    return ordered[is_new]


def nodes_of(part: Part, domain: Domain) -> np.ndarray:
    if isinstance(part, str):
        if isinstance(domain, Grid):
            return distinct(domain.nodes_on(part))
        return distinct(np.concatenate([rows.ravel() for rows in cast("Mesh", domain).pieces(part)]))
    nodes = nodes_of(WHOLE_BOUNDARY, domain)
    return _not_empty(nodes[_holds(part, domain, nodes)], domain, part, "node")


def elements_of(part: Part, domain: Domain, with_ghosts: bool = False) -> np.ndarray:
    """For a condition, the boundary's facets on which it holds at every corner, or else a solid's edges.

    An edge in a cut is listed by its owner alone, unless `with_ghosts`.
    """
    if isinstance(part, str):
        return domain.part(part)
    facets = domain.part(WHOLE_BOUNDARY)
    holds = _holds(part, domain, facets)
    if domain.dimension == 3 and not domain.ranks.any_of(holds.all(axis=1).any()):
        pairs = [(0, 1), (0, 2), (1, 3), (2, 3)] if facets.shape[1] == 4 else [(0, 1), (0, 2), (1, 2)]
        edges = np.sort(facets[:, pairs][holds[:, pairs].all(axis=2)], axis=1)
        edges = edges[domain.partition.owns(edges)] if domain.partition and not with_ghosts else edges
        return _not_empty(np.unique(edges, axis=0), domain, part, "facet or edge")
    return _not_empty(facets[holds.all(axis=1)], domain, part, "facet")


def _holds(condition: sympy.Basic, domain: Domain, nodes: np.ndarray) -> np.ndarray:
    return np.broadcast_to(sample(condition, domain, "a condition", nodes) != 0, nodes.shape)


def _not_empty(chosen: np.ndarray, domain: Domain, condition: sympy.Basic, kind: str) -> np.ndarray:
    if not domain.ranks.any_of(chosen.size):
        raise InputError(f"no {kind} of the boundary meets the condition {condition}")
    return chosen
