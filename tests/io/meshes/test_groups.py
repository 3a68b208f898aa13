"""Each format's way of naming regions and parts."""

import h5py
import meshio
import numpy as np
import pytest
from mesh_files import CORNERS, assert_groups, bar, corners_of, volume, written
from scipy.io import netcdf_file

import mlopt
from mlopt import InputError, InputWarning

POINTS = np.array([[0, 0, 0], [1, 0, 0], [3, 0, 0], [0, 1, 0], [1, 1, 0], [3, 1, 0.0]])
QUADS, LINES = np.array([[0, 1, 4, 3], [1, 2, 5, 4]]), np.array([[0, 3], [1, 2]])  # each of size 1, then 2


def test_med_families_belong_to_several_groups(tmp_path):
    tags = {"point_tags": np.array([0, 0, 1, 0, 0, 1])}, {"cell_tags": [np.array([-1, -2]), np.array([-3, 0])]}
    mesh = meshio.Mesh(POINTS, [("quad", QUADS), ("line", LINES)], *tags)
    mesh.point_tags, mesh.cell_tags = {1: ["hot"]}, {-1: ["steel", "both"], -2: ["both"], -3: ["wall"]}
    meshio.write(tmp_path / "m.med", mesh)
    assert_groups(mlopt.read_mesh(tmp_path / "m.med"), {"steel": 1, "both": 3}, {"wall": 1, "hot": 1})


def write_exodus(path, points, blocks, side_sets=(), node_sets=(), names=None, is_hdf5=False):
    """Blocks are (type, nodes), side sets (elements, sides). Their numbers are 10, 20, ..."""
    arrays = {f"coord{axis}": values for axis, values in zip("xyz", np.array(points, float).T, strict=False)}
    arrays |= {f"connect{n}": np.array(nodes, np.int32) + 1 for n, (_, nodes) in enumerate(blocks, 1)}
    for n, (elements, sides) in enumerate(side_sets, 1):
        arrays |= {f"elem_ss{n}": np.int32(elements), f"side_ss{n}": np.int32(sides)}
    arrays |= {f"node_ns{n}": np.int32(nodes) + 1 for n, nodes in enumerate(node_sets, 1)}
    for kind, own in (("eb", blocks), ("ss", side_sets), ("ns", node_sets)):
        if own:
            arrays[f"{kind}_prop1"] = 10 * np.arange(1, len(own) + 1, dtype=np.int32)
    arrays |= {f"{kind}_names": np.array(own, "S33")[:, None].view("S1") for kind, own in (names or {}).items()}
    with h5py.File(path, "w") if is_hdf5 else netcdf_file(path, "w") as file:
        for name, values in arrays.items():
            kind = blocks[int(name[7:]) - 1][0] if name.startswith("connect") else ""
            if is_hdf5:
                file.create_dataset(name, data=values).attrs["elem_type"] = np.bytes_(kind)
                continue
            for axis, size in enumerate(values.shape):
                file.createDimension(f"{name}{axis}", size)
            stored = file.createVariable(name, values.dtype, [f"{name}{axis}" for axis in range(values.ndim)])
            stored[:], stored.elem_type = values, kind or "none"
    return path


@pytest.mark.parametrize("is_hdf5", [False, True])
def test_exodus_blocks_side_sets_and_node_sets(tmp_path, is_hdf5):
    blocks = [("QUAD4", QUADS[:1]), ("TRI3", [[1, 2, 5], [1, 5, 4]])]
    sets = [([1, 3], [3, 2]), ([2], [2])], [[0, 3], [0, 1, 2]], {"eb": ["steel", ""], "ss": ["top", ""]}
    mesh = mlopt.read_mesh(write_exodus(tmp_path / "m.exo", POINTS[:, :2], blocks, *sets, is_hdf5))
    assert_groups(mesh, {"steel": 1, "20": 2}, {"top": 3, "20": 1, "10": 1, "node set 20": 3})


