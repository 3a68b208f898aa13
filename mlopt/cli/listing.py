"""List the built-in problems and their parameters."""

from argparse import ArgumentParser, Namespace

from mlopt.cli import terminal
from mlopt.cli.status import ExitStatus
from mlopt.core.errors import InputError


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("words", nargs="*", metavar="WORD", help="list only the problems that match all these words")


def run(arguments: Namespace) -> ExitStatus:
    from mlopt.problems.catalog import search

    words = " ".join(arguments.words)
    entries = search(words)
    if not entries:
        raise InputError(f"no built-in problem matches {words!r}; 'mlopt list' shows them all")
    rows = [
        (e.name, e.alias or "", str(e.cells or ""), " ".join(f"{k}={v}" for k, v in e.parameters.items()), e.summary)
        for e in entries
    ]
    terminal.print_table(("name", "also", "cells", "parameters", "description"), rows, ("cells",))
    return ExitStatus.SUCCESS
