import numpy as np
import pytest
from pieces import assert_threads_change_no_bit, cut_small, shuffled
from solids import box, elastic

from mlopt import Field, dot, grad, integral, minimize
from mlopt.spaces.space import space_on
from mlopt.spaces.strips import cell_strips

DOMAINS = {
    "box": lambda: box(2, (40, 21), True),
    "periodic": lambda: box(2, (30, 11), periodic=["x"]),
    "solid": lambda: box(3, (12, 4, 4)),
    "mesh": lambda: shuffled(2, 24),
}


@pytest.mark.parametrize("name", DOMAINS)
def test_strips_of_one_colour_share_no_node(name, monkeypatch):
    cut_small(monkeypatch)
    linear = space_on(DOMAINS[name](), 1)
    order, strips = cell_strips(linear, cells := np.arange(len(linear.cell_nodes), dtype=np.int32))
    nodes = linear.completed(np.arange(linear.size))[linear.cell_nodes[cells if order is None else order]]
    assert len(strips.colours[0]) > 2
    assert sum(stop - start for colour in strips.colours for start, stop in colour) == len(cells)
    for colour in strips.colours:
        assert np.bincount(np.concatenate([np.unique(nodes[slice(*strip)]) for strip in colour])).max() == 1


@pytest.mark.parametrize(("name", "degree"), [("box", 1), ("periodic", 2), ("solid", 1), ("mesh", 1), ("mesh", 2)])
def test_threads_change_no_bit_of_a_solid(name, degree, monkeypatch):
    def solve(threads):
        side = "bottom" if name == "periodic" else "left"
        u = Field(domain := DOMAINS[name](), components=domain.dimension, degree=degree, boundary={side: 0})
        x, y = domain.coordinates[:2]
        return minimize(integral((1 + x * y) * elastic(u) + dot(u, u) ** 2 + x * u[1]), threads=threads)

    assert assert_threads_change_no_bit(solve, monkeypatch, 1e-4).converged


def test_threads_change_no_bit_over_an_obstacle(monkeypatch):
    def solve(threads):
        u = Field(box(2, 20), degree=2, boundary=0, lower=-0.03)
        return minimize(integral(dot(grad(u), grad(u)) / 2 + u), threads=threads)

    assert assert_threads_change_no_bit(solve, monkeypatch, 1e-4).converged
