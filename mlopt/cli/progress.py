"""A live line on standard error, if that is a terminal."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from math import inf
from typing import TYPE_CHECKING

from numba.core import event

if TYPE_CHECKING:
    from mlopt.derivative_free.evaluation.evaluator import Evaluator
    from mlopt.trust_region.monitor import Progress


class _CompileNotice(event.Listener):
    def __init__(self, show: Callable[[str], None]) -> None:
        self._show = show

    def on_start(self, _: event.Event) -> None:
        self._show("compiling kernels (once; they are cached)")

    def on_end(self, _: event.Event) -> None:
        pass


@contextmanager
def _live_line(label: str | None) -> Iterator[Callable[[str], None] | None]:
    if label is None or not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress as Display
    from rich.progress import SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Display(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as display:
        task = display.add_task(f"{label}: starting")
        yield lambda text: display.update(task, description=f"{label}: {text}")


@contextmanager
def live_progress(label: str | None) -> Iterator[Callable[[Progress], None] | None]:
    """Yields the callback for `minimize`."""
    with _live_line(label) as show:
        if show is None:
            yield None
            return

        def report(row: Progress) -> None:
            show(
                f"{row.unknowns:,} unknowns, iteration {row.iteration}, value {row.value:.9g}, χ {row.criticality:.1e}"
            )

        with event.install_listener("numba:compile", _CompileNotice(show)):
            yield report


class LiveEvaluations(ExitStack):
    """The line for a black box, until it is closed."""

    def __init__(self, label: str | None) -> None:
        super().__init__()
        self._show = self.enter_context(_live_line(label))

    def report(self, own: Evaluator) -> None:
        if self._show:
            level = own.evaluations[-1].level
            best = own.samples[level].values.min(initial=inf)
            self._show(
                f"evaluations {'/'.join(map(str, own.calls))}, cost {own.cost:.1f}, best on level {level} {best:.9g}"
            )
