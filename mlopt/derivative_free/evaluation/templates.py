"""Placeholders, in a command's words and in the input files that are copied for each run."""

from __future__ import annotations

import re
import shutil
import stat
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path

PLACEHOLDER = re.compile(r"\{\{([^{}]*)\}\}|\{([^{}]*)\}")
LARGEST_TEXT = 1 << 26  # bytes; a larger file is copied as it is


def filled(word: str, texts: Mapping[str, str]) -> str:
    """{name} becomes its text, and {{name}} becomes {name}."""
    return PLACEHOLDER.sub(lambda found: found[0][1:-1] if found[2] is None else texts.get(found[2], found[0]), word)


def in_files(names: Collection[str]) -> re.Pattern[bytes]:
    """Input files have braces of their own, so only known names count, and a shell's ${name} does not."""
    known = b"|".join(re.escape(name.encode()) for name in names)
    return re.compile(rb"(?<!\$)(?:\{\{(%b)\}\}|\{(%b)(:[<>^+ #0-9.]*[defgEFG])?\})" % (known, known))


def entries(folder: Path, templates: Sequence[str]) -> Iterator[tuple[Path, Path]]:
    """Each file and folder, with its place in a run's folder. A template is put there under its last name."""

    def below(source: Path, place: Path) -> Iterator[tuple[Path, Path]]:
        yield source, place
        for child in sorted(source.iterdir()) if source.is_dir() else ():
            yield from below(child, place / child.name)

    for template in templates:
        yield from below(folder / template, Path(Path(template).name))


def text_of(file: Path) -> bytes | None:
    """None for a file that is binary or very large."""
    content = file.read_bytes() if file.stat().st_size <= LARGEST_TEXT else b"\0"
    return None if b"\0" in content else content


def copy(folder: Path, templates: Sequence[str], target: Path, texts: Mapping[str, str]) -> None:
    pattern = in_files(texts)

    def replacement(found: re.Match[bytes]) -> bytes:
        return found[0][1:-1] if found[1] else texts[found[2].decode()].encode()

    for source, place in entries(folder, templates):
        if source.is_dir():
            (target / place).mkdir()
            continue
        if (content := text_of(source)) is None:
            shutil.copyfile(source, target / place)
        else:
            (target / place).write_bytes(pattern.sub(replacement, content))
        (target / place).chmod(stat.S_IMODE(source.stat().st_mode) | stat.S_IWUSR)
