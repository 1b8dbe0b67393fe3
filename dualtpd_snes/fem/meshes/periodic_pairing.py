"""Finds the periodic sides of a whole mesh, checks that they match, and makes that exact."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...runtime.arrays import Floats, Ints
from ...runtime.errors import InputError, shown
from .arcs import Arcs
from .locate import holders
from .mesh import Mesh, local_edges
from .motion import Motion
from .periodic_dof_map import TOLERANCE, misses
from .piece import Group, PeriodicBoundary
from .serial_mesh import SerialMesh


@dataclass
class Pairing:
    """Two periodic sides, as rows of the mesh's facets, and the motion from the first to the
    second."""

    first: Ints
    second: Ints
    motion: Motion


def linked_pairings(serial: SerialMesh) -> list[Pairing]:
    """The pairings in the file's periodic section, one for each motion. A link that only copies a
    mesh from one part to another is skipped."""
    mesh, found = serial.mesh(), list[Pairing]()
    outer = np.flatnonzero(mesh.facets.exterior)
    facets = mesh.facets.select(outer)
    vertices, normals = mesh.facet_vertices(facets), mesh.facet_normals(facets)
    for pairs, motion in serial.links:
        first, second = (np.isin(vertices, column).all(axis=1) for column in pairs.T)
        if not (first.any() and second.any()):
            continue
        motion = _motion_between(mesh.points[pairs.T], motion, serial.size)
        moved = motion.rotation @ normals[first].sum(axis=0)
        if np.linalg.det(motion.rotation) < 0.5 or moved @ normals[second].sum(axis=0) >= 0:
            continue
        _merge(found, Pairing(outer[first], outer[second], motion), serial.size)
    return found


def _motion_between(pairs: Floats, stated: Motion | None, size: float) -> Motion:
    """The motion between these pairs of vertices. The vertices decide the shift, since Gmsh's
    ScalingFactor scales them but not the `stated` motion."""
    points, images = pairs
    if stated is None:
        return Motion.fitted(points, images)
    shifted = Motion(stated.rotation, (images - points @ stated.rotation.T).mean(axis=0))
    return stated if stated.is_near(shifted, size) else shifted


def _merge(found: list[Pairing], new: Pairing, size: float) -> None:
    for known in found:
        for way in (new, Pairing(new.second, new.first, new.motion.inverse())):
            if known.motion.is_near(way.motion, size):
                known.first = np.union1d(known.first, way.first)
                known.second = np.union1d(known.second, way.second)
                return
    found.append(new)


def named_pairing(serial: SerialMesh, groups: Sequence[Group]) -> Pairing:
    """The pairing of two named groups, with the motion under which their vertices match best."""
    mesh, centres, normals = serial.mesh(), [], []
    rows = [np.flatnonzero(np.isin(mesh.facets.marks, group.marks)) for group in groups]
    facets = [mesh.facets.select(own) for own in rows]
    for group, own in zip(groups, facets, strict=True):
        middles, each = mesh.facet_centres(own), mesh.facet_normals(own)
        sizes, net = np.linalg.norm(each, axis=1), each.sum(axis=0)
        if not own.exterior.all():
            raise InputError(
                f"{group} cannot be a periodic side: at {shown(middles[own.exterior.argmin()])} m "
                "it lies inside the mesh, or on the axis"
            )
        if np.linalg.norm(net) < 1e-6 * sizes.sum():
            raise InputError(f"{group} cannot be a periodic side: it faces no one way")
        centres.append(sizes @ middles / sizes.sum())
        normals.append(np.pad(net / np.linalg.norm(net), (0, 3 - mesh.dimension)))
    first, second = (mesh.on_side(own, 0) for own in facets)

    def mismatch(motion: Motion) -> float:
        return float(np.maximum(misses(first, second, motion)[1], TOLERANCE).mean())

    return Pairing(rows[0], rows[1], min(_motions(centres, normals[0], -normals[1]), key=mismatch))


def _motions(centres: list[Floats], before: Floats, after: Floats) -> Iterator[Motion]:
    """The candidate motions that take one side's centre and normal to the other's, simplest
    first."""
    axes = [np.eye(3)[2]]
    if len(centres[0]) == 3:
        axes = [np.cross(before, after), *np.eye(3), np.cross(before, centres[1] - centres[0])]
    for axis in (axis / size for axis in axes if (size := np.linalg.norm(axis)) > 1e-9):
        sine, cosine = np.cross(before, after) @ axis, before @ after
        angle = math.atan2(sine, cosine - (before @ axis) * (after @ axis))
        yield Motion.turning(axis, angle, centres[0], centres[1])


def join(serial: SerialMesh, pairings: Sequence[Pairing], signs: Sequence[int]) -> None:
    """Makes these pairings the mesh's periodic boundaries, and moves each second side's vertices
    and arcs exactly onto the first side's images."""
    labels = serial.labels
    rows = np.concatenate([side for each in pairings for side in (each.first, each.second)])
    for twice in np.flatnonzero(np.bincount(rows) > 1)[:1]:
        place = serial.mesh().facet_centres(serial.piece.facets)[twice]
        raise InputError(f"the facet at {shown(place)} m is on two periodic sides")
    labels.periodic_boundaries = [
        PeriodicBoundary(
            serial.set_apart(each.first),
            serial.set_apart(each.second),
            each.motion,
            sign,
            _span(serial.mesh(), each),
        )
        for each, sign in zip(pairings, signs, strict=True)
    ]
    mesh = serial.mesh()
    pairs = [mesh.periodic_map(dimension) for dimension in range(mesh.dimension)][0].pairs
    labels.periodic_boundaries = [
        _centred(j, mesh.points, own)
        for j, own in zip(labels.periodic_boundaries, pairs, strict=True)
    ]
    # A corner is on several sides.
    for _ in labels.periodic_boundaries:
        for periodic, own in zip(labels.periodic_boundaries, pairs, strict=True):
            serial.piece.points[own[1]] = periodic.motion(serial.piece.points[own[0]])
            _copy_arcs(serial, mesh, periodic, own)
    for periodic in labels.periodic_boundaries:
        kind = "odd" if periodic.sign < 0 else "even"
        span = f" The sector spans {360 * periodic.span:.6g} degrees." * (periodic.span > 0.5001)
        labels.diagnostics.notes.append(
            f"Periodic sides, {kind}: joined by {periodic.motion}.{span}"
        )
        labels.diagnostics.warnings += _doubts(serial.mesh(), periodic)


