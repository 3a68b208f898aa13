"""List the example problem files, or copy one with its mesh and data."""

import shlex
from argparse import ArgumentParser, Namespace
from pathlib import Path

from mlopt.cli import terminal
from mlopt.cli.status import ExitStatus
from mlopt.core.errors import unknown_name


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="the example to copy; without it, all are listed")
    parser.add_argument("folder", nargs="?", type=Path, metavar="FOLDER", help="where to; by default a new one, NAME")


def run(arguments: Namespace) -> ExitStatus:
    from mlopt.problems.examples import copy_example, summaries

    known = summaries()
    if arguments.name is None:
        terminal.print_table(("name", "description"), known.items())
        return ExitStatus.SUCCESS
    if (name := arguments.name.lower().removesuffix(".toml")) not in known:
        raise unknown_name("example", arguments.name, known)
    problem, *others = copy_example(name, arguments.folder or Path(name))
    print("wrote", ", ".join(map(str, (problem, *others))))
    print("solve it with: mlopt solve", shlex.quote(problem.as_posix()), f"--plot {name}.png")
    return ExitStatus.SUCCESS
