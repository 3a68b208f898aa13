"""From the design variables of a layout to its physical density: the filter, and then the projection."""

from __future__ import annotations

import numpy as np

from mlopt.core.bounds import Array, Bounds
from mlopt.core.reductions import greatest, least
from mlopt.forms.field import Field
from mlopt.spaces.filters import filter_on
from mlopt.spaces.space import Space


class Density:
    """A cell whose bounds are equal keeps that value, so it stays solid or void."""

    def __init__(self, field: Field, space: Space, bounds: Bounds) -> None:
        self._filter, self._sharpness = filter_on(space.domain, field._filter), field._projection
        self._is_passive = np.broadcast_to(bounds.lower == bounds.upper, space.size)
        self._low, self._span = least(bounds.lower), greatest(bounds.upper) - least(bounds.lower)

    def __call__(self, design: Array) -> Array:
        filtered = self._filter(design)
        if self._sharpness:  # Wang, Lazarov and Sigmund's, with the threshold halfway between the bounds
            filtered = self._low + self._span * (1 + self._step(filtered) / np.tanh(self._sharpness / 2)).clip(0, 2) / 2
        return np.where(self._is_passive, design, filtered)

    def pulled_back(self, design: Array, gradient: Array) -> Array:
        """A gradient in the density as one in the design, leaving out the passive cells."""
        if self._sharpness:
            slopes = self._sharpness * (1 - self._step(self._filter(design)) ** 2) / (2 * np.tanh(self._sharpness / 2))
            gradient = slopes * gradient
        return self._filter.transposed(np.where(self._is_passive, 0.0, gradient))

    def _step(self, filtered: Array) -> Array:
        return np.tanh(self._sharpness * ((filtered - self._low) / self._span - 0.5))
