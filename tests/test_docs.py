"""The README, the manual and the notebooks, run as they are written."""

import importlib
import re
import shlex
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest

import mlopt
from mlopt.cli.main import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = {
    path: path.read_text(encoding="utf-8") for path in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
}
PLACEHOLDERS = {"PROBLEM": "dept", "PROBLEM...": "dept", "[WORD...]": "", "RESULT": "film.h5"}
PLACEHOLDERS |= {"[NAME": "hertz", "[FOLDER]]": "", "FIGURE": "figure.png", "OUT": "out.vtu"}
# Commands that take minutes are cut short, and may then end unconverged.
SHORTENED = {
    "--cells published": "--cells 8 --max-seconds 0.02",
    "--suite": "--suite --cells 8 --max-seconds 0.02",
    "--max-seconds 120": "",
    "--max-seconds 20": "--max-seconds 0.05",
    "--cells 480x160": "--cells 120x40",
    "compare shape": "compare shape --max-seconds 0.1",
    "--cells 1024 --set height=0.5": "--cells 16",
    "solve stirrer": "solve stirrer --max-seconds 0.01",
}
# A notebook's first cell, which leaves out the stirrer's finest mesh; problems/tank/test_tank.py has that one.
TWO_MESHES = """
import dataclasses, mlopt
whole = mlopt.problem("stirrer")
coarser, named = dataclasses.replace(whole, levels=whole.levels[:2], costs=whole.costs[:2]), mlopt.problem
mlopt.problem = lambda name: coarser if name == "stirrer" else named(name)
"""


def blocks(language):
    pattern = re.compile(f"```{language}\n(.*?)```", re.DOTALL)
    return {f"{page.name}-{n}": code for page, text in PAGES.items() for n, code in enumerate(pattern.findall(text))}


def commands(program):
    """Those in blocks and those within the text; a command's bare name is no example."""
    lines = [line for block in blocks("sh").values() for line in block.replace("\\\n", "").splitlines()]
    lines += [code for text in PAGES.values() for code in re.findall("`([^`\n]+)`", text)]
    found = {" ".join(shlex.split(line, comments=True)) for line in lines if line.startswith(f"{program} ")}
    return sorted(found - {"mlopt solve", "mlopt compare"})


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """With the examples, and the files that the manual speaks of."""
    for name in ("grids", "problems"):
        shutil.copytree(ROOT / name, tmp_path / name)
    monkeypatch.chdir(tmp_path)
    Path("film.toml").write_text(blocks("toml")["problem-files.md-0"], encoding="utf-8")
    Path("tank.py").write_text("import sys\nprint((float(sys.argv[3].partition('=')[2]) - 0.04) ** 2)")
    Path("tank.toml").write_text(blocks("toml")["simulators.md-0"], encoding="utf-8")
    return tmp_path


def test_no_block_escapes_these_tests():
    kinds = {kind for text in PAGES.values() for kind in re.findall("```(.*)", text)[::2]}
    assert kinds == {"python", "sh", "toml", "text", "bash"}
    with_text = {page.parent.name for page, text in PAGES.items() if "```text" in text}
    assert with_text == {"methods", "tutorial"}  # formulas, pseudo-code, and an output that has a test
    assert set(blocks("bash")) == {"first-solve.md-0", "mpi.md-0", "mpi.md-1"}  # installing; api/test_ranks.py
    programs = {line.split()[0] for block in blocks("sh").values() for line in block.replace("\\\n", "").splitlines()}
    assert programs == {"mlopt", "python", "dask", "python3"}  # the last are the README's two, which .ci/run runs


@pytest.mark.parametrize("name", blocks("python"))
def test_python_examples_converge(name, folder):
    exec(blocks("python")[name], names := {})
    result = names["result"]
    assert result.converged if isinstance(result, mlopt.Result) else result.success


