"""Elements, outputs and continuation in problem files, result files, exports and figures."""

import json
from contextlib import nullcontext
from pathlib import Path

import h5py
import meshio
import numpy as np
import pytest
from solids import bent, box, elastic, solved, stress

import mlopt
from mlopt import Field, InputError, integral
from mlopt.cli.main import main

PROBLEMS = Path(__file__).parents[2] / "problems"
BAR = """
[domain]
box = [[0, 4], [0, 1]]
cells = [8, 2]
cell_type = "quadrilateral"
quadrature = 4
[parameters]
load = 1
strain = "sym(grad(u))"
[fields.u]
components = 2
degree = 2
boundary = { left = [0, "free"], bottom = ["free", 0] }
[objective]
density = "inner(strain, strain) + 0.75*div(u)^2"
surface = { right = "-load*dot(u, normal)" }
[outputs]
tip = { at = [4, 1], value = "u[0]" }
swelling = { integral = "div(u)" }
moved = { integral = "u", over = "right" }
held = { reaction = "left" }
pressure = { field = "-1.5*div(u)" }
"""
STRETCH = 0.35  # of the bar under a unit load


def written(folder, text):
    (path := folder / "bar.toml").write_text(text)
    return path


def test_the_bars_outputs(tmp_path, capsys):
    assert main(["solve", str(written(tmp_path, BAR)), "--json", "-o", str(tmp_path / "bar.h5")]) == 0
    outputs = json.loads(capsys.readouterr().out)["outputs"]
    assert [outputs["tip"], outputs["swelling"], *outputs["moved"]] == pytest.approx(
        [4 * STRETCH, 0.8, 4 * STRETCH, -0.075]
    )
    assert outputs["held"] == pytest.approx([-1, 0])
    result = mlopt.load(tmp_path / "bar.h5")
    assert result.outputs == outputs
    assert result.fields["pressure"] == pytest.approx(np.full((9, 3), -0.3))


def test_tensor_algebra_is_numpys(tmp_path):
    matrix, vector = np.array([[2, 1, 0], [0.5, 3, 1], [1, 0, 4]]), np.array([1.0, 2, 3])
    expected = {
        "A*A*v": matrix @ matrix @ vector,
        "dot(v, A) + dot(A, v)": vector @ matrix + matrix @ vector,
        "inv(A)/det(A) - tr(A)*eye(3)": np.linalg.inv(matrix) / np.linalg.det(matrix) - 9 * np.eye(3),
        "v*transpose(v) + sym(A)": np.outer(vector, vector) + (matrix + matrix.T) / 2,
        "A[1][0] + A[0, 1]*transpose(v)*v + inner(A, A)": 14.5 + (matrix**2).sum(),
        "where(x > 9, v, A[2])": matrix[2],
    }
    text = BAR.replace("load = 1", f"load = 1\nA = {matrix.tolist()}\nv = '[1, 2, 3]'")
    result = solved(mlopt.problem(written(tmp_path, text)))
    for formula, value in expected.items():
        assert result.evaluate(formula, at=(1, 1)) == pytest.approx(value), formula


def test_a_users_names_win_over_the_new_ones(tmp_path):
    text = "[domain]\nbox = [[0, 1]]\n[parameters]\nNormal = 2\ndet = 3\nTr = 4\n[fields.div]\n"
    with pytest.warns(mlopt.InputWarning, match="reading"):
        problem = mlopt.problem(written(tmp_path, text + '[objective]\ndensity = "(div - normal*det*tr)^2"'))
    assert solved(problem).fields["div"] == pytest.approx(24)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("at = [4, 1]", "at = [5, 1]", r"outputs.tip: the point \(5, 1\) lies outside"),
        ("at = [4, 1], ", "", "outputs.tip: a value needs the point"),
        ('"left" }', '"left", over = "top" }', "over does not go with reaction"),
        ("swelling =", "u =", "outputs.u: a field has this name"),
        ('integral = "div(u)"', 'integral = "normal[0]"', "outputs.swelling: .* only in an integral over a part"),
        ('reaction = "left"', 'multiplier = "u"', "no field has bounds"),
        ("components = 2\n", "", "a list is for a vector field; add components = 2"),
        ('[0, "free"]', "[0]", "fields.u: .* each of 2 components"),
        ("inner(strain, strain)", "strain^2", "a matrix where a number is needed"),
        ("inner(strain, strain)", "dot(strain, strain)", "write A.B, or inner"),
        ("sym(grad(u))", "1 + grad(u)", "the identity is eye"),
        ("sym(grad(u))", "eye(1e9)", "from 1 to 9"),
        ("quadrature = 4", "quadrature = 40", "domain.quadrature"),
        ("[outputs]", "[continuation]\nload = [1, 2]\nb = [1]\n[outputs]", "advance together"),
        ("[outputs]", "[continuation]\nload = []\n[outputs]", "continuation: load: this must be a list"),
        ("[outputs]", "[continuation]\nload = ['x']\n[outputs]", "continuation.load: .* one number"),
        ("[outputs]", "points = [{ at = [1, 1] }]\n[outputs]", r"points\[1\]: .* needs at and value"),
    ],
)
def test_mistakes_are_named_before_the_solve(tmp_path, old, new, message):
    assert old in BAR
    with pytest.raises(InputError, match=message):
        mlopt.problem(written(tmp_path, BAR.replace(old, new)))


