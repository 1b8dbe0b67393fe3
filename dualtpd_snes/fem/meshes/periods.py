"""Takes points from any period of a periodic model into the mesh, and their fields back out."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np

from ...runtime.arrays import Floats, Ints
from ...runtime.parallel import largest, summed
from .curves import Curves
from .locate import locate
from .mesh import Mesh
from .piece import PeriodicBoundary

# Farther out, rounding blurs a point's place within its period.
_MOST_PERIODS = 1e9
# In periods. Curved cells reach beyond their vertices.
_MARGIN = 0.5


@dataclass
class Generator:
    """A periodic boundary's motion `g` as a screw, whose powers have a closed form.

    `g^k(x) = centre + R(k angle) (x - centre) + k advance`. Vectors have three components.
    """

    periodic: PeriodicBoundary
    angle: float
    advance: Floats

    @classmethod
    def of(cls, periodic: PeriodicBoundary, size: float) -> Generator:
        motion = periodic.motion
        angle, advance = motion.angle, np.pad(motion.shift, (0, 3 - len(motion.shift)))
        if motion.turns:
            pitch = float(advance @ motion.axis)
            advance = motion.axis * pitch * (abs(pitch) > 1e-6 * size)
            angle -= math.copysign(2 * math.pi, angle) * (periodic.span > 0.5)
        return cls(periodic, angle, advance)

    def rotations(self, powers: Floats) -> Floats:
        cross, angles = np.cross(np.eye(3), self.periodic.motion.axis), self.angle * powers
        sines, cosines = np.sin(angles)[:, None, None], np.cos(angles)[:, None, None]
        return np.asarray(np.eye(3) + sines * cross + (1 - cosines) * (cross @ cross))

    def moved(self, points: Floats, powers: Floats) -> Floats:
        arms = points - self.periodic.motion.centre
        turned = np.einsum("pij,pj->pi", self.rotations(powers) - np.eye(3), arms)
        return np.asarray(points + turned + np.outer(powers, self.advance))


def generators(mesh: Mesh) -> list[Generator]:
    """The independent motions. Pure rotations come last, as they undo no other's advance."""
    size = np.ptp(mesh.bounds, axis=0).max()
    advancing, turning = list[Generator](), list[Generator]()
    for new in (Generator.of(periodic, size) for periodic in mesh.labels.periodic_boundaries):
        if new.advance.any():
            advances = [each.advance / np.linalg.norm(each.advance) for each in (*advancing, new)]
            advancing += [new] * int(np.linalg.matrix_rank(advances, 1e-4) == len(advances))
        else:
            ways = new.periodic.motion, new.periodic.motion.inverse()
            if not any(each.periodic.motion.is_near(way, size) for each in turning for way in ways):
                turning.append(new)
    return advancing + turning


@dataclass
class Folded:
    """This rank's part of some points, with their images in the mesh:
    `field(point) = sign * rotation @ field(image)`."""

    rows: Ints
    cells: Ints
    images: Floats  # in the mesh
    signs: Floats
    rotations: Floats

    def unfolded(self, values: Floats) -> Floats:
        """A scalar or vector field at the points, from its values at their images."""
        if values.shape[1] > 1:
            values = np.einsum("pij,pj->pi", self.rotations, values)
        return np.asarray(self.signs[:, None] * values + 0.0)


class Periods:
    """Finds the image in the mesh of a point in any period. The constructor is collective.

    Each generator has a coordinate that its motion raises by 1. The mesh spans a known range of
    each coordinate, longer than 1 if the sides are bent, so few powers of the motion need trying.
    """

    def __init__(self, mesh: Mesh, curves: Curves | None) -> None:
        self._mesh, self._curves, self._generators = mesh, curves, generators(mesh)
        advances = np.reshape([each.advance for each in self._generators], (-1, 3))
        self._duals = np.linalg.pinv(advances).T if len(advances) else advances
        owned = _in_space(mesh.points[: mesh.vertices.owned])
        self._middle = summed(mesh.comm, owned.sum(axis=0)) / mesh.vertices.total
        self._ranges = [self._range(index) for index in range(len(self._generators))]

    def _coordinates(self, index: int, points: Floats) -> Floats:
        generator = self._generators[index]
        if generator.advance.any():
            return np.asarray(points @ self._duals[index])
        axis, centre = generator.periodic.motion.axis, generator.periodic.motion.centre
        sideways, arms = np.cross(axis, self._middle - centre), points - centre
        angles = np.arctan2(arms @ sideways, arms @ np.cross(sideways, axis))
        # Rounding would give a point on the axis any angle.
        is_off_axis = np.linalg.norm(np.cross(axis, arms), axis=1) > 1e-6 * np.linalg.norm(sideways)
        return np.asarray(angles * is_off_axis / generator.angle)

    def _range(self, index: int) -> tuple[float, float]:
        """The middle of the mesh's coordinates, and their reach to either side."""
        own = self._coordinates(index, _in_space(self._mesh.points))
        high, low = largest(self._mesh.comm, [each.max(initial=-np.inf) for each in (own, -own)])
        return (high - low) / 2, (high + low) / 2 + _MARGIN

    def locate(self, points: Floats) -> Folded:
        """Collective. `points` are the same on all ranks. One in the mesh is its own image."""
        mesh, d = self._mesh, self._mesh.dimension
        reaches = [math.floor(reach + 0.5) for _, reach in self._ranges]
        offsets = itertools.product(*(range(-reach, reach + 1) for reach in reaches))
        nearest_first = sorted(offsets, key=np.linalg.norm) if reaches else []
        left, drawn, found = np.arange(len(points)), mesh.drawn_cells(), []
        for offset in [(), *nearest_first]:
            images, signs, rotations = self._images(points[left], offset)
            rows, cells = locate(mesh, images[:, :d], self._curves, drawn)
            found.append(
                (left[rows], cells, images[rows, :d], signs[rows], rotations[rows, :d, :d])
            )
            left = np.delete(left, np.concatenate(mesh.comm.allgather(rows)))
            if not len(left):
                break
        return Folded(*map(np.concatenate, zip(*found, strict=True)))

    def _images(self, points: Floats, offsets: tuple[int, ...]) -> tuple[Floats, Floats, Floats]:
        """The points moved to `offsets` periods from the middle of the mesh, with their signs and
        rotations. With no offsets, the points stay where they are."""
        images, signs = _in_space(points), np.ones(len(points))
        rotations = np.broadcast_to(np.eye(3), (len(points), 3, 3))
        for index, offset in enumerate(offsets):
            generator = self._generators[index]
            powers = np.round(self._coordinates(index, images) - self._ranges[index][0]) - offset
            powers[np.abs(powers) > _MOST_PERIODS] = 0
            images = generator.moved(images, -powers)
            signs = signs * np.where(powers % 2, generator.periodic.sign, 1)
            rotations = rotations @ generator.rotations(powers)
        return images, signs, rotations


def _in_space(points: Floats) -> Floats:
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
