"""Test problems from the literature, with discretizations of orders 1 to 4 as levels. A level costs as its steps do.

Every other one is for development, and the rest are for reporting. Controls are linear between evenly spaced values.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy.linalg import eigh_tridiagonal, solve_banded
from simulators import simulator

Rate = Callable[[float, np.ndarray], list[float]]

# Fuguitt and Hawkins's measurements, and Tjoa and Biegler's, as in the COPS collection.
PINENE_TIMES = 0, 1230, 3060, 4920, 7800, 10680, 15030, 22620, 36420
PINENE = [
    [88.35, 76.4, 65.1, 50.4, 37.5, 25.9, 14.0, 4.5],
    [7.3, 15.6, 23.1, 32.9, 42.7, 49.1, 57.4, 63.1],
    [2.3, 4.5, 5.3, 6.0, 6.0, 5.9, 5.1, 3.8],
    [0.4, 0.7, 1.1, 1.5, 1.9, 2.2, 2.6, 2.9],
    [1.75, 2.8, 5.8, 9.3, 12.0, 17.0, 21.0, 25.7],
]
GAS_OIL_TIMES = np.array([*range(0, 251, 25), *range(300, 551, 50), 650, 750, 850, 950]) / 1000
OIL = 8105, 6208, 5258, 4345, 3903, 3342, 3034, 2735, 2405, 2283, 2071, 1669, 1530, 1339, 1265, 1200, 990, 870, 770, 690
GAS = 2000, 2886, 3010, 3215, 3123, 2716, 2551, 2258, 1959, 1789, 1457, 1198, 909, 719, 561, 460, 280, 190, 140, 100


def _integrated(rate: Rate, state: list[float], times: np.ndarray, steps: int, order: int) -> np.ndarray:
    """The states at the later times, by Euler's, Heun's or Kutta's method with `steps` between two."""
    y, states = np.array(state, dtype=float), []
    for begin, end in pairwise(times):
        h = (end - begin) / steps
        for t in begin + h * np.arange(steps):
            a = h * np.array(rate(t, y))
            if order == 4:
                b = h * np.array(rate(t + h / 2, y + a / 2))
                c = h * np.array(rate(t + h / 2, y + b / 2))
                y = y + (a + 2 * b + 2 * c + h * np.array(rate(t + h, y + c))) / 6
            else:
                y = y + (a if order == 1 else (a + h * np.array(rate(t + h, y + a))) / 2)
        states.append(y)
    return np.array(states)


def pinene(steps: int, rates: np.ndarray) -> float:
    """The isomerization of α-pinene. The published least value is 19.872."""
    a, b, c, d, e = 1e-5 * rates

    def rate(t: float, y: np.ndarray) -> list[float]:
        return [-(a + b) * y[0], a * y[0], b * y[0] - (c + d) * y[2] + e * y[4], c * y[2], d * y[2] - e * y[4]]

    return float(np.sum((_integrated(rate, [100, 0, 0, 0, 0], np.array(PINENE_TIMES), steps, 2).T - PINENE) ** 2))


def gas_oil(steps: int, rates: np.ndarray) -> float:
    """Catalytic cracking. The published least value is 5.2366e-3."""

    def rate(t: float, y: np.ndarray) -> list[float]:
        return [-(rates[0] + rates[2]) * y[0] ** 2, rates[0] * y[0] ** 2 - rates[1] * y[1]]

    return float(np.sum((_integrated(rate, [1, 0], GAS_OIL_TIMES, steps, 1).T - np.array([OIL, GAS]) / 1e4) ** 2))


def batch_reactor(steps: int, temperatures: np.ndarray) -> float:
    """Ray's consecutive reactions. With a free control the best yield is 0.6108."""
    times = np.linspace(0, 1, len(temperatures))

    def rate(t: float, y: np.ndarray) -> list[float]:
        heat = np.interp(t, times, temperatures)
        formed = 4000 * np.exp(-2500 / heat) * y[0] ** 2
        return [-formed, formed - 620000 * np.exp(-5000 / heat) * y[1]]

    return -float(_integrated(rate, [1, 0], times, steps, 2)[-1, 1])


