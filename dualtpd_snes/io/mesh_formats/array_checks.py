"""Checks and copies the `points` and `cells` of a mesh that is given as arrays."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...runtime.arrays import Floats, Ints
from ...runtime.errors import InputError, shown

# By the dimension and the number of columns.
_KINDS = {
    2: {3: "triangle", 4: "quad", 6: "triangle"},
    3: {4: "tetra", 8: "hexahedron", 10: "tetra"},
}
_COLUMNS = {
    2: "on a 2D mesh it needs 3 columns (triangles), 4 (quadrilaterals) or 6 (curved triangles)",
    3: "on a 3D mesh it needs 4 columns (tetrahedra), 8 (hexahedra) or 10 (curved tetrahedra)",
}
_TRANSPOSE = ". If it is transposed, give its .T"
# Of the extent, as for a file.
_FLAT = 1e-9
# Each corner's neighbours, in the same sense at all corners.
_NEIGHBOURS = {
    "quad": ("13", "20", "31", "02"),
    "hexahedron": ("134", "205", "316", "027", "750", "461", "572", "643"),
}


def as_array(value: Any, name: str, kinds: str, needs: str) -> np.ndarray:
    """It is not empty, and its dtype is of one of those `kinds`. Messages call it `name`."""
    try:
        array = np.asarray(value)
    except (TypeError, ValueError) as error:
        raise InputError(f"`{name}` must be {needs}, with rows of equal length") from error
    if not array.size:
        raise InputError(f"`{name}` is empty")
    if array.dtype.kind not in kinds:
        found = f"holds {array.dtype}" if array.ndim else f"is a {type(value).__name__}"
        raise InputError(f"`{name}` must be {needs}, but {found}")
    if np.ma.is_masked(value):
        raise InputError(f"`{name}` has masked entries")
    return array


def checked_indices(indices: np.ndarray, name: str, count: int, things: str) -> Ints:
    """A copy of indices of so many `things`."""
    least, most = int(indices.min()), int(indices.max())
    if least < 0 or most >= count:
        advice = ". If it counts from 1, subtract 1" * (least > 0 and most == count)
        raise InputError(
            f"`{name}` has the index {least if least < 0 else most}, but the {things} are numbered "
            f"from 0 to {count - 1}{advice}"
        )
    return np.array(indices, np.int64, order="C")


def shape_error(name: str, array: np.ndarray, needs: str, widths: Any) -> InputError:
    is_transposed = array.ndim == 2 and len(array) in widths
    return InputError(
        f"`{name}` has the shape {array.shape}, but {needs}{_TRANSPOSE * is_transposed}"
    )


def checked_points(given: Any) -> Floats:
    points = as_array(given, "points", "iuf", "an array of real numbers")
    if points.ndim != 2 or points.shape[1] not in (2, 3):
        raise shape_error("points", points, "needs a row of 2 or 3 coordinates a point", (2, 3))
    for row in np.flatnonzero(~np.isfinite(points).all(axis=1))[:1]:
        raise InputError(f"`points` must be finite, but row {row} is {shown(points[row])}")
    return np.array(points, float, order="C")


def checked_cells(given: Any, points: Floats) -> tuple[Ints, str]:
    """With their kind."""
    cells = as_array(given, "cells", "iu", "an array of integers")
    if cells.ndim != 2:
        raise shape_error("cells", cells, "needs a row of vertices for each cell", ())
    cells = checked_indices(cells, "cells", len(points), "`points`")
    extents = np.ptp(points[np.bincount(cells.ravel(), minlength=len(points)) > 0], axis=0)
    dimension = 2 if len(extents) == 2 or extents.min() <= _FLAT * extents.max() else 3
    if cells.shape[1] not in _KINDS[dimension]:
        needs = _COLUMNS[dimension]
        if cells.shape[1] in _KINDS[2]:
            needs += ". The `points` of a 2D mesh must lie in a plane of constant x, y or z"
        raise shape_error("cells", cells, needs, _KINDS[dimension])
    for row in np.flatnonzero(~np.diff(np.sort(cells, axis=1), axis=1).all(axis=1))[:1]:
        raise InputError(
            f"row {row} of `cells`, {cells[row].tolist()}, has a vertex twice"
            + _TRANSPOSE * (len(cells) in _KINDS[dimension])
        )
    if (kind := _KINDS[dimension][cells.shape[1]]) in _NEIGHBOURS:
        _refuse_twists(points[:, np.argsort(extents)[-dimension:]], cells, kind)
    return cells, kind


def _refuse_twists(points: Floats, cells: Ints, kind: str) -> None:
    """In the order of a tensor product, half of a cell's corners turn the other way."""
    signs = np.zeros(len(cells))
    for corner, others in enumerate(_NEIGHBOURS[kind]):
        edges = points[cells[:, list(map(int, others))]] - points[cells[:, corner, None]]
        signs += np.sign(np.linalg.det(edges))
    order = "the quadrilateral" if kind == "quad" else "the bottom, and then the top alike"
    for row in np.flatnonzero(np.abs(signs) < cells.shape[1] / 2)[:1]:
        raise InputError(
            f"row {row} of `cells`, {cells[row].tolist()}, is flat or twisted: its vertices must "
            f"go round {order}"
        )
