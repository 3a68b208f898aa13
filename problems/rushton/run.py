"""Mesh the tank, solve its frozen-rotor flow with simpleFoam, and print the Newton number Ne = P/(ρN³D⁵).

python run.py CASE CELLS_AROUND REYNOLDS THICKNESS CLEARANCE BAFFLE
"""

import os
import re
import subprocess
import sys
from math import cos, pi, sin
from pathlib import Path

from mesh import Tank

SPEED = 2 * pi  # one revolution in a unit of time


def solve(case: Path) -> tuple[Path, float]:
    """The folder of the last iteration, and the largest residual of its velocity."""
    environment = {"WM_PROJECT_DIR": "/usr/share/openfoam", **os.environ, "PWD": str(case)}  # Debian's, unless set
    try:
        run = subprocess.run(["simpleFoam"], cwd=case, env=environment, capture_output=True, text=True, check=False)
    except FileNotFoundError:
        print("simpleFoam is not on the path: install OpenFOAM, on Debian the package openfoam", file=sys.stderr)
        sys.exit(127)
    (case / "log").write_text(run.stdout + run.stderr)
    if run.returncode:
        print((run.stdout + run.stderr)[-500:], file=sys.stderr)
        sys.exit(run.returncode if run.returncode > 0 else 128 - run.returncode)
    residuals = re.findall(r"Solving for U., Initial residual = ([^,]+)", run.stdout)
    last = max((folder for folder in case.iterdir() if folder.name.isdigit()), key=lambda folder: int(folder.name))
    return last, max(map(float, residuals[-3:]))


def field(path: Path) -> list[float]:
    listed = path.read_text().partition("internalField")[2].partition(";")[0].partition("(")[2]
    return list(map(float, listed.replace("(", " ").replace(")", " ").split()))


def torque(tank: Tank, patch: str, speed: float, viscosity: float, pressure: list[float], flow: list[float]) -> float:
    """Of the liquid on a patch that turns at this speed, for the whole tank."""
    total, turn = 0.0, tank.angles[1]
    for (i, j, k), axis, side in tank.patches[patch]:
        cell, angle = tank.cells[i, j, k], (j + 0.5) * turn
        width, height = tank.radii[i + 1] - tank.radii[i], tank.heights[k + 1] - tank.heights[k]
        middle = tank.radii[i] + width / 2
        radius = tank.radii[i + side] if axis == 0 else middle
        lengths = width, radius * turn, height
        area = width * radius * turn * height / lengths[axis]
        slip = (flow[3 * cell + 1] * cos(angle) - flow[3 * cell] * sin(angle)) / middle - speed
        stress = viscosity * radius * slip / (lengths[axis] / 2) + (axis == 1) * (2 * side - 1) * pressure[cell]
        total += stress * area * radius
    return 2 * total


def main() -> None:
    case, around, reynolds = Path(sys.argv[1]), int(sys.argv[2]), float(sys.argv[3])
    tank = Tank(around, *map(float, sys.argv[4:]))
    tank.write(case / "constant" / "polyMesh")
    last, residual = solve(case)
    flow = 1 / reynolds, field(last / "p"), field(last / "U")
    print(f"{2 * len(tank.cells)} cells in the whole tank, {last.name} iterations, last residual = {residual!r}")
    print("Ne of the walls =", SPEED * torque(tank, "walls", 0, *flow))
    print("Ne of the rotor =", -SPEED * sum(torque(tank, patch, SPEED, *flow) for patch in ("rotor", "shaft")))


if __name__ == "__main__":
    main()