def van_der_pol(steps: int, forces: np.ndarray) -> float:
    """Bringing the oscillator to rest. With a free control the least cost is about 2.87."""
    times = np.linspace(0, 5, len(forces))

    def rate(t: float, y: np.ndarray) -> list[float]:
        u = np.interp(t, times, forces)
        return [(1 - y[1] ** 2) * y[0] - y[1] + u, y[0], y[0] ** 2 + y[1] ** 2 + u**2]

    return float(_integrated(rate, [0, 1, 0], times, steps, 2)[-1, 2])


def stirred_reactor(steps: int, coolant: np.ndarray) -> float:
    """Aris and Amundson's tank. With a free control it has the local minima 0.1331 and 0.2444."""
    times = np.linspace(0, 0.78, len(coolant))

    def rate(t: float, y: np.ndarray) -> list[float]:
        u, reaction = np.interp(t, times, coolant), (y[1] + 0.5) * np.exp(25 * y[0] / (y[0] + 2))
        return [reaction - (2 + u) * (y[0] + 0.25), 0.5 - y[1] - reaction, y[0] ** 2 + y[1] ** 2 + 0.1 * u**2]

    return float(_integrated(rate, [0.09, 0.09, 0], times, steps, 2)[-1, 2])


def catalyst(steps: int, design: np.ndarray) -> float:
    """Gunn and Thomas's mixing: the first length, the second mixture and the last length. At best 0.04806."""
    state = [1.0, 0.0]
    for length, u in ((design[0], 1), (1 - design[0] - design[2], design[1]), (design[2], 0)):

        def rate(t: float, y: np.ndarray, u: float = u) -> list[float]:
            return [u * (10 * y[1] - y[0]), u * (y[0] - 10 * y[1]) - (1 - u) * y[1]]

        state = list(_integrated(rate, state, np.array([0, length]), steps, 1)[0])
    return float(sum(state) - 1)


def springs(steps: int, stiffnesses: np.ndarray) -> float:
    """Two masses between three springs, after Mainini and others: where the first is after six seconds."""
    outer, inner = stiffnesses

    def rate(t: float, y: np.ndarray) -> list[float]:
        return [y[2], y[3], inner * (y[1] - y[0]) - outer * y[0], inner * (y[0] - y[1]) - outer * y[1]]

    return float(_integrated(rate, [1, 0, 0, 0], np.array([0, 6]), steps, 4)[0, 0])


def catenoid(cells: int, modes: np.ndarray) -> float:
    """Euler's least surface between rings of radii 1 and 1.5, in sine modes."""
    x = np.linspace(0, 1, cells + 1)
    radius = 1 + x / 2 + np.sin(np.pi * np.outer(x, np.arange(1, len(modes) + 1))) @ modes
    return float(np.pi * (radius[1:] + radius[:-1]) @ np.hypot(1 / cells, np.diff(radius)))


def column(cells: int, modes: np.ndarray) -> float:
    """Lagrange's pinned column of unit volume, in cosine modes. Keller's strongest bears 4/3 of the cylinder's load."""
    area = 1 + np.cos(2 * np.pi * np.outer(np.arange(1, cells) / cells, np.arange(1, len(modes) + 1))) @ modes
    least = eigh_tridiagonal(2 * area**2, -area[1:] * area[:-1], eigvals_only=True, select="i", select_range=(0, 0))
    return -float(least[0] * (cells / np.pi) ** 2)


