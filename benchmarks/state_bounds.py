"""Maurer and Mittelmann's two problems with a bound on the state, beside Ipopt on the same nodes. One thread.

Ipopt, from the casadi wheel, has states and controls as its unknowns, and exact sparse derivatives. Its clock leaves
out building those.
"""

import argparse
from time import perf_counter

import numpy as np
import scipy.sparse
from threadpoolctl import threadpool_limits

import mlopt
from mlopt import Field, dot, grad, integral, test


def ours(kind: str, cells: int, weight: float = 1.0) -> mlopt.Integral:
    """Their sums leave out the boundary's nodes, and along the boundary the corners."""
    grid = mlopt.Grid([(0, 1), (0, 1)], cells)
    (x, y), inside, sides = grid.coordinates, np.zeros(grid.shape), np.ones(grid.shape)
    inside[1:-1, 1:-1], sides[::cells, ::cells] = 1, 0
    inside, sides = mlopt.data(grid, inside), mlopt.data(grid, sides)
    if kind == "boundary":
        u = Field(grid, "u", lower=0, upper=10)
        T = Field(grid, "T", boundary=u, upper=3.5)
        objective = integral(inside * (T - 3 - 5 * x * (x - 1) * y * (y - 1)) ** 2 / 2)
        objective += integral(weight * 0.005 * sides * u**2, "all") if weight else 0
        return objective.subject_to(state=integral(dot(grad(T), grad(test(T))) - 20 * test(T)))
    u, T = Field(grid, "u", lower=1.5, upper=4.5), Field(grid, "T", boundary=0, upper=0.185)
    objective = integral(inside * ((T - 1 - 2 * (x * (x - 1) + y * (y - 1))) ** 2 / 2 + weight * 0.0005 * u**2))
    return objective.subject_to(state=integral(dot(grad(T), grad(test(T))) + (T**3 - T - u) * test(T)))


def ipopt(kind: str, cells: int, weight: float) -> tuple[float, float]:
    """Seconds and the value."""
    import casadi

    n, h = cells - 1, 1 / cells
    x, y = (own.ravel() for own in np.meshgrid(*[h * np.arange(1, cells)] * 2, indexing="ij"))
    second = scipy.sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (n, n))
    laplacian, T = casadi.DM(scipy.sparse.kronsum(second, second, "csc")), casadi.MX.sym("T", n * n)
    if kind == "boundary":
        u, numbers = casadi.MX.sym("u", 4 * n), np.arange(n * n).reshape(n, n)
        beside = np.concatenate([numbers[0], numbers[-1], numbers[:, 0], numbers[:, -1]])
        lift = casadi.DM(scipy.sparse.csc_matrix((np.ones(4 * n), (beside, np.arange(4 * n))), (n * n, 4 * n)))
        misfit, price, residual = T - 3 - 5 * x * (x - 1) * y * (y - 1), 0.005 * h, laplacian @ T - lift @ u - 20 * h**2
        highest, limits = 3.5, (0, 10)
    else:
        u, misfit = casadi.MX.sym("u", n * n), T - 1 - 2 * (x * (x - 1) + y * (y - 1))
        price, residual, highest, limits = 0.0005 * h**2, laplacian @ T + h**2 * (T**3 - T - u), 0.185, (1.5, 4.5)
    value = casadi.sumsqr(misfit) / 2 + weight * price / h**2 * casadi.sumsqr(u)  # over h², which suits its tolerance
    options = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "mu_strategy": "adaptive"}}
    solver = casadi.nlpsol("peer", "ipopt", {"x": casadi.vertcat(T, u), "f": value, "g": residual}, options)
    lower, upper = (np.repeat(own, [n * n, u.numel()]) for own in zip((-np.inf, highest), limits, strict=True))
    began = perf_counter()
    found = solver(x0=0, lbx=lower, ubx=upper, lbg=0, ubg=0)
    assert solver.stats()["success"]
    return perf_counter() - began, h**2 * float(found["f"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cells", type=int, nargs="*", default=[100, 200, 400])
    parser.add_argument("--weight", type=float, default=1.0, help="a factor on the regularization")
    arguments = parser.parse_args()
    print("| Control | Cells | Value | Ipopt's | Violation | PDE solves | Seconds | Ipopt's |")
    with threadpool_limits(1):
        for kind in ("boundary", "source"):
            mlopt.minimize(ours(kind, 40, arguments.weight))
            for cells in arguments.cells:
                result = mlopt.minimize(ours(kind, cells, arguments.weight), threads=1)
                assert result.converged, result.message
                (seconds, value), T = ipopt(kind, cells, arguments.weight), result.fields["T"]
                violation = max((T - result.upper["T"]).max(), 0) / np.ptp(T)
                values = f"{result.value:.8f} | {value:.8f} | {violation:.0e} | {result.work.solves:.0f}"
                print(f"| {kind} | {cells} | {values} | {result.seconds:.1f} | {seconds:.1f} |", flush=True)


if __name__ == "__main__":
    main()
