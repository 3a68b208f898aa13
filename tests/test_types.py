"""What a user's type checker sees of the installed package."""

import os
import re
from pathlib import Path

import pytest
from mypy import api

import mlopt

PROGRAM = """
import mlopt

def f(x: object) -> float:
    return 0.0

objective = mlopt.integral(mlopt.Field(mlopt.Grid([(0, 1)], 8)))
mlopt.minimize(objective, strategy="mf", tol=1e-6, checkpoint="c", callback=print).save("r.h5")
mlopt.minimize(mlopt.problem("dept"), preset="paper", tol=1e-3)
mlopt.minimize(mlopt.problem("dept"), max_seconds=1)
mlopt.mdfo([f], [0.0], tol=1e-3, maxfev=10, model="radial", version="3b", max_cost=5, batch=2)
mlopt.dfo(f, [0.0], radius=0.1, residuals=True, journal="j", disp=True)
mlopt.trfd(f, [0.0], projections=[f], maxiter=3)
mlopt.rmtr(f, [0.0], preset="paper")
mlopt.minimze(objective)  # wrong
mlopt.minimize(objective, stratgy="mf")  # wrong
mlopt.minimize(objective, strategy="fmg")  # wrong
mlopt.minimize(objective, maxfev=3)  # wrong
mlopt.mdfo([f], [0.0], max_fev=10)  # wrong
mlopt.mdfo([f], [0.0], model="cubic")  # wrong
mlopt.dfo(f, [0.0], projections=[f])  # wrong
mlopt.trfd(f, [0.0], model="radial")  # wrong
mlopt.rmtr(f, [0.0], presett="paper")  # wrong
"""


@pytest.mark.slow
def test_a_checker_finds_misspelt_names_and_options_and_nothing_else(tmp_path, monkeypatch):
    if (folder := Path(mlopt.__file__).parents[1]).name != "site-packages":  # mypy refuses to be told of that one
        monkeypatch.setenv("MYPYPATH", str(folder))
    monkeypatch.chdir(tmp_path)
    Path("program.py").write_text(PROGRAM)
    report = api.run(["program.py", "--follow-imports=silent", "--ignore-missing-imports", f"--cache-dir={os.devnull}"])
    wrong = {number for number, line in enumerate(PROGRAM.split("\n"), 1) if line.endswith("# wrong")}
    assert set(map(int, re.findall(r"program.py:(\d+): error", report[0]))) == wrong, report[0]
