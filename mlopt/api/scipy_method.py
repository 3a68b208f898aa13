"""RMTR∞ as a method for `scipy.optimize.minimize`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import partial
from typing import Any, Unpack

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from mlopt.callbacks.functions import Functions, Level, as_matrix
from mlopt.callbacks.level import CallbackLevel
from mlopt.core.conventions import (
    read_limit,
    read_start,
    read_tolerance,
    refuse_constraints,
    warn_of_unknown,
    with_state,
)
from mlopt.core.errors import InputError, blaming
from mlopt.core.protocols import Iterate
from mlopt.core.tables import LevelTable
from mlopt.trust_region import strategies
from mlopt.trust_region.monitor import Progress
from mlopt.trust_region.options import Options, VariantKeywords
from mlopt.trust_region.stopping.termination import Halt, TerminationStatus

_STATUSES = {
    TerminationStatus.CONVERGED: 0,
    TerminationStatus.ITERATIONS: 1,
    TerminationStatus.TIME: 1,
    TerminationStatus.UNBOUNDED: 3,
    TerminationStatus.HALTED: 99,
}
_NO_PROGRESS = 2
LEAST_TOLERANCE = 1e-150  # beyond reach, and yet its square is not zero


def rmtr(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: tuple[Any, ...] = (),
    *,
    jac: Callable[..., Any] | bool | None = None,
    hess: Any = None,
    hessp: Callable[..., Any] | None = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    tol: float | None = None,
    maxiter: float | None = None,
    sparsity: Any = None,
    prolongations: Sequence[Any] = (),
    levels: Sequence[Level] = (),
    max_seconds: float | None = None,
    disp: bool = False,
    **parts: Unpack[VariantKeywords],
) -> OptimizeResult:
    """Minimize within bounds, as `scipy.optimize.minimize(fun, x0, jac=..., hess=..., method=mlopt.rmtr)`.

    Parameters
    ----------
    fun, x0, args, jac, hess, hessp, bounds, callback, maxiter, disp
        As for `scipy.optimize.minimize`.
    constraints : sequence
        SciPy passes it on. It must be empty.
    tol : float, optional
        Stop at criticality χ ≤ tol. Without it, the stop does not depend on the problem's units.
    sparsity : sparse matrix, optional
        The Hessian's pattern, in place of `hess`. Its entries then come from `hessp` or from a few gradients.
    prolongations : sequence of sparse matrix
        From each level to the next finer, coarsest first. Otherwise levels are found algebraically.
    levels : sequence of Level
        The same problem on the coarser levels, coarsest first. They give the finest its start.
    max_seconds : float, optional
        Stop early with the best point so far.
    **parts
        `strategy`, `cycle`, `preset` and the other variants of the algorithm except `prolongation`, as for `minimize`.

    Returns
    -------
    scipy.optimize.OptimizeResult
        With `x`, `fun`, `jac`, `success`, `status`, `message`, `nit`, `nfev`, `njev`, `nhev`, `criticality`, `work`
        and `levels`.

    Examples
    --------
    >>> from scipy import optimize, sparse
    >>> A = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(3, 3))
    >>> given = {"jac": lambda x: A @ x - 1, "hess": lambda x: A, "bounds": [(0, 1.8)] * 3}
    >>> optimize.minimize(lambda x: x @ A @ x / 2 - x.sum(), np.zeros(3), method=mlopt.rmtr, **given).x.round(6)
    array([1.4, 1.8, 1.4])
    """
    refuse_constraints("rmtr", constraints)
    given = dict(parts)
    known = {
        name: given.pop(name) for name in parts if name in VariantKeywords.__annotations__ and name != "prolongation"
    }
    warn_of_unknown(given)
    tol, maxiter = read_tolerance(tol, LEAST_TOLERANCE), read_limit(maxiter)
    options = Options(tol=tol, max_seconds=max_seconds, max_iterations=maxiter, threads=1, **known)
    start = read_start(x0)
    own = Level(fun, jac=jac, hess=hess, hessp=hessp, sparsity=sparsity, bounds=bounds, args=args)
    matrices = _checked_prolongations(prolongations, start.size)
    functions = [*_coarse_functions(levels, matrices), Functions(own, start.size)]
    relay = callback and _relay(callback, start.size)
    outcome = strategies.solve(partial(CallbackLevel, functions, matrices, start), options, relay)
    if outcome.status is TerminationStatus.INTERRUPTED:
        raise KeyboardInterrupt
    result = OptimizeResult(
        x=outcome.iterate.point,
        fun=outcome.iterate.value,
        jac=outcome.iterate.gradient,
        success=outcome.status is TerminationStatus.CONVERGED,
        status=_STATUSES.get(outcome.status, _NO_PROGRESS),
        message=outcome.status.value,
        nit=outcome.monitor.level(outcome.unknowns).iterations,
        nfev=functions[-1].values,
        njev=functions[-1].gradients,
        nhev=functions[-1].hessians,
        criticality=outcome.criticality,
        work=asdict(outcome.monitor.work),
        levels=LevelTable(map(asdict, outcome.monitor.levels)),
    )
    if disp:
        print(
            f"{result.message}: value {result.fun:.12g}, criticality {result.criticality:.2e}, {result.nit} iterations"
        )
    return result


def _checked_prolongations(prolongations: Sequence[Any], size: int) -> list[scipy.sparse.csr_array]:
    if not isinstance(prolongations, list | tuple):
        raise InputError("prolongations must be a list of matrices, coarsest first")
    matrices = [as_matrix(matrix, f"prolongation {number}") for number, matrix in enumerate(prolongations)]
    for number, matrix in reversed(list(enumerate(matrices))):
        matrix.eliminate_zeros()
        if matrix.shape[0] != size or matrix.shape[1] >= size:
            raise InputError(
                f"prolongation {number} has the shape {matrix.shape}, but needs {size} rows and fewer columns; "
                "list them coarsest first, each from a level to the next finer one"
            )
        if not (matrix.nnz and np.isfinite(matrix.data).all()):
            raise InputError(f"prolongation {number} must be finite and not all zero")
        size = matrix.shape[1]
    return matrices


def _coarse_functions(levels: Sequence[Level], matrices: list[scipy.sparse.csr_array]) -> list[Functions]:
    if len(levels) > len(matrices) or not all(isinstance(level, Level) for level in levels):
        raise InputError("levels must be a list of mlopt.Level, without the finest, and each needs a prolongation")
    functions = []
    for number, (level, matrix) in enumerate(zip(levels, matrices[len(matrices) - len(levels) :], strict=True)):
        with blaming(f"level {number}"):
            functions.append(Functions(level, matrix.shape[1]))
    return functions


def _relay(callback: Callable[..., Any], size: int) -> Callable[[Progress, Iterate], None]:
    """Call back after each iteration on the finest level, in whichever of SciPy's two forms the function has."""
    call = with_state(callback)

    def relay(row: Progress, iterate: Iterate) -> None:
        if row.iteration == 0 or iterate.point.size != size:
            return
        state = OptimizeResult(x=iterate.point.copy(), fun=row.value, nit=row.iteration, criticality=row.criticality)
        try:
            call(state)
        except StopIteration:
            raise Halt from None

    return relay
