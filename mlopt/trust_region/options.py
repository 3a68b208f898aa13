"""What a user may choose, and which choices go together."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal, TypedDict

from mlopt.core.choices import Choices, Cycle, Strategy
from mlopt.core.errors import InputError, positive

Preset = Literal["default", "paper"]
Recursion = Literal["rmtr", "mgopt", "euclidean", "more-sorensen"]
CoarseModel = Literal["galerkin", "second-order", "first-order"]
Prolongation = Literal["linear", "cubic", "spline"]
RadiusUpdate = Literal["classical", "retrospective"]
Criticality = Literal["tr", "outer", "inner"]

CHOICES: dict[str, Any] = {
    "strategy": Strategy,
    "cycle": Cycle,
    "preset": Preset,
    "recursion": Recursion,
    "coarse_model": CoarseModel,
    "prolongation": Prolongation,
    "radius_update": RadiusUpdate,
    "criticality": Criticality,
}
MULTILEVEL_ONLY = ("recursion", "coarse_model", "prolongation")


class Keywords(TypedDict, total=False):
    """The fields of `Options`, as keyword arguments."""

    strategy: Strategy
    cycle: Cycle
    preset: Preset
    recursion: Recursion
    coarse_model: CoarseModel | None
    prolongation: Prolongation | None
    radius_update: RadiusUpdate
    criticality: Criticality
    weights: tuple[float, float, float] | None
    tol: float | None
    max_seconds: float | None
    max_iterations: int | None
    threads: int | None


@dataclass(frozen=True)
class Options(Choices):
    """See `mlopt.minimize`."""

    strategy: Strategy = "fm"
    cycle: Cycle = "v"
    preset: Preset = "default"
    recursion: Recursion = "rmtr"
    coarse_model: CoarseModel | None = None
    prolongation: Prolongation | None = None
    radius_update: RadiusUpdate = "classical"
    criticality: Criticality = "tr"
    weights: tuple[float, float, float] | None = None
    tol: float | None = None
    max_seconds: float | None = None
    max_iterations: int | None = None
    threads: int | None = None

    def __post_init__(self) -> None:
        self._check(CHOICES, ("tol", "max_seconds"), ("max_iterations", "threads"))
        if self.weights is not None:
            if not hasattr(self.weights, "__len__") or len(self.weights) != 3:
                raise InputError("weights must be three numbers: on the gradient, the lower and the upper bounds")
            object.__setattr__(self, "weights", tuple(positive("a weight", weight) for weight in self.weights))
        self._check_combination()

    @property
    def refines(self) -> bool:
        """Whether coarser levels are solved first, to give the finest its start."""
        return self.strategy in ("fm", "mr")

    @property
    def recurses(self) -> bool:
        return self.strategy in ("fm", "mf")

    @property
    def is_euclidean(self) -> bool:
        return self.recursion in ("euclidean", "more-sorensen")

    @property
    def chosen_model(self) -> CoarseModel:
        return self.coarse_model or ("first-order" if self.recursion == "mgopt" else "galerkin")

    @property
    def chosen_prolongation(self) -> Prolongation | None:
        """None leaves it to the level."""
        return self.prolongation or ("linear" if self.preset == "paper" else None)

    def _check_combination(self) -> None:
        for name in MULTILEVEL_ONLY:
            if not self.recurses and not self.is_default(name):
                raise InputError(
                    f"{name} {getattr(self, name)} needs strategy fm or mf; {self.strategy} never recurses"
                )
        if self.is_euclidean and self.chosen_model != "galerkin":
            raise InputError(f"recursion {self.recursion} works on Galerkin models, not on {self.coarse_model} ones")
        if self.recursion == "mgopt" and self.radius_update == "retrospective":
            raise InputError("recursion mgopt has no trust region for the retrospective radius update to act on")
        if self.criticality == "tr" and self.weights is not None:
            raise InputError("weights belong to the backward errors: choose criticality outer or inner")
        if self.criticality != "tr" and self.tol is None:
            raise InputError(f"criticality {self.criticality} needs a tol: the accuracy of the data")
