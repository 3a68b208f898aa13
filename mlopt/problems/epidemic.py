"""Calibrating the SIR model of an epidemic, as in Davar's section 4.2."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy.integrate import odeint

from mlopt.core.errors import InputError
from mlopt.derivative_free.problem import BlackBox, DesignVariable

TRUE_RATES, FIRST_INFECTED, DAYS = (0.5, 0.3), 1e-6, np.arange(101.0)


def sir(*, scatter: float = 0.02, seed: float = 0) -> BlackBox:
    """The rates of infection and recovery, from noisy counts; black box"""
    if scatter < 0 or seed < 0 or seed != int(seed):
        raise InputError(f"scatter must not be negative, and seed must be a whole number; they are {scatter}, {seed}")
    counts = populations(np.array(TRUE_RATES))
    counts += np.random.default_rng(int(seed)).normal(0, scatter, counts.shape)
    return BlackBox(
        {"beta": DesignVariable(0.7, 0, 1), "gamma": DesignVariable(0.2, 0, 1)}, [partial(misfit, counts)], [1]
    )


def populations(rates: np.ndarray) -> np.ndarray:
    """The susceptible, infected and recovered shares, a row a day. In logarithms, so that a tiny share is accurate."""
    beta, gamma = rates

    def growth(logarithms: np.ndarray, _: float) -> tuple[float, float]:
        susceptible, infected = np.exp(logarithms)
        return -beta * infected, beta * susceptible - gamma

    shares = np.exp(odeint(growth, np.log([1 - FIRST_INFECTED, FIRST_INFECTED]), DAYS, rtol=1e-12, atol=1e-12))
    return np.column_stack([shares, 1 - shares.sum(axis=1)])


def misfit(counts: np.ndarray, rates: np.ndarray) -> float:
    return float(np.sum((populations(rates) - counts) ** 2))
