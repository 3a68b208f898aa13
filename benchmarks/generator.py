"""Seeded problems in many families, each stated once for mlopt and for the reference."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import reference
import sympy
from reference import K, X, Y
from scipy.spatial import KDTree
from sympy import Float, cos, exp, log, pi, sin, sqrt

import mlopt

ALL = ("left", "right", "bottom", "top")


@dataclass
class Unknown:
    """Its entries are expressions of X and Y, which here run from 0 to 1 across the rectangle."""

    boundary: dict
    lower: object = -np.inf
    upper: object = np.inf
    start: object = 0


@dataclass
class Case:
    """The integrands take the coefficient by cell and the scaled coordinates, then each field's value and gradient."""

    unknowns: list[Unknown]
    density: Callable
    width: float = 1.0
    height: float = 1.0
    coefficient: object = 1.0  # constant on each of 8 x 8 blocks
    constraint: Callable | None = None  # its integral must be zero
    weak_form: Callable | None = None  # of the first `states` fields; their test functions come last
    states: int = 1
    term: object = None  # one that is no smooth integral; see generated_controls.py
    is_convex: bool = True


def square(vector):
    return sum(entry**2 for entry in vector)


def decades(rng, low, high):
    return Float(10 ** rng.uniform(low, high))


def wave(rng):
    a, b, phase = rng.uniform(1, 7, 3)
    return sin(a * X + phase) * cos(b * Y) + rng.uniform(-1, 1)


def some_sides(rng, value):
    return dict.fromkeys(ALL[: rng.choice([1, 2, 4])], value)


def blocks(rng, most):
    """A high coefficient on a layer, a bar along a side, an inclusion or a random pattern. Islands get up to 1e9."""
    i, j = sympy.floor(8 * X), sympy.floor(8 * Y)
    pattern, is_attached = [
        (sympy.Ne(i, int(rng.integers(1, 7))), True),
        (j < 2, True),
        ((abs(i - 3) < 2) & (abs(j - 4) < 2), False),
        (sin(12.9898 * i + 78.233 * j + rng.uniform(0, 6) * i * j) > 0.4, False),
    ][rng.integers(4)]
    return sympy.Piecewise((decades(rng, 0, most if is_attached else min(most, 9)), pattern), (1, True))


def contrast(rng):
    load = wave(rng) * rng.choice([0, 5])
    unknown = Unknown({"left": 0, "right": 1}, upper=1.01 + Y if rng.random() < 0.3 else np.inf)
    return Case([unknown], lambda k, at, u, du: k * square(du) / 2 - at(load) * u, coefficient=blocks(rng, 16))


def anisotropic(rng):
    angle, weak, load = rng.choice([1e-9, rng.uniform(0, 3)]), decades(rng, -5, 0), wave(rng)

    def density(k, at, u, du):
        return ((np.cos(angle) * du[0] + np.sin(angle) * du[1]) ** 2 + weak * square(du)) / 2 - at(load) * u

    return Case([Unknown(some_sides(rng, 0))], density, width=10 ** rng.uniform(-2.5, 2.5))


def obstacle(rng):
    load, scale, floor = 10 * wave(rng), decades(rng, -6, 6), -0.05 - 0.3 * sin(rng.uniform(1, 9) * X * Y) ** 2
    unknown = Unknown(some_sides(rng, 0), floor * scale, 0.2 * scale, start=scale * wave(rng) * rng.integers(2))
    return Case([unknown], lambda k, at, u, du: k * square(du) / 2 - scale * at(load) * u, coefficient=blocks(rng, 3))


def elastic(rng):
    mu, nu, length = decades(rng, 0, 11), 0.5 - 0.3 * 10 ** rng.uniform(-3.5, 0), 10 ** rng.uniform(0, 2)
    sag = 0.01 * length
    weight, floor = sag * mu / length**4, -rng.uniform(0.02, 0.3) * sag if rng.random() < 0.3 else -np.inf

    def density(k, at, u, du, v, dv):
        shear = du[0] ** 2 + dv[1] ** 2 + (du[1] + dv[0]) ** 2 / 2
        return k * mu * (shear + nu / (1 - 2 * nu) * (du[0] + dv[1]) ** 2) + weight * v

    return Case([Unknown({"left": 0}), Unknown({"left": 0}, floor)], density, length, coefficient=blocks(rng, 2))


