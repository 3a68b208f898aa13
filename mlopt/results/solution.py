"""What a solve found, as plain data."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mlopt.core.bounds import Array
from mlopt.core.tables import LevelTable
from mlopt.grids.domain import Domain
from mlopt.spaces.space import Space, space_on
from mlopt.trust_region.monitor import LevelWork, Work


@dataclass(frozen=True)
class Constrained:
    """An integral and its limits. Raising the limit that binds by δ lowers the objective by `multiplier` × δ."""

    name: str
    value: float
    lower: float
    upper: float
    multiplier: float

    @property
    def violation(self) -> float:
        return max(self.lower - self.value, self.value - self.upper, 0.0)


class Forces(NamedTuple):
    """The derivatives of the objective, or of the weak form, by some entries of a field's flattened `nodal` array.

    For a field that varies in time, the values have the time as their first axis.
    """

    entries: np.ndarray
    values: Array


@dataclass(frozen=True, repr=False, eq=False)
class Solution:
    """See `mlopt.Result`."""

    problem: str
    parameters: dict[str, float]
    statement: dict[str, Any]
    options: dict[str, Any]
    converged: bool
    message: str
    value: float
    criticality: float
    unknowns: int
    seconds: float
    work: Work
    levels: LevelTable[LevelWork]
    history: np.ndarray
    path: np.ndarray
    domain: Domain
    fields: dict[str, Array]
    lower: dict[str, Array]
    upper: dict[str, Array]
    contact: dict[str, np.ndarray]
    variables: dict[str, Any] = field(default_factory=dict)
    supports: dict[str, np.ndarray] = field(default_factory=dict)
    constraints: list[Constrained] = field(default_factory=list)
    linear_solver: str = ""
    degrees: dict[str, int] = field(default_factory=dict)  # of the fields whose degree is not 1
    quadratic: dict[str, Array] = field(default_factory=dict)  # for degree 2, the values at all nodes
    quadrature: int | None = None  # None is the vertex rule
    boundary_forces: dict[str, Forces] = field(default_factory=dict)
    contact_forces: dict[str, Forces] = field(default_factory=dict)
    outputs: dict[str, Any] = field(default_factory=dict)
    steps: list[dict[str, Any]] = field(default_factory=list)
    names: Mapping[str, Any] = field(default_factory=dict)  # a problem file's parameters; they are not stored
    times: Array | None = None
    varying: tuple[str, ...] = ()  # the fields whose arrays begin with an axis over the times, or over the steps
    ranks: int = 1

    def space(self, name: str) -> Space:
        return space_on(self.domain, self.degrees.get(name, 1))

    def nodal(self, name: str) -> Array:
        """At all nodes of a field's space, as (nodes, components...). It must not be `varying`."""
        values, space = self.quadratic.get(name, self.fields[name]), self.space(name)
        return values.reshape(space.size, *values.shape[len(space.shape) :])

    def shown(self, name: str, values: np.ndarray) -> np.ndarray:
        """An array like `fields[name]`, as (vertices or cells, components...)."""
        shape = self.domain.shape if self.degrees.get(name, 1) else self.domain.cell_shape
        return values.reshape(-1, *values.shape[len(shape) :])

    def has_bounds(self, name: str) -> bool:
        return any(self.is_finite_somewhere(side, name) for side in ("lower", "upper"))

    def is_finite_somewhere(self, side: str, name: str) -> bool:
        return self.domain.ranks.any_of(is_finite_somewhere(getattr(self, side)[name]))

    @property
    def local(self) -> Solution:
        """On several ranks, the solution on this one's block."""
        return self

    @property
    def is_forward(self) -> bool:
        return self.statement["density"] is None

    @property
    def multipliers(self) -> list[float]:
        return [constraint.multiplier for constraint in self.constraints]

    @property
    def violation(self) -> float:
        return max((constraint.violation for constraint in self.constraints), default=0.0)

    @property
    def active_set_settled(self) -> int | None:
        """The last iteration on the finest level in which a node reached or left a bound; None without bounds."""
        if not any(map(self.has_bounds, self.fields)):
            return None
        rows = self.history[(self.history["unknowns"] == self.unknowns) & (self.history["contact_changes"] > 0)]
        return int(rows["iteration"].max(initial=0))


def is_finite_somewhere(bound: Any) -> bool:
    """Without a pass over what only repeats, and one time at a time if it is on disk."""
    if not isinstance(bound, np.ndarray):
        return any(map(is_finite_somewhere, bound))
    return bool(np.isfinite(bound[tuple(slice(None if stride else 1) for stride in bound.strides)]).any())
