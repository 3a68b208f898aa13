"""RMTR∞: Algorithm 2.2.1 of Mouffe's thesis. Numbers in brackets are its equations.

`rmtr` has the steps in order. After it come the formulas of steps 1 and 2 (`GelmanMandel`), of step 4 (`TrialPoint`)
and of step 6 (`RadiusRule`). What the thesis leaves open is a `Method`. Points on coarse levels are steps from x₀.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import partial
from math import inf, sqrt
from typing import NamedTuple, Protocol

from mlopt.core import reductions
from mlopt.core.bounds import Array, Bounds
from mlopt.core.protocols import Iterate
from mlopt.core.ranks import Ranks, among, current
from mlopt.trust_region.hierarchy import HessianHierarchy
from mlopt.trust_region.quadratic import QuadraticModel

ETA_1, KAPPA_CHI, GROWTH = 0.01, 0.25, 2.0  # η₁, κ_χ, and the radius after a very successful step over that step

Reduction = Callable[[QuadraticModel], None]  # lowers a quadratic model in place


def rmtr(f: LevelObjective | QuadraticModel, method: Method, schedule: Iterable[Iteration] | None = None) -> None:
    """Minimize f on its level, until it is finished or each iteration of the schedule has succeeded.

    Step 0, the initialization of the radius and of L = F ∩ A, is the making of f. The default schedule is one V, W or
    free form recursion (section 4.1.6).
    """
    pending = iter(schedule or (method.form[:1] if f.is_coarsest else method.form))
    iteration = next(pending, None)
    while iteration and not f.finished:
        model = f.taylor_model()  # (2.16), on W = L ∩ B (2.15)

        # Step 1: model choice. `restrict` declines if the coarse model is nearly critical (2.19).
        is_lowest = method.smooth is None or model.is_coarsest
        coarse = method.restrict(model) if iteration is Iteration.RECURSIVE and not is_lowest else None

        # Step 2: recursive step computation, on the coarse problem (2.17).
        if coarse:
            with among(coarse.ranks or current()):
                rmtr(coarse.objective, method)
        has_step = coarse is not None and coarse.prolong()
        del coarse

        # Step 3: Taylor step computation, with the modified Cauchy decrease (2.21).
        if is_lowest:
            method.solve(model)
        elif method.smooth and not has_step:
            method.smooth(model, iteration)

        if isinstance(f, QuadraticModel):  # it is its own Taylor model, so ρ = 1 and the step was made in place
            f.radius, iteration = GROWTH * f.radius, next(pending, None)
            continue

        # Step 4: acceptance of the trial point, by the ratio ρ (2.22).
        trial = f.trial_point(model)
        if trial.ratio >= ETA_1:
            f.accept(trial, model)
            iteration = next(pending, None)
        graded = f.update_model(trial, model)

        # Step 5: termination, once χ ≤ ε (2.20). It takes effect at the loop's head, so that the history has a radius.
        f.test_termination(trial)

        # Step 6: trust-region update (2.23).
        f.radius = f.radius_rule.update(f.radius, graded)
        f.end_iteration(trial)
        del model, trial, graded  # each is as large as the level


class Iteration(Enum):
    PRE_SMOOTHING = auto()
    RECURSIVE = auto()
    POST_SMOOTHING = auto()


_AGAIN = (Iteration.RECURSIVE, Iteration.POST_SMOOTHING)
# The free form ends on its criticality test; its length only guards against a level that never meets it.
FORMS = {name: (Iteration.PRE_SMOOTHING, *_AGAIN * count) for name, count in (("v", 1), ("w", 2), ("free", 10))}


class CoarseProblem(NamedTuple):
    objective: LevelObjective | QuadraticModel
    prolong: Callable[[], bool]  # adds its step to the model above; False if there is none worth having
    ranks: Ranks | None = None  # if they may be other than those of the level above


@dataclass(frozen=True)
class Method:
    """With `solve` alone, the algorithm is the basic trust-region method 2.1.1."""

    solve: Reduction  # the Taylor step on the coarsest level
    smooth: Callable[[QuadraticModel, Iteration], None] | None = None  # the Taylor step on the others
    restrict: Callable[[QuadraticModel], CoarseProblem | None] = lambda _: None
    form: tuple[Iteration, ...] = FORMS["v"]


class LevelObjective(Protocol):
    """A function that is not its own Taylor model, with its iterate; see `objective.Objective`."""

    radius: float
    radius_rule: RadiusRule

    @property
    def finished(self) -> bool: ...
    @property
    def is_coarsest(self) -> bool: ...
    def taylor_model(self) -> QuadraticModel: ...
    def trial_point(self, model: QuadraticModel) -> TrialPoint: ...
    def accept(self, trial: TrialPoint, model: QuadraticModel) -> None: ...
    def update_model(self, trial: TrialPoint, model: QuadraticModel) -> TrialPoint: ...
    def test_termination(self, trial: TrialPoint) -> None: ...
    def end_iteration(self, trial: TrialPoint) -> None: ...


@dataclass(frozen=True)
class GelmanMandel:
    """Steps 1 and 2 on the Galerkin model R H P, with bounds so tight that every coarse step prolongs feasibly."""

    radius: float = inf  # Δˢ, of each coarse level's own trust region

    def __call__(self, model: QuadraticModel) -> CoarseProblem | None:
        coarse = self.galerkin_model(model)
        return CoarseProblem(coarse, partial(self.prolong, model, coarse)) if coarse else None

    def galerkin_model(self, model: QuadraticModel) -> QuadraticModel | None:
        transfer, worthwhile = model.hessian.transfer, KAPPA_CHI * model.criticality
        coarse = QuadraticModel(
            model.hessian.coarse(),
            transfer.restrict(model.gradient),
            transfer.coarse_bounds(model.feasible.seen_from(model.step)),  # F: (2.8) to (2.10)
            transfer.coarse_region(
                model.region.seen_from(model.step, Bounds.ball(model.radius))
            ),  # A: (2.11) to (2.13)
            tolerance=transfer.sigma * min(model.tolerance, worthwhile),  # (2.20)
            unit=model.unit,
            radius=self.radius,
        )
        return coarse if coarse.criticality >= transfer.sigma * worthwhile > 0 else None  # (2.19)

    @staticmethod
    def prolong(model: QuadraticModel, coarse: QuadraticModel) -> bool:
        """The step may leave A, by a bounded factor (2.14). That is step 5's second reason to return."""
        model.move(model.hessian.transfer.prolong(coarse.step), model.feasible)
        model.is_done = not reductions.is_within(model.step, model.region)
        return True


