"""From the options to the variants that `rmtr` runs with."""

from __future__ import annotations

from dataclasses import dataclass, replace

from mlopt.core import reductions, tuning
from mlopt.trust_region.acceptance import Armijo, LineSearch
from mlopt.trust_region.objective import Policy
from mlopt.trust_region.options import Options
from mlopt.trust_region.prediction import keeps_by_criticality, keeps_by_norm
from mlopt.trust_region.radius import Retrospective, StepBound
from mlopt.trust_region.rmtr import FORMS, GelmanMandel, Iteration, Method, RadiusRule
from mlopt.trust_region.steps import euclidean
from mlopt.trust_region.steps.coarse_objectives import CoarseObjective
from mlopt.trust_region.steps.conjugate_gradients import projected_cg
from mlopt.trust_region.steps.more_sorensen import MultilevelStep
from mlopt.trust_region.steps.smoothing import SequentialMinimization
from mlopt.trust_region.stopping.measures import BackwardError, Measure, linearized_decrease
from mlopt.trust_region.truncated_newton import newton_step

ALTERNATION = (Iteration.PRE_SMOOTHING, Iteration.RECURSIVE)  # of the top level, which goes on until it is finished


@dataclass(frozen=True)
class Algorithm:
    policy: Policy
    method: Method
    takes_newton_steps: bool  # each step solves the Taylor model by cycles, and so measures the error
    start_reduction: float  # of χ, after which a coarse level is good enough as a start; 0 for the paper's rule alone
    safeguards: bool  # leave saddle points, give coarse levels a budget, and drop a start worse than the user's


def algorithm(options: Options, matrix_free: bool = False) -> Algorithm:
    is_default = options.preset == "default"
    is_newton = is_default and options.recurses and options.recursion == "rmtr" and options.chosen_model == "galerkin"
    alternates = options.recurses and not is_newton and options.recursion != "more-sorensen"
    policy = replace(_policy(options, alternates), compacts=is_newton)
    if alternates:
        method = _alternating_method(options, policy)
    elif options.recurses:
        step = newton_step(options.cycle, matrix_free)
        method = Method(step if is_newton else MultilevelStep(step))
    else:
        method = Method(projected_cg)
    # Cycles mend a rough start on every level at once; other steps would pay for it on the finest.
    start_reduction = tuning.START_REDUCTION if is_default and options.recurses else 0.0
    start_reduction = tuning.NEWTON_START_REDUCTION if is_newton else start_reduction
    return Algorithm(policy, method, is_newton, start_reduction, is_default)


def _alternating_method(options: Options, policy: Policy) -> Method:
    """The published scheme, in which each smoothing and each recursion is an iteration on the objective."""
    form, is_paper = FORMS[options.cycle], options.preset == "paper"
    smooth = SequentialMinimization(sweeps=7 if is_paper else 3)
    if options.recursion == "euclidean":
        in_ball = euclidean.InBall(smooth)
        return Method(in_ball.solve, in_ball, euclidean.coarse_problem, form)
    galerkin = GelmanMandel(radius=1.0) if is_paper else GelmanMandel()
    corrected = CoarseObjective(options.chosen_model == "second-order", galerkin, policy)
    return Method(projected_cg, smooth, galerkin if options.chosen_model == "galerkin" else corrected, form)


def _policy(options: Options, alternates: bool) -> Policy:
    is_paper = options.preset == "paper"
    radius = RadiusRule(1.0, 0.95, 0.05) if is_paper else RadiusRule(None, tuning.GOOD_RATIO, 0.0)
    radius = replace(radius, is_euclidean=options.is_euclidean)
    if options.radius_update == "retrospective":
        radius = Retrospective(**vars(radius))
    elif options.recursion == "mgopt":
        radius = StepBound(**vars(radius))
    line_search = LineSearch(0.01 if is_paper else 0.0)
    return Policy(
        radius=radius,
        acceptance_test=Armijo() if options.recursion == "mgopt" else line_search,
        keeps_hessian=keeps_by_norm if is_paper else keeps_by_criticality,
        measure=measure(options),
        recurses=options.recurses,
        adapts_transfers=not is_paper and options.chosen_model == "galerkin",
        forcing=not alternates,
        gauss_newton=not is_paper,
        primal_dual=not is_paper and not alternates,
        trusts_surrogates=options.recurses,
        max_iterations=options.max_iterations or (20_000 if is_paper or alternates else 2_000),
    )


def measure(options: Options) -> Measure:
    if options.criticality == "tr":
        return linearized_decrease
    total = reductions.total if options.criticality == "outer" else reductions.greatest
    return BackwardError(total, options.weights or (1.0, 1.0, 1.0))
