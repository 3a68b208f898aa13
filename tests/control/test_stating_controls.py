import json
from pathlib import Path

import h5py
import meshio
import numpy as np
import pytest
from controls import KINDS, diffusion, square
from numpy.testing import assert_allclose, assert_array_equal
from sympy import exp, log

import mlopt
from mlopt import Constraint, Field, InputError, Variable, integral, laplace, test
from mlopt.cli.main import main

PROBLEMS = Path(__file__).resolve().parents[2] / "problems"
FILE = """
[domain]
box = [[0, 1], [0, 1]]
cells = 16
[fields.T]
boundary = { left = "b*y", bottom = 0 }
[fields.q]
lower = 0
upper = 40
[variables]
b = { start = 0.1, upper = 0.5 }
[state]
field = "T"
weak_form = "dot(grad(T), grad(test(T))) + T**3*test(T)"
surface = { right = "-q*test(T)" }
[objective]
density = "(T - 1)**2/2"
surface = { right = "1e-4*q**2/2" }
[[constraints]]
name = "heat [W] <in>"
surface = { right = "q" }
upper = 2
[[constraints]]
integral = "T"
lower = "1/10"
"""


def test_a_file_states_what_python_does_and_its_result_is_whole(tmp_path, capsys):
    (tmp_path / "p.toml").write_text(FILE)
    assert main(["solve", str(tmp_path / "p.toml"), "--json", "-o", str(tmp_path / "r.h5")]) == 0
    report, loaded = json.loads(capsys.readouterr().out), mlopt.load(tmp_path / "r.h5")
    grid = square(16)
    q, b = Field(grid, "q", lower=0, upper=40), Variable(grid, "b", start=0.1, upper=0.5)
    T = Field(grid, "T", boundary={"left": b * grid.coordinates[1], "bottom": 0})
    objective = (integral((T - 1) ** 2 / 2) + integral(1e-4 * q**2 / 2, over="right")).subject_to(
        state=integral(diffusion(T) + T**3 * test(T)) - integral(q * test(T), over="right"),
        constraints=[Constraint(integral(q, over="right"), upper=2), Constraint(integral(T), lower=0.1)],
    )
    own = mlopt.minimize(objective)
    assert list(loaded.fields) == ["T", "q", "T_adjoint"]
    for name, values in own.fields.items():
        assert_allclose(loaded.fields[name], values, atol=1e-7)
        assert_array_equal(loaded.contact[name], own.contact[name])
    assert_array_equal(loaded.supports["q"], own.supports["q"])
    assert loaded.variables == report["variables"] == {"b": 0.5}
    assert loaded.multipliers == report["multipliers"] == pytest.approx(own.multipliers)
    assert report["constraints"][0] | {"multiplier": 0} == {
        "name": "heat [W] <in>",
        "value": pytest.approx(2),
        "lower": None,
        "upper": 2,
        "multiplier": 0,
        "violation": report["violation"],
    }
    assert loaded.work.solves == report["work"]["solves"] > report["levels"][-1]["solves"] > 0
    assert {"T", "q", "T_adjoint", "q_contact"} <= set(meshio.read(tmp_path / "r.xdmf").point_data)
    assert (
        main(["info", str(tmp_path / "r.h5")])
        == main(["plot", str(tmp_path / "r.h5"), "-o", str(tmp_path / "r.png")])
        == 0
    )
    assert "heat [W] <in>" in capsys.readouterr().out
    assert main(["compare", str(tmp_path / "p.toml"), "--cells", "8", "--plot", str(tmp_path / "c.png")]) == 0
    assert "PDE solves" in capsys.readouterr().out


def test_a_result_without_the_parts_for_controls_loads(tmp_path):
    mlopt.minimize(mlopt.problem("p2d", 4)).save(tmp_path / "r.h5")
    with h5py.File(tmp_path / "r.h5", "r+") as file:
        del file["constraints"], file["supports"], file.attrs["variables"], file["work"].attrs["solves"]
    assert mlopt.load(tmp_path / "r.h5").multipliers == []


def test_a_stopped_solve_goes_on_from_its_checkpoint(tmp_path):
    objective, path = KINDS["source"](32), tmp_path / "c.checkpoint"
    assert not mlopt.minimize(objective, strategy="mf", max_iterations=2, checkpoint=path).converged
    resumed, fresh = (mlopt.minimize(objective, strategy="mf", checkpoint=path, resume=True) for _ in range(2))
    assert resumed.converged and resumed.levels[-1].iterations < fresh.levels[-1].iterations
    assert_allclose(resumed.fields["q"], fresh.fields["q"], atol=1e-5)


def test_the_conductivity_is_recovered_from_noisy_data():
    result = mlopt.minimize(mlopt.problem(PROBLEMS / "conductivity.toml", cells=40))
    x, y = np.meshgrid(*result.domain.axes, indexing="ij")
    truth = 1.5 * (
        np.exp(-40 * ((x - 0.35) ** 2 + (y - 0.65) ** 2)) - np.exp(-40 * ((x - 0.65) ** 2 + (y - 0.35) ** 2))
    )
    assert result.converged and np.linalg.norm(result.fields["m"] - truth) < 0.25 * np.linalg.norm(truth)


