"""Quadrilaterals, prisms, pyramids and hexahedra as simplices that fit their neighbours'.

A quadrilateral face is cut from its lowest node, so the cells on both sides agree. A cell becomes
the cone from its own lowest node over its faces, which adds no node.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Floats, Ints


class Kind(NamedTuple):
    dimension: int
    corners: int
    edges: int
    most_extra_nodes: tuple[int, ...] = ()  # beyond the corners, at orders 2, 3 and 4
    faces: tuple[str, ...] = ()  # all turning the same way, seen from outside


KINDS = {
    "vertex": Kind(0, 1, 0),
    "line": Kind(1, 2, 1),
    "triangle": Kind(2, 3, 3, (4, 7, 12)),
    "quad": Kind(2, 4, 4, (5, 12, 21)),
    "tetra": Kind(3, 4, 6, (6, 16, 31)),
    "pyramid": Kind(3, 5, 8, (9, 25, 50), ("0321", "014", "124", "234", "304")),
    "wedge": Kind(3, 6, 9, (12, 34, 69), ("021", "345", "0143", "1254", "2035")),
    "hexahedron": Kind(3, 8, 12, (19, 56, 117), ("0321", "4567", "0154", "1265", "2376", "3047")),
}


def split(kind: str, corners: Ints, points: Floats, are_facets: bool) -> tuple[Floats, Ints, Ints]:
    """The points in 3D with any new ones, the simplices, and their elements in rising order."""
    if kind == "quad":
        pieces = _from_lowest(corners) if are_facets else _by_shorter_diagonal(corners, points)
    elif KINDS[kind].faces:
        points, pieces = _cones(KINDS[kind], corners, points)
    else:
        return points, corners, np.arange(len(corners))
    parents, which = np.nonzero(_is_proper(pieces))
    return points, pieces[parents, which], parents


def _is_proper(pieces: Ints) -> np.ndarray:
    """Whether each simplex has distinct nodes. The cone over a face that holds the apex repeats a
    node, and so do the pieces of a collapsed element."""
    return np.diff(np.sort(pieces, axis=-1), axis=-1).all(axis=-1)


def _halves(quads: Ints, by_second_diagonal: np.ndarray) -> Ints:
    quads = np.where(by_second_diagonal[:, None], np.roll(quads, -1, axis=1), quads)
    return quads[:, [[0, 1, 2], [0, 2, 3]]]


def _from_lowest(quads: Ints) -> Ints:
    return _halves(quads, quads.argmin(axis=1) % 2 == 1)


def _by_shorter_diagonal(quads: Ints, points: Floats) -> Ints:
    """Cuts each quadrilateral along its shorter diagonal, unless that diagonal lies outside it."""
    corners = points[quads]
    sides = np.roll(corners, -1, axis=1) - corners
    diagonals = corners[:, 2:] - corners[:, :2]
    normal = np.cross(diagonals[:, 0], diagonals[:, 1])
    turns = np.einsum("qci,qi->qc", np.cross(np.roll(sides, 1, axis=1), sides), normal)
    blunt = turns <= 1e-6 * turns.max(axis=1, keepdims=True)
    lengths = np.linalg.norm(diagonals, axis=2)
    second = np.where(
        blunt.any(axis=1), blunt[:, 1::2].any(axis=1), lengths[:, 1] < lengths[:, 0] * (1 - 1e-9)
    )
    return _halves(quads, second)


def _cones(kind: Kind, corners: Ints, points: Floats) -> tuple[Floats, Ints]:
    faces = [corners[:, list(map(int, face))] for face in kind.faces]
    triangles = np.hstack([_from_lowest(f) if f.shape[1] == 4 else f[:, None] for f in faces])
    apexes = np.broadcast_to(corners.min(axis=1)[:, None, None], (*triangles.shape[:2], 1))
    pieces = np.concatenate([apexes, triangles], axis=2)

    is_proper, volumes = _is_proper(pieces), np.zeros(pieces.shape[:2])
    tetrahedra = pieces[is_proper]
    volumes[is_proper] = np.linalg.det(points[tetrahedra[:, 1:]] - points[tetrahedra[:, :1]])
    whole = volumes.sum(axis=1, keepdims=True)
    # A warped cell may not be seen whole from a corner. It then gets a node at its centre.
    warped = np.flatnonzero((is_proper & (volumes * whole < 1e-3 * whole**2)).any(axis=1))
    pieces[warped, :, 0] = len(points) + np.arange(len(warped))[:, None]
    return np.vstack([points, points[corners[warped]].mean(axis=1)]), pieces
