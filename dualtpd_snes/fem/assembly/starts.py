"""The paper's starting values. They do not depend on the number of ranks."""

from __future__ import annotations

import numpy as np

from ...core.iterate import State
from ...runtime.arrays import Floats
from ..elements.space import Space


def starting_state(space: Space, kind: str, seed: int) -> State | None:
    """`ones` or `random`, uniform on [0, 1], for each component of `u` and `sigma`."""
    if kind == "zero":
        return None

    def field(points: Floats, components: int = space.components) -> Floats:
        if kind == "ones":
            return np.ones((len(points), components))
        return np.column_stack([_noise(points, 8 * seed + c) for c in range(components)])

    u = space.layout.vector()
    u.array[:] = space.interpolate(field, np.arange(space.layout.owned))
    places, count = space.mesh.places(np.arange(len(space.mesh.cells))), space.points_per_cell
    points = (places[:, None] * count + np.arange(float(count))).ravel()
    return State([field(points[:, None], space.mesh.dimension)], u)


def _noise(rows: Floats, seed: int) -> Floats:
    """A hash of each row's bits, by the SplitMix64 finaliser."""
    state = np.full(len(rows), (seed + 1) * 0x9E3779B97F4A7C15 % 2**64, np.uint64)
    for column in rows.T:
        state ^= (column + 0.0).view(np.uint64)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            state = (state ^ state >> np.uint64(shift)) * np.uint64(factor)
    return (state >> np.uint64(11)) / 2.0**53
