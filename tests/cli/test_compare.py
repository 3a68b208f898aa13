import csv
import json
from pathlib import Path

import h5py
import pytest

from mlopt.cli.runs import Task, perform


def test_the_four_strategies_by_default(run, tmp_path):
    status, out, _ = run("compare dept --cells 64 --tol 1e-8 --json --plot c.png")
    runs = {report["strategy"]: report for report in json.loads(out)}
    assert status == 0 and list(runs) == ["af", "mr", "mf", "fm"]
    assert [report["value"] for report in runs.values()] == pytest.approx([-0.418236325009] * 4, abs=1e-11)
    assert runs["fm"]["work"]["smoothing"] < runs["mr"]["work"]["smoothing"] < runs["af"]["work"]["smoothing"]
    assert (tmp_path / "c.png").exists()


def test_lists_multiply_and_all_files_agree(run, tmp_path):
    lists = "--cells 8,12x9 --strategy fm --strategy mr --cycle v,w --preset default,paper"
    status, out, _ = run(f"compare dept dssc {lists} -o c.csv -o c.json -o c.h5 --plot c.svg")
    reports = json.loads((tmp_path / "c.json").read_text())
    rows = list(csv.DictReader((tmp_path / "c.csv").read_text().splitlines()))
    assert status == 0
    assert len(out.splitlines()) - 1 == len(reports) == 2 * 2 * (4 + 2)  # MR has no cycle
    with h5py.File(tmp_path / "c.h5") as file:
        stored = [(group.attrs["value"], group["history"][-1]["value"]) for group in file["runs"].values()]
    assert stored == [(report["value"], float(row["value"])) for report, row in zip(reports, rows, strict=True)]
    assert "holds a comparison" in run("info c.h5")[2]


def test_a_run_past_its_budget_shows_as_such(run):
    status, out, _ = run("compare mins-bc --cells 64 --strategy af --max-seconds 1e-6 --plot c.png")
    assert status == 1 and "timed out" in out


def test_a_refused_run_does_not_cost_the_others(run):
    status, out, err = run("compare dept p2d --cells 8 --strategy mr,fm --recursion euclidean --json")
    assert status == 2 and "dept, fm: recursion euclidean is for problems without bounds" in err
    assert [(report["problem"], report["recursion"]) for report in json.loads(out)] == [
        ("dept", "rmtr"),
        ("p2d", "rmtr"),
        ("p2d", "euclidean"),
    ]


def test_the_suite_has_17_problems(run):
    status, out, _ = run("compare --suite --cells 16 --strategy fm --json")
    assert status == 0 and len({report["problem"] for report in json.loads(out)}) == 17


@pytest.mark.parametrize(("problems", "profiles"), [("dept", 0), ("dept dssc", 2)])
def test_a_performance_profile_needs_several_problems(problems, profiles, run):
    assert run(f"compare {problems} --cells 8 --plot figure.svg")[0] == 0
    assert Path("figure.svg").read_text(encoding="utf-8").count("performance profile") == profiles


def test_problems_with_a_time_beside_one_without(run):
    rod = Path(__file__).parents[2] / "problems" / "rod.toml"
    assert run(f"compare p2d {rod} --cells 8 --strategy fm -o c.csv")[0] == 0
    with Path("c.csv").open() as file:
        assert [bool(row["times"]) for row in csv.DictReader(file)] == [False, True]


def test_counts_of_steps_are_sizes():
    rod = Path(__file__).parents[2] / "problems" / "rod.toml"
    runs = [perform(Task((rod, 8, None, {}, steps), "fm", {}))[0] for steps in (4, 8)]
    assert [run.size.endswith(f", {steps} steps") for run, steps in zip(runs, (4, 8), strict=True)] == [True, True]


@pytest.mark.parametrize("workers", ["", "--workers 2"])
def test_files_of_one_name_keep_their_own_journals(run, workers):
    for folder, least in (("a", 1), ("b", 2)):
        Path(folder).mkdir()
        Path(folder, "sim.py").write_text(f"import sys; print((float(sys.argv[1]) - {least}) ** 2)")
        Path(folder, "tank.toml").write_text(
            '[variables]\nw = { start = 3 }\n[simulator]\ncommand = ["python", "-S", "sim.py", "{w}"]\nlevels = [1]'
        )
    status, out, _ = run(f"compare a/tank.toml b/tank.toml --strategy fm --json {workers}")
    assert status == 0
    found = {report["problem"]: report["x"]["w"] for report in json.loads(out)}
    assert found == pytest.approx({"a/tank.toml": 1, "b/tank.toml": 2}, abs=1e-5)
