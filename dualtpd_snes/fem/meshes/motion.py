"""The rigid motion from one periodic side to the other."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...runtime.arrays import Floats
from ...runtime.errors import shown

# Files round their coordinates, so a motion this near a simpler one is that.
_ROUNDING = 2e-5


@dataclass(frozen=True, eq=False)
class Motion:
    """`x -> rotation @ x + shift`. Axes and centres have three components, in the plane too."""

    rotation: Floats
    shift: Floats

    @classmethod
    def turning(cls, axis: Floats, angle: float, start: Floats, end: Floats) -> Motion:
        """The rotation by `angle` about the direction `axis`, with the shift that takes `start` to
        `end`."""
        if abs(angle) > _ROUNDING:
            sectors = 2 * math.pi / angle
            is_whole = abs(2 * math.pi / round(sectors) - angle) < _ROUNDING
            angle = 2 * math.pi / round(sectors) if is_whole else angle
            axis = axis / np.linalg.norm(axis)
            axis = np.round(axis) if np.abs(axis - np.round(axis)).max() < _ROUNDING else axis
        else:
            angle = 0.0
        cross, d = np.cross(np.eye(3), axis), len(start)
        rotation = np.eye(3) + math.sin(angle) * cross + (1 - math.cos(angle)) * cross @ cross
        return cls(rotation[:d, :d], end - rotation[:d, :d] @ start)

    @classmethod
    def fitted(cls, points: Floats, images: Floats) -> Motion:
        """The rigid motion that takes `points` nearest to `images`, by Kabsch's method."""
        start, end = points.mean(axis=0), images.mean(axis=0)
        left, _, right = np.linalg.svd((images - end).T @ (points - start))
        left[:, -1] *= np.sign(np.linalg.det(left @ right))
        rough = cls(left @ right, end)
        return cls.turning(rough.axis, rough.angle, start, end)

    def __call__(self, points: Floats) -> Floats:
        return np.asarray(points @ self.rotation.T + self.shift)

    def inverse(self) -> Motion:
        return Motion(self.rotation.T, -self.rotation.T @ self.shift)

    def is_near(self, other: Motion, size: float) -> bool:
        """Whether the two motions agree to a file's rounding, on a mesh of that size."""
        turns, shifts = self.rotation - other.rotation, self.shift - other.shift
        return bool(max(np.abs(turns).max(), np.abs(shifts).max() / size) < _ROUNDING)

    @property
    def _in_space(self) -> Floats:
        matrix, d = np.eye(3), len(self.shift)
        matrix[:d, :d] = self.rotation
        return matrix

    @property
    def axis(self) -> Floats:
        """The rotation's unit axis, with its largest component positive."""
        if len(self.shift) == 2 or not self.turns:
            return np.array([0.0, 0.0, 1.0])
        axis = np.linalg.svd(self.rotation - np.eye(3))[2][-1]
        return np.asarray(np.round(axis * np.sign(axis[np.abs(axis).argmax()]), 15) + 0.0)

    @property
    def turns(self) -> bool:
        return bool(np.abs(self.rotation - np.eye(len(self.shift))).max() > _ROUNDING / 2)

    @property
    def angle(self) -> float:
        matrix = self._in_space
        sine = (matrix - matrix.T)[[2, 0, 1], [1, 2, 0]] @ self.axis
        return math.atan2(sine, np.trace(matrix) - 1)

    @property
    def centre(self) -> Floats:
        """The axis's nearest point to the origin."""
        shift = np.pad(self.shift, (0, 3 - len(self.shift)))
        return np.asarray(np.linalg.pinv(np.eye(3) - self._in_space, 1e-9) @ shift)

    def __str__(self) -> str:
        if not self.turns:
            return f"a translation by {shown(np.round(self.shift, 12))} m"
        place = shown(np.round(self.centre[: len(self.shift)], 9))
        about = f"the axis {shown(np.round(self.axis, 6))} through " * (len(self.shift) == 3)
        return f"a rotation of {math.degrees(abs(self.angle)):.6g} degrees about {about}{place} m"
