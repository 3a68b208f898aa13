"""The example problem files, with their meshes and data. A wheel holds the repository's `problems/` and `grids/`."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

from mlopt.core.errors import InputError
from mlopt.io.targets import writing

_PACKAGE = Path(__file__).parents[1]
_FOLDER = (_PACKAGE / "examples" if (_PACKAGE / "examples").is_dir() else _PACKAGE.parent) / "problems"
_MESHES = "../grids/"


def summaries() -> dict[str, str]:
    """By name, the first sentence of each file's opening comment."""
    found = {}
    for path in sorted(_FOLDER.glob("*.toml")):
        comment = re.split("\n(?!#)", path.read_text(encoding="utf-8"))[0].replace("#", "")
        found[path.stem] = re.split(r"(?<=[.?])\s", " ".join(comment.split()))[0]
    return found


def copy_example(name: str, folder: Path) -> list[Path]:
    """Returns the copies, the problem file first. If another file is in the way, nothing is written."""
    copies = {folder / place: content for place, content in _files(_FOLDER / f"{name}.toml")}
    try:
        if changed := [path for path, content in copies.items() if path.exists() and path.read_bytes() != content]:
            raise InputError(f"{changed[0]} exists, and differs from the example's; name another folder")
        for path in copies:
            path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {error.filename}: {error.strerror}") from error
    for path, content in copies.items():
        with writing(path) as draft:
            draft.write_bytes(content)
    return list(copies)


def _files(problem: Path) -> Iterator[tuple[Path, bytes]]:
    """The problem file and all that it names, each with its place in one folder. A mesh brings its geometry."""
    text = problem.read_text(encoding="utf-8")
    yield Path(problem.name), text.replace(_MESHES, "").replace("problems/", "").encode()
    for word in sorted(set(re.findall(r"[\w./-]+\.(?:msh|csv|json|py)\b", text))):
        if word.startswith(_MESHES):
            yield from ((Path(own.name), own.read_bytes()) for own in _FOLDER.glob(word.removesuffix("msh") + "*"))
            continue
        top = _FOLDER / Path(word).parts[0]
        for path in [top, *sorted(top.rglob("*"))]:
            if path.is_file() and path.suffix != ".pyc":
                yield path.relative_to(_FOLDER), path.read_bytes()
