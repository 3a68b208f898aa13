"""An independent judge: Newton's method with sparse direct solves, on scikit-fem's elements. It uses no mlopt.

A density is a SymPy expression of `symbols(count)`, of X and Y, and of K, a coefficient with one value a cell.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
import scipy.sparse as sparse
import skfem
import sympy
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

X, Y, K = sympy.symbols("x y k", real=True)
VERTEX_RULE = np.array([[0.0, 1, 0], [0, 0, 1]]), np.full(3, 1 / 6)


def symbols(count):
    """For each field its value and its gradient."""
    return [(u, [ux, uy]) for u, ux, uy in (sympy.symbols(f"u{n} u{n}x u{n}y", real=True) for n in range(count))]


ELEMENTS = {
    (3, 1): skfem.ElementTriP1,
    (3, 2): skfem.ElementTriP2,
    (4, 1): skfem.ElementQuad1,
    (4, 2): skfem.ElementQuad2,
}


class Space:
    """The maps from nodal values to values and derivatives at the quadrature points: corners, or those of Gauss."""

    def __init__(self, points, cells, coefficient=1.0, degree=1, quadrature=None):
        if cells.shape[1] == 3:
            mesh = skfem.MeshTri(points.T.copy(), cells.T.copy(), sort_t=False)
        else:
            mesh = skfem.MeshQuad(points.T.copy(), cells.T[[0, 2, 3, 1]])
        rule = {"intorder": quadrature} if quadrature else {"quadrature": VERTEX_RULE}
        basis = skfem.Basis(mesh, ELEMENTS[cells.shape[1], degree](), **rule)
        self.nodes, self.size, self.weights, count = basis.doflocs.T, basis.N, basis.dx.ravel(), basis.dx.shape[1]
        self.given = (
            *(axis.ravel() for axis in basis.mapping.F(basis.X)),
            np.repeat(coefficient * np.ones(len(cells)), count),
        )
        places = np.tile(np.arange(self.weights.size), basis.Nbfun), basis.element_dofs.repeat(count, axis=1).ravel()
        tables = np.array([[np.asarray(shape[0]), *shape[0].grad] for shape in basis.basis])
        self.maps = [sparse.csr_array((tables[:, kind].ravel(), places)) for kind in range(3)]
        for own in self.maps:
            own.eliminate_zeros()


class Integral:
    def __init__(self, space, density, count):
        variables = [symbol for value, gradient in symbols(count) for symbol in (value, *gradient)]
        firsts = [density.diff(variable) for variable in variables]
        seconds = {(a, b): firsts[a].diff(variables[b]) for a, b in combinations_with_replacement(range(3 * count), 2)}
        self._pairs = [pair for pair, second in seconds.items() if second != 0]
        self._first, self._second = (
            sympy.lambdify([*variables, X, Y, K], outputs, cse=True)
            for outputs in ([density, *firsts], [seconds[pair] for pair in self._pairs])
        )
        self._space, self._count = space, count

    def evaluate(self, point):
        """The value, the sum of its terms' sizes, and the gradient."""
        values, *firsts = self._weighted(self._first, point)
        forces = [first @ self._space.maps[place % 3] for place, first in enumerate(firsts)]
        return values.sum(), np.abs(values).sum(), np.reshape(forces, (self._count, 3, -1)).sum(axis=1).ravel()

    def hessian(self, point):
        maps, count = self._space.maps, self._count
        blocks = [[sparse.csr_array((self._space.size,) * 2) for _ in range(count)] for _ in range(count)]
        for (a, b), second in zip(self._pairs, self._weighted(self._second, point), strict=True):
            block = maps[a % 3].T @ (sparse.diags_array(second) @ maps[b % 3])
            blocks[a // 3][b // 3] += block
            if a != b:
                blocks[b // 3][a // 3] += block.T
        return sparse.block_array(blocks, format="csr")

    def _weighted(self, function, point):
        space = self._space
        inputs = [own @ field for field in point.reshape(self._count, -1) for own in space.maps]
        with np.errstate(all="ignore"):
            return [space.weights * output for output in function(*inputs, *space.given)]


@dataclass
class WithNodalTerms:
    """An integral plus Σ ½ curvature × entry² + slope × entry."""

    integral: Integral
    curvatures: np.ndarray
    slopes: np.ndarray

    def evaluate(self, point):
        (value, size, gradient), terms = (
            self.integral.evaluate(point),
            (self.curvatures * point / 2 + self.slopes) * point,
        )
        return value + terms.sum(), size + np.abs(terms).sum(), gradient + self.curvatures * point + self.slopes

    def hessian(self, point):
        return self.integral.hessian(point) + sparse.diags_array(self.curvatures)


def factorize(matrix, symmetric=True):
    """A solver, and the number of negative eigenvalues; with the settings that are fastest on symmetric matrices."""
    order = reverse_cuthill_mckee(matrix, symmetric_mode=symmetric)
    factors = splu(matrix[order][:, order].tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    back = np.argsort(order)
    return lambda load: factors.solve(load[order])[back], np.count_nonzero(factors.U.diagonal() <= 0)


@dataclass
class Problem:
    """Fixed values are equal bounds. With a `constraint`, that integral must be zero."""

    objective: Integral
    lower: np.ndarray
    upper: np.ndarray
    count: int
    constraint: Integral | None = None
    states: int = 0  # of a control problem, whose solution is a saddle point. They come first, and their adjoints last

    def solve(self, point, most=200):
        """The solution after at most so many linear solves, or None; and whether the start has negative curvature."""
        point, multiplier, is_saddle = point.clip(self.lower, self.upper), self._first_multiplier(point), None
        self._factorizations_left = most
        while self._factorizations_left > 0:
            step, new_multiplier, is_convex = self._step(point, multiplier)
            is_saddle = not is_convex if is_saddle is None else is_saddle
            if not np.isfinite(step).all():
                break
            if is_convex and self.distance(point + step, point) < 1e-7:
                return point + step, is_saddle
            point, multiplier = self._search(point, step), new_multiplier
        return None, is_saddle

    def distance(self, point, other):
        """The largest difference, as a share of its field's range."""
        ours, theirs = point.reshape(self.count, -1), other.reshape(self.count, -1)
        ranges = np.maximum(np.ptp(theirs, axis=1), 1e-3 * np.abs(theirs).max(axis=1)) + 1e-300
        return (np.abs(ours - theirs).max(axis=1) / ranges).max()

    def _first_multiplier(self, point):
        if not self.constraint:
            return 0.0
        free = (point > self.lower) & (point < self.upper)
        gradient, normal = (own.evaluate(point)[2][free] for own in (self.objective, self.constraint))
        return -(gradient @ normal) / (normal @ normal or 1.0)

    def _step(self, point, multiplier):
        """The quadratic programme, by the primal-dual active-set method."""
        gradient, hessian = self.objective.evaluate(point)[2], self.objective.hessian(point)
        gap, normal = 0.0, np.zeros_like(point)
        if self.constraint:
            gap, _, normal = self.constraint.evaluate(point)
            hessian = hessian + multiplier * self.constraint.hessian(point)
        down, up, force = self.lower - point, self.upper - point, gradient + multiplier * normal
        low, high, seen = (down == up) | ((down >= 0) & (force > 0)), (up <= 0) & (force < 0), []
        while len(seen) < 60 and not any(np.array_equal(old, [low, high]) for old in seen):
            seen.append(np.array([low, high]))
            step, free = np.where(low, down, np.where(high, up, 0.0)), ~(low | high)
            solve, is_convex = self._solver(hessian[free][:, free], normal[free], free)
            step[free] = solve(-(gradient + hessian @ step)[free])
            self._factorizations_left -= 1
            if normal[free].any():
                response = solve(normal[free])
                multiplier = (gap + normal @ step) / (normal[free] @ response)
                step[free] -= multiplier * response
            force = gradient + multiplier * normal + hessian @ step
            low, high = (down == up) | np.where(low, force > 0, step < down), np.where(high, force < 0, step > up)
        return step.clip(down, up), multiplier, is_convex

    def _solver(self, matrix, normal, free):
        """With the least shift that makes the matrix definite on the constraint's tangent space."""
        if not matrix.shape[0]:
            return (lambda load: load), True
        if self.states:
            counts, rows = free.reshape(self.count, -1).sum(axis=1), np.arange(matrix.shape[0])
            if (states := counts[: self.states].sum()) != counts[-self.states :].sum():  # a state is on its bound
                return splu(matrix.tocsc()).solve, True
            rows[:states], rows[-states:] = rows[-states:].copy(), rows[:states].copy()  # the Jacobian gives the pivots
            solve = factorize(matrix[rows], symmetric=False)[0]
            return lambda load: solve(load[rows]), True
        sizes = np.abs(matrix.diagonal())
        sizes = sparse.diags_array(np.where(sizes > 0, sizes, sizes.max() or 1.0))
        for shift in (0.0, *10.0 ** np.arange(-14, 8)):
            try:
                solve, negative = factorize(matrix + shift * sizes)
            except RuntimeError:
                continue
            if negative == (normal @ solve(normal) < 0):
                return solve, shift < 1e-12
        return (lambda load: np.nan * load), False

    def _search(self, point, step):
        if self.constraint or self.states:
            return point + step
        value, size, gradient = self.objective.evaluate(point)
        for length in 0.5 ** np.arange(60):
            if (
                self.objective.evaluate(point + length * step)[0]
                <= value + 1e-4 * length * gradient @ step + 1e-13 * size
            ):
                break
        return point + length * step
