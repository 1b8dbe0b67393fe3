"""A mesh that is given as arrays of points and cells."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..fem.meshes.piece import GroupKey, Labels, Piece
from ..fem.meshes.serial_mesh import SerialMesh
from ..fem.meshes.splitting import KINDS
from ..runtime.arrays import Floats, Ints
from ..runtime.errors import InputError
from .mesh_file import connect_listing
from .mesh_formats.array_checks import checked_cells, checked_points
from .mesh_formats.array_groups import Name, Selection, boundaries_of, regions_of
from .mesh_formats.listing import Block, Listing, kind_of


@dataclass(frozen=True, eq=False, init=False, repr=False)
class MeshArrays:
    """Checked, read-only copies of a mesh's arrays. All indices count from 0.

    `points` is (n, 2) or (n, 3). The mesh is 2D if the points of its cells have two coordinates or
    share one of three. A row of `cells` is then a triangle, a quadrilateral or a triangle of 6
    nodes; otherwise a tetrahedron, a hexahedron or a tetrahedron of 10 nodes. Corners come first,
    and go round a quadrilateral, or round a hexahedron's bottom and then its top.

    `regions` maps a name or a tag to cell indices, a mask, or a condition `f(x, y[, z])` on the
    cells' centres; or it is an array with each cell's tag. `boundaries` maps a name or a tag to
    rows of vertices, or to a condition that all vertices of an exterior facet must meet. Conditions
    are evaluated here, in the unit of `points`, and only the indices are kept.
    """

    points: Floats
    cells: Ints
    regions: Mapping[Name, Ints]  # rows of `cells`
    boundaries: Mapping[Name, Ints]  # each facet's corners
    kind: str  # of the cells, one of `KINDS`

    def __init__(
        self,
        points: ArrayLike,
        cells: ArrayLike,
        regions: Mapping[Any, Selection] | ArrayLike | None = None,
        boundaries: Mapping[Any, Selection] | None = None,
    ) -> None:
        points = checked_points(points)
        cells, kind = checked_cells(cells, points)
        groups = {
            "regions": regions_of(regions, points, cells[:, : KINDS[kind].corners]),
            "boundaries": boundaries_of(boundaries, points, cells, kind),
        }
        for array in (points, cells, *(rows for own in groups.values() for rows in own.values())):
            array.flags.writeable = False
        vars(self).update(points=points, cells=cells, kind=kind)
        vars(self).update({name: MappingProxyType(own) for name, own in groups.items()})

    @property
    def dimension(self) -> int:
        return KINDS[self.kind].dimension

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.points, self.cells, dict(self.regions), dict(self.boundaries))

    def __repr__(self) -> str:
        return (
            f"<MeshArrays: {len(self.points)} points, {len(self.cells)} {self.kind} cells, "
            f"regions {list(self.regions)}, boundaries {list(self.boundaries)}>"
        )


def connect_arrays(
    arrays: MeshArrays,
    metres_per_unit: float = 1.0,
    shape: Callable[[SerialMesh], None] | None = None,
) -> tuple[Piece, Labels]:
    """As `read_mesh`, on one rank. `shape` gives the boundary its roles."""
    regions = {_key(name): rows for name, rows in arrays.regions.items()}
    listing = Listing(arrays.points, [Block(arrays.kind, arrays.cells, regions)])
    for name, facets in arrays.boundaries.items():
        kind = kind_of(arrays.dimension - 1, facets.shape[1])
        listing.blocks.append(Block(kind, facets, {_key(name): np.arange(len(facets))}))
    uses = np.bincount(arrays.cells.ravel(), minlength=len(arrays.points))
    if len(unused := np.flatnonzero(uses == 0)):
        listing.warnings.append(
            f"{len(unused)} of its `points`, such as row {unused[0]}, are in none of its `cells`, "
            "and are left out."
        )
    try:
        piece, labels = connect_listing(listing, metres_per_unit, (), shape)
    except InputError as error:
        raise InputError(f"the mesh of `points` and `cells`: {error}") from None
    labels.diagnostics.warnings = [f"the mesh: {each}" for each in labels.diagnostics.warnings]
    return piece, labels


def _key(name: Name) -> GroupKey:
    return (name, None) if isinstance(name, str) else (None, name)
