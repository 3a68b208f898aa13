"""Write a result's fields in another format."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from mlopt.cli.arguments import loaded
from mlopt.cli.status import ExitStatus


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="RESULT", help="a file from 'mlopt solve -o'")
    parser.add_argument("output", type=Path, metavar="OUT", help=".vtu, .vtkhdf, .hdf, .e, .msh, .med, .csv, ...")
    parser.add_argument("--time", type=float, metavar="T", help="of a result with a time: the fields at this one")


def run(arguments: Namespace) -> ExitStatus:
    loaded(arguments).export(arguments.output)
    return ExitStatus.SUCCESS
