"""Draw a result's solution, contact set and convergence."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import mlopt
from mlopt.cli.status import ExitStatus


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="RESULT", help="a file from 'mlopt solve -o'")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="FIGURE", help=".png, .pdf, .svg, ...")


def run(arguments: Namespace) -> ExitStatus:
    mlopt.load(arguments.result).plot(arguments.output)
    return ExitStatus.SUCCESS
