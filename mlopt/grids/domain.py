"""What boxes and meshes have in common: nodes, simplices, named parts, and coarser levels."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from math import factorial, prod
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy

from mlopt.core.bounds import Array
from mlopt.core.errors import InputError
from mlopt.core.ranks import ALONE, Ranks
from mlopt.linalg.sparse.chains import Chain

if TYPE_CHECKING:
    from mlopt.linalg.distributed.partition import Partition

COORDINATES = sympy.symbols("x y z", real=True)
WHOLE_BOUNDARY = "all"


class Domain(ABC):
    dimension: int
    is_structured = False  # whether all cells are alike, so that Hessians are stencils
    has_cubes = False  # whether the cells are quadrilaterals or hexahedra, rather than simplices
    is_curved = False
    periodic: tuple[str, ...] = ()  # the names of the axes
    partition: Partition | None = None  # if this is one rank's block of the `whole`
    ranks: Ranks = ALONE
    origin: tuple[int, ...] = (0, 0, 0)  # the indices of a box's first node in the `whole`

    def __getstate__(self) -> dict[str, object]:
        """Without what can be computed again, which is most of a mesh's memory."""
        kind = type(self)
        return {key: own for key, own in vars(self).items() if not isinstance(getattr(kind, key, 0), cached_property)}

    @cached_property
    def derived(self) -> dict[object, Any]:
        """What later layers have set up on this domain, for the next solve on it."""
        return {}

    @property
    def whole(self) -> Domain:
        return self

    @property
    def coordinates(self) -> tuple[sympy.Symbol, ...]:
        """The symbols x, y and z, as many as there are axes."""
        return COORDINATES[: self.dimension]

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]:
        """The shape of an array with one value a node."""

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property
    @abstractmethod
    def points(self) -> Array:
        """(nodes, dimension), in the order of a flattened nodal array."""

    @property
    @abstractmethod
    def simplices(self) -> np.ndarray:
        """(simplices, dimension + 1) node numbers, each simplex with positive orientation."""

    @property
    def cell_vertices(self) -> np.ndarray:
        """(cells, vertices) node numbers. Those of a whole cell come in the order of a flattened nodal array."""
        return self.simplices

    @property
    @abstractmethod
    def cell_shape(self) -> tuple[int, ...]:
        """The shape of an array with one value a cell."""

    @abstractmethod
    def refined(self) -> Domain:
        """With every edge halved. Its nodes are those of quadratic elements on this domain."""

    @property
    @abstractmethod
    def box(self) -> tuple[tuple[float, float], ...]:
        """The interval that the domain spans along each axis."""

    @property
    @abstractmethod
    def description(self) -> str:
        """The size in words."""

    @abstractmethod
    def positions(self, nodes: np.ndarray | None = None) -> list[Array]:
        """One coordinate array an axis, of some nodes; or of all, in a form that broadcasts to `shape`."""

    @abstractmethod
    def part_name(self, name: str) -> str:
        """The domain's own spelling of a part's name. Raises an InputError if there is no such part."""

    @abstractmethod
    def part(self, name: str) -> np.ndarray:
        """(elements, corners) node numbers of a named part, or of WHOLE_BOUNDARY."""

    @abstractmethod
    def nodal_volumes(self) -> Array:
        """The weights of vertex quadrature: each simplex shares its volume among its corners."""

    @abstractmethod
    def coarser(self) -> Domain | None:
        """The same domain at about half the resolution."""

    @abstractmethod
    def prolongations(self) -> Chain:
        """The linear ones between nested levels, finest first. Every coarse node is a fine one too."""

    def algebraic_prolongations(self) -> Chain:
        """What goes on below those, from the edges alone."""
        return []

    @abstractmethod
    def interpolated(self, values: Array, target: Any, degree: int) -> Array:
        """Nodal values on a finer level of this domain, by polynomials of at most this degree."""

    @abstractmethod
    def carried(self, values: Array, target: Domain) -> Array:
        """Nodal values at the nodes of any other domain, linearly. Beyond this one, the nearest values hold."""

    @abstractmethod
    def source_of(self, values: Array) -> tuple[Domain, Array]:
        """The domain at whose nodes a user's array is given, and the values there."""

    def from_lattice(self, axes: list[Array], values: Array) -> Array:
        """As `carried`, from the points of a lattice to this domain."""
        from scipy.interpolate import RegularGridInterpolator

        return RegularGridInterpolator(axes, values)(self.points.clip(*np.transpose([a[[0, -1]] for a in axes])))

    @property
    def lineage(self) -> Sequence[Domain]:
        """The domain as it was given, then each refinement up to this one."""
        return [self]

    def region(self, name: str) -> np.ndarray:
        """Whether each cell lies in the region."""
        raise InputError("only a mesh has regions; on a box, use where")

    def nodal_data(self, at_nodes: Callable[[Domain], Array]) -> Array:
        return at_nodes(self)

    def cell_data(self, at_cells: Callable[[Domain], Array]) -> Array:
        return at_cells(self)

    def measures(self, elements: np.ndarray) -> Array:
        """Of some points, lines, triangles or tetrahedra."""
        points = np.stack(self.positions(elements), axis=-1)
        edges = points[:, 1:] - points[:, :1]
        return np.sqrt(np.abs(np.linalg.det(edges @ edges.transpose(0, 2, 1)))) / factorial(elements.shape[1] - 1)

    def lumped(self, elements: np.ndarray) -> tuple[np.ndarray, Array]:
        """The nodes of some elements, and the weights of vertex quadrature on them."""
        (nodes, places), corners = np.unique(elements.ravel(), return_inverse=True), elements.shape[1]
        return nodes, np.bincount(places, np.repeat(self.measures(elements) / corners, corners)).astype(float)