def unlike_units(rng):
    a, b, weight, link, load = (
        decades(rng, -6, 6),
        decades(rng, -6, 6),
        decades(rng, -4, 4),
        decades(rng, -1, 3),
        wave(rng),
    )

    def density(k, at, u, du, v, dv):
        second = square(dv) / b**2 / 2 + (v / b) ** 4 - at(load) * v / b
        return square(du) / a**2 / 2 - u / a + weight * second + min(weight, 1) * link * (u / a - v / b) ** 2

    return Case([Unknown(some_sides(rng, 0)), Unknown(some_sides(rng, b * Y))], density)


def power_law(rng):
    power, load, rounding = Float(rng.uniform(1.2, 6)), 3 + wave(rng), decades(rng, -12, -2)
    unknown = Unknown(some_sides(rng, rng.integers(2) * wave(rng)), start=rng.choice([0, 10]) * wave(rng))
    return Case([unknown], lambda k, at, u, du: (rounding + square(du)) ** (power / 2) / power - at(load) * u)


def film(rng):
    bump = rng.uniform(0.2, 1) - 30 * ((X - 0.5) ** 2 + (Y - 0.4) ** 2) if rng.random() < 0.6 else -np.inf
    unknown = Unknown(dict.fromkeys(ALL, rng.uniform(0.1, 0.6) * wave(rng)), bump, start=rng.choice([0, 5]) * wave(rng))
    return Case([unknown], lambda k, at, u, du: sqrt(1 + square(du)))


def double_well(rng):
    thickness, tilt = decades(rng, -3, -1.5), rng.choice([0, 0.1]) * wave(rng)
    unknown = Unknown(some_sides(rng, 0), start=rng.choice([0, 1]) * wave(rng))
    return Case(
        [unknown], lambda k, at, u, du: thickness * square(du) + (u**2 - 1) ** 2 + at(tilt) * u, is_convex=False
    )


def column(rng):
    length, bulk = rng.uniform(5, 25), decades(rng, -2, 1)
    shortening = rng.uniform(0.5, 6) * np.pi**2 / (3 * length)

    def density(k, at, u, du, v, dv):
        volume = (1 + du[0]) * (1 + dv[1]) - du[1] * dv[0]
        return (square([1 + du[0], du[1], dv[0], 1 + dv[1]]) - 2) / 2 - log(volume) + bulk * log(volume) ** 2

    along = Unknown({"left": 0, "right": -min(shortening, 0.15 * length)})
    return Case([along, Unknown({"left": 0, "right": 0})], density, length, is_convex=False)


def volume(rng):
    mean, load, scale = rng.uniform(0.02, 0.3), 5 * wave(rng), decades(rng, -6, 6)
    unknown = Unknown(some_sides(rng, 0), lower=0 if rng.random() < 0.5 else -np.inf, start=mean)
    density = lambda k, at, u, du: scale * (k * square(du) / 2 + at(load) * u)  # noqa: E731
    return Case([unknown], density, coefficient=blocks(rng, 4), constraint=lambda k, at, u, du: u - mean)


def ground_state(rng):
    well, repulsion = decades(rng, 0, 3.5) * ((X - 0.5) ** 2 + (Y - 0.45) ** 2), decades(rng, -3, 2)
    unknown = Unknown(dict.fromkeys(ALL, 0), start=decades(rng, -1, 1) * sin(pi * X) * sin(pi * Y))
    density = lambda k, at, u, du: square(du) / 2 + at(well) * u**2 + repulsion * u**4  # noqa: E731
    return Case([unknown], density, constraint=lambda k, at, u, du: u**2 - 1, is_convex=False)


