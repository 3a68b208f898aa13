"""Values and work on all built-in problems and examples, to show that a change of the code has changed no result.

`record.py before.json` writes the record if the file is missing, and otherwise compares with it. It uses public names
only, so it runs on any release. The last bits depend on the machine, so make both runs on the same one.
"""

import argparse
import json
import sys
from dataclasses import asdict
from functools import partial
from hashlib import sha256
from pathlib import Path

import numpy as np
import scipy.sparse
from scipy.optimize import rosen

import mlopt

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests"))
from controls import KINDS  # noqa: E402

SECOND_ORDER = "p2d dept dpjb dodc mins-sb mins-ob mins-dmsa mins-bc dssc membr aca-bc".split()  # noqa: SIM905
CELLS = {"dnt": 64, "p3d": 12, **dict.fromkeys(SECOND_ORDER, 40)}
FOURTH_ORDER = ("bratu", "ignisc", "morebv", "nccs", "ncco")
VARIANTS = {
    "strategy": ("mf", "mr", "af"),
    "cycle": ("w", "free"),
    "preset": ("paper",),
    "coarse_model": ("first-order", "second-order"),
    "prolongation": ("cubic",),
    "radius_update": ("retrospective",),
    "recursion": ("mgopt",),
}
SEARCH_VARIANTS = {
    "version": ("default", "1", "2", "3a", "3b", "4a", "4b"),
    "strategy": ("mf", "mr"),
    "model": ("minimum-norm", "quadratic", "regression", "radial"),
    "geometry": ("lagrange", "wedge"),
    "subproblem": ("more-sorensen",),
    "method": ("trfd", "regularization"),
}


def solve(name, cells=None, refine=None, **options):
    return mlopt.minimize(mlopt.problem(name, cells, refine), **options)


def constrained(build, **options):
    objective = build()
    total = mlopt.integral(objective.fields[0])
    return mlopt.minimize(objective.subject_to(constraints=[mlopt.Constraint(total, equal=0.05)]), **options)


def by_callbacks(**options):
    line = scipy.sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (40, 40))
    matrix = scipy.sparse.kronsum(line, line).tocsr()

    def fun(u):
        return u @ (matrix @ u) / 2 + np.sum(u**4 / 4 - u) / 200, matrix @ u + (u**3 - 1) / 200

    return mlopt.rmtr(fun, np.zeros(1600), jac=True, sparsity=matrix, bounds=[(0, 0.4)] * 1600, **options)


def each_of(variants):
    return [{name: value} for name, values in variants.items() for value in values]


def runs():
    for name, cells in CELLS.items():
        yield partial(solve, name, 2 * cells + 1, tol=1e-6)
        for options in [{}, *each_of(VARIANTS)]:
            yield partial(solve, name, cells, max_iterations=100, **options)
    for name in FOURTH_ORDER:
        for options in ({}, {"strategy": "mf"}, {"strategy": "mr"}, {"preset": "paper", "tol": 1e-3}):
            yield partial(solve, name, 16, max_iterations=40, **options)
    for name in ("p2d", "dssc", "mins-sb"):
        for recursion in ("euclidean", "more-sorensen"):
            yield partial(solve, name, 32, recursion=recursion)
    for name in ("dept", "dpjb", "dssc", "mins-sb"):
        yield partial(solve, name, 600)
    for name in ("dodc", "mins-bc", "mins-ob"):
        yield partial(solve, name, 256, tol=1e-8)
    yield partial(solve, "dept", 64, criticality="outer", tol=1e-6)
    for file in sorted({*(ROOT / "problems").glob("*.toml")} - {ROOT / "problems" / "rushton.toml"}):  # it takes hours
        yield partial(lambda name: solve(ROOT / "problems" / name), file.name)
    for name, build in KINDS.items():
        for options in ({}, {"strategy": "mr", "max_iterations": 20}):
            yield partial(lambda name, **options: mlopt.minimize(KINDS[name](), **options), name, **options)
        if name in ("source", "convected", "coefficient", "system"):
            yield partial(lambda name, build=build: mlopt.minimize(build(70)), f"{name} at 70")
            yield partial(lambda name, build=build: constrained(build), f"{name}, constrained")
    yield partial(lambda name: mlopt.minimize(KINDS["on_a_mesh"](2), tol=1e-9), "on a refined mesh")
    for name in ("dept", "mins-sb"):
        yield partial(lambda _, name=name: constrained(partial(mlopt.problem, name, 48)), f"{name}, constrained")
    for options in ({}, {"preset": "paper", "tol": 1e-6}, {"strategy": "af"}):
        yield partial(by_callbacks, **options)
    for options in each_of(SEARCH_VARIANTS):
        yield partial(solve, "shape", max_cost=30, **options)
    yield partial(solve, "sir")
    yield partial(solve, "stirrer", max_cost=0.5)
    yield partial(lambda name: mlopt.dfo(rosen, [-1.2, 1, 0.5], bounds=[(-2, 0.9)] * 3), "rosen")
    yield partial(lambda name: mlopt.dfo(lambda x: rosen(x) if x[1] < 0.8 else np.nan, [-1.2, 0.5]), "failing rosen")


def summary(result):
    if "evaluations" in dir(result):
        work, arrays = {"cost": len(result.evaluations)}, [result.evaluations[name] for name in ("x", "value")]
    elif isinstance(result, mlopt.Result):
        columns = [result.history[name] for name in result.history.dtype.names if name != "seconds"]
        work, arrays = asdict(result.work), [*result.fields.values(), *columns, result.path]
    else:
        work, arrays = result.work, [result.x]
    digest = sha256(b"".join(np.ascontiguousarray(array).tobytes() for array in arrays)).hexdigest()[:16]
    value, success = (result.fun, result.success) if "fun" in dir(result) else (result.value, result.converged)
    return {"value": repr(float(value)), "converged": bool(success), "work": work, "digest": digest}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--only", default="", help="the runs whose label holds this text")
    arguments, found, changed = parser.parse_args(), {}, 0
    before = json.loads(arguments.file.read_text()) if arguments.file.exists() else None
    for run in runs():
        label = " ".join([*map(str, run.args), *(f"{name}={value}" for name, value in run.keywords.items())])
        if arguments.only in label:
            try:
                found[label] = summary(run())
            except mlopt.InputError:
                found[label] = {"refused": True}
            if before and found[label] != (old := before[label]):
                changed += 1
                print(label, *(f"\n  {k}: {old.get(k)} -> {v}" for k, v in found[label].items() if old.get(k) != v))
    if before is None:
        arguments.file.write_text(json.dumps(found, indent=1))
    print(f"{len(found)} runs, {changed} changed")
    raise SystemExit(bool(changed))


if __name__ == "__main__":
    main()
