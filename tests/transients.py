"""Problems with a time: one for each kind of control, state and cost. Each takes its cells and its `mlopt.Time`."""

import numpy as np
import sympy
from controls import PLATE, diffusion, square
from sympy import cos, exp, pi, sin

import mlopt
from mlopt import Constraint, Field, Variable, div, dot, dt, grad, inner, integral, test

SCHEMES = ("implicit-euler", "crank-nicolson")
t = mlopt.Time(1, 1).t


def line(cells):
    return mlopt.Grid([(0, 1)], cells)


def heat(T):
    return dt(T) * test(T) + diffusion(T)


def distributed(cells, time):
    grid = square(cells)
    x, y = grid.coordinates
    T, q = Field(grid, "T", boundary=0, initial=0), Field(grid, "q", lower=-10, upper=15, time_dependent=True)
    objective = integral((T - x * sin(2 * pi * (y - t))) ** 2 / 2 + 1e-4 * q**2 / 2)
    return objective.subject_to(state=integral(heat(T) - q * test(T)), time=time)


def semilinear(cells, time):
    grid = square(cells)
    x, y = grid.coordinates
    T = Field(grid, "T", boundary={"left": t * y}, initial=x * y)
    q = Field(grid, "q", lower=-3 - t, upper=5 + x * t, time_dependent=True)
    objective = integral((T - sin(3 * x + t)) ** 2 / 2 + 1e-3 * q**2 / 2) + integral(T**2 / 10, final=True)
    return objective.subject_to(state=integral(heat(T) + (T**3 - q) * test(T)), time=time)


def steady_source(cells, time):
    grid = square(cells)
    x, _ = grid.coordinates
    T, q = Field(grid, "T", boundary={"left": 0}, initial=0), Field(grid, "q", lower=0)
    rng = np.random.default_rng(0)
    points, times = rng.uniform(0.1, 0.9, (40, 2)), rng.uniform(0, time.end, 40)
    sensors = mlopt.observations(grid, points, t=times, reading=times * points[:, 0] * np.sin(3 * points[:, 1]))
    objective = integral((T - sensors["reading"]) ** 2 / 2, at=sensors) + integral(1e-3 * q**2 / 2)
    form = dt(T) * test(T) + 0.05 * diffusion(T) + (dot([1, sin(4 * t) * x], grad(T)) / 2 - q) * test(T)
    return objective.subject_to(state=integral(form), time=time)


def flux(cells, time):
    grid = square(cells)
    T, q = Field(grid, "T", initial=1), Field(grid, "q", lower=0, upper=2, start=1, time_dependent=True)
    form = integral(heat(T)) + integral((T**4 - q) * test(T), over="right")
    objective = integral((T - 1 - t * grid.coordinates[1] / 4) ** 2 / 2) + integral(1e-3 * q**2 / 2, over="right")
    return objective.subject_to(state=form, time=time)


def boundary_value(cells, time):
    grid = mlopt.Grid([(0, 1), (0, 1)], cells, cell_type="quadrilateral")
    x, y = grid.coordinates
    q = Field(grid, "q", lower=-0.5, time_dependent=True)
    T = Field(grid, "T", boundary={"top": 2 * q + x * t, "left": sin(t)}, initial=0)
    objective = integral((T - y * sin(5 * x - 3 * t)) ** 2 / 2) + integral(1e-2 * q**2 / 2, over="top")
    return objective.subject_to(state=integral(heat(T) + exp(T) * test(T)), time=time)


def amplitude(cells, time):
    a = Variable(grid := line(cells), "a", start=0.3)
    T = Field(grid, "T", boundary={"left": a * sin(5 * t) + 0.25}, initial=0)
    return integral((T - t) ** 2).subject_to(state=integral(dt(T) * test(T) + (1 + T**2) * diffusion(T)), time=time)


def coefficient(cells, time):
    grid = square(cells)
    x, y = grid.coordinates
    T, m = Field(grid, "T", boundary=0, initial=0), Field(grid, "m", lower=-1, upper=0.3)
    objective = integral(
        (T - x * sin(pi * x) * sin(pi * y) * (1 + t) / 1.5) ** 2 / 2 + 1e-5 * dot(grad(m), grad(m)) / 2
    )
    return objective.subject_to(state=integral(dt(T) * test(T) + exp(m) * diffusion(T) - 10 * test(T)), time=time)


def schedule(cells, time):
    """Bilinear, with a smooth schedule and a number beside it."""
    (x,) = (grid := line(cells)).coordinates
    T, h = Field(grid, "T", initial=1), Variable(grid, "h", lower=0, upper=2 + t, start=1, time_dependent=True)
    k = Variable(grid, "k", lower=0.1, upper=3, start=1)
    form = integral(dt(T) * test(T) + k * diffusion(T)) + integral(h * T * test(T), over="right")
    objective = integral((T - 1 + t * x**2 * 0.8) ** 2 + 1e-4 * dt(h) ** 2 + 1e-4 * h**2)
    return objective.subject_to(state=form, time=time)


def initial_field(cells, time):
    grid = square(cells)
    x, y = grid.coordinates
    first = Field(grid, "first", boundary=0, upper=1)
    T = Field(grid, "T", boundary=0, initial=first)
    misfit = (T - sin(pi * x) * sin(2 * pi * y) / 2) ** 2 / 2 + 1e-4 * dot(grad(first), grad(first))
    form = dt(T) * test(T) + 0.02 * diffusion(T) + T * grad(T)[0] * test(T) / 4
    return integral(misfit, final=True).subject_to(state=integral(form), time=time)


