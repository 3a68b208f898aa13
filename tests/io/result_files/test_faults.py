"""What goes wrong around files must not damage an earlier result, and what is in them must stay data."""

import csv
import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

import h5py
import meshio
import numpy as np
import pytest

import mlopt
from mlopt import dot, grad
from mlopt.cli.main import main

posix_only = pytest.mark.skipif(os.name != "posix", reason="it needs signals, limits and modes")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if not path.name.startswith(".")}


@pytest.fixture
def saved(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    mlopt.minimize(mlopt.problem("dept", 6)).save("r.h5")
    return tmp_path / "r.h5"


def after_a_solve(code):
    opening = "import os, resource, signal, mlopt\nresult = mlopt.minimize(mlopt.problem('dept', 64))\n"
    return subprocess.run([sys.executable, "-c", opening + code], capture_output=True, text=True)


@posix_only
def test_a_kill_while_writing(saved):
    before = contents(saved.parent)
    done = after_a_solve(
        "from mlopt.io.result_files import xdmf\n"
        "xdmf.write = lambda *_: os.kill(os.getpid(), signal.SIGKILL)\nresult.save('r.h5')"
    )
    assert done.returncode == -9 and list(saved.parent.glob(".mlopt-*.h5"))
    assert contents(saved.parent) == before


@posix_only
def test_a_disk_that_fills_while_writing(saved):
    small = mlopt.load(saved)
    small.plot("r.png")
    for name in ("r.csv", "r.vtu", "r.vtkhdf"):
        small.export(name)
    before = contents(saved.parent)
    done = after_a_solve("""
result.plot()
for limit in (5_000, 12_000):
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, -1))
    writers = {'h5': result.save, 'png': result.plot, **dict.fromkeys(['csv', 'vtu', 'vtkhdf'], result.export)}
    for ending, write in writers.items():
        try:
            write('r.' + ending)
        except mlopt.InputError as error:
            print(error)
""")
    assert (done.returncode, done.stderr) == (0, "")
    assert [line.startswith("cannot write r.") and "too large" in line for line in done.stdout.splitlines()] == [
        True
    ] * 10
    assert contents(saved.parent) == before and len(list(saved.parent.iterdir())) == len(before)


def test_a_viewer_keeps_the_file_it_has_open(saved):
    with h5py.File(saved) as viewer:
        try:
            mlopt.minimize(mlopt.problem("dpjb", 8)).save(saved)
        except mlopt.InputError as error:
            assert os.name == "nt" and "open in another program" in str(error)
        assert viewer["fields/u"][...].size == 49
    assert mlopt.load(saved).problem == ("dept" if os.name == "nt" else "dpjb")


@pytest.fixture
def refusal(capsys, monkeypatch):
    """The message of a command that must fail before it solves."""
    monkeypatch.setattr("mlopt.trust_region.strategies.solve", lambda *_: pytest.fail("the solve began"))

    def run(*words):
        assert main(["solve", "dept", "--cells=8", *map(str, words)]) == 2
        return capsys.readouterr().err

    return run


def test_a_missing_folder_or_a_protected_file_is_found_before_the_solve(saved, refusal):
    before = contents(saved.parent)
    assert "there is no folder" in refusal("-o", "nowhere/r.h5")
    assert "there is no folder" in refusal("-o", "r.h5", "--plot", "nowhere/r.png")
    saved.chmod(0o444)
    assert "read-only" in refusal("-o", "r.h5")
    assert contents(saved.parent) == before


@posix_only
def test_a_read_only_folder_is_found_before_the_solve(refusal):
    refusal("-o", "nowhere/r.h5")  # so that all is imported
    own = os.geteuid()
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o555)
        os.seteuid(own or 65534)  # root may write anywhere
        try:
            assert "Permission denied" in refusal("-o", Path(folder, "r.h5"))
        finally:
            os.seteuid(own)


@posix_only
def test_a_replaced_file_keeps_its_mode(saved):
    saved.chmod(0o600)
    mlopt.load(saved).save(saved)
    assert saved.stat().st_mode & 0o777 == 0o600


