"""Tables of numbers in text files, as spreadsheets and instruments write them."""

from __future__ import annotations

import csv
import re
from dataclasses import dataclass
from itertools import islice
from math import isfinite

import numpy as np

from mlopt.core.bounds import Array
from mlopt.core.errors import InputError, folded, match_name
from mlopt.io.text_files import PLAIN_SIGNS

_DELIMITERS = ("\t", ";", "|", ",", " ")
_NUMERAL = re.compile(r"[-+]?[.,]?[0-9][0-9.,' ]*(?:[eEdD][-+]?[0-9]+)?")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}(?:[{other}' ][0-9]{{3}})+(?:[{mark}][0-9]*)?")
    for mark, other in (".,", ",.")
}

Row = tuple[int, list[str]]  # a line's number and its cells


@dataclass(frozen=True)
class Table:
    header: list[str]
    rows: list[Row]

    def points_and_values(self, dimension: int, field: str | None) -> tuple[Array, Array]:
        """Coordinates come from the columns named x, y and z, or else from the first ones."""
        names = [re.sub(r"\s*[(（\[/].*", "", name) or name for name in self.header]  # without units, as in "x (mm)"
        plain, axes, width = [folded(name) for name in names], "xyz"[:dimension], len(self.rows[0][1])
        found = [axis for axis in axes if axis in plain]
        if any(plain.count(axis) > 1 for axis in axes):
            raise InputError(f"the header names a coordinate twice: {', '.join(self.header)}")
        if len(found) < dimension and (found or (width != dimension + 1 and not (field and names))):
            has = f"the columns {', '.join(self.header)}" if self.header else f"{width} columns and no header"
            raise InputError(f"the table needs columns for {', '.join(axes)} and a value, but it has {has}")
        coordinates = [plain.index(axis) for axis in axes] if found else list(range(dimension))
        others = [column for column in range(width) if column not in coordinates]
        if field is not None:
            choices = {name: column for column in others if names for name in (names[column], self.header[column])}
            others = [choices[match_name("column", field, choices)]]
        elif dimension == 2 and width == 4 and "z" in plain and not np.ptp(self._numbers([plain.index("z")])):
            others.remove(plain.index("z"))  # a constant third coordinate
        if len(others) != 1:
            listed = ", ".join(self.header[column] for column in others)
            raise InputError(f"choose the column of values with field = ...; there are: {listed or 'none'}")
        numbers = self._numbers([*coordinates, *others])
        return numbers[:, :-1], numbers[:, -1]

    def _numbers(self, columns: list[int]) -> Array:
        mark = _decimal_mark([(line, cells[column]) for line, cells in self.rows for column in columns])
        return np.array([[_number(cells[column], mark, line) for column in columns] for line, cells in self.rows])


def parse_table(text: str) -> Table:
    """Titles and notes above the numbers are skipped; the header is the last that names x, or else is as wide."""
    lines = [(number, line.strip(" ")) for number, line in enumerate(text.translate(PLAIN_SIGNS).split("\n"), 1)]
    lines = [(number, line) for number, line in lines if line.strip()]
    delimiter = max(_DELIMITERS, key=lambda candidate: _fit(lines[-200:], candidate))
    rows = _split(lines, delimiter)
    first = next((place for place, (_, cells) in enumerate(rows) if _is_data(cells)), None)
    if first is None:
        raise InputError("no rows of numbers were found")
    body = [row for row in rows[first:] if not row[1][0].startswith("#")]
    width = len(body[0][1])
    above = [[cell.lstrip("#% ") for cell in cells if cell not in ("#", "%")] for _, cells in rows[:first]]
    named = [cells for cells in above if any(re.match(r"x\b", folded(cell)) for cell in cells) and len(cells) > 1]
    header = (named or [cells for cells in above if len(cells) == width] or [[]])[-1]
    if 0 < len(header) < width and {"x", "y"} <= set(map(folded, header)):
        _refuse_width(body[0], len(header), delimiter)
    for row in body:
        if len(row[1]) != width:
            _refuse_width(row, width, delimiter)
    filled = [column for column in range(width) if any(cells[column] for _, cells in body)]
    names = [header[column] for column in filled] if len(header) >= width else []
    return Table(names, [(line, [cells[column] for column in filled]) for line, cells in body])


def _refuse_width(row: Row, width: int, delimiter: str) -> None:
    hint = "; with decimal commas, separate the columns with semicolons" * (delimiter == "," and len(row[1]) > width)
    raise InputError(f"line {row[0]} has {len(row[1])} entries where {width} are expected{hint}")


def _split(lines: list[tuple[int, str]], delimiter: str) -> list[Row]:
    rows = []
    for number, line in lines:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"line {number}: {error}") from None
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append((number, cells))
    return rows


def _fit(lines: list[tuple[int, str]], delimiter: str) -> int:
    """How many lines this delimiter cuts into at least two numbers."""
    return sum(sum(map(_is_numeral, cells)) >= 2 for _, cells in _split(lines, delimiter))


def _is_numeral(cell: str) -> bool:
    return _NUMERAL.fullmatch(cell) is not None


def _is_data(cells: list[str]) -> bool:
    """A row with a slip in it must still count as data, so that it is reported and not skipped."""
    filled = [cell for cell in cells if cell]
    numerals = sum(map(_is_numeral, filled))
    return not filled[0].startswith("#") and len(filled) >= 2 and (numerals >= 2 or _is_numeral(filled[0]))


def _decimal_mark(cells: list[tuple[int, str]]) -> str:
    """The point or the comma, from the entries that can be read in only one way."""
    evidence = {
        mark: list(islice(((line, cell) for line, cell in cells if _shows(cell, mark, other)), 1))
        for mark, other in (".,", ",.")
    }
    if evidence["."] and evidence[","]:
        (line, cell), (other_line, other_cell) = evidence["."][0], evidence[","][0]
        raise InputError(
            f"line {line} has a decimal point in {cell}, but line {other_line} a decimal comma in {other_cell}"
        )
    if not (evidence["."] or evidence[","]):
        for line, cell in cells:
            if "," in cell and _GROUPED["."].fullmatch(cell):
                raise InputError(
                    f"line {line}: {cell} could have a decimal comma or a thousands separator; use a point"
                )
    return "," if evidence[","] else "."


def _shows(cell: str, mark: str, other: str) -> bool:
    return mark in cell and _is_numeral(cell) and not _GROUPED[other].fullmatch(cell)


def _number(cell: str, mark: str, line: int) -> float:
    plain = cell
    if _GROUPED[mark].fullmatch(cell):
        plain = re.sub(rf"[^-+0-9{mark}]", "", cell)
    try:
        value = float(plain.replace(mark, ".").lower().replace("d", "e")) if _is_numeral(cell) else np.nan
    except ValueError:
        value = np.nan
    if not isfinite(value):
        raise InputError(f"line {line}: {cell!r} is not a finite number" if cell else f"line {line} has an empty entry")
    return value
