"""From a model's `Mesh` to a hierarchy of distributed meshes, which the `Mesh` then keeps."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping

from mpi4py import MPI

from ...fem.assembly.capacity import Demand, check_capacity
from ...fem.assembly.domain import Domain
from ...fem.meshes.builtin import SHAPES
from ...fem.meshes.hierarchy import from_root, from_shape
from ...fem.meshes.mesh import Mesh as DistributedMesh
from ...fem.meshes.piece import Labels, Piece
from ...io.geometry.cache import default_cache
from ...io.geometry.mesher import meshed
from ...io.geometry.script import is_script
from ...io.mesh_arrays import MeshArrays, connect_arrays
from ...io.mesh_file import read_mesh, refuse_other_programs
from ...io.probe_file import LENGTH_UNITS
from ...runtime.diagnostics import Diagnostics
from ...runtime.errors import collectively
from ..statement.description import Description, communicator, is_adaptive, is_bounded
from .names import geometry_values, names_in
from .outline import Outline

_DEFAULT_CELLS = 8


def domain_of(model: Description) -> Domain:
    """Collective. The last one made from the model's `Mesh`, if nothing that shapes it differs."""
    mesher, built = _Mesher(model), model.mesh._built
    if mesher.key not in built:
        built.clear()
        built[mesher.key] = Domain(mesher.meshes())
    return built[mesher.key]


def demand_of(model: Description) -> Demand:
    reaction, degree = model.reaction, 0
    if reaction is not None:
        varies = callable(reaction) or bool(names_in([str(reaction)]) & set("xyz"))
        degree = 2 * (model.order + varies)
    is_curl, adapts = model.kind != "plaplace", is_adaptive(model)
    return Demand(is_curl, model.order, is_bounded(model), adapts, model.axisymmetric, degree)


class _Mesher:
    def __init__(self, model: Description) -> None:
        self._mesh, self._comm, self._demand = model.mesh, communicator(model), demand_of(model)
        self._outline, self._unit = Outline.of(model), LENGTH_UNITS[model.mesh.unit].size
        self._values: Mapping[str, float] = geometry_values(model)
        # Only these models follow curves.
        self._order = 2 if model.order > 1 or model.mesh.refine or is_bounded(model) else 1
        self._is_script = isinstance(source := model.mesh.source, str) and is_script(source)
        self.key = (
            _Ranks(self._comm),
            self._outline,
            tuple(self._values.items()),
            self._is_script and self._order,
        )

    def meshes(self) -> list[DistributedMesh]:
        """Coarsest first."""
        mesh = self._mesh
        if not mesh.is_built_in:
            return self._distributed(self._read)
        shape = SHAPES[str(mesh.source)](mesh.cells or _DEFAULT_CELLS)
        self._check_capacity(shape.cell_count, shape.dimension)
        if self._outline:
            # The vertices that the disk's refinement moves lie inside its surroundings.
            coarsest, halvings = (shape, 0) if shape.to_boundary else shape.coarsest()

            def make() -> tuple[Piece, Labels]:
                self._outline.apply(serial := coarsest.serial_mesh(self._unit))
                return serial.finished()

            return self._distributed(make, halvings)
        meshes = from_shape(self._comm, shape, mesh.refine)
        for each in meshes if self._unit != 1 else []:
            each.points *= self._unit
        meshes[-1].curves = shape.curves(meshes[-1])
        return meshes

    def _read(self) -> tuple[Piece, Labels]:
        mesh, outline = self._mesh, self._outline.apply
        if isinstance(mesh.source, MeshArrays):
            return connect_arrays(mesh.source, self._unit, outline)
        path = mesh._unchanged_path()
        if not self._is_script:
            return read_mesh(path, self._unit, mesh.tags, outline)
        refuse_other_programs(path)
        folder = default_cache() if mesh.cache is True else mesh.cache
        cache, diagnostics = os.path.expanduser(folder) if folder else None, Diagnostics()
        with meshed(path, self._values, self._order, cache, diagnostics) as (mesh_path, usage):
            piece, labels = read_mesh(mesh_path, self._unit, mesh.tags, outline, name=path)
        labels.diagnostics = Diagnostics.joined([diagnostics, labels.diagnostics])
        labels.constants, labels.idle_constants = usage.constants, tuple(usage.unused)
        labels.script_files = usage.files
        return piece, labels

    def _check_capacity(self, coarse_cells: int, dimension: int) -> None:
        cells = coarse_cells << dimension * min(self._mesh.refine, 100)
        check_capacity(self._demand, self._comm, cells, dimension)

    def _distributed(
        self, make: Callable[[], tuple[Piece, Labels]], halvings: int = 0
    ) -> list[DistributedMesh]:
        """Rank 0 makes the whole mesh, which is refined so many more times than the model says."""
        comm, whole, facts = self._comm, None, None
        with collectively(comm):
            if comm.rank == 0:
                whole, labels = make()
                facts = labels, len(whole.cells), whole.points.shape[1]
        labels, cells, dimension = comm.bcast(facts)
        self._check_capacity(cells << dimension * halvings, dimension)
        return from_root(comm, whole, labels, self._mesh.refine + halvings)


class _Ranks:
    """A communicator as a part of a key. mpi4py's own cannot be hashed."""

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm = comm

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Ranks) and bool(self._comm == other._comm)

    def __hash__(self) -> int:
        return 0
