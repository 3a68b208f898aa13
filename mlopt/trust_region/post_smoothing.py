"""Nonlinear post-smoothing of a trial point that disappoints.

Where the objective's valley is curved, as on a steep minimal surface, a Newton step that is right on the whole goes
wrong at a few nodes, and shortening all of it wastes the rest. That error is local, so sweeps remove it.
"""

from __future__ import annotations

from mlopt.core import reductions
from mlopt.core.bounds import Array, Bounds
from mlopt.core.protocols import Iterate
from mlopt.runtime import workspace
from mlopt.trust_region.acceptance import GOOD_RATIO, Evaluate, noise
from mlopt.trust_region.quadratic import QuadraticModel
from mlopt.trust_region.rmtr import ETA_1, TrialPoint

ROUNDS = 3
REACH = 0.5  # of one round, as a share of the step
LENGTHS = (1.0, 0.4, 0.1)


def post_smooth(current: Iterate, model: QuadraticModel, trial: TrialPoint, evaluate: Evaluate) -> TrialPoint:
    """A better trial inside the same trust region, whose step replaces the model's; or `trial` as it was."""
    if model.source is None or model.source[0].is_quadratic or model.decrease < 1e3 * noise(current):
        return trial
    if model.hessian.patch:  # the next step then mends such errors for less
        return trial
    step, best = model.step, trial.iterate
    for _ in range(ROUNDS if -float("inf") < trial.ratio < GOOD_RATIO else 0):
        change = _sweeps(model, step, best)
        tried = ((moved := step + length * change, evaluate(moved)) for length in LENGTHS)
        lower = next((pair for pair in tried if pair[1].is_finite and pair[1].value < best.value), None)
        if lower is None:
            break
        step, best = lower
        if current.value - best.value > GOOD_RATIO * model.decrease:
            break
    achieved = current.value - best.value
    if best is trial.iterate or achieved < ETA_1 * model.decrease:
        return trial
    model.step = step
    return TrialPoint.of(best, 1.0, achieved, model.decrease)


def _sweeps(model: QuadraticModel, step: Array, iterate: Iterate) -> Array:
    """One sweep each way on the Taylor model at `iterate`, which lies `step` from the model's own point."""
    assert model.source is not None
    level = model.source[0]
    model.hessian.monitor.level(level.unknowns).hessians += 1
    hessian = model.hessian.alike(level.hessian(iterate.point, exact=False))
    reach = Bounds.ball(REACH * reductions.max_norm(model.step))
    local = QuadraticModel(hessian, workspace.copied(iterate.gradient), model.domain.seen_from(step), reach)
    for backward in (False, True):
        local.sweep(local.domain, backward)
    return local.step
