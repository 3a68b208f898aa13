from math import prod

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from mlopt.core.ranks import Ranks
from mlopt.linalg.distributed.halo import halo_of
from mlopt.linalg.distributed.partition import Partition


def one_of(size, number=0):
    ranks = Ranks()
    ranks.size, ranks.number = size, number
    return ranks


@pytest.mark.parametrize(
    ("size", "cells", "counts"),
    [
        (8, (64, 64, 64), (2, 2, 2)),
        (4, (99, 99), (2, 2)),
        (6, (30, 200), (1, 6)),
        (5, (9, 9), None),
        (1000, (2154,) * 3, (10,) * 3),
    ],
)
def test_the_blocks_have_the_least_interface(size, cells, counts):
    partition = Partition.of(one_of(size), cells)
    assert (partition and partition.counts) == counts


@given(st.integers(2, 64), st.integers(128, 100_000))
def test_blocks_are_even(size, cells):
    lengths = np.diff(Partition.of(one_of(size), (cells, 1)).cuts[0])
    assert lengths.sum() == cells and lengths.min() >= 2 and lengths.max() <= max(1.01 * cells / size, cells / size + 1)


@given(st.integers(2, 12), st.lists(st.integers(1, 12), min_size=2, max_size=3))
def test_each_node_has_one_owner(size, cells):
    assume(Partition.of(one_of(size), cells))
    owned = []
    for partition in (Partition.of(one_of(size, number), cells) for number in range(size)):
        nodes = np.arange(prod(partition.shape))
        own = np.delete(nodes, halo_of(partition, 1).ghosts)
        assert np.array_equal(own, nodes[partition.owns(nodes[:, None])])
        owned += partition.numbers(own).tolist()
    assert sorted(owned) == list(range(prod(count + 1 for count in cells)))
