"""What a solve found, as plain data."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mlopt.core.bounds import Array
from mlopt.core.tables import LevelTable
from mlopt.grids.domain import Domain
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
    variables: dict[str, float] = field(default_factory=dict)
    supports: dict[str, np.ndarray] = field(default_factory=dict)
    constraints: list[Constrained] = field(default_factory=list)
    linear_solver: str = ""

    @property
    def multipliers(self) -> list[float]:
        return [constraint.multiplier for constraint in self.constraints]

    @property
    def violation(self) -> float:
        return max((constraint.violation for constraint in self.constraints), default=0.0)

    @property
    def active_set_settled(self) -> int | None:
        """The last iteration on the finest level in which a node reached or left a bound; None without bounds."""
        if not any(np.isfinite(bound).any() for bound in (*self.lower.values(), *self.upper.values())):
            return None
        rows = self.history[(self.history["unknowns"] == self.unknowns) & (self.history["contact_changes"] > 0)]
        return int(rows["iteration"].max(initial=0))
