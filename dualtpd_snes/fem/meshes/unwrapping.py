"""The pieces into which periodic sides cut a body, put together again."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...runtime.arrays import Floats, Ints
from ...runtime.parallel import summed
from .mesh import Mesh
from .motion import Motion
from .topology import floating_parts


@dataclass
class Unwrapping:
    """A body's pieces, moved across the periodic sides to join its largest piece. Arrays have a row
    for each of the body's cells."""

    centres: Floats
    turns: Floats  # take a vector to its place, with the sign of odd sides
    anchor: Floats | None  # the centre of the largest piece, if there are several
    is_tied: bool  # another piece is as large, but would give vectors another sense


def unwrapped(mesh: Mesh, cells: Ints, volumes: Floats) -> Unwrapping:
    """Collective. The `Unwrapping` of the body that consists of these cells, with these volumes."""
    d, centres = mesh.dimension, mesh.corners(cells).mean(axis=1)
    pieces, count, links = _pieces(mesh, cells)
    sums = [np.bincount(pieces, volumes * each, count) for each in (1, *centres.T)]
    sizes, *moments = summed(mesh.comm, sums)
    # Of pieces that are equally large but for the mesh, the first side's.
    largest = np.flatnonzero(sizes > 0.98 * sizes.max())
    root = next((int(own) for own, *_ in links if own in largest), int(largest[0]))
    placed = {root: (Motion(np.eye(d), np.zeros(d)), 1)}
    for _ in range(count):
        for first, second, index in links:
            periodic = mesh.labels.periodic_boundaries[index]
            for own, other, step in (
                (first, second, periodic.motion.inverse()),
                (second, first, periodic.motion),
            ):
                if own in placed and other not in placed:
                    motion, sign = placed[own]
                    placed[other] = (
                        Motion(motion.rotation @ step.rotation, motion(step.shift)),
                        sign * periodic.sign,
                    )
    turns = np.tile(np.eye(d), (count, 1, 1))
    for piece, (motion, sign) in placed.items():
        centres[pieces == piece], turns[piece] = (
            motion(centres[pieces == piece]),
            sign * motion.rotation,
        )
    anchor = np.array(moments)[:, root] / sizes[root] if len(placed) > 1 else None
    is_tied = any(placed[each][1] < 0 for each in largest.tolist() if each in placed)
    return Unwrapping(centres, turns[pieces], anchor, is_tied)


def _pieces(mesh: Mesh, cells: Ints) -> tuple[Ints, int, list[list[int]]]:
    """Each cell's piece, the number of pieces, and a row (piece, piece, periodic boundary) for each
    two pieces that meet across a periodic boundary."""
    inside, is_used = np.zeros(len(mesh.cells), bool), np.zeros(len(mesh.points), bool)
    inside[cells], is_used[mesh.cells[cells]] = True, True
    pieces, count = floating_parts(
        mesh, ~mesh.vertices.on_any_rank(is_used), inside, across_sides=False
    )
    of_vertices, partners = np.full(len(mesh.points), -1), mesh.periodic_map(0).partners()
    of_vertices[mesh.cells[cells]] = pieces[cells, None]
    own = np.flatnonzero(is_used & (partners >= 0).any(axis=1))
    rows = np.column_stack(
        [mesh.vertices.global_numbers()[own], of_vertices[own], partners[own, ::2]]
    )
    numbers, labels, *images = np.vstack(mesh.comm.allgather(rows)).T
    links = [np.empty((0, 3), np.int64)]
    for index, across in enumerate(images):
        _, first, second = np.intersect1d(across, numbers, return_indices=True)
        links.append(np.column_stack([labels[first], labels[second], np.full(len(first), index)]))
    return pieces[cells], count, np.unique(np.vstack(links), axis=0).tolist()
