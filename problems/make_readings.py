"""Simulates readings.csv for pollutant.toml: two leaks, on a finer grid than the inversion's, with noise of 0.002."""

from pathlib import Path

import numpy as np
from sympy import exp, pi, sin

import mlopt
from mlopt import dot, dt, grad, test

grid = mlopt.Grid([(0, 1), (0, 1)], cells=150)
x, y = grid.coordinates
c = mlopt.Field(grid, "c", initial=0, boundary={"left": 0})
leak = 10 * exp(-100 * ((x - 0.3) ** 2 + (y - 0.65) ** 2)) + 6 * exp(-100 * ((x - 0.5) ** 2 + (y - 0.25) ** 2))
wind = [0.3 + 0.4 * y, 0.2 * sin(2 * pi * x)]
form = mlopt.integral((dt(c) + dot(wind, grad(c)) - leak) * test(c) + 0.02 * dot(grad(c), grad(test(c))))
result = mlopt.simulate(form, time=mlopt.Time(1, 100, "crank-nicolson"))

sensors = np.stack(np.meshgrid([0.3, 0.5, 0.7, 0.9], [0.2, 0.4, 0.6, 0.8]), axis=-1).reshape(-1, 2)
rng, rows = np.random.default_rng(0), []
for time in np.arange(1, 11) / 10:
    readings = result.at(time).evaluate(c, at=sensors) + rng.normal(0, 0.002, len(sensors))
    rows += [(*sensor, time, reading) for sensor, reading in zip(sensors, readings, strict=True)]
np.savetxt(Path(__file__).with_name("readings.csv"), rows, "%.4g", ",", header="x,y,t,reading", comments="")
