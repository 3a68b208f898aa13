"""The default: an inexact trust-region Newton method on truncated multigrid cycles.

It is close to Kornhuber's truncated monotone multigrid, and to Gräser and Sander's truncated nonsmooth Newton
multigrid. On the objective, `rmtr` takes Taylor steps only. Each is computed by cycles, which are `rmtr` on the Taylor
model, until the forcing term of `prediction` is met. docs/methods/algorithm.md has the pseudo-code and the guarantees.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

from mlopt.core import reductions, tuning
from mlopt.core.bounds import Array, Bounds, Mask
from mlopt.core.choices import Cycle
from mlopt.core.ranks import ALONE, among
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
    return TruncatedMultigrid(FORMS[form], KAPPA_CHI if form == "free" else 0.0)


@dataclass
class TruncatedMultigrid:
    """Truncated cycles converge fast, but only their sweeps can free a node, one layer at a time.

    So while the active set recedes, every other cycle is a standard monotone one, under which whole regions lift off.
    """

    form: tuple[Iteration, ...]
    reduction: float  # of χ, at which a coarse level's form ends; 0 for none
    _slow_level: int = 0  # the unknowns of the last level on which cycles have needed acceleration

    def __call__(self, model: QuadraticModel) -> None:
        """Cycles, for as long as they contract well; then on operator-dependent levels; then a factorization."""
        hessian = model.hessian
        if model.must_be_robust and solver_of(hessian) is LinearSolver.MULTIGRID:
            escalate(hessian)
            if hessian.ranks is not ALONE:
                hessian.monitor.unconfirmed.add(hessian.unknowns)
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

        def restrict(own: QuadraticModel) -> CoarseProblem:
            nonlocal count, receding
            if own is not model and receding:
                return monotone_problem(own)
            active, gradient = own.truncated()
            if own is model and not model.bounds.is_everything:
                before, count = count, 0 if active is None else int(reductions.count(active))
                receding = not receding and 0 < count < (1 - tuning.RECEDING) * before
            return monotone_problem(own) if receding else truncated_problem(own, active, gradient, self.reduction)

        def cycle(form: tuple[Iteration, ...], model: QuadraticModel) -> None:
            contraction.before_cycle(count)
            model.is_done = contraction.has_escalated
            rmtr(model, Method(projected_cg, projected_gauss_seidel, restrict, form))

        may_be_fast = model.hessian.matrix.has_cheap_sweeps and model.hessian.unknowns != self._slow_level
        if may_be_fast and model.tolerance > tuning.BRIEF_REDUCTION * model.criticality:
            if repeat_while_fast(partial(cycle, (*self.form, Iteration.PRE_SMOOTHING)), model):
                return
            self._slow_level = model.hessian.unknowns
        accelerate(partial(cycle, self.form), model)


def truncated_problem(model: QuadraticModel, active: Mask | None, gradient: Array, reduction: float) -> CoarseProblem:
    """The Galerkin model on the basis truncated at the active set. It sees the trust region, but no bounds.

    The prolonged step is projected, and shortened if that spoils it, so it is feasible and lowers the model. With a
    `reduction`, the coarse level's form ends once χ has fallen by it. The `gradient` lacks the active entries.
    """
    transfer = model.hessian.transfer
    gradient, hessian = transfer.restrict(gradient), model.hessian.coarse(active)
    coarse = QuadraticModel(hessian, gradient, Bounds(), model.region, unit=model.unit)
    with among(hessian.ranks):
        coarse.tolerance = reduction and reduction * coarse.criticality
        coarse.is_done = coarse.solve_directly()

    def prolong() -> bool:
        model.descend(transfer.prolong(coarse.step), model.domain, keeps_binding=active is not None)
        return True

    return CoarseProblem(coarse, prolong, hessian.ranks)


def monotone_problem(model: QuadraticModel) -> CoarseProblem:
    """The Galerkin model with Gelman and Mandel's bounds. They include the trust region, so that no step leaves it."""
    transfer = model.hessian.transfer
    bounds, gradient = transfer.coarse_bounds(model.domain.seen_from(model.step)), transfer.restrict(model.gradient)
    coarse = QuadraticModel(model.hessian.coarse(), gradient, bounds, model.region, unit=model.unit)

    def prolong() -> bool:
        model.descend(transfer.prolong(coarse.step), model.domain)
        return True

    return CoarseProblem(coarse, prolong, coarse.hessian.ranks)
