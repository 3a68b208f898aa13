from pathlib import Path

import meshio
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mlopt
from mlopt import InputError
from mlopt.forms.data import sample

GRID = mlopt.Grid([(0, 1), (0, 1)], (7, 5))
MESH = mlopt.read_mesh(Path(__file__).parents[1] / "meshes" / "square-all.msh")
POINTS = np.array([[0, 0], [1, 0], [0.25, 0.5], [1, 1], [0, 1]])
TABLE = "x,y,k\n0,0,-1.5\n1,0,0.5\n0.25,0.5,1499\n1,1,3000.5\n0,1,2998.5\n"
SEMICOLONS = TABLE.replace(",", ";").replace(".", ",")
every_domain = pytest.mark.parametrize("domain", [GRID, MESH.refined(2)], ids=["grid", "mesh"])


def plane(points):
    return points[:, 0] * 2 + points[:, 1] * 3000 - 1.5


def assert_is_the_plane(domain, symbol):
    assert_allclose(sample(symbol, domain, "data").ravel(), plane(domain.points), atol=1e-9)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TABLE, "utf-8-sig"),
        (TABLE.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        (TABLE.replace("\n", "\r"), "utf-8"),
        (TABLE.replace(",", "   ").replace("x", "# x"), "utf-8"),
        pytest.param(TABLE.partition("\n")[2], "utf-8", marks=pytest.mark.filterwarnings("ignore:.*taken for them")),
        ("Messung für Probe 7, März\n\n" + TABLE.replace("x,y,k", "X (µm), Y (µm), K"), "cp1252"),
        ("sep=;\nTitle;;\n" + SEMICOLONS + ";;\n", "utf-8"),
        (SEMICOLONS.replace("3000,5", "3.000,5").replace("-", "−"), "utf-8"),
        (TABLE.replace("3000.5", '"3,000.5"').replace("1499", "1.499D3"), "utf-8"),
        ("\n".join(",".join(line.split(",")[::-1]) + "," for line in TABLE.split()), "utf-8"),
        ("\n".join(f",{line}" for line in TABLE.split()), "utf-8"),
        ("\n".join(f"{line},{'z' if 'x' in line else 0}" for line in TABLE.split()), "utf-8"),
    ],
)
def test_tables_as_people_save_them(tmp_path, text, encoding):
    (tmp_path / "k.csv").write_bytes(text.encode(encoding))
    assert_is_the_plane(GRID, mlopt.data(GRID, tmp_path / "k.csv"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TABLE.replace("-1.5", "n/a"), "line 2: 'n/a' is not a finite number"),
        (TABLE.replace("1499", ""), "line 4 has 2 entries where 3"),
        (TABLE.replace("1499", "NaN"), "line 4"),
        (TABLE.replace(".", ","), "semicolons"),
        (SEMICOLONS.replace("3000,5", "3000.5"), "line 5 has a decimal point"),
        ("x;y;k\n0;0;1,500\n1;0;2\n0;1;3\n", "decimal comma or a thousands separator"),
        (TABLE + "1,1,7\n", r"\(1.0, 1.0\) is listed with two different values"),
        (TABLE.replace("\n", ",1\n").replace("k,1", "k,m"), "choose the column .*: k, m"),
        (TABLE.replace("y,", "t,"), "needs columns for x, y"),
        ("x,y,k\n0,0,1\n0.001,0,1\n0,0.001,1\n", "are the units the same"),
        ("x,y,k\n0,0,1\n0.5,0.5,1\n1,1,1\n", "on one line"),
        ("x,y,k\n", "no rows of numbers"),
    ],
)
def test_ambiguous_tables_are_refused(tmp_path, text, message):
    (tmp_path / "k.csv").write_text(text)
    with pytest.raises(InputError, match=rf"k\.csv: .*{message}"):
        mlopt.data(GRID, tmp_path / "k.csv")


@every_domain
def test_arrays_points_and_lattices(domain, tmp_path):
    coarse = MESH if domain is not GRID else mlopt.Grid(GRID.box, (2, 3))
    np.save(tmp_path / "k.npy", plane(coarse.points).reshape(coarse.shape))
    np.savez(tmp_path / "k.npz", points=POINTS, values=plane(POINTS))
    lattice = np.random.default_rng(0).permutation([(x, y) for x in (0, 0.1, 1.2) for y in (-1, 0.7, 1)])
    assert_is_the_plane(domain, mlopt.data(domain, tmp_path / "k.npy"))
    assert_is_the_plane(domain, mlopt.data(domain, tmp_path / "k.npz"))
    assert_is_the_plane(domain, mlopt.data(domain, plane(domain.points).reshape(domain.shape)))
    assert_is_the_plane(domain, mlopt.data(domain, plane(lattice), points=lattice))


