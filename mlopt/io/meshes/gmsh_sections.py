"""The numbers in a Gmsh file's sections, read in the same way whether they are text or binary."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from mlopt.core.errors import InputError

_OPENING = re.compile(rb"\s*\$(\w+)[ \t\r]*\n")
_FORMAT = re.compile(rb"([24])\S*\s+([01])\s+([48])")  # the version, whether it is binary, and the bytes of a size


class Sections:
    """Iterating gives each section's name; its content must then be read to its end."""

    def __init__(self, content: bytes) -> None:
        self._content, self._place, self._name = content, content.index(b"$MeshFormat"), ""
        self._words: np.ndarray | None = None
        self._open()
        if not (form := _FORMAT.fullmatch(self.line())):
            raise self.damaged()
        version, kind, size = form.groups()
        self.version, self.is_binary = int(version[:1]), kind == b"1"
        order = "<" if content[self._place : self._place + 1] == b"\1" else ">"
        self._types = {"int": f"{order}i4", "size": f"{order}i{int(size)}", "float": f"{order}f8"}
        self.rest()
        self._close()

    def __iter__(self) -> Iterator[str]:
        while self._content[self._place : self._place + 100].strip(b" \t\r\n\x1a"):
            self._open()
            yield self._name
            self._close()

    def damaged(self) -> InputError:
        if self._content.find(f"$End{self._name}".encode(), self._start) < 0:
            return InputError(f"the file is cut off in its ${self._name} section")
        return InputError(f"the ${self._name} section is damaged: its entries do not match its counts")

    def line(self) -> bytes:
        """A line of text, which binary sections may begin with too."""
        end = self._content.find(b"\n", self._place)
        if end < 0:
            raise self.damaged()
        line, self._place = self._content[self._place : end], end + 1
        return line.strip()

    def count(self) -> int:
        """A line with one whole number."""
        if not (line := self.line()).isdigit() or len(line) > 18:
            raise self.damaged()
        return int(line)

    def rest(self) -> bytes:
        start, self._place = self._place, self._content.find(f"$End{self._name}".encode(), self._place)
        if self._place < 0:
            raise self.damaged()
        return self._content[start : self._place]

    def peek(self, kind: str, count: int) -> np.ndarray:
        if not 0 <= count <= self._available(kind):
            raise self.damaged()
        if self._words is None:
            values = np.frombuffer(self._content, self._types[kind], count, self._place)
        else:
            values = self._words[:count]
        return values.astype(float) if kind == "float" else self._whole(values)

    def take(self, kind: str, count: int) -> np.ndarray:
        values = self.peek(kind, count)
        if self._words is None:
            self._place += count * np.dtype(self._types[kind]).itemsize
        else:
            self._words = self._words[count:]
        return values

    def one(self, kind: str) -> int:
        return int(self.take(kind, 1)[0])

    def tagged_rows(self, count: int, width: int) -> tuple[np.ndarray, np.ndarray]:
        """Rows of a whole number and `width` reals."""
        if not self.is_binary:
            rows = self.take("float", count * (1 + width)).reshape(count, 1 + width)
            return self._whole(rows[:, 0]), rows[:, 1:]
        if count * (4 + 8 * width) > len(self._content) - self._place:
            raise self.damaged()
        row = np.dtype([("tag", self._types["int"]), ("values", self._types["float"], (width,))])
        rows = np.frombuffer(self._content, row, count, self._place)
        self._place += rows.nbytes
        return rows["tag"].astype(np.int64), rows["values"].astype(float)

    def alike_rows(self, width: int, key: slice, most: int) -> np.ndarray:
        """As many rows of whole numbers as agree with the first in their `key` columns."""
        most, count = max(1, min(most, self._available("int") // width)), 16
        while True:
            rows = self.peek("int", min(count, most) * width).reshape(-1, width)
            differs = (rows[:, key] != rows[0, key]).any(axis=1)
            if differs.any() or count >= most:
                return self.take("int", (int(differs.argmax()) or len(rows)) * width).reshape(-1, width)
            count *= 8

    def _whole(self, values: np.ndarray) -> np.ndarray:
        if not np.array_equal(whole := values.astype(np.int64), values):
            raise self.damaged()
        return whole

    def _available(self, kind: str) -> int:
        if self.is_binary:
            return (len(self._content) - self._place) // np.dtype(self._types[kind]).itemsize
        if self._words is None:
            text = self.rest()
            try:
                self._words = np.fromstring(text, sep=" ")
            except (DeprecationWarning, ValueError) as error:  # older NumPy warns, and returns too few numbers
                raise self.damaged() from error
        return self._words.size

    def _open(self) -> None:
        opening = _OPENING.match(self._content, self._place)
        if opening is None:
            raise InputError(f"the file is cut off or damaged after its ${self._name or 'MeshFormat'} section")
        self._name, self._words = opening[1].decode(), None
        self._start = self._place = opening.end()

    def _close(self) -> None:
        closing = re.compile(rb"\s*\$End" + self._name.encode()).match(self._content, self._place)
        if closing is None or (self._words is not None and self._words.size):
            raise self.damaged()
        self._place = closing.end()
