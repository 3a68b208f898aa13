"""From the options to a search with its variants."""

from __future__ import annotations

import numpy as np

from mlopt.core.bounds import Array
from mlopt.derivative_free import start
from mlopt.derivative_free.confirmed_search import ConfirmedSearch
from mlopt.derivative_free.constraints.sqp import Constraints
from mlopt.derivative_free.evaluation.evaluator import Evaluator
from mlopt.derivative_free.models.geometry import Geometry, LagrangeGeometry, WedgeGeometry
from mlopt.derivative_free.models.interpolation import FullQuadratic, MinimumNorm, Model
from mlopt.derivative_free.models.radial import Radial
from mlopt.derivative_free.models.regression import Regression
from mlopt.derivative_free.models.structure import ElementGeometry, ElementModels, NoisyResidualModels, ResidualModels
from mlopt.derivative_free.noise import NoisySearch
from mlopt.derivative_free.options import SearchOptions
from mlopt.derivative_free.problem import BlackBox
from mlopt.derivative_free.radii import PUBLISHED, Constants, Radii
from mlopt.derivative_free.scaling import AffineScaling
from mlopt.derivative_free.search import Search, Variants
from mlopt.derivative_free.subproblem import BallSolver, eigenvalue_step
from mlopt.linalg.more_sorensen import dense_step

_MODELS = {"least-change": Model, "minimum-norm": MinimumNorm, "quadratic": FullQuadratic, "radial": Radial}
_GEOMETRIES = {"newton": Geometry, "lagrange": LagrangeGeometry, "wedge": WedgeGeometry}


class Searches:
    """Makes the searches of one run."""

    def __init__(self, problem: BlackBox, options: SearchOptions, evaluator: Evaluator, scaling: AffineScaling) -> None:
        self.evaluator, self.options, self._residuals = evaluator, options, problem.residuals
        self.size, self.scaling = evaluator.start.size, scaling
        self.constants = PUBLISHED if options.is_published else Constants()
        self.noisy_levels = set(range(len(problem.levels)) if options.chosen_model == "regression" else ())
        self._is_constrained = bool(problem.constraints)
        self._groups = evaluator.elements.groups if evaluator.elements else np.eye(self.size)

    def afresh(self, level: int, point: Array) -> Search | None:
        """Knowing nothing; None if the level has no value around the point."""
        centre = self.with_value(level, self.scaling.at(point))
        if centre is None:
            return None
        scaling = self.scaling.at(centre)
        self.evaluator.values(level, start.stencil(scaling, start.RADIUS, self._groups))
        if self.options.radius is None:
            scaling = start.resized(self.evaluator, level, scaling)
        search = self.search(level, scaling, Radii(self.constants, start.RADIUS))
        search.radii.wants_samples = search.variants.model.degree == 2
        return search

    def with_value(self, level: int, scaling: AffineScaling, radius: float = start.RADIUS) -> Array | None:
        return start.find_value(self.evaluator, level, scaling, radius, self._groups)

    def search(self, level: int, scaling: AffineScaling, radii: Radii, is_noisy: bool = False) -> Search:
        is_noisy = is_noisy or level in self.noisy_levels
        model = self._model(is_noisy)
        geometry = _GEOMETRIES[self.options.geometry](model.degree)
        if self.evaluator.elements:
            geometry = ElementGeometry(self.evaluator.elements)
        detects_noise = not (is_noisy or self.options.model or self.options.is_published or self.evaluator.elements)
        constraints = Constraints() if self._is_constrained else None
        variants = Variants(model, geometry, self._in_ball(), self.options.batch, constraints, detects_noise)
        kind = NoisySearch if is_noisy else ConfirmedSearch
        return kind(self.evaluator, level, variants, scaling, radii, self.options.tol)

    def _model(self, is_noisy: bool) -> Model:
        if self.evaluator.elements:
            return ElementModels(self.size, self.evaluator.elements.variables)
        if self._residuals:
            return NoisyResidualModels(self.size, self.options.noise) if is_noisy else ResidualModels(self.size)
        if is_noisy:
            return Regression(self.size, self.options.noise)
        return _MODELS[self.options.chosen_model](self.size)

    def _in_ball(self) -> BallSolver:
        return eigenvalue_step if self.options.subproblem == "eigenvalue" else dense_step
