"""Each kernel's bytes per second as a share of a plain copy's, on arrays far larger than the caches.

A kernel's bytes are the least that it must move: each array that it reads once, and each that it writes once.
"""

from collections.abc import Callable
from time import perf_counter

import numpy as np

import mlopt
from mlopt.api.discretization import Discretization
from mlopt.core.bounds import Bounds
from mlopt.runtime.workspace import recycling

ROUNDS = 9


def share(kernel: Callable[[], object], entries: float, source: np.ndarray, target: np.ndarray) -> tuple[float, float]:
    """Gigabytes a second, and the share of a copy's; medians of rounds in which the two take turns."""
    rates = []
    for _ in range(ROUNDS):
        moments = [perf_counter()]
        for run in (lambda: np.copyto(target, source), kernel):
            run()
            moments.append(perf_counter())
        rates.append(8 * np.array([2 * source.size, entries]) / np.diff(moments))
    copy, own = np.array(rates).T
    return float(np.median(own)) / 1e9, float(np.median(own / copy))


def kernels(problem: str, cells: int) -> dict[str, tuple[Callable[[], object], float]]:
    """By name, a call and the numbers that it moves; on the finest level and on the Galerkin level below it."""
    level = Discretization(mlopt.problem(problem, cells)).finest
    hessian = level.hessian(level.start()).compact()
    transfer = level.transfer(hessian, adapted=False)
    found = {}
    for operator in (hessian, transfer.galerkin(hessian))[: 1 + (problem != "p3d")]:
        bands, size = len(operator.bands), operator.diagonal.size
        stored = 1 + operator.couplings.nbytes / operator.diagonal.nbytes
        step, gradient = np.zeros(size), np.random.default_rng(0).normal(size=size) * (operator.diagonal > 0)
        found[f"Sweep, {2 * bands - 1} points"] = (
            lambda o=operator, s=step, g=gradient: o.sweep(s, g, Bounds.ball(1e9), False),
            (stored + 4) * size,
        )
        found[f"Residual, {2 * bands - 1} points"] = (
            lambda o=operator, s=step, g=gradient: o.add_product(s, g),
            (stored + 3) * size,
        )
    fine = np.ones(hessian.diagonal.size)
    coarse, axes = transfer.restrict(fine), len(level.grid.cells)
    found[f"Restriction, {axes}-D"] = (lambda: transfer.restrict(fine), fine.size + coarse.size)
    found[f"Prolongation, {axes}-D"] = (lambda: transfer.prolong(coarse), fine.size + coarse.size)
    return found


def main() -> None:
    source, target = np.ones(2**24), np.ones(2**24)
    print("| Kernel | GB/s | Share of a copy |\n|---|---|---|")
    for problem, cells in (("p2d", 4096), ("p3d", 256)):
        for name, (kernel, entries) in kernels(problem, cells).items():
            with recycling():  # as in a solve
                rate, of_copy = share(kernel, entries, source, target)
            print(f"| {name} | {rate:.1f} | {of_copy:.0%} |", flush=True)


if __name__ == "__main__":
    main()
