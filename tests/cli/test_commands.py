import json
import os
import re
import select
import signal
import subprocess
import sys
import time

import pytest

import mlopt
from mlopt.problems.catalog import CATALOG


def test_solve_then_info_plot_and_export(run, tmp_path):
    status, out, err = run("solve journal-bearing --cells 9x13 --set ecc=0.1 --threads 1 -o r.h5 --plot a.png --json")
    report = json.loads(out)
    assert (status, err) == (0, "")
    assert (report["problem"], report["strategy"], report["unknowns"], report["converged"]) == ("dpjb", "fm", 96, True)
    assert report["value"] == pytest.approx(-0.183437, abs=5e-7)
    assert set(report["work"]) == {"smoothing", "values", "gradients", "hessians", "solves"}
    assert report["levels"][0]["unknowns"] < report["levels"][-1]["unknowns"] == 96
    assert json.loads(run("info r.h5 --json")[1]) == report
    assert "nodes on the lower bound" in run("info r.h5")[1]
    assert run("plot r.h5 -o b.svg")[0] == run("export r.h5 r.vtu")[0] == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.png", "b.svg", "r.h5", "r.vtu", "r.xdmf"]


def test_list(run):
    assert all(entry.name in run("list")[1] for entry in CATALOG)
    assert [line.split()[0] for line in run("list bearing")[1].splitlines()[1:]] == ["dpjb"]


def test_no_minimum_is_status_1_with_the_point_saved(run):
    status, _, err = run("solve dssc --cells 32 --set lam=7.5 -o r.h5 --plot r.png")
    assert status == 1 and "no minimum" in err
    assert not mlopt.load("r.h5").converged


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("", "COMMAND"),
        ("solve torsoin", "Did you mean 'torsion'"),
        ("solve dssc --set lamb=1", "Did you mean 'lam'"),
        ("solve dssc --set lam", "a name and a number"),
        ("solve dssc --set lam=nan", "finite number"),
        ("solve dssc --set lam=1e308", "at the start"),
        ("solve dpjb --set ecc=2", "between -1 and 1"),
        ("solve p2d --cells 0", "at least 1"),
        ("solve p2d --cells 1", "every node"),
        ("solve dnt --cells 1", "every node"),
        ("solve p2d --cells 1.5", "whole numbers"),
        ("solve p3d --cells 4x4", "3 dimensions"),
        ("solve p3d --cells 100000", "memory"),
        ("solve p2d --tol -1", "positive"),
        ("solve p2d --strategy best", "invalid choice"),
        ("solve p2d -o nowhere/r.h5", "no folder nowhere"),
        ("solve p2d -o r.txt", r"\.h5"),
        ("solve p2d --plot r.h5", r"\.png"),
        ("compare p2d nothing", "unknown problem"),
        ("compare", "--suite"),
        ("compare p2d --strategy af --coarse-model first-order", "needs strategy fm or mf"),
        ("solve p2d --recursion mgopt --radius-update retrospective", "no trust region"),
        ("info absent.h5", "no such file"),
        ("list zzz", "no built-in problem"),
    ],
)
def test_bad_input_is_status_2_and_one_line(run, command, message):
    status, out, err = run(command)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert re.search(message, err)


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_progress_shows_on_a_terminal_and_ctrl_c_saves_the_best_point(tmp_path):
    ours, theirs = os.openpty()
    command = [sys.executable, "-m", "mlopt", "solve", "mins-sb", "--cells", "512", "--strategy", "af", "-o", "r.h5"]
    environment = {**os.environ, "TERM": "xterm"}
    process = subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.DEVNULL, stderr=theirs, env=environment)
    shown, is_sent, deadline = b"", False, time.monotonic() + 200
    try:
        while process.poll() is None and time.monotonic() < deadline:  # read throughout: a full terminal would block it
            shown += os.read(ours, 4096) if select.select([ours], [], [], 0.05)[0] else b""
            if b"iteration" in shown and not is_sent:
                process.send_signal(signal.SIGINT)
                is_sent = True
        assert process.poll() == 130, shown[-2000:]
    finally:
        process.kill()
        process.wait()
        os.close(ours)
        os.close(theirs)
    assert mlopt.load(tmp_path / "r.h5").message == "interrupted"


def test_help_loads_no_heavy_library():
    code = "import sys, mlopt.cli.main; print(*{'numpy', 'sympy', 'numba', 'h5py'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