def initial_numbers(cells, time):
    (x,) = (grid := line(cells)).coordinates
    height, place = Variable(grid, "height", start=1), Variable(grid, "place", lower=0, upper=1, start=0.4)
    T = Field(grid, "T", initial=height * exp(-20 * (x - place) ** 2))
    misfit = integral((T - exp(-8 * (x - 0.55) ** 2)) ** 2, final=True)
    return misfit.subject_to(state=integral(dt(T) * test(T) + 0.02 * diffusion(T)), time=time)


def wave(cells, time):
    (x,) = (grid := line(cells)).coordinates
    u, v = Field(grid, "u", boundary={"left": 0}, initial=sin(pi * x / 2)), Field(grid, "v", initial=0)
    force = Variable(grid, "force", lower=-1, upper=1, time_dependent=True)
    form = integral((dt(u) - v) * test(v) + dt(v) * test(u) + 4 * diffusion(u)) - integral(force * test(u), "right")
    objective = integral(v**2 + 4 * grad(u)[0] ** 2, final=True) + integral(1e-2 * force**2)
    return objective.subject_to(state=form, time=time)


def flow(cells, time):
    """Navier–Stokes in a cavity. The pressure has no dt, and is free by a constant."""
    grid = square(max(cells // 2, 2))
    x, y = grid.coordinates
    lid = Variable(grid, "lid", lower=-1, upper=2, start=0.5, time_dependent=True)
    sides = {"all": 0, "top": [4 * x * (1 - x) * lid, 0]}
    v, p = Field(grid, "v", components=2, degree=2, boundary=sides, initial=0), Field(grid, "p")
    form = dot(dt(v) + grad(v) * v, test(v)) + inner(grad(v), grad(test(v))) / 10 - p * div(test(v)) - div(v) * test(p)
    objective = integral((v[0] - sin(3 * t) * (y - 0.6)) ** 2 + 1e-3 * lid**2)
    return objective.subject_to(state=integral(form), time=time)


def on_a_mesh(cells, time):
    mesh = mlopt.read_mesh(PLATE).refined(cells // 32)
    x, y = mesh.coordinates
    T, q = Field(mesh, "T", boundary=0, initial=0), Field(mesh, "q", degree=0, lower=0, time_dependent=True)
    objective = integral((T - t * cos(x + y)) ** 2 / 2 + 1e-3 * q**2 / 2)
    return objective.subject_to(state=integral(dt(T + T**3) * test(T) + diffusion(T) - q * test(T)), time=time)


def periodic(cells, time):
    grid = mlopt.Grid([(0, 1)], cells, periodic=["x"])
    (x,) = grid.coordinates
    u, q = Field(grid, "u", degree=2, initial=sin(2 * pi * x)), Field(grid, "q", time_dependent=True)
    form = (dt(u) + u * grad(u)[0] - q) * test(u) + 0.05 * diffusion(u)
    objective = integral((u - cos(2 * pi * (x - t))) ** 2 + 1e-2 * q**2 + 1e-4 * dt(q) ** 2 + 1e-4 * grad(q)[0] ** 2)
    return objective.subject_to(state=integral(form), time=time)


def budget(cells, time):
    """With constraints on a running integral of the control, and on a final one of the state."""
    (x,) = (grid := line(cells)).coordinates
    T, q = Field(grid, "T", boundary=0, initial=0), Field(grid, "q", lower=0, time_dependent=True)
    limits = [Constraint(integral(q), upper=3), Constraint(integral(T**2 + x * T, final=True), equal=0.1)]
    form = integral(heat(T) + (T**3 - q) * test(T))
    return integral((T - 1) ** 2 / 2 + 1e-3 * q**2).subject_to(state=form, constraints=limits, time=time)


def sparse(cells, time):
    (x,) = (grid := line(cells)).coordinates
    T, q = Field(grid, "T", boundary=0, initial=0), Field(grid, "q", time_dependent=True)
    objective = integral((T - sin(2 * pi * (x + t))) ** 2 / 2 + 1e-4 * q**2 + 4e-3 * (1 + t) * abs(q))
    return objective.subject_to(state=integral(heat(T) - q * test(T)), time=time)


def ratio(cells, time):
    (x,) = (grid := line(cells)).coordinates
    T, q = (
        Field(grid, "T", boundary=0, initial=0),
        Variable(grid, "q", lower=0.1, upper=5, start=1, time_dependent=True),
    )
    objective = integral(q**2 + 1) / integral(T, final=True) + integral(T).apply(sympy.exp)
    return objective.subject_to(state=integral(heat(T) - q * x * test(T)), time=time)


def capped(cells, time):
    """The heated end may not pass a temperature that rises in time."""
    T = Field(grid := line(cells), "T", initial=0, upper=0.3 + t / 4)
    q = Variable(grid, "q", lower=-5, upper=5, time_dependent=True)
    form = integral(heat(T)) + integral((T - q) * test(T), over="right")
    return integral((T - 1) ** 2 / 2 + 1e-3 * q**2).subject_to(state=form, time=time)


SMOOTH = [
    distributed, semilinear, steady_source, flux, boundary_value, amplitude, coefficient, schedule, initial_field,
    initial_numbers, wave, flow, on_a_mesh, periodic, budget, ratio,
]  # fmt: skip
ALL = [*SMOOTH, sparse, capped]
