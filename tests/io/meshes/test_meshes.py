from pathlib import Path

import meshio
import numpy as np
import pytest
import skfem
from numpy.testing import assert_allclose
from skfem.models import laplace, unit_load

import mlopt
from mlopt import InputError, dot, grad, integral

MESHES = Path(__file__).parent
SQUARES = sorted(MESHES.glob("square-*.msh"))


def assert_is_the_square(mesh):
    """A bar of two materials, held at one end and pulled at the other, stretches linearly in each half."""
    mesh = mesh.refined(2)
    u = mlopt.Field(mesh, boundary={"côté gauche": 0})
    stiffness = mlopt.by_region(mesh, {"soft half": 1, "hard half": 4})
    result = mlopt.minimize(integral(stiffness * dot(grad(u), grad(u)) / 2) - integral(u, over="right"))
    x = mesh.points[:, 0]
    assert_allclose(result.fields["u"], np.minimum(x, 0.5 + (x - 0.5) / 4), atol=1e-7)


@pytest.mark.parametrize("path", SQUARES, ids=lambda path: path.stem)
def test_every_way_that_gmsh_saves_a_mesh(path):
    mesh = mlopt.read_mesh(path)
    assert_is_the_square(mesh)
    fine = mesh.refined(2)
    lengths = {name: fine.lumped(fine.part(name))[1].sum() for name in ("ends", "seam", "77", "all", "corner")}
    assert lengths == pytest.approx({"ends": 2, "seam": 1, "77": 1, "all": 4, "corner": 1})
    assert_allclose(fine.points[fine.part("seam"), 0], 0.5)
    assert fine.region("both").all()
    assert_allclose(mesh.points, mlopt.read_mesh(SQUARES[0]).points, atol=1e-9)


@pytest.mark.parametrize(
    ("encoding", "line_end"),
    [("utf-8", "\r\n"), ("utf-8-sig", "\n"), ("cp1252", "\r\n"), ("utf-16", "\r\n"), ("utf-8", "\r")],
)
def test_text_meshes_from_other_systems(tmp_path, encoding, line_end):
    text = (MESHES / "square-22.msh").read_text(encoding="utf-8").replace("\n", line_end)
    (tmp_path / "A.MSH").write_bytes(text.encode(encoding))
    assert_is_the_square(mlopt.read_mesh(tmp_path / "A.MSH"))


@pytest.mark.parametrize("path", SQUARES[:4], ids=lambda path: path.stem)
def test_a_file_cut_off_anywhere_says_so(path, tmp_path):
    content = path.read_bytes()
    for length in range(25, len(content) - 2, 37):
        (tmp_path / "cut.msh").write_bytes(content[:length])
        with pytest.raises(InputError, match=r"cut\.msh: .*cut off"):
            mlopt.read_mesh(tmp_path / "cut.msh")


def test_another_gmsh_format_is_named(tmp_path):
    (tmp_path / "m.msh").write_text("$MeshFormat\n4 0 8\n$EndMeshFormat\n")
    with pytest.raises(InputError, match="format 4 is not supported"):
        mlopt.read_mesh(tmp_path / "m.msh")


def test_hexahedra_and_wedges_are_split_without_gaps():
    mesh = mlopt.read_mesh(MESHES / "cube.msh").refined(2)
    assert mesh.gradients[1].min() > 0
    assert mesh.gradients[1].sum() == pytest.approx(1)
    assert mesh.lumped(mesh.part("all"))[1].sum() == pytest.approx(6)
    u = mlopt.Field(mesh, boundary={"left": 0})
    result = mlopt.minimize(integral(dot(grad(u), grad(u)) / 2) - integral(u, over="right"))
    assert_allclose(result.fields["u"], mesh.points[:, 0], atol=1e-7)


CORNERS = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0.5, 0, 0], [0.9, 0.1, 0], [0.5, 0.5, 1.0]])