def test_a_sweep_reports_each_step_and_may_change_the_domain(tmp_path):
    text = BAR.replace("[[0, 4]", '[[0, "length"]').replace("[4, 1]", '["length", 1]')
    path = written(tmp_path, text + "[continuation]\nload = { from = 1, to = 3, steps = 3 }\nlength = [4, 4, 2]")
    problem = mlopt.problem(path)
    assert problem.study.earlier[0].domain is problem.study.earlier[1].domain
    result = solved(problem)
    assert [step["outputs"]["tip"] for step in result.steps] == pytest.approx(STRETCH * np.array([4, 8, 6]))
    assert solved(mlopt.problem(path, load=5, length=1)).steps == []


def test_a_continuation_stops_at_the_step_that_fails(tmp_path, capsys):
    text = (
        "[domain]\nbox = [[0, 1]]\ncells = 64\n[fields.T]\nboundary = 0\n[continuation]\nheat = [1, 3, 4, 5]\n[state]\n"
    )
    path = written(tmp_path, text + 'weak_form = "dx(T)*dx(test(T)) - heat*exp(T)*test(T)"')
    assert main(["solve", str(path), "--json", "--plot", str(tmp_path / "p.png"), "-o", str(tmp_path / "p.h5")]) == 1
    report = json.loads(capsys.readouterr().out)
    assert [step["converged"] for step in report["steps"]] == [True, True, False]
    assert report["message"].endswith("in step 3 of 4")


def test_a_step_that_cannot_begin_does_not_lose_those_before(tmp_path):
    text = BAR.replace("degree = 2", "degree = 2\nlower = ['load - 2.5', '-inf']") + "[continuation]\nload = [1, 2, 3]"
    result = mlopt.minimize(mlopt.problem(written(tmp_path, text)))
    assert not result.converged
    assert result.message.startswith("step 3 of 3 could not begin, so this is the one before: the lower bound")
    assert (len(result.steps), result.outputs["tip"]) == (2, pytest.approx(8 * STRETCH))


def test_an_interrupted_continuation_goes_on_with_its_step(tmp_path):
    problem, seen = mlopt.problem(written(tmp_path, BAR + "[continuation]\nload = [1, 2, 3]")), []

    def interrupt(row):
        if row.value < -1.5:
            raise KeyboardInterrupt

    with pytest.raises(mlopt.Interrupted):
        mlopt.minimize(problem, checkpoint=tmp_path / "c", callback=interrupt)
    result = solved(problem, checkpoint=tmp_path / "c", resume=True, callback=lambda row: seen.append(row.value))
    assert max(seen) < -1.5
    assert [step["outputs"]["tip"] for step in result.steps] == pytest.approx(4 * STRETCH * np.arange(1, 4))


def test_the_neo_hookean_cube_is_short_and_reaches_the_state_of_one_step():
    assert len((path := PROBLEMS / "cube.toml").read_text().splitlines()) < 15
    assert solved(mlopt.problem(path, 6)).value == pytest.approx(solved(mlopt.problem(path, 6, angle=np.pi / 3)).value)


def rich_result(domain):
    size = domain.dimension
    u = Field(domain, components=size, degree=2, boundary={"left": 0}, lower=-0.05)
    q = Field(domain, "q", degree=0, upper=0.5)
    return solved(integral(elastic(u) + u[size - 1] + (q - domain.coordinates[0]) ** 2)).with_fields(stress=stress(u))


DOMAINS = [box(1, 5), box(2, 3, True, periodic=["y"]), box(3, 2), bent(2).refined(2), bent(3)]


@pytest.mark.parametrize("domain", DOMAINS, ids=repr)
def test_a_result_comes_back_whole(domain, tmp_path):
    (result := rich_result(domain)).save(tmp_path / "r.h5")
    loaded = mlopt.load(tmp_path / "r.h5")
    for group in ("fields", "lower", "upper", "contact", "quadratic"):
        assert getattr(loaded, group).keys() == getattr(result, group).keys()
        assert all(np.array_equal(own, getattr(result, group)[name]) for name, own in getattr(loaded, group).items())
    for ask in (lambda r: r.integrate("div(u)*q"), lambda r: r.reaction("left"), lambda r: r.bound_multiplier("u")):
        assert ask(loaded) == pytest.approx(ask(result), rel=1e-12)
    copy = Field(domain, "copy", components=domain.dimension, start=mlopt.data(domain, tmp_path / "r.h5", field="u"))
    assert result.evaluate(copy[0]._start).ravel() == pytest.approx(result.fields["u"][..., 0].ravel())
    assert len(loaded.plot(tmp_path / "r.png").axes) >= 4
    assert main(["info", str(tmp_path / "r.h5")]) == 0


