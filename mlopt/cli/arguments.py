"""The options that `solve` and `compare` share."""

from __future__ import annotations

import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, get_args

from mlopt.core.errors import InputError
from mlopt.derivative_free import options as black_box
from mlopt.trust_region.options import CHOICES

PUBLISHED = "published"
_HELP = {
    "strategy": "full multilevel (default), multilevel on the finest, mesh refinement, all on the finest",
    "cycle": "the form of the recursion (default: v)",
    "preset": "paper: the published algorithm, with no additions",
    "recursion": "RMTR∞ (default), MG/Opt, Euclidean RMTR, multilevel Moré-Sorensen",
    "coarse_model": "what a coarser level minimizes (default: galerkin; first-order for mgopt)",
    "prolongation": "in cycles on a box (default: linear; spline with laplace)",
    "radius_update": "how the trust region changes (default: classical)",
    "criticality": "what --tol measures: the linearized decrease (default), or a backward error",
    "version": "of MDFO: a published one in place of ours",
    "model": "of the samples (default: least-change); regression is for noisy values",
    "geometry": "how the samples are kept poised (default: newton)",
    "subproblem": "how a model is minimized (default: eigenvalue)",
    "method": "interpolation models (default), or finite differences on the finest level",
}
_SEARCH_CHOICES = {name: choices for name, choices in black_box.CHOICES.items() if name not in CHOICES}
FOR_BLACK_BOXES = (*_SEARCH_CHOICES, "noise", "radius", "max_evaluations", "max_cost")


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
    add("--set", type=_setting, action="append", default=[], metavar="NAME=VALUE", help="a parameter; repeatable")
    boxes = parser.add_argument_group("for black boxes")
    for name, choices in (CHOICES | _SEARCH_CHOICES).items():
        known, group = get_args(choices), parser if name in CHOICES else boxes
        add_listed(_flag(name), partial(_choice, known), group, metavar="|".join(known), help=_HELP[name])
    boxes.add_argument("--noise", type=float, metavar="S", help="the standard deviation of the values")
    boxes.add_argument("--radius", type=float, metavar="R", help="of the first steps (default: 0.3 of each start)")
    boxes.add_argument("--max-evaluations", type=int, metavar="K", help="the most calls on the finest level")
    boxes.add_argument("--max-cost", type=float, metavar="C", help="the most that all calls may cost, in finest ones")
    add("--weights", type=_weights, metavar="G,L,U", help="of a backward error: on gradient, lower and upper bounds")
    add("--tol", type=float, metavar="T", help="stop at this criticality; for a black box, at this relative resolution")
    add("--max-seconds", type=float, metavar="S", help="stop a solve after this time, with the best point so far")
    add("--max-iterations", type=int, metavar="K", help="the most trust-region iterations on one level")
    add("--threads", type=int, metavar="K", help="the most threads to use")
    add("--workers", type=int, metavar="K", help=f"processes that run {'the runs' if several else 'evaluations'}")
    add("--scheduler", metavar="ADDRESS", help="run them on the Dask cluster with this scheduler")
    add("--resume", action="store_true", default=None, help="go on from where the same command was stopped")
    add("--plot", type=Path, metavar="FIGURE", help="draw a figure: .png, .pdf, .svg, ...")
    add("--json", action="store_true", help="print JSON instead of text")


def limits(arguments: Namespace) -> dict[str, Any]:
    """The options that are no choice of a part."""
    return {name: getattr(arguments, name) for name in ("weights", "tol", "max_seconds", "max_iterations", "threads")}


def refuse_given(arguments: Namespace, names: Sequence[str], use: str) -> None:
    if given := [name for name in names if getattr(arguments, name) is not None]:
        raise InputError(f"{_flag(given[0])} does not apply to {use}")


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
