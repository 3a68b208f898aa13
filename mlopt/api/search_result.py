"""The result for a black box, and the ways to store and show it."""

from __future__ import annotations

from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import OptimizeResult

from mlopt.core.tables import html_table
from mlopt.derivative_free.evaluation.calls import Failure
from mlopt.results import search_reports

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from mlopt.derivative_free.problem import DesignState


class SearchResult(OptimizeResult):
    """What `mdfo`, `dfo` and `trfd` return, as do `minimize` and `load` for a black box.

    Attributes
    ----------
    x, fun, success, status, message, nit
        As in SciPy. `converged` and `value` are other names for `success` and `fun`.
    nfev : int
        The calls on the finest level.
    cost : float
        All calls, at their cost in finest ones.
    levels : list
        Coarsest first, each with its `evaluations`, its `failures` and the `cost` of one call.
    evaluations : numpy.ndarray
        A table with the columns level, x, value and seconds, and maxcv and outputs if there are any.
    failures : dict
        By row of that table, why its value is NaN.
    noise : float or None
        If there is any, its standard deviation near x. `fun` is then the model's value.
    maxcv : float
        The most by which x misses a constraint.
    constraints, outputs : dict
        Their values at x.
    folder : str or None
        That of the simulator's run at x, if the runs' folders are kept.
    variables : dict
        (start, lower, upper) by name.
    problem, parameters, statement, options, seconds
        What was run, and for how long.

    Examples
    --------
    >>> result = mlopt.dfo(lambda x: (x[0] - 3) ** 2, [0.0])
    >>> result.success, result.x.round(4)
    (True, array([3.]))
    """

    @property
    def converged(self) -> bool:
        return self.success

    @property
    def value(self) -> float:
        return self.fun

    def __repr__(self) -> str:
        return (
            f"<SearchResult of {self.problem}: {self.message}; x {np.array2string(self.x, precision=7)}, "
            f"value {self.fun:.12g}, {self.nfev} finest evaluations, cost {self.cost:.4g}>"
        )

    def _repr_html_(self) -> str:
        return html_table(self._summary())

    _summary, _as_json = search_reports.summary, search_reports.as_json

    def save(self, path: str | PathLike[str]) -> None:
        """Write an HDF5 file with every evaluation and, beside it, the XDMF file that ParaView opens.

        Parameters
        ----------
        path : str or path-like
            The HDF5 file.

        Examples
        --------
        >>> mlopt.dfo(lambda x: (x[0] - 3) ** 2, [0.0]).save("search.h5")
        """
        from mlopt.io.result_files import search_file

        search_file.write(self, self._states(), Path(path))

    def export(self, path: str | PathLike[str]) -> None:
        """Write the evaluations, or the final state, in another format.

        Parameters
        ----------
        path : str or path-like
            A .csv file gets the evaluations. The other formats of `Result.export` get the state.

        Examples
        --------
        >>> mlopt.dfo(lambda x: (x[0] - 3) ** 2, [0.0]).export("evaluations.csv")
        """
        from mlopt.io.result_files import search_file

        search_file.export(self, self._states, Path(path))

    def plot(self, path: str | PathLike[str] | None = None) -> Figure:
        """Draw the convergence, the variables, and the first and final state.

        Parameters
        ----------
        path : str or path-like, optional
            A file to write too.

        Examples
        --------
        >>> figure = mlopt.dfo(lambda x: (x[0] - 3) ** 2, [0.0]).plot()
        """
        from mlopt.io.figures import canvas, search_figure

        figure = search_figure.search_figure(self, self._states())
        if path is not None:
            canvas.save(figure, Path(path))
        return figure

    def _states(self) -> dict[str, DesignState]:
        """Each costs a solve on the finest level, so they wait until they are wanted."""
        if describe := self.get("_describe"):
            start = np.array([start for start, _, _ in self.variables.values()])
            with suppress(Failure):  # the evaluations are worth saving without them
                self["_described"] = {"start": describe(start), "final": describe(self.x)}
            del self["_describe"]
        return self.get("_described", {})
