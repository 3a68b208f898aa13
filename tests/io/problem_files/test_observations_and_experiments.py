import numpy as np
import pytest
from controls import diffusion, square
from solids import box, distorted, solved

import mlopt
from mlopt import Field, InputError, grad, integral, test

# −T″ = load × q with T(0) = T(1) = 0, which linear elements solve exactly at the nodes: T = load × q × x (1 − x) / 2.
ROD = """
[domain]
box = [[0, 1]]
cells = 8
[parameters]
load = 1
[fields.T]
boundary = 0
[variables]
q = { start = 1, upper = 100 }
[state]
field = "T"
weak_form = "dx(T)*dx(test(T)) - load*q*test(T)"
[objective]
points = [{ file = "s.csv", value = "weight*(T - reading)^2" }]
"""
TWO = "[[experiments]]\n[[experiments]]\nload = 3\n"
TABLE = "name;x (m);reading [K];weight;experiment\na;0,25;1,0;1;1\nb;0,5;2,0;2;2\nc;0,75;1,5;1;2\n"


def rod(folder, text=ROD, table=TABLE, **parameters):
    (folder / "s.csv").write_text(table)
    (folder / "p.toml").write_text(text)
    return mlopt.problem(folder / "p.toml", **parameters)


def fitted(loads):
    x, readings, weights = np.array([[0.25, 0.5, 0.75], [1, 2, 1.5], [1, 2, 1]])
    response = loads * x * (1 - x) / 2
    return weights @ (response * readings) / (weights @ response**2)


def test_a_table_gives_the_least_squares_fit(tmp_path):
    assert solved(rod(tmp_path)).variables["q"] == pytest.approx(fitted(1))


def test_experiments_share_the_control_and_take_their_own_rows(tmp_path):
    outputs = '[outputs]\nmiddle = { at = 0.5, value = "T" }\npower = { integral = "q" }\n'
    solved(rod(tmp_path, ROD + outputs + TWO)).save(tmp_path / "r.h5")
    result, q = mlopt.load(tmp_path / "r.h5"), fitted(np.array([1, 3, 3]))
    assert result.outputs == pytest.approx({"power": q, "middle_1": q / 8, "middle_2": 3 * q / 8})
    assert set(result.fields) == {"T_1", "T_2", "T_1_adjoint", "T_2_adjoint"}
    assert solved(rod(tmp_path, ROD + TWO, load=2)).variables["q"] == pytest.approx(fitted(2))


def test_a_constraint_on_a_state_holds_in_each_experiment_and_one_on_controls_once(tmp_path):
    limits = '[[constraints]]\nname = "hot"\npoints = [{ at = 0.5, value = "T" }]\nupper = 0.75\n'
    result = solved(rod(tmp_path, ROD + limits + '[[constraints]]\nname = "cost"\nintegral = "q"\nupper = 50\n' + TWO))
    assert [one.name for one in result.constraints] == ["hot_1", "hot_2", "cost"]
    assert result.variables["q"] == pytest.approx(2)


@pytest.mark.parametrize(
    ("text", "table", "message"),
    [
        (ROD, TABLE.replace("reading [K]", "T"), "T is both a name in this file and a column"),
        (ROD, TABLE.replace("0,75", "1,75"), r"\(1.75\) lies outside"),
        (ROD, TABLE.replace("2,0", "nan"), "reading has no finite value at the point|line 3"),
        (ROD, TABLE.replace("x (m)", "place"), "header must name x"),
        (ROD, TABLE.replace("weight", "reading"), "two columns are named reading"),
        (ROD.replace("file =", "at = 1, file ="), TABLE, "file and value"),
        (ROD + TWO + "[[experiments]]\n", TABLE, "from 1 to 3"),
        (ROD.replace("upper = 100", 'upper = "load"') + TWO, TABLE, "they share q"),
        (ROD + TWO + "angle = 1\n", TABLE, "number 1 has no value for angle"),
        (ROD + "[experiments]\nload = 2\n", TABLE, "double brackets"),
        (ROD + TWO + "[continuation]\nload = [1, 2]\n", TABLE, r"here and in \[continuation\]"),
    ],
)
def test_refusals(tmp_path, text, table, message):
    with pytest.raises(InputError, match=message):
        rod(tmp_path, text, table)


@pytest.mark.parametrize("domain", [square(6), box(2, 6, True), distorted(3, 3)], ids=repr)
def test_observations_are_the_sum_of_terms_at_single_points(domain):
    rng = np.random.default_rng(0)
    points, readings = np.vstack([rng.random((3, domain.dimension)), domain.points[:1]]), rng.random(4)
    T, m = Field(domain, "T", boundary={"right": 0}), Field(domain, "m")
    sensors, form = mlopt.observations(domain, points, reading=readings), integral((1 + m**2) * diffusion(T) - test(T))

    def misfit(reading):
        return (T - reading) ** 2 * (1 + domain.coordinates[1]) + reading * grad(T)[0] ** 2

    problem = (integral(misfit(sensors["reading"]), at=sensors) + integral(m**2)).subject_to(state=form)
    single = sum(integral(misfit(own), at=point) for point, own in zip(points, readings, strict=True))
    ours, theirs = mlopt.reduced(problem), mlopt.reduced((single + integral(m**2)).subject_to(state=form))
    point = rng.random(ours.x0.size)
    assert ours.value(point) == pytest.approx(theirs.value(point))
    assert ours.gradient(point) == pytest.approx(theirs.gradient(point))
    assert mlopt.check_gradient(problem).passed


def test_a_column_belongs_to_its_points():
    T, sensors = Field(grid := square(4), "T"), mlopt.observations(grid, [(0.1, 0.2)], reading=[1])
    for make, message in [
        (lambda: integral(T * sensors["reading"]), "only in an integral at their points"),
        (lambda: sensors["readings"], "reading"),
        (lambda: mlopt.observations(grid, [(0.1, 0.2)], reading=[1, 2]), "one number for each of the 1 points"),
    ]:
        with pytest.raises(InputError, match=message):
            make()


def test_other_columns_tell_the_decimal_mark(tmp_path):
    (tmp_path / "s.csv").write_text("x;y;p;q\n0,5;0,5;1.250;1,250\n0,25;0,5;2.500;2,500\n")
    sensors = mlopt.observations(grid := square(4), tmp_path / "s.csv")
    for name, mean in (("p", 1875), ("q", 1.875)):
        k = Field(grid, "k")
        result = solved(integral((k - sensors[name]) ** 2, at=sensors) + integral(1e7 * mlopt.dot(grad(k), grad(k))))
        assert result.fields["k"].mean() == pytest.approx(mean, rel=1e-5)