@every_domain
@pytest.mark.parametrize("source", [GRID, MESH.refined(1), MESH.refined(3)], ids=["grid", "coarser", "finer"])
def test_earlier_results_and_their_exports(domain, source, tmp_path):
    u = mlopt.Field(source, "k")
    result = mlopt.minimize(mlopt.integral((u - mlopt.data(source, plane(POINTS), points=POINTS)) ** 2))
    result.save(tmp_path / "r.h5")
    assert_is_the_plane(domain, mlopt.data(domain, result))
    assert_is_the_plane(domain, mlopt.data(domain, tmp_path / "r.h5", field="k"))
    for name in ("r.vtu", "r.msh", "r.csv"):
        result.export(tmp_path / name)
        assert_is_the_plane(domain, mlopt.data(domain, tmp_path / name))


def test_a_mesh_field_is_not_interpolated_across_a_gap(tmp_path):
    points = np.array([[0, 0, 0], [0.49, 0, 0], [0.49, 1, 0], [0, 1, 0]] * 2) + np.repeat(
        [[0, 0, 0], [0.51, 0, 0]], 4, axis=0
    )
    mesh = meshio.Mesh(points, [("quad", [[0, 1, 2, 3], [4, 5, 6, 7]])], point_data={"k": np.repeat([1.0, 5.0], 4)})
    meshio.write(tmp_path / "m.vtu", mesh)
    assert_allclose(sample(mlopt.data(GRID, tmp_path / "m.vtu"), GRID, "")[:, 2], [1, 1, 1, 1, 5, 5, 5, 5])


def test_data_as_obstacle_and_coefficient_give_the_answer_of_their_formula():
    def solve(obstacle, stiffness):
        u = mlopt.Field(grid, boundary=0, lower=obstacle)
        return mlopt.minimize(mlopt.integral(stiffness * mlopt.dot(mlopt.grad(u), mlopt.grad(u))))

    grid = mlopt.Grid([(0, 1), (0, 2)], (90, 70))
    (x, y), (xs, ys) = grid.coordinates, np.ix_(*grid.axes)
    exact = solve(0.2 - (x - 0.5) ** 2 - (y - 1) ** 2, 1 + x * y)
    measured = solve(0.2 - (xs - 0.5) ** 2 - (ys - 1) ** 2, mlopt.data(grid, 1 + xs * ys))
    assert_allclose(measured.fields["u"], exact.fields["u"], atol=1e-8)
    assert measured.work.smoothing < 1.2 * exact.work.smoothing


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (np.zeros((6, 8)), "transpose"),
        (np.zeros(48), r"indexed \[ix, iy\]"),
        (np.full((8, 6), np.nan), r"entry \[0, 0\] is nan"),
    ],
)
def test_bad_arrays_are_refused(values, message):
    with pytest.raises(InputError, match=message):
        mlopt.Field(GRID, start=values)


def test_a_pickled_array_is_never_loaded(tmp_path):
    np.save(tmp_path / "k.npy", np.array([{}]), allow_pickle=True)
    with pytest.raises(InputError, match="NumPy file of numbers"):
        mlopt.data(GRID, tmp_path / "k.npy")


def test_a_black_box_result_is_refused_as_data(tmp_path):
    mlopt.dfo(lambda x: x @ x, [1.0, 1.0]).save(tmp_path / "search.h5")
    with pytest.raises(InputError, match="black-box search"):
        mlopt.data(GRID, tmp_path / "search.h5")


def test_values_are_carried_from_stretched_cells():
    strip = mlopt.Grid([(0, 1), (0, 0.01)], (1, 400))
    source, target = mlopt.Mesh(strip.points, strip.simplices), mlopt.Grid([(0, 1), (0, 0.01)], (10, 7))
    assert_allclose(source.carried(plane(source.points), target).ravel(), plane(target.points), atol=1e-9)


@pytest.mark.parametrize("of_the_file", [False, True])
def test_a_second_order_file_has_as_many_points_as_its_refinement(of_the_file):
    grid = mlopt.Grid([(0, 1), (0, 1)], 6)
    listed = grid.refined().points
    corners = np.flatnonzero((np.rint(listed * 12) % 2 == 0).all(axis=1))
    fine = mlopt.Mesh(listed, corners[grid.simplices]).refined()
    assert_is_the_plane(fine, mlopt.data(fine, plane(listed if of_the_file else fine.points)))
