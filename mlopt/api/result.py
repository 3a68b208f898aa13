"""A solve's result, and the ways to store and show it."""

from __future__ import annotations

from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from mlopt.api import outputs
from mlopt.api.result_expressions import expression_of, part_of
from mlopt.core.tables import html_table
from mlopt.forms.integral import checked_quadrature
from mlopt.forms.parts import checked_points
from mlopt.results import evaluation, reports
from mlopt.results.snapshots import at_time, over_time
from mlopt.results.solution import Solution

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from mlopt.api.search_result import SearchResult


class Result(Solution):
    """What `minimize` and `simulate` return, and `load` reads back.

    Attributes
    ----------
    converged : bool
        Whether the stopping test was met. Always check it.
    message : str
        Why the solve ended.
    value, criticality : float
        The objective and χ at the returned point.
    fields, lower, upper : dict of numpy.ndarray
        By field name, boundary included: [ix, iy, iz] on a box, [node] on a mesh. They hold the values at the vertices,
        or for degree 0 on the cells; the components of a vector come last. With a state equation, `fields` holds the
        states, the controls and, for a state T, its adjoint as "T_adjoint".
    contact : dict of numpy.ndarray
        -1 where an unknown lies on its lower bound, +1 on its upper bound, and 0 elsewhere.
    quadratic : dict of numpy.ndarray
        For each field of degree 2, its values at the vertices of `domain.refined()`, which are all of its nodes.
    outputs : dict
        The numbers that a problem file lists under [outputs]. Its derived fields are among `fields`.
    steps : list of dict
        For each step of a continuation, its `parameters`, `value`, `outputs`, `converged` and `seconds`.
    variables : dict
        The controls that are numbers; an array over the steps for one that is time-dependent.
    times : numpy.ndarray or None
        With a time, its start and each step's end. Outputs, and what the methods return, are then series over these.
    varying : tuple of str
        The fields whose arrays have the time as their first axis. States have a value at each time; time-dependent
        controls and adjoints have one for each step.
    supports : dict of numpy.ndarray
        For each control that acts on a part only, its node numbers. It is zero at the other nodes.
    constraints : list
        Each has a `name`, `value`, `lower`, `upper`, `multiplier` and `violation`.
    multipliers : list of float
        Those of the constraints.
    violation : float
        The largest of theirs.
    domain : Grid or Mesh
        The finest one.
    unknowns : int
        The nodal values that are not fixed.
    seconds, work, levels, history
        The cost in all, on each level, and iteration by iteration. `work` has the weighted counts `smoothing`,
        `values`, `gradients`, `hessians` and `solves`. Each level has them unweighted, with its `unknowns` and
        `iterations`.
    linear_solver : str
        The strongest one used on the finest level: "multigrid", "operator-dependent multigrid" or "factorization";
        "conjugate gradients" where the strategy has no cycles. Empty if a file does not record it.
    ranks : int
        The MPI ranks that shared the solve. With several, the nodal arrays are distributed.
    path : numpy.ndarray
        The unknowns of each level visited, in turn; the first 5000 visits.
    active_set_settled : int or None
        The last iteration on the finest level that changed the contact set; None without bounds.
    problem, parameters, statement, options
        What was solved, and how.

    Examples
    --------
    >>> result = mlopt.minimize(mlopt.problem("torsion", cells=32))
    >>> result.converged, round(result.value, 3), result.fields["u"].shape
    (True, -0.417, (33, 33))
    """

    def __repr__(self) -> str:
        measure = "residual" if self.is_forward else f"value {self.value:.12g}, criticality"
        return (
            f"<Result of {self.problem}: {self.message}; {measure} {self.criticality:.2e}, "
            f"{self.unknowns:,} unknowns, {self.seconds:.2f} s>"
        )

    def _repr_html_(self) -> str:
        return html_table([*self._summary(), *self._details()])

    _summary, _details, _as_json = reports.summary, reports.details, reports.as_json

    def at(self, time: float) -> Result:
        """This result at one time, as a result without a time.

        Parameters
        ----------
        time : float
            Between two of `times`, states are interpolated linearly. Controls have the value of the step that holds it.

        Examples
        --------
        >>> T = mlopt.Field(mlopt.Grid([(0, 1)], 4), "T", initial=0)
        >>> run = mlopt.simulate(mlopt.integral((mlopt.dt(T) - 2) * mlopt.test(T)), time=mlopt.Time(1, 4))
        >>> run.at(0.5).fields["T"].round(6)
        array([1., 1., 1., 1., 1.])
        """
        return at_time(self, time)

    def evaluate(self, expression: Any, at: ArrayLike | None = None) -> Any:
        """An expression of the fields, at points or at all vertices.

        Parameters
        ----------
        expression : SymPy expression or matrix, or str
            As text it is a problem file's formula, such as "dx(u[0])".
        at : array_like of shape (..., dimension), optional

        Returns
        -------
        float or numpy.ndarray
            With components last. Where cells meet, a gradient is the mean of theirs.

        Examples
        --------
        >>> u = mlopt.Field(mlopt.Grid([(0, 1)], 8), boundary={"left": 0, "right": 2})
        >>> result = mlopt.minimize(mlopt.integral(mlopt.grad(u)[0] ** 2))
        >>> result.evaluate(u**2, at=[0.25, 0.5]).round(6)
        array([0.25, 1.  ])
        """
        expression = expression_of(self, expression)
        if at is None:
            return over_time(self, expression, evaluation.at_vertices)
        points = checked_points(at, self.domain.dimension)
        return over_time(self, expression, partial(evaluation.at_points, points=points))[()]

    def integrate(self, expression: Any, over: Any = None, *, quadrature: int | None = None) -> Any:
        """The integral of an expression over the domain or a part of it.

        Parameters
        ----------
        expression : SymPy expression or matrix, or str
        over : str or condition, optional
        quadrature : int, optional
            The degree that is integrated exactly. Without it, the problem's own rule.

        Examples
        --------
        >>> u = mlopt.Field(mlopt.Grid([(0, 1)], 8), boundary={"left": 0, "right": 2})
        >>> print(round(mlopt.minimize(mlopt.integral(mlopt.grad(u)[0] ** 2)).integrate(u), 6))
        1.0
        """
        part, exactness = None if over is None else part_of(self, over), checked_quadrature(quadrature)
        integrated = partial(
            evaluation.integrated, part=part, exactness=self.quadrature if exactness is None else exactness
        )
        return over_time(self, expression_of(self, expression), integrated)[()]

    def reaction(self, part: Any, field: str | None = None) -> Any:
        """The force that boundary values exert on the body at the nodes of a part; for heat, the flow into it.

        It is the derivative of the energy by those values, or the weak form's residual there.

        Parameters
        ----------
        part : str or condition
            A node that two parts share counts in each.
        field : str, optional
            Needed only if several have boundary values.

        Examples
        --------
        >>> u = mlopt.Field(mlopt.Grid([(0, 1)], 8), boundary={"left": 0, "right": 2})
        >>> print(round(mlopt.minimize(mlopt.integral(mlopt.grad(u)[0] ** 2 / 2)).reaction("right"), 6))
        2.0
        """
        part = part_of(self, part)
        return over_time(self, None, lambda now, _: evaluation.reaction(now, part, field))[()]

    def bound_multiplier(self, field: str | None = None, over: Any = None) -> np.ndarray:
        """The force that a field's bounds exert, as an array like `fields[field]`; a lower bound's is positive.

        Parameters
        ----------
        field : str, optional
            Needed only if several have bounds.
        over : str or condition, optional
            A part. The force is then per area of it, which is the contact pressure, and not per volume.

        Examples
        --------
        >>> u = mlopt.Field(mlopt.Grid([(0, 1)], 4), lower=0)
        >>> mlopt.minimize(mlopt.integral((u + 1) ** 2)).bound_multiplier().round(6)
        array([2., 2., 2., 2., 2.])
        """
        part = None if over is None else part_of(self, over)
        return over_time(self, None, lambda now, _: evaluation.bound_multiplier(now, field, part))

    def with_fields(self, **expressions: Any) -> Result:
        """This result with derived fields, which are saved, exported and drawn like the others.

        Parameters
        ----------
        **expressions : SymPy expression or matrix, or str
            By the new fields' names.

        Examples
        --------
        >>> result = mlopt.minimize(mlopt.problem("torsion", cells=8))
        >>> sorted(result.with_fields(stress="sqrt(dot(grad(u), grad(u)))").fields)
        ['stress', 'u']
        """
        return outputs.with_arrays(self, {name: (self.evaluate(own), 1) for name, own in expressions.items()})

    def save(self, path: str | PathLike[str]) -> None:
        """Write an HDF5 file and, beside it, the XDMF file that ParaView opens.

        Parameters
        ----------
        path : str or path-like
            The HDF5 file. An earlier one is replaced only once the new one is whole.

        Examples
        --------
        >>> mlopt.minimize(mlopt.problem("torsion", cells=8)).save("torsion.h5")
        """
        from mlopt.io.result_files import result_file

        result_file.write(self, Path(path))

    def export(self, path: str | PathLike[str]) -> None:
        """Write the fields in another format. With a time, those at its end are written; `at` chooses others.

        Parameters
        ----------
        path : str or path-like
            Its ending chooses the format: .vtu, .vtkhdf, .e, .msh, .med, .csv and others.

        Examples
        --------
        >>> mlopt.minimize(mlopt.problem("torsion", cells=8)).export("torsion.vtu")
        """
        from mlopt.io.result_files import exports

        exports.write_solution(self, Path(path))

    def plot(self, path: str | PathLike[str] | None = None) -> Figure:
        """Draw the solution, the contact set and the convergence.

        Parameters
        ----------
        path : str or path-like, optional
            A file to write too: .png, .pdf, .svg, .jpg or .eps.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = mlopt.minimize(mlopt.problem("torsion", cells=8)).plot("torsion.png")
        """
        from mlopt.io.figures import canvas, solution_figure

        figure = solution_figure.solution_figure(self)
        if path is not None:
            canvas.save(figure, Path(path))
        return figure


def load(path: str | PathLike[str]) -> Result | SearchResult:
    """Read a file that `save` or `mlopt solve -o` wrote.

    Parameters
    ----------
    path : str or path-like
        The HDF5 file.

    Returns
    -------
    Result or SearchResult

    Examples
    --------
    >>> mlopt.minimize(mlopt.problem("torsion", cells=8)).save("torsion.h5")
    >>> mlopt.load("torsion.h5").unknowns
    49
    """
    from mlopt.api.search_result import SearchResult
    from mlopt.io.result_files import result_file, search_file

    with result_file.opened(Path(path)) as file:
        if file.attrs.get("kind") == search_file.KIND:
            return SearchResult(search_file.read(file))
        return Result(**vars(result_file.read(file)))
