"""Write a result's fields in another format."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import mlopt
from mlopt.cli.status import ExitStatus


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="RESULT", help="a file from 'mlopt solve -o'")
    parser.add_argument("output", type=Path, metavar="OUT", help=".vtu, .vtkhdf, .hdf, .e, .msh, .med, .csv, ...")


def run(arguments: Namespace) -> ExitStatus:
    mlopt.load(arguments.result).export(arguments.output)
    return ExitStatus.SUCCESS
