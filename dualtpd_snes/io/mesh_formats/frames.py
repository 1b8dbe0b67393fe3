"""The local coordinate systems in which a deck may give its nodes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Floats
from ...runtime.errors import InputError


class Frame(NamedTuple):
    origin: Floats = np.zeros(3)
    axes: Floats = np.eye(3)  # one in each row

    def to_global(self, points: Floats) -> Floats:
        return self.origin + points @ self.axes


def orthonormal_axes(first: Floats, in_plane: Floats, name: str) -> Floats:
    """Right-handed rows: along `first`, towards `in_plane`, and normal to both."""
    normal = np.cross(first, in_plane)
    if not np.linalg.norm(normal) > 1e-12 * np.linalg.norm(first) * np.linalg.norm(in_plane):
        raise InputError(f"the points that define {name} lie on one line")
    axes = np.array([first, np.cross(normal, first), normal])
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)


def from_cylindrical(points: Floats) -> Floats:
    """Of rows (r, theta, z), in degrees."""
    from scipy.special import cosdg, sindg  # exact at right angles

    r, theta, z = points.T
    return np.column_stack([r * cosdg(theta), r * sindg(theta), z])


def from_spherical(points: Floats) -> Floats:
    """Of rows (r, angle from the z axis, azimuth), in degrees."""
    across, along, azimuth = from_cylindrical(points).T[[1, 0, 2]]
    return from_cylindrical(np.column_stack([across, azimuth, along]))
