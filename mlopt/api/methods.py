"""The derivative-free methods for functions: `mdfo`, and `dfo` and `trfd` for `scipy.optimize.minimize`."""

from __future__ import annotations

import hashlib
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from numbers import Integral, Number
from os import PathLike
from typing import Any, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from mlopt.api.black_box import solve_black_box
from mlopt.api.design_constraints import read_constraints
from mlopt.api.search_result import SearchResult
from mlopt.core.conventions import (
    read_bounds,
    read_limit,
    read_start,
    read_tolerance,
    warn_of_unknown,
)
from mlopt.core.errors import InputError, blaming, positive
from mlopt.core.text import printable
from mlopt.derivative_free.options import (
    LengthKeywords,
    LimitKeywords,
    MdfoKeywords,
    ModelKeywords,
    PresetKeywords,
    Running,
)
from mlopt.derivative_free.problem import BlackBox, DesignVariable

LEAST_TOLERANCE = 1e-12  # of a variable's size; closer samples differ by rounding alone


class _Responses(TypedDict, total=False):
    minimize: str | None
    constraints: Any


class _OfMdfo(MdfoKeywords, _Responses, total=False):
    pass


class _SingleLevel(LimitKeywords, LengthKeywords, PresetKeywords, Running, _Responses, total=False):
    name: str | None
    disp: bool


class _OfDfo(_SingleLevel, ModelKeywords, total=False):
    residuals: bool
    elements: Sequence[Sequence[int]] | None


class _OfTrfd(_SingleLevel, total=False):
    projections: Any


def mdfo(
    levels: Sequence[Callable[..., Any]],
    x0: ArrayLike,
    bounds: Any = None,
    costs: Sequence[float] | None = None,
    radius: ArrayLike | None = None,
    tol: float | None = None,
    executor: Any = None,
    *,
    args: tuple[Any, ...] = (),
    callback: Callable[..., Any] | None = None,
    journal: str | PathLike[str] | None = None,
    resume: bool = False,
    name: str | None = None,
    residuals: bool = False,
    elements: Sequence[Sequence[int]] | None = None,
    **options: Unpack[_OfMdfo],
) -> SearchResult:
    """Minimize the last of `levels`, which are functions of the same variables, coarsest first. Check `success`.

    A function returns NaN or infinity where it fails; the search goes on around such points.
    costs: of one call on each level. Otherwise each level is planned with at four times the last, and timed.
    radius: the first steps' length, as one number or one a variable. Otherwise 0.3 of each start value, or of 1.
    tol: how closely to locate each variable, relative to that size (1e-6).
    executor: a `concurrent.futures.Executor` or a Dask client. It does not change which points are evaluated.
    batch: the number of workers to keep busy, with points that may turn out to be wanted.
    maxfev, max_cost, max_seconds: limits on the finest level's calls, on all calls at their cost, and on time.
    journal, resume: a file that keeps each evaluation, and whether to go on from it.
    name: what the journal knows the problem by, in place of the functions' names and arguments.
    noise: the standard deviation of the values, or of each residual. Without it, noise is detected and estimated.
    constraints: SciPy's `LinearConstraint`, `NonlinearConstraint` or dicts, or texts such as "stress <= 200".
    minimize: the functions return dicts of outputs, and this expression of them and of x0, x1, ... is the objective.
    starts: how many to try within the bounds, or a list of further ones. They compete on the coarse levels.
    residuals: the functions return vectors, whose sum of squares is minimized.
    elements: the functions return the terms of a sum; for each term, the indices of the variables that it depends on.

    These choose a variant of the algorithm:
    strategy: "fm" all levels, "mr" mesh refinement, "mf" the finest with coarse steps, "af" the finest alone.
    preset: "paper" for the published algorithm: version 3b, or on one level with the regression model, Negash's.
    version: the published "1", "2", "3a", "3b", "4a" or "4b". cycle: "v", "w" or "free".
    model: "least-change", "minimum-norm", "quadratic", "regression" or "radial".
    geometry: "newton", "lagrange" or "wedge". subproblem: "eigenvalue" or "more-sorensen".
    """
    own: dict[str, Any] = dict(options)
    responses = {name: own.pop(name, None) for name in _Responses.__annotations__}
    problem = _black_box(levels, x0, bounds, costs, args, journal, name, residuals, elements, **responses)
    settings = {
        "radius": radius,
        "tol": read_tolerance(tol, LEAST_TOLERANCE),
        "executor": executor,
        "callback": callback,
    }
    return solve_black_box(problem, journal=journal, resume=resume, **settings, **own)


def dfo(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: tuple[Any, ...] = (),
    *,
    bounds: Any = None,
    callback: Callable[..., Any] | None = None,
    **options: Unpack[_OfDfo],
) -> SearchResult:
    """Minimize with interpolation models, as `scipy.optimize.minimize(fun, x0, method=mlopt.dfo)`.

    This is `mdfo` on one level, and the options mean what they mean there: radius, tol, maxfev, max_seconds, executor,
    batch, journal, resume, name, noise, constraints, minimize, starts, residuals, elements, preset, model, geometry,
    subproblem. Also maxiter and disp.
    """
    return _as_scipy_method("dfo", _OfDfo, fun, x0, args, bounds, callback, dict(options))


