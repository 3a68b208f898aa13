"""Problem files, data and result files with a time."""

import json
import pickle
from pathlib import Path

import h5py
import meshio
import numpy as np
import pytest
import transients
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from transients import heat, line

import mlopt
from mlopt import Field, Time, dt, integral, test
from mlopt.cli.main import main

ROD = (Path(__file__).parents[2] / "problems" / "rod.toml").read_text(encoding="utf-8")
GROWTH = """
[domain]
box = [[0, 1]]
cells = 4
[time]
end = 2
steps = 4
[fields.T]
initial = 0
[state]
weak_form = "(dt(T) - source)*test(T)"
[parameters]
"""


def problem(folder, text, **overrides):
    (folder / "p.toml").write_text(text, encoding="utf-8")
    return mlopt.problem(folder / "p.toml", **overrides)


def rates(result):
    return np.diff(result.fields["T"], axis=0) / np.diff(result.times)[:, None]


def test_the_command_takes_steps_and_reports_series(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("p.toml").write_text(ROD + '[outputs]\nmean = { integral = "T" }\nclock = { at = [0], value = "t + 0*T" }')
    assert main(["solve", "p.toml", "--cells", "50", "--steps", "100", "--json", "-o", "r.h5"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["value"] == pytest.approx(6.519639e-4, abs=1e-10)
    assert (len(report["variables"]["heat"]), len(report["outputs"]["mean"])) == (100, 101)
    assert_allclose(report["outputs"]["clock"], report["times"])
    assert main(["info", "r.h5"]) == main(["export", "r.h5", "r.csv", "--time", "0.79"]) == 0
    assert "100 crank-nicolson steps from t = 0 to 1.58" in capsys.readouterr().out
    assert_allclose(np.loadtxt("r.csv", delimiter=",", skiprows=1)[:, 1], mlopt.load("r.h5").fields["T"][50])
    assert main(["compare", "p.toml", "--cells", "8", "--steps", "4,8", "--strategy", "fm,af", "--json"]) == 0
    assert [run["unknowns"] for run in json.loads(capsys.readouterr().out)] == [40, 40, 80, 80]


def test_a_user_s_own_t_dt_and_steps_win(tmp_path):
    text = GROWTH + 't = 3\ndt = 2\nsteps = 1\nsource = "t*dt*steps"'
    result = mlopt.simulate(problem(tmp_path, text, steps=5))
    assert_allclose(rates(result), np.full((4, 5), 30))


def test_final_costs_on_parts_and_in_constraints(tmp_path):
    text = ROD.replace('final = "(T - (1 - x^2)/2)^2/2"', 'final = { surface = { left = "(T - 0.2)^2" } }')
    result = mlopt.minimize(problem(tmp_path, text + '[[constraints]]\nfinal = "T"\nupper = 0.15', cells=8, steps=10))
    assert result.converged
    assert result.integrate("T")[-1] == pytest.approx(0.15)
    assert result.value == pytest.approx(
        (result.fields["T"][-1, 0] - 0.2) ** 2 + 0.0005 * 0.158 * np.sum(result.variables["heat"] ** 2)
    )


def test_experiments_and_continuations_share_the_time(tmp_path):
    text = ROD.replace("initial = 0", 'initial = "first"') + "[[experiments]]\nfirst = 0\n[[experiments]]\nfirst = 0\n"
    twice = mlopt.minimize(problem(tmp_path, text + "[continuation]\nidle = [1, 2]", cells=8, steps=10))
    assert twice.value == pytest.approx(2 * mlopt.minimize(problem(tmp_path, ROD, cells=8, steps=10)).value)
    assert "step 2" in dict(twice._summary())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("dt(T)*test(T)", "T*test(T)", r"state: the problem has a time, but the weak form holds no dt of a state"),
        ("initial = 0", "start = 0", "state: T has no initial value"),
        ("steps = 200", "", "time: it needs steps"),
        ("end = 1.58", "end = -1", "time: the time must end after it starts"),
        ("end = 1.58", "stop = 1.58", "time: unknown key 'stop'"),
        ("= true", '= "yes"', "variables.heat: time_dependent must be true or false"),
        (ROD[ROD.index("[time]") : ROD.index("[fields")], "", r"add a \[time\] table"),
    ],
)
def test_mistakes_are_named_with_their_place(tmp_path, old, new, message):
    with pytest.raises(mlopt.InputError, match=message):
        problem(tmp_path, ROD.replace(old, new))


@pytest.mark.parametrize(
    "table",
    ["t,flow\n0,1\n2,5\n", "Time (s);flow [kg/s]\n2;5,0\n0;1,0\n1;3,0\n", "x,t,flow\n0,0,1\n1,0,1\n0,2,5\n1,2,5\n"],
)
def test_tables_over_time(tmp_path, table):
    (tmp_path / "f.csv").write_text(table)
    result = mlopt.simulate(problem(tmp_path, GROWTH + 'source = { file = "f.csv" }'))
    assert_allclose(rates(result), np.tile([[2], [3], [4], [5]], 5))


def test_data_that_end_early_are_warned_of(tmp_path):
    (tmp_path / "f.csv").write_text("t,flow\n0,1\n0.1,5\n")
    with pytest.warns(mlopt.InputWarning, match="run from t = 0 to 0.1, and the problem from 0 to 2"):
        problem(tmp_path, GROWTH + 'source = { file = "f.csv" }')


def test_arrays_over_time_serve_as_boundary_values_and_have_gradients():
    times, grid = np.array([0, 0.4, 1]), line(4)
    data = mlopt.data(grid, np.outer(times, [0, 2]), times=times)
    T = Field(grid, "T", boundary=data, initial=0)
    form = integral((dt(T) - mlopt.grad(data)[0] * grid.coordinates[0] / transients.t) * test(T))
    result = mlopt.simulate(form, time=Time(1, 5))
    assert_allclose(result.fields["T"], 2 * np.outer(result.times, grid.points[:, 0]), atol=1e-14)
    assert_allclose(result.evaluate(T - data), 0, atol=1e-14)


@pytest.mark.parametrize("scheme", transients.SCHEMES)
def test_a_coefficient_is_recovered_from_a_saved_run(tmp_path, scheme):
    def run(grid, k):
        T = Field(grid, "T", boundary={"left": 1}, initial=0)
        return T, integral(dt(T) * test(T) + k * transients.diffusion(T))

    grid, time = line(40), Time(1, 20, scheme)
    mlopt.simulate(run(grid, 0.3)[1], time=time).save(tmp_path / "r.h5")
    T, form = run(grid, mlopt.Variable(grid, "k", lower=0.01, start=1))
    result = mlopt.minimize(integral((T - mlopt.data(grid, tmp_path / "r.h5")) ** 2).subject_to(state=form, time=time))
    assert result.converged
    assert result.variables["k"] == pytest.approx(0.3, rel=1e-7)


@pytest.fixture(
    scope="module",
    params=["semilinear", "flux", "schedule", "initial_field", "flow", "on_a_mesh", "periodic", "capped"],
)
def result(request):
    return mlopt.minimize(getattr(transients, request.param)(6, Time(1, 3, "crank-nicolson")))


def test_a_result_reads_back_whole_and_is_drawn(result, tmp_path):
    result.save(tmp_path / "r.h5")
    loaded = mlopt.load(tmp_path / "r.h5")
    for name in vars(result).keys() - {"domain", "varying"}:
        assert_equal(getattr(loaded, name), getattr(result, name))
    assert set(loaded.varying) == set(result.varying)
    assert_equal(pickle.loads(pickle.dumps(loaded)).fields, result.fields)
    assert "convergence" in [axes.get_title() for axes in loaded.plot().axes]


def test_meshio_reads_a_time_series(result, tmp_path):
    result.save(tmp_path / "r.h5")
    with meshio.xdmf.TimeSeriesReader(tmp_path / "r.xdmf") as reader:
        assert_array_equal(reader.read_points_cells()[0][:, 0], result.domain.points[:, 0])
        frames = [reader.read_data(number) for number in range(reader.num_steps)]
    assert_array_equal([time for time, *_ in frames], result.times)
    for time, on_nodes, on_cells in frames:
        for name, values in (now := result.at(time)).fields.items():
            values = now.shown(name, values)
            shown = on_nodes[name] if name in on_nodes else on_cells[name][0]
            assert_array_equal(shown[:, :2] if values.ndim > 1 else shown, values)
    with h5py.File(tmp_path / "r.h5") as file:
        assert file.attrs["format_version"] == 3
        assert "view" not in file  # no step is stored twice


def test_vtk_plays_it(tmp_path):
    vtk = pytest.importorskip("vtk")
    from vtk.util.numpy_support import vtk_to_numpy

    T = Field(transients.square(3), "θ", boundary={"left": 1}, initial=0)
    (result := mlopt.simulate(integral(heat(T)), time=Time(1, 4))).save(tmp_path / "r.h5")
    (reader := vtk.vtkXdmfReader()).SetFileName(str(tmp_path / "r.xdmf"))
    reader.UpdateInformation()
    assert reader.GetOutputInformation(0).Get(vtk.vtkStreamingDemandDrivenPipeline.TIME_STEPS()) == tuple(result.times)
    for time, values in zip(result.times, result.fields["θ"], strict=True):
        reader.UpdateTimeStep(time)
        assert_array_equal(vtk_to_numpy(reader.GetOutputDataObject(0).GetPointData().GetArray("θ")), values.ravel())


def test_a_snapshot_interpolates_states_and_holds_controls(tmp_path):
    result = mlopt.minimize(transients.semilinear(4, Time(1, 4)))
    between = result.at(0.3)
    assert_allclose(between.fields["T"], 0.8 * result.fields["T"][1] + 0.2 * result.fields["T"][2])
    assert_array_equal(between.fields["q"], result.fields["q"][1])
    assert between.evaluate("t + 0*T", at=(0, 0)) == 0.3
    assert result.with_fields(twice="2*T").fields["twice"].shape == result.fields["T"].shape
    with pytest.raises(mlopt.InputError, match="from 0 to 1, not 2"):
        result.at(2)
    with pytest.warns(mlopt.InputWarning, match="at the end, t = 1"):
        result.export(tmp_path / "r.vtu")
