"""Draw a result's solution, contact set and convergence."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from mlopt.cli.arguments import loaded
from mlopt.cli.status import ExitStatus


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="RESULT", help="a file from 'mlopt solve -o'")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="FIGURE", help=".png, .pdf, .svg, ...")
    parser.add_argument("--time", type=float, metavar="T", help="of a result with a time: the fields at this one")


def run(arguments: Namespace) -> ExitStatus:
    loaded(arguments).plot(arguments.output)
    return ExitStatus.SUCCESS
