"""All that a driver sees of a problem.

Vectors are flat arrays. They may hold fixed entries, such as boundary values: there the gradient, the Hessian's
rows and the prolongation's rows are zero, so no step moves them, and they do not count as unknowns. On several ranks,
a vector is one rank's share, and the entries that only copy a neighbour's are fixed too.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import isfinite
from typing import Any, NamedTuple, Protocol

from scipy.sparse import csr_array as Csr

from mlopt.core.bounds import Array, Bounds, Indices, Mask
from mlopt.core.ranks import ALONE, Ranks
from mlopt.core.reductions import dot, is_finite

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
    reactions: Array | None = None  # what the gradient would be at the fixed entries
    bias: Array | float = 0.0  # see `kinks.Kinks`

    @property
    def is_finite(self) -> bool:
        return isfinite(self.value) and is_finite(self.gradient)


class NodalLayout(NamedTuple):
    """Where the nodes of a level lie, whose vectors hold field after field."""

    dimension: int
    fields: int
    points: Callable[[], Array]
    is_fourth_order: bool
    displacement: int | None = None  # the first of the fields that are a vector's components, one for each axis
    splits: Sequence[int] = ()  # where each field after the first begins, if they differ in their nodes
    is_aggregated: bool = False  # whether the level's own transfers are the strongest that there are


class Operator(Protocol):
    """A symmetric matrix H, known by its products. The members that have a body are optional."""

    @property
    def ranks(self) -> Ranks:
        """Those over which its vectors are distributed. On several, nothing can be had that needs all its entries."""
        return ALONE

    @property
    def diagonal(self) -> Array:
        """Where the entries are not at hand, a guess at their size."""

    def add_product(self, vector: Array, out: Array) -> None:
        """out += H vector."""

    def slope_after(self, move: Array, gradient: Array) -> float:
        """gradient += H move. Returns the new gradient's product with the move."""
        self.add_product(move, gradient)
        return dot(gradient, move)

    def compact(self) -> Operator:
        """H in fewer bytes, if it differs then by no more than a change of 10⁻⁷ in the problem's coefficients."""
        return self

    @property
    def is_convex(self) -> bool:
        """Whether it is known to have no negative eigenvalue."""
        return False

    @property
    def local_diagonal(self) -> Array | None:
        """If H is a positive diagonal plus a smoothing operator, and is cheap to invert: that diagonal."""
        return None

    def preconditioner(self, active: Mask | None) -> Callable[[Array], Array]:
        """The map from gradients to steps in the inner product that suits H. The active entries do not move."""
        return lambda gradient: gradient

    def surrogate(self) -> Operator | None:
        """If products are costly: an operator much like H on the same vectors, whose products are cheap."""
        return None

    def sharpen(self, is_poor: bool) -> bool:
        """Make later surrogates more accurate, if affordable. The budget is larger if the last one was poor."""
        return False

    def accurate(self) -> Operator:
        """H with products that are right to rounding, where they come from iterations."""
        return self

    def without_low_rank(self) -> Operator:
        return self


class Hessian(Operator, Protocol):
    """A level's second derivative, which can be part of a Lagrangian's."""

    def combined(self, factor: float, other: Any, other_factor: float) -> Hessian:
        """factor × self + other_factor × other, where both are of one kind and size."""

    def with_low_rank(self, vectors: Array, weights: Array) -> Hessian:
        """H + Σ weights[k] vectors[k] vectors[k]ᵀ."""


class ExactSolve(Protocol):
    """A factorization of the block of a `Matrix` that some of its entries span."""

    cost: float  # of `relax`, in sweeps

    def relax(self, step: Array, gradient: Array, bounds: Bounds) -> float:
        """As a sweep, for all of those entries at once."""


class Matrix(Hessian, Protocol):
    """A Hessian whose entries are at hand."""

    def column(self, index: int) -> tuple[Indices, Array]:
        """The rows and values of one column's nonzero entries."""

    def dense(self) -> Array:
        """The whole matrix; for small levels."""

    def identity(self) -> Matrix: ...

    def sparse(self) -> tuple[Csr, Array, Array]:
        """The entries, and apart from them the vectors and weights of a low-rank update."""

    def is_dominant(self, scales: Array) -> bool:
        """Whether H diag(scales) is diagonally dominant, for positive scales. H is then positive semidefinite."""
        return False

    def sweep(self, step: Array, gradient: Array, bounds: Bounds, backward: bool) -> float:
        """Projected Gauss–Seidel: minimize a quadratic along each coordinate in turn, within finite bounds.

        `gradient` is the quadratic's at `step`. Both are updated in place, and the decrease is returned.
        """

    @property
    def has_cheap_sweeps(self) -> bool:
        """Whether a sweep costs less than the passes over vectors that accelerate a cycle."""
        return False

    @property
    def entries_and_band(self) -> tuple[int, int] | None:
        """About how many entries it has, and the least bandwidth of any order; if those are known without `sparse`."""
        return None

    def patch(self) -> ExactSolve | None:
        """For the entries where sweeps do not smooth, if there are some and they are few."""
        return None

    def direct(self) -> ExactSolve | None:
        """For all entries, if that is cheaper than the coarser levels of a cycle."""
        return None


