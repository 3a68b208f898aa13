import shutil

import h5py
import meshio
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mlopt
from mlopt import dot, grad
from mlopt.io.result_files import xdmf


@pytest.fixture(scope="module", params=[(7,), (7, 4), (5, 3, 4)], ids=str)
def ramp(request):
    """The solution is x + 10 y + 100 z, on a box with unequal sides; any mix-up of axes shows."""
    grid = mlopt.Grid([(0, 2), (-1, 0), (0, 0.5)][: len(request.param)], request.param)
    plane = dot(grid.coordinates, [1, 10, 100][: len(request.param)])
    u = mlopt.Field(grid, "höhe", boundary=plane, lower=plane, upper=200)
    return mlopt.minimize(mlopt.integral(dot(grad(u), grad(u)) + u))


def assert_is_the_ramp(points, values):
    assert_allclose(values, points @ [1, 10, 100][: points.shape[1]], atol=1e-9)


def assert_vtk_sees_the_ramp(reader_name, path, result):
    vtk = pytest.importorskip("vtk")
    from vtk.util.numpy_support import vtk_to_numpy

    reader = getattr(vtk, reader_name)()
    reader.SetFileName(str(path))
    sizes = vtk.vtkCellSizeFilter()
    sizes.SetInputConnection(reader.GetOutputPort())
    sizes.Update()
    mesh = sizes.GetOutputDataObject(0)
    points, data = vtk_to_numpy(mesh.GetPoints().GetData()), mesh.GetPointData()
    assert_is_the_ramp(points, vtk_to_numpy(data.GetArray("höhe")))
    assert_array_equal(vtk_to_numpy(data.GetArray("höhe_contact")), result.contact["höhe"].ravel())
    assert_array_equal(vtk_to_numpy(data.GetArray("höhe_upper")), 200)
    measure = ["Length", "Area", "Volume"][len(result.domain.cells) - 1]
    assert vtk_to_numpy(mesh.GetCellData().GetArray(measure)).sum() == pytest.approx(np.diff(result.domain.box).prod())


def test_a_result_reads_back_whole(ramp, tmp_path):
    ramp.save(tmp_path / "r.h5")
    loaded = mlopt.load(tmp_path / "r.h5")
    assert repr(loaded.domain) == repr(ramp.domain)
    for name in vars(ramp).keys() - {"domain"}:
        np.testing.assert_equal(getattr(loaded, name), getattr(ramp, name))
    with h5py.File(tmp_path / "r.h5") as file:
        assert file.attrs["format_version"] == 1
        assert file["mesh/points"].shape == (ramp.fields["höhe"].size, len(ramp.domain.cells))
        assert_is_the_ramp(file["mesh/points"][...], file["fields/höhe"][...])


def test_xdmf_opens_the_right_way_round_after_a_move(ramp, tmp_path):
    (tmp_path / "old").mkdir()
    ramp.save(tmp_path / "old" / "a & b.h5")
    index = shutil.move(tmp_path / "old", tmp_path / "new") / "a & b.xdmf"
    mesh = meshio.read(index)
    assert_is_the_ramp(mesh.points, mesh.point_data["höhe"])
    assert_vtk_sees_the_ramp("vtkXdmfReader", index, ramp)


@pytest.mark.parametrize(("ending", "reader"), [("vtu", "vtkXMLUnstructuredGridReader"), ("vtkhdf", "vtkHDFReader")])
def test_vtk_reads_the_exports(ramp, tmp_path, ending, reader):
    ramp.export(tmp_path / f"r.{ending}")
    assert_vtk_sees_the_ramp(reader, tmp_path / f"r.{ending}", ramp)


def test_csv_and_gmsh_exports(ramp, tmp_path):
    ramp.export(tmp_path / "r.csv")
    table, dimension = (
        np.loadtxt(tmp_path / "r.csv", delimiter=",", skiprows=1, encoding="utf-8"),
        len(ramp.domain.cells),
    )
    assert_array_equal(table[:, dimension], ramp.fields["höhe"].ravel())
    assert_is_the_ramp(table[:, :dimension], table[:, dimension])
    ramp.export(tmp_path / "r.msh")
    mesh = meshio.gmsh.read(tmp_path / "r.msh")
    assert_is_the_ramp(mesh.points, mesh.point_data["höhe"])
    assert sorted(path.name for path in tmp_path.iterdir()) == ["r.csv", "r.msh"]


def test_the_figure_is_drawn(ramp, tmp_path):
    figure = ramp.plot(tmp_path / "r.png")
    assert (tmp_path / "r.png").read_bytes().startswith(b"\x89PNG")
    if len(ramp.domain.cells) == 2:
        assert_array_equal(figure.axes[0].images[0].get_array(), ramp.fields["höhe"].T)


def test_results_and_figures_show_in_a_notebook(ramp):
    assert f"{ramp.value:.12g}" in ramp._repr_html_() and ramp.plot()._repr_png_().startswith(b"\x89PNG")
    header, *rows = (line.split() for line in repr(ramp.levels).splitlines())
    assert [int(row[header.index("unknowns")]) for row in rows] == [level.unknowns for level in ramp.levels]
    assert ramp.levels._repr_html_().count("<tr>") == len(rows) + 1


def test_a_failed_index_leaves_the_earlier_result(ramp, tmp_path, monkeypatch):
    def full_disk(*_):
        raise OSError(28, "full")

    ramp.save(tmp_path / "r.h5")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    monkeypatch.setattr(xdmf, "write", full_disk)
    with pytest.raises(mlopt.InputError, match=r"cannot write .*r\.h5"):
        mlopt.minimize(mlopt.problem("dpjb", 8)).save(tmp_path / "r.h5")
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
