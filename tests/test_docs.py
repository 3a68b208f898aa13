import re
import shutil
from pathlib import Path

import pytest

import mlopt
from mlopt.cli.main import main

ROOT = Path(__file__).resolve().parents[1]
BLOCKS = [
    pytest.param(code, id=f"{page.name}-{number}")
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    for number, code in enumerate(re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL))
]


@pytest.mark.parametrize("code", BLOCKS)
def test_python_examples_converge(code, tmp_path, monkeypatch):
    for folder in ("grids", "problems"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(code, names)
    result = names["result"]
    assert result.converged if isinstance(result, mlopt.Result) else result.success


def test_the_manuals_command_that_changes_a_part(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command = re.search(r"^mlopt (.*)", (ROOT / "docs" / "parts.md").read_text(encoding="utf-8"), re.MULTILINE)[1]
    assert main(command.split()) == 0


@pytest.mark.parametrize(
    "text",
    re.findall(r"```toml\n(.*?)```", (ROOT / "docs" / "problem-files.md").read_text("utf-8"), re.DOTALL),
    ids=len,
)
def test_the_manuals_problem_files_converge(text, tmp_path):
    (tmp_path / "p.toml").write_text(text, encoding="utf-8")
    assert mlopt.minimize(mlopt.problem(tmp_path / "p.toml")).converged
