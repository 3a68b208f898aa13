"""Each heuristic of the default switched off in turn, over generated problems, the published suite and the examples.

A row counts the problems whose work or outcome the switch changes, and gives the geometric mean of their times without
the heuristic over their times with it. A problem is lost if it no longer converges within the time limit.
"""

import argparse
import warnings
from dataclasses import replace
from functools import partial
from math import inf
from pathlib import Path
from statistics import geometric_mean
from time import process_time
from unittest.mock import patch

import control
import direct
import numpy as np
import transient
from generator import Generated
from threadpoolctl import threadpool_limits

import mlopt
from mlopt.assembly.level import Energy
from mlopt.trust_region import acceptance, presets, truncated_newton

PUBLISHED = {
    **dict.fromkeys(("p2d", "dept", "dpjb", "dssc", "membr", "bratu", "aca-bc", "dnt"), (256,)),
    **dict.fromkeys(("dodc", "mins-sb", "mins-ob", "mins-dmsa", "mins-bc"), (200, 256)),
    **dict.fromkeys(("p3d", "ignisc", "morebv", "nccs", "ncco"), (40,)),
}
EXAMPLES = "aquifer", "cooling", "diaphragm", "drop", "duct", "heat-sink", "heating", "roller", "two-phases"


def setting(name, value):
    return partial(patch, f"mlopt.{name}", value)


def in_policy(**changes):
    own = presets._policy
    return setting("trust_region.presets._policy", lambda *given: replace(own(*given), **changes))


def in_algorithm(**changes):
    own = presets.algorithm
    return setting("trust_region.strategies.algorithm", lambda *given: replace(own(*given), **changes))


def plain_cycles(cycle, model, least_share=0.0):
    for _ in range(model.most_cycles):
        before = model.decrease
        cycle(model)
        if model.is_spent(gain := model.decrease - before) or gain <= model.energy_reduction**2 * model.decrease:
            return
    model.ran_out = True


def never_doubled(search, current, model, evaluate, own=acceptance.LineSearch.__call__):
    def once(step):
        return current if np.array_equal(step, 2 * model.step) else evaluate(step)

    return own(search, current, model, once)


SWITCHES = {
    "patches": setting("trust_region.hierarchy.HessianHierarchy.patch", None),
    "direct solve in cycles": setting("core.tuning.DIRECT_SHARE", 0),
    "semi-coarsening": setting("core.tuning.WEAK_COUPLING", 0),
    "Krylov acceleration": partial(patch.object, truncated_newton, "accelerate", plain_cycles),
    "plain cycles first": setting("core.tuning.BRIEF_REDUCTION", inf),
    "monotone cycles": setting("core.tuning.RECEDING", 1),
    "stronger linear solvers": setting("core.tuning.POOR_CONTRACTION", inf),
    "factorizing small penalized models": setting("core.tuning.SMALL_PENALIZED", 0),
    "primal-dual Newton": in_policy(primal_dual=False),
    "whole steps near kinks": setting("core.tuning.COLLAPSED_RADIUS", 0),
    "every other level for controls": setting("core.tuning.CONTROL_STRIDE", 1),
    "Gauss-Newton": in_policy(gauss_newton=False),
    "Hessian reuse": in_policy(keeps_hessian=lambda _: False),
    "reuse after short steps only": setting("core.tuning.REUSE_STEP", inf),
    "adaptive forcing term": setting("trust_region.prediction.Prediction.forcing", 0.1),
    "cycles for each digit": setting("core.tuning.CYCLES_A_DIGIT", 100),
    "end of cycles on the boundary": setting("core.tuning.SPENT_GAIN", 0),
    "first radius": setting("trust_region.objective.natural_radius", lambda *_: 1.0),
    "least radius at a restart": setting("core.tuning.RESTART_RADIUS", 0),
    "backtracking": setting("core.tuning.BACKTRACKS", 0),
    "bisection after it": setting(
        "trust_region.acceptance._Ray.backtrack",
        lambda ray, trial, most, wolfe=False, own=acceptance._Ray.backtrack: own(ray, trial, most),
    ),
    "doubling": setting("trust_region.acceptance.LineSearch.__call__", never_doubled),
    "loose coarse levels": in_algorithm(start_reduction=0.0),
    "smallest start": setting("core.tuning.SMALLEST_START", 0),
    "single precision": setting("linalg.structured.stencil.Stencil.compact", lambda stencil: stencil),
    "smallest level": setting("core.tuning.SMALLEST_STAGE", 0),
    "budget of coarse levels": setting("core.tuning.FIRST_BUDGET", 10**6),
    "linear starts at jumps": setting(
        "api.discretization.Energy", lambda *given: Energy(*given[:3], False, *given[4:])
    ),
    "penalties from below": setting("core.tuning.TELLING_UNKNOWNS", inf),
    "sharper surrogates": setting("control.hessian.ReducedHessian.sharpen", lambda *_: False),
    "surrogate alone on quadratics": in_policy(trusts_surrogates=False),
    "last correction unchecked": setting("core.tuning.UNCHECKED_GAIN", 0),
    "active sets of controls": setting("control.surrogate.Surrogate.local_diagonal", None),
    "levels kept among Jacobians": setting("core.tuning.JACOBIAN_DRIFT", 0.5),
}


