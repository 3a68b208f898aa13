import numpy as np
import pytest
from numpy.testing import assert_array_equal

import mlopt

HISTORIES = {"quick": [[10, 4, 0.5, 0], [2, 2]], "careful": [[10, np.nan, 9, 3, 2], [2, -np.inf, 1.5, 1]]}


def test_evaluations_until_the_gap_is_closed():
    counts = mlopt.evaluations_to_solve(HISTORIES, [10, 2], tolerance=0.1)
    assert {solver: own.tolist() for solver, own in counts.items()} == {"quick": [3, np.inf], "careful": [np.inf, 4]}
    assert_array_equal(mlopt.evaluations_to_solve(HISTORIES, [10, 2], 0.1, least=[3, 1.5])["careful"], [4, 3])


def test_profiles_and_their_figures(tmp_path):
    costs = {"a": [1, 6, np.inf, np.nan], "b": [4, 2, 5, np.inf]}
    performance, data = mlopt.performance_profile(costs), mlopt.data_profile(costs, sizes=[1, 1, 4, 9])
    assert [performance.share(factor) for factor in (1, 3, np.inf)] == [
        {"a": 0.25, "b": 0.5},
        {"a": 0.5, "b": 0.5},
        {"a": 0.5, "b": 0.75},
    ]
    assert data.share(1) == {"a": 0.25, "b": 0.5}
    for profile in (performance, data):
        assert [line.get_ydata()[-1] for line in profile.plot(tmp_path / "p.png").axes[0].lines] == [0.5, 0.75]


@pytest.mark.parametrize("costs", [{}, {"a": [1], "b": [1, 2]}, {"a": [0]}])
def test_bad_costs_are_refused(costs):
    with pytest.raises(mlopt.InputError, match="one positive cost"):
        mlopt.performance_profile(costs)
