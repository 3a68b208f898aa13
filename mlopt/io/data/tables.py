"""Tables of numbers, as spreadsheets and instruments write them: the header among the titles, and the rows below."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mlopt.core.bounds import Array
from mlopt.core.errors import InputError
from mlopt.io.data.columns import choose_columns, names_an_axis
from mlopt.io.data.numerals import decimal_mark, is_error, is_numeral, number

Row = tuple[int, list[str]]  # a line's number and its cells
_VALID = "vtkValidPointMask"  # 0 where ParaView has sampled outside its data, and written zeros


@dataclass(frozen=True)
class Table:
    header: list[str]  # empty, or as wide as the rows
    rows: list[Row]
    has_spare_words: bool = False  # in a header that spaces cut up, so that names may have slipped off their columns

    def points_and_values(
        self, dimension: int, field: str | None, remark: Callable[[str], None]
    ) -> tuple[Array, Array]:
        numeric = _numeric_columns(self.rows, len(self.rows[0][1]))
        columns = choose_columns(self.header, numeric, self._is_constant, dimension, field, remark)
        numbers = self.numbers(columns)
        if self.has_spare_words and max(columns) > dimension:
            taken = ", ".join(f"column {column + 1} as {self.header[column]!r}" for column in columns)
            remark(f"the header has more words than the rows have entries; this reads {taken}")
        return numbers[:, :-1], numbers[:, -1]

    def _is_constant(self, column: int) -> bool:
        try:
            return not np.ptp(self.numbers([column]))
        except InputError:
            return False

    def numbers(self, columns: list[int]) -> Array:
        last = max(columns)
        for line, cells in self.rows:
            if not any(cells[last:]) and not any(map(is_error, cells)):
                raise _wrong_width(line, len(_trimmed(cells)), last + 1, "")
        others = (cell for _, cells in self.rows for cell in cells)
        mark = decimal_mark([(line, cells[column]) for line, cells in self.rows for column in columns], others)
        return np.array([[number(cells[column], mark, line) for column in columns] for line, cells in self.rows])


def table_of(rows: list[Row], delimiter: str) -> Table:
    """`delimiter` is "" for the cells of a workbook, which cannot slip into another column."""
    header, body = _header_and_body(_with_plain_labels([row for row in rows if any(row[1])]))
    if not body:
        raise InputError("no rows of numbers were found")
    width = max(len(header), len(_trimmed(body[0][1])) if delimiter else max(len(cells) for _, cells in body))
    if header and not delimiter:
        header += [""] * (width - len(header))
    numeric = _numeric_columns(body, width)
    if 0 < len(header) < width and numeric and len(header) > numeric[-1]:  # notes, without a name or of several words
        header += [""] * (width - len(header))
    if 0 < len(header) < width:
        header = _aligned(header, body[0], width, delimiter)
    needed = numeric[-1] + 1 if numeric else 0
    for line, cells in body if delimiter else ():
        has_surplus = any(map(is_numeral, cells[width:])) and not (delimiter == " " and needed < width)
        if len(cells) < needed or has_surplus:
            raise _wrong_width(line, len(_trimmed(cells)), width, delimiter)
    has_spare_words = delimiter == " " and len(header) > max(len(cells) for _, cells in body)
    if has_spare_words and not names_an_axis(header):
        header, has_spare_words = [], False  # a title
    body = [(line, cells[:width] + [""] * (width - len(cells))) for line, cells in body]
    if _VALID in header:
        body = [row for row in body if row[1][header.index(_VALID)] != "0"] or body
    return Table(header, body, has_spare_words)


def _with_plain_labels(rows: list[Row]) -> list[Row]:
    """Where no row begins with a number, "#7" is a label and not a row that is commented out."""
    if any(is_numeral(cells[0]) for _, cells in rows):
        return rows
    return [(line, [re.sub(r"^#(?=\d+$)", "no. ", cells[0]), *cells[1:]]) for line, cells in rows]


def _header_and_body(rows: list[Row]) -> tuple[list[str], list[Row]]:
    """The header is the last row above the numbers that names a coordinate, or else that is as wide as they are."""
    named, first = None, len(rows)
    for place, (_, cells) in enumerate(rows):
        if _is_data(cells, named is not None) and (named is not None or not _has_header_below(rows, place)):
            first = place
            break
        if _is_header(cells):
            named = place
    body = [row for row in rows[first:] if not _is_comment(row[1])]
    if named is not None or not body:
        return ([] if named is None else _names(rows[named][1])), body
    widths = {len(_trimmed(body[0][1])), *(len(_trimmed(cells)) for _, cells in body[:200])}
    return next((names for _, cells in rows[:first][::-1] if len(names := _names(cells)) in widths), []), body


def _has_header_below(rows: list[Row], place: int) -> bool:
    """Whether this row is a setting such as "Date, 2024, 5" above the header."""
    is_all_numbers = all(map(is_numeral, filter(None, rows[place][1])))
    return not is_all_numbers and place < 100 and any(_is_header(cells) for _, cells in rows[place + 1 : 100])


def _is_header(cells: list[str]) -> bool:
    return len(names := _names(cells)) > 1 and sum(map(is_numeral, names)) * 2 < len(names) and names_an_axis(names)


def _names(cells: list[str]) -> list[str]:
    return _trimmed([cell.lstrip("#% ") for cell in (cells[1:] if cells[0] in ("#", "%") else cells)])


def _aligned(header: list[str], row: Row, width: int, delimiter: str) -> list[str]:
    """A header with one name too few may lack that of the rows' labels. Otherwise numbers were cut at their commas."""
    if len(header) == width - 1 and not is_numeral(row[1][0]):
        return ["", *header]
    raise _wrong_width(row[0], width, len(header), delimiter)


def _numeric_columns(rows: list[Row], width: int) -> list[int]:
    """A note may be a number now and then, and a column of numbers may have slips in it."""
    columns = [
        [cells[column] for _, cells in rows[:1000] if cells[column : column + 1] > [""]] for column in range(width)
    ]
    counts = [sum(is_numeral(cell) or is_error(cell) or cell.lower() == "nan" for cell in own) for own in columns]
    return [column for column, count in enumerate(counts) if count and 2 * count >= len(columns[column])]


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((place + 1 for place, cell in enumerate(cells) if cell), default=0)]


def _is_comment(cells: list[str]) -> bool:
    if not is_error(cells[0]):
        return cells[0].startswith(("#", "%"))
    numbers = [is_numeral(cell) or is_error(cell) for cell in cells[1:] if cell]
    if not cells[0].strip("#"):  # a cell that was too narrow for its number, or a ruler
        return sum(numbers) < 2
    return len(cells) == 1 or (bool(numbers) and not any(numbers))


def _is_data(cells: list[str], is_below_header: bool) -> bool:
    """A row with a slip in it must still count as data, so that it is reported and not skipped."""
    filled = [cell for cell in cells if cell]
    numerals = [is_numeral(cell) or is_error(cell) for cell in filled]
    is_numeric = any(numerals) if is_below_header else sum(numerals) >= 2 or numerals[0]
    return (len(filled) >= 2 or (is_below_header and is_error(filled[0]))) and is_numeric and not _is_comment(cells)


def _wrong_width(line: int, count: int, width: int, delimiter: str) -> InputError:
    hint = "; with decimal commas, separate the columns with semicolons" * (delimiter == "," and count > width)
    return InputError(f"line {line} has {count} entries where {width} are expected{hint}")
