import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mlopt.runtime import elementary, lanes
from mlopt.runtime.compiled import bare_kernel, lanes_kernel


@lanes_kernel
def shuffles(values, out):
    one, other = lanes.load(values, 0, 8), lanes.load(values, 8, 8)
    lanes.store(out[0], 0, 8, lanes.left_neighbours(one, other))
    lanes.store(out[1], 0, 8, lanes.right_neighbours(one, other))
    lanes.store(out[2], 0, 8, lanes.evens(one, other))
    lanes.store(out[3], 0, 8, lanes.odds(one, other))
    lanes.store(out[4], 0, 8, lanes.first_interleaved(one, other))
    lanes.store(out[5], 0, 8, lanes.second_interleaved(one, other))
    lanes.store(out[6], 0, 8, lanes.alternating(one, other))
    lanes.store(out[7], 0, 8, lanes.where((one < 0.5) | (one > other), 2.0 - one / other, one * other))
    return lanes.total(one)


@lanes_kernel
def copy_between(source, start, skipped, count, out):
    lanes.prefetch(source, 10**9)
    lanes.store(out, 0, count, lanes.load_from(source, start, skipped, count))


@bare_kernel
def exp_and_log(values, out):
    for i in range(values.size):
        out[0, i], out[1, i] = elementary.exp(values[i]), elementary.log(values[i])


def test_shuffles_and_arithmetic_match_numpy():
    values, out = np.random.default_rng(0).random(16), np.empty((8, 8))
    one, other = values.reshape(2, 8)
    assert shuffles(values, out) == pytest.approx(one.sum())
    interleaved, chosen = np.column_stack([one, other]).reshape(2, 8), (one < 0.5) | (one > other)
    expected = [values[7:15], values[1:9], values[::2], values[1::2], *interleaved]
    expected += [np.where(np.arange(8) % 2, other, one), np.where(chosen, 2 - one / other, one * other)]
    assert_array_equal(out, expected)


@pytest.mark.parametrize("kind", [np.float64, np.float32])
@pytest.mark.parametrize(("skipped", "count"), [(0, 8), (-3, 20), (2, 5), (0, 0), (0, -4), (9, 8)])
def test_only_the_wanted_lanes_are_read_and_written(kind, skipped, count):
    out, lane = np.full(9, -1.0), np.arange(9)
    copy_between(np.arange(12, dtype=kind), 1, skipped, count, out)
    assert_array_equal(out, np.where(lane >= min(count, 8), -1, np.where(lane < skipped, 0, lane + 1)))


def test_exp_and_log_match_the_c_library_to_the_last_place():
    rng = np.random.default_rng(0)
    special = [0, -0.0, 1, -1, np.inf, -np.inf, np.nan, 5e-324, 2.2e-308, 1.797e308, 709.78, 709.79, -745.1, -745.2]
    ranges = rng.uniform(-760, 760, 10**5), rng.normal(size=10**5), 10 ** rng.uniform(-323, 308, 10**5)
    values = np.concatenate([special, *ranges, 1 + 10 ** rng.uniform(-16, 0, 10**4) * rng.choice([-1, 1], 10**4)])
    exp_and_log(values, found := np.empty((2, values.size)))
    with np.errstate(all="ignore"):
        exact = np.array([function(values.astype(np.longdouble)) for function in (np.exp, np.log)]).astype(float)
    is_finite = np.isfinite(exact)
    assert_array_equal(found[~is_finite], exact[~is_finite])
    assert np.all(np.abs(found[is_finite] - exact[is_finite]) <= np.spacing(np.abs(exact[is_finite])))
