"""Cutting text into rows of cells."""

from __future__ import annotations

import csv
import re

from mlopt.core.errors import InputError
from mlopt.io.data.numerals import is_numeral
from mlopt.io.data.tables import Row, Table, table_of
from mlopt.io.text_files import PLAIN_SIGNS

_DELIMITERS = ("\t", ";", "|", ",", " ")
_UNIT = re.compile(r"[(\[/（]|in$")  # how a unit begins that spaces part from its name


def parse_table(text: str) -> Table:
    lines = [(number, line.strip(" ")) for number, line in enumerate(text.translate(PLAIN_SIGNS).split("\n"), 1)]
    lines = [(number, line) for number, line in lines if line.strip()]
    delimiter = max(_DELIMITERS, key=lambda candidate: _fit(lines[-200:], candidate))
    rows = _split_with_breaks(lines, delimiter) or _split(lines, delimiter)
    if delimiter == " ":
        rows = [(line, cells if any(map(is_numeral, cells[:2])) else _with_units(cells)) for line, cells in rows]
    return table_of(rows, delimiter)


def _split(lines: list[tuple[int, str]], delimiter: str) -> list[Row]:
    rows = []
    for number, line in lines:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"line {number}: {error}") from None
        rows.append((number, [cell.strip() for cell in cells]))
    return rows


def _split_with_breaks(lines: list[tuple[int, str]], delimiter: str) -> list[Row]:
    """A quoted cell may hold line breaks. Nothing, if the quotes look like strays that would swallow rows."""
    reader = csv.reader((line + "\n" for _, line in lines), delimiter=delimiter, skipinitialspace=True, strict=True)
    rows, start = [], 0
    try:
        for cells in reader:
            if reader.line_num > start + 1 and _fit(lines[start : reader.line_num], delimiter) > 1:
                return []
            rows.append((lines[start][0], [cell.strip().replace("\n", " ") for cell in cells]))
            start = reader.line_num
    except csv.Error:
        return []
    return rows


def _fit(lines: list[tuple[int, str]], delimiter: str) -> int:
    """How many lines this delimiter cuts into at least two numbers."""
    return sum(sum(map(is_numeral, cells)) >= 2 for _, cells in _split(lines, delimiter))


def _with_units(cells: list[str]) -> list[str]:
    """Names with their units again, as in "k [W / m K]", "x / mm" and "x in m"."""
    if all(_UNIT.match(cell) for cell in cells):  # a row of units alone
        return cells
    names, is_open = cells[:1], False
    for cell in cells[1:]:
        if is_open or _UNIT.match(cell):
            names[-1] += f" {cell}"
        else:
            names.append(cell)
        is_open = cell in ("/", "in") or sum(map(names[-1].count, "([（")) > sum(map(names[-1].count, ")]）"))
    return names
