"""Irregular meshes, and pieces so small that threads share the work on them."""

import os

import numpy as np
import pytest

import mlopt
from mlopt.runtime import threads, workspace


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr(threads, "PIECE", 64)
    monkeypatch.setattr(workspace, "SMALL", 64)
    monkeypatch.setattr(os, "cpu_count", lambda: 4)


def irregular(dimension, cells=12):
    """A distorted bar, with its nodes and cells in random order."""
    rng = np.random.default_rng(0)
    grid = mlopt.Grid([(0, cells / 3), (0, 1), (0, 1)][:dimension], (cells, 3, 3)[:dimension])
    points, order = grid.points + rng.uniform(-0.04, 0.04, grid.points.shape), rng.permutation(grid.size)
    simplices = rng.permutation(np.argsort(order)[grid.simplices])
    right = np.flatnonzero(points[order][simplices, 0].mean(axis=1) > 1)
    return mlopt.Mesh(points[order], simplices, regions={"right": right})


def fan(cells):
    """One node has all others for neighbours."""
    angles, numbers = np.linspace(0, 6, cells + 1), np.arange(1, cells + 1)
    points = np.vstack([[0, 0], np.stack([np.cos(angles), np.sin(angles)], axis=1)])
    return mlopt.Mesh(points, np.stack([0 * numbers, numbers, numbers + 1], axis=1))
