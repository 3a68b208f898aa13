"""A mesh of triangles or tetrahedra with named parts and regions, and its uniform refinements."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from math import factorial
from numbers import Integral
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mlopt.core.bounds import Array
from mlopt.core.errors import InputError, match_name
from mlopt.grids import simplices as geometry
from mlopt.grids.carrying import from_cells
from mlopt.grids.connectivity import Connectivity
from mlopt.grids.curved_edges import refuse_inverted
from mlopt.grids.domain import WHOLE_BOUNDARY, Domain
from mlopt.grids.mesh_checks import CleanMesh, clean_mesh
from mlopt.grids.refinement import Refinement
from mlopt.grids.simplices import node_numbers
from mlopt.linalg.sparse.algebraic import algebraic_prolongations
from mlopt.linalg.sparse.chains import FEW, Chain, Csr
from mlopt.linalg.sparse.pieces import Span, StripSchedule, in_phases, strips_of
from mlopt.linalg.sparse.sparsity import Sparsity
from mlopt.runtime.threads import piece_count

MOST_REFINEMENTS = 20  # far beyond any memory
ENTRIES_PER_NODE = 8  # of a Hessian, roughly, which decides how finely work is cut up


class OrderedCells(NamedTuple):
    """A mesh's cells in the order of a `StripSchedule`, in which threads can add to their nodes."""

    nodes: np.ndarray  # (cells, corners)
    phases: list[list[Span]]
    order: np.ndarray  # of the families
    family: int  # so many adjacent cells stay together

    def sorted(self, values: Array) -> Array:
        """One value a cell, in this order."""
        return np.broadcast_to(values, len(self.nodes)).reshape(-1, self.family).take(self.order, axis=0).ravel()


