"""Time and memory against size, threads, awkward grids and coefficients; and the wait for a small solve.

Each figure is a ratio of runs that take turns, each in a process of its own.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median
from time import perf_counter

import numpy as np

MLOPT = [sys.executable, "-m", "mlopt"]
LAYERED = """
[domain]
box = [[0, "width"], [0, 1]]
cells = 1024
[parameters]
width = 1
k = 1
[fields.u]
boundary = 0
[objective]
density = "k*dot(grad(u), grad(u))/2 - u"
"""


def solve(*words: str, threads: int = 1) -> dict:
    """The report, with the peak memory of the whole process in bytes. That figure needs Linux."""
    process = subprocess.Popen([*MLOPT, "solve", *words, f"--threads={threads}", "--json"], stdout=subprocess.PIPE)
    report = json.load(process.stdout)
    if not report["converged"]:
        raise SystemExit(f"{' '.join(words)}: {report['message']}")
    usage = os.wait4(process.pid, 0)[2]
    return report | {"bytes": 1024 * usage.ru_maxrss, "system": usage.ru_stime}


def row(what: str, figure: str) -> None:
    print(f"| {what} | {figure} |", flush=True)


def ratio(one: list[str], other: list[str], runs: int = 7) -> float:
    return median(solve(*one)["seconds"] / solve(*other)["seconds"] for _ in range(runs))


def size() -> None:
    solid = solve("p3d", "--cells=256", "--strategy=mf")
    row(
        "p3d under MF at 256 cells",
        f"{solid['seconds']:.0f} s, {solid['bytes'] / solid['unknowns']:.0f} bytes an unknown",
    )
    ours = solve("p3d", "--cells=128", "--strategy=mf", "--tol=1e-8")
    row("p3d at 128 cells to 10⁻⁸: PyAMG with CG, over MF", f"{pyamg_seconds(128, 1e-8) / ours['seconds']:.1f}")
    work = [solve("mins-bc", f"--cells={cells}", "--tol=1e-8")["work"]["smoothing"] for cells in (256, 1024)]
    row(
        "mins-bc to 10⁻⁸: work at 1024 cells, over that at 256",
        f"{work[1]:.0f} / {work[0]:.0f} = {work[1] / work[0]:.2f}",
    )


def huge() -> None:
    """It needs 19 GB. On a virtual machine, the host's first touch of that memory may take longer than the solve."""
    small, large, *again = (solve("dpjb", f"--cells={cells}") for cells in (1024, 14144, 1024, 1024))
    each = median(report["seconds"] / report["unknowns"] for report in (small, *again)) * large["unknowns"]
    row("dpjb at 14,144 cells", f"{large['seconds']:.0f} s, {large['bytes'] / large['unknowns']:.0f} bytes an unknown")
    own = large["seconds"] - large["system"]
    figure = f"{large['seconds'] / each:.2f} ({own / each:.2f})"
    row("Its time an unknown, over that at 1024 cells (without the time in the operating system)", figure)


def pyamg_seconds(cells: int, tol: float) -> float:
    """The faster of its two hierarchies, from a start of zero; without assembly."""
    import pyamg
    from threadpoolctl import threadpool_limits

    import mlopt
    from mlopt.api.discretization import Discretization

    level = Discretization(mlopt.problem("p3d", cells)).finest
    start = np.zeros_like(level.start())
    free = np.delete(np.arange(start.size), level.fixed)
    matrix, load, times = level.hessian(start).sparse()[0][free][:, free], -level.evaluate(start).gradient[free], []
    for hierarchy in (pyamg.ruge_stuben_solver, pyamg.smoothed_aggregation_solver):
        began = perf_counter()
        with threadpool_limits(1):
            solution = hierarchy(matrix).solve(load, tol=tol / np.abs(load).sum(), accel="cg")
        times.append(perf_counter() - began)
        if np.abs(matrix @ solution - load).sum() > 3 * tol:
            raise SystemExit("PyAMG did not converge")
    return min(times)


def awkward() -> None:
    for cells in (1000, 1021):
        worst = max(ratio([name, f"--cells={cells}"], [name, "--cells=1024"]) for name in ("dept", "mins-sb"))
        row(f"{cells} cells over 1024; the worse of dept and mins-sb", f"{worst:.2f}")
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "layered.toml")).write_text(LAYERED)
        for what, setting in {
            "a box of 20:1": "width=20",
            "a jump by 10⁴ across x = 0.37": "k=where(x < 0.37, 1, 1e4)",
            "a jump by 10⁴ into a disc": "k=where((x - 0.4)^2 + (y - 0.55)^2 < 0.05, 1e4, 1)",
        }.items():
            row(f"Poisson with {what}, over the plain one", f"{ratio([str(path), '--set', setting], [str(path)]):.2f}")


def threads() -> None:
    """Beside each run, what two threads gain on a plain sum of arrays shows what the machine has to give just then."""
    halves = np.ones((2, 2, 2**24))
    for name in ("dept", "dpjb", "dssc", "mins-sb"):
        gains, plain = [], []
        for _ in range(5):
            # The first run is dropped: on a virtual machine it pays for memory that the host had taken back.
            _, two, one, again, last = (solve(name, "--cells=2048", "--tol=1e-8", threads=n) for n in (2, 2, 1, 1, 2))
            if one["value"] != two["value"]:
                raise SystemExit("the threads changed the value")
            gains.append((one["seconds"] + again["seconds"]) / (two["seconds"] + last["seconds"]))
            times = []
            for count in (1, 2):
                with ThreadPoolExecutor(count) as pool:
                    began = perf_counter()
                    list(pool.map(lambda pair: [np.add(*pair, out=pair[0]) for _ in range(8)], halves))
                    times.append(perf_counter() - began)
            plain.append(times[0] / times[1])
        row(
            f"{name} at 2048 cells: one thread over two (for a plain sum)", f"{median(gains):.2f} ({median(plain):.2f})"
        )


def waiting() -> None:
    def seconds(*command: str, **settings: str) -> float:
        began = perf_counter()
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL, env=os.environ | settings)
        return perf_counter() - began

    gains = [seconds(*MLOPT, "--help") / seconds(sys.executable, "-c", "import numpy") for _ in range(9)]
    row("`mlopt --help` over `import numpy`", f"{median(gains):.2f}")
    with tempfile.TemporaryDirectory() as folder:
        small, caches = (*MLOPT, "solve", "dept", "--cells=64"), {"MLOPT_CACHE_DIR": folder, "NUMBA_CACHE_DIR": folder}
        first, imports = seconds(*small, **caches), (sys.executable, "-c", "import numba, scipy.sparse, sympy")
        later = [(seconds(*small, **caches), seconds(*imports)) for _ in range(11)]
    figure = f"{first:.0f} s, {median(own for own, _ in later):.1f} s"
    row("dept at 64 cells, the whole command: the first time ever, and later", figure)
    row("Later, over `import numba, scipy.sparse, sympy`", f"{median(own / other for own, other in later):.2f}")


def main() -> None:
    groups = {group.__name__: group for group in (size, huge, awkward, threads, waiting)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=list(groups), choices=list(groups))
    chosen = parser.parse_args().only
    print("| What | Figure |\n|---|---|")
    for name in chosen:
        groups[name]()


if __name__ == "__main__":
    main()
