import os
import subprocess
import sys

import h5py
import meshio
import numpy as np
import pytest
from mesh_files import assert_groups, bar, ramp, volume
from numpy.testing import assert_allclose

import mlopt
from mlopt import InputError
from mlopt.forms.data import sample

REGIONS, PARTS = {"steel": 1, "mousse légère": 2}, {"wall": 1, "pin": 1}
FLAT = (
    ".avs .bdf .csv .e .hdf .inp .mdpa .med .mesh .meshb .msh .obj .off .ply .post .stl .su2 .tec .vol .vtk .vtu .xml"
)


@pytest.fixture(scope="module", params=[2, 3])
def result(request):
    return ramp(bar(request.param))


def read_by_vtk(module, name, path):
    reader = getattr(pytest.importorskip(f"vtkmodules.{module}"), name)()
    reader.SetFileName(str(path))
    if name == "vtkExodusIIReader":
        reader.UpdateInformation()
        reader.SetObjectStatus(reader.SIDE_SET, 0, 1)
    reader.Update()
    return reader.GetOutputDataObject(0)


def assert_vtk_has(mesh, field):
    from vtkmodules.util.numpy_support import vtk_to_numpy

    points = vtk_to_numpy(mesh.GetPoints().GetData())
    assert_allclose(vtk_to_numpy(mesh.GetPointData().GetArray(field)), points @ [1, 10, 100], atol=1e-5)
    assert vtk_to_numpy(mesh.GetCellData().GetArray("region mousse légère")).mean() == pytest.approx(2 / 3)


def test_a_result_keeps_its_regions_and_parts(tmp_path):
    ramp(bar(2).refined(1)).save(tmp_path / "r.h5")
    assert_groups(mlopt.load(tmp_path / "r.h5").domain, REGIONS, PARTS)
    assert_groups(mlopt.read_mesh(tmp_path / "r.xdmf"), REGIONS, PARTS)


@pytest.mark.parametrize(("name", "field"), [("Übung", "θ"), ("結果 é", "Tθ"), ("a & b", "温度")])
def test_any_name_opens_in_the_xdmf_reader(tmp_path, name, field):
    """That reader drops what is not ASCII from the ends of a reference, and then crashes."""
    ramp(bar(2), field).save(tmp_path / f"{name}.h5")
    text = (tmp_path / f"{name}.xdmf").read_text(encoding="utf-8")
    references = [piece.rpartition(">")[2] for piece in text.split("</DataItem>")[:-1]]
    assert references and all(own[0].isascii() and own.rpartition(":")[2].isascii() for own in references)
    assert_vtk_has(read_by_vtk("vtkIOXdmf2", "vtkXdmfReader", tmp_path / f"{name}.xdmf"), field)


@pytest.mark.parametrize(
    ("ending", "module", "reader"),
    [
        (".vtu", "vtkIOXML", "vtkXMLUnstructuredGridReader"),
        (".vtk", "vtkIOLegacy", "vtkUnstructuredGridReader"),
        (".hdf", "vtkIOHDF", "vtkHDFReader"),
    ],
)
def test_vtk_sees_fields_and_regions(result, tmp_path, ending, module, reader):
    result.export(path := tmp_path / f"r{ending}")
    assert_vtk_has(read_by_vtk(module, reader, path), "θ")


def test_vtk_sees_the_values_and_side_sets_of_exodus(result, tmp_path):
    result.export(tmp_path / "r.e")
    assert_vtk_has(read_by_vtk("vtkIOIOSS", "vtkIOSSReader", tmp_path / "r.e").GetPartition(0, 0), "θ")
    blocks = read_by_vtk("vtkIOExodus", "vtkExodusIIReader", tmp_path / "r.e")
    assert blocks.GetBlock(4).GetBlock(0).GetBounds() == (0, 0, 0, 1, 0, result.domain.dimension - 2)


@pytest.mark.parametrize(
    ("ending", "regions"),
    [(".msh", REGIONS), (".med", REGIONS), (".vtu", REGIONS), (".inp", REGIONS | {"Eall": 3}), (".e", {"mesh": 3})],
)
def test_groups_and_fields_read_back(result, tmp_path, ending, regions):
    result.export(path := tmp_path / f"r{ending}")
    mesh = mlopt.read_mesh(path)
    assert_groups(mesh, regions, PARTS)
    if ending != ".inp":
        assert_allclose(sample(mlopt.data(mesh, path), mesh, "data"), result.fields["θ"], atol=1e-12)


def test_tetrahedra_in_med_are_left_handed(tmp_path):
    mesh = bar(3)
    ramp(mlopt.Mesh(mesh.points, mesh.simplices)).export(tmp_path / "r.med")
    corners = mesh.points[meshio.med.read(tmp_path / "r.med").cells_dict["tetra"]]
    assert np.linalg.det(corners[:, 1:] - corners[:, :1]).max() < 0


@pytest.mark.parametrize("ending", [".bdf", ".ele", ".f3grid", ".mdpa", ".su2", ".vol", ".xml"])
def test_solids_for_other_solvers(tmp_path, ending):
    ramp(bar(3)).export(tmp_path / f"r{ending}")
    assert volume(mlopt.read_mesh(tmp_path / f"r{ending}")) == pytest.approx(3)


@pytest.mark.parametrize(
    ("name", "message"), [("r.cgns", "not supported; use"), ("r.stl", "holds no tetrahedra"), ("r.vtp", "must end in")]
)
def test_an_export_that_would_not_open_is_refused(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        ramp(bar(3)).export(tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_a_result_loads_while_h5py_has_it_open(result, tmp_path):
    result.save(tmp_path / "r.h5")
    with h5py.File(tmp_path / "r.h5") as file:
        assert_allclose(mlopt.load(tmp_path / "r.h5").fields["θ"], file["fields/θ"])


@pytest.mark.skipif(os.name != "posix", reason="it needs a limit on the size of files")
def test_every_export_in_an_ascii_locale_and_on_a_full_disk(tmp_path):
    ramp(bar(2).refined(1)).save(tmp_path / "source.h5")
    code = f"""
import pathlib, resource, mlopt
result, failures = mlopt.load("source.h5"), 0
for path in [pathlib.Path("r" + ending) for ending in {FLAT.split()}]:
    result.export(path)
    whole = path.read_bytes()
    for limit in (len(whole) // 2, len(whole) - 30):
        mlopt.io.targets.PROBE_BYTES = 1  # so that the disk fills only during the export
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, -1))
        try:
            result.export(path)
        except mlopt.InputError as error:
            failures += str(error).startswith("cannot write r.")
        resource.setrlimit(resource.RLIMIT_FSIZE, (-1, -1))
        assert path.read_bytes() == whole, path
print(failures)
"""
    locale = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=os.environ | locale, capture_output=True)
    assert (done.stderr.decode(), int(done.stdout or 0)) == ("", 2 * len(FLAT.split()))
    assert sorted(path.name for path in tmp_path.glob("[r.]*")) == [f"r{ending}" for ending in FLAT.split()]
    assert_groups(mlopt.read_mesh(tmp_path / "r.msh"), REGIONS, PARTS)
    assert_vtk_has(read_by_vtk("vtkIOXML", "vtkXMLUnstructuredGridReader", tmp_path / "r.vtu"), "θ")
    assert (tmp_path / "r.csv").read_text(encoding="utf-8").startswith("x,y,θ\n")