@pytest.mark.parametrize(
    ("name", "kind", "sides"),
    [
        ("TETRA", "tetra", "124 234 143 132"),
        ("PYRAMID5", "pyramid", "125 235 345 415 1432"),
        ("WEDGE6", "wedge", "1254 2365 1463 132 456"),
        ("HEX8", "hexahedron", "1265 2376 3487 1584 1432 5678"),
    ],
)
def test_the_sides_are_numbered_as_in_exodus(tmp_path, name, kind, sides):
    sets = [([1], [side]) for side in range(1, len(sides.split()) + 1)]
    mesh = mlopt.read_mesh(write_exodus(tmp_path / "m.e", CORNERS[kind], [(name, [range(len(CORNERS[kind]))])], sets))
    for number, side in enumerate(sides.split(), 1):
        assert corners_of(mesh, f"{number}0") == {CORNERS[kind][int(node) - 1] for node in side}


def test_exodus_polyhedra_are_named(tmp_path):
    with pytest.raises(InputError, match="type NSIDED are not supported; export"):
        mlopt.read_mesh(write_exodus(tmp_path / "m.e", POINTS, [("nsided", QUADS)]))


def xdmf(folder, geometry, *tags):
    """The mesh, and then a grid for each (name, topology, rows, values)."""
    with h5py.File(folder / "m.h5", "w") as file:

        def item(values):
            file[name := str(len(file))] = values = np.array(values)
            shape = " ".join(map(str, values.shape))
            return f'<DataItem Dimensions="{shape}" Format="HDF">m.h5:/{name}</DataItem>'

        grids = f'<Grid><Topology TopologyType="Quadrilateral">{item(QUADS)}</Topology>'
        grids += f'<Geometry GeometryType="XY">{item(POINTS[:, :2])}</Geometry></Grid>'
        for name, kind, rows, values in tags:
            grids += f'<Grid>{geometry}<Topology TopologyType="{kind}">{item(rows)}</Topology>'
            grids += f'<Attribute Name="{name}" Center="Cell">{item(values)}</Attribute></Grid>'
    text = f'<Xdmf xmlns:xi="https://www.w3.org/2001/XInclude"><Domain>{grids}</Domain></Xdmf>'
    return mlopt.read_mesh(written(folder / "m.xdmf", text))


@pytest.mark.parametrize(
    "geometry",
    [
        '<xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>',
        '<Geometry Reference="XML">/Xdmf/Domain/Grid/Geometry</Geometry>',
    ],
    ids=["DOLFINx", "DOLFIN"],
)
def test_xdmf_grids_of_tags(tmp_path, geometry):
    facets, cells = ("facets", "PolyLine", LINES, [[7], [1]]), ("cells", "Quadrilateral", QUADS[::-1], [[1], [2]])
    mesh = xdmf(tmp_path, geometry, facets, cells)
    assert volume(mesh) == pytest.approx(3)
    assert_groups(mesh, {"1": 2, "2": 1}, {"7": 1, "1": 2})


def test_two_xdmf_grids_keep_their_numbers_apart(tmp_path):
    mesh = xdmf(tmp_path, "", ("walls", "PolyLine", LINES[:1], [1]), ("loads", "PolyLine", LINES[1:], [1]))
    assert_groups(mesh, {}, {"walls=1": 1, "loads=1": 2})