def trfd(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: tuple[Any, ...] = (),
    *,
    bounds: Any = None,
    callback: Callable[..., Any] | None = None,
    regularization: bool = False,
    **options: Unpack[_OfTrfd],
) -> SearchResult:
    """Minimize with finite differences and BFGS, as `scipy.optimize.minimize(fun, x0, method=mlopt.trfd)`.

    projections: functions, each from a point to the nearest one of a convex set. Iterates lie in all these sets; the
    points for differences may lie just outside them, but never outside the bounds.
    constraints: linear ones, as `LinearConstraint` or texts; the same holds for them.
    preset: "paper" for the thesis's own rules and constants.
    regularization: control the step by a quadratic penalty in place of the trust region.
    radius, tol, maxfev, max_seconds, executor, journal, resume, name: as for `mdfo`. Also maxiter and disp.
    """
    method = "regularization" if regularization else "trfd"
    return _as_scipy_method("trfd", _OfTrfd, fun, x0, args, bounds, callback, dict(options), method=method)


def _as_scipy_method(
    label: str,
    known: type,
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: tuple[Any, ...],
    bounds: Any,
    callback: Callable[..., Any] | None,
    options: dict[str, Any],
    **fixed: Any,
) -> SearchResult:
    if unused := [name for name in ("jac", "hess", "hessp") if options.pop(name, None) not in (None, False)]:
        warnings.warn(f"{label} does not use derivatives ({', '.join(unused)})", RuntimeWarning, stacklevel=4)
    shows = options.pop("disp", False)
    own = {name: options.pop(name) for name in known.__annotations__ if name in options}
    warn_of_unknown(options)
    own |= {name: read_limit(own.get(name)) for name in ("maxiter", "maxfev")}
    own["tol"] = read_tolerance(own.get("tol"), LEAST_TOLERANCE)
    of_problem = ("name", "residuals", "elements", "projections", *_Responses.__annotations__)
    described = {name: own.pop(name) for name in of_problem if name in own}
    result = solve_black_box(
        _black_box([fun], x0, bounds, [1], args, own.get("journal"), **described), callback=callback, **own, **fixed
    )
    if shows:
        print(f"{result.message}: value {result.fun:.12g}, {result.nfev} evaluations")
    return result


def _black_box(
    levels: Sequence[Callable[..., Any]],
    x0: ArrayLike,
    bounds: Any,
    costs: Sequence[float] | None,
    args: Any,
    journal: object,
    name: str | None = None,
    residuals: bool = False,
    elements: Sequence[Sequence[int]] | None = None,
    projections: Any = (),
    minimize: str | None = None,
    constraints: Any = (),
) -> BlackBox:
    functions = list(levels) if hasattr(levels, "__iter__") else []
    if not functions or not all(map(callable, functions)):
        raise InputError("levels must be a list of functions, coarsest first")
    if costs is not None:
        if np.ndim(costs) != 1 or len(costs) != len(functions):
            raise InputError(f"costs must be {len(functions)} numbers, one a level, not {costs!r}")
        costs = [positive("a cost", cost) for cost in costs]
    if residuals and elements is not None:
        raise InputError("a function returns either residuals or elements; a squared residual can be an element")
    start, args = read_start(x0), args if isinstance(args, tuple) else (args,)
    sides = zip(start, *read_bounds(bounds, start.size), strict=True)
    statement: dict[str, Any] = {"name": str(name)} if name else {}
    if journal is not None and not name:
        statement = {"function": [*map(_describe, functions)], "args": _describe(args)}
    variables, objective = {f"x{index}": DesignVariable(*variable) for index, variable in enumerate(sides)}, None
    if minimize is not None:
        from mlopt.io.problem_files.responses import objective_of

        if residuals or elements is not None:
            raise InputError("with minimize=, the function returns a dict of outputs, and no residuals or elements")
        with blaming("minimize"):
            objective, statement["objective"] = objective_of(minimize, list(variables), None, {}), minimize
    return BlackBox(
        variables=variables,
        objective=objective,
        constraints=read_constraints(constraints, list(variables), objective is not None),
        levels=functions,
        costs=costs,
        args=args,
        residuals=bool(residuals),
        elements=None if elements is None else _checked_elements(elements, start.size),
        projections=[projections] if callable(projections) else list(projections or ()),
        name=printable(str(name or "function")),
        statement=statement,
    )


def _checked_elements(elements: Sequence[Sequence[int]], size: int) -> list[list[int]]:
    try:
        listed = [sorted(set(element)) for element in elements]
    except TypeError:
        raise InputError("elements must be a list of lists of indices, such as [(0, 1), (1, 2)]") from None
    for number, element in enumerate(listed):
        if not all(isinstance(index, Integral) and 0 <= int(index) < size for index in element):
            raise InputError(f"element {number} is {element}, but the variables are numbered 0 to {size - 1}")
    if idle := set(range(size)).difference(*listed):
        raise InputError(f"variable {min(idle)} is in no element; fix it by its bounds in one, or leave it out")
    return listed


def _describe(thing: Any) -> str:
    """A text that is the same in every process, and tells different problems apart as far as that allows."""
    if isinstance(thing, partial):
        return _describe(thing.func) + _describe((*thing.args, *sorted(thing.keywords.items())))
    if isinstance(thing, tuple | list):
        return f"({', '.join(map(_describe, thing))})"
    if isinstance(thing, dict):
        return _describe(sorted(thing.items(), key=lambda item: _describe(item[0])))
    if isinstance(thing, np.ndarray) and thing.dtype.kind != "O":
        return f"array {hashlib.sha256(thing.tobytes()).hexdigest()[:12]}"
    if isinstance(thing, Number | str | PathLike):
        return str(thing)
    return getattr(thing, "__qualname__", type(thing).__qualname__)
