"""From a built-in shape or a whole mesh on rank 0 to distributed meshes, coarsest first."""

from __future__ import annotations

from collections.abc import Callable

from mpi4py import MPI

from ...runtime.arrays import Floats
from ...runtime.parallel import even_run
from .builtin import Shape
from .mesh import Mesh
from .partition import by_graph
from .piece import Labels, Piece
from .refinement import refine

Projection = Callable[[Floats], Floats] | None


def from_shape(comm: MPI.Comm, shape: Shape, refinements: int) -> list[Mesh]:
    """The hierarchy from the coarsest mesh of this kind of shape to `shape`, refined further so
    many times."""
    shape, halvings = shape.coarsest()
    labels, refinements = shape.labels(), refinements + halvings
    if _too_coarse(comm, shape.cell_count, refinements):
        whole = shape.piece(0, shape.cell_count) if comm.rank == 0 else None
        return from_root(comm, whole, labels, refinements, shape.to_boundary)
    piece = shape.piece(*even_run(comm, shape.cell_count))
    return _refined(Mesh.join(comm, piece, labels), refinements, shape.to_boundary)


def from_root(
    comm: MPI.Comm,
    whole: Piece | None,
    labels: Labels,
    refinements: int,
    to_boundary: Projection = None,
) -> list[Mesh]:
    """The distributed hierarchy of a mesh that only rank 0 has, as `whole`. Rank 0 first refines
    the mesh until it has enough cells to partition."""
    pieces = None
    if whole is not None:
        while _too_coarse(comm, len(whole.cells), refinements):
            whole = refine(Mesh.join(MPI.COMM_SELF, whole, labels), to_boundary).piece()
            refinements -= 1
        pieces = by_graph(comm, whole, labels)
    piece = pieces[0] if pieces and comm.size == 1 else comm.scatter(pieces)
    return _refined(Mesh.join(comm, piece, labels), comm.bcast(refinements), to_boundary)


def _too_coarse(comm: MPI.Comm, cells: int, refinements: int) -> bool:
    """Whether to refine before partitioning. Children stay on their parent's rank, so the coarsest
    level sets the load balance of all levels."""
    return refinements > 1 and cells < max(100, 32 * comm.size)


def _refined(mesh: Mesh, refinements: int, to_boundary: Projection) -> list[Mesh]:
    meshes = [mesh]
    for _ in range(refinements):
        meshes.append(refine(meshes[-1], to_boundary))
    return meshes
