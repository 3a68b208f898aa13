"""Writes the synthetic readings of tomography.toml: on a finer grid, with two inclusions and seeded noise."""

from itertools import product
from pathlib import Path

import numpy as np
from sympy import atan2, cos, exp, pi

import mlopt
from mlopt import dot, grad, integral, test

grid = mlopt.Grid([(-1, 1), (-1, 1)], 128)
(x, y), V, rng = grid.coordinates, mlopt.Field(grid, "V"), np.random.default_rng(0)
m = exp(-10 * ((x - 0.4) ** 2 + (y - 0.3) ** 2)) - exp(-10 * ((x + 0.4) ** 2 + (y + 0.4) ** 2))
along = np.linspace(-0.875, 0.875, 8)
electrodes = [point for s in along for point in ((s, -1), (s, 1), (-1, s), (1, s))]

rows = []
for number, (waves, phase) in enumerate(product((1, 2, 3), (0, pi / 2)), 1):
    current = integral((0.1 * V - cos(waves * atan2(y, x) - phase)) * test(V), "all")
    voltages = mlopt.simulate(integral(exp(m) * dot(grad(V), grad(test(V)))) + current).evaluate(V, at=electrodes)
    rows += [(number, *point, own + rng.normal(0, 1e-3)) for point, own in zip(electrodes, voltages, strict=True)]
np.savetxt(Path(__file__).with_name("voltages.csv"), rows, "%.5g", ",", header="experiment,x,y,voltage", comments="")
