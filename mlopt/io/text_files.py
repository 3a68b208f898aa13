"""Files as people save them: any encoding, any line ends, paths from any system."""

from __future__ import annotations

import codecs
import re
from pathlib import Path

from mlopt.core.errors import InputError, folded, unknown_name

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Each stands for one plain character, so that places in a text stay the same.
PLAIN_SIGNS = str.maketrans(dict.fromkeys("−–—‐‑", "-") | dict.fromkeys("\u00a0\u202f\u2009\u200b\ufeff", " "))


def read_bytes(path: Path, limit: int | None = None) -> bytes:
    check_exists(path)
    try:
        if limit is not None and path.stat().st_size > limit:
            raise InputError(f"the file has {path.stat().st_size:,} bytes; the limit is {limit:,}")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"the file cannot be read: {error.strerror}") from error


def check_exists(path: Path) -> None:
    try:
        if path.is_file():
            return
        if path.is_dir():
            raise InputError("this is a folder, not a file")
        alike = sorted(other.name for other in path.parent.iterdir() if folded(other.suffix) == folded(path.suffix))
    except (OSError, ValueError):
        alike = []
    raise unknown_name("file", path.name, alike) if alike else InputError("there is no such file")


def decode(content: bytes) -> str:
    """Text with plain line ends.

    What is not Unicode is read as Windows-1252. Other code pages have their digits, quotes and dashes in the same
    places, so only a name can come out wrong, and that is then reported as unknown.
    """
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if encoding is None and b"\0" in content[:200]:  # UTF-16 without its mark
        encoding = "utf-16-le" if content[1:200:2].count(0) > content[:200:2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"the file begins as {encoding.upper()} text, but does not go on as such") from None
        text = content.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError("this is not a text file")
    return re.sub(r"\r+\n|\r", "\n", text).rstrip("\x1a")


def decode_name(content: bytes) -> str:
    """A name in a binary file, which is filled up with zeros or spaces."""
    return decode(content.partition(b"\0")[0]).strip()


def locate(written: str, folder: Path) -> Path:
    """A path from a file in `folder`. As on Windows, either slash separates, and letter case need not match."""
    written = written.strip().replace("\\", "/")
    if re.match(r"[A-Za-z]:/", written) and not Path(written).is_absolute():
        raise InputError(f"{written} is on a Windows drive; give the path relative to the problem file")
    path = folder
    for name in Path(written).parts:
        try:
            alike = [] if (path / name).exists() else [p for p in path.iterdir() if folded(p.name) == folded(name)]
        except (OSError, ValueError):
            alike = []
        path = alike[0] if len(alike) == 1 else path / name
    return path