class Transfer(Protocol):
    """A prolongation P from the next coarser level, and the restriction R = σPᵀ with ‖R‖∞ = 1."""

    sigma: float
    coarse_unknowns: int
    updates_products: bool  # whether `galerkin` has a use for an earlier product

    @property
    def coarser(self) -> Transfer | None:
        """The transfer below this one."""

    def prolong(self, coarse: Array) -> Array: ...

    def restrict(self, fine: Array) -> Array: ...

    def galerkin(self, matrix: Any, active: Mask | None = None, earlier: tuple[Mask, Any] | None = None) -> Matrix:
        """R H P for the kind of matrix that the transfer was made for, on the basis truncated at the active entries.

        An `earlier` product, with its active set, may save work.
        """

    def coarse_bounds(self, steps: Bounds) -> Bounds:
        """Gelman and Mandel's bounds: every coarse step within them prolongs into `steps`, which must contain zero."""

    def coarse_region(self, steps: Bounds) -> Bounds:
        """The restricted trust region: the tightest bounds that hold R s for every s in `steps`."""


@dataclass
class Duals:
    """The state of the primal–dual Newton method on one level; see `mlopt.forms.primal_dual`."""

    before: Array  # the point of the last Taylor model
    target: Array  # where its step led, before any line search
    shares: dict[int, Array]  # θ, by element batch; the next Hessian updates them


class LevelProblem(Protocol):
    """The problem on one level."""

    unknowns: int
    bounds: Bounds
    fixed: Indices
    splits: Sequence[int] = ()  # where each field after the first begins in a vector; each has a unit of its own
    is_quadratic: bool = False  # whether the Hessian is known to be the same everywhere
    is_linear: bool = False  # whether it is known to be zero
    is_fourth_order: bool = False  # whether it is like a squared Laplacian, so that the gradient hides the error
    is_matrix_free: bool = False  # otherwise it is a `Matrix`
    has_duals: bool = False  # whether some terms have dual variables
    is_stiff: bool = False  # whether its curvature jumps by orders of magnitude, as where a penalty sets in
    is_unbalanced: bool = False  # whether a field with a free constant is under a net load, so that there is no minimum
    coarsens_in_cycles: bool = True  # whether `transfer` leads to the vectors of `coarser()`
    geometry: NodalLayout | None = None
    kinks: Any = None  # the `kinks.Kinks` that its values include

    @property
    def sigma(self) -> float:
        """The σ of the transfer from `coarser()`."""
        return 1.0

    @property
    def plain(self) -> Any:
        """Without a function of other integrals that it may add."""
        return self

    def start(self) -> Array:
        """The user's start, made feasible."""

    def extended_start(self) -> Array | None:
        """Another start, for an objective that is undefined at that one."""
        return None

    def evaluate(self, point: Array) -> Iterate: ...

    def is_convex_at(self, point: Array) -> bool:
        """Whether the Hessian is known to be positive semidefinite, without a solve."""
        return False

    def hessian(self, point: Array, exact: bool = True, duals: Duals | None = None) -> Hessian:
        """Unless `exact`, a level that knows its objective as a sum of squares may give the Gauss–Newton matrix.

        With `duals`, a level that `has_duals` gives the matrix of the primal–dual Newton method.
        """

    def transfer(self, hessian: Any, adapted: bool) -> Transfer | None:
        """The first of the transfers that cycles use on one of its Hessians. Unless `adapted`, a geometry decides."""
        return None

    def coarser(self) -> LevelProblem | None:
        """The same problem at about half the resolution."""
        return None

    def interpolate(self, coarse: Any, point: Array) -> Array:
        """A feasible point here from a point of a level that `coarser` has led to."""
        raise TypeError("this problem has no coarser level")

    def uncorrected(self, point: Array) -> tuple[LevelProblem, Array, float]:
        """For a coarse model: the problem that it corrects, the point there, and the factor on its objective."""
        return self, point, 1.0

    def report_to(self, monitor: Any) -> None:
        """As the finest level, have the work counted that the driver does not see."""
        return None
