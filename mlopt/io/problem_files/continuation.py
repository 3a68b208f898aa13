"""A problem file's section [continuation]."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from mlopt.core.errors import InputError, blaming, folded
from mlopt.io import limits
from mlopt.io.problem_files.definitions import named, parameter_name
from mlopt.io.problem_files.toml_text import table


def steps_of(sections: Mapping[str, Any], settings: Mapping[str, float | str]) -> list[dict[str, Any]]:
    """The parameters of each step. One that is set is not continued."""
    lists = {}
    for written, entry in named(sections.get("continuation", {})).items():
        with blaming(written):
            lists[parameter_name(written, sections)] = _values(entry)
    if len(lengths := sorted({len(values) for values in lists.values()})) > 1:
        raise InputError(f"the lists advance together, but one has {lengths[0]} values and another {lengths[-1]}")
    steps = [dict(zip(lists, values, strict=True)) for values in zip(*lists.values(), strict=True)]
    return steps[-1:] or [{}] if set(map(folded, lists)) <= set(map(folded, settings)) else steps


def _values(entry: object) -> list[Any]:
    if isinstance(entry, dict):
        span = table(entry, ("from", "to", "steps"))
        if len(span) < 3 or not all(type(end) in (int, float) for end in span.values()) or span["steps"] % 1:
            raise InputError("a range needs the numbers from and to, and a whole number of steps")
        entry = np.linspace(span["from"], span["to"], int(np.clip(span["steps"], 0, limits.STEPS + 1))).tolist()
    if not (isinstance(entry, list) and 1 <= len(entry) <= limits.STEPS):
        raise InputError(f"this must be a list of 1 to {limits.STEPS:,} values, or {{ from = , to = , steps = }}")
    return entry
