"""A user's functions on one level, called in SciPy's conventions and checked."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from mlopt.callbacks.differences import Colouring, difference_steps
from mlopt.core.bounds import Array, Bounds
from mlopt.core.conventions import read_bounds
from mlopt.core.errors import InputError

DENSE_UNKNOWNS = 300  # up to here, a Hessian without a pattern is taken column by column


@dataclass(frozen=True)
class Level:
    """Functions that state a problem on one level, for `mlopt.functional` and for the `levels` of `mlopt.rmtr`.

    Parameters
    ----------
    fun, jac, hess, hessp, bounds, args
        As for `scipy.optimize.minimize`.
    sparsity : sparse matrix, optional
        The Hessian's pattern, in place of `hess`.

    Examples
    --------
    >>> level = mlopt.Level(lambda x: x @ x, jac=lambda x: 2 * x)
    >>> print(level.fun(np.ones(3)))
    3.0
    """

    fun: Callable[..., Any]
    _: KW_ONLY
    jac: Callable[..., Any] | bool | None = None
    hess: Any = None
    hessp: Callable[..., Any] | None = None
    sparsity: Any = None
    bounds: Any = None
    args: tuple[Any, ...] = ()


class Functions:
    """Each call gets a copy of the point, and what it returns is copied: users' functions may reuse their arrays."""

    def __init__(self, given: Level, size: int) -> None:
        if not (callable(given.jac) or given.jac is True):
            raise InputError("mlopt needs the gradient: pass jac=function, or jac=True if fun returns it too")
        by_differences = isinstance(given.hess, str) and given.hess in ("2-point", "3-point", "cs")
        if not (given.hess is None or callable(given.hess) or by_differences):
            raise InputError("hess must be a function; or leave it out, and pass the option sparsity")
        self._given, self._size = given, size
        self._args = given.args if isinstance(given.args, tuple) else (given.args,)
        self.bounds = _bounds(given.bounds, size)
        self.values = self.gradients = self.hessians = 0
        self._largest = 0.0
        if not callable(given.hess):
            _ = self._colouring  # refuse a missing pattern before any work

    def value_and_gradient(self, point: Array) -> tuple[float, Array]:
        returned = self._given.fun(point.copy(), *self._args)
        self.values += 1
        gradient = None
        if self._given.jac is True:
            self.gradients += 1
            if not (isinstance(returned, tuple | list) and len(returned) == 2):
                raise InputError("with jac=True, fun must return the value and the gradient")
            returned, gradient = returned
        if np.size(returned) != 1 or np.asarray(returned).dtype.kind not in "iuf":
            raise InputError(
                f"fun must return one real number, not {type(returned).__name__} of shape {np.shape(returned)}"
            )
        value = float(np.asarray(returned).item())
        if not np.isfinite(value):  # the point will be rejected, and jac may not be defined there
            return value, np.zeros_like(point)
        if gradient is None and self._given.jac is True:
            raise InputError("with jac=True, fun must return the value and the gradient, not None")
        return value, self._gradient(point) if gradient is None else self._vector(gradient, "jac")

    def hessian(self, point: Array) -> scipy.sparse.csr_array:
        given, args, ones = self._given, self._args, np.ones_like(point)
        self.hessians += 1
        if callable(given.hess):
            hessian = given.hess(point.copy(), *args)
            if hasattr(hessian, "matvec"):  # a LinearOperator
                return self._colouring.recover(lambda vector: self._vector(hessian @ vector, "hess"), ones)
            return _symmetric(as_matrix(hessian, "the Hessian from hess", self._size))
        if (hessp := given.hessp) is not None:
            return self._colouring.recover(lambda p: self._vector(hessp(point.copy(), p, *args), "hessp"), ones)
        self._largest = max(self._largest, float(np.abs(point).max()))
        size = max(float(np.abs(point).max()), 1e-3 * self._largest) or 1.0  # near zero, the start's scale holds
        here, steps = self._gradient(point), difference_steps(point, self.bounds, size)
        return self._colouring.recover(lambda step: self._gradient(self.bounds.project(point + step)) - here, steps)

    def _gradient(self, point: Array) -> Array:
        if not callable(self._given.jac):
            return self.value_and_gradient(point)[1]
        self.gradients += 1
        return self._vector(self._given.jac(point.copy(), *self._args), "jac")

    def _vector(self, values: Any, source: str) -> Array:
        if np.size(values) != self._size or np.iscomplexobj(values):
            raise InputError(
                f"{source} must return {self._size} real numbers, not an array of shape {np.shape(values)}"
            )
        return np.array(values, dtype=float).ravel()

    @cached_property
    def _colouring(self) -> Colouring:
        sparsity = self._given.sparsity
        if sparsity is None and self._size > DENSE_UNKNOWNS:
            raise InputError(
                f"for {self._size:,} unknowns mlopt needs the Hessian's entries: pass hess=function that returns a "
                "sparse matrix, or its pattern as sparsity=matrix (with SciPy, among the options)"
            )
        return Colouring(
            as_matrix(np.ones((self._size,) * 2) if sparsity is None else sparsity, "sparsity", self._size)
        )


def as_matrix(values: Any, what: str, size: int | None = None) -> scipy.sparse.csr_array:
    """A copy in canonical form; square, if `size` is given."""
    try:
        matrix = scipy.sparse.csr_array(
            values if scipy.sparse.issparse(values) else np.atleast_2d(values), dtype=float, copy=True
        )
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a sparse or dense matrix, not {type(values).__name__}") from None
    if size is not None and matrix.shape != (size, size):
        raise InputError(f"{what} must have the shape {(size, size)}, not {matrix.shape}")
    matrix.sum_duplicates()
    if matrix.nnz + max(matrix.shape) < 2**31:
        matrix.indptr, matrix.indices = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32)
    return matrix


def _symmetric(matrix: scipy.sparse.csr_array) -> scipy.sparse.csr_array:
    """Steps rely on symmetry, so what is left of rounding is averaged out, and more than that is refused."""
    probe = np.cos(np.arange(matrix.shape[0]) ** 1.5)
    gap, size = np.abs(matrix @ probe - probe @ matrix).max(), np.abs(matrix.data).max(initial=0)
    if gap > 1e-3 * size:
        raise InputError("the Hessian from hess is not symmetric; return both of its halves")
    return (matrix + matrix.T) / 2 if gap > 1e-13 * size else matrix


def _bounds(bounds: Any, size: int) -> Bounds:
    return Bounds(*(float(side[0]) if (side == side[0]).all() else side.copy() for side in read_bounds(bounds, size)))
