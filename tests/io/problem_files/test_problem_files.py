import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import mlopt
from mlopt import InputError
from mlopt.cli.main import main

ROOT = Path(__file__).parents[3]
BEARING = """
# Lagerschale, 20 °C
[domain]
box = [[0, "2*pi"], [0, "2*b"]]
cells = [9, 13]
[parameters]
b = 10
ecc = 0.1
film = "1 + ecc*cos(x)"
[fields.u]
boundary = 0
lower = 0
start = 1
[objective]
density = "film^3*dot(grad(u), grad(u))/2 - ecc*sin(x)*u"
"""
BAR = """
[domain]
mesh = "new/Table.msh"
refine = 1
[parameters]
k = { "soft half" = 1, otherwise = 4 }
pull = -1.0
[fields.u]
boundary = { "côté gauche" = 0 }
[objective]
density = "k*dot(grad(u), grad(u))/2"
surface = { right = "pull*u" }
"""


@pytest.fixture
def write(tmp_path):
    (tmp_path / "new").mkdir()
    shutil.copy(Path(__file__).parents[1] / "meshes" / "square-22.msh", tmp_path / "new" / "Table.msh")

    def write(text, encoding="utf-8"):
        (tmp_path / "p.toml").write_bytes(text.encode(encoding))
        return tmp_path / "p.toml"

    return write


def test_a_file_that_restates_the_bearing_costs_the_same(write):
    ours = mlopt.minimize(mlopt.problem(write(BEARING), cells=100, ecc=0.3))
    built_in = mlopt.minimize(mlopt.problem("dpjb", cells=100, ecc=0.3))
    assert ours.value == pytest.approx(built_in.value, rel=1e-13)
    assert ours.work == built_in.work
    assert ours.parameters == {"b": 10, "ecc": 0.3}


def test_the_command_line_overrides_the_file(write, capsys):
    assert main(["solve", str(write(BAR)), "--refine", "2", "--set", "pull=-sqrt(4)", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["value"] == pytest.approx(-4 * 0.625 / 2)
    assert report["cells"] == 4 * mlopt.problem(write(BAR)).domain.cell_count


@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        (lambda text: text, "utf-8-sig"),
        (lambda text: text, "utf-16"),
        (lambda text: text, "utf-16-be"),
        (lambda text: text.replace("\n", "\r\n"), "cp1252"),
        (lambda text: text.replace("\n", "\r"), "utf-8"),
        (
            lambda text: text.replace("[domain]", "[Domain]").replace("density", "DENSITY").replace("right", "Right"),
            "utf-8",
        ),
        (
            lambda text: text.replace('= "', "= “").replace('"\n', "”\n").replace('u" }', "u” }").replace("-1", "–1"),
            "cp1252",
        ),
        (lambda text: text.replace("-", "−").replace(" = ", "\u00a0= "), "utf-8"),
        (lambda text: text.replace("new/Table", ".\\new\\table"), "utf-8"),
        (lambda text: text.replace("new/Table", "NEW\\\\Table"), "utf-8"),
        (lambda text: text.replace("côté", "co\u0302te\u0301"), "utf-8"),
        (lambda text: text.replace('"côté gauche"', '"x < 1e-9"').replace("right", '"x >= 1"'), "utf-8"),
    ],
)
def test_files_as_people_save_them(write, change, encoding):
    assert mlopt.minimize(mlopt.problem(write(change(BAR), encoding))).value == pytest.approx(-0.625 / 2)


def test_a_name_in_other_letters_is_read_with_a_warning(write):
    with pytest.warns(mlopt.InputWarning, match="reading 'pull' as 'Pull'"):
        assert mlopt.problem(write(BAR.replace("pull =", "Pull ="))).parameters == {"Pull": -1}


