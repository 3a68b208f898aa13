"""What a user may choose for a black box, and which choices go together. It loads nothing slow."""

from __future__ import annotations

from math import isfinite
from os import PathLike
from typing import Annotated, Any, Literal, TypedDict

from mlopt.core.choices import Choices, Cycle, Option, Strategy
from mlopt.core.errors import InputError, positive

Version = Literal["default", "1", "2", "3a", "3b", "4a", "4b"]
PAPERS_BEST = "3b"
ModelName = Literal["least-change", "minimum-norm", "quadratic", "regression", "radial"]


class LevelKeywords(TypedDict, total=False):
    strategy: Annotated[Strategy, Option("fm")]
    version: Annotated[Version, Option("default", "of MDFO: a published one in place of ours")]
    cycle: Annotated[Cycle | None, Option()]


class ModelKeywords(TypedDict, total=False):
    model: Annotated[ModelName | None, Option(help="of the samples (default: least-change); regression is for noise")]
    geometry: Annotated[Literal["newton", "lagrange", "wedge"], Option("newton", "how the samples are kept poised")]
    subproblem: Annotated[Literal["eigenvalue", "more-sorensen"], Option("eigenvalue", "how a model is minimized")]
    noise: Annotated[float | None, Option(None, "the standard deviation of the values", "S")]
    batch: Annotated[int, Option(1)]
    starts: Annotated[Any, Option(None, "how many to try, on the coarse levels first", "K")]  # or the further points


class LimitKeywords(TypedDict, total=False):
    maxfev: Annotated[int | None, Option(None, "the most calls on the finest level", "K", "max_evaluations")]
    maxiter: Annotated[int | None, Option(flag="max_iterations")]
    max_seconds: Annotated[float | None, Option()]


class LengthKeywords(TypedDict, total=False):
    radius: Annotated[Any, Option(None, "of the first steps (default: 0.3 of each start)", "R")]  # or one a variable
    tol: Annotated[float | None, Option(1e-6)]


class PresetKeywords(TypedDict, total=False):
    preset: Annotated[Literal["default", "paper"], Option("default")]


class MdfoKeywords(LevelKeywords, ModelKeywords, LimitKeywords, PresetKeywords, total=False):
    method: Annotated[Literal["mdfo", "trfd", "regularization"], Option("mdfo", "models, or finite differences")]
    max_cost: Annotated[float | None, Option(None, "the most that all calls may cost, in finest ones", "C")]


class SearchKeywords(MdfoKeywords, LengthKeywords, total=False):
    pass


class Running(TypedDict, total=False):
    executor: Any
    journal: str | PathLike[str] | None
    resume: bool


class SearchOptions(Choices, keywords=SearchKeywords):
    """See `mlopt.mdfo`."""

    def _checked(self, name: str, value: Any) -> Any:
        if name == "starts":
            return _points(value) if hasattr(value, "__iter__") else positive(name, value, whole=True)
        if name != "radius":
            return super()._checked(name, str(value) if name == "version" else value)
        several = hasattr(value, "__iter__") and getattr(value, "ndim", 1) > 0
        return [positive(name, radius) for radius in value] if several else positive(name, value)

    @property
    def is_published(self) -> bool:
        return self.version != "default"

    @property
    def chosen_model(self) -> ModelName:
        return self.model or ("regression" if self.noise else "quadratic" if self.is_published else "least-change")

    def _check_combination(self) -> None:
        if self.is_published and self.strategy != "fm":
            raise InputError(f"version {self.version} goes through all levels: it needs strategy fm")
        if self.preset == "paper" and self.method == "regularization":
            raise InputError("the preset paper is for mdfo and trfd, not for regularization")
        if self.cycle and self.strategy in ("mr", "af"):
            raise InputError(f"cycle {self.cycle} needs strategy fm or mf; {self.strategy} never recurses")
        if self.noise and self.chosen_model != "regression":
            raise InputError(f"noise needs the regression model; the {self.model} model interpolates")
        for name in ("version", "cycle", "model", "geometry", "subproblem", "noise", "starts"):
            if self.method != "mdfo" and not self.is_default(name):
                raise InputError(f"{name} belongs to the interpolation methods, not to {self.method}")


def _points(starts: Any) -> list[list[float]]:
    try:
        points = [[float(entry) for entry in point] for point in starts]
    except (TypeError, ValueError):
        points = []
    if not points or not all(isfinite(entry) for point in points for entry in point):
        raise InputError("starts must be a count, or a list of points with finite entries")
    return points
