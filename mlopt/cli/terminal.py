"""What goes to standard output and standard error."""

from __future__ import annotations

import json
import sys
from collections.abc import Iterable, Sequence

from mlopt.core.text import printable


def complain(message: str) -> None:
    print("mlopt:", *map(printable, message.split()), file=sys.stderr)


def print_json(data: object) -> None:
    print(json.dumps(data, indent=2))


def print_pairs(pairs: Sequence[tuple[str, str]]) -> None:
    width = max(len(name) for name, _ in pairs)
    for name, text in pairs:
        print(printable(f"{name:{width}}  {text}"))


def print_table(columns: Sequence[str], rows: Iterable[Sequence[str]], numeric: Sequence[str] = ()) -> None:
    """Only the last column may wrap, and only on a terminal: a number is never cut."""
    from rich.console import Console
    from rich.table import Table

    table = Table(box=None, pad_edge=False)
    for name in columns:
        table.add_column(name, justify="right" if name in numeric else "left", no_wrap=name != columns[-1])
    for row in rows:
        table.add_row(*map(printable, row))
    console = Console(markup=False, highlight=False, emoji=False)
    least = console.measure(table, options=console.options.update_width(1000))
    console.width = max(console.width, least.minimum) if console.is_terminal else least.maximum
    console.print(table)
