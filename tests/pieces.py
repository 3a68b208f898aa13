"""Work cut into pieces on problems that are small enough for a test."""

import os

import numpy as np
import scipy.sparse

import mlopt
from mlopt.runtime import threads, workspace


def cut_small(monkeypatch, piece=16):
    monkeypatch.setattr(threads, "PIECE", piece)
    monkeypatch.setattr(workspace, "SMALL", 64)
    monkeypatch.setattr(os, "cpu_count", lambda: 4)


def assert_threads_change_no_bit(solve, monkeypatch, error=1e-6):
    """`solve` takes the threads. Pieces may change its answer within the error."""
    whole = solve(1)
    cut_small(monkeypatch, 64)
    one, *more = (solve(count) for count in (1, 2, 3))
    assert one.message == whole.message
    for name, values in whole.fields.items():
        assert np.abs(one.fields[name] - values).max() <= error * np.abs(values).max()
        assert all(np.array_equal(result.fields[name], one.fields[name]) for result in more)
    return one


def shuffled(dimension, cells):
    """A mesh of the unit box, whose nodes and cells are numbered at random."""
    grid, rng = mlopt.Grid([(0, 1)] * dimension, cells), np.random.default_rng(0)
    numbers = np.argsort(order := rng.permutation(grid.size))
    sides = {side: numbers[grid.part(side)] for side in ("left", "right")}
    return mlopt.Mesh(grid.points[order], rng.permutation(numbers[grid.simplices]), sides)


def banded(size, rng, is_shuffled=False):
    """Diagonally dominant, and not symmetric even in its pattern."""
    offsets = [-5, -1, 0, 1, 3]
    bands = [rng.uniform(-1, 1, size) + 6 * (not offset) for offset in offsets]
    order = rng.permutation(size) if is_shuffled else np.arange(size)
    return scipy.sparse.dia_array((bands, offsets), (size, size)).tocsr()[order][:, order]
