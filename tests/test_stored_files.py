"""The files in format-1/ were written by version 0.1.0, and must open in every later one. Never write them anew."""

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
    monkeypatch.chdir(shutil.copytree(Path(__file__).with_name("format-1"), tmp_path / "files"))


@pytest.mark.parametrize("name", ["box", "control", "search", "search-state"])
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
