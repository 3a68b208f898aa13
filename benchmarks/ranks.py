"""One solve on several MPI ranks: its work, time, memory and traffic, and from that a model of a large machine.

It starts mpiexec itself. Only the times need a core for each rank, and those are of two ranks.
"""

import argparse
import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from functools import partial
from itertools import pairwise
from math import ceil, log2, prod
from pathlib import Path
from statistics import median
from time import perf_counter

import numpy as np
import psutil

import mlopt
from mlopt.core import tuning
from mlopt.core.ranks import Ranks, current
from mlopt.linalg.distributed.partition import Partition
from mlopt.trust_region.escalation import ContractionMonitor

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from split_problems import cantilever, example, obstacle, volume

MPIEXEC = shutil.which("mpiexec", path=os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]))
PROBLEMS = {
    "dept, 256": partial(mlopt.problem, "dept", 256),
    "dpjb, 333": partial(mlopt.problem, "dpjb", 333),
    "dssc, 301 × 200": partial(mlopt.problem, "dssc", (301, 200)),
    "dodc, 255": partial(mlopt.problem, "dodc", 255),
    "mins-ob, 333": partial(mlopt.problem, "mins-ob", 333),
    "mins-bc, 256": partial(mlopt.problem, "mins-bc", 256),
    "p3d, 47": partial(mlopt.problem, "p3d", 47),
    "An obstacle in a cube, 41 × 40 × 33": partial(obstacle, (41, 40, 33)),
    "Elasticity on triangles, 201 × 101": partial(cantilever, (201, 101), whole=False),
    "Contact at degree 2, 81 × 40": partial(cantilever, (81, 40), degree=2, floor=-0.05),
    "Elasticity on hexahedra, 41 × 20 × 19": partial(cantilever, (41, 20, 19)),
    "cube.toml, 17": partial(example, "cube", 17),
    "Two constraints on a film, 255": partial(volume, (255, 255)),
    "mbb.toml, 181 × 61": partial(example, "mbb", (181, 61)),
    "cantilever.toml, 33 × 16 × 17": partial(example, "cantilever", (33, 16, 17)),
}
BLOCK = 48  # cells of each rank along each axis, for the traffic
KINDS = "messages", "message bytes", "reductions", "reduction bytes"
# Assumed, not measured: seconds for a message, and bytes a second for each of 64 ranks that share 100 Gbit/s.
LATENCY, BANDWIDTH = 2e-6, 12.5e9 / 64


