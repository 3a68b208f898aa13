"""Tables, in text and in workbooks, that hold k = 1 + x + 10 y among other things."""

import openpyxl
import pytest
from mesh_files import written
from numpy.testing import assert_allclose

import mlopt
from mlopt import InputError, InputWarning
from mlopt.forms.data import sample

pytestmark = pytest.mark.filterwarnings("error")

GRID = mlopt.Grid([(0, 4), (0, 2)], 4)
POINTS = [(0, 0), (4, 0), (0, 2), (4, 2), (1, 0.5), (3, 1.25)]
ROWS = [[x, y, 1 + x + 10 * y] for x, y in POINTS]


@pytest.fixture
def table(tmp_path):
    def write(header, row, last=""):
        rows = "".join(row.format(x=x, y=y, k=k, n=n) + "\n" for n, (x, y, k) in enumerate(ROWS, 1))
        return written(tmp_path / "k.csv", f"{header}\n{rows}{last}")

    return write


def assert_holds_k(path, field=None):
    assert_allclose(sample(mlopt.data(GRID, path, field=field), GRID, "data").ravel(), 1 + GRID.points @ [1, 10])


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("y [m] x [m] k [W / m K]", "{y} {x} {k}"),
        ("y / mm  x / mm  k / W", "{y} {x} {k}"),
        ("y in m x in m k", "{y} {x} {k}"),
        ("y m x m k W", "{y} {x} {k}"),
        ("# y m x m k", "{y} {x} {k}"),
        ("y x k\n[m] [m] [W]", "{y} {x} {k}"),
        ("% Model: a.mph\n% Nodes: 6\n% y x T (K)", "{y} {x} {k}"),
        ("k_W,y_m,x_m", "{k},{y},{x}"),
        ("Northing,Easting,k", "{y},{x},{k}"),
        ("id,Easting (m),Northing (m),k", "{n},{x},{y},{k}"),
        ("OBJECTID,POINT_Y,POINT_X,k", "{n},{y},{x},{k}"),
        (",lat,lon,k", "{n},{y},{x},{k}"),
        ("well,N,E,k", "#{n},{y},{x},{k}"),
        ("Node Number\tX Location (m)\tY Location (m)\tZ Location (m)\tT (°C)", "{n}\t{x}\t{y}\t0\t{k}"),
        ('"k","Points:0","Points:1","Points:2"', "{k},{x},{y},0"),
        ('"Point ID","Points_0","Points_1","Points_2","Points_Magnitude","k"', "{n},{x},{y},0,{n},{k}"),
        ('"k","vtkValidPointMask","Points:0","Points:1"\n0,0,2,1', "{k},1,{x},{y}"),
        ("x,y,refractive index", "{x},{y},{k}"),
        ("x,y,Y", "{x},{y},{k}"),
        ("x,y,k,note\n2,1,13,dry", "{x},{y},{k}"),
        ('"y\n(m)","x\n(m)",k,note', '{y},{x},{k},"see pages\n1, 2\n\nand 3"'),
        ("x,y,k,note", '{x},{y},{k},"'),  # ditto marks, which must not swallow rows
        ("x y k\n### part 1", "{x} {y} {k}"),
    ],
)
def test_columns_are_found_by_meaning(table, header, row):
    assert_holds_k(table(header, row))


@pytest.mark.parametrize(
    ("header", "row", "field", "message"),
    [
        ("", "{x} {y} {k}", None, "column 1, column 2 were taken for them, and column 3 as the values"),
        ("id,r,h,k", "{n},{x},{y},{k}", None, "'r', 'h' were taken for them, and 'k' as the values"),
        ("a,b,E,N", "{x},{y},{k},{n}", "E", "'a', 'b' were taken for them"),
        ("x,z,k", "{x},{y},{k}", None, "x and z were taken as x and y"),
        ("k,x,y,z", "{k},{x},5,{y}", None, "y is constant"),
        ("x y T k in situ value", "{x} {y} {n} {k}", "k in situ", "more words .* column 4 as 'k in situ'"),
    ],
)
def test_a_guess_is_pointed_out(table, header, row, field, message):
    with pytest.warns(InputWarning, match=rf"k\.csv: .*{message}"):
        assert_holds_k(table(header, row), field)


@pytest.mark.parametrize("error", ["#N/A", "#DIV/0!", "#NAME?", "#WERT!", "#NV", "#Н/Д", "Err:502", "####"])
@pytest.mark.parametrize("row", ["{};1;2", "2;1;{}"])
def test_a_spreadsheets_error_is_named_with_its_line(table, error, row):
    row = row.format(error)
    for header, last, line in (("x;y;k", row, 8), (f"x;y;k\n{row}", "", 2)):
        with pytest.raises(InputError, match=f"line {line}: '{error.replace('?', '.')}' is not a finite number"):
            mlopt.data(GRID, table(header, "{x};{y};{k}", last))


def test_data_that_span_many_times_the_domain(table):
    with pytest.warns(InputWarning, match="span 1000 times the domain .* units"):
        mlopt.data(GRID, table("x (mm),y (mm),k", "{x}e3,{y}e3,{k}"))


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_with_a_title_and_several_sheets(tmp_path):
    survey = [["Survey of", 2024], [], [None, "k (W)", "Northing", "Easting", "note"]]
    survey += [[None, k, y, x, "dry" * (x > 3)] for x, y, k in ROWS]
    other = [["x", "y", "T"], *([x, y, 0] for x, y in POINTS)]
    assert_holds_k(workbook(tmp_path / "k.xlsx", notes=[["Made in", "May"]], survey=survey))
    assert_holds_k(workbook(tmp_path / "k.xlsx", other=other, survey=survey), "k")
    with pytest.raises(InputError, match="sheets other, survey all hold tables"):
        mlopt.data(GRID, tmp_path / "k.xlsx")


@pytest.mark.parametrize(("cell", "message"), [("#N/A", "line 8: '#N/A' is not"), ("=A1", "line 8 has 2 entries")])
def test_a_workbook_with_an_error_or_a_formula_without_its_value(tmp_path, cell, message):
    with pytest.raises(InputError, match=message):
        mlopt.data(GRID, workbook(tmp_path / "k.xlsx", a=[["x", "y", "k"], *ROWS, [2, 1, cell]]))


def test_workbooks_that_cannot_be_read(tmp_path):
    path = workbook(tmp_path / "k.xlsx", a=ROWS)
    path.write_bytes(path.read_bytes()[:-50])
    with pytest.raises(InputError, match="cut off"):
        mlopt.data(GRID, path)
    with pytest.raises(InputError, match=r"\.xls spreadsheets are not supported; save it as \.xlsx"):
        mlopt.data(GRID, path.rename(tmp_path / "k.xls"))