def test_files_that_are_not_whole_results_are_named_as_such(saved):
    whole = saved.read_bytes()
    for attributes, message in [({"format_version": 4}, "has format 4"), ({"creator": "other"}, "another program")]:
        saved.write_bytes(whole)
        with h5py.File(saved, "r+") as file:
            file.attrs.update(attributes)
        with pytest.raises(mlopt.InputError, match=message):
            mlopt.load(saved)
    h5py.File(saved, "w").close()
    with pytest.raises(mlopt.InputError, match="not an mlopt result"):
        mlopt.load(saved)
    cuts = [(whole[:length], "cut off") for length in (100, len(whole) // 2, len(whole) - 1)]
    for content, message in [*cuts, (b"text", "not an HDF5 file"), (b"", "not an HDF5 file")]:
        saved.write_bytes(content)
        with pytest.raises(mlopt.InputError, match=message):
            mlopt.load(saved)


class Trap:
    def __reduce__(self):
        return os.mkdir, ("sprung",)


def test_loading_runs_no_code(saved):
    code = "__import__('os').mkdir('sprung')"
    with h5py.File(saved, "r+") as file:
        file.attrs.update(problem=code, statement=f'{{"density": "{code}"}}')
    assert main(["info", "r.h5"]) == main(["plot", "r.h5", "-o", "r.png"]) == 0
    for payload in (code, np.void(pickle.dumps(Trap()))):
        with h5py.File(saved, "r+") as file:
            file.attrs["options"] = payload
        with pytest.raises(mlopt.InputError, match="damaged"):
            mlopt.load(saved)
    mlopt.dfo(np.sum, [0.0], maxfev=3, journal="j")
    header, *lines = Path("j").read_bytes().splitlines(keepends=True)
    for first in (code.encode(), pickle.dumps(Trap(), 0).replace(b"\n", b" ")):
        Path("j").write_bytes(b"".join([header, first, b"\n", *lines]))
        with pytest.raises(mlopt.InputError, match="damaged in line 2"):
            mlopt.dfo(np.sum, [0.0], journal="j", resume=True)
    assert not Path("sprung").exists()


NAME = "=$x^^$ [red]<b>&{0}"  # a formula, broken mathematics, markup of two kinds, a placeholder


def test_a_problems_names_stay_text(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    stem = NAME.replace("<b>", "" if os.name == "nt" else "<b>\x1b[2J")
    Path(f"{stem}.toml").write_text(
        f"""[domain]\nbox = [[0, 1], [0, 1]]\ncells = 8\n[fields.u]\nboundary = 0\n[objective]
        density = "dot(grad(u), grad(u))"\n[[constraints]]\nname = "{NAME}\\u0000\\u001b"\nintegral = "u"\nequal = 1"""
    )
    assert main(["solve", f"{stem}.toml", "-o", "r.h5", "--plot", "r.png"]) == main(["info", "r.h5"]) == 0
    assert main(["compare", f"{stem}.toml", "--strategy=fm", "-o", "c.csv", "--plot", "c.png"]) == 0
    shown, printed = stem.replace("\x1b", "?") + ".toml", capsys.readouterr().out
    assert printed.count(shown) == 3 and f"{NAME}??" in printed and "\x1b" not in printed
    assert next(csv.DictReader(Path("c.csv").read_text("utf-8").splitlines()))["problem"] == "'" + shown
    page = mlopt.load("r.h5")._repr_html_()
    assert "&lt;b&gt;&amp;" in page and "<b>" not in page


def test_a_black_boxs_names_stay_text(tmp_path):
    result = mlopt.dfo(lambda x: x @ x, [1.0, 1.0], name=NAME)
    result["variables"] = dict(zip([NAME, "_under"], result.variables.values(), strict=True))
    result.export(tmp_path / "r.csv")
    assert next(csv.reader((tmp_path / "r.csv").read_text("utf-8").splitlines()))[1:3] == ["'" + NAME, "_under"]
    assert len(result.plot(tmp_path / "r.png").axes[1].get_legend().texts) == 2
    assert (
        len(mlopt.performance_profile({NAME: [1], "_b": [2]}).plot(tmp_path / "p.png").axes[0].get_legend().texts) == 2
    )


def test_a_field_is_not_hidden_by_anothers_bound(tmp_path):
    grid = mlopt.Grid([(0, 1)], 4)
    u, other = mlopt.Field(grid, "u", boundary=1, lower=0), mlopt.Field(grid, "u_lower", boundary=2)
    mlopt.minimize(mlopt.integral(dot(grad(u), grad(u)) + dot(grad(other), grad(other)))).save(tmp_path / "r.h5")
    arrays = meshio.read(tmp_path / "r.xdmf").point_data
    assert arrays["u_lower"] == pytest.approx(2) and not arrays["u_lower_"].any()


def test_a_mesh_of_the_same_name_is_not_replaced(tmp_path):
    grid = mlopt.Grid([(0, 1), (0, 1)], 2)
    meshio.write(tmp_path / "plate.xdmf", meshio.Mesh(grid.points, [("triangle", grid.simplices)]))
    before, u = contents(tmp_path), mlopt.Field(mlopt.read_mesh(tmp_path / "plate.xdmf"))
    with pytest.raises(mlopt.InputError, match=r"plate\.xdmf, which mlopt did not write"):
        mlopt.minimize(mlopt.integral((u - 1) ** 2)).save(tmp_path / "plate.h5")
    assert contents(tmp_path) == before
