"""What all figures share: making and saving one, line styles, labels."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mlopt.io.targets import check_target, writing

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


ENDINGS = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps")
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#777777", "#000000")
DASHES = ("-", "--", ":", "-.")


def check_path(path: Path) -> None:
    check_target(path, ENDINGS, "a figure")


def save(figure: Figure, path: Path) -> None:
    check_path(path)
    with writing(path) as draft:
        figure.savefig(draft, dpi=130)


def new_figure(width: float, height: float) -> Figure:
    from mlopt.io.figures.shown_figure import ShownFigure

    return ShownFigure(figsize=(width, height), layout="constrained")


def line_styles(labels: Sequence[str]) -> dict[str, dict[str, Any]]:
    return {
        label: {"color": COLOURS[n % len(COLOURS)], "linestyle": DASHES[n // len(COLOURS) % len(DASHES)]}
        for n, label in enumerate(dict.fromkeys(labels))
    }


def positive(values: np.ndarray) -> np.ndarray:
    return np.where(values > 0, values, np.nan)


def work_label(solves: float) -> str:
    return f"work ({'PDE solves' if solves else 'sweeps'} on the finest level)"


def label_convergence(axes: Axes, tolerance: float | None, solves: float) -> None:
    if tolerance:
        axes.axhline(tolerance, color="black", linewidth=0.8, linestyle=":")
    if any(np.isfinite(line.get_ydata()).any() for line in axes.lines):
        axes.set_yscale("log")
    axes.set(xlabel=work_label(solves), ylabel="criticality")
    axes.grid(alpha=0.3)
