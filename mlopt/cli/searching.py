"""What `solve` and `compare` do differently for a black box: its options, its journal, its live line."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mlopt.cli.arguments import given, refuse_given
from mlopt.core.errors import InputError
from mlopt.derivative_free.options import PAPERS_BEST, SearchOptions
from mlopt.derivative_free.termination import SearchStatus
from mlopt.trust_region.options import VariantKeywords

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from mlopt import BlackBox, SearchResult


def choices(arguments: Namespace) -> dict[str, Any]:
    """As given: single values for `solve`, lists for `compare`."""
    others = [name for name in VariantKeywords.__annotations__ if name not in SearchOptions.table]
    refuse_given(arguments, [*others, "memory"], "a black box")
    chosen = given(arguments, SearchOptions, words=True)
    chosen.pop("preset", None)
    if not isinstance(presets := arguments.preset, list):
        return chosen | {"preset": presets} if presets else chosen
    if chosen.keys() & {"method", "model", "version"}:
        return chosen | {"preset": presets}
    return {"version": [PAPERS_BEST if preset == "paper" else preset for preset in presets]} | chosen


def is_simulator(problem: BlackBox) -> bool:
    return "command" in problem.statement


@contextmanager
def searched(
    problem: BlackBox,
    options: SearchOptions,
    label: str | None,
    journal: Path | None,
    resume: bool,
    threads: int | None,
    executor: Executor | None = None,
) -> Iterator[tuple[SearchResult, SearchStatus]]:
    """With a live line on the terminal, if there is a label for it. `threads` limits the black box's libraries."""
    from threadpoolctl import threadpool_limits

    from mlopt.api.black_box import solved
    from mlopt.cli.progress import LiveEvaluations
    from mlopt.derivative_free.evaluation.evaluator import Surroundings
    from mlopt.derivative_free.evaluation.processes import end_all

    with threadpool_limits(threads), LiveEvaluations(label) as live:
        try:
            with solved(
                problem, options, Surroundings(executor, on_evaluation=live.report), journal, resume
            ) as outcome:
                live.close()
                if outcome[1] is SearchStatus.INTERRUPTED:
                    end_all()
                if outcome[1] is not SearchStatus.NO_VALUE:
                    yield outcome
                    return
        except BaseException:
            end_all()
            raise
    raise InputError(f"{problem.name}: {outcome[0].message}")
