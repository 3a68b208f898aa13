import csv

import numpy as np
import pytest

import mlopt

PUBLISHED = [
    ("dept", (9, 9), {}, "-0.40570"),  # CUTEst TORSIONA
    ("dept", (31, 31), {"c": 10}, "-1.2023"),  # CUTEst TORSIONC
    ("dept", (51, 51), {}, "-0.418087"),  # COPS torsion
    ("dpjb", (99, 99), {}, "-0.18057"),  # CUTEst JNLBRNG1
    ("dpjb", (9, 13), {}, "-0.183437"),  # PETSc TAO jbearing2
    ("mins-dmsa", (11, 9), {}, "1.41775"),  # PETSc TAO minsurf1
]


def assert_has_value(name, cells, parameters, printed):
    result = mlopt.minimize(mlopt.problem(name, cells, **parameters))
    assert result.converged
    # Sources round or cut off their last digit: COPS prints -0.41808763 as -0.418087.
    rounded, cut = f"{result.value:.{len(printed.partition('.')[2])}f}", f"{result.value:.16f}"[: len(printed)]
    assert printed in (rounded, cut), (name, cells)


@pytest.mark.parametrize(("name", "cells", "parameters", "printed"), PUBLISHED)
def test_published_optima(name, cells, parameters, printed):
    assert_has_value(name, cells, parameters, printed)


def test_every_reference_optimum(shared):
    rows = list(csv.DictReader((shared / "reference" / "optima.csv").read_text().splitlines()))
    assert rows
    for row in rows:
        parameters = {key: float(value) for key, value in (item.split("=") for item in row["parameters"].split())}
        assert_has_value(row["problem"], (int(row["cells_x"]), int(row["cells_y"])), parameters, row["value"])


def test_p3d_converges_at_second_order():
    def error(cells):
        result = mlopt.minimize(mlopt.problem("p3d", cells))
        x, y, z = (t * (1 - t) for t in np.ix_(*result.domain.axes))
        return np.abs(result.fields["u"] - x * y * z).max()

    assert error(32) / error(64) == pytest.approx(4, abs=0.3)


def test_ennepers_area_converges_at_second_order():
    coarse, fine = (1.4213618730 - mlopt.minimize(mlopt.problem("mins-dmsa", cells)).value for cells in (50, 100))
    assert coarse / fine == pytest.approx(4, abs=0.02)


@pytest.mark.parametrize(
    ("words", "name"),
    [("journal-bearing", "dpjb"), ("Torsion", "dept"), ("minimum surface", "mins-sb"), ("membrane", "membr")],
)
def test_plain_words_find_problems(words, name):
    assert mlopt.problem(words).name == name
