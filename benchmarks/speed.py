"""Time mlopt against its peers on one thread, to the same criticality; then its kernels against a plain copy.

Each run has a process of its own, and the solvers take turns. PETSc is used if this Python or Debian's has petsc4py.
"""

import argparse
import json
import os
import subprocess
import sys
from math import inf, isclose
from pathlib import Path
from statistics import geometric_mean, median
from time import perf_counter

import kernels

ONE_THREAD = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
# The work on the last four varies with the size by luck, so they are judged over several.
CELLS = dict.fromkeys(("dept", "dpjb", "dssc"), (1024,)) | {"mins-sb": (512, 1024)}
CELLS |= {"mins-bc": (128, 256), "mins-ob": (128, 256), "dodc": (128, 256, 512)}
PETSC, OTHERS = ("petsc-mg", "tao"), ("pyamg", "lbfgsb")
REDUCTIONS = (0.01, 0.1, 0.0)  # of χ on a coarse grid, after which a peer goes on to the next
SCRIPT = str(Path(__file__).with_name("peers.py"))


def petsc_python() -> tuple[str, dict[str, str]] | None:
    """An interpreter that has petsc4py, with its environment."""
    candidates = [(sys.executable, ONE_THREAD)]
    for folder in sorted(Path("/usr/lib/petscdir").glob("petsc*/*-real")):
        paths = {"PETSC_DIR": str(folder), "PYTHONPATH": str(folder / "lib/python3/dist-packages")}
        candidates.append(("/usr/bin/python3", ONE_THREAD | paths))
    probe = ["-c", "import petsc4py.PETSc, scipy"]
    return next(
        (c for c in candidates if not subprocess.run([c[0], *probe], env=c[1], capture_output=True).returncode), None
    )


def report_of(command: list[str], environment: dict[str, str], patience: float | None = None) -> dict:
    try:
        done = subprocess.run(command, capture_output=True, text=True, env=environment, timeout=patience)
    except subprocess.TimeoutExpired:
        return {"converged": False}
    if not done.stdout:
        raise SystemExit(f"{' '.join(command)} failed:\n{done.stderr}")
    return json.loads(done.stdout)


def measure(problem: str, cells: int, peers: dict, arguments: argparse.Namespace) -> tuple[list[float], float]:
    """Median seconds: ours, our whole command's, each peer's. And the median ratio to the fastest peer.

    In the first round PETSc runs with each coarse tolerance. Only the fastest run of that round is repeated.
    """
    ours = [sys.executable, "-m", "mlopt", "solve", problem, f"--cells={cells}", f"--tol={arguments.tol}", "--json"]
    racing = [(name, reduction) for name in peers for reduction in (REDUCTIONS if name in PETSC else REDUCTIONS[:1])]
    seconds: dict[tuple[str, float], list[float]] = {run: [] for run in racing}
    solves, commands, ratios = [], [], []
    report_of([*ours, "--threads=1"], ONE_THREAD)  # compiles
    for _ in range(arguments.runs):
        began, own = perf_counter(), report_of([*ours, "--threads=1"], ONE_THREAD)
        if not own["converged"]:
            raise SystemExit(f"{problem}: {own['message']}")
        solves.append(own["seconds"])
        commands.append(perf_counter() - began)
        for name, reduction in racing:
            python, environment = peers[name]
            command = [python, SCRIPT, *map(str, (name, problem, cells, arguments.tol, reduction))]
            other = report_of(command, environment, arguments.patience)
            if other["converged"] and not isclose(own["value"], other["value"], rel_tol=1e-9, abs_tol=arguments.tol):
                raise SystemExit(f"{problem}: the values differ, {own['value']} against {other['value']} of {name}")
            seconds[name, reduction].append(other["seconds"] if other["converged"] else inf)
        racing = [min(racing, key=lambda run: seconds[run][0])]
        ratios.append(seconds[racing[0]][-1] / own["seconds"])
    best = [min(median(times) for run, times in seconds.items() if run[0] == name) for name in peers]
    return [median(solves), median(commands), *best], median(ratios)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(CELLS))
    parser.add_argument("--peers", nargs="+", default=list(PETSC), choices=[*PETSC, *OTHERS])
    parser.add_argument("--cells", type=int, help="16 times a power of two")
    parser.add_argument("--tol", type=float, default=1e-8)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--patience", type=float, default=40, help="seconds for a peer's whole process")
    parser.add_argument("--no-kernels", action="store_true", help="leave out the kernels' table")
    arguments, petsc = parser.parse_args(), petsc_python()
    if petsc is None:
        print("There is no petsc4py, so PETSc is left out; on Debian, install python3-petsc4py and python3-scipy.\n")
    peers = {name: petsc if name in PETSC else (sys.executable, ONE_THREAD) for name in arguments.peers}
    peers, ratios = {name: python for name, python in peers.items() if python}, []
    if not peers:
        raise SystemExit("none of these peers is installed")
    print(
        "| Problem | Cells | mlopt | Whole command |",
        " | ".join(peers),
        "| Ratio |\n" + "|---" * (len(peers) + 5) + "|",
    )
    for problem in arguments.problems:
        own = []
        for cells in [arguments.cells] if arguments.cells else CELLS[problem]:
            seconds, ratio = measure(problem, cells, peers, arguments)
            own.append(ratio)
            times = " | ".join(f"{time:.3g}" if time < inf else "–" for time in seconds)
            print(f"| {problem} | {cells} | {times} | {ratio:.1f} |", flush=True)
        ratios.append(geometric_mean(own))
    print("\nBy problem:", ", ".join(f"{p} {r:.1f}" for p, r in zip(arguments.problems, ratios, strict=True)))
    print(f"Geometric mean of the ratios: {geometric_mean(ratios):.1f}\n")
    if not arguments.no_kernels:
        kernels.main()


if __name__ == "__main__":
    main()
