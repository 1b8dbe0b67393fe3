"""The curved edges of a file's higher-order elements."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from ...fem.meshes.arcs import Arcs
from ...fem.meshes.splitting import KINDS
from ...runtime.arrays import Floats, Ints
from ...runtime.diagnostics import Diagnostics
from .listing import Block

# Files round their coordinates, so a node this near its edge, over that edge's length, is on it.
_STRAIGHT = 1e-4
Pair = tuple[int, int]  # of an element's corners


def curved_edges(points: Floats, cells: list[Block], diagnostics: Diagnostics) -> Arcs:
    ends, bulges = [np.empty((0, 2), np.int64)], [np.empty((0, 3))]
    higher = [block for block in cells if block.nodes.shape[1] > KINDS[block.kind].corners]
    for block in higher:
        kind = KINDS[block.kind]
        order = 2 + sum(
            block.nodes.shape[1] - kind.corners > most for most in kind.most_extra_nodes
        )
        edges = _edge_nodes(points, block, order)
        own = {
            pair: _bulges(points, block.nodes[:, pair], block.nodes[:, columns])
            for pair, columns in edges.items()
        }
        for pair, bulge in [*own.items(), *_diagonals(points, block, own)]:
            is_curved = bulge.any(axis=1)
            ends.append(block.nodes[is_curved][:, pair])
            bulges.append(bulge[is_curved])
        if order > 2 and any(bulge.any() for bulge in own.values()):
            diagnostics.warnings.append(
                f"its curves of order {order} are taken as those of order 2."
            )
    diagnostics.warnings = list(dict.fromkeys(diagnostics.warnings))
    arcs = Arcs(np.vstack(ends), np.vstack(bulges))
    if higher:
        shape = (
            "with curved cells" if len(arcs.ends) else "but straight, so its vertices are enough"
        )
        diagnostics.notes.append(f"The mesh is of higher order, {shape}.")
    return arcs


def _edge_nodes(points: Floats, block: Block, order: int) -> dict[Pair, Ints]:
    """For each edge's corners, the columns of its nodes in turn. Each format has another order, so
    they are found from where they lie in most elements."""
    from scipy.optimize import linear_sum_assignment

    kind = KINDS[block.kind]
    rings = _rings(block)
    pairs = list(itertools.combinations(range(kind.corners), 2))
    if rings:
        sides = [{int(ring[i - 1]), int(ring[i])} for ring in rings for i in range(len(ring))]
        pairs = [pair for pair in pairs if set(pair) in sides]
    some = points[block.nodes[:: 1 + len(block.nodes) // 500]]
    first, second = some[:, np.array(pairs).T, None].swapaxes(0, 1)
    places = first + (second - first) * (np.arange(1, order) / order)[:, None]
    misses = places.reshape(len(some), -1, 1, 3) - some[:, None, kind.corners :]
    sizes = np.ptp(some, axis=1).max(axis=1)[:, None, None]
    found, columns = linear_sum_assignment(
        (np.linalg.norm(misses, axis=3) / (sizes + 1e-300)).sum(axis=0)
    )
    if len(found) < places[0].size // 3:
        return {}
    return dict(zip(pairs, kind.corners + columns.reshape(len(pairs), -1), strict=True))


def _rings(block: Block) -> tuple[str, ...]:
    return KINDS[block.kind].faces or ("0123",) * (block.kind == "quad")


def _bulges(points: Floats, ends: Ints, nodes: Ints) -> Floats:
    """Of the parabola that is nearest to each edge's nodes; zero for a straight edge."""
    t, start = np.linspace(0, 1, nodes.shape[1] + 2)[1:-1], points[ends[:, 0]]
    chords, shape = points[ends[:, 1]] - start, 4 * t * (1 - t)
    offsets = points[nodes] - start[:, None] - t[:, None] * chords[:, None]
    bulges = np.einsum("n,eni->ei", shape / (shape @ shape), offsets)
    off_line = np.linalg.norm(np.cross(bulges, chords), axis=1)
    return np.where((off_line > _STRAIGHT * (chords**2).sum(axis=1))[:, None], bulges, 0.0)


def _diagonals(
    points: Floats, block: Block, edges: dict[Pair, Floats]
) -> Iterator[tuple[Pair, Floats]]:
    """Splitting may add these. In a curved quadrilateral or hexahedron they pass its middle."""
    boxes = [(ring, [(0, 2), (1, 3)]) for ring in _rings(block) if len(ring) == 4]
    boxes += [("01234567", [(0, 6), (1, 7), (2, 4), (3, 5)])] * (block.kind == "hexahedron")
    for ring, diagonals in boxes if edges else []:
        corners = list(map(int, ring))
        own = np.array([bulge for pair, bulge in edges.items() if set(pair) <= set(corners)])
        middle = points[block.nodes[:, corners]].mean(axis=1) + own.sum(axis=0) * 2 / len(corners)
        for first, second in diagonals:
            pair = corners[first], corners[second]
            bulge = middle - points[block.nodes[:, pair]].mean(axis=1)
            yield pair, np.where(own.any(axis=(0, 2))[:, None], bulge, 0.0)
