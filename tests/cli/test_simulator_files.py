"""Templates, named outputs and kept folders; faults of the machine."""

import json
import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from black_boxes import Recorded, bowl
from numpy.testing import assert_allclose

import mlopt
from mlopt.derivative_free.evaluation import runner
from mlopt.derivative_free.evaluation.calls import Failure
from mlopt.derivative_free.evaluation.simulator import Simulator

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and a shell")
BEAM = """
import json, sys
deck = json.load(open(sys.argv[1]))
width, height = deck["section"]["width"], deck["section"]["height"]
print("mass = 0 (not yet known)\\nmass =", 7800 * width * height, "kg/m^1")
with open(sys.argv[1].replace("case/deck.json", "report.txt"), "w") as report:
    print("max stress\\t", 6e-6 * deck["load"] / (width * height**2) * (1 - 1 / deck["cells"] ** 2), file=report)
"""
DECK = (
    '{"load": {load}, "cells": {level}, "section": {"width": {width}, "height": {height}}, "note": "${level} {{load}}"}'
)
FILE = r"""
[variables]
width = { start = 0.1, lower = 0.001, upper = 0.5 }
height = { start = 0.1, lower = 0.001, upper = 0.5 }
[parameters]
load = 1000
[simulator]
command = ["python", "-S", "beam.py", "{scratch}/case/deck.json"]
templates = ["case"]
levels = [4, 16]
outputs = { mass = 'mass = (\S+)', stress = { file = "report.txt", pattern = 'max stress\s+(\S+)' } }
minimize = "mass"
constraints = ["stress <= load / 5", "1 <= height / width <= 4"]
"""
HEIGHT = (4 * 6e-3 / 200 * (1 - 1 / 256)) ** (1 / 3)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(runner, "FIRST_PAUSE", 0.01)
    Path("case").mkdir()
    Path("case/deck.json").write_text(DECK)
    Path("case/mesh.bin").write_bytes(b"\0{width}")
    Path("beam.py").write_text(BEAM)
    Path("beam.toml").write_text(FILE)
    return tmp_path


@pytest.mark.parametrize("prefix", ["{scratch}/", ""])
def test_templates_outputs_constraints_and_kept_folders(folder, run, prefix):
    Path("beam.toml").write_text(FILE.replace("{scratch}/", prefix) + 'keep = "runs"')
    status, out, _ = run("solve beam.toml --json -o r.h5 --plot r.png")
    report = json.loads(out)
    assert status == 0
    assert report["x"] == pytest.approx({"width": HEIGHT / 4, "height": HEIGHT}, rel=1e-5)
    assert report["outputs"] == pytest.approx({"mass": 1950 * HEIGHT**2, "stress": 200}, rel=1e-6)
    assert json.loads(run("info r.h5 --json")[1]) == report
    assert len(list(Path("runs").iterdir())) == sum(level["evaluations"] for level in report["levels"])
    deck = json.loads(Path(report["folder"], "case/deck.json").read_text())
    assert (deck["section"], deck["cells"], deck["note"]) == (report["x"], 16, "${level} {load}")
    assert Path(report["folder"], "case/mesh.bin").read_bytes() == b"\0{width}"
    assert Path("case/deck.json").read_text() == DECK


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('["case"]', '["cas"]', "simulator.templates: cannot read"),
        ('["case"]', '["."]', "a name of its own"),
        ("load = 1000", "load = 1000\n[variables.depth]\nstart = 1", "never passes {depth}"),
        ('minimize = "mass"', 'minimize = "mas"', "Did you mean 'mass'"),
        ('minimize = "mass"', "", "say which of the outputs"),
        ('minimize = "mass"', 'minimize = "mass"\nretries = -1', "simulator.retries"),
        ('minimize = "mass"', 'minimize = "mass"\nkeep = "case/runs"', "inside a template"),
        ("stress <= load", "stres <= load", "simulator.constraints: at character 1"),
        ("stress <= load", "stress - load", "must compare with"),
        ("'mass = (", "'mass = ((", "no regular expression"),
        ("'mass = (", "'(mass) = (", "one group"),
        ("'mass = (", "'weight = (", "printed no number for mass"),
        ("{ mass =", "{ width =", "not that of a variable"),
        ("report.txt", "absent.txt", "left no absent.txt"),
    ],
)
def test_a_bad_file_is_explained(folder, run, old, new, words):
    Path("beam.toml").write_text(FILE.replace(old, new))
    status, _, err = run("solve beam.toml")
    assert status == 2
    assert words in err