@pytest.mark.parametrize(
    ("kind", "nodes", "volume"),
    [("quad", [0, 1, 2, 5], 0.1), ("quad", [0, 1, 2, 2], 0.5), ("pyramid", [0, 1, 2, 3, 6], 1 / 3)],
    ids=["dart", "collapsed", "pyramid"],
)
def test_odd_cells_keep_their_volume(tmp_path, kind, nodes, volume):
    meshio.write(tmp_path / "m.vtu", meshio.Mesh(CORNERS, [(kind, [nodes])]))
    assert mlopt.read_mesh(tmp_path / "m.vtu").gradients[1].sum() == pytest.approx(volume)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (
            [("triangle", [[0, 2, 3], [0, 4, 1]])],
            r"element 2 is degenerate: its corners \(0, 0\), \(0.5, 0\), \(1, 0\)",
        ),
        ([("triangle", [[0, 1, 2], [0, 1, 3]])], "element 2 overlaps"),
        ([("triangle", [[0, 1, 6]])], "do not lie in a plane"),
        ([("line", [[0, 1]])], "no triangles or tetrahedra"),
    ],
)
def test_bad_cells_are_named(tmp_path, cells, message):
    meshio.write(tmp_path / "m.vtu", meshio.Mesh(CORNERS, cells))
    with pytest.raises(InputError, match=message):
        mlopt.read_mesh(tmp_path / "m.vtu")


@pytest.mark.parametrize("name", ["m.vtu", "m.vtk", "m.msh", "m.xdmf", "m.unknown"])
def test_other_files_neither_print_nor_exit(tmp_path, capsys, name):
    (tmp_path / name).write_text("<not a mesh")
    with pytest.raises(InputError, match=name):
        mlopt.read_mesh(tmp_path / name)
    assert capsys.readouterr() == ("", "")


def test_sets_and_group_numbers_of_other_formats(tmp_path):
    cells = [("triangle", np.array([[0, 1, 2], [0, 2, 3]]))]
    sets = {"point_sets": {"foot": np.array([0, 1])}, "cell_sets": {"lower": [np.array([0])]}}
    meshio.write(tmp_path / "m.inp", meshio.Mesh(CORNERS[:4], cells, **sets))
    mesh = mlopt.read_mesh(tmp_path / "m.inp")
    assert (mesh.part("foot").ravel().tolist(), mesh.region("lower").tolist()) == ([0, 1], [True, False])
    meshio.write(tmp_path / "m.mesh", meshio.Mesh(CORNERS[:4], cells, cell_data={"medit:ref": [np.array([3, 5])]}))
    assert mlopt.read_mesh(tmp_path / "m.mesh").region("5").tolist() == [False, True]


def test_nodes_on_top_of_each_other_are_pointed_out(tmp_path):
    meshio.write(tmp_path / "m.vtu", meshio.Mesh(CORNERS[[0, 1, 2, 0, 2, 3]], [("triangle", [[0, 1, 2], [3, 4, 5]])]))
    with pytest.warns(mlopt.InputWarning, match="2 nodes lie exactly on others"):
        mlopt.read_mesh(tmp_path / "m.vtu")


def scikit_fem_value(points, simplices):
    kind = {3: (skfem.MeshTri, skfem.ElementTriP1), 4: (skfem.MeshTet, skfem.ElementTetP1)}[simplices.shape[1]]
    basis = skfem.Basis(kind[0](points.T.copy(), simplices.T.copy()), kind[1]())
    load = unit_load.assemble(basis)
    return -load @ skfem.solve(*skfem.condense(laplace.assemble(basis), load, D=basis.get_dofs())) / 2


def assert_poisson_matches_scikit_fem(path):
    for mesh in (mlopt.read_mesh(path), mlopt.read_mesh(path).refined(1)):
        u = mlopt.Field(mesh, boundary=0)
        result = mlopt.minimize(integral(dot(grad(u), grad(u)) / 2 - u))
        assert result.converged
        assert result.value == pytest.approx(scikit_fem_value(mesh.points, mesh.simplices), rel=1e-10), path


@pytest.mark.parametrize(
    "path", sorted((Path(__file__).parents[3] / "grids").glob("*.msh")), ids=lambda path: path.stem
)
def test_the_examples_meshes_match_scikit_fem(path):
    assert_poisson_matches_scikit_fem(path)


def test_real_meshes_match_scikit_fem_and_meshio(shared):
    paths = sorted([*(shared / "meshes").glob("*.msh"), *(shared / "meshes").glob("*.vtk")])
    assert paths
    for path in paths:
        assert_poisson_matches_scikit_fem(path)
        mesh, theirs = mlopt.read_mesh(path), meshio.read(path, "gmsh" if path.suffix == ".msh" else None)
        if "quad" not in theirs.cells_dict:
            kind = next(kind for kind in ("tetra", "triangle", "triangle6") if kind in theirs.cells_dict)
            centres = theirs.points[theirs.cells_dict[kind][:, : mesh.dimension + 1], : mesh.dimension].mean(axis=1)
            assert_allclose(mesh.points[mesh.simplices].mean(axis=1), centres, atol=1e-14)
