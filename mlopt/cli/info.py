"""Show what a result file holds."""

from argparse import ArgumentParser, Namespace
from dataclasses import asdict
from pathlib import Path

import mlopt
from mlopt.cli import reports
from mlopt.cli.status import Status


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="RESULT", help="a file from 'mlopt solve -o'")
    parser.add_argument("--json", action="store_true", help="print the JSON that 'mlopt solve --json' printed")


def run(arguments: Namespace) -> Status:
    result = mlopt.load(arguments.result)
    if arguments.json:
        reports.print_json(reports.as_json(result))
        return Status.SUCCESS
    if isinstance(result, mlopt.SearchResult):
        reports.print_pairs(reports.summary(result))
        levels = [{"level": number, **level} for number, level in enumerate(result.levels)]
    else:
        reports.print_pairs(_with_fields(result))
        levels = [asdict(level) for level in result.levels]
    print()
    rows = ([f"{n:,}" if isinstance(n, int) else f"{n:.3g}" for n in level.values()] for level in levels)
    reports.print_table(list(levels[0]), rows, list(levels[0]))
    return Status.SUCCESS


def _with_fields(result: "mlopt.Result") -> list[tuple[str, str]]:
    pairs = [*reports.summary(result), ("density", result.statement["density"])]
    if "state" in result.statement:
        pairs.append(("weak form", result.statement["state"]["density"]))
    for name, values in result.fields.items():
        values = values.ravel()[result.supports.get(name, slice(None))]
        lower, upper = ((result.contact[name] == side).sum() for side in (-1, 1))
        contact = f"; {lower:,} nodes on the lower bound, {upper:,} on the upper" if lower or upper else ""
        pairs.append((f"field {name}", f"from {values.min():.6g} to {values.max():.6g}{contact}"))
    return pairs
