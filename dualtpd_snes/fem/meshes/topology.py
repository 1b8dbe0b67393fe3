"""Connected parts and holes of a distributed mesh."""

from __future__ import annotations

import numpy as np
from mpi4py import MPI

from ...native import compiled
from ...runtime.arrays import Bools, Floats, Ints
from ...runtime.layout import Layout
from ...runtime.parallel import anywhere, summed
from .mesh import Mesh, local_edges

# The edges ab, bc and ac of each face abc of a tetrahedron.
_FACE_EDGES = np.array([[0, 3, 1], [0, 4, 2], [1, 5, 2], [3, 5, 4]])


def floating_parts(
    mesh: Mesh, grounded: Bools, among: Bools | None = None, across_sides: bool = True
) -> tuple[Ints, int]:
    """Numbers the connected parts without a `grounded` vertex; other cells get -1.

    With `among`, only those cells connect vertices, and only their numbers mean anything.
    """
    from scipy.sparse import coo_matrix, csgraph

    cells = mesh.cells if among is None else mesh.cells[among]
    size, others = len(mesh.points), cells[:, 1:]
    links = np.repeat(cells[:, 0], others.shape[1]), others.ravel()
    graph = coo_matrix((np.ones(others.size, bool), links), (size or 1,) * 2)
    count, local_part = csgraph.connected_components(graph, directed=False)
    local_part = local_part[:size]
    ground, joined = float(mesh.vertices.total), mesh.joined(0) if across_sides else mesh.vertices
    labels = np.where(grounded, ground, mesh.vertices.global_numbers())
    while True:
        highest = np.zeros(count)
        np.maximum.at(highest, local_part, labels)
        labels, before = joined.largest(highest[local_part]), labels
        if not anywhere(mesh.comm, (labels != before).any()):
            break
    names = np.unique(np.concatenate(mesh.comm.allgather(np.unique(labels[labels < ground]))))
    of_cells = labels[mesh.cells[:, 0]]
    return np.where(of_cells < ground, np.searchsorted(names, of_cells), -1), len(names)


def loops(mesh: Mesh, cells: Ints, grounded_vertices: Bools, grounded_edges: Bools) -> list[Floats]:
    """Edge values without curl on these tetrahedra that are no gradients: one for each hole to go
    round, or path between grounded parts. They vanish on the grounded edges.

    They are zero on a spanning tree, and a face with two known edges gives the third. Where no
    face does, one edge becomes a parameter.
    """
    edges, layout = mesh.edges, mesh.joined(1)
    of_cells = edges.of_cells[cells]
    active = np.zeros(layout.size, bool)
    active[of_cells] = True
    active = layout.on_any_rank(active)
    # On the axis of odd sectors all is zero.
    roots, grounded_edges = (
        grounded_vertices | (mesh.joined(0).signs() == 0),
        grounded_edges | (layout.signs() == 0),
    )
    known = ~active | grounded_edges | _spanning_tree(mesh, active, roots)
    faces = of_cells[:, _FACE_EDGES].reshape(-1, 3)
    if _determines_all(layout, faces, known):
        return []

    forward = edges.ends[:, 0][of_cells] == mesh.cells[cells][:, local_edges(3)[:, 0]]
    signs = (2 * forward.astype(np.int8) - 1)[:, _FACE_EDGES].reshape(-1, 3)
    signs[:, 2] *= -1
    columns: list[Floats] = []
    waiting, sides = np.arange(len(faces)), np.ascontiguousarray(faces.T)
    while anywhere(mesh.comm, not known.all()):
        missing = (~known).view(np.int8)[sides].sum(axis=0, dtype=np.int8)
        ready = waiting[missing == 1]
        waiting, sides = waiting[missing > 1], np.compress(missing > 1, sides, axis=1)
        face, slot = np.nonzero(~known[faces[ready]])
        targets = faces[ready[face], slot]
        votes = layout.unsigned.summed(np.bincount(targets, minlength=layout.size))
        for column in columns:
            closing = -signs[ready, slot] * (signs[ready] * column[faces[ready]]).sum(axis=1)
            sums = layout.summed(np.bincount(targets, closing, minlength=layout.size))
            column[votes > 0] = sums[votes > 0] / votes[votes > 0]
        if not anywhere(mesh.comm, len(ready)):
            numbers = layout.original_numbers()
            votes = 1.0 * (numbers == mesh.comm.allreduce(numbers[~known].max(initial=-1), MPI.MAX))
            columns.append(votes * layout.signs())
        known |= votes > 0
    if not columns:
        return []

    # A parameter may turn out to be bound by a face that was never used.
    basis = np.column_stack(columns)
    curls = np.einsum("fs,fsk->fk", signs, basis[faces])
    sizes, combinations = np.linalg.eigh(summed(mesh.comm, curls.T @ curls))
    free = combinations[:, sizes < 1e-9].T
    if 1 < len(free) < len(columns):
        from scipy.linalg import qr

        # In echelon form, the fields' circulations are whole numbers again.
        free = np.linalg.solve(free[:, qr(free, pivoting=True)[2][: len(free)]], free)
    return [basis @ c / np.abs(c)[np.abs(c) > 1e-6].min() for c in free]


def _determines_all(layout: Layout, faces: Ints, known: Bools) -> bool:
    """Whether faces with two known edges determine every edge, so that there is no loop. That is
    the usual case, and far quicker to find without values."""
    sides, count, known = np.array(faces, np.int32, order="C"), len(faces), known.copy()
    while True:
        count, before = compiled.close_faces(count, sides, known.view(np.uint8)), count
        known = layout.on_any_rank(known)
        if not anywhere(layout.comm, count < before):
            return not anywhere(layout.comm, not known.all())


def _spanning_tree(mesh: Mesh, active: Bools, roots: Bools) -> Bools:
    """Flags a spanning tree of the active edges. It grows breadth first from all roots at once, and
    then in each part that has no root."""
    layout, vertices = mesh.joined(1), mesh.joined(0)
    numbers, vertex_numbers, reached = (
        layout.original_numbers(),
        vertices.original_numbers(),
        roots.copy(),
    )
    tree, waiting = np.zeros(layout.size, bool), np.flatnonzero(active)
    while anywhere(mesh.comm, len(waiting)):
        tails, heads = mesh.edges.ends[waiting].T
        crossing = reached[tails] != reached[heads]
        new = np.where(reached[tails], heads, tails)[crossing]
        chosen = np.full(len(reached), -1.0)
        chosen[new] = numbers[waiting[crossing]]
        chosen = vertices.largest(chosen)
        tree[waiting[crossing][chosen[new] == numbers[waiting[crossing]]]] = True
        if not anywhere(mesh.comm, len(new)):
            highest = vertex_numbers[tails[~reached[tails]]].max(initial=-1)
            reached |= vertex_numbers == mesh.comm.allreduce(highest, MPI.MAX)
        reached |= chosen >= 0
        waiting = waiting[~(reached[tails] & reached[heads])]
    return layout.on_any_rank(tree)
