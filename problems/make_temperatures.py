"""Writes temperatures.csv for conductivity.toml: synthetic measurements on a lattice, with noise."""

from pathlib import Path

import numpy as np
from sympy import exp

import mlopt
from mlopt import dot, grad

NOISE = 0.002  # the standard deviation; temperatures run from 0 to 1


def log_conductivity(x, y):
    """A good conductor and a poor one."""
    return 1.5 * exp(-40 * ((x - 0.35) ** 2 + (y - 0.65) ** 2)) - 1.5 * exp(-40 * ((x - 0.65) ** 2 + (y - 0.35) ** 2))


if __name__ == "__main__":
    grid = mlopt.Grid([(0, 1), (0, 1)], 400)
    T = mlopt.Field(grid, "T", boundary={"left": 0, "right": 1})
    exact = mlopt.minimize(mlopt.integral(exp(log_conductivity(*grid.coordinates)) * dot(grad(T), grad(T))))
    sensors = exact.fields["T"][::10, ::10].ravel()
    sensors = sensors + NOISE * np.random.default_rng(1).standard_normal(sensors.size)
    rows = np.column_stack([mlopt.Grid(grid.box, 40).points, sensors])
    np.savetxt(Path(__file__).with_name("temperatures.csv"), rows, "%.4f", ",", header="x,y,T", comments="")
