"""The options that `solve` and `compare` share."""

from __future__ import annotations

import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import mlopt
from mlopt.core.choices import Choices
from mlopt.core.errors import InputError
from mlopt.derivative_free.options import SearchOptions
from mlopt.trust_region.options import Options

PUBLISHED = "published"
_OF_BLACK_BOXES = {option.flag or name: option for name, option in SearchOptions.table.items() if option.help}
FOR_BLACK_BOXES = tuple(_OF_BLACK_BOXES)


def add_solver_arguments(parser: ArgumentParser, several: bool = False) -> None:
    """With `several`, sizes and choices are lists: separated by commas, or given again."""

    def add_listed(flag: str, read: Callable[[str], Any], to: Any = parser, **described: Any) -> None:
        def read_all(text: str) -> list[Any]:
            return [read(entry) for entry in text.split(",")]

        to.add_argument(flag, type=read_all if several else read, action="extend" if several else "store", **described)

    add, published = parser.add_argument, f"; '{PUBLISHED}' for the thesis's sizes" * several
    add_listed(
        "--cells", partial(_cells, several), metavar="N", help=f"cells of the finest grid: 256, 300x200{published}"
    )
    add_listed("--refine", _whole, metavar="K", help="uniform refinements of a mesh")
    add_listed("--steps", _whole, metavar="N", help="time steps, for a file with [time]")
    add("--set", type=_setting, action="append", default=[], metavar="NAME=VALUE", help="a parameter; repeatable")
    boxes = parser.add_argument_group("for black boxes")
    for name, option in (Options.table | _OF_BLACK_BOXES).items():
        group = parser if name in Options.table else boxes
        if known := (Options.words | SearchOptions.words).get(name):
            add_listed(_flag(name), partial(_choice, known), group, metavar="|".join(known), help=option.help)
        else:
            read = {"weights": _weights, "radius": float, "starts": int, "memory": str}.get(name, option.kind)
            group.add_argument(_flag(name), type=read, metavar=option.metavar, help=option.help)
    add("--workers", type=int, metavar="K", help=f"processes that run {'the runs' if several else 'evaluations'}")
    add("--scheduler", metavar="ADDRESS", help="run them on the Dask cluster with this scheduler")
    add("--resume", action="store_true", default=None, help="go on from where the same command was stopped")
    add("--plot", type=Path, metavar="FIGURE", help="draw a figure: .png, .pdf, .svg, ...")
    add("--json", action="store_true", help="print JSON instead of text")


def given(arguments: Namespace, kind: type[Choices], words: bool) -> dict[str, Any]:
    """The options that were given: those that choose among words, for `compare` as lists; or else the numbers."""
    values = {name: getattr(arguments, option.flag or name, None) for name, option in kind.table.items()}
    return {name: value for name, value in values.items() if value is not None and (name in kind.words) is words}


def refuse_given(arguments: Namespace, names: Sequence[str], use: str) -> None:
    if named := [name for name in names if getattr(arguments, name) is not None]:
        raise InputError(f"{_flag(named[0])} does not apply to {use}")


def loaded(arguments: Namespace) -> Any:
    """The result that `plot` or `export` names."""
    result = mlopt.load(arguments.result)
    if arguments.time is not None and not isinstance(result, mlopt.Result):
        raise InputError("this result has no time")
    return result if arguments.time is None else result.at(arguments.time)


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _choice(known: tuple[str, ...], text: str) -> str:
    if text.strip().lower() not in known:
        raise ArgumentTypeError(f"invalid choice {text!r}; choose from {', '.join(known)}")
    return text.strip().lower()


def _whole(text: str) -> int:
    if not re.fullmatch(r"[0-9]{1,30}", text.strip()):
        raise ArgumentTypeError(f"expected a whole number, not {text!r}")
    return int(text)


def _cells(may_be_published: bool, text: str) -> int | tuple[int, ...] | str:
    if may_be_published and text == PUBLISHED:
        return text
    try:
        counts = tuple(map(_whole, re.split("[xX×]", text)))
    except ArgumentTypeError:
        raise ArgumentTypeError(f"expected positive whole numbers, as in 256 or 300x200, not {text!r}") from None
    return counts[0] if len(counts) == 1 else counts


def _weights(text: str) -> tuple[float, ...]:
    try:
        return tuple(map(float, text.split(",")))
    except ValueError:
        raise ArgumentTypeError(f"expected three numbers, as in 1,0.1,0.1, not {text!r}") from None


def _setting(text: str) -> tuple[str, str]:
    name, _, value = text.partition("=")
    if not (name.strip() and value.strip()):
        raise ArgumentTypeError(f"expected a name and a number, as in lam=6.5, not {text!r}")
    return name.strip(), value
