"""Where a model's mesh comes from."""

from __future__ import annotations

import os
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from numpy.typing import ArrayLike

from ...fem.assembly.domain import Domain
from ...fem.meshes.builtin import SHAPES
from ...io.geometry.script import is_script
from ...io.mesh_arrays import MeshArrays
from ...io.probe_file import LENGTH_UNITS
from ...runtime.errors import InputError
from . import arguments as a

Stamp = tuple[int, int]  # a file's size, and the time of its last change


class Built(dict[Hashable, Domain]):
    """The distributed meshes last made from a `Mesh`. A pickled or copied `Mesh` has none."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Built, ()


@dataclass(frozen=True, eq=False)
class Mesh:
    """A mesh of triangles or tetrahedra, with named regions and boundaries.

    Make one with `Mesh.read`, `Mesh.from_arrays` or `Mesh.built_in`. The first solve distributes
    it over the ranks, and every model with the same `Mesh` object then reuses that work.

    `unit` ("m", "cm", "mm" or "in") is the unit of the mesh's coordinates; all other lengths are
    in metres. `refine` counts uniform refinements, which also give the multigrid its levels.

    >>> Mesh.built_in("lshape", 16, refine=1).cells
    16
    """

    source: str | MeshArrays
    _: KW_ONLY
    unit: str = "m"
    refine: int = 0
    cells: int | None = None
    constants: Mapping[str, float | str] = a.EMPTY
    tags: Sequence[str] = ()
    cache: str | bool = True
    _stamp: Stamp | None = field(default=None, repr=False)
    _folder: str = field(default_factory=os.getcwd, repr=False)
    _built: Built = field(default_factory=Built, init=False, repr=False)

    def __post_init__(self) -> None:
        a.check_fields(self, _CHECKS, "mesh.")
        name = self.source if isinstance(self.source, str) else "arrays"
        is_geometry = isinstance(self.source, str) and is_script(self.source)
        for_gmsh = [f"constants[{each!r}]" for each in self.constants]
        for argument in [] if is_geometry else for_gmsh + ["cache"] * (self.cache is not True):
            raise InputError(f"`mesh.{argument}` needs a .geo file as the `mesh`, not {name}")
        if self.tags and self.is_built_in:
            raise InputError(f"`mesh.tags` is for a mesh file, not for the built-in {name}")
        if self.cells and not self.is_built_in:
            raise InputError(
                f"`mesh.cells` is for {', '.join(SHAPES)}; refine {name} with `mesh.refine`"
            )

    @classmethod
    def read(
        cls,
        path: str | os.PathLike[str],
        *,
        unit: str = "m",
        refine: int = 0,
        constants: Mapping[str, float | str] = a.EMPTY,
        tags: str | Sequence[str] = (),
        cache: str | os.PathLike[str] | bool = True,
    ) -> Mesh:
        """A mesh file, or a Gmsh `.geo` script, which Gmsh runs with these `constants`.

        `tags` names the file's field with the cells' tags, and that with the facets' if it is
        another. `cache` is the folder for the meshes of scripts: True for the user's cache, and
        False for none. The file is read by the first solve, and must not change before then.
        """
        name = a.path(path, "path")
        if (stamp := _stamp_of(name)) is None:
            raise InputError(f"`path`: there is no mesh file {name}")
        name = os.path.join(".", name) if name in SHAPES else name
        folder = cache if isinstance(cache, bool) else a.path(cache, "cache")
        return cls(
            name,
            unit=unit,
            refine=refine,
            constants=constants,
            tags=tags,
            cache=folder,
            _stamp=stamp,
        )

    @classmethod
    def from_arrays(
        cls,
        points: ArrayLike,
        cells: ArrayLike,
        *,
        regions: Any = a.EMPTY,
        boundaries: Mapping[str, Any] = a.EMPTY,
        unit: str = "m",
        refine: int = 0,
    ) -> Mesh:
        """`points` has a row of coordinates for each vertex, and `cells` a row of vertex numbers,
        from 0, for each cell. Every rank gives the same arrays.

        A region is an array of cell numbers, a mask, or a function `f(x, y[, z])` that is true at
        its cells' centres. A boundary is an array with the vertex numbers of each facet, or a
        function that is true at all vertices of its facets. Both functions take the mesh's `unit`.

        >>> mesh = Mesh.from_arrays(
        ...     [[0, 0], [1, 0], [1, 1], [0, 1]],
        ...     [[0, 1, 2], [0, 2, 3]],
        ...     regions={"upper": [1]},
        ...     boundaries={"left": lambda x, y: x == 0},
        ...     refine=4,
        ... )
        """
        return cls(MeshArrays(points, cells, regions, boundaries), unit=unit, refine=refine)

    @classmethod
    def built_in(cls, shape: str, cells: int = 8, *, unit: str = "m", refine: int = 0) -> Mesh:
        """The "square" [0, 1]^2, the unit "disk", the "lshape" [-1, 1]^2 less the quadrant
        x > 0, y < 0, or the "cube" [-1, 1]^3, with so many `cells` across."""
        return cls(a.one_of(*SHAPES)(shape, "shape"), unit=unit, refine=refine, cells=cells)

    @property
    def is_built_in(self) -> bool:
        return isinstance(self.source, str) and self.source in SHAPES

    def _unchanged_path(self) -> str:
        """The file as it was named, wherever the working directory now is."""
        name = str(self.source)
        name = name if os.getcwd() == self._folder else os.path.join(self._folder, name)
        if self._stamp and _stamp_of(name) != self._stamp:
            raise InputError(f"the mesh {name} has changed since `Mesh.read`; read it again")
        return name


def _stamp_of(path: str) -> Stamp | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns


_CHECKS: dict[str, a.Check] = {
    "source": a.instance_of(str, MeshArrays),
    "unit": a.one_of(*LENGTH_UNITS),
    "refine": a.whole(0),
    "cells": a.optional(a.whole(1)),
    "constants": a.by_name(a.constant),
    "tags": a.several(a.instance_of(str)),
}
