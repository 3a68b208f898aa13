"""Small simulators with a resolution knob. Each coarse level has its optimum somewhere else."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import eigsh, spsolve

SIDES = (4, 8, 16, 32, 64)  # cells; a solve is taken to cost as its unknowns do
STEPS = (30, 120, 480, 1920)


@dataclass(frozen=True)
class Simulator:
    levels: list[Callable[[np.ndarray], float]]
    costs: list[float]
    start: np.ndarray
    bounds: list[tuple[float, float]]


def _nodes(cells: int) -> np.ndarray:
    return np.mgrid[1:cells, 1:cells] / cells


def _stiffness(cells: int, conductivity: Callable[..., np.ndarray] = lambda x, y: 1 + 0 * x) -> scipy.sparse.csc_array:
    difference = cells * scipy.sparse.diags_array([1.0, -1.0], offsets=[0, -1], shape=(cells, cells - 1))
    same, nodes, middles = (
        scipy.sparse.eye_array(cells - 1),
        np.arange(1, cells) / cells,
        (np.arange(cells) + 0.5) / cells,
    )
    sides = (
        (scipy.sparse.kron(difference, same), middles, nodes),
        (scipy.sparse.kron(same, difference), nodes, middles),
    )
    weighted = [d.T @ d.multiply(conductivity(*np.meshgrid(x, y, indexing="ij")).reshape(-1, 1)) for d, x, y in sides]
    return scipy.sparse.csc_array(weighted[0] + weighted[1])


def _bump(cells: int, x: float, y: float, width: float) -> np.ndarray:
    across, up = _nodes(cells)
    return np.exp(-((across - x) ** 2 + (up - y) ** 2) / (2 * width**2)).ravel()


def _on(cells: int, finest: np.ndarray) -> np.ndarray:
    stride = SIDES[-1] // cells
    return finest.reshape(SIDES[-1] - 1, -1)[stride - 1 :: stride, stride - 1 :: stride].ravel()


def drum(cells: int, place: np.ndarray) -> float:
    """Where a weight lowers the note of an uneven membrane most."""
    density = scipy.sparse.diags_array(1 + 4 * _bump(cells, *place, 0.15)).tocsc()
    tension = _stiffness(cells, lambda x, y: 1 + 3 * x**2 + x * y)
    return float(eigsh(tension, 1, density, sigma=0, v0=np.ones(density.shape[0]))[0][0])


def _heated(cells: int, heaters: np.ndarray) -> np.ndarray:
    return spsolve(_stiffness(cells), sum(power * _bump(cells, x, y, 0.12) for x, y, power in heaters.reshape(-1, 3)))


@cache
def _wanted_heat() -> np.ndarray:
    return _heated(SIDES[-1], np.array([0.3, 0.35, 60, 0.7, 0.6, 40]))


def heaters(cells: int, design: np.ndarray) -> float:
    """Places and powers of two heaters; the first may not be as strong as the data ask."""
    return float(np.mean((_heated(cells, design) - _on(cells, _wanted_heat())) ** 2))


def _pressure(cells: int, modes: np.ndarray) -> np.ndarray:
    def conductivity(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.exp(
            sum(a * np.cos(np.pi * i * x) * np.cos(np.pi * j * y) for (i, j), a in np.ndenumerate(modes.reshape(4, 3)))
        )

    return spsolve(_stiffness(cells, conductivity), np.full((cells - 1) ** 2, 20.0))


@cache
def _measured_pressure() -> np.ndarray:
    return _pressure(SIDES[-1], 0.4 * np.cos(2.0 * np.arange(12)) / (1 + np.arange(12) / 4))


def aquifer(cells: int, modes: np.ndarray) -> float:
    """Twelve modes of a conductivity from the pressure, with a penalty on their size."""
    return float(np.mean((_pressure(cells, modes) - _on(cells, _measured_pressure())) ** 2) + 1e-3 * modes @ modes)


def _populations(steps: int, rates: np.ndarray) -> np.ndarray:
    birth, hunt, death, gain = map(float, rates)
    prey, hunters, step, seen = 1.0, 0.5, 6 / steps, []
    for count in range(1, steps + 1):  # the midpoint rule
        p, h = prey * (1 + step / 2 * (birth - hunt * hunters)), hunters * (1 + step / 2 * (gain * prey - death))
        prey, hunters = prey + step * p * (birth - hunt * h), hunters + step * h * (gain * p - death)
        seen += [prey, hunters] * (count % (steps // 15) == 0)
    return np.array(seen)


@cache
def _census() -> np.ndarray:
    return _populations(STEPS[-1], np.array([1.1, 0.9, 1.3, 0.7])) + np.random.default_rng(0).normal(0, 0.05, 30)


def predators(steps: int, rates: np.ndarray) -> float:
    """Lotka–Volterra rates from noisy counts."""
    return float(np.sum((_populations(steps, rates) - _census()) ** 2))


def slide(steps: int, modes: np.ndarray) -> float:
    """The time down a track of eight sine modes."""
    x = np.linspace(0, 1, steps + 1)
    depth = 0.5 * x + np.sin(np.pi * np.outer(x, np.arange(1, 9))) @ modes
    speed = np.sqrt(0.05 + np.logaddexp(0, 40 * depth) / 20)
    return float(np.sum(2 * np.hypot(1 / steps, np.diff(depth)) / (speed[1:] + speed[:-1])))


def simulator(function: Callable[..., float], sizes: tuple[int, ...], power: int, *variables: tuple) -> Simulator:
    start, lower, upper = np.array(variables, dtype=float).T
    levels = [partial(function, size) for size in sizes]
    return Simulator(levels, [size**power for size in sizes], start, list(zip(lower, upper, strict=True)))


SIMULATORS = {
    "drum": simulator(drum, SIDES, 2, (0.7, 0, 1), (0.3, 0, 1)),
    "predators": simulator(predators, STEPS, 1, *[(1, 0.1, 3)] * 4),
    "heaters": simulator(
        heaters, SIDES, 2, (0.4, 0, 1), (0.5, 0, 1), (30, 0, 55), (0.6, 0, 1), (0.5, 0, 1), (30, 0, 55)
    ),
    "slide": simulator(slide, (12, 48, 192, 768), 1, *[(0, -0.5, 0.5)] * 8),
    "aquifer": simulator(aquifer, SIDES, 2, *[(0, -1, 1)] * 12),
}
