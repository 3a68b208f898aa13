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
    """Minimize a costly function without derivatives, with the help of coarser versions of it.

    Parameters
    ----------
    levels : sequence of callable
        Functions of the same variables, coarsest first; the last is minimized. One that fails returns NaN or infinity,
        and the search goes on around such points.
    x0, bounds, args, callback
        As for `scipy.optimize.minimize`.
    costs : sequence of float, optional
        Of one call on each level. Otherwise the method assumes a factor of 4 a level, and reports measured times.
    radius : float or array_like, optional
        The first steps' length, as one number or one a variable. Otherwise 0.3 of each start value, or of 1.
    tol : float, optional
        How closely to locate each variable, relative to that size; by default 1e-6.
    executor : concurrent.futures.Executor or Dask client, optional
        It does not change which points are evaluated.
    journal : str or path-like, optional
        A file that keeps each evaluation.
    resume : bool
        Whether to go on from it.
    name : str, optional
        What the journal knows the problem by, in place of the functions' names and arguments.
    residuals : bool
        Whether the functions return vectors, whose sum of squares is minimized.
    elements : sequence of sequence of int, optional
        If the functions return the terms of a sum: for each term, the variables that it depends on.
    **options
        See below.

    Other Parameters
    ----------------
    maxfev, max_cost, max_seconds : float
        Limits on the finest level's calls, on all calls at their cost, and on time.
    batch : int
        The number of workers to keep busy, with points that may turn out to be wanted.
    noise : float or array_like
        The standard deviation of the values, or of each residual. Without it, noise is detected and estimated.
    constraints : sequence
        SciPy's `LinearConstraint`, `NonlinearConstraint` or dicts, or texts such as "stress <= 200".
    minimize : str
        If the functions return dicts of outputs: the objective, as an expression of those and of x0, x1, ...
    starts : int or sequence
        How many to try within the bounds, or a list of further ones. They compete on the coarse levels.
    strategy : {"fm", "mr", "mf", "af"}
        All levels; mesh refinement; the finest with coarse steps; the finest alone.
    preset : {"default", "paper"}
        The published algorithm is version 3b, or on one level with the regression model, Negash's.
    version : {"default", "1", "2", "3a", "3b", "4a", "4b"}
        One of the published versions.
    cycle : {"v", "w", "free"}
        The form of the recursion.
    model : {"least-change", "minimum-norm", "quadratic", "regression", "radial"}
        The interpolation model.
    geometry : {"newton", "lagrange", "wedge"}
        How the points are kept poised.
    subproblem : {"eigenvalue", "more-sorensen"}
        The solver of the trust-region subproblem.

    Returns
    -------
    SearchResult
        Check its `success`.

    Examples
    --------
    >>> levels = [lambda x, h=h: (x[0] - 1 - h) ** 2 + (x[1] + 2) ** 2 for h in (0.1, 0.01, 0)]
    >>> mlopt.mdfo(levels, [0, 0], costs=[1, 10, 100]).x.round(4)
    array([ 1., -2.])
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

    This is `mdfo` on one level.

    Parameters
    ----------
    fun, x0, args, bounds, callback
        As for `scipy.optimize.minimize`.
    **options
        Those of `mdfo`: radius, tol, maxfev, max_seconds, executor, batch, journal, resume, name, noise, constraints,
        minimize, starts, residuals, elements, preset, model, geometry and subproblem. Also SciPy's maxiter and disp.

    Returns
    -------
    SearchResult

    Examples
    --------
    >>> from scipy.optimize import minimize, rosen
    >>> minimize(rosen, [0, 0], method=mlopt.dfo).x.round(3)
    array([1., 1.])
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

    Parameters
    ----------
    fun, x0, args, bounds, callback
        As for `scipy.optimize.minimize`.
    regularization : bool
        Whether a quadratic penalty controls the step, in place of the trust region.
    **options
        Those below; radius, tol, maxfev, max_seconds, executor, journal, resume and name, as for `mdfo`; and SciPy's
        maxiter and disp.

    Other Parameters
    ----------------
    projections : sequence of callable
        Each maps a point to the nearest one of a convex set. Iterates lie in all these sets; the points for
        differences may lie just outside them, but never outside the bounds.
    constraints : sequence
        Linear ones, as `LinearConstraint` or texts. The same holds for them.
    preset : {"default", "paper"}
        The second has the thesis's own rules and constants.

    Returns
    -------
    SearchResult

    Examples
    --------
    >>> from scipy.optimize import minimize, rosen
    >>> minimize(rosen, [0, 0], method=mlopt.trfd).x.round(3)
    array([1., 1.])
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
