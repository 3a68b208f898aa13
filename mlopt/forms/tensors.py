"""Tensor algebra on SymPy matrices. A vector is a column, and `*` is the matrix product."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
import sympy

from mlopt.core.errors import InputError
from mlopt.forms.components import MOST_COMPONENTS
from mlopt.forms.data import as_expression

Tensor: TypeAlias = sympy.ImmutableMatrix


def is_tensor(value: Any) -> bool:
    return isinstance(value, sympy.MatrixBase | list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def as_tensor(value: Any, what: str) -> Tensor:
    """From a matrix, a list of entries, or a list of rows."""
    if isinstance(value, sympy.MatrixBase):
        return Tensor(*value.shape, [as_expression(entry, f"an entry of {what}") for entry in value])
    if not (is_tensor(value) and len(value)):
        raise InputError(f"{what} must be a vector or a matrix, not {value}")
    rows = [list(row) if is_tensor(row) else [row] for row in value]
    if len(set(map(len, rows))) > 1:
        raise InputError(f"the rows of {what} differ in length")
    return Tensor([[as_expression(entry, f"an entry of {what}") for entry in row] for row in rows])


def described(value: Any) -> str:
    if not isinstance(value, sympy.MatrixBase):
        return "a number"
    return f"a vector of {value.rows}" if value.cols == 1 else f"a {value.rows} x {value.cols} matrix"


def product(left: Tensor, right: Tensor) -> Tensor:
    if left.cols != right.rows or max(*left.shape, *right.shape) > MOST_COMPONENTS:
        hint = "; two vectors are multiplied with dot(a, b)" if left.cols == right.cols == 1 else ""
        raise InputError(f"{described(left)} cannot be multiplied by {described(right)}{hint}")
    return Tensor(left.rows, right.cols, lambda i, j: inner(left[i, :].T, right[:, j]))


def inner(left: Any, right: Any) -> sympy.Expr:
    """The sum of the products of corresponding entries, A : B.

    Parameters
    ----------
    left, right : number, vector or matrix
        Of one shape.

    Examples
    --------
    >>> mlopt.inner([[1, 2], [3, 4]], mlopt.eye(2))
    5
    """
    left, right = (as_tensor(one if is_tensor(one) else [one], "an argument of inner") for one in (left, right))
    if left.shape != right.shape:
        raise InputError(f"inner needs two of one shape, not {described(left)} and {described(right)}")
    return sympy.Add(*(a * b for a, b in zip(left, right, strict=True)))


def eye(size: float) -> Tensor:
    """The identity matrix.

    Parameters
    ----------
    size : int
        Its rows.

    Examples
    --------
    >>> mlopt.eye(2).tolist()
    [[1, 0], [0, 1]]
    """
    if size not in range(1, MOST_COMPONENTS + 1):
        raise InputError(f"eye needs a whole number from 1 to {MOST_COMPONENTS}, not {size}")
    return Tensor(sympy.eye(int(size)))


def transpose(matrix: Any) -> Tensor:
    """Aᵀ. That of a vector is a row, so `a * transpose(b)` is the outer product.

    Parameters
    ----------
    matrix : sympy.Matrix or list
        A matrix or a vector.

    Examples
    --------
    >>> mlopt.transpose([[1, 2], [3, 4]]).tolist()
    [[1, 3], [2, 4]]
    """
    return as_tensor(matrix, "the argument of transpose").T


def sym(matrix: Any) -> Tensor:
    """The symmetric part (A + Aᵀ)/2. That of a displacement's gradient is the strain.

    Parameters
    ----------
    matrix : sympy.Matrix or nested list
        A square one.

    Examples
    --------
    >>> mlopt.sym([[1, 4], [0, 1]]).tolist()
    [[1, 2], [2, 1]]
    """
    square = _square(matrix, "sym")
    return (square + square.T) / 2


def tr(matrix: Any) -> sympy.Expr:
    """The trace.

    Parameters
    ----------
    matrix : sympy.Matrix or nested list
        A square one.

    Examples
    --------
    >>> mlopt.tr([[1, 2], [3, 4]])
    5
    """
    return sympy.Add(*_square(matrix, "tr").diagonal())


def det(matrix: Any) -> sympy.Expr:
    """The determinant.

    Parameters
    ----------
    matrix : sympy.Matrix or nested list
        Square, with up to three rows.

    Examples
    --------
    >>> mlopt.det([[2, 1], [1, 3]])
    5
    """
    square = _square(matrix, "det", most=3)
    return sympy.Add(*(square[0, column] * _cofactor(square, 0, column) for column in range(square.cols)))


def inv(matrix: Any) -> Tensor:
    """The inverse.

    Parameters
    ----------
    matrix : sympy.Matrix or nested list
        Square, with up to three rows.

    Examples
    --------
    >>> mlopt.inv([[2, 0], [0, 4]]).tolist()
    [[1/2, 0], [0, 1/4]]
    """
    square = _square(matrix, "inv", most=3)
    if (determinant := det(square)).is_Number and determinant.is_zero:
        raise InputError("the argument of inv is singular")
    return Tensor(*square.shape, lambda row, column: _cofactor(square, column, row) / determinant)


def _cofactor(square: Tensor, row: int, column: int) -> sympy.Expr:
    """SymPy's own expands the products, which makes kernels longer and loses digits."""
    return (-1) ** (row + column) * det(square.minor_submatrix(row, column)) if square.rows > 1 else sympy.S.One


def _square(value: Any, name: str, most: int = MOST_COMPONENTS) -> Tensor:
    matrix = as_tensor(value, f"the argument of {name}")
    if not matrix.rows == matrix.cols <= most:
        raise InputError(f"{name} needs a square matrix of up to {most} rows, not {described(matrix)}")
    return matrix
