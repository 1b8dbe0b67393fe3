"""The meshes that the options ask for, and the spaces on them, which a sweep reuses."""

from __future__ import annotations

from collections.abc import Callable, Hashable

from mpi4py import MPI

from ..elements.ladder import Ladder
from ..elements.space import Space
from ..errors import InputError, collectively
from ..inputs.given import Given
from ..inputs.mesh_file import read_mesh
from ..inputs.probe_file import LENGTH_UNITS
from ..meshes.builtin import SHAPES
from ..meshes.hierarchy import from_root, from_shape
from ..meshes.mesh import Mesh
from . import options as o
from .boundary import Boundary
from .capacity import check_capacity

SpaceType = Callable[[Mesh], Space]


def mesh_source(given: Given) -> str:
    """A built-in mesh's name, or a file's path."""
    name = given[o.MESH]
    return name if name in SHAPES else given.values[o.MESH.name].path()


class Domain:
    def __init__(self, given: Given, comm: MPI.Comm) -> None:
        self.key = self.key_of(given)
        self.meshes = _meshes(given, comm)
        self._ladder: tuple[Hashable, Ladder] | None = None

    @staticmethod
    def key_of(given: Given) -> Hashable:
        return mesh_source(given), *(given[option] for option in o.DOMAIN[1:])

    def ladder(self, space_type: SpaceType, boundary: Boundary) -> Ladder:
        key = space_type, boundary.key
        if self._ladder is None or self._ladder[0] != key:
            self._ladder = None
            spaces = [space_type(mesh) for mesh in self.meshes]
            fixed = [space.on_facets(boundary.fixed_facets(space.mesh)) for space in spaces]
            self._ladder = key, Ladder(spaces, fixed, singular=spaces[0].components > 1)
        return self._ladder[1]


def _meshes(given: Given, comm: MPI.Comm) -> list[Mesh]:
    source, refinements = mesh_source(given), given[o.MESH_REFINE]
    unit = LENGTH_UNITS[given[o.MESH_UNIT]].size
    tag_fields = [name.strip() for name in (given[o.MESH_TAGS] or "").split(",") if name.strip()]
    if source in SHAPES:
        if tag_fields:
            raise InputError(f"-mesh_tags is for a mesh file, not for the built-in {source}")
        shape = SHAPES[source](given[o.MESH_CELLS])
        check_capacity(given, comm, shape.cell_count, shape.dimension)
        meshes = from_shape(comm, shape, refinements)
        for mesh in meshes if unit != 1 else []:
            mesh.points *= unit
        return meshes
    if o.MESH_CELLS in given:
        raise InputError(
            f"-mesh_cells is for {', '.join(SHAPES)}; refine {source} with -mesh_refine"
        )
    whole = facts = None
    with collectively(comm):
        if comm.rank == 0:
            whole, labels = read_mesh(source, unit, tag_fields)
            facts = labels, len(whole.cells), whole.points.shape[1]
    labels, cells, dimension = comm.bcast(facts)
    check_capacity(given, comm, cells, dimension)
    return from_root(comm, whole, labels, refinements)
