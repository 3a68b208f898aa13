"""The runs of a comparison: which there are, and what is kept of each."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, Any, get_args

from mlopt.derivative_free.options import SearchOptions, Version
from mlopt.trust_region.options import MULTILEVEL_ONLY, Options

if TYPE_CHECKING:
    import numpy as np

STRATEGIES = ("af", "mr", "mf", "fm")
_SEARCHES = {"af": "finest only", "mr": "mesh refinement", "mf": "coarse steps", "fm": "default"}


@dataclass(frozen=True)
class Run:
    """A solve without its fields, which would fill the memory."""

    variant: str
    size: str
    report: dict[str, Any]  # as `mlopt solve --json` prints it
    history: np.ndarray  # for a black box, its evaluations
    path: np.ndarray


def work_of(report: Mapping[str, Any]) -> float:
    """PDE solves if there is a state equation, and otherwise sweeps."""
    return float(report["work"]["solves"] or report["work"]["smoothing"])


def variants(choices: Mapping[str, Sequence[str]], shared: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The options of every combination, by a label that names its strategy and what varies.

    Beside a multilevel strategy, MR and AF are baselines: they run once, without the variants that do not apply.
    """
    choices = {name: list(dict.fromkeys(choices[name])) for name in Options.words if choices.get(name)}
    strategies = choices.pop("strategy", list(STRATEGIES))
    has_multilevel = any(strategy in ("fm", "mf") for strategy in strategies)
    found = {}
    for *values, strategy in product(*choices.values(), strategies):
        chosen = dict(zip(choices, values, strict=True))
        if has_multilevel and strategy in ("mr", "af"):
            chosen = {name: value for name, value in chosen.items() if name not in (*MULTILEVEL_ONLY, "cycle")}
        label = " ".join([strategy, *(value for name, value in chosen.items() if len(choices[name]) > 1)])
        found[label] = {"strategy": strategy, **chosen, **shared}
        if chosen.get("criticality", "tr") == "tr" and set(choices.get("criticality", ())) - {"tr"}:
            found[label]["weights"] = None
        Options(**found[label])  # refuse a senseless combination before any work
    return found


def search_variants(choices: Mapping[str, Sequence[str]], shared: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The same for a black box. Without choices: the finest alone, mesh refinement, each version, the default."""
    choices = {name: list(dict.fromkeys(values)) for name, values in choices.items()}
    strategies, versions = choices.pop("strategy", []), choices.pop("version", [])
    if not (strategies or versions):
        strategies, versions = (
            (["fm"], [])
            if choices.keys() & {"method", "preset"}
            else (["af", "mr"], [*get_args(Version)[1:], "default"])
        )
    bases = {_SEARCHES[strategy]: {"strategy": strategy} for strategy in strategies}
    bases |= {version if version == "default" else f"version {version}": {"version": version} for version in versions}
    found = {}
    for *values, base in product(*choices.values(), bases):
        chosen = dict(zip(choices, values, strict=True))
        if bases[base].get("strategy") in ("af", "mr"):
            chosen.pop("cycle", None)
        label = " ".join([base, *(value for name, value in chosen.items() if len(choices[name]) > 1)])
        found[label] = {**bases[base], **chosen, **shared}
        SearchOptions(**found[label])  # refuse a senseless combination before any work
    return found
