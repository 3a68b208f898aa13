import tracemalloc
from functools import cache

import numpy as np
import pytest
import transients
from numpy.testing import assert_allclose
from sympy import sin

import mlopt
from mlopt import Field, Variable, integral, test
from mlopt.control.transient.checkpoints import in_reverse
from mlopt.trust_region.options import Options


@cache
def fewest(steps, slots):
    """Advances that it takes to visit so many values in reverse from the first, by dynamic programming."""
    if steps == 1 or slots == 1:
        return steps * (steps - 1) // 2
    return min(m + fewest(m, slots) + fewest(steps - m, slots - 1) for m in range(1, steps))


@pytest.mark.parametrize("slots", [1, 2, 3, 5, 9, 100])
@pytest.mark.parametrize("steps", [1, 2, 7, 20, 57])
def test_steps_come_in_reverse_with_the_fewest_repeats(steps, slots):
    taken, alive = [], set()

    class Value:
        def __init__(self, number):
            self.number = number
            alive.add(id(self))

        def __del__(self):
            alive.discard(id(self))

    def advance(number, value):
        assert value.number == number
        assert len(alive) <= slots + 3  # the one in hand, and the two that were last handed out
        taken.append(number)
        return Value(number + 1)

    visited = [
        (number, before.number, after.number) for number, before, after in in_reverse(Value(0), advance, steps, slots)
    ]
    assert visited == [(number, number, number + 1) for number in reversed(range(steps))]
    assert len(taken) == fewest(steps, min(slots, steps)) + 1


@pytest.mark.parametrize("kind", [transients.schedule, transients.budget, transients.steady_source])
def test_a_solve_with_too_little_memory_finds_the_same(kind):
    whole, short = (mlopt.minimize(kind(6, mlopt.Time(1, 14)), memory=memory) for memory in (None, 1))
    assert whole.converged
    assert short.converged
    assert short.value == pytest.approx(whole.value, rel=1e-8)
    assert not isinstance(short.fields["T"], np.ndarray)
    for name, values in whole.fields.items():
        assert_allclose(short.fields[name], values, atol=1e-5 * np.abs(values).max())


@pytest.mark.slow
def test_more_steps_take_no_more_memory_than_is_allowed(tmp_path):
    T, power = Field(grid := transients.line(10_000), "T", initial=0), Variable(grid, "power")
    form, peaks = integral(transients.heat(T)) - integral(power * test(T), "right"), []

    def solve(steps):
        problem = integral((T - sin(transients.t)) ** 2).subject_to(state=form, time=mlopt.Time(1, steps))
        (result := mlopt.minimize(problem, memory=40 * 8 * grid.size, strategy="mf")).save(tmp_path / "r.h5")
        return result

    solve(2)  # compiling would be traced too
    for steps in (300, 400):  # the surrogate joins steps only when they are many
        tracemalloc.start()
        try:
            result = solve(steps)
            peaks.append(tracemalloc.get_traced_memory()[1])
        finally:
            tracemalloc.stop()
    assert peaks[1] - peaks[0] < 0.1 * 100 * 8 * grid.size
    assert result.converged
    assert result.integrate("T")[-1] == pytest.approx(result.variables["power"])  # all heat stays in the rod


@pytest.mark.parametrize(("written", "size"), [("2GB", 2e9), ("1.5 MiB", 1.5 * 2**20), ("300k", 3e5), (4e6, 4e6)])
def test_memory_is_read_as_people_write_it(written, size):
    assert Options(memory=written).memory == size
