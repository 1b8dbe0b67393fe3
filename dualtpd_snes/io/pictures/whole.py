"""The whole of which a mesh is a part: its periods, and the other side of an axis of revolution."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ...fem.meshes.coordinates import AXISYMMETRIC
from ...fem.meshes.curves import Curves
from ...fem.meshes.mesh import Mesh
from ...fem.meshes.motion import Motion
from ...fem.meshes.periods import Folded, Generator, Periods, generators
from ...runtime.arrays import Floats
from ...runtime.errors import InputError

_MOST_COPIES = 2000


def check_whole(mesh: Mesh) -> None:
    found = generators(mesh)
    if not found and mesh.coordinates != AXISYMMETRIC:
        raise InputError(
            "`whole` needs periodic sides or a body of revolution, and this model has neither. "
            "It does not draw the images in a plane of symmetry"
        )
    turning = [each.periodic for each in found if not each.advance.any()]
    if len(turning) > 1:
        raise InputError("`whole` needs sectors about one axis, but this model has several")
    for periodic in turning:
        if not periodic.sectors or (periodic.sign < 0 and periodic.sectors % 2):
            raise InputError(
                f"`whole` needs {'an even' if periodic.sign < 0 else 'a whole'} number of sectors "
                f"in a turn, but this one spans {360 * periodic.span:.6g} degrees"
            )


def copies(mesh: Mesh, box: Floats | None = None) -> list[Motion]:
    """The motions of the mesh into all sectors, and into three periods of each translation, or
    into the periods that may meet a `box`."""
    d, found = mesh.dimension, generators(mesh)
    advances = [each.advance[:d] for each in found if each.advance.any()]
    powers: list[Sequence[int]] = [(0, -1, 1)] * len(advances)
    if advances and box is not None:
        duals = np.linalg.pinv(advances)
        wanted, own = (_corners(each) @ duals for each in (box, mesh.drawn_bounds))
        firsts, lasts = wanted.min(axis=0) - own.max(axis=0), wanted.max(axis=0) - own.min(axis=0)
        if not (lasts - firsts).prod() <= _MOST_COPIES:
            raise InputError(f"`window` spans more than {_MOST_COPIES} periods")
        powers = [
            range(math.floor(a), math.ceil(b) + 1) for a, b in zip(firsts, lasts, strict=True)
        ]
    powers += [range(each.periodic.sectors or 1) for each in found[len(advances) :]]
    motions = [_motion(found, chosen, d) for chosen in itertools.product(*powers)]
    if mesh.coordinates == AXISYMMETRIC:
        mirror = np.diag([-1.0, 1.0])
        motions += [Motion(mirror @ each.rotation, mirror @ each.shift) for each in motions]
    return motions


def folded(mesh: Mesh, curves: Curves | None, points: Floats) -> Folded:
    """Collective. The points' images in the mesh. A scalar is even across an axis of revolution."""
    is_mirrored = (points[:, 0] < 0) & (mesh.coordinates == AXISYMMETRIC)
    points = points.copy()
    points[is_mirrored, 0] *= -1
    result = Periods(mesh, curves).locate(points)
    result.rotations[is_mirrored[result.rows], 0] *= -1
    return result


def _motion(found: list[Generator], powers: tuple[int, ...], d: int) -> Motion:
    rotation, shift = np.eye(3), np.zeros((1, 3))
    for generator, power in zip(found, np.array(powers, float)[:, None], strict=True):
        rotation, shift = generator.rotations(power)[0] @ rotation, generator.moved(shift, power)
    return Motion(rotation[:d, :d], shift[0, :d])


def _corners(box: Floats) -> Floats:
    return np.array(list(itertools.product(*box.T)))
