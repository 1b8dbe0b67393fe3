"""Interfaces, boundaries and cells as line segments. Rank 0 gets only those in the window."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...fem.assembly.discretisation import Discretisation
from ...fem.meshes.mesh import Mesh
from ...fem.meshes.piece import Facets
from ...runtime.arrays import Bools, Floats, Ints, chunks
from ...runtime.parallel import anywhere
from .extent import flat_simplices
from .frame import Frame

# Smaller cells, in pixels, are shaded. That bounds the number of segments, whatever the mesh.
_SMALLEST_CELL = 3


@dataclass
class Outlines:
    """Arrays (segments, 2 ends, 2) in the picture's unit."""

    interfaces: Floats
    boundaries: dict[str, Floats]  # for each kind of condition that the model has
    cells: Floats | None = None
    tiny_cells: Bools | None = None  # an image

    @classmethod
    def of(cls, frame: Frame) -> Outlines:
        """Collective."""
        mesh, view = frame.mesh, frame.view
        kinds = _boundaries(frame.model)
        if view.whole:
            del kinds["periodic"], kinds["antiperiodic"]
        outlines = cls(
            facet_segments(frame, _jumps(mesh, mesh.cell_marks, view.whole)),
            {
                kind: facet_segments(frame, facets)
                for kind, facets in kinds.items()
                if anywhere(mesh.comm, len(facets.cells))
            },
        )
        if view.mesh:
            is_tiny = mesh.sizes() < _SMALLEST_CELL * frame.pixel * frame.metres
            numbers = np.where(is_tiny, 0, 1 + mesh.first_cell + np.arange(len(mesh.cells)))
            outlines.cells = facet_segments(frame, _jumps(mesh, numbers, view.whole))
            outlines.tiny_cells = frame.pixels.image(is_tiny[frame.pixels.cells]) > 0
        return outlines


def _jumps(mesh: Mesh, values: Ints | Floats, across_periods: bool) -> Facets:
    """Collective. The facets across which the cells' values differ, each in its higher cell."""
    low, high = values.min(initial=np.iinfo(np.int32).max), values.max(initial=0)
    lows, highs = np.transpose(mesh.comm.allgather((low, high)))
    cells = sides = np.empty(0, np.int64)
    if lows.min() < highs.max():
        of_cells = mesh.sides.of_cells
        layout = mesh.joined(mesh.dimension - 1).unsigned if across_periods else mesh.sides.layout
        sums, counts = (
            layout.summed(np.bincount(of_cells.ravel(), weights, layout.size))
            for weights in (np.repeat(values, mesh.dimension + 1), None)
        )
        cells, sides = np.nonzero(values[:, None] > (sums / np.maximum(counts, 1))[of_cells])
    return Facets(cells, sides, np.zeros_like(cells), np.zeros(len(cells), bool))


def _boundaries(model: Discretisation) -> dict[str, Facets]:
    """The facets by the kind of their condition. Each has the first kind that fits."""
    mesh, boundary, labels = model.mesh, model.boundary, model.mesh.labels
    outside, none = labels.surroundings, mesh.marked(())
    periodic = {1: none, -1: none}
    for each in labels.periodic_boundaries:
        periodic[each.sign] += mesh.marked((*each.first, *each.second))
    kinds = {
        "axis": mesh.marked(labels.axis_marks),
        "periodic": periodic[1],
        "antiperiodic": periodic[-1],
        "open": mesh.marked(outside.open_marks if outside else ()),
        "Dirichlet": boundary.fixed_facets(mesh),
        "Robin": sum((facets for facets, _ in boundary.robin_data(mesh)), none),
        "flux": sum((facets for facets, _ in boundary.flux_data(mesh)), boundary.free_facets(mesh)),
    }
    taken = np.empty(0, np.int64)
    for kind, facets in kinds.items():
        keys, rows = np.unique(4 * facets.cells.astype(np.int64) + facets.sides, return_index=True)
        is_beyond = np.isin(mesh.cell_marks[facets.cells[rows]], labels.surrounding_marks)
        kinds[kind] = facets.select(rows[~(np.isin(keys, taken) | is_beyond)])
        taken = np.append(taken, keys)
    return kinds


def facet_segments(frame: Frame, facets: Facets) -> Floats:
    """Collective. The copies of the facets in the window; in 3D, their cuts with the plane."""
    mesh, found = frame.mesh, [np.empty((0, 2, 2))]
    facets = facets.select(~np.isin(mesh.cell_marks[facets.cells], mesh.labels.surrounding_marks))
    for part in (
        facets.select(np.arange(run.start, run.stop)) for run in chunks(len(facets.cells))
    ):
        centres, reaches = mesh.facet_centres(part), mesh.sizes(part.cells)[:, None]
        for motion in frame.copies:
            moved = motion(centres)
            is_near = ((moved > frame.box[0] - reaches) & (moved < frame.box[1] + reaches)).all(1)
            simplices = motion(flat_simplices(frame.model, part.select(is_near)))
            if mesh.dimension == 3:
                simplices = _cuts(simplices, frame.normal, frame.box[0, frame.normal])
            ends = simplices[:, :, frame.axes] / frame.metres
            low, high = frame.window + frame.pixel * np.array([[-1], [1]])
            found.append(ends[((ends.max(axis=1) > low) & (ends.min(axis=1) < high)).all(axis=1)])
    return np.concatenate(mesh.comm.gather(np.concatenate(found)) or found[:1])


def _cuts(triangles: Floats, normal: int, level: float) -> Floats:
    """A plane crosses two edges of a triangle, or none."""
    following = np.roll(triangles, -1, axis=1)
    is_crossed = (triangles[:, :, normal] > level) != (following[:, :, normal] > level)
    starts, steps = triangles[is_crossed], (following - triangles)[is_crossed]
    fractions = (level - starts[:, normal]) / steps[:, normal]
    return np.asarray(starts + fractions[:, None] * steps).reshape(-1, 2, 3)
