"""The cone filter on cells: the mean with the weights max(0, radius − distance between centroids) × volume."""

from __future__ import annotations

from collections.abc import Callable, Container, Sequence
from math import factorial, prod, sqrt
from typing import Any

import numpy as np
import scipy.sparse

from mlopt.core.bounds import Array
from mlopt.core.errors import InputError
from mlopt.core.reductions import greatest, least
from mlopt.grids.domain import Domain
from mlopt.runtime import workspace
from mlopt.runtime.memory_limits import available_bytes
from mlopt.runtime.threads import each, piece_count, spans
from mlopt.spaces.quadrature import Quadrature
from mlopt.spaces.space import space_on

BYTES_PER_PAIR = 60  # while a mesh's weights are found
SAMPLE = 1000  # cells whose neighbours are counted beforehand
LATTICE, NODE_COST = 8, 30  # spacings in the radius; the pairs that take as long as a node of that lattice
FEW_PAIRS = 100_000  # take no time that a solve would notice
TRANSFORM_WORK = 12  # for a cell, over that in a sum of vectors

Convolution = Callable[[Array], Array]


class ConeFilter:
    def __init__(self, domain: Domain, radius: float) -> None:
        self._volumes = Quadrature.on_cells(space_on(domain, 1), 0).tested(space_on(domain, 0), 1.0)
        self._convolve = (_on_block if domain.partition else _on_box if domain.is_structured else _on_mesh)(
            domain, radius
        )
        self._totals = self._convolve(self._volumes)

    def __call__(self, values: Array) -> Array:
        """Rounding never carries a mean beyond the values, where a fractional power would have none."""
        return (self._convolve(self._volumes * values) / self._totals).clip(least(values), greatest(values))

    def transposed(self, values: Array) -> Array:
        return self._volumes * self._convolve(values / self._totals)


def filter_on(domain: Domain, radius: float) -> ConeFilter:
    """Kept with the domain."""
    if (key := (ConeFilter, radius)) not in domain.derived:
        domain.derived[key] = ConeFilter(domain, radius)
    return domain.derived[key]


def cell_width(domain: Domain) -> float:
    """On a box, a cell's longest side. On a mesh, (d! × the largest cell's volume)^(1/d)."""
    if domain.is_structured:
        return float((np.ptp(domain.whole.box, axis=1) / domain.whole.cell_shape[: domain.dimension]).max())
    return float(np.max(domain.measures(domain.simplices) * factorial(domain.dimension)) ** (1 / domain.dimension))


def _on_box(domain: Domain, radius: float) -> Convolution:
    """Each simplex of a cell is a channel."""
    cells, channels = domain.cell_shape[: domain.dimension], prod(domain.cell_shape[domain.dimension :])
    centres = np.mean(domain.positions(space_on(domain, 1).cell_nodes[:channels]), axis=2).T
    return _by_fft(cells, np.ptp(domain.box, axis=1) / cells, centres, domain.periodic, radius)


def _on_block(block: Any, radius: float) -> Convolution:
    """On a rank's cells and those around them within the radius, which its neighbours send."""
    from mlopt.grids.subgrid import Cutout, span_over

    window = span_over(block.whole.axes, [(low - radius, high + radius) for low, high in block.box])
    convolve, cells = (
        _on_box(around := Cutout(block.whole, window), radius),
        tuple(slice(w.start, w.stop - 1) for w in window),
    )
    pairs = zip(block.partition.window, window, strict=True)
    inner = tuple(slice(own.start - outer.start, own.stop - 1 - outer.start) for own, outer in pairs)
    shape = around.cell_shape

    def on_own(values: Array) -> Array:
        return (
            convolve(block.picked(values.reshape(block.cell_shape), cells, by_cell=True)).reshape(shape)[inner].ravel()
        )

    return on_own


