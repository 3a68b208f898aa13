"""Moré, Garbow and Hillstrom's sums of squares 21 to 35 with 48 variables, from their starts and ten times those."""

import numpy as np
from s2mpj import Problem

N = 48
I = np.arange(1, N + 1)  # noqa: E741
T = I / (N + 1)
BAND = np.tri(N, k=1) - np.tri(N, k=-6) - np.eye(N)
GREEN = np.minimum.outer(T, T) * (1 - np.maximum.outer(T, T))


def _powell(x: np.ndarray) -> list[np.ndarray]:
    a, b, c, d = x.reshape(-1, 4).T
    return [a + 10 * b, 5**0.5 * (c - d), (b - 2 * c) ** 2, 10**0.5 * (a - d) ** 2]


def _second_penalty(x: np.ndarray) -> list[np.ndarray]:
    grown = np.exp(x / 10)
    pairs = grown[1:] + grown[:-1] - np.exp(I[1:] / 10) - np.exp(I[:-1] / 10)
    return [x[0] - 0.2, 1e-5**0.5 * pairs, 1e-5**0.5 * (grown[1:] - np.exp(-0.1)), I[::-1] @ x**2 - 1]


def _chebyquad(x: np.ndarray) -> list[np.ndarray]:
    integrals = np.where(I % 2, 0, -1 / (I**2 - 1).clip(1))
    return [np.polynomial.chebyshev.chebvander(2 * x - 1, N)[:, 1:].mean(axis=0) - integrals]


RESIDUALS = {
    "rosenbrock": (lambda x: [10 * (x[1::2] - x[::2] ** 2), 1 - x[::2]], [-1.2, 1]),
    "powell": (_powell, [3, -1, 0, 1]),
    "penalty-1": (lambda x: [1e-5**0.5 * (x - 1), x @ x - 0.25], I),
    "penalty-2": (_second_penalty, [0.5]),
    "variably-dimensioned": (lambda x: [x - 1, I @ (x - 1), (I @ (x - 1)) ** 2], 1 - I / N),
    "trigonometric": (lambda x: [N - np.cos(x).sum() + I * (1 - np.cos(x)) - np.sin(x)], [1 / N]),
    "almost-linear": (lambda x: [x[:-1] + x.sum() - N - 1, x.prod() - 1], [0.5]),
    "boundary-value": (lambda x: [(x + T + 1) ** 3 / (N + 1) ** 2 / 2 - np.diff(np.pad(x, 1), 2)], T * (T - 1)),
    "integral-equation": (lambda x: [x + GREEN @ (x + T + 1) ** 3 / (N + 1) / 2], T * (T - 1)),
    "tridiagonal": (lambda x: [(3 - 2 * x) * x - np.pad(x, 1)[:-2] - 2 * np.pad(x, 1)[2:] + 1], [-1]),
    "banded": (lambda x: [x * (2 + 5 * x**2) + 1 - BAND @ (x * (1 + x))], [-1]),
    "full-rank": (lambda x: [x - 2 * x.mean() - 1], [1]),
    "rank-1": (lambda x: [I * (I @ x) - 1], [1]),
    "rank-1-with-zeros": (lambda x: [-1, I[:-2] * (I[1:-1] @ x[1:-1]) - 1, -1], [1]),
    "chebyquad": (_chebyquad, T),
}


def names() -> list[str]:
    return [f"{name}_{factor}" for name in RESIDUALS for factor in (1, 10)]


def load(name: str) -> Problem:
    function, factor = name.split("_")
    residuals, start = RESIDUALS[function]
    unbounded = np.full(N, -np.inf), np.full(N, np.inf)
    return Problem(lambda x: np.sum(np.hstack(residuals(x)) ** 2), float(factor) * np.resize(start, N), *unbounded)
