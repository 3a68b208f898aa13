"""Options as choices of parts."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from itertools import repeat

import numpy as np

from mlopt.core.choices import Cycle
from mlopt.trust_region.acceptance import GOOD_RATIO, POOR_RATIO, Armijo, LineSearch
from mlopt.trust_region.coarse_steps import CRITICALITY_SHARE, GelmanMandel, Truncation, bounded_step
from mlopt.trust_region.damping import Damping
from mlopt.trust_region.objective import Policy
from mlopt.trust_region.options import Options
from mlopt.trust_region.post_smoothing import post_smooth
from mlopt.trust_region.prediction import keeps_by_criticality, keeps_by_norm
from mlopt.trust_region.radius import RadiusRule, Retrospective, StepBound
from mlopt.trust_region.rmtr import V_FORM, W_FORM, CoarseStep, Method, Move, Reduction, alternate, run_form
from mlopt.trust_region.steps import euclidean
from mlopt.trust_region.steps.acceleration import accelerate
from mlopt.trust_region.steps.active_sets import active_sets
from mlopt.trust_region.steps.coarse_objectives import CoarseObjective
from mlopt.trust_region.steps.conjugate_gradients import projected_cg
from mlopt.trust_region.steps.more_sorensen import MultilevelStep
from mlopt.trust_region.steps.smoothing import SequentialMinimization, projected_gauss_seidel
from mlopt.trust_region.steps.surrogate import guided_cg, surrogate_step
from mlopt.trust_region.stopping.measures import BackwardError, Measure, linearized_decrease
from mlopt.trust_region.truncated_newton import NewtonCycles

# The free form ends on its criticality test; its length only guards against a level that never meets it.
FORMS = {"v": V_FORM, "w": W_FORM, "free": (Move.SMOOTH, *(Move.RECURSE, Move.SMOOTH_AFTER) * 10)}


@dataclass(frozen=True)
class Algorithm:
    policy: Policy
    steps: Callable[[], Iterable[Reduction]]  # of the top level
    takes_newton_steps: bool  # each step solves the Taylor model by cycles, and so measures the error
    start_reduction: float  # of χ, after which a coarse level is good enough as a start; 0 for the paper's rule alone
    safeguards: bool  # leave saddle points, and prefer the user's start to a worse one from a coarser level


def algorithm(options: Options, matrix_free: bool = False) -> Algorithm:
    is_default = options.preset == "default"
    accelerated = is_default and options.recurses and options.recursion == "rmtr" and options.chosen_model == "galerkin"
    alternates = options.recurses and not accelerated and options.recursion != "more-sorensen"
    policy, newton = (
        _policy(options, accelerated and not matrix_free, alternates),
        newton_steps(options.cycle, matrix_free),
    )
    steps: Callable[[], Iterable[Reduction]]
    if alternates:
        steps = partial(alternate, _alternating_method(options, policy))
    elif options.recursion == "more-sorensen":
        steps = partial(repeat, MultilevelStep(newton))
    else:
        steps = partial(repeat, newton if accelerated else projected_cg)
    # Cycles mend a rough start on every level at once; other steps would pay for it on the finest.
    return Algorithm(
        policy, steps, accelerated, 0.1 if accelerated else 1e-3 if is_default and options.recurses else 0.0, is_default
    )


def newton_steps(cycle: Cycle, matrix_free: bool) -> Reduction:
    """What solves a Taylor model fastest."""
    if matrix_free:  # there are no sweeps, and none are needed: the surrogate holds all that is local
        method = Method((Move.RECURSE,), guided_cg, surrogate_step, active_sets)
        return partial(accelerate, partial(run_form, method), least_share=0.05)
    truncation = Truncation(CRITICALITY_SHARE if cycle == "free" else 0.0)
    return NewtonCycles(
        truncated=Method(FORMS[cycle], projected_gauss_seidel, truncation, projected_cg),
        bounded=Method(V_FORM, projected_gauss_seidel, bounded_step, projected_cg),
    )


def _alternating_method(options: Options, policy: Policy) -> Method:
    """The published scheme, in which each smoothing and each recursion is an iteration on the objective."""
    form, is_paper = FORMS[options.cycle], options.preset == "paper"
    smooth = SequentialMinimization(sweeps=7 if is_paper else 3)
    if options.recursion == "euclidean":
        in_ball = euclidean.InBall(smooth)
        return Method(form, in_ball, euclidean.coarse_step, in_ball.solve)
    step: CoarseStep = (galerkin := GelmanMandel(radius=1.0) if is_paper else GelmanMandel())
    if options.chosen_model != "galerkin":
        step = CoarseObjective(options.chosen_model == "second-order", galerkin, policy)
    return Method(form, smooth, step, projected_cg)


def _policy(options: Options, post_smooths: bool, alternates: bool) -> Policy:
    is_paper = options.preset == "paper"
    radius = RadiusRule(1.0, 0.95, 0.05) if is_paper else RadiusRule(None, GOOD_RATIO, 0.0, poor=POOR_RATIO)
    radius = replace(radius, is_euclidean=options.is_euclidean)
    if options.radius_update == "retrospective":
        radius = Retrospective(**vars(radius))
    elif options.recursion == "mgopt":
        radius = StepBound(**vars(radius))
    return Policy(
        radius=radius,
        acceptance_test=Armijo()
        if options.recursion == "mgopt"
        else LineSearch(0.01 if is_paper else 0.0, post_smooth if post_smooths else None),
        keeps_hessian=keeps_by_norm if is_paper else keeps_by_criticality,
        measure=measure(options),
        recurses=options.recurses,
        adapts_transfers=not is_paper and options.chosen_model == "galerkin",
        forcing=not alternates,
        gauss_newton=not is_paper,
        damping=Damping() if post_smooths else None,
        max_iterations=options.max_iterations or (20_000 if is_paper or alternates else 2_000),
    )


def measure(options: Options) -> Measure:
    if options.criticality == "tr":
        return linearized_decrease
    return BackwardError(np.sum if options.criticality == "outer" else np.max, options.weights or (1.0, 1.0, 1.0))
