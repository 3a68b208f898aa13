"""Optimal design with two materials."""

from collections.abc import Sequence

from sympy import sqrt

from mlopt import Field, Grid, InputError, Integral, dot, grad, integral, where


def dodc(cells: int | Sequence[int] = 256, *, lam: float = 0.008) -> Integral:
    """The stiffest bar of two materials; lam is the cost of the stiffer one."""
    if not lam > 0:
        raise InputError(f"lam must be positive; got {lam:g}")
    u = Field(Grid([(0, 1), (0, 1)], cells), "u", boundary=0, start=1)
    mu1, mu2 = 1, 2
    t1, t2 = sqrt(2 * lam * mu1 / mu2), sqrt(2 * lam * mu2 / mu1)
    t = sqrt(dot(grad(u), grad(u)))
    inner = mu2 * t**2 / 2
    mixed = mu2 * t1 * (t - t1 / 2)
    outer = mu1 * (t**2 - t2**2) / 2 + mu2 * t1 * (t2 - t1 / 2)
    return integral(where(t <= t1, inner, where(t < t2, mixed, outer)) + u)
