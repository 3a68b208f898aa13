import meshio
import numpy as np
import pytest
from mesh_files import bar, ramp, volume, written

import mlopt
from mlopt import InputError
from mlopt.cli.main import main

pytestmark = [pytest.mark.timeout(30), pytest.mark.filterwarnings("ignore:genfromtxt", "ignore:.*GmfEnd")]


@pytest.fixture(scope="module")
def result():
    return ramp(bar(2))


def assert_every_cut_is_refused(path):
    """All but the last tenth, where some formats have only groups and fields left."""
    assert volume(mlopt.read_mesh(path)) == pytest.approx(3)
    content = path.read_bytes()
    line_ends = [place + 1 for place, byte in enumerate(content[:200]) if byte == ord("\n")]
    for length in {*line_ends, *np.linspace(1, 0.9 * len(content), 12, dtype=int).tolist()}:
        path.write_bytes(content[:length])
        with pytest.raises(InputError, match="cut off"):
            mlopt.read_mesh(path)


ENDINGS = ".avs .bdf .e .mdpa .med .mesh .meshb .msh .off .ply .post .stl .su2 .tec .vol .vtu .xml"


@pytest.mark.parametrize("ending", ENDINGS.split())
def test_an_export_that_is_cut_off(result, tmp_path, ending):
    result.export(path := tmp_path / f"m{ending}")
    assert_every_cut_is_refused(path)


@pytest.mark.parametrize(
    ("name", "kind", "settings"),
    [
        ("m.msh", "ansys", {"binary": False}),
        ("m.msh", "ansys", {"binary": True}),
        ("m.ply", "ply", {"binary": False}),
        ("m.vtk", "vtk42", {"binary": False}),
        ("m.vtk", "vtk", {}),
        ("m.xdmf", "xdmf", {"data_format": "XML"}),
    ],
)
def test_another_file_that_is_cut_off(result, tmp_path, name, kind, settings):
    mesh = meshio.Mesh(np.pad(result.domain.points, [(0, 0), (0, 1)]), [("triangle", result.domain.simplices)])
    meshio.write(tmp_path / name, mesh, kind, **settings)
    assert_every_cut_is_refused(tmp_path / name)


def test_the_command_ends_with_status_2(tmp_path, capsys):
    written(tmp_path / "m.ply", "ply\nformat ascii 1.0\nelement vertex 4\n")
    problem = written(tmp_path / "p.toml", '[domain]\nmesh = "m.ply"\n[fields.u]\n[objective]\ndensity = "u^2"\n')
    assert main(["solve", str(problem)]) == 2
    assert "m.ply: the file is cut off" in capsys.readouterr().err


def vtk(count, kind):
    points, nodes = " ".join(map(str, range(3 * count))), " ".join(map(str, range(count)))
    head = "# vtk DataFile Version 2.0\nt\nASCII\nDATASET UNSTRUCTURED_GRID\n"
    return f"{head}POINTS {count} double\n{points}\nCELLS 1 {count + 1}\n{count} {nodes}\nCELL_TYPES 1\n{kind}\n"


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("m.unv", "    -1\n  2411\n", "format .unv are not supported; export"),
        ("m.cgns", "x", "format .cgns are not supported; export"),
        ("m.xml.gz", "x", "compressed; unpack"),
        ("m.step", "ISO-10303-21;", "this is a geometry; make a mesh"),
        ("m.vtk", vtk(5, 7), "type polygon are not supported; export"),
        ("m.vtk", vtk(15, 26), "type wedge15 are not supported in this format; export"),
        ("m.vtk", vtk(3, 5).replace("UNSTRUCTURED_GRID", "POLYDATA"), "POLYDATA is not supported; save"),
        ("m.xdmf", '<Xdmf><Grid><Topology Type="3DCoRectMesh"/></Grid></Xdmf>', "3DCoRectMesh are not supported"),
        ("m.e", "CDF\5", "CDF-5 is not supported; convert"),
    ],
)
def test_what_is_not_supported_is_not_called_damaged(tmp_path, name, text, message):
    with pytest.raises(InputError, match=message) as caught:
        mlopt.read_mesh(written(tmp_path / name, text))
    assert "damaged" not in str(caught.value)