def wing(panels: int, twists: np.ndarray) -> float:
    """Prandtl's lifting line in horseshoe vortices: the twist of a rectangular wing that has the least induced drag."""
    edges, middles = np.linspace(-4, 4, panels + 1), 8 * (np.arange(panels) + 0.5) / panels - 4
    downwash = -np.diff(1 / (middles[:, None] - edges), axis=1) / (4 * np.pi)
    angles = np.interp(np.abs(middles), np.linspace(0, 4, len(twists) + 1), [1, *twists])
    circulation = np.linalg.solve(np.eye(panels) / np.pi + downwash, angles)
    return float(circulation @ downwash @ circulation / circulation.sum() ** 2 * panels * 4 * np.pi)


def _fin(cells: int, length: float, power: float) -> float:
    """Schmidt's cooling fin of unit area, thick as (1 − 0.9x/length)^power: minus the heat that it gives off."""
    h, taper = length / cells, 1 - 0.9 * (np.arange(cells) + 0.5) / cells
    conductances = taper**power * 0.9 * (power + 1) / (length * (1 - 0.1 ** (power + 1))) / h
    losses = h * np.append(np.ones(cells - 1), 0.5)
    bands = [-conductances, conductances + np.append(conductances[1:], 0) + losses, -np.roll(conductances, -1)]
    return -float(h / 2 + losses @ solve_banded((1, 1), np.array(bands), conductances[0] * np.eye(1, cells)[0]))


def remeshed_fin(density: int, design: np.ndarray) -> float:
    """The number of cells follows the length, so the value jumps."""
    return _fin(int(np.ceil(density * design[0])), *design)


def remeshed_throw(density: int, design: np.ndarray) -> float:
    """The angle and lift that carry a ball furthest through air, in steps of fixed length: the range has kinks."""
    angle, lift = design

    def rate(t: float, y: np.ndarray) -> list[float]:
        speed, drag = np.hypot(y[2], y[3]), 0.5 + lift**2
        return [y[2], y[3], -speed * (drag * y[2] + lift * y[3]), speed * (lift * y[2] - drag * y[3]) - 1]

    before = after = np.array([0, 0.1, 2 * np.cos(angle), 2 * np.sin(angle)])
    while after[1] > 0:
        before, after = after, _integrated(rate, list(after), np.array([0, 1 / density]), 1, 2)[0]
    return -float(before[0] + (after[0] - before[0]) * before[1] / (before[1] - after[1]))


DISCRETIZATIONS = {
    "pinene": simulator(pinene, (6, 24, 96), 1, *[(5, 1, 10)] * 3, (20, 10, 35), (5, 1, 10)),
    "gas oil": simulator(gas_oil, (1, 4, 16, 64), 1, *[(5, 0, 20)] * 3),
    "batch reactor": simulator(batch_reactor, (3, 12, 48, 192), 1, *[(340, 298, 398)] * 4),
    "Van der Pol": simulator(van_der_pol, (3, 12, 48, 192), 1, *[(0.3, -0.3, 1)] * 7),
    "stirred reactor": simulator(stirred_reactor, (8, 32, 128), 1, *[(2, 0, 5)] * 5),
    "catalyst": simulator(catalyst, (8, 32, 128, 512), 1, (0.2, 0, 0.4), (0.4, 0, 1), (0.2, 0, 0.4)),
    "springs": simulator(springs, (15, 60, 240), 1, *[(2.5, 1, 4)] * 2),
    "catenoid": simulator(catenoid, (8, 32, 128, 512), 1, *[(0, -0.3, 0.3)] * 5),
    "wing": simulator(wing, (16, 32, 64, 128), 2, *[(1, -1, 2)] * 4),
    "column": simulator(column, (12, 48, 192, 768), 1, (0, -0.45, 0.2), *[(0, -0.2, 0.2)] * 2),
    "remeshed fin": simulator(remeshed_fin, (4, 16, 64, 256), 1, (1, 0.5, 4), (1, 0, 4)),
    "remeshed throw": simulator(remeshed_throw, (4, 16, 64, 256), 1, (0.8, 0.05, 1.4), (0.1, 0, 1)),
}