@pytest.mark.parametrize("domain", DOMAINS[1:3], ids=repr)
def test_vtk_warps_by_a_vector_as_it_is(domain, tmp_path):
    vtk, numpy_support = pytest.importorskip("vtk"), pytest.importorskip("vtk.util.numpy_support")
    (result := rich_result(domain)).save(tmp_path / "r.h5")
    reader, warp = vtk.vtkXdmfReader(), vtk.vtkWarpVector()
    reader.SetFileName(str(tmp_path / "r.xdmf"))
    warp.SetInputConnection(reader.GetOutputPort())
    warp.SetInputArrayToProcess(0, 0, 0, 0, "u")
    warp.Update()
    moved, body = numpy_support.vtk_to_numpy(warp.GetOutput().GetPoints().GetData()), warp.GetOutput()
    assert moved[:, : domain.dimension] == pytest.approx(
        domain.points + result.fields["u"].reshape(domain.size, -1), abs=1e-6
    )
    assert body.GetPointData().GetArray("stress").GetNumberOfComponents() == 9
    assert body.GetCellData().GetArray("q").GetNumberOfTuples() == body.GetNumberOfCells()


@pytest.mark.parametrize("ending", ["vtu", "vtk", "vtkhdf", "csv", "msh", "e", "med", "dat"])
def test_exports_hold_vectors_matrices_and_cells(ending, tmp_path):
    (result := rich_result(bent(2))).export(path := tmp_path / f"r.{ending}")
    if ending == "vtu":
        cells = mlopt.data(result.domain, path, field="q", by_cell=True)
        assert result.integrate(cells) == pytest.approx(result.integrate("q"))
        assert result.evaluate(mlopt.data(result.domain, path, field="u")) == pytest.approx(result.fields["u"])
    if ending == "csv":
        assert np.genfromtxt(path, delimiter=",", names=True)["stress_xy"] == pytest.approx(
            result.fields["stress"][:, 0, 1]
        )
    assert path.stat().st_size > 1000


def test_a_scalar_linear_result_stays_format_1(tmp_path):
    u = Field(box(2, 4), boundary=0)
    for name, result, version in (("a", solved(integral((u - 1) ** 2)), 1), ("b", rich_result(box(2, 2)), 2)):
        result.save(tmp_path / f"{name}.h5")
        with h5py.File(tmp_path / f"{name}.h5") as file:
            assert file.attrs["format_version"] == version


@pytest.mark.parametrize("ending", ["vtu", "msh", "inp", "xdmf"])
@pytest.mark.parametrize("dimension", [2, 3])
def test_second_order_files_keep_their_curves(dimension, ending, tmp_path):
    mesh = bent(dimension)
    order = [0, 1, 2, 3, 5, 4] if dimension == 2 else [0, 1, 2, 3, 4, 7, 5, 6, 8, 9]
    points = np.pad(mesh.refined().points, [(0, 0), (0, 3 - dimension)])
    cells = [(["triangle6", "tetra10"][dimension - 2], mesh.halving.cell_nodes[:, order])]
    meshio.write(tmp_path / f"m.{ending}", meshio.Mesh(points, cells), "gmsh" if ending == "msh" else None)
    x, y = mlopt.read_mesh(tmp_path / f"m.{ending}").refined(3).points.T[:2]
    above = y - 0.6 * x * (1 - x)
    assert np.abs(above * 16 - np.rint(above * 16)).max() < 1e-6


def test_a_second_order_quadrilateral_and_one_that_is_inside_out(tmp_path):
    points = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0.5, 0], [1, 0.5], [0.5, 1.3], [0, 0.5]])
    for height, area in ((1.3, 1.2), (-0.8, 1)):
        points[6, 1] = height
        meshio.write(tmp_path / "q.vtu", meshio.Mesh(np.pad(points, [(0, 0), (0, 1)]), [("quad8", [list(range(8))])]))
        with nullcontext() if area > 1 else pytest.warns(mlopt.InputWarning, match="made straight"):
            mesh = mlopt.read_mesh(tmp_path / "q.vtu")
        assert solved(integral(Field(mesh.refined(2), degree=2) ** 2 + 1)).value == pytest.approx(area)


def test_point_data_of_a_second_order_quadrilateral(tmp_path):
    points = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0.5, 0], [1, 0.5], [0.5, 1.3], [0, 0.5]])
    file = meshio.Mesh(np.pad(points, [(0, 0), (0, 1)]), [("quad8", [list(range(8))])], {"f": points @ [1.0, 2.0]})
    meshio.write(tmp_path / "q.vtu", file)
    mesh = mlopt.read_mesh(tmp_path / "q.vtu")
    result = solved(integral((Field(mesh) - mlopt.data(mesh, tmp_path / "q.vtu")) ** 2))
    assert result.fields["u"] == pytest.approx(mesh.points @ [1, 2], abs=1e-8)