def on_ranks(count: int, task: str, *arguments: object) -> dict:
    """What a function of this file returns on the first of so many ranks."""
    launch = [MPIEXEC, "-n", str(count)] * (count > 1)
    command = [*launch, sys.executable, __file__, "--task", task, json.dumps(arguments)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def world() -> Ranks:
    from mlopt.core.world import joined

    with joined(str) as ranks:
        return ranks


def solve_all() -> dict:
    found = {}
    for name, make in PROBLEMS.items():
        result = mlopt.minimize(make(), threads=1)
        field = np.asarray(next(iter(result.fields.values()))).ravel()
        work = result.work.solves or result.work.smoothing
        found[name] = result.converged, result.value, work, field[:: 1 + field.size // 5000].tolist()
    return found


def work() -> None:
    counts, serial = (2, 3, 5, 8), on_ranks(1, "solve_all")
    runs = [on_ranks(count, "solve_all") for count in counts]
    print("| Problem, cells | Work on 1 |", *(f"{count} |" for count in counts), "Value | Field |\n" + "|---" * 8 + "|")
    for name, (converged, value, own, field) in serial.items():
        if not (converged and all(run[name][0] for run in runs)):
            raise SystemExit(f"{name} has not converged")
        values = max(abs(run[name][1] / value - 1) for run in runs)
        fields = max(np.abs(np.subtract(run[name][3], field)).max() for run in runs) / np.ptp(field)
        ratios = (f"{run[name][2] / own:.2f} |" for run in runs)
        print(f"| {name} | {own:.0f} |", *ratios, f"{values:.0e} | {fields:.0e} |", flush=True)


def timed(name: str, cells: int, are_apart: bool) -> tuple[float, float]:
    """The fastest of some solves, since a virtual machine's first touch of memory may take longer than a solve."""
    from mpi4py import MPI

    seconds, communicator = [], MPI.COMM_SELF if are_apart else MPI.COMM_WORLD
    for _ in range(5):
        MPI.COMM_WORLD.Barrier()
        result = mlopt.minimize(mlopt.problem(name, cells), tol=1e-8, threads=1, comm=communicator)
        if not result.converged:
            raise SystemExit(f"{name} has not converged")
        seconds.append(MPI.COMM_WORLD.allreduce(result.seconds / result.work.smoothing**are_apart, MPI.MAX))
        work, result = result.work.smoothing, None
    return min(seconds), work


def speed() -> None:
    """The machine's own limit is what two processes gain if each solves half as many unknowns, for the same work."""
    print("| 3,000 cells | One thread (s) | Two ranks (s) | Gain | The machine's limit |\n" + "|---" * 5 + "|")
    for name in ("dept", "dpjb", "dssc", "mins-sb"):
        runs = (1, 3000, False), (2, 3000, False), (2, 2121, True)
        rounds = np.array([[on_ranks(count, "timed", name, *rest) for count, *rest in runs] for _ in range(3)])
        (one, two, half), work = rounds[..., 0].T, rounds[0, 0, 1]
        gains = (f"{b:.2f} ({a:.2f} to {c:.2f}) |" for a, b, c in (sorted(one / own) for own in (two, half * work)))
        print(f"| {name} | {median(one):.2f} | {median(two):.2f} |", *gains, flush=True)


def peak(name: str, cells: int) -> dict:
    """After a solve with checkpoints, and after saving its result. Shared pages are mostly the libraries' code."""

    def most() -> list[float]:
        resident = 1024.0 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        return world().greatest(np.array([resident, resident - psutil.Process().memory_info().shared])).tolist()

    with tempfile.TemporaryDirectory() as folder:
        checkpoint = Path(world().collected(folder)[0], "a")
        result, solved = mlopt.minimize(mlopt.problem(name, cells), threads=1, checkpoint=checkpoint), most()
        result.save(Path(folder, "a.h5"))
    return {"solve": solved, "with saving": most(), "converged": result.converged}


def memory() -> None:
    print("| 50 million unknowns | One process | The largest of 8 ranks | Ratio | Without shared pages |")
    print("|---" * 5 + "|")
    for name, cells in (("dpjb", 7072), ("p3d", 370)):
        on_ranks(8, "peak", name, cells // 8)  # compiling takes memory too
        one, eight = (on_ranks(count, "peak", name, cells) for count in (1, 8))
        if not (one["converged"] and eight["converged"]):
            raise SystemExit(f"{name} has not converged")
        for stage in ("solve", "with saving"):
            sizes = (f"{own[stage][0] / 1e6:,.0f} MB |" for own in (one, eight))
            ratios = (f"1/{ratio:.1f} |" for ratio in np.divide(one[stage], eight[stage]))
            print(f"| {name}, {stage} |", *sizes, *ratios, flush=True)


def counted(cells: list[int]) -> dict:
    """The busiest rank's traffic in a cycle from the finest level, and how long things take."""
    marks, before_cycle = [], ContractionMonitor.before_cycle

    def marked(self: ContractionMonitor, active: int) -> None:
        marks.append((self, Counter(current().traffic), perf_counter()))
        before_cycle(self, active)

    ContractionMonitor.before_cycle = marked
    grid = mlopt.Grid([(0, count / BLOCK) for count in cells], cells)
    u = mlopt.Field(grid, boundary=0)
    result = mlopt.minimize(mlopt.integral(mlopt.dot(mlopt.grad(u), mlopt.grad(u)) / 2 - u), threads=1)
    ContractionMonitor.before_cycle, ranks = before_cycle, world()
    cycles = [
        (b[1] - a[1], b[2] - a[2])
        for a, b in pairwise(marks)
        if a[0] is b[0] and a[0]._hessian.unknowns == result.unknowns
    ]
    with tempfile.TemporaryDirectory() as folder:
        began = perf_counter()
        result.save(path := Path(folder, "a.h5"))
        rate = 0.0 if ranks.number else path.stat().st_size / (perf_counter() - began)
    return {
        "cycle": ranks.greatest([median(own[kind] for own, _ in cycles) for kind in KINDS]).tolist(),
        "cycle seconds": median(seconds for _, seconds in cycles),
        "seconds": result.seconds,
        "written a second": rate,
    }


def counts_of(ranks: int) -> tuple[int, ...]:
    (among := Ranks()).size = ranks
    return Partition.of(among, [10**4] * 3).counts


def predicted(counts: tuple[int, ...], block: int) -> list[float]:
    """The traffic of the busiest rank in a V-cycle on the Laplacian, in the order of KINDS.

    A distributed level has three sweeps of four exchanges and a product of two, and all but the finest have two for
    the transfers. Half of them send to the neighbours below, and half to those above. Each such level has six
    reductions, and the cycle as many again.
    """
    cut = [sum(count > least for count in counts) for least in (1, 2)]  # axes with a neighbour on one side; on both
    totals, exchanges = np.array([0.0, 0, 6, 0]), 7
    while True:
        entries = sum((block + 1) ** axes * block ** (3 - axes) - block**3 for axes in cut)
        totals[:3] += exchanges * sum(2**axes - 1 for axes in cut), exchanges * 8 * entries, 6
        block, exchanges = ceil(block / 2), 8
        if (nodes := prod(count * block + 1 for count in counts)) <= tuning.MOST_GATHERED or block < 2:
            return [*totals[:3], 8 * nodes + 16 * totals[2]]


def traffic() -> None:
    print("| Ranks | Blocks | Messages | Their kB | Reductions | Their kB |\n" + "|---" * 6 + "|")
    for ranks in (2, 4, 8, 16, 27, 32):
        counts = counts_of(ranks)
        measured = on_ranks(ranks, "counted", [BLOCK * count for count in counts])["cycle"]
        pairs = zip(measured, predicted(counts, BLOCK), (1, 1e3, 1, 1e3), strict=True)
        figures = (f"{own / unit:.0f} ({modelled / unit:.0f}) |" for own, modelled, unit in pairs)
        print(f"| {ranks} | {' × '.join(map(str, counts))} |", *figures, flush=True)


def costs(block: int) -> dict:
    """On two ranks with blocks of this size; and the seconds that Python and MPI take for a message and a reduction."""
    counted([16, 8, 8])
    found, ranks, buffer = counted([2 * block, block, block]), world(), np.zeros(8)
    other = 1 - ranks.number
    for name, call in {
        "message": partial(ranks.exchange, {other: buffer}, {other: buffer.copy()}),
        "reduction": partial(ranks.total, 0.0),
    }.items():
        began = perf_counter()
        for _ in range(2000):
            call()
        found[name] = (perf_counter() - began) / 2000
    return found


def model() -> None:
    """10¹⁰ unknowns in a cube on 1,000 ranks. A rank computes as fast as one of two does here, on a block as large."""
    ranks, block = 1000, 215
    here, (messages, sent, reductions, reduced) = on_ranks(2, "costs", block), predicted(counts_of(ranks), block)
    stages = log2(ranks)
    parts = {
        "Computing": here["cycle seconds"],
        f"{sent / 1e6:.0f} MB of halos": sent / BANDWIDTH,
        f"{messages:.0f} messages": messages * (here["message"] + LATENCY),
        f"{reductions:.0f} reductions": reductions * (here["reduction"] + 2 * stages * LATENCY),
        f"Gathering {reduced / 1e3:.0f} kB of the coarse level": stages * reduced / BANDWIDTH,
    }
    print("| In a cycle (a model) | Milliseconds |\n|---|---|")
    for name, seconds in parts.items():
        print(f"| {name} | {1e3 * seconds:.1f} |")
    efficiency, size = parts["Computing"] / sum(parts.values()), 1e10 * (8 + 3 * 8 + 6 * 4 * 8)
    print(f"\nEfficiency {efficiency:.0%}; the solve takes {here['seconds'] / efficiency:.0f} s.")
    rate = here["written a second"]
    print(f"At {rate / 1e6:.0f} MB/s, one rank writes the result's {size / 1e12:.1f} TB in {size / rate / 60:.0f} min.")


def main() -> None:
    groups = {group.__name__: group for group in (work, speed, memory, traffic, model)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=list(groups), choices=list(groups))
    parser.add_argument("--task", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.task:
        found = globals()[arguments.task[0]](*json.loads(arguments.task[1]))
        if not world().number:
            print(json.dumps(found))
        return
    for name in arguments.only:
        groups[name]()
        print()


if __name__ == "__main__":
    main()
