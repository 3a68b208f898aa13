"""What a user may choose, and which choices go together."""

from __future__ import annotations

import re
from typing import Annotated, Any, Literal, TypedDict

from mlopt.core.choices import Choices, Cycle, Option, Strategy
from mlopt.core.errors import InputError, positive

CoarseModel = Literal["galerkin", "second-order", "first-order"]
Prolongation = Literal["linear", "cubic", "spline"]
Recursion = Literal["rmtr", "mgopt", "euclidean", "more-sorensen"]
Criticality = Literal["tr", "outer", "inner"]
Weights = tuple[float, float, float]
MULTILEVEL_ONLY = ("recursion", "coarse_model", "prolongation")


class VariantKeywords(TypedDict, total=False):
    strategy: Annotated[Strategy, Option("fm", "full multilevel, multilevel on finest, mesh refinement, all on finest")]
    cycle: Annotated[Cycle | None, Option("v", "the form of the recursion (default: v)")]
    preset: Annotated[Literal["default", "paper"], Option("default", "paper: the published algorithm, and no more")]
    recursion: Annotated[Recursion, Option("rmtr", "RMTR∞ (default), MG/Opt, Euclidean RMTR, multilevel Moré-Sorensen")]
    coarse_model: Annotated[CoarseModel | None, Option(help="default: galerkin; first-order for mgopt")]
    prolongation: Annotated[Prolongation | None, Option(help="in cycles (default: linear; spline with laplace)")]
    radius_update: Annotated[Literal["classical", "retrospective"], Option("classical", "default: classical")]
    criticality: Annotated[Criticality, Option("tr", "for --tol: linearized decrease (default) or backward error")]
    weights: Annotated[Weights | None, Option(None, "of a backward error: gradient, lower, upper bounds", "G,L,U")]


class Keywords(VariantKeywords, total=False):
    tol: Annotated[float | None, Option(None, "stop at this criticality; for a black box, at this resolution", "T")]
    max_seconds: Annotated[float | None, Option(None, "stop a solve after this time, with the best point so far", "S")]
    max_iterations: Annotated[int | None, Option(None, "the most trust-region iterations on one level", "K")]
    threads: Annotated[int | None, Option(None, "the most threads to use", "K")]
    memory: Annotated[float | str | None, Option(None, "for the steps of a problem with a time, as in 500MB", "SIZE")]


class Options(Choices, keywords=Keywords):
    """See `mlopt.minimize`."""

    def _checked(self, name: str, value: Any) -> Any:
        if name == "memory":
            return positive(name, _bytes(value) if isinstance(value, str) else value)
        if name != "weights":
            return super()._checked(name, value)
        if not hasattr(value, "__len__") or len(value) != 3:
            raise InputError("weights must be three numbers: on the gradient, the lower and the upper bounds")
        return tuple(positive("a weight", weight) for weight in value)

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


def _bytes(text: str) -> float:
    if not (found := re.fullmatch(r"(\d+\.?\d*(?:e\+?\d+)?) *(?:([kmgt])(i?))?b?", text.strip().lower())):
        raise InputError(f"memory must be a size such as 500MB or 2GB, not {text!r}")
    return float(found[1]) * (1024 if found[3] else 1000) ** " kmgt".index(found[2] or " ")