def shell(before, levels="[1]", more="", printed='"%.15g", 5 + (a-3)^2 + 4*(b-a*a/9)^2'):
    script = f"echo $* >> calls\nn=$(wc -l < calls)\n{before}\nawk -v a=$1 -v b=$2 'BEGIN {{ printf {printed} }}'"
    Path("sim.sh").write_text(script)
    simulator = f'[simulator]\ncommand = ["sh", "sim.sh", "{{a}}", "{{b}}", "{{level}}"]\nlevels = {levels}\n{more}'
    Path("p.toml").write_text(f"[variables]\na = {{ start = 1, lower = 0, upper = 5 }}\nb = 2\n{simulator}")


def calls():
    return Path("calls").read_text().splitlines()


@posix
@pytest.mark.parametrize(("good", "levels"), [(1, "[1]"), (8, "[1]"), (12, "[1, 2]"), (27, "[1, 2]")])
def test_an_outage_stops_the_run_and_resuming_tries_its_failures_again(folder, run, good, levels):
    shell(f"if [ -e down ] && [ $n -gt {good} ]; then echo 'no licence' >&2; exit 3; fi", levels)
    Path("down").touch()
    status, _, err = run("solve p.toml")
    assert status == 1 and "no licence" in err
    assert len(calls()) <= good + 13
    before = calls()
    Path("down").unlink()
    status, out, _ = run("solve p.toml --resume --json")
    assert (status, json.loads(out)["x"]) == (0, pytest.approx({"a": 3, "b": 1}, abs=1e-4))
    assert not set(before[:good]) & set(calls()[len(before) :])
    assert [level["failures"] for level in json.loads(out)["levels"]] == [0] * len(json.loads(levels))
    count = len(calls())
    assert (json.loads(run("solve p.toml --resume --json")[1])["x"], len(calls())) == (json.loads(out)["x"], count)


def test_an_outage_of_a_python_function(tmp_path):
    function = Recorded(lambda x: np.nan if 8 < len(function.points) < 22 else bowl(x))
    assert mlopt.dfo(function, [0, 0], journal=tmp_path / "j").status == 5
    function.function = bowl
    assert_allclose(mlopt.dfo(function, [0, 0], journal=tmp_path / "j", resume=True).x, 1, atol=1e-5)


@posix
@pytest.mark.parametrize(
    ("ending", "more"), [("kill -TERM $$", ""), ("absent-solver; exit", ""), ("exit 3", "retries = 1")]
)
def test_a_run_that_is_retried_is_no_failed_design(folder, run, ending, more):
    shell(f"if [ $((n % 4)) = 1 ]; then {ending}; fi", more=more)
    status, out, _ = run("solve p.toml --json")
    assert (status, json.loads(out)["levels"][0]["failures"]) == (0, 0)
    assert "failure" not in Path("p.journal").read_text()


@posix
def test_a_simulator_that_always_prints_the_same_number(folder, run):
    shell("", printed='"area = %g m^2", 5 + (a-3)^2')
    status, _, err = run("solve p.toml")
    assert status == 1 and "every evaluation gave the same value, 2;" in err


@posix
def test_a_timeout_lets_the_program_clean_up(folder):
    command = ["sh", "-c", "trap 'touch returned; exit' TERM; sleep 60 & wait"]
    with pytest.raises(Failure, match="timeout"):
        Simulator(command, folder, [], {}, 0.5)(np.empty(0))
    assert Path("returned").exists()


@posix
def test_a_worker_that_cannot_start_the_program_fails_no_design(folder):
    distributed = pytest.importorskip("distributed")
    shell("")
    Path("bin").mkdir()
    Path("bin/solver").symlink_to(shutil.which("sh"))
    Path("p.toml").write_text(Path("p.toml").read_text().replace('"sh"', '"solver"'))
    local = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.Client(**local) as client, pytest.warns(mlopt.InputWarning, match="could not be started"):
        path = f"{folder / 'bin'}{os.pathsep}{os.environ['PATH']}"
        client.run(lambda: os.environ.update(PATH=path), workers=list(client.nthreads())[:1])
        result = mlopt.minimize(mlopt.problem("p.toml"), executor=client, tol=1e-3)
    assert result.success and not result.failures


@pytest.mark.skipif(not shutil.which("simpleFoam"), reason="needs OpenFOAM")
def test_the_rushton_tank_on_its_coarsest_mesh():
    problem = mlopt.problem(Path(__file__).parents[2] / "problems" / "rushton.toml")
    outputs = problem.levels[0](problem.start)
    assert outputs["residual"] < 1e-5
    assert outputs["newton"] == pytest.approx(3.33, rel=0.05)  # an independent solve on 73,000 cells
    assert outputs["reaction"] == pytest.approx(outputs["newton"], rel=0.05)
