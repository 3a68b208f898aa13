"""The benchmark's problems in plain NumPy and SciPy, for the peers. It imports nothing of mlopt, and so checks it too.

Each energy is Σ area × k ψ(|∇u|²) over the triangles plus Σ weight × f(u) over the nodes, with every side fixed.
"""

import numpy as np
import scipy.sparse as sparse


def half(s):
    """ψ and its first two derivatives, as functions of s = |∇u|²."""
    return s / 2, 0 * s + 0.5, 0 * s


def area(s):
    root = np.sqrt(1 + s)
    return root, 0.5 / root, -0.25 / root**3


def two_materials(s, lam=0.008):
    low, high, t = np.sqrt(lam), 2 * np.sqrt(lam), np.sqrt(np.maximum(s, 1e-300))
    soft = t >= high
    mixed = (t > low) & ~soft
    value = np.select([mixed, soft], [2 * low * t - lam, (s - high**2) / 2 + 2 * low * high - lam], s)
    return (
        value,
        np.select([mixed, soft], [low / t, 0.5], 1.0),
        np.where(mixed, -low / (2 * np.maximum(t, low) ** 3), 0),
    )


class Energy:
    """Vectors hold the inner nodes; `full` adds the boundary."""

    def __init__(self, name, cells):
        self.cells, (width, height) = cells, (2 * np.pi, 20) if name == "dpjb" else (1, 1)
        x, y = np.meshgrid(np.linspace(0, width, cells + 1), np.linspace(0, height, cells + 1), indexing="ij")
        self.boundary, lower, upper, k = 0 * x, 0 * x - np.inf, 0 * x + np.inf, 0 * x + 1
        self.psi, self.load, self.heat = {"mins": area, "dodc": two_materials}.get(name[:4], half), 0 * x, 0
        if name == "dept":
            upper = np.minimum(np.minimum(x, 1 - x), np.minimum(y, 1 - y))
            lower, self.load = -upper, 0 * x + 5
        elif name == "dpjb":
            lower, k, self.load = 0 * x, (1 + 0.1 * np.cos(x)) ** 3, 0.1 * np.sin(x)
        elif name == "dssc":
            self.heat = 5
        elif name == "dodc":
            self.load = 0 * x - 1
        elif name == "mins-ob":
            self.boundary[1:-1] = (np.sin(4 * np.pi * x) + np.sin(120 * np.pi * x) / 10)[1:-1]
        elif name in ("mins-sb", "mins-bc"):
            self.boundary = x * (1 - x)
            lower = np.where(
                (name == "mins-bc") & (np.maximum(abs(x - 0.5), abs(y - 0.5)) <= 1 / 18), np.sqrt(2), lower
            )
        else:
            raise ValueError(f"no such problem: {name}")
        number = np.arange(x.size).reshape(x.shape)
        self.inner = number[1:-1, 1:-1].ravel()
        self.lower, self.upper = lower.ravel()[self.inner], upper.ravel()[self.inner]
        a, b, c, d = (corner.ravel() for corner in (number[:-1, :-1], number[1:, :-1], number[:-1, 1:], number[1:, 1:]))
        nodes, size = sparse.identity(x.size, format="csr"), width * height / cells**2 / 2
        self.dx = (nodes[np.r_[b, d]] - nodes[np.r_[a, c]]) * (cells / width)
        self.dy = (nodes[np.r_[c, d]] - nodes[np.r_[a, b]]) * (cells / height)
        corners = np.array([np.r_[a, d], np.r_[b, b], np.r_[c, c]])
        self.areas, self.weights = size * k.ravel()[corners].mean(axis=0), np.bincount(corners.ravel()) * size / 3

    def full(self, point):
        u = self.boundary.copy()
        u[1:-1, 1:-1] = point.reshape(self.cells - 1, -1)
        return u

    def value_and_gradient(self, point):
        u, ux, uy, (psi, slope, _) = self._pointwise(point)
        heat, flux = self.heat * np.exp(u), 2 * self.areas * slope
        gradient = self.dx.T @ (flux * ux) + self.dy.T @ (flux * uy) - self.weights * (self.load.ravel() + heat)
        return np.sum(self.areas * psi) - np.sum(self.weights * (self.load.ravel() * u + heat)), gradient[self.inner]

    def hessian(self, point):
        u, ux, uy, (_, slope, bend) = self._pointwise(point)
        along = sparse.diags(ux) @ self.dx + sparse.diags(uy) @ self.dy
        terms = [(self.dx, 2 * slope), (self.dy, 2 * slope), *([(along, 4 * bend)] if bend.any() else [])]
        matrix = sum(d.T @ sparse.diags(self.areas * factor) @ d for d, factor in terms)
        matrix = (matrix - sparse.diags(self.weights * self.heat * np.exp(u))).tocsr()[self.inner][:, self.inner]
        return matrix.sorted_indices()

    def criticality(self, point, gradient):
        room = np.where(gradient > 0, point - self.lower, self.upper - point)
        return np.abs(gradient) @ np.minimum(room, 1)

    def _pointwise(self, point):
        u = self.full(point).ravel()
        ux, uy = self.dx @ u, self.dy @ u
        return u, ux, uy, self.psi(ux**2 + uy**2)