def _span(mesh: Mesh, pairing: Pairing) -> float:
    """The angle of a sector in turns, or 0 for a translation. It exceeds 1/2 if the shorter
    rotation from side to side leads out of the mesh."""
    motion, facets = pairing.motion, mesh.facets.select(pairing.first)
    if not motion.turns:
        return 0.0
    padding = (0, 0), (0, 3 - mesh.dimension)
    arms = np.pad(mesh.facet_centres(facets), padding) - motion.centre
    outwards = np.vdot(np.cross(motion.axis, arms), np.pad(mesh.facet_normals(facets), padding))
    fraction = abs(motion.angle) / (2 * math.pi)
    return 1 - fraction if outwards * motion.angle > 0 else fraction


def _centred(periodic: PeriodicBoundary, points: Floats, pairs: Ints) -> PeriodicBoundary:
    """The boundary with its rotation centred so that the vertices on the axis do not move."""
    if not (is_own_image := pairs[0] == pairs[1]).any():
        return periodic
    centre, rotation = points[pairs[0, is_own_image]].mean(axis=0), periodic.motion.rotation
    return replace(periodic, motion=Motion(rotation, centre - rotation @ centre))


def _copy_arcs(serial: SerialMesh, mesh: Mesh, periodic: PeriodicBoundary, pairs: Ints) -> None:
    edges = local_edges(mesh.dimension - 1)
    ends = mesh.facet_vertices(mesh.marked(periodic.first))[:, edges].reshape(-1, 2)
    images = pairs[1][np.searchsorted(pairs[0], ends)]
    wanted, present = serial.arcs.of(ends) @ periodic.motion.rotation.T, serial.arcs.of(images)
    lengths = np.linalg.norm(np.diff(mesh.points[ends], axis=1)[:, 0], axis=1)
    for stray in np.flatnonzero(np.linalg.norm(wanted - present, axis=1) > TOLERANCE * lengths)[:1]:
        raise InputError(
            "the periodic sides do not match: the edge at "
            f"{shown(mesh.points[images[stray]].mean(axis=0))} m is not curved as its image is"
        )
    changed = (wanted != present).any(axis=1)
    serial.arcs = Arcs(
        np.vstack([images[changed], serial.arcs.ends]),
        np.vstack([wanted[changed], serial.arcs.bulges]),
    )


def _doubts(mesh: Mesh, periodic: PeriodicBoundary) -> Iterator[str]:
    if periodic.sign < 0 and (periodic.sectors or 0) % 2:
        yield f"{periodic.sectors} odd sectors make no whole: the field would be its opposite."
    facets = mesh.facets.select(mesh.facets.exterior)
    if not len(facets.cells):
        return
    centres = mesh.facet_centres(facets)
    steps = mesh.facet_normals(facets)
    steps *= 0.05 * (mesh.sizes(facets.cells) / np.linalg.norm(steps, axis=1))[:, None]
    for motion in (periodic.motion, periodic.motion.inverse()):
        beyond, within = (holders(mesh, motion(centres + step))[0] for step in (steps, -steps))
        if len(facing := np.setdiff1d(beyond, within)):
            yield (
                f"{len(facing)} facets, such as that at {shown(centres[facing[0]])} m, lie on a "
                "periodic side but are not paired. They take a boundary condition, Dirichlet by "
                "default."
            )
            return
