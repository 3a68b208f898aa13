"""The files in the folders format-N/ must open in every later version. Never write them anew."""

import json
import shutil
from pathlib import Path

import meshio
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mlopt
from mlopt.cli.main import main


@pytest.fixture(autouse=True)
def copies(tmp_path, monkeypatch):
    for folder in Path(__file__).parent.glob("format-*"):
        shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "name", ["box", "control", "search", "search-state", "constrained-search", "vector", "forward", "layout"]
)
def test_every_command_takes_it(name):
    for command in (f"info {name}.h5", f"info {name}.h5 --json", f"plot {name}.h5 -o f.png", f"export {name}.h5 f.csv"):
        assert main(command.split()) == 0
    mlopt.load(f"{name}.h5").save("again.h5")
    old, new = meshio.read(f"{name}.xdmf"), meshio.read("again.xdmf")
    assert_array_equal(new.points, old.points)
    for label, values in old.point_data.items():
        assert_array_equal(new.point_data[label], values)


def test_a_result_on_a_box():
    result = mlopt.load("box.h5")
    assert (result.converged, result.unknowns, result.domain.cells) == (True, 6, (4, 3))
    plane = np.linspace(0, 2, 5)[:, None] + np.linspace(0, 10, 4)
    assert_allclose([result.fields["u"], result.lower["u"], result.upper["u"]], [plane, plane, np.full((5, 4), 20)])
    assert_array_equal(result.contact["u"], np.pad(np.full((3, 2), -1), 1))
    assert result.value == pytest.approx(2 * (101 + 6)) == result.history["value"][-1]
    assert result.options["strategy"] == "fm" and result.statement["fields"]["u"]["upper"] == "20"
    assert result.levels[-1].unknowns == 6 and result.work.gradients >= 1 and result.linear_solver == ""


def test_a_result_with_controls_on_a_mesh():
    result = mlopt.load("control.h5")
    assert list(result.fields) == ["T", "q", "T_adjoint"] and result.domain.simplices.shape == (8, 3)
    assert result.variables == {"k": 1.0} and result.domain.points[result.supports["q"], 1].tolist() == [1, 1, 1]
    (mean,) = result.constraints
    assert (mean.name, mean.lower, mean.upper, mean.multiplier) == ("mean", -np.inf, 0.5, 0.5484334488299893)
    assert result.fields["T"][result.domain.simplices].mean() == pytest.approx(mean.value)
    assert result.work.solves > 0


def test_a_quadratic_vector_on_its_bound():
    result = mlopt.load("vector.h5")
    assert_allclose(result.quadratic["u"], np.linspace(0, 0.5, 5)[:, None, None] * np.ones((5, 1)) * [1, 0], atol=1e-9)
    assert_allclose(result.fields["strain"][1, 1], [[0.25, 0], [0, 0]], atol=1e-9)
    assert_allclose(result.bound_multiplier(over="right")[-1, :, 0], -0.75)
    assert result.reaction("left") == pytest.approx([-0.25, 0], abs=1e-9)


def test_a_periodic_forward_solve():
    result = mlopt.load("forward.h5")
    assert result.evaluate("T", at=(0.3, 0.6)) == pytest.approx(1.8) and result.reaction("top") == pytest.approx(3)


def test_a_layout():
    result = mlopt.load("layout.h5")
    assert result.fields["rho"].shape == result.fields["rho_design"].shape == (6, 6)
    assert result.fields["rho"].mean() == pytest.approx(result.constraints[0].value) == pytest.approx(0.4, abs=1e-3)
    assert result.integrate("T") == pytest.approx(result.value, rel=1e-5)


def test_a_schedule():
    for command in ("info schedule.h5", "plot schedule.h5 -o f.png", "export schedule.h5 f.csv --time 0.5"):
        assert main(command.split()) == 0
    mlopt.load("schedule.h5").save("again.h5")
    for result in map(mlopt.load, ("schedule.h5", "again.h5")):
        assert_allclose(result.variables["q"], [2, 2, 2])
        assert_allclose(result.fields["T"], np.outer(2 * result.times, np.ones(3)))
        assert result.times == pytest.approx([0, 1 / 3, 2 / 3, 1]) and result.value == pytest.approx(9.04)


def test_a_black_box_with_constraints():
    result = mlopt.load("constrained-search.h5")
    assert result.outputs == pytest.approx({"area": 1, "sum": 2}) and result.maxcv < 1e-6


def bowl(x):
    return np.nan if x[0] > 1.2 else (x[0] - 0.5) ** 2 + (x[1] - 2) ** 2


def test_a_black_boxs_result():
    result = mlopt.load("search.h5")
    assert (result.problem, result.success, result.status, result.nfev, result.cost) == ("bowl", False, 1, 4, 8.5)
    assert [level["evaluations"] for level in result.levels] == [18, 4] and result.failures == {1: "the value is nan"}
    assert_allclose(result.evaluations["value"], [bowl(x) for x in result.evaluations["x"]], atol=1e-15)
    assert_allclose(result.x, [0.5, 2])


def test_a_journal_resumes_without_repeating_or_losing_an_evaluation():
    stored = {
        (line["level"], *line["x"]) for line in map(json.loads, Path("bowl.journal").read_text().splitlines()[1:])
    }
    calls = set()
    levels = [lambda x, level=level: (calls.add((level, *x)), bowl(x))[1] for level in (0, 1)]
    result = mlopt.mdfo(levels, [1.0, 1.0], costs=[1, 4], name="bowl", journal="bowl.journal", resume=True)
    assert result.success and len(stored) == 22 and not calls & stored
    assert len(result.evaluations) == len(stored) + len(calls)


def test_a_checkpoint_resumes():
    objective = mlopt.problem("dept", 8)
    resumed = mlopt.minimize(objective, strategy="mf", checkpoint="dept.checkpoint", resume=True)
    assert (
        resumed.converged and resumed.history["value"][0] < mlopt.minimize(objective, strategy="mf").history["value"][0]
    )
