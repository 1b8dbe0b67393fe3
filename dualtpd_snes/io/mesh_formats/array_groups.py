"""The `regions` and `boundaries` of a mesh that is given as arrays, as checked indices."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...fem.formulas.functions import PythonFunction
from ...fem.meshes.mesh import local_sides
from ...fem.meshes.splitting import KINDS
from ...runtime.arrays import Bools, Floats, Ints, rows_by_value
from ...runtime.errors import InputError, shown
from .array_checks import as_array, checked_indices, shape_error

Name = str | int  # or a tag
Selection = ArrayLike | Callable[..., Any]
_SIDES = {
    "triangle": local_sides(2),
    "tetra": local_sides(3),
    "quad": np.array([[0, 1], [1, 2], [2, 3], [3, 0]]),
    "hexahedron": np.array([list(map(int, face)) for face in KINDS["hexahedron"].faces]),
}


def regions_of(given: Any, points: Floats, corners: Ints) -> dict[Name, Ints]:
    """Each region's rows of the cells, which have these `corners`."""
    count = len(corners)
    if given is not None and not isinstance(given, Mapping):
        tags = as_array(given, "regions", "iu", "a dict, or an array of integer tags")
        if tags.shape != (count,):
            raise shape_error("regions", tags, f"needs a tag for each of the {count} cells", ())
        return {int(tag): rows for tag, rows in rows_by_value(tags.astype(np.int64))}
    regions = {}
    for key, name, selection in _members(given, "regions"):
        if callable(selection):
            selection = _holds(selection, name, points[corners].mean(axis=1))
        chosen = as_array(selection, name, "biu", "cell indices, a boolean mask or a function")
        if chosen.dtype == bool:
            if chosen.shape != (count,):
                raise shape_error(name, chosen, f"a mask needs one entry a cell, ({count},)", ())
            if not len(chosen := np.flatnonzero(chosen)):
                raise InputError(f"`{name}` selects no cell")
        if chosen.ndim != 1:
            raise shape_error(name, chosen, "cell indices need one dimension", ())
        rows = regions[key] = np.sort(checked_indices(chosen, name, count, "`cells`"))
        for row in rows[1:][np.diff(rows) == 0][:1]:
            raise InputError(f"`{name}` has the cell {row} twice. A mask needs the dtype bool")
    return regions


def boundaries_of(given: Any, points: Floats, cells: Ints, kind: str) -> dict[Name, Ints]:
    """The corners of each boundary's facets."""
    if not (members := list(_members(given, "boundaries"))):
        return {}
    sides, boundaries = _Sides(cells, kind, len(points)), {}
    for key, name, selection in members:
        if callable(selection):
            vertices, is_met = np.unique(sides.exterior), np.zeros(len(points), bool)
            is_met[vertices] = _holds(selection, name, points[vertices])
            boundaries[key] = sides.exterior[is_met[sides.exterior].all(axis=1)]
            if not len(boundaries[key]):
                raise InputError(
                    f"`{name}` selects no facet: it must hold at all vertices of an exterior "
                    f"facet, and holds at {is_met.sum()} vertices. It is given the coordinates in "
                    f"the mesh's unit, from {shown(points.min(axis=0))} to "
                    f"{shown(points.max(axis=0))}; compare them with np.isclose"
                )
        else:
            boundaries[key] = sides.checked(selection, name)
    return boundaries


def _members(given: Any, argument: str) -> Iterator[tuple[Name, str, Any]]:
    """Each key, what messages call it, and its value."""
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"`{argument}` must be a dict, not a {type(given).__name__}")
    for key, value in (given or {}).items():
        is_tag = isinstance(key, int | np.integer) and not isinstance(key, bool)
        if not (is_tag or (isinstance(key, str) and key.strip())):
            raise InputError(f"`{argument}` needs names or integer tags as keys, not {key!r}")
        own: Name = int(key) if is_tag else "".join(key)
        yield own, f"{argument}[{own!r}]", value


class _Condition(PythonFunction):
    def error(self, cause: str) -> InputError:
        return InputError(f"`{self.argument}` {cause}")


def _holds(function: Callable[..., Any], name: str, points: Floats) -> Bools:
    dimension = 3 if points[:, 2:].any() else 2
    bounds = np.array([points.min(axis=0), points.max(axis=0)])
    values = _Condition(function, name, dimension, 1, bounds, is_revolved=False)(points)[0]
    for value in values[(values != 0) & (values != 1)][:1]:
        raise InputError(f"`{name}` must return True or False for each point, not {value:g}")
    return np.asarray(values == 1)


class _Sides:
    """The distinct sides of the cells."""

    def __init__(self, cells: Ints, kind: str, points: int) -> None:
        width, self._points = _SIDES[kind].shape[1], points
        # A facet of second order may list the nodes on its edges too.
        self._widths = [width, width * (width + 1) // 2][
            : 1 + (cells.shape[1] > KINDS[kind].corners)
        ]
        sides = cells[:, _SIDES[kind]].reshape(-1, width)
        self._keys, firsts, counts = np.unique(_keys(sides), return_index=True, return_counts=True)
        self._corners = sides[firsts]
        self.exterior: Ints = self._corners[counts == 1]

    def checked(self, given: Any, name: str) -> Ints:
        """The corners in their given order, which orients an inner facet."""
        facets = as_array(given, name, "iu", "an array of the facets' vertices, or a function")
        if facets.ndim != 2 or facets.shape[1] not in self._widths:
            needs = f"needs a row of {self._widths[0]} vertices for each facet"
            raise shape_error(name, facets, needs, self._widths)
        facets = checked_indices(facets[:, : self._widths[0]], name, self._points, "`points`")
        keys = _keys(facets)
        places = np.minimum(np.searchsorted(self._keys, keys), len(self._keys) - 1)
        for row in np.flatnonzero(self._keys[places] != keys)[:1]:
            raise InputError(f"row {row} of `{name}`, {facets[row].tolist()}, is no side of a cell")
        if facets.shape[1] == 4:
            on_diagonal = (self._corners[places, ::2, None] == facets[:, None, ::2]).sum((1, 2))
            for row in np.flatnonzero(on_diagonal == 1)[:1]:
                raise InputError(
                    f"row {row} of `{name}`, {facets[row].tolist()}, must go round its facet"
                )
        return facets


def _keys(facets: Ints) -> np.ndarray:
    """Strings of bytes, equal exactly for the facets that have the same vertices."""
    rows = np.ascontiguousarray(np.sort(facets, axis=1), ">u4")
    return rows.view(f"S{4 * rows.shape[1]}")[:, 0]
