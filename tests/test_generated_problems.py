"""A slice of benchmarks/robustness.py: two problems of each family, judged by an independent Newton method."""

import pytest
from generated_controls import CONTROLS
from generator import FAMILIES, Generated
from robustness import judge

import mlopt


@pytest.mark.filterwarnings("ignore::mlopt.InputWarning")
@pytest.mark.parametrize("seed", range(13_000, 13_000 + 2 * len(FAMILIES)))
def test_it_converges_to_the_references_answer(seed):
    found = judge(Generated(seed, nodes=(500, 3000)), timed=False)
    assert found.outcome == "right", found


@pytest.mark.filterwarnings("ignore::mlopt.InputWarning")
@pytest.mark.parametrize("seed", range(13_000, 13_000 + len(FAMILIES)))
def test_so_it_does_on_other_elements(seed):
    found = judge(Generated(seed, nodes=(500, 3000), elements=True), timed=False)
    assert found.outcome == "right", found


@pytest.mark.parametrize("seed", range(len(CONTROLS)))
def test_so_do_controls_with_other_terms(seed):
    found = judge(Generated(seed, nodes=(500, 1000), families=CONTROLS), timed=False)
    assert found.outcome == "right", found


def test_a_large_contact_region_of_a_state_gets_the_right_adjoint():
    """It needs a penalty so large that the errors of multigrid on the state would show in the multipliers."""
    found = judge(Generated(189, families=CONTROLS), timed=False)
    assert found.outcome == "right", found


@pytest.mark.filterwarnings("ignore::mlopt.InputWarning")
@pytest.mark.parametrize(("seed", "elements"), [(100_558, False), (100_233, True), (100_519, True)])
def test_a_stiff_beam_lifts_off_the_floor_over_many_active_sets(seed, elements):
    found = judge(Generated(seed, elements=elements), timed=False, max_iterations=20)
    assert found.outcome == "right", found


def test_the_judge_notices_an_early_stop():
    generated = Generated(0, nodes=(2000, 3000))
    loose = mlopt.minimize(generated.objective, strategy="af", max_iterations=1).criticality
    assert judge(generated, timed=False, strategy="af", tol=2 * loose).outcome == "false"
