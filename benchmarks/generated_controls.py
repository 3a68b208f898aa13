"""More families for generator.py: controls with kinks, sensors, experiments, and bounds on their states."""

from dataclasses import dataclass, replace

import numpy as np
from generator import Case, Unknown, blocks, decades, some_sides, square, wave
from reference import WithNodalTerms
from scipy.spatial import KDTree
from sympy import exp, sqrt

import mlopt


def conduction(k, at, u, du, q, dq, v, dv):
    return k * (du[0] * dv[0] + du[1] * dv[1]) + (u**3 - q) * v


def tracking(rng, term=None, limit=np.inf, more=lambda q, dq: 0):
    weight, wanted = decades(rng, -5, -2), wave(rng) / 10

    def density(k, at, u, du, q, dq):
        return ((u - at(wanted)) ** 2 + weight * q**2) / 2 + more(q, dq)

    unknowns = [Unknown(some_sides(rng, 0), -limit, limit), Unknown({})]
    return Case(unknowns, density, coefficient=blocks(rng, 2), weak_form=conduction, term=term)


def masses(space):
    return space.weights @ space.maps[0]


def with_terms(problem, field, curvatures, slopes):
    whole = np.zeros((2, problem.count, problem.lower.size // problem.count))
    whole[0, field], whole[1, field] = curvatures, slopes
    return replace(problem, objective=WithNodalTerms(problem.objective, *whole.reshape(2, -1)))


@dataclass
class Price:
    price: float

    def for_mlopt(self, domain, u, q):
        return mlopt.integral(self.price * abs(q))

    def for_reference(self, problem, space, answer):
        """In the answer's orthant; a zero may leave on the side toward which the smooth part falls."""
        control, gradient = (own.reshape(3, -1)[1] for own in (answer, problem.objective.evaluate(answer)[2]))
        signs = np.sign(np.where(control == 0, -gradient, control))
        problem.lower.reshape(3, -1)[1, signs >= 0] = problem.upper.reshape(3, -1)[1, signs <= 0] = 0
        return with_terms(problem, 1, 0, self.price * signs * masses(space))


@dataclass
class Sensors:
    places: np.ndarray  # the nodes nearest to these
    readings: np.ndarray

    def for_mlopt(self, domain, u, q):
        nodes = KDTree(domain.points).query(self.places)[1]
        at = mlopt.observations(domain, domain.points[nodes], reading=self.readings)
        return mlopt.integral((u - at["reading"]) ** 2 / 2, at=at)

    def for_reference(self, problem, space, answer):
        nodes = KDTree(space.nodes).query(self.places)[1]
        return with_terms(
            problem, 0, np.bincount(nodes, None, space.size), -np.bincount(nodes, self.readings, space.size)
        )


@dataclass
class Mean:
    weight: float
    wanted: float

    def for_mlopt(self, domain, u, q):
        return self.weight * (mlopt.integral(u) - self.wanted) ** 2 / 2

    def for_reference(self, problem, space, answer):
        """With the function's slope at the answer."""
        return with_terms(
            problem, 0, 0, self.weight * (masses(space) @ answer[: space.size] - self.wanted) * masses(space)
        )


def sparse_control(rng):
    return tracking(rng, Price(float(decades(rng, -5, -3))))


def sensors(rng):
    return tracking(rng, Sensors(rng.uniform(0, 1, (count := rng.integers(1, 30), 2)), rng.normal(0, 0.1, count)))


def mean(rng):
    return tracking(rng, Mean(float(decades(rng, -1, 2)), rng.normal(0, 0.2)))


def state_bounds(rng):
    return tracking(rng, limit=decades(rng, -2, -1))


def total_variation(rng):
    weight, rounding = decades(rng, -6, -4), decades(rng, -6, -2)
    return tracking(rng, more=lambda q, dq: weight * sqrt(square(dq) + rounding**2))


def experiments(rng):
    """Two loads on one conductivity, which is the exponential of the control."""
    weight, loads, sides = decades(rng, -4, -2), [wave(rng), wave(rng)], some_sides(rng, 0)

    def weak_form(k, at, u, du, w, dw, m, dm, v, dv, z, dz):
        fluxes = du[0] * dv[0] + du[1] * dv[1] + dw[0] * dz[0] + dw[1] * dz[1]
        return exp(m) * fluxes - at(loads[0]) * v - at(loads[1]) * z

    def density(k, at, u, du, w, dw, m, dm):
        return (u - at(loads[0]) / 20) ** 2 + (w - at(loads[1]) / 20) ** 2 + weight * (m**2 + square(dm) / 10)

    return Case([Unknown(sides), Unknown(sides), Unknown({})], density, weak_form=weak_form, states=2, is_convex=False)


CONTROLS = sparse_control, sensors, mean, state_bounds, total_variation, experiments
