"""A picture's plane, window and pixels. Each rank samples the pixels in its own cells."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from ...fem.assembly.discretisation import Discretisation
from ...fem.meshes.locate import locate, quadrature_at
from ...fem.meshes.motion import Motion
from ...fem.meshes.periods import Folded
from ...fem.meshes.quadrature_points import CellQuadrature
from ...runtime.arrays import Bools, Floats, Ints, chunks
from ...runtime.errors import InputError
from ...runtime.parallel import summed
from . import whole
from .extent import cells_box, mesh_box
from .view import View, metres_in, plane_of

_PIXELS = 600  # along the longer side, about as many as a file's axes have
_MARGIN = 0.15  # round the solid parts, of their size
# A model's picture shows the boundary, unless that shrinks the solid parts by more than this.
_MOST_SHRINKING = 2.5


class Frame:
    """Collective. `box` is the window's two corners, in metres and in the mesh's dimension.
    `copies` move the mesh to where it is drawn."""

    def __init__(
        self, model: Discretisation, view: View, unit: str, shows_boundary: bool = False
    ) -> None:
        self.model, self.mesh, self.view = model, model.mesh, view
        self.unit = view.unit or unit
        self.metres = metres_in(self.unit)
        mesh, d = self.mesh, self.mesh.dimension
        if view.whole:
            whole.check_whole(mesh)
        self.copies = whole.copies(mesh) if view.whole else [Motion(np.eye(d), np.zeros(d))]
        bounds = mesh_box(model, self.copies)
        self.box = self._default_box(bounds)
        self.normal, self.level = plane_of(view.plane or (2, self.box[:, -1].mean()))
        self.axes = [axis for axis in range(3) if axis != self.normal]
        # The direction of the viewer along the normal: x, z and -y are right-handed.
        self.towards = -1 if self.normal == 1 else 1
        if shows_boundary and self._size(bounds) <= _MOST_SHRINKING * self._size(self.box):
            self.box = bounds.copy()
        if d == 3:
            self._set_plane(bounds)
        elif view.plane:
            raise InputError("`plane` is for 3D meshes")
        if view.window:
            self.box[:, self.axes] = np.reshape(view.window, (2, 2)) * self.metres
        self.is_cropped = not np.array_equal(self.box[:, self.axes], bounds[:, self.axes])
        if view.whole:
            self.copies = whole.copies(mesh, self.box)
        if view.window:
            self._check_window(mesh_box(model, self.copies))
        self.window = self.box[:, self.axes] / self.metres
        sides = np.ptp(self.window, axis=0)
        counts = np.maximum(_PIXELS * sides / sides.max(), 20).astype(int)
        self.xs, self.ys = (
            low + (np.arange(count) + 0.5) / count * side
            for low, count, side in zip(self.window[0], counts, sides, strict=True)
        )
        self.shape, self.pixel = (len(self.ys), len(self.xs)), float(sides.max() / _PIXELS)

    def _size(self, box: Floats) -> float:
        return float(np.ptp(box[:, self.axes], axis=0).max())

    def _default_box(self, bounds: Floats) -> Floats:
        """A magnetic model is mostly air, of which a margin is enough."""
        mesh, marks = self.mesh, tuple(self.model.solid_marks)
        if not (self.model.is_magnetic and marks and mesh.has_cells(marks)):
            return bounds.copy()
        box = cells_box(mesh, mesh.in_group(marks), self.copies)
        return np.clip(box + _MARGIN * np.ptp(box, axis=0).max() * np.array([[-1], [1]]), *bounds)

    def _set_plane(self, bounds: Floats) -> None:
        low, high = bounds[:, self.normal]
        # A plane of facets would have no outlines, so the slice lies just beside it.
        beside = 1e-7 * (high - low)
        if not low - beside <= self.level <= high + beside:
            raise InputError(
                f"`plane` misses the mesh, which runs from {low:g} to {high:g} m there"
            )
        self.box[:, self.normal] = np.clip(self.level + beside, low + beside, high - beside)

    def _check_window(self, bounds: Floats) -> None:
        own, wanted = bounds[:, self.axes], self.box[:, self.axes]
        if (wanted[1] <= own[0]).any() or (wanted[0] >= own[1]).any():
            corners = ", ".join(f"{value + 0.0:.6g}" for value in own.ravel() / self.metres)
            raise InputError(f"`window` misses the mesh, whose box is {corners} in {self.unit}")

    def places(self, pixels: Ints) -> Floats:
        """The centres of these pixels, which are numbered row after row, in the picture's unit."""
        rows, columns = np.divmod(pixels, len(self.xs))
        return np.column_stack([self.xs[columns], self.ys[rows]])

    def points(self, pixels: Ints) -> Floats:
        """The same in the model's coordinates."""
        points = np.tile(self.box[0], (len(pixels), 1))
        points[:, self.axes] = self.places(pixels) * self.metres
        return points

    def in_picture(self, vectors: Floats) -> Floats:
        """The components to the right, upwards, and towards the viewer."""
        vectors = np.pad(vectors, ((0, 0), (0, 3 - vectors.shape[1])))
        return np.asarray(vectors[:, [*self.axes, self.normal]] * [1, 1, self.towards])

    @cached_property
    def pixels(self) -> Pixels:
        """Collective."""
        mesh, curves = self.mesh, self.model.space.curves
        points = self.points(np.arange(math.prod(self.shape)))
        if self.view.whole:
            return Pixels(self, whole.folded(mesh, curves, points))
        rows, cells = locate(mesh, points, curves, mesh.drawn_cells())
        unturned = np.broadcast_to(np.eye(mesh.dimension), (len(rows), *[mesh.dimension] * 2))
        return Pixels(self, Folded(rows, cells, points[rows], np.ones(len(rows)), unturned))

    @cached_property
    def marks(self) -> Ints:
        """Collective. An image of the cells' marks, with -1 outside the mesh."""
        pixels = self.pixels
        return pixels.image(self.mesh.cell_marks[pixels.cells] + 1.0).astype(np.int64) - 1


class Pixels:
    """Those that fall to this rank: their numbers in `rows`, and their `cells`."""

    def __init__(self, frame: Frame, folded: Folded) -> None:
        self._frame, self._folded = frame, folded
        self.rows, self.cells, self.unfolded = folded.rows, folded.cells, folded.unfolded

    def among(self, wanted: Ints) -> Pixels:
        own = np.isin(self.rows, wanted)
        return Pixels(self._frame, Folded(*(each[own] for each in vars(self._folded).values())))

    def sampled(self, *fields: tuple[Callable[[CellQuadrature], Floats], int]) -> list[Floats]:
        """For each field and its number of components, an array (pixels, components) of the values
        in the mesh. `unfolded` takes those to the pixels."""
        frame, results = self._frame, [np.empty((len(self.rows), count)) for _, count in fields]
        for run in chunks(len(self.rows)):
            quadrature = quadrature_at(
                frame.mesh, frame.model.space.curves, self.cells[run], self._folded.images[run]
            )
            for result, (field, _) in zip(results, fields, strict=True):
                result[run] = field(quadrature).reshape(result[run].shape)
        return results

    def image(self, values: Floats | Bools) -> Floats:
        """Collective. All ranks' values as an array (ys, xs, ...), with 0 outside the mesh."""
        image = np.zeros((math.prod(self._frame.shape), *values.shape[1:]))
        image[self.rows] = values
        return summed(self._frame.mesh.comm, image).reshape(*self._frame.shape, *values.shape[1:])
