"""Tables that show as such in a terminal and in a notebook."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any, TypeVar

Row = TypeVar("Row")


class LevelTable(list[Row]):
    """A hierarchy: for each level, coarsest first, a mapping or a dataclass of numbers."""

    def __repr__(self) -> str:
        rows = self._rows()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join("  ".join(map(str.rjust, row, widths)) for row in rows)

    def _repr_html_(self) -> str:
        header, *rows = self._rows()
        return html_table(rows, header)

    def _rows(self) -> list[list[str]]:
        levels = [{"level": n, **(own if isinstance(own, Mapping) else vars(own))} for n, own in enumerate(self)]
        columns = [
            name for name in (levels[0] if levels else ["level"]) if name == "level" or any(own[name] for own in levels)
        ]
        return [columns, *([_number(level[name]) for name in columns] for level in levels)]


def html_table(rows: Iterable[Sequence[str]], header: Sequence[str] = ()) -> str:
    """With a header, the entries are numbers. Jupyter would typeset what lies between two dollar signs."""

    def line(tag: str, entries: Sequence[str]) -> str:
        opening = f'<{tag} style="text-align: {"right" if header else "left"}">'
        return "<tr>" + "".join(f"{opening}{escape(entry)}</{tag}>" for entry in entries) + "</tr>"

    lines = [line("th", header)] * bool(header) + [line("td", row) for row in rows]
    return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(lines)}</table>'


def _number(value: Any) -> str:
    return f"{value:,}" if isinstance(value, int) else f"{value:.3g}"
