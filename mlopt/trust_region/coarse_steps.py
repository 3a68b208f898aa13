"""Recursive steps on Galerkin models, which differ in how they keep the prolonged step feasible."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf

from mlopt.core import reductions as vectors
from mlopt.core.bounds import Bounds
from mlopt.runtime import workspace
from mlopt.trust_region.quadratic import QuadraticModel
from mlopt.trust_region.rmtr import Reduction

CRITICALITY_SHARE = 0.25  # the paper's κ_χ


@dataclass(frozen=True)
class GelmanMandel:
    """The paper's recursive step: the coarse level gets bounds so tight that all its steps prolong feasibly.

    The trust region is only restricted, so the prolonged step may leave it; that ends the work on this level.
    """

    radius: float = inf  # of each coarse level's own trust region, at its start

    def __call__(self, model: QuadraticModel, minimize: Reduction) -> bool:
        coarse = self.coarse_model(model)
        return coarse is not None and self.finish(model, coarse, minimize)

    def coarse_model(self, model: QuadraticModel) -> QuadraticModel | None:
        """None if it is too nearly critical to be worth a visit."""
        transfer = model.hessian.transfer
        assert transfer is not None
        worthwhile = CRITICALITY_SHARE * model.criticality
        coarse = QuadraticModel(
            model.hessian.coarse(),
            transfer.restrict(model.gradient),
            transfer.coarse_bounds(model.feasible.seen_from(model.step)),
            transfer.coarse_region(model.region.seen_from(model.step, Bounds.ball(model.radius))),
            tolerance=transfer.sigma * min(model.tolerance, worthwhile),
            unit=model.unit,
            radius=self.radius,
        )
        return coarse if coarse.criticality >= transfer.sigma * worthwhile > 0 else None

    def finish(self, model: QuadraticModel, coarse: QuadraticModel, minimize: Reduction) -> bool:
        assert model.hessian.transfer is not None
        minimize(coarse)
        model.move(model.hessian.transfer.prolong(coarse.step), model.feasible)
        model.left_region = not model.region.contains(model.step)
        return True


@dataclass(frozen=True)
class Truncation:
    """Binding nodes are cut out of the prolongation, and the coarse level sees the trust region but no bounds.

    The prolonged step is projected, and shortened if that spoils it, so it is feasible and lowers the model.
    """

    reduction: float = 0.0  # of χ on each coarse level, at which its form ends early

    def __call__(self, model: QuadraticModel, minimize: Reduction) -> bool:
        transfer = model.hessian.transfer
        assert transfer is not None
        binding, gradient = model.binding(model.domain), model.gradient
        if binding is not None:
            gradient = workspace.empty(gradient.size)
            vectors.masked(model.gradient, binding, gradient)
        coarse = QuadraticModel(
            model.hessian.coarse(binding), transfer.restrict(gradient), Bounds(), model.region, unit=model.unit
        )
        del gradient  # as large as the level
        if self.reduction:
            coarse.tolerance = self.reduction * coarse.criticality
        if not coarse.solve_directly():
            minimize(coarse)
        direction = transfer.prolong(coarse.step)
        if binding is not None:
            vectors.masked(direction, binding, direction)
        model.descend(direction, model.domain)
        return True


def bounded_step(model: QuadraticModel, minimize: Reduction) -> bool:
    """As `GelmanMandel`, but always taken, and with the trust region among the bounds so that no step leaves it."""
    transfer = model.hessian.transfer
    assert transfer is not None
    bounds = transfer.coarse_bounds(model.domain.seen_from(model.step))
    coarse = QuadraticModel(
        model.hessian.coarse(), transfer.restrict(model.gradient), bounds, model.region, unit=model.unit
    )
    minimize(coarse)
    model.descend(transfer.prolong(coarse.step), model.domain)
    return True
