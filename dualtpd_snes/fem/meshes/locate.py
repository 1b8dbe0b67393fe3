"""Which cell holds a point."""

from __future__ import annotations

import itertools

import numpy as np
from mpi4py import MPI

from ...runtime.arrays import Floats, Ints, chunks, ranks_within
from .curves import Curves
from .mesh import Mesh
from .quadrature_points import CellQuadrature, Form

_TOLERANCE = 1e-9  # in barycentric coordinates
_NEWTON_STEPS = 12


def barycentric(mesh: Mesh, cells: Ints, points: Floats, curves: Curves | None = None) -> Floats:
    """The barycentric coordinates of one point in each cell. They are meaningless for a point far
    outside a curved cell."""
    gradients, _ = mesh.geometry(cells)
    result = np.einsum("cvi,ci->cv", gradients, points - mesh.points[mesh.cells[cells, 0]])
    result[:, 0] += 1
    active = curves.among(cells)[0] if curves else np.empty(0, np.int64)
    for _ in range(_NEWTON_STEPS):
        active = active[result[active].min(axis=1) > -2]
        if not len(active):
            return result
        quadrature = CellQuadrature(mesh, curves, cells[active], result[active, None])
        with np.errstate(all="ignore"):
            misses = quadrature.flattened(Form.FLUX, points[active, None] - quadrature.points)[:, 0]
            steps = np.einsum("cvi,ci->cv", gradients[active], misses / quadrature.stretch)
        result[active] += steps
        active = active[~(np.abs(steps).max(axis=1) < 1e-7)]
    result[active] = -1
    return result


def locate(
    mesh: Mesh, points: Floats, curves: Curves | None = None, among: Ints | None = None
) -> tuple[Ints, Ints]:
    """The rows of `points` that lie in this rank's cells, and those cells. All ranks pass the same
    `points`.

    A point on a facet is assigned to the first of its cells, on any number of ranks.
    """
    best = np.full(len(points), mesh.total_cells, np.int64)
    rows, cells = holders(mesh, points, curves, among)
    np.minimum.at(best, rows, mesh.places(cells))
    mesh.comm.Allreduce(MPI.IN_PLACE, best, MPI.MIN)
    is_first = best[rows] == mesh.places(cells)
    rows, firsts = np.unique(rows[is_first], return_index=True)
    return rows, cells[is_first][firsts].astype(np.int64)


def quadrature_at(mesh: Mesh, curves: Curves | None, cells: Ints, points: Floats) -> CellQuadrature:
    """The `CellQuadrature` with one given point in each of these cells."""
    return CellQuadrature(mesh, curves, cells, barycentric(mesh, cells, points, curves)[:, None])


def holders(
    mesh: Mesh, points: Floats, curves: Curves | None = None, among: Ints | None = None
) -> tuple[Ints, Ints]:
    """Every pair of a row of `points` and a cell of this rank that holds it."""
    if not len(points):
        return np.empty(0, np.int64), np.empty(0, np.int64)
    grid = _Grid(points, 1e-9 * np.ptp(mesh.bounds, axis=0).max())
    found = [np.empty((2, 0), np.int64)]
    among = np.arange(len(mesh.cells)) if among is None else among
    for which in (among[run] for run in chunks(len(among))):
        corners = [np.take(mesh.points, column, axis=0) for column in mesh.cells.take(which, 0).T]
        low, high = np.minimum.reduce(corners), np.maximum.reduce(corners)
        if curves is not None:
            places, own = curves.among(which)
            low[places] -= curves.reaches[own]
            high[places] += curves.reaches[own]
        cells, rows = grid.pairs(low, high)
        for part in chunks(len(cells)):
            tried, row = which[cells[part]], rows[part]
            inside = (barycentric(mesh, tried, points[row], curves) >= -_TOLERANCE).all(axis=1)
            found.append(np.array([row[inside], tried[inside]]))
    rows, cells = np.hstack(found)
    return rows, cells


def _edges_between(values: Floats, margin: float) -> Floats:
    """Bin edges just above each of these rising values, and just below any value that is
    repeated."""
    values, counts = np.unique(np.round(values / margin) * margin, return_counts=True)
    return np.union1d(values + margin, values[counts > 1] - margin)


class _Grid:
    """Sorts points into a few times as many bins."""

    def __init__(self, points: Floats, margin: float) -> None:
        self._margin, self._low, self._high = margin, points.min(axis=0), points.max(axis=0)
        spread = self._high - self._low > margin
        a_side = int((4 * len(points) + 4096) ** (1 / max(spread.sum(), 1)))
        # The bins are narrow where the points crowd, as they do on a graded mesh's boundary.
        ranks = np.linspace(0, len(points) - 1, min(a_side, len(points))).astype(int)
        self._edges = [_edges_between(np.sort(column)[ranks], margin) for column in points.T]
        self._shape = np.array([len(edges) + 1 for edges in self._edges])
        bins = np.ravel_multi_index(tuple(self._bin(points).T), tuple(self._shape))
        self._order = np.argsort(bins, kind="stable")
        self._counts = np.bincount(bins, minlength=self._shape.prod())
        self._starts = np.cumsum(self._counts) - self._counts
        self._below = np.pad(self._counts.reshape(self._shape), (1, 0))
        for axis in range(len(self._shape)):
            self._below = self._below.cumsum(axis)

    def _bin(self, points: Floats) -> Ints:
        return np.column_stack(list(map(np.searchsorted, self._edges, points.T)))

    def pairs(self, low: Floats, high: Floats) -> tuple[Ints, Ints]:
        """Each box with each point that shares a bin with it."""
        low, high = low - self._margin, high + self._margin
        boxes = np.flatnonzero(((high >= self._low) & (low <= self._high)).all(axis=1))
        ends = np.stack([self._bin(low[boxes]), self._bin(high[boxes]) + 1])
        held = np.zeros(len(boxes), np.int64)
        for corner in itertools.product((0, 1), repeat=low.shape[1]):
            index = tuple(ends[end, :, axis] for axis, end in enumerate(corner))
            held += (-1) ** sum(corner) * self._below[index]
        boxes, (first, stop) = boxes[held != 0], ends[:, held != 0]

        box, rest = ranks_within((stop - first).prod(axis=1))
        bins = np.zeros(len(box), np.int64)
        for axis, size in enumerate(self._shape):
            rest, offset = np.divmod(rest, (stop - first)[box, axis])
            bins = bins * size + first[box, axis] + offset
        pair, place = ranks_within(self._counts[bins])
        return boxes[box[pair]], self._order[self._starts[bins[pair]] + place]
