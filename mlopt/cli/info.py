"""Show what a result file holds."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import mlopt
from mlopt.cli import terminal
from mlopt.cli.status import ExitStatus


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="RESULT", help="a file from 'mlopt solve -o'")
    parser.add_argument("--json", action="store_true", help="print the JSON that 'mlopt solve --json' printed")


def run(arguments: Namespace) -> ExitStatus:
    result = mlopt.load(arguments.result)
    if arguments.json:
        terminal.print_json(result._as_json())
    else:
        terminal.print_pairs(result._summary() + (result._details() if isinstance(result, mlopt.Result) else []))
        print(f"\n{result.levels}")
    return ExitStatus.SUCCESS
