"""Cutting text into rows of cells."""

from __future__ import annotations

import csv
import re

from mlopt.core.errors import InputError
from mlopt.io.data.columns import is_length_unit, names_an_axis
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
        width = next((len(cells) for _, cells in reversed(rows) if _has_numbers(cells)), 0)
        rows = [(line, own if any(map(is_numeral, own[:2])) else _with_units(own, width)) for line, own in rows]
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
            swallowed = _split(lines[start + 1 : reader.line_num], delimiter)
            if any(len(own) >= len(cells) and _has_numbers(own) for _, own in swallowed):
                return []
            rows.append((lines[start][0], [cell.strip().replace("\n", " ") for cell in cells]))
            start = reader.line_num
    except csv.Error:
        return []
    return rows


def _fit(lines: list[tuple[int, str]], delimiter: str) -> int:
    """How many lines this delimiter cuts into at least two numbers."""
    return sum(_has_numbers(cells) for _, cells in _split(lines, delimiter))


def _has_numbers(cells: list[str]) -> bool:
    return sum(map(is_numeral, cells)) >= 2


def _is_bare_unit(name: str, word: str) -> bool:
    return word != "in" and is_length_unit(word) and names_an_axis([name])


def _with_units(cells: list[str], width: int) -> list[str]:
    """Names with their units again, as in "k [W / m K]", "x / mm", "x in m" and "x m y m k W"."""
    if all(_UNIT.match(cell) for cell in cells):  # a row of units alone
        return cells
    if cells[0] in ("#", "%"):
        return [cells[0], *_with_units([cell for cell in cells if cell not in ("#", "%")], width)]
    bare = [n for n in range(1, len(cells)) if _is_bare_unit(cells[n - 1], cells[n])]
    if len(bare) > 1 and len(cells) == 2 * width and all(n % 2 for n in bare):  # every name has one
        return [f"{name} ({unit})" for name, unit in zip(cells[::2], cells[1::2], strict=True)]
    names, is_open = cells[:1], False
    for place, cell in enumerate(cells[1:], 1):
        if is_open or _UNIT.match(cell) or (len(bare) > 1 and place in bare):
            names[-1] += f" {cell}"
        else:
            names.append(cell)
        is_open = cell in ("/", "in") or sum(map(names[-1].count, "([（")) > sum(map(names[-1].count, ")]）"))
    return names
