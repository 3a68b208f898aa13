"""Monitoring the contraction of cycles, and going on to a stronger linear solver when it is poor.

The choice rests on counts and on estimates of cost, never on the clock, so a solve repeats exactly.
"""

from __future__ import annotations

from math import inf, log, sqrt

from mlopt.core import tuning
from mlopt.core.ranks import ALONE
from mlopt.linalg.cholesky import least_cost
from mlopt.trust_region.hierarchy import HessianHierarchy
from mlopt.trust_region.monitor import LinearSolver
from mlopt.trust_region.quadratic import QuadraticModel


def solver_of(hessian: HessianHierarchy) -> LinearSolver:
    return hessian.monitor.solvers.get(hessian.unknowns, LinearSolver.MULTIGRID)


def factorizing_pays(hessian: HessianHierarchy, cycles: float) -> bool:
    """Whether it is estimated to cost less than so many cycles."""
    return _may_pay(hessian, cycles) and hessian.solver.cost < cycles * _cycle_cost(hessian.entries[0].nnz)


def _may_pay(hessian: HessianHierarchy, cycles: float) -> bool:
    """False if the matrix's size and band show that no other solver can pay, which spares ordering it."""
    if hessian.ranks is not ALONE:
        return False
    counts = hessian.matrix.entries_and_band
    return counts is None or least_cost(hessian.unknowns, *counts) < cycles * _cycle_cost(counts[0])


def _cycle_cost(entries: int) -> float:
    return tuning.CYCLE_COST * entries + tuning.CYCLE_OVERHEAD


def escalate(hessian: HessianHierarchy, cycles_left: float = inf) -> bool:
    """Go on to the next solver on this level, if there is one that fits and is cheaper than that many more cycles."""
    if not _may_pay(hessian, cycles_left):
        return False
    current, entries = solver_of(hessian), hessian.entries[0].nnz
    chosen, cost = LinearSolver.FACTORIZATION, hessian.solver.cost
    # Algebraic levels assume a problem of second order.
    may_help = not (hessian.geometry and (hessian.geometry.is_fourth_order or hessian.geometry.is_aggregated))
    if current is LinearSolver.MULTIGRID and may_help and tuning.ALGEBRAIC_COST * entries < cost:
        chosen, cost = LinearSolver.ALGEBRAIC, tuning.ALGEBRAIC_COST * entries
    if chosen is current or not cost < cycles_left * _cycle_cost(entries):
        return False
    hessian.monitor.solvers[hessian.unknowns] = chosen
    return True


class ContractionMonitor:
    """For the cycles on one Taylor model. It monitors what ends them: χ, or the energy norm of each cycle's move."""

    def __init__(self, model: QuadraticModel, hessian: HessianHierarchy) -> None:
        self._model, self._hessian, self._cycles = model, hessian, 0
        self._error, self._active, self._decrease = 0.0, 0, model.decrease
        self.has_escalated = False

    def before_cycle(self, active: int) -> None:
        """While the size of the active set changes, slow progress is not the linear solver's fault."""
        model, hessian, self._cycles = self._model, self._hessian, self._cycles + 1
        gain, self._decrease = model.decrease - self._decrease, model.decrease
        if self._cycles % tuning.WATCHED_CYCLES != 1:
            return
        before, self._error, target = self._error, model.criticality, model.tolerance
        if model.energy_reduction:
            whole = sqrt(max(model.decrease, 0))
            before, self._error, target = before or whole, sqrt(max(gain, 0)), model.energy_reduction * whole
        has_settled, self._active = abs(active - self._active) <= tuning.SETTLED_ACTIVE_SET * active, active
        rate = (self._error / before) ** (1 / tuning.WATCHED_CYCLES) if before > 0 else 0.0
        if self._cycles > 1 and has_settled and rate > tuning.POOR_CONTRACTION:
            cycles = log(target / self._error or 1e-8) / log(rate) if rate < 1 else inf
            if not model.is_exact:  # the next Hessian may be easier, so cycles must first have cost as much
                hessian.monitor.poor_cycles[hessian.unknowns] += tuning.WATCHED_CYCLES
                cycles = min(cycles, hessian.monitor.poor_cycles[hessian.unknowns])
            self.has_escalated = escalate(hessian, cycles)