@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (BAR, "refine", "refines", r"p\.toml, domain: unknown key 'refines'. Did you mean 'refine'"),
        (BAR, "[objective]", "[objectve]", r"p\.toml: unknown key 'objectve'. Did you mean 'objective'"),
        (BAR, "boundary", "lowr = 0\nboundary", "fields.u: unknown key 'lowr'. Did you mean 'lower'"),
        (BAR, "refine = 1", "refine = 1\nREFINE = 2", "given twice"),
        (BAR, "right =", "rigth =", "objective.surface: unknown mesh part 'rigth'. Did you mean 'right'"),
        (BAR, "pull*u", "2*pul*u", "objective.surface.right: at character 3 of '2.pul.u': .* Did you mean 'pull'"),
        (BAR, "pull*u", "dx(dx(u))", "first derivatives only"),
        (BAR, ", otherwise = 4", "", "parameters.k: there is no value for the cells of 'hard half'"),
        (BAR, "-1.0", "-1,0", "line 7.*decimals with a point"),
        (BAR, "-1.0", "true", "parameters.pull: this must be a number"),
        (BAR, "-1.0", "nan", "parameters.pull: this is not a number"),
        (BAR, "Table.msh", "tabel.msh", "domain.mesh: .*Did you mean 'Table.msh'"),
        (BAR, "new/", "C:\\data\\", "Windows drive"),
        (BAR, "refine = 1", "cells = 8", "cells is for a box"),
        (BAR, "refine = 1", "refine = 19", "GB of memory"),
        (BAR, "[objective]", "[fields.v]\n[objective]", "does not depend on the field 'v'"),
        (BAR, "boundary", 'lower = "k"\nboundary', "fields.u.lower: this cannot be given by region"),
        (BEARING, "ecc = 0.1", 'ecc = "film"', "parameters.ecc: .*only the parameters above"),
        (BEARING, "b = 10", 'b = "x"', "goes in a circle"),
        (BEARING, "lower = 0", 'lower = "u"', "goes in a circle"),
        (BEARING, "lower = 0", "lower = 0\nupper = -1", "upper bound of u crosses"),
        (BEARING, "cos(x)", "cos(z)", "no z axis"),
        (BEARING, "[9, 13]", "[9.5, 13]", "domain.cells: 9.5 must be a whole number"),
        (BEARING, "[9, 13]", "[" * 5000 + "]" * 5000, "nested too deeply"),
        (BEARING, "b = 10", "b." * 100_000 + "b = 1", "nested too deeply"),
        (BEARING, "b = 10", "".join(f'b{n} = "1 + 2 + 3"\n' for n in range(3000)), "together the expressions pass"),
        (BEARING, "#", "#" * 300_000, "the limit is 256,000"),
        (
            BEARING,
            "[fields",
            'a0 = "x"\n' + "".join(f'a{n + 1} = "sin(a{n}) + cos(a{n})"\n' for n in range(60)) + "[fields",
            "more parts than the limit",
        ),
    ],
    ids=lambda value: value.strip()[:14],
)
def test_errors_name_the_file_the_key_and_the_cause(write, text, old, new, message):
    with pytest.raises(InputError, match=message):
        mlopt.minimize(mlopt.problem(write(text.replace(old, new))))


def solve_example(name, **overrides):
    result = mlopt.minimize(mlopt.problem(ROOT / "problems" / f"{name}.toml", **overrides))
    assert result.converged
    return result


QUICK = sorted(path for path in (ROOT / "problems").glob("*.toml") if path.stem != "rushton")
# The slowest ones; benchmarks/gallery.py solves them at their own size.
COARSER = {"diffuser": "24", "vortex": "20", "tomography": "16", "pollutant": "32", "two-phases": "200x100"}


@pytest.mark.parametrize("path", QUICK, ids=lambda path: path.stem)
def test_every_example_solves_saves_and_draws(path, tmp_path):
    cells = ["--cells", COARSER[path.stem]] if path.stem in COARSER else []
    assert main(["solve", str(path), *cells, "-o", str(tmp_path / "r.h5")]) == 0
    assert main(["plot", str(tmp_path / "r.h5"), "-o", str(tmp_path / "r.png")]) == 0


def test_the_heat_sink_gives_off_the_chips_power():
    result = solve_example("heat-sink", refine=1)
    nodes, areas = result.domain.lumped(result.domain.part("air"))
    skin = result.fields["T"][nodes]
    assert areas @ (0.002 * (skin - 293) + 0.9 * 5.67e-12 * (skin**4 - 293**4)) == pytest.approx(6)


def test_a_wide_duct_has_the_profile_between_plates():
    exponent = 1.6 / 0.6
    result = solve_example("duct", cells=(400, 100), width=12)
    assert result.fields["w"].max() == pytest.approx(4 ** (exponent - 1) * 0.5**exponent / exponent, rel=1e-3)


def test_the_roller_is_flattened_against_the_ground():
    result = solve_example("roller", refine=2)
    x, y = result.domain.points.T
    assert np.all(y + result.fields["u"][:, 1] >= 0)
    touching = x[result.contact["u"][:, 1] == -1]
    assert touching.max() == pytest.approx(-touching.min(), abs=0.01)
    assert 0.1 < touching.max() < np.sqrt(2 * 0.04)  # narrower than the overlap of a rigid circle


def test_the_roller_with_its_components_spelt_out_gives_the_same(tmp_path):
    (path := tmp_path / "roller.toml").write_text(
        f"""
        [domain]
        mesh = '{Path(__file__).parents[3] / "grids" / "roller.msh"}'
        [parameters]
        young = {{ tyre = 1, hub = 50 }}
        [fields]
        u = {{ boundary = {{ cut = 0 }} }}
        v = {{ boundary = {{ cut = -0.04 }}, lower = "-y" }}
        [objective]
        density = "young/2.6*(dx(u)^2 + dy(v)^2 + (dy(u) + dx(v))^2/2 + 0.75*(dx(u) + dy(v))^2)"
        """
    )
    value = mlopt.minimize(mlopt.problem(path, refine=1)).value
    assert value == pytest.approx(solve_example("roller", refine=1).value, rel=1e-10)
