"""What a user may choose for a black box, and which choices go together. It loads nothing slow."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

from mlopt.core.choices import Choices, Cycle, Strategy
from mlopt.core.errors import InputError, positive

Method = Literal["mdfo", "trfd", "regularization"]
Version = Literal["default", "1", "2", "3a", "3b", "4a", "4b"]
ModelName = Literal["least-change", "minimum-norm", "quadratic", "regression", "radial"]
GeometryName = Literal["newton", "lagrange", "wedge"]
Subproblem = Literal["eigenvalue", "more-sorensen"]

CHOICES: dict[str, Any] = {
    "strategy": Strategy,
    "version": Version,
    "cycle": Cycle,
    "model": ModelName,
    "geometry": GeometryName,
    "subproblem": Subproblem,
    "method": Method,
}


@dataclass(frozen=True)
class SearchOptions(Choices):
    """See `mlopt.mdfo`."""

    strategy: Strategy = "fm"
    version: Version = "default"
    cycle: Cycle | None = None
    model: ModelName | None = None
    geometry: GeometryName = "newton"
    subproblem: Subproblem = "eigenvalue"
    method: Method = "mdfo"
    noise: float | None = None
    radius: Any = None  # one number, or one a variable
    tol: float = 1e-6
    maxfev: int | None = None
    maxiter: int | None = None
    max_cost: float | None = None
    max_seconds: float | None = None
    batch: int = 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "version", str(self.version))
        self._check(CHOICES, ("tol", "noise", "max_cost", "max_seconds"), ("maxfev", "maxiter", "batch"))
        if self.radius is not None:
            several = hasattr(self.radius, "__iter__") and getattr(self.radius, "ndim", 1) > 0
            radius = [positive("radius", r) for r in self.radius] if several else positive("radius", self.radius)
            object.__setattr__(self, "radius", radius)
        self._check_combination()

    @property
    def is_published(self) -> bool:
        return self.version != "default"

    @property
    def chosen_model(self) -> ModelName:
        return self.model or ("regression" if self.noise else "quadratic" if self.is_published else "least-change")

    def _check_combination(self) -> None:
        if self.is_published and self.strategy != "fm":
            raise InputError(f"version {self.version} goes through all levels: it needs strategy fm")
        if self.cycle and self.strategy in ("mr", "af"):
            raise InputError(f"cycle {self.cycle} needs strategy fm or mf; {self.strategy} never recurses")
        if self.noise and self.chosen_model != "regression":
            raise InputError(f"noise needs the regression model; the {self.model} model interpolates")
        for name in ("version", "cycle", "model", "geometry", "subproblem", "noise"):
            if self.method != "mdfo" and not self.is_default(name):
                raise InputError(f"{name} belongs to the interpolation methods, not to {self.method}")