class Mesh(Domain):
    """Triangles in the plane or tetrahedra in space; `mlopt.read_mesh` reads one from a file.

    Parameters
    ----------
    points : array_like of shape (nodes, dimension)
        Those that no cell uses are dropped; the others keep their order.
    simplices : array_like of shape (cells, dimension + 1)
        In either orientation.
    parts : mapping, optional
        From names to rows of node numbers: single nodes, lines or, in space, triangles.
    regions : mapping, optional
        From names to cell numbers.
    curved_edges : array_like of shape (edges, 3), optional
        Node numbers: the two ends of an edge, and the point through which it passes halfway.

    Examples
    --------
    >>> square = mlopt.Mesh([(0, 0), (1, 0), (1, 1), (0, 1)], [(0, 1, 2), (0, 2, 3)], parts={"base": [(0, 1)]})
    >>> u = mlopt.Field(square, boundary={"base": 0})
    >>> square.points.shape
    (4, 2)
    """

    parent: Mesh | None = None
    _is_checked = False  # whether all cells are known to keep their orientation

    def __init__(
        self,
        points: ArrayLike,
        simplices: ArrayLike,
        parts: Mapping[str, ArrayLike] | None = None,
        regions: Mapping[str, ArrayLike] | None = None,
        *,
        curved_edges: ArrayLike | None = None,
    ) -> None:
        self.given: CleanMesh = clean_mesh(points, simplices, parts or {}, regions or {}, curved_edges)
        self.is_curved = self.given.curved is not None
        self.dimension: int = self.given.points.shape[1]
        self.cell_count = len(self.given.simplices)

    def __repr__(self) -> str:
        names = f"parts {list(self.given.parts)}, regions {list(self.given.regions)}"
        return f"<Mesh of {self.description}, {names}>"

    def refined(self, times: int = 1) -> Mesh:
        """The mesh with every edge halved. Parts and regions carry over, and nodes keep their numbers.

        Parameters
        ----------
        times : int
            How often. The coarser meshes become the levels of a solve.

        Examples
        --------
        >>> len(mlopt.Mesh([(0, 0), (1, 0), (0, 1)], [(0, 1, 2)]).refined(2).simplices)
        16
        """
        if not (isinstance(times, Integral) and 0 <= times <= MOST_REFINEMENTS):
            raise InputError(
                f"the number of refinements must be a whole number up to {MOST_REFINEMENTS}, not {times!r}"
            )
        return self if times == 0 else RefinedMesh(self).refined(times - 1)

    @property
    def description(self) -> str:
        return f"{self.cell_count:,} {'triangles' if self.dimension == 2 else 'tetrahedra'}"

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.points),)

    @property
    def points(self) -> Array:
        return self.given.points

    @property
    def simplices(self) -> np.ndarray:
        return self.given.simplices

    @property
    def cell_shape(self) -> tuple[int, ...]:
        return (self.cell_count,)

    @cached_property
    def halving(self) -> Refinement:
        """What the next finer mesh and quadratic elements on this one share."""
        return Refinement(self.points, self.simplices, self.connectivity, self._midpoints if self.is_curved else None)

    @cached_property
    def box(self) -> tuple[tuple[float, float], ...]:
        return tuple((float(axis.min()), float(axis.max())) for axis in self.given.points.T)

    @cached_property
    def gradients(self) -> tuple[Array, Array]:
        """The gradient of each corner's hat function on each cell, (cells, corners, dimension), and the volumes."""
        gradients, determinants = geometry.hat_gradients(self.points, self.simplices)
        self.check_orientation()
        return gradients, determinants / factorial(self.dimension)

    @cached_property
    def connectivity(self) -> Sparsity:
        """Its rows can be searched; see `mlopt.linalg.sparse.search`."""
        return Connectivity(self.simplices, self.size, self.strips)

    @cached_property
    def strips(self) -> np.ndarray | None:
        """Of the nodes, if there are enough for threads; see `mlopt.linalg.sparse.pieces`."""
        return strips_of(self.points) if piece_count(ENTRIES_PER_NODE * self.size) > 1 else None

    @cached_property
    def ordered_cells(self) -> OrderedCells:
        order, phases = self._schedule(self.simplices)
        return OrderedCells(node_numbers(self.simplices.take(order, axis=0)), phases, order, 1)

    def check_orientation(self) -> None:
        """Raises an InputError if refining along a curved edge has turned a cell inside out."""
        if self.is_curved and not self._is_checked:
            determinants = geometry.determinants(self.points, self.simplices)
            refuse_inverted(determinants, lambda cell: self.points[self.simplices[cell]].mean(axis=0))
            self._is_checked = True

    def positions(self, nodes: np.ndarray | None = None) -> list[Array]:
        return [axis if nodes is None else axis[nodes] for axis in self.points.T]

    def part_name(self, name: str) -> str:
        """A region counts as a part too: a field may be fixed on it."""
        name = match_name("mesh part", name, dict.fromkeys([*self.given.parts, *self.given.regions, WHOLE_BOUNDARY]))
        if name in self.given.detached:
            raise InputError(f"the mesh part {name!r} does not lie on the edges of the cells; embed it when meshing")
        return name

    def part(self, name: str) -> np.ndarray:
        return self.pieces(name)[0]

    def pieces(self, name: str) -> list[np.ndarray]:
        """A part's elements of each dimension, the highest first. Only those count in an integral."""
        if name == WHOLE_BOUNDARY or name in self.given.parts:
            return self._elements(name)
        return [self.simplices[self.region(name)]]

    def region(self, name: str) -> np.ndarray:
        return np.repeat(self.given.regions[name], self.cell_count // len(self.given.simplices))

    def nodal_volumes(self) -> Array:
        return self._nodal_volumes.copy()

    def coarser(self) -> Mesh | None:
        return self.parent

    @property
    def lineage(self) -> list[Mesh]:
        return [*self.parent.lineage, self] if self.parent else [self]

    def prolongations(self) -> Chain:
        return []

    def algebraic_prolongations(self) -> Chain:
        if (given := self.lineage[0]).size <= FEW:
            return []
        graph = given.connectivity
        edges = Csr((np.full(graph.columns.size, -1.0), graph.columns, graph.starts))
        return algebraic_prolongations(edges, np.zeros(given.size, dtype=int))

    def interpolated(self, values: Array, target: Domain, degree: int) -> Array:
        for prolongation in reversed(target.prolongations()):
            values = prolongation @ values if prolongation.shape[1] == values.size else values
        return values

    def carried(self, values: Array, target: Domain) -> Array:
        """On this mesh's own cells, so that nothing is interpolated across a hole or a slit."""
        if np.array_equal(self.points[: target.size], target.points):  # the same mesh, or one it was refined from
            return values[: target.size].reshape(target.shape)
        if any(np.array_equal(self.points, mesh.points) for mesh in target.lineage):
            return self.interpolated(values, target, 1)
        return from_cells(self, self.gradients[0], values, target.points).reshape(target.shape)

    def source_of(self, values: Array) -> tuple[Mesh, Array]:
        """This mesh, or one that it was refined from; or the file's points, unused ones included."""
        meshes = self.lineage
        if values.shape == self.given.used.shape and not self._is_in_refined_order(values):
            return meshes[0], values[self.given.used]
        if (mesh := next((mesh for mesh in meshes if mesh.size >= values.size), self)).shape == values.shape:
            return mesh, values
        raise InputError(
            f"an array on this mesh holds a value for each of its {meshes[0].size} nodes, not {values.shape}"
        )

    def _is_in_refined_order(self, values: Array) -> bool:
        """A second-order file has as many points as its mesh's first refinement. The wrong order scrambles values."""
        coarse, *finer = self.lineage
        if not finer or finer[0].shape != values.shape:
            return False
        of_file = coarse.interpolated(values[self.given.used], finer[0], 1)
        refined, interpolated = (np.ptp(own[finer[0].simplices], axis=1).sum() for own in (values, of_file))
        return bool(refined <= 3 * interpolated)  # interpolation by itself makes noise half as rough

    @cached_property
    def _nodal_volumes(self) -> Array:
        self.check_orientation()
        (cells, phases, *_), volumes = self.ordered_cells, np.zeros(self.size)
        in_phases(lambda span: geometry.share_volumes(self.points, cells[slice(*span)], volumes), phases)
        return volumes

    def _schedule(self, cells: np.ndarray) -> StripSchedule:
        """For cells whose corners are nodes of this mesh."""
        starts = np.arange(0, cells.size + 1, cells.shape[1], dtype=np.uint32)
        return StripSchedule.of(starts, node_numbers(cells).ravel(), self.strips, ENTRIES_PER_NODE * self.size)

    def _midpoints(self, ends: np.ndarray) -> Array:
        assert self.given.curved is not None
        return self.given.curved.midpoints(self.points, ends)

    def _elements(self, name: str) -> list[np.ndarray]:
        return [self.given.boundary] if name == WHOLE_BOUNDARY else self.given.parts[name]


class RefinedMesh(Mesh):
    """Built on first use, so that a size beyond memory can be refused before."""

    parent: Mesh

    def __init__(self, parent: Mesh) -> None:
        self.parent, self.given, self.dimension = parent, parent.given, parent.dimension
        self.cell_count, self.is_curved = parent.cell_count * 2**self.dimension, parent.is_curved

    @property
    def refinement(self) -> Refinement:
        return self.parent.halving

    @property
    def points(self) -> Array:
        return self.refinement.points

    @property
    def simplices(self) -> np.ndarray:
        return self.refinement.simplices

    @cached_property
    def connectivity(self) -> Sparsity:
        return self.refinement.connectivity(self.strips)

    @cached_property
    def ordered_cells(self) -> OrderedCells:
        """The parent's cells are fewer to sort, and their children stay together."""
        (order, phases), family = self._schedule(self.parent.simplices), 2**self.dimension
        phases = [[(family * start, family * stop) for start, stop in phase] for phase in phases]
        cells = self.simplices if self.strips is None else self.refinement.children(order)
        return OrderedCells(node_numbers(cells), phases, order, family)

    def prolongations(self) -> Chain:
        return [self.refinement.prolongation, *self.parent.prolongations()]

    def _midpoints(self, ends: np.ndarray) -> Array:
        return self.refinement.quadratic_at(self.points, ends)

    def _elements(self, name: str) -> list[np.ndarray]:
        return [self.refinement.split(rows) for rows in self.parent._elements(name)]
