"""A problem by its name or its file. What is slow to import waits until the file's syntax is known to be good."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from mlopt.core.errors import InputError
from mlopt.io.problem_files.sections import read_sections

if TYPE_CHECKING:
    from mlopt import BlackBox, Functional, Integral


def problem(
    name: str | PathLike[str],
    /,
    cells: int | Sequence[int] | None = None,
    refine: int | None = None,
    **parameters: float | str,
) -> Integral | Functional | BlackBox:
    """The objective of a built-in problem or of a problem file.

    Parameters
    ----------
    name : str or path-like
        A name from `mlopt list`, or a .toml file.
    cells : int or sequence of int, optional
        Of a box, in place of the problem's own.
    refine : int, optional
        Uniform refinements of a mesh.
    **parameters : float or str
        The problem's. For a file with [time], `steps` overrides their number, unless a parameter has that name.

    Returns
    -------
    Integral, Functional or BlackBox

    Examples
    --------
    >>> mlopt.problem("journal-bearing", cells=64, ecc=0.5).domain.shape
    (65, 65)
    """
    return look_up(name, cells, refine, parameters)


def look_up(
    name: str | PathLike[str],
    cells: int | Sequence[int] | None,
    refine: int | None,
    settings: Mapping[str, float | str],
    steps: int | None = None,
) -> Integral | Functional | BlackBox:
    path = Path(name)
    sections = read_sections(path) if path.suffix.lower() == ".toml" else {}
    if steps is not None and "time" not in sections:
        raise InputError(f"--steps is for a problem file with [time], and {name} has none")
    if sections:
        if "simulator" in sections:
            if cells is not None or refine is not None:
                raise InputError(f"{path} names a simulator with levels of its own; it takes neither cells nor refine")
            from mlopt.io.problem_files.simulator_file import build_simulator

            return build_simulator(path, sections, settings)
        from mlopt.io.problem_files.problem_file import build_problem

        return build_problem(path, sections, cells, refine, settings, steps)
    if path.suffix:
        raise InputError(f"{name} is no built-in problem, and the name of a problem file must end in .toml")
    from mlopt.problems.catalog import built_in

    return built_in(str(name), cells, refine, settings)
