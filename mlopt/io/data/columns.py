"""Which of a table's columns are the coordinates and which the values, by what their names mean."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence

from mlopt.core.errors import InputError, folded, match_name

_UNITS = "m mm cm dm km μm um nm in inch inches ft feet meter meters metre metres deg degrees px"
_PLACES = "coord coords coordinate coordinates pos position loc location centroid center centre utm axis point"
_FILLERS = {*_UNITS.split(), *_PLACES.split()}
# Spellings of x, y and z. Where a table has several of these families, the first holds.
_FAMILIES = (
    ("x", "y", "z"),
    tuple(f"{axis}coord {axis}pos coord{axis} pos{axis} utm{axis} {axis}utm" for axis in "xyz"),
    ("points0 0", "points1 1", "points2 2"),  # ParaView's "Points:0", and "coordinates_0"
    ("easting eastings east ost rechtswert", "northing northings north nord hochwert", "z elevation"),
    ("e", "n", "z elevation"),
    ("longitude lon long lng", "latitude lat", "z elevation"),
)
_LABEL = re.compile(
    r"(.*[ _])?(id|no\.?|nr\.?|index|idx)|(f|object)id|(node|row|point|cell)[ _]?(id|number)?"
    r"|unnamed: 0|points_magnitude|vtk.*|#|"
)


def without_unit(name: str) -> str:
    """As in "k (W/m K)", "k [W]" and "k / W"."""
    return re.sub(r"\s*[(（\[/].*", "", name, flags=re.DOTALL) or name


def is_length_unit(word: str) -> bool:
    return folded(word) in _UNITS.split()


def axis_columns(header: Sequence[str]) -> dict[int, int]:
    """For each axis that the header names, its column."""
    stems = [_stem(name) for name in header]
    found: list[dict[int, int]] = []
    for family in _FAMILIES:
        columns = [[n for n, stem in enumerate(stems) if stem in names.split()] for names in family]
        # Beside x and y, an X or a Y is a quantity, such as a mass fraction.
        columns = [[n for n in own if header[n] in _FAMILIES[0]] or own for own in columns]
        if family[0] == "e" and not (columns[0] and columns[1]):  # alone, these are a modulus or a count
            continue
        if not any(len(own) > 1 for own in found) and any(len(own) > 1 for own in columns[:2]):
            raise InputError(f"the header names a coordinate twice: {', '.join(header)}")
        found.append(
            {axis: own[0] for axis, own in enumerate(columns) if own and (axis < 2 or columns[:2] != [[], []])}
        )
    return next((own for own in found if len(own) > 1), None) or next(filter(None, found), {})


def names_an_axis(header: Sequence[str]) -> bool:
    try:
        return bool(axis_columns(header))
    except InputError:
        return True


def _stem(name: str) -> str:
    words = re.findall(r"[^\W_]+", folded(without_unit(name)))
    is_bare_number = len(words) == 1 and words[0].isdecimal()
    kept = [word for place, word in enumerate(words) if word not in _FILLERS or (not place and is_length_unit(word))]
    return "" if is_bare_number else "".join(kept)


def choose_columns(
    header: Sequence[str],
    numeric: Sequence[int],
    is_constant: Callable[[int], bool],
    dimension: int,
    field: str | None,
    remark: Callable[[str], None],
) -> list[int]:
    """The coordinates' columns, then that of the values. `numeric` are those that hold any numbers."""
    wanted, value = ", ".join("xyz"[:dimension]), None if field is None else _named_column(header, field)
    usable = [column for column in numeric if not (header and _LABEL.fullmatch(folded(header[column])))]
    axes = axis_columns(["" if column == value and name not in "xyz" else name for column, name in enumerate(header)])
    if len(axes) == 3 and dimension == 2 and len(usable) > 3:  # in a coordinate plane, as a mesh may be
        flat = [axis for axis, column in axes.items() if column != value and is_constant(column)]
        if flat and flat[-1] != 2:
            remark(f"{header[axes[flat[-1]]]} is constant, so the other two coordinates were taken as x and y")
            axes = dict(enumerate([*(axes[axis] for axis in axes if axis != flat[-1]), axes[flat[-1]]]))
    if dimension == 2 and sorted(axes) in ([0, 2], [1, 2]) and abs(axes[2] - axes[min(axes)]) == 1:
        axes = {0: axes[min(axes)], 1: axes[2]}
        remark(f"{header[axes[0]]} and {header[axes[1]]} were taken as x and y")
    is_named = all(axis in axes for axis in range(dimension))
    if len(usable) <= dimension and value is None:  # the last is then no label, as in "refractive index"
        usable = sorted({*usable, *numeric[-1:]})
    others = [column for column in usable if column != value]
    is_partly_named = len(axes) > 1 or not set(axes.values()).isdisjoint(others[:dimension])
    if not is_named and (
        is_partly_named or len(others) < dimension or (value is None and len(others) != dimension + 1)
    ):
        has = f"the columns {', '.join(header)}" if header else f"{len(numeric)} columns and no header"
        raise InputError(f"the table needs columns for {wanted} and a value, but it has {has}")
    coordinates = [axes[axis] for axis in range(dimension)] if is_named else others[:dimension]
    if value is None:
        value = _only_value(header, [column for column in others if column not in coordinates], axes, is_constant)
    if not is_named:
        *taken, last = (repr(header[column]) if header else f"column {column + 1}" for column in (*coordinates, value))
        remark(f"no columns are named {wanted}, so {', '.join(taken)} were taken for them, and {last} as the values")
    return [*coordinates, value]


def _named_column(header: Sequence[str], field: str) -> int:
    """The name may be given without its unit."""
    bare = [without_unit(name) for name in header]
    name = match_name("column", field, dict.fromkeys(filter(None, [*bare, *header])))
    names = list(header) if name in header else bare
    if names.count(name) > 1:
        raise InputError(f"several columns are named {field!r}: {', '.join(header)}")
    return names.index(name)


def _only_value(
    header: Sequence[str], columns: list[int], axes: dict[int, int], is_constant: Callable[[int], bool]
) -> int:
    columns = [column for column in columns if column not in axes.values() or not is_constant(column)] or columns
    if len(columns) != 1:
        listed = ", ".join(header[column] for column in columns)
        raise InputError(f"choose the column of values with field = ...; there are: {listed or 'none with numbers'}")
    return columns[0]
