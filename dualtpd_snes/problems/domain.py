"""The meshes that the options ask for, and the spaces on them, which a sweep reuses."""

from __future__ import annotations

import copy
from collections.abc import Hashable

from mpi4py import MPI

from ..elements.ladder import Ladder, SpaceType
from ..elements.space import Order
from ..errors import InputError, collectively
from ..inputs.given import Given
from ..inputs.mesh_file import read_mesh
from ..inputs.probe_file import LENGTH_UNITS
from ..meshes.builtin import SHAPES
from ..meshes.hierarchy import from_root, from_shape
from ..meshes.lineage import Adapted
from ..meshes.mesh import Mesh
from . import options as o
from .boundary import Boundary
from .capacity import check_capacity

# A cycle's cost stays in proportion to the finest mesh if the levels grow at least so fast.
_LEAST_GROWTH = 1.6
# Coarser meshes than one of so many cells save the multigrid nothing.
_FEW_CELLS = 3000


def mesh_source(given: Given) -> str:
    """A built-in mesh's name, or a file's path."""
    name = given[o.MESH]
    return name if name in SHAPES else given.values[o.MESH.name].path()


class Domain:
    def __init__(self, given: Given, comm: MPI.Comm) -> None:
        self.key = self.key_of(given)
        self.meshes = _meshes(given, comm)
        # The mesh that the options give, and those adapted from it that are kept as levels.
        self.history = self.meshes[-1:]
        self._ladder: tuple[Hashable, Ladder] | None = None

    @staticmethod
    def key_of(given: Given) -> Hashable:
        return mesh_source(given), *(given[option] for option in o.DOMAIN[1:])

    def with_mesh(self, mesh: Mesh) -> Domain:
        """Another domain, whose finest mesh is this one, adapted from the present finest."""
        meshes, history = self.meshes, self.history
        if len(history) > 1 and history[-1].total_cells < _LEAST_GROWTH * history[-2].total_cells:
            step, earlier = mesh.lineage, history[-1].lineage
            assert isinstance(step, Adapted) and isinstance(earlier, Adapted)
            mesh.lineage, history = step.after(earlier), history[:-1]
            meshes = meshes[:-1] or history[-1:]
        first = max([0, *(i for i, each in enumerate(meshes) if each.total_cells < _FEW_CELLS)])
        domain = copy.copy(self)
        domain.meshes, domain.history = [*meshes[first:], mesh], [*history, mesh]
        domain._ladder = None
        return domain

    def ladder(self, space_type: SpaceType, boundary: Boundary, order: Order) -> Ladder:
        key = space_type, boundary.key, order.degree, order.curves is None, order.quadrature
        if self._ladder is None or self._ladder[0] != key:
            self._ladder = None
            ladder = Ladder.on(self.meshes, space_type, boundary.fixed, order)
            self._ladder = key, ladder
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
        meshes[-1].curves = shape.curves(meshes[-1])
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