@pytest.mark.parametrize("ending", [".vtu", ".vtk"])
@pytest.mark.parametrize(
    ("arrays", "regions", "parts"),
    [
        ({"material": [[4, 5], [6, 6]], "stress": [[0.5, 1], [2, 3.0]]}, {"4": 1, "5": 2}, {"6": 3}),
        ({"material": [[4.0, 5.0], [6.0, 7.0]]}, {"4": 1, "5": 2}, {"6": 1, "7": 2}),
        ({"a": [[1, 2], [-1, -1]], "b": [[1, 1], [3, -1]]}, {"a=1": 1, "a=2": 2, "b=1": 3}, {"b=3": 1}),
        ({"CellEntityIds": [[1, 2], [1, 0]]}, {"1": 1, "2": 2}, {"1": 1}),
    ],
)
def test_vtk_cell_tags(tmp_path, ending, arrays, regions, parts):
    meshio.write(path := tmp_path / f"m{ending}", meshio.Mesh(POINTS, [("quad", QUADS), ("line", LINES)], {}, arrays))
    assert_groups(mlopt.read_mesh(path), regions, parts)


def gmsh(folder, names="", points=POINTS):
    """A point, a curve and a surface that all have the number 1."""
    nodes = "".join(f"{n} {x} {y} {z}\n" for n, (x, y, z) in enumerate(points.tolist(), 1))
    elements = "1 15 2 1 1 6\n2 1 2 1 1 2 3\n3 3 2 1 1 1 2 5 4\n4 3 2 2 2 2 3 6 5\n"
    text = (
        f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n{len(names.splitlines())}\n{names}\n$EndPhysicalNames\n"
    )
    text += f"$Nodes\n6\n{nodes}$EndNodes\n$Elements\n4\n{elements}$EndElements\n"
    return mlopt.read_mesh(written(folder / "m.msh", text))


def test_one_number_names_a_group_in_each_dimension(tmp_path):
    assert_groups(gmsh(tmp_path, '0 1 "pin"\n1 1 "foot"\n2 1 "steel"'), {"steel": 1, "2": 2}, {"pin": 1, "foot": 2})
    with pytest.warns(InputWarning, match="'curve 1' and 'point 1' have one number") as caught:
        mesh = gmsh(tmp_path)
    assert_groups(mesh, {"1": 1, "2": 2}, {"1": 2, "curve 1": 2, "point 1": 1})
    assert caught[0].filename == __file__


@pytest.mark.parametrize(("order", "plane"), [([0, 2, 1], "xz"), ([2, 0, 1], "yz")])
def test_a_mesh_in_another_coordinate_plane(tmp_path, order, plane):
    with pytest.warns(InputWarning, match=f"lies in the {plane} plane"):
        mesh = gmsh(tmp_path, '0 1 "pin"', (POINTS + np.array([0, 0, 7]))[:, order])
    assert mesh.box == ((0, 3), (0, 1))
    assert_groups(mesh, {"1": 1, "2": 2}, {"pin": 1, "1": 2})


def test_a_group_named_all_keeps_its_meaning_under_another_name(tmp_path):
    with pytest.warns(InputWarning, match="'all' means the whole boundary.*'group all'"):
        mesh = gmsh(tmp_path, '1 1 "all"')
    assert [mesh.lumped(mesh.part(name))[1].sum() for name in ("group all", "all")] == pytest.approx([2, 8])
    with pytest.warns(InputWarning, match="'group all'"):
        assert_groups(gmsh(tmp_path, '0 1 "pin"\n2 1 "all"'), {"all": 1, "group all": 1, "2": 2}, {"pin": 1, "1": 2})


@pytest.mark.filterwarnings("error")
def test_a_group_named_all_may_be_the_whole_boundary():
    mesh = bar(2)
    assert_groups(mlopt.Mesh(mesh.points, mesh.simplices, {"all": mesh.part("all")[::-1]}), {}, {})


def test_nastran_bulk_data_alone(tmp_path):
    grids = "".join(f"GRID,{n},,{x},{y},{z}\n" for n, (x, y, z) in enumerate(POINTS.tolist(), 1))
    text = f"$ a comment\n{grids}CQUAD4,1,4,1,2,5,4\nCQUAD4,2,5,2,3,6,5\nENDDATA\n"
    assert_groups(mlopt.read_mesh(written(tmp_path / "m.bdf", text)), {"4": 1, "5": 2}, {})