def test_the_cooled_plate_gives_off_what_enters_it():
    result = mlopt.minimize(mlopt.problem(PROBLEMS / "cooling.toml", refine=1))
    rim, lengths = result.domain.lumped(result.domain.part("rim"))
    entering = 4 * result.domain.lumped(result.domain.part("hole"))[1].sum()
    assert result.converged and lengths @ (result.fields["h"] * result.fields["T"])[rim] == pytest.approx(entering)
    assert lengths @ result.fields["h"][rim] == pytest.approx(8)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("T**3*test(T)", "T**3", r"p\.toml, state: every term .* a term has none"),
        ("T**3*test(T)", "test(T)**2", "a term is not linear in it"),
        ("T**3*test(T)", "test(2*T)", r"state\.weak_form: .* test applies to a field itself"),
        ("T**3*test(T)", "T**3*test(T", r"state\.weak_form: .*\("),
        ('field = "T"', 'field = "q"', r"state\.field: the weak form must hold test\(q\)"),
        ('field = "T"', 'field = "U"', r"state\.field: unknown field 'U'"),
        ("-q*test(T)", "-q*test(q)", r"holds test\(q\) too"),
        ("weak_form", "weakform", "Did you mean 'weak_form'"),
        ("(T - 1)**2/2", "test(T)", "belongs in the weak form"),
        ("[fields.q]", "filter = 1\n[fields.q]", "filter"),
        ('"b*y"', '"b**2"', r"fields\.T\.boundary\.left: this must be linear in the controls"),
        ("upper = 0.5", 'upper = "x"', r"variables\.b: 'x' must work out to one number"),
        ("upper = 0.5", "upper = 0.5, lower = 1", "the bounds of b cross"),
        ("b = {", "c = 1\nb = {", "does not depend on the field 'c'"),
        ("b = {", "q = 1\nb = {", "'q' is both a field and a variable"),
        ("upper = 2", "", r"constraints\[1\]: a constraint needs lower, upper or both"),
        ("upper = 2", "upper = 2\nequal = 1", "or else equal"),
        ("upper = 2", "upper = 2\nlower = 3", "no number lies between 3 and 2"),
        ("upper = 2", "upper = inf", "a finite limit"),
        ('integral = "T"', 'integral = "x"', r"constraints\[2\]: its integral holds no field"),
        ('integral = "T"', "", "it needs integral or surface"),
        (FILE[FILE.index("[[constraints]]") :], "[constraints]\nintegral = 'T'", "double brackets"),
        (FILE[FILE.index("[state]") : FILE.index("[objective]")], "", "needs a state equation"),
    ],
    ids=lambda value: value[:14],
)
def test_errors_in_a_file(tmp_path, old, new, message):
    (tmp_path / "p.toml").write_text(FILE.replace(old, new))
    with pytest.raises(InputError, match=message):
        mlopt.minimize(mlopt.problem(tmp_path / "p.toml"))


def test_errors_in_python():
    grid = square(40)
    T, free, q = Field(grid, "T", boundary=0), Field(grid, "free"), Field(grid, "q")
    cost, heat = integral(T**2 + q**2), integral(diffusion(T) - q * test(T))
    elsewhere = Field(square(40), "r")
    for message, attempt in {
        "call subject_to last": lambda: 2 * cost.subject_to(state=heat),
        "would be lost": lambda: cost.subject_to(constraints=[Constraint(integral(q), equal=1)]) + cost,
        "state equation already": lambda: cost.subject_to(state=heat).subject_to(state=heat),
        "must come from mlopt.integral": lambda: cost.subject_to(state=diffusion(T)),
        "list of mlopt.Constraint": lambda: cost.subject_to(constraints=[{"type": "eq"}]),
        "upper must be one number": lambda: Constraint(cost, upper=float("nan")),
        "same Grid or Mesh": lambda: cost.subject_to(constraints=[Constraint(integral(elsewhere), equal=1)]),
        "holds no test function": lambda: cost.subject_to(state=cost),
        "but not T itself": lambda: cost.subject_to(state=integral(q * test(T))),
        "no control": lambda: integral(T).subject_to(state=integral(diffusion(T) - test(T))),
        "there is none": lambda: heat,
        "laplace cannot": lambda: cost.subject_to(state=integral((laplace(T) + q) * test(T))),
        "cannot hold laplace": lambda: cost.subject_to(constraints=[Constraint(integral(laplace(T)), equal=1)]),
        "kept for the adjoint": lambda: (cost + integral(Field(grid, "T_adjoint") ** 2)).subject_to(state=heat),
        "give a boundary value": lambda: integral(free**2).subject_to(
            state=integral(diffusion(free) - (q + 1) * test(free))
        ),
        "residual is not finite": lambda: cost.subject_to(state=heat + integral(log(T) * test(T))),
        "may have no solution": lambda: cost.subject_to(state=heat - integral(9 * exp(T) * test(T))),
        "Jacobian is singular": lambda: cost.subject_to(
            state=integral((mlopt.where(grid.coordinates[0] < 0.5, T, 0) - 1 - q) * test(T))
        ),
    }.items():
        with pytest.raises(InputError, match=message):
            mlopt.minimize(attempt())
    with pytest.raises(InputError, match="preset paper needs the Hessian's entries"):
        mlopt.minimize(cost.subject_to(state=heat), preset="paper")
