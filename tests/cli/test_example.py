import tomllib
from pathlib import Path

import pytest

import mlopt

EXAMPLES = sorted((Path(__file__).parents[2] / "problems").glob("*.toml"))


def test_each_is_listed_with_a_sentence(run):
    status, out, _ = run("example")
    rows = dict(line.strip().split(maxsplit=1) for line in out.splitlines()[1:])
    assert status == 0 and list(rows) == [path.stem for path in EXAMPLES]
    assert all(text[0].isupper() and text[-1] in ".?" for text in rows.values())


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_a_copy_needs_nothing_outside_its_folder(path, run):
    assert run(f"example {path.stem} here/copy")[0] == 0
    text = (copy := Path("here/copy", path.name)).read_text(encoding="utf-8")
    assert "../" not in text and "problems/" not in text
    if simulator := tomllib.loads(text).get("simulator"):
        assert all((copy.parent / name).exists() for name in (simulator["command"][1], *simulator.get("templates", ())))
    else:
        assert mlopt.problem(copy).domain.shape == mlopt.problem(path).domain.shape


def test_changed_files_are_kept(run):
    assert run("example Hertz.toml")[0] == run("example hertz")[0] == 0
    Path("hertz/cylinder.msh").write_text("mine")
    Path("hertz/hertz.toml").unlink()
    status, _, err = run("example hertz")
    assert status == 2 and "cylinder.msh exists" in err
    assert Path("hertz/cylinder.msh").read_text() == "mine" and not Path("hertz/hertz.toml").exists()
    assert "cannot write" in run("example rod hertz/cylinder.msh")[2]
    assert "Did you mean 'hertz'?" in run("example herz")[2]
