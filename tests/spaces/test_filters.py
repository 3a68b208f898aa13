import numpy as np
import pytest
from solids import box, distorted

import mlopt
from mlopt.spaces import filters
from mlopt.spaces.filters import ConeFilter

DOMAINS = [
    box(1, 17),
    mlopt.Grid([(0, 2), (0, 1)], (9, 7)),
    box(2, 8, True, periodic=["y"]),
    box(3, [3, 4, 2]),
    box(3, 5, True),
    distorted(2, 6),
    distorted(3, 3),
]


def cone_weights(domain, radius):
    centres = domain.points[domain.cell_vertices].mean(axis=1)
    gaps = np.abs(centres[:, None] - centres)
    if domain.periodic:
        gaps[..., 1] = np.minimum(gaps[..., 1], 1 - gaps[..., 1])
    volumes = 1 if domain.is_structured else domain.measures(domain.simplices)
    weights = np.maximum(radius - np.linalg.norm(gaps, axis=2), 0) * volumes
    return weights / weights.sum(axis=1, keepdims=True), centres


@pytest.mark.parametrize("radius", [0.01, 0.37, 5.0])
@pytest.mark.parametrize("domain", DOMAINS, ids=repr)
def test_it_is_the_mean_weighted_by_a_cone_and_the_volumes(domain, radius):
    weights, centres = cone_weights(domain, radius)
    values, cone = np.random.default_rng(0).random(len(centres)), ConeFilter(domain, radius)
    assert cone(values) == pytest.approx(weights @ values)
    assert cone.transposed(values) == pytest.approx(values @ weights)


@pytest.mark.parametrize(("domain", "radius"), [(distorted(2, 30), 0.2), (distorted(3, 7), 0.7)], ids=repr)
def test_a_wide_filter_on_a_mesh_is_within_a_percent_and_has_its_exact_transpose(domain, radius, monkeypatch):
    monkeypatch.setattr(filters, "BYTES_PER_PAIR", np.inf)
    (weights, centres), cone = cone_weights(domain, radius), ConeFilter(domain, radius)
    solid, other = 1.0 * (np.sin(2 * centres / radius).prod(axis=1) > 0.1), np.sin(np.arange(len(centres)))
    assert cone(solid) == pytest.approx(weights @ solid, abs=0.01)
    assert other @ cone(solid) == pytest.approx(cone.transposed(other) @ solid, abs=1e-11)
