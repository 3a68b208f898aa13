"""A black box: a few variables, and a function of them on each level."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mlopt.derivative_free.evaluation.calls import DesignConstraint, Response, Returns, Signature

ASSUMED_COST_RATIO = 4.0


class DesignVariable(NamedTuple):
    start: float
    lower: float = -np.inf
    upper: float = np.inf


@dataclass(frozen=True)
class DesignState:
    """What a design looks like: nodal fields on triangles. A figure shows the first field."""

    points: np.ndarray
    cells: np.ndarray
    fields: dict[str, np.ndarray]  # (nodes,), or (nodes, 2) for a vector
    outlines: dict[str, np.ndarray] = field(default_factory=dict)
    axes: tuple[str, ...] = ("x", "y")


@dataclass(frozen=True)
class BlackBox:
    """What `mlopt.problem` returns for a problem without derivatives; `mlopt.minimize` solves it.

    Attributes
    ----------
    levels : sequence of callable
        Functions of the vector of variables, coarsest first.
    costs : sequence of float or None
        The cost of one call of each.
    start, bounds
        As `mlopt.mdfo` and SciPy take them.

    Examples
    --------
    >>> epidemic = mlopt.problem("sir")
    >>> isinstance(epidemic, mlopt.BlackBox), epidemic.levels[0](epidemic.start) > 0
    (True, True)
    """

    variables: Mapping[str, DesignVariable]
    levels: Sequence[Callable[..., Any]]
    costs: Sequence[float] | None = None
    args: tuple[Any, ...] = ()
    residuals: bool = False
    elements: Sequence[Sequence[int]] | None = None
    projections: Sequence[Callable[[np.ndarray], Any]] = ()
    objective: Response | None = None  # if the functions return named outputs
    constraints: Sequence[DesignConstraint] = ()
    retries: int = 0  # of a call that fails
    state: Callable[[np.ndarray], DesignState] | None = None
    name: str = "function"
    parameters: Mapping[str, float | str] = field(default_factory=dict)
    statement: Mapping[str, Any] = field(default_factory=dict)  # what the levels are; a journal must agree with it
    inputs: Mapping[str, str] = field(default_factory=dict)  # digests of files that the levels are known to use

    @property
    def start(self) -> np.ndarray:
        return np.array([variable.start for variable in self.variables.values()], dtype=float)

    @property
    def bounds(self) -> list[tuple[float, float]]:
        return [(variable.lower, variable.upper) for variable in self.variables.values()]

    @property
    def returns(self) -> Returns:
        return "residuals" if self.residuals else "value" if self.elements is None else "elements"

    @property
    def signature(self) -> Signature:
        return Signature(self.args, self.returns, self.objective, self.constraints)

    @property
    def planned_costs(self) -> np.ndarray:
        """Relative to the finest level. Methods plan with these, so that runs repeat; only `max_cost` uses times."""
        costs = ASSUMED_COST_RATIO ** np.arange(len(self.levels)) if self.costs is None else np.array(self.costs)
        return costs / costs[-1]
