"""Control and inversion as users write them: linear triangles in SciPy, SuperLU, and L-BFGS-B from grid to grid."""

from collections.abc import Callable
from time import perf_counter

import numpy as np
import scipy.optimize
import scipy.sparse as sparse
from scipy.interpolate import RegularGridInterpolator
from scipy.sparse.linalg import splu

import mlopt


class Square:
    """The unit square, with the vertex rule. Only its nodes and triangles come from mlopt."""

    def __init__(self, cells: int) -> None:
        grid, h = mlopt.Grid([(0, 1), (0, 1)], cells), 1 / cells
        points, corners = grid.points, grid.simplices
        self.cells, (self.x, self.y), self.size, self.area = cells, points.T, len(points), h * h / 2

        def by_corner(values: np.ndarray) -> sparse.csr_array:
            matrix = sparse.csr_array((values.ravel(), corners.ravel(), 3 * np.arange(len(corners) + 1)), copy=True)
            matrix.eliminate_zeros()
            return matrix

        x, y = self.x[corners], self.y[corners]
        dx, dy = (y[:, [1, 2, 0]] - y[:, [2, 0, 1]]), (x[:, [2, 0, 1]] - x[:, [1, 2, 0]])
        twice = (x * dx).sum(axis=1, keepdims=True)
        self.dx, self.dy, self.mean = by_corner(dx / twice), by_corner(dy / twice), by_corner(np.full(x.shape, 1 / 3))
        self.mass = self.area * self.mean.sum(axis=0)
        ends = {"left": self.x == 0, "right": self.x == 1, "bottom": self.y == 0, "top": self.y == 1}
        is_corner = sum(ends.values()) == 2
        self.side = {name: h * own * (1 - is_corner / 2) for name, own in ends.items()}  # lumped masses
        self.side["all"] = sum(self.side.values())

    def inside(self, *fixed: str) -> np.ndarray:
        return np.flatnonzero(sum(self.side[name] for name in fixed) == 0)

    def stiffness(self, conductivity: np.ndarray | None = None) -> sparse.csr_array:
        weights = self.area * (np.ones(self.mean.shape[0]) if conductivity is None else self.mean @ conductivity)
        return sum(own.T.tocsr() @ (sparse.diags_array(weights) @ own) for own in (self.dx, self.dy))

    def pairing(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The derivative of firstᵀ stiffness second in the conductivity, summed over their columns."""
        products = sum((own @ first) * (own @ second) for own in (self.dx, self.dy))
        return self.area * products.reshape(len(products), -1).sum(axis=1) @ self.mean

    def sampling(self, points: np.ndarray) -> np.ndarray:
        """The nodes at these points."""
        return np.rint(points * self.cells).astype(int) @ [self.cells + 1, 1]


class Solver:
    """With zeros off the free nodes."""

    def __init__(self, matrix: sparse.csr_array, free: np.ndarray) -> None:
        self._free = free
        self._lu = splu(matrix[free][:, free].tocsc(), "MMD_AT_PLUS_A", 0.01, options={"SymmetricMode": True})

    def __call__(self, load: np.ndarray, side: str = "N") -> np.ndarray:
        solution = np.zeros_like(load)
        solution[self._free] = self._lu.solve(load[self._free], side)
        return solution


Reduced = Callable[[np.ndarray], tuple[float, np.ndarray]]  # of nodal controls
Statement = Callable[[Square], tuple[Reduced, np.ndarray, tuple[float, float], float]]  # with weights, bounds and start


class Reached(Exception):
    pass


def seconds_to(goal: float, state: Statement, cells: int, reduction: float, memory: int, limit: float) -> float:
    """Until the value is below the goal; infinite beyond the limit. Grids begin at 16 cells."""
    began, control = perf_counter(), None
    for count in (16 << level for level in range((cells // 16).bit_length())):
        square = Square(count)
        reduced, weights, bounds, start = state(square)
        control = np.full(weights.size, start) if control is None else _refined(control, square)
        stop = (goal, 0.0) if count == cells else (-np.inf, reduction)
        control, is_reached = _descend(reduced, control, weights, bounds, *stop, memory, began + limit)
    return perf_counter() - began if is_reached else np.inf


def _refined(control: np.ndarray, square: Square) -> np.ndarray:
    axis = np.linspace(0, 1, count := square.cells // 2 + 1)
    parts = control.reshape(-1, count, count)
    return np.concatenate([RegularGridInterpolator((axis, axis), own)((square.x, square.y)) for own in parts])


def _descend(reduced, control, weights, bounds, goal, reduction, memory, deadline) -> tuple[np.ndarray, bool]:
    """In the variables √mass × control, until the goal, or until the projected gradient has fallen by `reduction`."""
    acts, control = np.flatnonzero(weights), control.copy()
    root, slopes = np.sqrt(weights[acts]), []
    lower, upper = bounds[0] * root, bounds[1] * root

    def value_and_gradient(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        control[acts] = scaled / root
        value, gradient = reduced(control)
        gradient = gradient[acts] / root
        slopes.append(np.linalg.norm(np.clip(scaled - gradient, lower, upper) - scaled))
        if value <= goal or slopes[-1] <= reduction * slopes[0] or perf_counter() > deadline:
            raise Reached(value <= goal)
        return value, gradient

    options = {"maxcor": memory, "ftol": 0, "gtol": 0, "maxiter": 10**5, "maxfun": 10**5}
    limits = scipy.optimize.Bounds(lower, upper) if np.isfinite(bounds).any() else None
    try:
        scipy.optimize.minimize(
            value_and_gradient, control[acts] * root, (), "L-BFGS-B", True, bounds=limits, options=options
        )
    except Reached as reached:
        return control, reached.args[0]
    return control, False
