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
    """Reaches `shape` by refining the coarsest mesh of its kind."""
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
    """`whole` is given on rank 0 alone, which refines it until there is enough to share."""
    pieces = None
    if whole is not None:
        while _too_coarse(comm, len(whole.cells), refinements):
            whole = refine(Mesh.join(MPI.COMM_SELF, whole, labels), to_boundary).piece()
            refinements -= 1
        pieces = by_graph(comm, whole, labels)
    piece = pieces[0] if pieces and comm.size == 1 else comm.scatter(pieces)
    return _refined(Mesh.join(comm, piece, labels), comm.bcast(refinements), to_boundary)


def _too_coarse(comm: MPI.Comm, cells: int, refinements: int) -> bool:
    """Children stay with their parent, so the coarsest level sets the balance of all."""
    return refinements > 1 and cells < max(100, 32 * comm.size)


def _refined(mesh: Mesh, refinements: int, to_boundary: Projection) -> list[Mesh]:
    meshes = [mesh]
    for _ in range(refinements):
        meshes.append(refine(meshes[-1], to_boundary))
    return meshes
