"""Stating a problem with a time, and what is said of one that is stated wrongly."""

import pickle

import numpy as np
import pytest
import sympy
from controls import diffusion
from transients import heat, line, semilinear, t

import mlopt
from mlopt import Field, Time, Variable, dt, grad, integral, test

GRID, TIME = line(4), Time(1, 4)
(x,) = GRID.coordinates


def state(**given):
    return Field(GRID, "T", **{"initial": 0} | given)


def tracked(T, q, time=TIME, form=None, objective=None):
    form = integral(heat(T) - q * test(T)) if form is None else form
    return mlopt.minimize((objective or integral((T - 1) ** 2 + q**2)).subject_to(state=form, time=time))


def test_dt_follows_the_chain_rule_and_sympy_s_diff_agrees():
    T, v = state(), Field(GRID, "v", components=2)
    assert dt(t * T**2) == T**2 + 2 * t * T * dt(T) == (t * T**2).diff(t)
    assert dt(grad(T)) == grad(dt(T))
    assert dt(v)[1] == dt(v[1])
    assert (sympy.Symbol("t", real=True) * T).diff(sympy.Symbol("t", real=True)) == T  # a user's own symbol


def test_a_control_that_is_constant_in_time_has_no_rate():
    T, q = state(), Variable(GRID, "q", lower=0.5, start=1)
    inside, outside = (tracked(T, q, form=integral((own - 1) * test(T))) for own in (dt(q * T), q * dt(T)))
    assert inside.value == outside.value


def test_a_problem_with_a_time_survives_pickling():
    problem = semilinear(4, TIME)
    assert mlopt.minimize(pickle.loads(pickle.dumps(problem))).value == mlopt.minimize(problem).value


@pytest.mark.parametrize("scheme", ["Crank-Nicolson", "crank_nicolson", "Crank–Nicolson", "crank nicolson"])
def test_schemes_are_read_as_people_write_them(scheme):
    assert Time(1, 2, scheme).scheme == "crank-nicolson"


def readings(times):
    return mlopt.observations(GRID, [0.5] * len(times), t=times)


WRONG = {
    "the weak form holds no dt": lambda: tracked(
        T := state(), q := Field(GRID, "q"), form=integral(diffusion(T) - q * test(T))
    ),
    "T has no initial value": lambda: tracked(Field(GRID, "T"), Field(GRID, "q")),
    "T has an initial value, but the problem has no time": lambda: tracked(state(), Field(GRID, "q"), None),
    r"dt\(T\) is a derivative in time, but": lambda: tracked(Field(GRID, "T"), Field(GRID, "q"), None),
    "an expression depends on time": lambda: mlopt.minimize(integral((Field(GRID) - t) ** 2)),
    "given for u depend on time, but": lambda: mlopt.minimize(integral(Field(GRID, boundary=t) ** 2)),
    "there is a final cost": lambda: mlopt.minimize(integral(Field(GRID) ** 2, final=True)),
    "make it time_dependent": lambda: tracked(state(), Field(GRID, "q", upper=1 + t)),
    "q is a control.*no initial value": lambda: tracked(state(), Field(GRID, "q", initial=0)),
    "cannot hold q, which is time-dependent": lambda: tracked(
        state(initial=(q := Field(GRID, "q", time_dependent=True))), q
    ),
    "a first derivative only": lambda: dt(dt(state())),
    "apply dt to the state": lambda: dt(test(state())),
    "no term of it can be final": lambda: tracked(
        T := state(), q := Field(GRID, "q"), form=integral(heat(T)) + integral(q * test(T), final=True)
    ),
    "has t = 1.5, but the time runs from 0 to 1": lambda: tracked(
        T := state(), Field(GRID, "q"), objective=integral(T**2, at=readings([0.5, 1.5]))
    ),
    "a part cannot depend on time": lambda: state(boundary={x > t: 0}),
    "at t = 0.75: the bounds of q cross": lambda: tracked(
        state(), Field(GRID, "q", lower=t, upper=0.6, time_dependent=True)
    ),
    "at t = 0.5: the boundary value of T is not finite": lambda: tracked(
        state(boundary=1 / (t - 0.5)), Field(GRID, "q")
    ),
    "is not a number at t = 0.75": lambda: tracked(state(), sympy.sqrt(0.6 - t) * Field(GRID, "q")),
    "the initial value of T is not finite at x = 0": lambda: tracked(state(initial=1 / x), Field(GRID, "q")),
    "at the start: on step 1 of 4, from t = 0 to 0.25, Newton": lambda: tracked(
        T := state(initial=9), q := Field(GRID, "q"), form=integral(heat(T) - (T**2 + q) * test(T))
    ),
    "the time is the t of an mlopt.Time": lambda: integral(state() * sympy.Symbol("t")),
    "must end after it starts": lambda: Time(0, 4),
    "steps must be a positive whole number": lambda: Time(1, 2.5),
    "unknown scheme": lambda: Time(1, 2, "rk4"),
    "time must be an mlopt.Time": lambda: mlopt.simulate(integral(heat(state())), time=1.0),
    "memory is for the steps": lambda: mlopt.minimize(integral(Field(GRID) ** 2), memory="1GB"),
    "memory must be a size": lambda: mlopt.minimize(semilinear(4, TIME), memory="much"),
    "1,000,000 time steps need about": lambda: mlopt.minimize(semilinear(512, Time(1, 10**6))),
    "first axis must run over the times": lambda: mlopt.data(GRID, np.ones((3, 5)), times=[0, 1]),
    "the time 1 is listed twice": lambda: mlopt.data(GRID, [1, 2, 3], times=[0, 1, 1]),
}


@pytest.mark.parametrize("message", WRONG)
def test_mistakes_are_named(message):
    with pytest.raises(mlopt.InputError, match=message):
        WRONG[message]()


def test_the_gradient_of_data_has_no_derivative_in_time():
    given = mlopt.data(GRID, np.arange(10.0).reshape(2, 5) ** 2, times=[0, 1])
    with pytest.raises(mlopt.InputError, match="no derivative in time"):
        dt(grad(given)[0] * state())
