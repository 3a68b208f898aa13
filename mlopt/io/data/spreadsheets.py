"""Tables in Excel workbooks."""

from __future__ import annotations

from io import BytesIO
from typing import Any

from mlopt.core.errors import InputError, folded
from mlopt.io.data.columns import names_an_axis, without_unit
from mlopt.io.data.tables import Row, Table, table_of
from mlopt.io.text_files import PLAIN_SIGNS


def parse_workbook(content: bytes, field: str | None) -> Table:
    """The one sheet with a table; of several, the one that names coordinates and has the column `field`."""
    tables, errors = {}, []
    for name, rows in _sheets(content).items():
        try:
            tables[name] = table_of(rows, "")
        except InputError as error:
            errors.append((len(rows), f"sheet {name}: {error}"))
    if not tables:
        raise InputError(max(errors)[1] if errors else "the workbook has no sheets")

    def has_field(table: Table) -> bool:
        names = {folded(own) for name in table.header for own in (name, without_unit(name))}
        return field is not None and folded(field) in names

    for suits in (lambda table: names_an_axis(table.header), has_field):
        tables = {name: table for name, table in tables.items() if suits(table)} or tables
    if len(tables) > 1:
        raise InputError(f"the sheets {', '.join(tables)} all hold tables; save the one you need by itself")
    return next(iter(tables.values()))


def _sheets(content: bytes) -> dict[str, list[Row]]:
    import openpyxl  # slow to import

    try:
        book = openpyxl.load_workbook(BytesIO(content), read_only=True, data_only=True)
        sheets = {}
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs state a size that is too small
            sheets[sheet.title] = [
                (n, [*map(_text, row)]) for n, row in enumerate(sheet.iter_rows(values_only=True), 1)
            ]
        return sheets
    except Exception as error:  # from the archive, the XML or the workbook
        raise InputError(f"the workbook is cut off, damaged or protected by a password ({error})") from error


def _text(value: Any) -> str:
    """A fraction gets an exponent, so that its point cannot pass for a thousands separator."""
    if isinstance(value, float):
        return repr(value) + "e0" * ("e" not in repr(value))
    return "" if value is None else " ".join(str(value).translate(PLAIN_SIGNS).split())