def source_control(rng):
    weight, wanted, limit = decades(rng, -7, -1), wave(rng) / 10, decades(rng, 0, 2) if rng.random() < 0.7 else np.inf

    def weak_form(k, at, u, du, q, dq, v, dv):
        return k * (du[0] * dv[0] + du[1] * dv[1]) - q * v

    unknowns = [Unknown(some_sides(rng, 0)), Unknown({}, -limit, limit)]
    density = lambda k, at, u, du, q, dq: ((u - at(wanted)) ** 2 + weight * q**2) / 2  # noqa: E731
    return Case(unknowns, density, coefficient=blocks(rng, 3), weak_form=weak_form)


def graded_control(rng):
    """A conductivity that spans decades, near a guess. Without its gradient in the cost, it would oscillate by cell."""
    guess = exp(-(decay := rng.uniform(0, 12)) * Y)
    weight, wanted = decades(rng, -3, -1), X + sin(pi * X) * wave(rng) / 10

    def weak_form(k, at, u, du, q, dq, v, dv):
        return q * (du[0] * dv[0] + du[1] * dv[1])

    unknowns = [Unknown({"left": 0, "right": 1}), Unknown({}, guess / 30, 30 * guess, guess)]

    def density(k, at, u, du, q, dq):
        slope = [dq[0] / q, dq[1] / q + decay]
        return ((u - at(wanted)) ** 2 + weight * (log(q / at(guess)) ** 2 + square(slope) / 100)) / 2

    return Case(unknowns, density, weak_form=weak_form, is_convex=False)


FAMILIES = (
    *(contrast, anisotropic, obstacle, elastic, unlike_units, power_law, film),
    *(double_well, column, volume, ground_state, source_control, graded_control),
)
ELEMENTS = (1, False), (2, False), (2, False), (1, True), (2, True)  # the degree, and whether cells are whole


