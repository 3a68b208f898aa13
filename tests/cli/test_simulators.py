import csv
import json
import math
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import meshio
import numpy as np
import psutil
import pytest
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_info, threadpool_limits

import mlopt
from mlopt.api import black_box
from mlopt.derivative_free.evaluation.calls import Failure
from mlopt.derivative_free.evaluation.outputs import last_number
from mlopt.derivative_free.evaluation.simulator import Simulator

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
SCRIPT = """
import os, sys, time
level, a, b = map(float, sys.argv[1:])
with open("calls", "a") as file:
    print(*sys.argv[1:], file=file)
if os.path.exists("hold") and len(open("calls").readlines()) > 12:
    open(f"held-{os.getpid()}", "w").close()
    while os.path.exists("hold"):
        time.sleep(0.02)
if a + b > 2.9:
    sys.exit("the mesh is tangled")
print("result:", repr((a - 1 - 1 / level) ** 2 + (a - b) ** 2 + (b - 1) ** 4 + 1e-3).replace("e", "D"))
"""
FILE = """
[variables]
a = { start = 1.5, lower = -1, upper = 2 }
b = { start = 1.25 }
[simulator]
command = ["python", "-S", "sim.py", "{level}", "{a}", "{b}"]
levels = [8, 32]
costs = [1, 8]
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("sim.py").write_text(SCRIPT)
    Path("sim.toml").write_text(FILE)
    return tmp_path


def optimum():
    cubic = np.roots([4, 0, 1, -1 / 32])
    b = 1 + cubic[np.isreal(cubic)].real[0]
    return [(b + 1 + 1 / 32) / 2, b]


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def held():
    return [int(path.name[5:]) for path in Path().glob("held-*")]


def start_held(*arguments):
    Path("hold").touch()
    process = subprocess.Popen([sys.executable, "-m", "mlopt", *arguments], stdout=subprocess.PIPE, text=True)
    wait_for(held)
    return process


def journalled(path):
    return [(r["level"], *r["x"]) for r in map(json.loads, Path(path).read_text().splitlines()) if "x" in r]


@pytest.mark.parametrize(
    ("text", "number"),
    [
        ("1.5D-3", 1.5e-3),
        ("step 3\n J = -.25d+01\n", -2.5),
        (" 0.1234567-101", 0.1234567e-101),
        ("power 3.5e2W, norm L2", 350),
        ("7. info: done\n*****\n", 7),
        ("drag=−4", -4),
        ("12 then -NaN", math.nan),
        ("12 then Infinity", math.nan),
        ("1 -1.#IND00", math.nan),
        ("step 3 J = ******", math.nan),
        ("financial information", None),
    ],
)
def test_the_last_number(text, number):
    assert last_number(text) == pytest.approx(number, nan_ok=True)


def call(code, *words, timeout=None, value=0.0):
    return Simulator([sys.executable, "-S", "-c", code, *words], Path.cwd(), ["a"], {}, timeout)(np.array([value]))


@pytest.mark.parametrize("value", [0.1 + 0.2, -1 / 3e7, 5e-324])
def test_values_arrive_exactly(value):
    assert call("import sys; print(sys.argv[1], chr(27) + '[0m')", "{a}", value=value) == value


def test_no_shell_reads_the_command_and_scratch_is_its_own(folder):
    code = "import os, sys; open('seen', 'w').write('|'.join(sys.argv[1:])); print(len(os.listdir(sys.argv[1])))"
    assert call(code, "{scratch}", "$HOME; touch x *", "{{a}}={a}") == 0
    scratch, *words = Path("seen").read_text().split("|")
    assert words == ["$HOME; touch x *", "{a}=0.0"]
    assert not Path(scratch).exists()


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ("import sys; print(1); sys.exit('no licence')", "status 1\n1\nno licence"),
        ("print('done')", "printed no number\ndone"),
        ("print('x' * 3_000_000, 1, float('nan'))", "printed nan\nx{500,600} 1 nan$"),
    ],
)
def test_a_failure_keeps_the_tail_of_the_output(code, words):
    with pytest.raises(Failure, match=words):
        call(code)


@posix
@pytest.mark.parametrize(("own_session", "rest"), [(True, "time.sleep(60)"), (False, "")])
def test_no_process_outlives_a_run(folder, own_session, rest):
    child = f"subprocess.Popen(['sleep', '60'], start_new_session={own_session})"
    with pytest.raises(Failure, match="timeout of 1.5 s" if rest else "no number"):
        call(f"import subprocess, time; open('pid', 'w').write(str({child}.pid))\n{rest}", timeout=1.5)
    wait_for(lambda: is_gone(int(Path("pid").read_text())))


def test_solve_info_export_and_plot(folder, run):
    status, out, _ = run("solve sim.toml -o r.h5 --json")
    report = json.loads(out)
    assert status == 0
    assert_allclose([report["x"]["a"], report["x"]["b"]], optimum(), atol=1e-5)
    coarse, fine = (level["evaluations"] for level in report["levels"])
    assert report["cost"] == coarse / 8 + fine
    assert coarse + fine == len(Path("calls").read_text().splitlines()) == len(journalled("r.journal"))
    assert json.loads(run("info r.h5 --json")[1]) == report
    assert "the mesh is tangled" in run("info r.h5")[1]
    assert [run(f"{command} r.{ending}")[0] for command, ending in EXPORTS] == [0] * len(EXPORTS)
    rows = list(csv.DictReader(Path("r.csv").read_text().splitlines()))
    assert_allclose(meshio.read("r.xdmf").points[:, 0], [float(row["a"]) for row in rows])
    assert_allclose(meshio.read("r.vtu").point_data["value"], [float(row["value"]) for row in rows])


EXPORTS = [("export r.h5", "csv"), ("export r.h5", "vtu"), ("export r.h5", "vtkhdf"), ("plot r.h5 -o", "png")]


def test_a_broken_simulator_speaks_for_itself_and_blocks_no_later_run(folder, run):
    Path("sim.py").write_text("raise SystemExit('licence server is down')")
    status, _, err = run("solve sim.toml")
    assert (status, err.count("\n")) == (2, 1)
    assert "licence server is down" in err
    Path("sim.py").write_text(SCRIPT)
    assert run("solve sim.toml --resume --tol 1e-2")[0] == 0


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"{b}"', '"{bb}"', "simulator.command: unknown placeholder 'bb'. Did you mean 'b'"),
        ('"{b}"', '"1"', "never passes {b}"),
        ('"{level}"', '"8"', "never passes {level}"),
        ('"{b}"', '"{b:.3f}"', "full precision"),
        ('["python", "-S", "sim.py", "{level}", "{a}", "{b}"]', '"python sim.py {a}"', "no shell splits it"),
        ('"python"', '"./absent"', "could not be started"),
        ("start = 1.5", "start = 3", "variables.a: the start 3 is not between"),
        ("start = 1.25", "lower = 0", "variables.b: it needs a finite start"),
        ("upper", "uper", "Did you mean 'upper'"),
        ("[1, 8]", "[1]", "2 levels, but 1 costs"),
        ("[1, 8]", "[8, 1]", "coarsest first"),
        ("costs = [1, 8]", "timeout = 0", "simulator.timeout"),
        ("[variables]", "[domain]", "can have no [domain]"),
    ],
)
def test_a_bad_file_is_explained(folder, run, old, new, words):
    Path("sim.toml").write_text(FILE.replace(old, new))
    status, _, err = run("solve sim.toml")
    assert status == 2
    assert "sim.toml" in err
    assert words in err


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("solve shape --cells 8", "neither cells nor refine"),
        ("solve shape --set data=mine", "Choose from: finest, own"),
        ("solve shape --recursion mgopt", "--recursion does not apply to a black box"),
        ("solve shape --resume", "--resume needs -o"),
        ("solve sim.toml --workers 0", "positive"),
        ("solve sim.toml -o r.h5 --journal r.h5", "both the journal and an output"),
        ("solve dept --cells 8 --noise 1", "--noise does not apply"),
        ("compare dept shape", "each kind by itself"),
    ],
)
def test_options_that_do_not_fit(folder, run, command, words):
    status, _, err = run(command)
    assert status == 2
    assert words in err


@pytest.mark.parametrize("command", ["solve", "compare"])
def test_a_black_box_gets_no_more_threads_than_asked_for(run, monkeypatch, command):
    seen, search = set(), black_box.solved

    def watched(*arguments):
        seen.update(pool["num_threads"] for pool in threadpool_info())
        return search(*arguments)

    monkeypatch.setattr(black_box, "solved", watched)
    with threadpool_limits(2):
        run(f"{command} shape --max-cost 1 --threads 1")
    assert seen == {1}


def test_a_changed_script_is_noticed_and_a_changed_problem_refused(folder, run):
    assert run("solve sim.toml --max-cost 2")[0] == 1
    assert "unfinished run" in run("solve sim.toml")[2]
    assert "different problem" in run("solve sim.toml --resume --set a=0")[2]
    Path("sim.py").write_text(SCRIPT + "\n")
    assert "sim.py has changed" in run("solve sim.toml --resume --max-cost 2")[2]


@posix
@pytest.mark.parametrize("workers", ["1", "3"])
def test_kill_and_resume(folder, run, workers):
    expected = json.loads(run(f"solve sim.toml --json --workers {workers} --journal whole.journal")[1])
    Path("calls").unlink()
    with start_held("solve", "sim.toml", "--workers", workers) as process:
        assert "another run is writing" in run("solve sim.toml --resume")[2]
        process.kill()
    finished = journalled("sim.journal")
    Path("hold").unlink()
    wait_for(lambda: all(map(is_gone, held())))
    Path("calls").unlink()
    resumed = json.loads(run("solve sim.toml --resume --json")[1])
    assert (resumed["x"], resumed["levels"]) == (expected["x"], expected["levels"])
    assert len(finished) >= 10
    assert len(finished) + len(Path("calls").read_text().splitlines()) == len(journalled("whole.journal"))


@posix
@pytest.mark.parametrize(("name", "workers"), [("SIGTERM", "1"), ("SIGINT", "3")])
def test_a_signal_saves_the_best_point_and_ends_the_simulators(folder, name, workers):
    with start_held("solve", "sim.toml", "-o", "r.h5", "--workers", workers) as process:
        process.send_signal(getattr(signal, name))
        assert process.wait(60) == 130
    wait_for(lambda: all(map(is_gone, held())))
    result = mlopt.load("r.h5")
    assert result.value == np.nanmin(result.evaluations["value"])
    assert "those of level 0" in result.message


def test_workers_for_a_built_in_problem_and_for_comparisons(run):
    assert_allclose(list(json.loads(run("solve sir --workers 2 --json")[1])["x"].values()), [0.5, 0.3], atol=0.01)
    alone, together = (json.loads(run(f"compare sir --json --method mdfo,trfd {w}")[1]) for w in ("", "--workers 2"))
    assert [report["x"] for report in alone] == [report["x"] for report in together]


def test_compare_shows_every_version(folder, run):
    status, out, _ = run("compare sim.toml --tol 0.03 --plot c.png -o c.csv -o c.h5")
    assert status == 0
    assert all(name in out for name in ("finest only", "mesh refinement", "version 1 ", "version 4b", "default"))
    assert len(list(Path().glob("sim.*.journal"))) == len(Path("c.csv").read_text().splitlines()) - 1 == 9


@pytest.fixture
def cluster(folder):
    """A scheduler and two workers on the loopback interface, each a process of its own."""
    pytest.importorskip("distributed")

    def launch(*words):
        options = ("--host", "127.0.0.1", "--scheduler-file", "cluster.json", "--no-dashboard")
        command = [sys.executable, "-m", "dask", *words, *options, "--dashboard-address", "127.0.0.1:0"]
        return subprocess.Popen(command, stderr=subprocess.DEVNULL, stdout=subprocess.DEVNULL)

    processes = [launch("scheduler", "--port", "0")]
    processes += [launch("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
    try:
        wait_for(lambda: Path("cluster.json").exists() and Path("cluster.json").read_text().endswith("}"))
        yield json.loads(Path("cluster.json").read_text())["address"]
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.slow
@posix
def test_a_cluster_that_loses_a_worker_loses_nothing_else(cluster, run):
    from distributed import Client

    expected = json.loads(run("solve sim.toml --json --workers 2 --journal local.journal")[1])
    Path("calls").unlink()
    with Client(cluster) as client:
        client.wait_for_workers(2, timeout=60)
        with start_held("solve", "sim.toml", "--scheduler", cluster, "--json") as process:
            psutil.Process(held()[0]).parent().kill()
            Path("hold").unlink()
            report = json.loads(process.communicate(timeout=60)[0])
        assert len(client.nthreads()) == 1
        assert (report["x"], report["levels"]) == (expected["x"], expected["levels"])
        assert sorted(journalled("sim.journal")) == sorted(journalled("local.journal"))
        remote = mlopt.mdfo([lambda x: (x[0] - os.getpid()) ** 2], [1e3], executor=client, tol=1e-9)
        assert [round(remote.x[0])] == list(client.run(os.getpid).values())
    reports = json.loads(run(f"compare sim.toml --strategy af,fm --tol 1e-4 --json --scheduler {cluster}")[1])
    assert_allclose([list(report["x"].values()) for report in reports], [optimum()] * 2, atol=1e-3)


def test_fortran_fields_that_touch_keep_their_sign():
    assert last_number(" 0.1234E+01-0.5678E+01") == -5.678
    assert last_number("1.2345-5.6789") == -5.6789