def suite(seeds):
    """Objectives with their options."""
    yield from ((mlopt.problem(name, cells), {"tol": 1e-8}) for name, sizes in PUBLISHED.items() for cells in sizes)
    yield from ((mlopt.problem(name, 1024), {"tol": 1e-8}) for name in ("dept", "dpjb", "mins-sb"))
    yield mlopt.problem("dssc", 1024), {"strategy": "mf", "tol": 1e-3}
    yield from ((mlopt.problem(name, 200), {"strategy": "mf"}) for name in ("dept", "dpjb", "membr", "mins-bc", "dodc"))
    yield from ((mlopt.problem(Path(__file__).parents[1] / "problems" / f"{name}.toml"), {}) for name in EXAMPLES)
    yield from ((control.tracking(128, alpha), {}) for alpha in (1e-6, 1e-8))
    yield from ((transient.stated(case, 96, 48), {}) for case in transient.CASES)
    yield from ((direct.as_energy(*problem(3e4)), {}) for problem in direct.PROBLEMS.values())
    yield from ((Generated(seed).objective, {}) for seed in seeds)


def run(objective, limit, **options):
    began = process_time()
    result = mlopt.minimize(objective, threads=1, max_seconds=limit, **options)
    return result, result.seconds * min(1, (process_time() - began) / result.seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=1000, help="seed")
    parser.add_argument("--count", type=int, default=78)
    parser.add_argument("--switches", nargs="+", default=list(SWITCHES))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    problems = list(suite(range(arguments.first, arguments.first + arguments.count)))
    found = {name: [] for name in arguments.switches}
    for objective, options in problems:
        first, seconds = min((run(objective, 10, **options) for _ in range(2)), key=lambda pair: pair[1])
        for name, rows in found.items():
            with SWITCHES[name]():
                result, without = run(objective, 1 + 4 * seconds, **options)
            if (result.work, result.converged) != (first.work, first.converged):
                seconds_now = run(objective, 10, **options)[1]  # again, since the machine's speed drifts
                work = (result.work.solves or result.work.smoothing) / (first.work.solves or first.work.smoothing)
                rows.append((without / seconds_now, work, first.converged - result.converged))
    print(
        f"| Heuristic | Changed, of {len(problems)} | Time without | At most | Work without | Lost | Gained |\n"
        + "|---" * 7
        + "|"
    )
    for name, rows in found.items():
        times, works, losses = np.transpose(rows or [(1, 1, 0)])
        means = f"{geometric_mean(times):.2f} | {max(times):.1f} | {geometric_mean(works):.2f}"
        print(f"| {name} | {len(rows)} | {means} | {sum(losses > 0)} | {sum(losses < 0)} |")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
