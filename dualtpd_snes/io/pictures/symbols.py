"""Where a picture's arrows, dots, crosses and names go, and which way they point."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...fem.meshes.coordinates import AXISYMMETRIC
from ...fem.meshes.quadrature_points import CellQuadrature
from ...runtime.arrays import Bools, Floats, Ints
from ...runtime.parallel import summed
from .excitation import SourceDensity, magnet_marks, remanence_in
from .frame import Frame

# In pixels: the least and the largest radius of a symbol, and the distance between two.
_SMALLEST, _LARGEST, _SPACING = 3.0, 9.0, 52
_FIELD_SPACING = 20
# A direction with this much of its length across the plane is a dot or a cross.
ACROSS = 0.9


@dataclass
class Symbols:
    """Arrays with a row for each. A patch is a connected part of one mark in the picture."""

    pixels: Ints
    radii: Floats  # in pixels
    patches: Ints  # rising, and each one's most central symbol comes first
    directions: Floats  # unit vectors: to the right, upwards, and towards the viewer

    def select(self, which: Bools | Ints) -> Symbols:
        return Symbols(*(each[which] for each in vars(self).values()))

    def firsts(self) -> Symbols:
        return self.select(np.unique(self.patches, return_index=True)[1])


def magnetisation(frame: Frame) -> Symbols:
    """Collective."""
    symbols = _placed(frame, magnet_marks(frame.model))
    field = partial(remanence_in, frame.model)
    return _directed(symbols, frame.in_picture(_at(frame, symbols, field, frame.mesh.dimension)))


def currents(frame: Frame) -> Symbols:
    """Collective. A winding without a current has the sense of a positive one."""
    model = frame.model
    symbols = _placed(frame, set() if model.kind == "plaplace" else model.sources.marks)
    if not len(symbols.pixels):
        return symbols
    density = SourceDensity(model, lambda winding: winding.current or 1.0)
    values = _at(frame, symbols, density, model.space.components)
    if frame.mesh.dimension == 2:
        if frame.mesh.coordinates == AXISYMMETRIC:
            # (r, theta, z) is right-handed, so theta points away from the viewer at the right.
            values *= -np.sign(frame.places(symbols.pixels)[:, :1])
        values = values * [0, 0, 1]
    symbols = _directed(symbols, frame.in_picture(values))
    # One dot or cross is enough for a patch that has no other sense.
    senses = np.sign(symbols.directions[:, 2]) * (np.abs(symbols.directions[:, 2]) >= ACROSS)
    _, firsts, patches = np.unique(symbols.patches, return_index=True, return_inverse=True)
    is_shown = (np.abs(np.bincount(patches, senses)) < np.bincount(patches))[patches]
    is_shown[firsts] = True
    return symbols.select(is_shown)


def turn_signs(frame: Frame, symbols: Symbols) -> Floats:
    """Collective. In 2D, the signs of the turns at these symbols, with those of odd sectors."""
    return np.sign(_at(frame, symbols, SourceDensity(frame.model, lambda _: 1.0), 1)[:, 0])


def field_directions(field: Floats) -> Symbols:
    """From an image of vectors: in the middle of each square of pixels, or at the square's
    strongest field where thin steel crosses it."""
    size, side = np.linalg.norm(field, axis=-1), _FIELD_SPACING
    down, along = np.array(size.shape) // side
    squares = size[: down * side, : along * side].reshape(down, side, along, side)
    squares = squares.swapaxes(1, 2).reshape(down, along, -1)
    middle = (side + 1) * side // 2
    is_thin = squares.max(axis=2) > 10 * squares[:, :, middle]
    within = np.divmod(np.where(is_thin, squares.argmax(axis=2), middle), side)
    rows, columns = (side * np.indices((down, along)) + within).reshape(2, -1)
    pixels, vectors = rows * size.shape[1] + columns, field[rows, columns]
    symbols = Symbols(pixels, np.full(len(pixels), 0.4 * side), np.arange(len(pixels)), vectors)
    # The direction of a far weaker field is mostly the mesh's error.
    return _directed(symbols, vectors * (size[rows, columns, None] > 1e-3 * size.max()))


def patches_of(marks: Ints, chosen: set[int]) -> Iterator[tuple[Ints, Ints, Floats]]:
    """For each patch of those marks in an image: the rows and the columns of its inner pixels, and
    their distances from its outline."""
    if not (is_inner := np.isin(marks, list(chosen))).any():
        return
    from scipy import ndimage

    padded = np.pad(marks, 1, constant_values=-1)
    for neighbours in (padded[2:, 1:-1], padded[:-2, 1:-1], padded[1:-1, 2:], padded[1:-1, :-2]):
        is_inner &= neighbours == marks
    numbers = ndimage.label(is_inner)[0]
    for number, box in enumerate(ndimage.find_objects(numbers), 1):
        is_own = numbers[box] == number
        depths = ndimage.distance_transform_edt(np.pad(is_own, 1))[1:-1, 1:-1]
        rows, columns = np.nonzero(is_own)
        yield rows + box[0].start, columns + box[1].start, depths[is_own] + 0.5


def _placed(frame: Frame, marks: set[int]) -> Symbols:
    found = [np.empty((3, 0))]
    for patch, (rows, columns, depths) in enumerate(patches_of(frame.marks, marks)):
        if len(rows) >= _SMALLEST**2:
            chosen = _spread(rows, columns, depths)
            radius = np.clip(0.8 * depths.max(), _SMALLEST, _LARGEST)
            pixels = rows[chosen] * frame.shape[1] + columns[chosen]
            found.append(np.array(np.broadcast_arrays(pixels, radius, patch)))
    pixels, radii, patches = np.hstack(found)
    return Symbols(pixels.astype(int), radii, patches.astype(int), np.zeros((len(pixels), 3)))


def _spread(rows: Ints, columns: Ints, depths: Floats) -> Ints:
    """Some of a patch's pixels: a lattice in a wide patch, or a row along a narrow one."""
    is_wide = depths.max() > 0.75 * _SPACING
    # A curved or tapered patch is not equally deep all along its middle.
    least = 2 * _LARGEST if is_wide else min(depths.max() - 1, 0.85 * depths.max())
    left = np.flatnonzero(depths >= least)
    distances = np.hypot(rows[left] - rows.mean(), columns[left] - columns.mean())
    left = left[np.argsort(distances - 2 * depths[left] * (not is_wide), kind="stable")]
    if is_wide:
        offsets = np.array([rows[left] - rows[left[0]], columns[left] - columns[left[0]]])
        return left[~(offsets % _SPACING).any(axis=0)]
    chosen, spacing = [], np.clip(3 * depths.max(), 0.3 * _SPACING, _SPACING)
    while len(left):
        chosen.append(first := left[0])
        left = left[np.hypot(rows[left] - rows[first], columns[left] - columns[first]) >= spacing]
    return np.array(chosen)


def _at(
    frame: Frame, symbols: Symbols, field: Callable[[CellQuadrature], Floats], components: int
) -> Floats:
    """Collective. The field at the symbols' pixels."""
    values = np.zeros((len(symbols.pixels), components))
    if len(values):
        own, order = frame.pixels.among(symbols.pixels), np.argsort(symbols.pixels)
        places = order[np.searchsorted(symbols.pixels, own.rows, sorter=order)]
        values[places] = own.unfolded(*own.sampled((field, components)))
    return summed(frame.mesh.comm, values)


def _directed(symbols: Symbols, vectors: Floats) -> Symbols:
    """Those at which the vector is not zero."""
    sizes = np.linalg.norm(vectors, axis=1)
    symbols.directions = vectors / np.maximum(sizes, 1e-300)[:, None]
    return symbols.select(sizes > 0)