@dataclass(frozen=True)
class TrialPoint:
    """Step 4."""

    iterate: Iterate
    length: float = 1.0  # as a multiple of the model's step
    ratio: float = 0.0  # ρ; -inf where the objective is not finite
    achieved: float = 0.0
    still_falling: bool = False  # at the end of the step, at least half as steeply as at its start
    size: float = 0.0  # of the model's step, once it is graded; zero if the model gave none

    @classmethod
    def of(cls, iterate: Iterate, length: float, achieved: float, predicted: float, falls: bool = False) -> TrialPoint:
        return cls(iterate, length, achieved / predicted if predicted > 0 else 0.0, achieved, falls)  # (2.22)

    @property
    def successful(self) -> bool:
        return self.ratio >= ETA_1


@dataclass(frozen=True)
class RadiusRule:
    """Step 6."""

    initial: float | None  # Δˢ; None takes it from the problem, so that units do not matter
    very_successful: float  # η₂
    least_shrink: float  # γ₁
    is_euclidean: bool = False

    def graded(self, trial: TrialPoint, step: Array, next_hessian: Callable[[], HessianHierarchy]) -> TrialPoint:
        """The trial with the ratio and the size that the update goes by."""
        return replace(trial, size=sqrt(reductions.dot(step, step)) if self.is_euclidean else reductions.max_norm(step))

    def update(self, radius: float, trial: TrialPoint) -> float:
        """(2.23), with the intervals' open choices filled by the length of the step."""
        size = trial.length * trial.size
        if trial.successful and trial.length >= 1:
            return max(radius, GROWTH * size) if trial.ratio >= self.very_successful else radius
        return (
            max(self.least_shrink * radius, min(radius, size) / (1 if trial.successful else 2)) if size else radius / 20
        )