def _by_fft(
    cells: Sequence[int], widths: Array, centres: Array, periodic: Container[str], radius: float
) -> Convolution:
    """On a lattice with a value at each of the `centres` of each cell. The radius costs only padding."""
    import scipy.fft

    sizes, offsets, channels = [], [], len(centres)
    for count, width, axis in zip(cells, widths, "xyz", strict=False):
        reach = min(int(radius / width) + 1, count)
        sizes.append(count if axis in periodic else scipy.fft.next_fast_len(count + reach + 1, real=True))
        offsets.append(width * np.arange(sizes[-1]))

    def spectrum(shift: Array) -> Array:
        periods = widths * sizes
        gaps = (
            (own + move + span / 2) % span - span / 2 for own, move, span in zip(offsets, shift, periods, strict=True)
        )
        return scipy.fft.rfftn(np.maximum(radius - np.sqrt(sum(gap**2 for gap in np.ix_(*gaps))), 0))

    spectra = np.array([[spectrum(to - of) for of in centres] for to in centres])
    axes, lines = range(1, len(cells)), prod(cells[:-1])
    pieces = piece_count(TRANSFORM_WORK * channels * prod(cells))

    def convolve(values: Array) -> Array:
        """Lines along the last axis are transformed by themselves, and then so is each of their frequencies."""
        given, found = values.reshape(lines, -1, channels), workspace.empty(lines, cells[-1], channels)
        by_line = workspace.empty(channels, lines, 2 * spectra.shape[-1]).view(complex)

        def forward(own: slice) -> None:
            by_line[:, own] = scipy.fft.rfft(given[own].transpose(2, 0, 1), sizes[-1])

        def across(own: slice) -> None:
            part = by_line.reshape(channels, *cells[:-1], -1)[..., own]
            product = np.einsum("ab...,b...->a...", spectra[..., own], scipy.fft.fftn(part, sizes[:-1], axes))
            part[:] = scipy.fft.ifftn(product, axes=axes, overwrite_x=True)[:, *map(slice, cells[:-1])]

        def back(own: slice) -> None:
            found[own] = scipy.fft.irfft(by_line[:, own], sizes[-1])[..., : cells[-1]].transpose(1, 2, 0)

        for stage, length in ((forward, lines), (across, spectra.shape[-1]), (back, lines)):
            each(stage, [slice(*span) for span in spans(length, pieces)])
        return found.ravel()

    return convolve


def _on_mesh(domain: Domain, radius: float) -> Convolution:
    """Pair by pair, or through a lattice where that is cheaper."""
    from scipy.spatial import KDTree

    tree = KDTree(centres := space_on(domain, 0).nodes.points)
    neighbours = tree.query_ball_point(centres[:: 1 + len(centres) // SAMPLE], radius, return_length=True).mean()
    lattice = prod(LATTICE * (np.ptp(centres, axis=0) / radius + 1))
    if max(FEW_PAIRS, NODE_COST * lattice + 2 ** (domain.dimension + 1) * len(centres)) < neighbours * len(centres):
        return _by_particle_mesh(centres, radius)
    if BYTES_PER_PAIR * neighbours * len(centres) > available_bytes()[0]:
        raise InputError(
            f"the filter holds {neighbours:,.0f} cells on average, too many for memory; use a coarser mesh"
        )
    first, second = tree.query_pairs(radius, output_type="ndarray").astype(np.int32).T
    weights = radius - np.sqrt(sum((axis[first] - axis[second]) ** 2 for axis in centres.T))
    upper = scipy.sparse.csr_array((weights, (first, second)), (len(centres),) * 2)
    return lambda values: upper @ values + values @ upper + radius * values


def _by_particle_mesh(centres: Array, radius: float) -> Convolution:
    """Hockney and Eastwood's method, with linear weights to a lattice and back. It keeps symmetry and positivity.

    Those weights widen the cone, so the lattice's cone is narrower by as much as restores the second moment.
    """
    dimension, width = centres.shape[1], radius / LATTICE
    places = (centres - (centres.min(axis=0) + centres.max(axis=0)) / 2) / width
    reach = np.floor(np.abs(places).max(axis=0)).astype(int) + 1  # nodes on each side of the middle, a mirror's place
    lowest, shares = np.divmod(places + reach, 1)
    corners, shape = np.indices((2,) * dimension).reshape(dimension, 1, -1), tuple(2 * reach + 1)
    nodes = np.ravel_multi_index(tuple(lowest.T.astype(int)[..., None] + corners), shape)
    weights = np.where(corners, shares.T[..., None], 1 - shares.T[..., None]).prod(axis=0)
    starts = nodes.shape[1] * np.arange(len(nodes) + 1)
    sampled = scipy.sparse.csr_array((weights.ravel(), nodes.ravel(), starts), (len(nodes), prod(shape)))
    narrower = sqrt(radius**2 - width**2 / 3 * (dimension + 2) * (dimension + 3) / (dimension + 1))
    convolve = _by_fft(shape, np.full(dimension, width), np.zeros((1, dimension)), (), narrower)
    return lambda values: sampled @ convolve(values @ sampled)
