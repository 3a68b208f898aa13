"""All that a driver sees of a problem.

Vectors are flat arrays. They may hold fixed entries, such as boundary values: there the gradient, the Hessian's
rows and the prolongation's rows are zero, so no step moves them, and they do not count as unknowns.
"""

from __future__ import annotations

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import isfinite
from typing import Protocol, runtime_checkable

from mlopt.core.bounds import Array, Bounds, Indices, Mask, is_finite

# With free sides the Hessian may be singular, and rounding then gives its coarsest product either sign.
# A level that raises the diagonal by a few units in the last place keeps that product positive.
DIAGONAL_LIFT = 1 + 8 * sys.float_info.epsilon


@dataclass(frozen=True)
class Iterate:
    """A point with the objective's value and gradient there."""

    point: Array
    value: float
    gradient: Array
    magnitude: float  # the sum of the sizes of the terms in `value`
    cancelled: float = 0.0  # the size of what cancelled within those terms, where that is known to matter
    resolution: float = 0.0  # where the gradient comes from iterations: the decrease that their errors alone promise
    failure: str = ""  # why there is no value, if that is known

    @property
    def is_finite(self) -> bool:
        return isfinite(self.value) and is_finite(self.gradient)


class Operator(Protocol):
    """A symmetric matrix H."""

    @property
    def diagonal(self) -> Array: ...

    def add_product(self, vector: Array, out: Array) -> None:
        """out += H vector."""


@runtime_checkable
class Dampable(Protocol):
    def damp(self, share: float) -> None:
        """Add a Laplacian whose diagonal is about this share of H's."""


class ExactSolve(Protocol):
    """A factorization of the block of a `Matrix` that some of its entries span."""

    @property
    def cost(self) -> float:
        """Of `relax`, in sweeps."""

    def relax(self, step: Array, gradient: Array, bounds: Bounds) -> float:
        """As a sweep, for all of those entries at once."""


class Matrix(Operator, Protocol):
    """An operator whose entries are at hand."""

    def column(self, index: int) -> tuple[Indices, Array]:
        """The rows and values of one column's nonzero entries."""

    def dense(self) -> Array:
        """The whole matrix; for small levels."""

    def identity(self) -> Matrix: ...

    def combined(self, factor: float, other: Operator, other_factor: float) -> Matrix:
        """factor × self + other_factor × other, where both are of one kind and size."""

    def sweep(self, step: Array, gradient: Array, bounds: Bounds, backward: bool) -> float:
        """Minimize a quadratic along each coordinate in turn, inside a finite `bounds`.

        `gradient` is the quadratic's at `step`. Both are updated in place, and the decrease is returned.
        """

    @property
    def is_lean(self) -> bool:
        """Whether a sweep costs less than the passes over vectors that accelerate a cycle."""
        return False

    def patch(self) -> ExactSolve | None:
        """For the entries where sweeps do not smooth, if there are some and they are few."""
        return None

    def direct(self) -> ExactSolve | None:
        """For all entries, if that is cheaper than the coarser levels of a cycle."""
        return None


class MatrixFree(ABC):
    """An `Operator` known by its products, which are costly."""

    @property
    @abstractmethod
    def diagonal(self) -> Array:
        """A guess at the size of its entries."""

    @abstractmethod
    def add_product(self, vector: Array, out: Array) -> None: ...

    @property
    @abstractmethod
    def is_convex(self) -> bool:
        """Whether it is known to have no negative eigenvalue."""

    @abstractmethod
    def preconditioner(self, active: Mask | None) -> Callable[[Array], Array]:
        """The map from gradients to steps in the inner product that suits it, with the dropped entries held."""

    @property
    def local_diagonal(self) -> Array | None:
        """If the operator is a positive diagonal plus a part that smooths, and is cheap to invert: that diagonal."""
        return None

    def surrogate(self) -> MatrixFree | None:
        """An operator much like it on the same vectors, whose products are cheap."""
        return None

    def sharpen(self) -> bool:
        """Make later surrogates more faithful, if that is affordable."""
        return False


class Transfer(Protocol):
    """A prolongation P from the next coarser level, and the restriction R = σPᵀ with ‖R‖∞ = 1."""

    @property
    def sigma(self) -> float: ...

    @property
    def coarse_unknowns(self) -> int: ...

    @property
    def coarser(self) -> Transfer | None:
        """The transfer below this one."""

    @property
    def updates_products(self) -> bool:
        """Whether `galerkin` has a use for an earlier product."""

    def prolong(self, coarse: Array) -> Array: ...

    def restrict(self, fine: Array) -> Array: ...

    def galerkin(
        self, hessian: Operator, active: Mask | None = None, earlier: tuple[Mask, Operator] | None = None
    ) -> Operator:
        """R H P, with the dropped rows of P taken as zero. An `earlier` product for other rows may save work."""

    def coarse_bounds(self, steps: Bounds) -> Bounds:
        """The Gelman–Mandel box: every coarse step in it prolongs into `steps`, which must contain zero."""

    def coarse_region(self, steps: Bounds) -> Bounds:
        """The restricted trust region: the smallest box that holds R s for every s in `steps`."""


class LevelProblem(Protocol):
    """One discretization of a problem."""

    @property
    def unknowns(self) -> int: ...

    @property
    def bounds(self) -> Bounds: ...

    @property
    def splits(self) -> Sequence[int]:
        """Where each field after the first begins in a vector. Each has a unit of its own."""

    @property
    def fixed(self) -> Indices: ...

    @property
    def is_quadratic(self) -> bool:
        """Whether the Hessian is known to be the same everywhere."""

    @property
    def is_fourth_order(self) -> bool:
        """Whether the Hessian is like a squared Laplacian, so that the gradient says little about the error."""

    @property
    def is_matrix_free(self) -> bool:
        """Whether the Hessian is `MatrixFree`; otherwise it is a `Matrix`."""

    @property
    def sigma(self) -> float:
        """The σ of the transfer from `coarser()`."""

    def start(self) -> Array:
        """The user's start, made feasible."""

    def evaluate(self, point: Array) -> Iterate: ...

    def hessian(self, point: Array, exact: bool = True) -> Operator:
        """Unless `exact`, a level that knows its objective as a sum of squares may give the Gauss–Newton matrix."""

    def transfer(self, hessian: Operator, adapted: bool) -> Transfer | None:
        """The first of the transfers that cycles use. Unless `adapted`, a level with a geometry ignores `hessian`."""

    def coarser(self) -> LevelProblem | None:
        """The same problem at about half the resolution."""

    def interpolate(self, coarse: LevelProblem, point: Array) -> Array:
        """A feasible point here from a point of a coarser level."""
