"""Solves under mpiexec. A launch takes seconds, so each runs several of the checks in on_ranks.py."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

import mlopt
from mlopt.runtime import launcher

MPIEXEC = shutil.which("mpiexec")
CHECKS = str(Path(__file__).parents[1] / "on_ranks.py")
FILM = """
[domain]
box = [[0, 1], [0, 1]]
cells = [61, 48]
[parameters]
load = 1
[fields.u]
boundary = "x*(1 - x)"
lower = "0.4 - 8*((x - 0.5)^2 + (y - 0.5)^2)"
[objective]
density = "sqrt(1 + dot(grad(u), grad(u))) - load*u"
[outputs]
held = { reaction = "left" }
force = { multiplier = "u" }
"""
needs_mpi = pytest.mark.skipif(not MPIEXEC, reason="no mpiexec")


def started(ranks, *words, folder, **settings):
    command = [MPIEXEC, "-n", str(ranks), sys.executable, *words]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "stdin": subprocess.DEVNULL}
    return subprocess.Popen(command, cwd=folder, env=os.environ | settings, text=True, **pipes)


def finished(process):
    try:
        out, err = process.communicate(timeout=380)
    except subprocess.TimeoutExpired:
        for own in (*psutil.Process(process.pid).children(recursive=True), process):
            own.kill()
        raise
    return process.returncode, out, err


@pytest.fixture
def solve(tmp_path):
    (tmp_path / "film.toml").write_text(FILM)
    return lambda ranks, words, **settings: finished(
        started(ranks, "-m", "mlopt", "solve", *words.split(), folder=tmp_path, **settings)
    )


@needs_mpi
@pytest.mark.parametrize(
    ("ranks", "checks"),
    [
        (2, "matrices film solid pillar triangles contact hexahedra wires volume kink beam bracket outputs"),
        pytest.param(
            3, "film data_and_starts failures unconfirmed refusals strategies own_problems", marks=pytest.mark.slow
        ),
        pytest.param(5, "film triangles beam memory", marks=pytest.mark.slow),
        pytest.param(8, "matrices solid pillar", marks=pytest.mark.slow),
    ],
)
def test_several_ranks_do_as_one(ranks, checks, tmp_path):
    status, out, err = finished(started(ranks, CHECKS, tmp_path, *checks.split(), folder=tmp_path))
    assert status == 0, err
    assert [line.split()[1] for line in out.splitlines()] == checks.split()


@pytest.mark.slow
@needs_mpi
def test_a_checkpoint_resumes_on_other_ranks(solve, tmp_path):
    status, out, err = solve(4, "film.toml -o film.h5 --max-iterations 1 --json")
    stopped = json.loads(out)
    assert (status, stopped["ranks"], err) == (1, 4, "mlopt: not converged: the iteration limit was reached\n")
    problem = mlopt.problem(tmp_path / "film.toml")
    alone = mlopt.minimize(problem, checkpoint=shutil.copy(tmp_path / "film.checkpoint", tmp_path / "a"), resume=True)
    assert solve(3, "film.toml -o film.h5 --resume")[::2] == (0, "")
    resumed = mlopt.load(tmp_path / "film.h5")
    assert resumed.ranks == 3 and resumed.converged
    assert [own.history["value"][0] for own in (alone, resumed)] == pytest.approx([stopped["value"]] * 2, rel=1e-13)
    assert resumed.outputs == pytest.approx(alone.outputs, rel=1e-6)
    np.testing.assert_allclose(resumed.fields["force"], alone.fields["force"], atol=1e-3)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["film.h5", "film.toml", "film.xdmf"]


@needs_mpi
def test_bad_input_on_one_rank_ends_all_with_one_message(solve):
    status, out, err = solve(3, "film.toml --set load=sqrt(0.9-x)")
    assert (status, out, err.count("\n")) == (2, "", 1) and "is not a number at x = 0.9" in err


@needs_mpi
def test_a_signal_saves_the_point_and_a_killed_rank_harms_no_result(tmp_path):
    def running():
        words = "-m mlopt solve mins-bc --cells 400 --strategy af --tol 1e-14 -o out.h5 --resume"
        before = (path := tmp_path / "out.checkpoint").exists() and path.stat().st_mtime_ns
        process = started(2, *words.split(), folder=tmp_path)
        while process.poll() is None and not (path.exists() and path.stat().st_mtime_ns != before):
            time.sleep(0.05)
        return process, [own for own in psutil.Process(process.pid).children(recursive=True) if not own.children()]

    process, ranks = running()
    for rank in ranks:  # as a batch system does
        rank.send_signal(signal.SIGTERM)
    status, _, err = finished(process)
    assert status == 130 and err.count("interrupted") == 1 and mlopt.load(tmp_path / "out.h5").message == "interrupted"
    (process, ranks), saved = running(), (tmp_path / "out.h5").read_bytes()
    ranks[-1].kill()
    assert finished(process)[0] != 0 and (tmp_path / "out.h5").read_bytes() == saved


@needs_mpi
def test_a_call_that_only_one_rank_makes_does_not_hang(tmp_path):
    script = "import mlopt, mpi4py.MPI as M; r = mlopt.minimize(mlopt.problem('dept', 16))\n"
    status, _, err = finished(started(2, "-c", script + "M.COMM_WORLD.rank or r.save('a.h5')", folder=tmp_path))
    assert status == 1 and "1 of the 2 ranks ended the program without this call" in err


@pytest.mark.parametrize(
    ("settings", "rank"),
    [
        ({}, None),
        ({"PMI_RANK": "3", "PMI_SIZE": "4"}, 3),
        ({"OMPI_COMM_WORLD_RANK": "0", "OMPI_COMM_WORLD_SIZE": "1"}, None),
        ({"PMIX_RANK": "2", "SLURM_STEP_NUM_TASKS": "8"}, 2),
        ({"SLURM_STEP_NUM_TASKS": "8"}, None),
        ({"PMI_RANK": "3", "PMI_SIZE": "4", "MLOPT_MPI": "0"}, None),
        ({"PMI_RANK": "3", "PMI_SIZE": "4", "PMI_FD": "987"}, None),
    ],
)
def test_which_processes_count_as_ranks(settings, rank, monkeypatch):
    monkeypatch.setattr(os, "environ", settings)
    assert launcher.launched_rank() == rank


def test_without_mpi4py_each_rank_solves_by_itself():
    script = "import sys; sys.modules['mpi4py'] = None; import mlopt.__main__"
    settings = os.environ | {"PMI_RANK": "0", "PMI_SIZE": "2"}
    done = subprocess.run(
        [sys.executable, "-c", script, "solve", "dept", "--cells=16", "--json"],
        env=settings,
        capture_output=True,
        text=True,
        check=True,
    )
    assert json.loads(done.stdout)["ranks"] == 1 and "without mpi4py" in done.stderr


@pytest.mark.slow
@needs_mpi
def test_the_manuals_commands(tmp_path):
    """With mpiexec in the place of srun, and smaller problems."""
    page = (Path(__file__).parents[2] / "docs" / "how-to" / "mpi.md").read_text(encoding="utf-8")
    laptop, slurm = re.findall("```bash\n(.*?)```", page, re.DOTALL)
    script = laptop.partition("\n")[2] + re.sub("srun( --\\S+)*", "mpiexec -n 2", slurm.partition("activate")[2])
    (tmp_path / "problems").mkdir()
    for name in ("part.toml", "problems/cube.toml"):
        (tmp_path / name).write_text(FILM)
    subprocess.run(["bash", "-c", script], cwd=tmp_path, check=True, stdin=subprocess.DEVNULL)
    assert [mlopt.load(tmp_path / name).ranks for name in ("cube.h5", "part.h5")] == [2, 2]
    status, out, _ = finished(started(2, "-c", re.findall("```python\n(.*?)```", page, re.DOTALL)[0], folder=tmp_path))
    assert status == 0 and out.startswith("2 -0.18") and out.count("\n") == 1
