"""Numbers as people and spreadsheets write them."""

from __future__ import annotations

import re
from collections.abc import Iterable
from itertools import islice
from math import isfinite, nan

from mlopt.core.errors import InputError

_NUMERAL = re.compile(r"[-+]?[.,]?[0-9][0-9.,' ]*(?:[eEdD][-+]?[0-9]+)?")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}(?:[{other}' ][0-9]{{3}})+(?:[{mark}][0-9]*)?")
    for mark, other in (".,", ",.")
}

# What a spreadsheet shows in place of a number, in any language: #N/A, #DIV/0!, #WERT!, Err:502, ###.
_UNAVAILABLE = "N/?[ABDV]|I/T|Н/Д|Δ/Υ|YOK|HIÁNYZIK|NEDOSTUPNÝ|GETTING_DATA"  # which end in no ! or ?
_ERROR = re.compile(rf"#(?:{_UNAVAILABLE}|[¡¿]?[^\W_][\w/.]*[!?]|##+)|Err:\d+")


def is_numeral(cell: str) -> bool:
    return _NUMERAL.fullmatch(cell) is not None


def is_error(cell: str) -> bool:
    return _ERROR.fullmatch(cell) is not None


def decimal_mark(cells: list[tuple[int, str]], others: Iterable[str] = ()) -> str:
    """The point or the comma, from the entries that can be read in only one way; failing those, from `others`."""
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
        if any("." in cell or "," in cell for _, cell in cells):
            shown = {mark for cell in others for mark, other in (".,", ",.") if _shows(cell, mark, other)}
            if shown == {","}:  # a point proves less, since it may be that of a date
                return ","
        for line, cell in cells:
            if "," in cell and _GROUPED["."].fullmatch(cell):
                raise InputError(
                    f"line {line}: {cell} could have a decimal comma or a thousands separator; use a point"
                )
    return "," if evidence[","] else "."


def _shows(cell: str, mark: str, other: str) -> bool:
    return mark in cell and is_numeral(cell) and not _GROUPED[other].fullmatch(cell)


def number(cell: str, mark: str, line: int) -> float:
    plain = cell
    if _GROUPED[mark].fullmatch(cell):
        plain = re.sub(rf"[^-+0-9{mark}]", "", cell)
    try:
        value = float(plain.replace(mark, ".").lower().replace("d", "e")) if is_numeral(cell) else nan
    except ValueError:
        value = nan
    if not isfinite(value):
        raise InputError(f"line {line}: {cell!r} is not a finite number" if cell else f"line {line} has an empty entry")
    return value