@pytest.mark.parametrize("name", blocks("toml"))
def test_problem_files_converge(name, folder):
    Path("p.toml").write_text(blocks("toml")[name], encoding="utf-8")
    assert main(["solve", "p.toml"]) == 0


@pytest.mark.parametrize("command", [command for command in commands("mlopt") if "HEAD" not in command])
def test_command(command, folder, capsys):
    short = command
    for long, replacement in SHORTENED.items():
        short = short.replace(long, replacement)
    words = " ".join(PLACEHOLDERS.get(word, word) for word in short.split()[1:]).split()
    if "film.h5" in words:
        mlopt.minimize(mlopt.problem("film.toml", 8)).save("film.h5")
    try:
        status = main(words)
    except SystemExit as end:  # --help
        status = end.code
    assert status == 0 or (status == 1 and short != command), capsys.readouterr().err
    assert all(Path(word).stat().st_size for word in words if word.endswith((".png", ".csv", ".json", ".h5", ".vtu")))
    if "published.json" in words:
        table = subprocess.check_output([sys.executable, ROOT / "benchmarks" / "published.py", "published.json"])
        assert table.count(b"\n") == 14


def test_the_cluster_commands(folder):
    """On the loopback interface, and a free port."""
    pytest.importorskip("distributed")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = str(probe.getsockname()[1])
    scheduler, worker, solve = (
        command.replace("HEAD", "127.0.0.1").replace("8786", port).split()
        for command in commands("dask") + commands("mlopt")
        if "HEAD" in command
    )
    local = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    launches = [*scheduler, "--port", port], [*worker, "--host", "127.0.0.1", "--no-nanny"]
    processes = [subprocess.Popen([sys.executable, "-m", *words, *local]) for words in launches]
    try:
        assert main(solve[1:]) == 0
    finally:
        for process in processes:
            process.kill()
            process.wait()
    assert mlopt.load("tank.h5").x == pytest.approx([0.04])


@pytest.mark.parametrize("command", commands("python"))
def test_benchmarks_import_and_have_their_flags(command):
    """Running them takes an hour, and a quiet machine."""
    _, script, *words = command.split()
    source = (ROOT / script).read_text(encoding="utf-8")
    assert all(f'"{word}"' in source for word in words if re.fullmatch("[-a-z]+", word))
    if "the extra `benchmarks`" in source:
        pytest.importorskip("optiprofiler")
    assert callable(importlib.import_module(Path(script).stem).main)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", PAGES[page]):
        target = (page.parent / path).resolve() if path else page
        assert target.exists()
        titles = re.findall("^#+ (.*)", PAGES[target], re.MULTILINE) if anchor else []
        assert not anchor or anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
    assert page.name == "README.md" or f"({page.parent.name}/{page.name})" in PAGES[ROOT / "docs" / "README.md"]


def test_the_tutorial_shows_what_its_command_prints(folder, capsys):
    Path("film.toml").write_text(blocks("toml")["first-solve.md-0"], encoding="utf-8")
    assert main(blocks("sh")["first-solve.md-0"].split()[1:]) == 0
    printed, shown = (text.splitlines() for text in (capsys.readouterr().out, blocks("text")["first-solve.md-1"]))
    assert printed[:5] == shown[:5] and [line.split()[0] for line in printed] == [line.split()[0] for line in shown]


def test_the_gallery_has_every_example():
    page = PAGES[ROOT / "docs" / "gallery" / "README.md"]
    assert [path.stem for path in (ROOT / "problems").glob("*.toml") if f"/{path.name})" not in page] == ["rushton"]


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_run_and_draw(path, folder):
    import nbformat
    from nbclient import NotebookClient

    (folder / "notebooks").mkdir()
    notebook = nbformat.read(path, as_version=4)
    if "stirrer" in path.stem:
        notebook.cells.insert(0, nbformat.v4.new_code_cell(TWO_MESHES))
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": "notebooks"}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", ()) for output in outputs)
    assert "NOT CONVERGED" not in str(outputs)