class Generated:
    """The problem with this seed, on a box or on a graded mesh with or without refinements, of about so many nodes.

    With `elements` it has Gauss quadrature and a random element, and a displacement is one vector field.
    """

    def __init__(self, seed, nodes=(500, 12_000), elements=False, families=FAMILIES):
        rng, family = np.random.default_rng(seed), families[seed % len(families)]
        self.case = case = family(rng)
        side = np.sqrt(np.exp(rng.uniform(*np.log(nodes))) / len(case.unknowns))
        self._degree, self._is_whole = ELEMENTS[rng.integers(len(ELEMENTS))] if elements else (1, False)
        self._quadrature, self._is_vector = 4 if elements else None, elements and family in (elastic, column)
        side /= self._degree
        stretch = np.clip(case.width / case.height, 1 / 16, 16) ** 0.5
        cells = [8 * max(round(count / 8), 1) for count in (side * stretch, side / stretch)]
        kind = "box" if self._is_whole else rng.choice(["box", "mesh", "refined"])
        self.domain, on_cells = self._domain(kind, cells, rng.uniform(1, 2.5))
        self.name = f"{seed} {family.__name__} {kind} {cells[0]}x{cells[1]}"
        self.name += f" {'PQ'[self._is_whole]}{self._degree}" * elements
        self.objective = self._for_mlopt(on_cells[0])
        self._on_cells = on_cells[1]

    def _domain(self, kind, cells, grading):
        """With the coefficient: as mlopt takes it, and in each cell."""
        case, times = self.case, int(kind == "refined") * (2 if cells[0] % 32 == cells[1] % 32 == 0 else 1)
        if times and (cells[0] % 16 or cells[1] % 16):
            cells[:] = [16 * max(round(count / 16), 1) for count in cells]
        cell_type = "quadrilateral" if self._is_whole else None
        grid = mlopt.Grid([(0, case.width), (0, case.height)], [count >> times for count in cells], cell_type=cell_type)
        centres = grid.points[grid.cell_vertices].mean(axis=1) / (case.width, case.height)
        values = _at_points(case.coefficient, centres)
        if kind == "box":
            return grid, (self._at(case.coefficient, grid.coordinates), values)
        points = (grid.points / (case.width, case.height)) ** (grading, 1) * (case.width, case.height)
        mesh = mlopt.Mesh(points, grid.simplices, regions={"stiff": np.flatnonzero(values == values.max())})
        given = mlopt.by_region(mesh, {"stiff": values.max()}, values.min()) if np.ptp(values) else 1
        return mesh.refined(times), (given, np.repeat(values, 4**times))

    def _at(self, expression, coordinates):
        scaled = {X: coordinates[0] / self.case.width, Y: coordinates[1] / self.case.height}
        return sympy.sympify(expression).xreplace(scaled)

    def _sides(self, x, y):
        width, height, near = self.case.width, self.case.height, 1e-12
        return dict(
            zip(
                ALL, (x < near * width, x > width * (1 - near), y < near * height, y > height * (1 - near)), strict=True
            )
        )

    def _for_mlopt(self, coefficient):
        case, coordinates = self.case, self.domain.coordinates
        sides = dict(zip(ALL, ALL, strict=True)) if isinstance(self.domain, mlopt.Grid) else self._sides(*coordinates)

        def at(expression):
            return self._at(expression, coordinates)

        stated = [
            {"boundary": {sides[side]: at(value) for side, value in own.boundary.items()}}
            | {key: at(getattr(own, key)) for key in ("lower", "upper", "start")}
            for own in case.unknowns
        ]
        if self._is_vector:
            joined = {key: [own[key] for own in stated] for key in stated[0]}
            joined["boundary"] = {side: [own[side] for own in joined["boundary"]] for side in joined["boundary"][0]}
            fields = list(mlopt.Field(self.domain, components=2, degree=self._degree, **joined))
        else:
            fields = [mlopt.Field(self.domain, f"u{n}", degree=self._degree, **own) for n, own in enumerate(stated)]

        def integral(integrand, *more):
            density = integrand(coefficient, at, *(s for u in (*fields, *more) for s in (u, mlopt.grad(u))))
            return mlopt.integral(density, quadrature=self._quadrature)

        return (integral(case.density) + (case.term.for_mlopt(self.domain, *fields) if case.term else 0)).subject_to(
            state=case.weak_form and integral(case.weak_form, *map(mlopt.test, fields[: case.states])),
            constraints=[mlopt.Constraint(integral(case.constraint), equal=0)] if case.constraint else [],
        )

    @cached_property
    def _space(self):
        return reference.Space(
            self.domain.points, self.domain.cell_vertices, self._on_cells, self._degree, self._quadrature
        )

    def answer(self, result):
        """A result's nodal values, in the reference's order."""
        support = self.domain.refined() if self._degree == 2 else self.domain
        order = KDTree(support.points).query(self._space.nodes)[1]
        nodal = (result.quadratic.get(name, values) for name, values in result.fields.items())
        return np.concatenate([values.reshape(support.size, -1)[order].T.ravel() for values in nodal])

    def for_reference(self, answer=None):
        """The problem and its start. For a control it is the Lagrangian, with the adjoints as the last fields.

        A `term` is stated as it is near the answer.
        """
        case, space, points = self.case, self._space, self._space.nodes
        states = case.states * bool(case.weak_form)
        unknowns = case.unknowns + [Unknown(dict.fromkeys(own.boundary, 0)) for own in case.unknowns[:states]]
        scaled, sides, columns = points / (case.width, case.height), self._sides(*points.T), []
        for own in unknowns:
            lower, upper, start = (_at_points(getattr(own, key), scaled) for key in ("lower", "upper", "start"))
            for side, value in own.boundary.items():
                lower[sides[side]] = upper[sides[side]] = _at_points(value, scaled)[sides[side]]
            columns.append([lower, upper, start])
        lower, upper, start = np.hstack(columns)
        count = len(unknowns)
        given = K, lambda e: self._at(e, (X, Y)), *(s for pair in reference.symbols(count) for s in pair)
        density = (
            case.density(*given[: -2 * states]) + case.weak_form(*given) if case.weak_form else case.density(*given)
        )
        constraint = case.constraint and reference.Integral(space, case.constraint(*given), count)
        integral = reference.Integral(space, density, count)
        problem = reference.Problem(integral, lower, upper, count, constraint, states)
        return case.term.for_reference(problem, space, answer) if case.term else problem, start


def _at_points(expression, points):
    return sympy.lambdify([X, Y], sympy.sympify(expression), "numpy")(*points.T) * np.ones(len(points))
