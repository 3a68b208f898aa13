import numpy as np
import pytest
from controls import coefficient, convected, diffusion, source, system
from flows import cavity
from pieces import assert_threads_change_no_bit, cut_small, shuffled
from solids import box, stress

from mlopt import Constraint, Field, Time, dt, grad, inner, integral, minimize, simulate, test
from mlopt.constraints import asymptotes
from mlopt.core.bounds import Bounds


@pytest.mark.parametrize("problem", [source, convected, coefficient, system])
def test_a_control(problem, monkeypatch):
    assert assert_threads_change_no_bit(lambda n: minimize(problem(36), threads=n), monkeypatch, 1e-3).converged


def test_a_flow(monkeypatch):
    assert assert_threads_change_no_bit(lambda n: simulate(cavity(box(2, 16))[2], threads=n), monkeypatch).converged


def test_steps_in_time(monkeypatch):
    def solve(threads):
        T = Field(shuffled(2, 20), "T", boundary={"left": 0}, initial=0)
        return simulate(integral((dt(T) + T**3 - 1) * test(T) + diffusion(T)), time=Time(1, 3), threads=threads)

    assert assert_threads_change_no_bit(solve, monkeypatch).converged


@pytest.mark.parametrize(
    "domain", [lambda: box(2, (80, 40), True), lambda: box(3, (16, 8, 8), True), lambda: shuffled(2, 20)]
)
def test_a_layout(domain, monkeypatch):
    def solve(threads):
        u = Field(own := domain(), components=own.dimension, boundary={"left": 0})
        rho = Field(own, "rho", degree=0, lower=0, upper=1, start=0.4, filter=0.15)
        form = integral((1e-3 + rho**3) * inner(stress(u), grad(test(u)))) + integral(test(u)[1], "right")
        problem = integral(-u[1], "right").subject_to(state=form, constraints=[Constraint(integral(rho), upper=0.4)])
        return minimize(problem, max_iterations=3, strategy="af", threads=threads)

    assert_threads_change_no_bit(solve, monkeypatch, 0.05)


def test_the_separable_model_has_svanbergs_minimum(monkeypatch):
    cut_small(monkeypatch)
    rng = np.random.default_rng(0)
    gradients, distances = rng.normal(size=(3, 1500)), rng.uniform(0.1, 1, 1500)
    room = Bounds(-rng.random(1500), 0.2)
    (model := asymptotes.SeparableModel(np.array([0, 9.0, 5]), gradients, distances, room, np.zeros(2))).solve()
    extra = asymptotes.OTHER_SIDE * abs(gradients) + asymptotes.FLOOR * abs(gradients).mean(axis=1, keepdims=True)
    p, q = (distances**2 * (np.maximum(sign * gradients, 0) + extra) for sign in (1, -1))
    up, down = (np.sqrt(np.append(1, model.multipliers) @ own) for own in (p, q))
    step = room.project(distances * ((down - up) / (down + up)).clip(-asymptotes.REACH, asymptotes.REACH))
    assert model.step == pytest.approx(step)
    assert model.changes == pytest.approx(
        (p / (distances - step) + q / (distances + step) - (p + q) / distances).sum(axis=1)
    )
    assert model.changes[1:] == pytest.approx([-9, -5])
