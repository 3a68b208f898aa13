"""The default: an inexact trust-region Newton method on truncated multigrid cycles.

It is close to Kornhuber's truncated monotone multigrid, and to Gräser and Sander's truncated nonsmooth Newton
multigrid. On the objective, `rmtr` takes Taylor steps only. Each is computed by cycles, which are `rmtr` on the Taylor
model, until the forcing term of `prediction` is met. docs/algorithm.md has the pseudo-code and the guarantees.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

from mlopt.core import reductions, tuning, vectors
from mlopt.core.bounds import Bounds
from mlopt.core.choices import Cycle
from mlopt.runtime import workspace
from mlopt.trust_region.escalation import ContractionMonitor, escalate, solver_of
from mlopt.trust_region.monitor import LinearSolver
from mlopt.trust_region.quadratic import QuadraticModel
from mlopt.trust_region.rmtr import FORMS, KAPPA_CHI, CoarseProblem, Iteration, Method, Reduction, rmtr
from mlopt.trust_region.steps.acceleration import accelerate, repeat_while_fast
from mlopt.trust_region.steps.active_sets import active_sets
from mlopt.trust_region.steps.conjugate_gradients import projected_cg
from mlopt.trust_region.steps.direct import direct_step
from mlopt.trust_region.steps.smoothing import projected_gauss_seidel
from mlopt.trust_region.steps.surrogate import guided_cg, surrogate_first, surrogate_problem


def newton_step(form: Cycle, matrix_free: bool) -> Reduction:
    """The inexact solver of a Taylor model."""
    if matrix_free:  # there are no sweeps, and none are needed: the surrogate holds all that is local
        method = Method(active_sets, guided_cg, surrogate_problem, (Iteration.RECURSIVE,))
        return partial(
            surrogate_first, partial(accelerate, partial(rmtr, method=method), least_share=0.05), active_sets
        )
    restrict = partial(truncated_problem, reduction=KAPPA_CHI if form == "free" else 0.0)
    return TruncatedMultigrid(Method(projected_cg, projected_gauss_seidel, restrict, FORMS[form]))


@dataclass
class TruncatedMultigrid:
    """Truncated cycles converge fast, but only their sweeps can free a node, one layer at a time.

    So while the active set recedes, every other cycle is a standard monotone one, under which whole regions lift off.
    """

    truncated: Method
    _slow_level: int = 0  # the unknowns of the last level on which cycles have needed acceleration

    def __call__(self, model: QuadraticModel) -> None:
        """Cycles, for as long as they contract well; then on operator-dependent levels; then a factorization."""
        hessian = model.hessian
        if model.must_be_robust and solver_of(hessian) is LinearSolver.MULTIGRID:
            escalate(hessian)
        if hessian.operator.without_low_rank() is not hessian.operator and hessian.unknowns < tuning.SMALL_PENALIZED:
            escalate(hessian, tuning.PENALIZED_CYCLES)
        while (solver := solver_of(hessian)) is not LinearSolver.FACTORIZATION:
            model.hessian = hessian.algebraic if solver is LinearSolver.ALGEBRAIC else hessian
            self._run_cycles(model, contraction := ContractionMonitor(model, hessian))
            model.hessian, model.is_done = hessian, False
            if not contraction.has_escalated:
                return
        direct_step(model)

    def _run_cycles(self, model: QuadraticModel, contraction: ContractionMonitor) -> None:
        count, receding = 0, False

        def cycle(method: Method, model: QuadraticModel) -> None:
            nonlocal count, receding
            if not model.bounds.is_everything:
                active = model.binding(model.domain)
                before, count = count, 0 if active is None else int(reductions.count(active))
                receding = not receding and 0 < count < (1 - tuning.RECEDING) * before
            contraction.before_cycle(count)
            model.is_done = contraction.has_escalated
            rmtr(model, Method(projected_cg, projected_gauss_seidel, monotone_problem) if receding else method)

        may_be_fast = model.hessian.matrix.is_lean and model.hessian.unknowns != self._slow_level
        if may_be_fast and model.tolerance > tuning.BRIEF_REDUCTION * model.criticality:
            plain = replace(self.truncated, form=(*self.truncated.form, Iteration.PRE_SMOOTHING))  # unaccelerated
            if repeat_while_fast(partial(cycle, plain), model):
                return
            self._slow_level = model.hessian.unknowns
        accelerate(partial(cycle, self.truncated), model)


def truncated_problem(model: QuadraticModel, reduction: float) -> CoarseProblem:
    """The Galerkin model on the basis truncated at the active set. It sees the trust region, but no bounds.

    The prolonged step is projected, and shortened if that spoils it, so it is feasible and lowers the model. With a
    `reduction`, the coarse level's form ends once χ has fallen by it.
    """
    transfer, active, gradient = model.hessian.transfer, model.binding(model.domain), model.gradient
    if active is not None:
        vectors.masked(model.gradient, active, gradient := workspace.empty(gradient.size))
    hessian, gradient = model.hessian.coarse(active), transfer.restrict(gradient)
    coarse = QuadraticModel(hessian, gradient, Bounds(), model.region, unit=model.unit)
    coarse.tolerance = reduction and reduction * coarse.criticality
    coarse.is_done = coarse.solve_directly()

    def prolong() -> bool:
        direction = transfer.prolong(coarse.step)
        if active is not None:
            vectors.masked(direction, active, direction)
        model.descend(direction, model.domain)
        return True

    return CoarseProblem(coarse, prolong)


def monotone_problem(model: QuadraticModel) -> CoarseProblem:
    """The Galerkin model with Gelman and Mandel's bounds. They include the trust region, so that no step leaves it."""
    transfer = model.hessian.transfer
    bounds, gradient = transfer.coarse_bounds(model.domain.seen_from(model.step)), transfer.restrict(model.gradient)
    coarse = QuadraticModel(model.hessian.coarse(), gradient, bounds, model.region, unit=model.unit)

    def prolong() -> bool:
        model.descend(transfer.prolong(coarse.step), model.domain)
        return True

    return CoarseProblem(coarse, prolong)
