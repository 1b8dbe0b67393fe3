"""Whether the mesh's periodic sides and mirror planes can make `symmetry_factor` images."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...fem.meshes.creases import COPLANAR, are_flat
from ...fem.meshes.mesh import Mesh
from ...fem.meshes.periods import generators
from ...runtime.arrays import Floats
from ...runtime.errors import on_root

_TOLERANCE = 1e-3  # of a cosine, a count or the mesh's size: files round their coordinates
_MOST_DIRECTIONS = 24  # of flat boundaries, the largest first


class _Plane(NamedTuple):
    """A flat boundary with the whole mesh behind it, which may be a mirror or a far wall."""

    normal: Floats
    cuts: bool  # a material, a conductor or open space, so it is probably a mirror


def factor_warnings(mesh: Mesh, factor: int, solid_marks: set[int]) -> list[str]:
    """Collective. No mesh tells a mirror from a wall, so a factor fits if any choice gives it."""
    if factor == 1:
        return []
    planes, periods = _planes(mesh, solid_marks), generators(mesh)
    spans = [period.periodic for period in periods if not period.advance.any()]
    if len(spans) > 1:
        return []  # rotations about several axes
    sides = [f"its periodic sides span {360 * periodic.span:.6g} degrees" for periodic in spans]
    sectors = spans[0].sectors if spans else 1
    if sectors is None:
        cause = f"{sides[0]}, and no whole number of such sectors makes a turn"
    else:
        counts = sorted({sectors * count for count in _mirror_counts(planes)})
        is_endless = len(periods) > len(spans) or any(
            first.cuts and second.cuts for first, second in _opposite_pairs(planes)
        )
        if factor in counts or (is_endless and any(factor % count == 0 for count in counts)):
            return []
        sides += _described(planes) if planes or not spans else []
        numbers = " or ".join(", ".join(map(str, counts)).rsplit(", ", 1))
        numbers = f"a multiple of {counts[0]}" if is_endless else numbers
        whole = "it is the whole" if counts == [1] else f"{numbers} images make the whole"
        cause = f"{' and '.join(sides)}, so {whole}"
    return [
        f"`symmetry_factor={factor}` does not fit the mesh: {cause}. Energies, linkages, "
        f"inductances and forces are scaled by {factor} all the same."
    ]


def _planes(mesh: Mesh, solid_marks: set[int]) -> list[_Plane]:
    """Collective. The boundary planes whose reflections preserve the axis and periodic sides."""
    facets = mesh.facets.select(mesh.facets.exterior)
    vertices = mesh.facet_vertices(facets)
    cuts = mesh.in_group((*solid_marks, *mesh.labels.surrounding_marks))[facets.cells]
    numbers = mesh.vertices.global_numbers()[vertices]
    gathered = mesh.comm.gather((numbers, mesh.points[vertices], mesh.facet_normals(facets), cuts))
    slack = _TOLERANCE * np.ptp(mesh.bounds, axis=0).max()

    def find() -> Iterator[_Plane]:
        numbers, corners, normals, cuts = map(np.concatenate, zip(*gathered, strict=True))
        sizes = np.linalg.norm(normals, axis=1)
        normals = normals / sizes[:, None]
        is_left = are_flat(numbers, normals)
        for motion in (periodic.motion for periodic in mesh.labels.periodic_boundaries):
            is_left &= (normals @ motion.rotation * normals).sum(axis=1) > COPLANAR
            is_left &= np.abs(normals @ motion.shift) < slack
            is_left &= np.abs(normals @ motion.axis[: mesh.dimension]) >= COPLANAR * motion.turns
        is_left &= np.linalg.norm(mesh.coordinates.symmetric_part(normals), axis=1) > COPLANAR
        for _ in range(_MOST_DIRECTIONS):
            if not is_left.any():
                return
            normal = normals[np.argmax(sizes * is_left)]
            heights, is_parallel = corners @ normal, normals @ normal > COPLANAR
            is_outermost = is_parallel & (heights[:, 0] > heights.max() - slack)
            if (is_outermost & is_left).any():
                yield _Plane(normal, bool(cuts[is_outermost].any()))
            is_left &= ~is_parallel

    return on_root(mesh.comm, lambda: list(find()))


def _opposite_pairs(planes: Sequence[_Plane]) -> list[tuple[_Plane, _Plane]]:
    return [(a, b) for a, b in itertools.permutations(planes, 2) if a.normal @ b.normal < -COPLANAR]


def _angles(planes: Sequence[_Plane]) -> list[float]:
    """The interior dihedral angle between each pair of planes."""
    pairs = itertools.combinations(planes, 2)
    return [math.acos(np.clip(-a.normal @ b.normal, -1, 1)) for a, b in pairs]


def _images(planes: Sequence[_Plane]) -> int | None:
    """`4 pi` over the solid angle within planes that meet in a point, if that is a whole number."""
    if not planes:
        return 1
    if np.linalg.matrix_rank([plane.normal for plane in planes], _TOLERANCE) < len(planes):
        return None
    total = sum(_angles(planes))
    count = 4 * math.pi / (2 * math.pi, 2 * total, total - math.pi)[len(planes) - 1]
    return round(count) if abs(count - round(count)) < _TOLERANCE * count else None


def _sector_sides(planes: Sequence[_Plane]) -> list[_Plane]:
    """The planes that face no other, if the rest are at right angles to them, as a sector's ends
    are. Those of a box or a polygon are not a sector's."""
    ends = [first for first, _ in _opposite_pairs(planes)]
    sides = [plane for plane in planes if not any(plane is end for end in ends)]
    is_prism = all(abs(a.normal @ b.normal) < _TOLERANCE for a in sides for b in ends)
    return sides if is_prism and 1 < len(sides) <= len(sides[0].normal) else []


def _mirror_counts(planes: Sequence[_Plane]) -> set[int]:
    """The numbers of images, for each choice of mirrors that has the cutting sides of a sector."""
    sides = _sector_sides(planes)
    sure = [plane for plane in sides if plane.cuts and _images(sides)]
    others = [plane for plane in planes if not any(plane is each for each in sure)]
    choices = (c for count in range(4 - len(sure)) for c in itertools.combinations(others, count))
    return {count for chosen in choices if (count := _images([*sure, *chosen]))}


def _described(planes: Sequence[_Plane]) -> list[str]:
    if len(sides := _sector_sides(planes)) == 2:
        span = f"its flat sides span {math.degrees(_angles(sides)[0]):.4g} degrees"
        return [span + ", which does not divide 360" * (not _images(sides))]
    if not planes:
        return ["it has no periodic side or mirror plane"]
    return [f"{len(planes)} of its boundaries may be {'mirrors' if planes[1:] else 'a mirror'}"]
