"""Which facets of a surface lie in planes, and which stand for one smooth curve or surface.

`vertices` has a row for each facet, and `normals` its unit normal.
"""

from __future__ import annotations

import numpy as np

from ...runtime.arrays import Bools, Floats, Ints

# Cosines between normals. A sharper bend than a hexagon's is a crease; files round coordinates.
_CREASE, COPLANAR = 0.45, 1 - 1e-5


def _neighbours(vertices: Ints, normals: Floats) -> tuple[Ints, Ints, Floats]:
    """The pairs of facets that share a vertex and no crease, with their cosines."""
    from scipy import sparse

    rows = np.repeat(np.arange(len(vertices)), vertices.shape[1])
    shape = len(vertices), vertices.max(initial=0) + 1
    incidence = sparse.csr_matrix((np.ones(len(rows)), (rows, vertices.ravel())), shape)
    first, second = (incidence @ incidence.T).nonzero()
    cosines = np.einsum("fi,fi->f", normals[first], normals[second])
    is_smooth = cosines > _CREASE
    return first[is_smooth], second[is_smooth], cosines[is_smooth]


def smooth_patches(vertices: Ints, normals: Floats) -> Ints:
    """Each facet's number among the parts into which creases and gaps divide the surface."""
    from scipy.sparse import coo_matrix, csgraph

    first, second, cosines = _neighbours(vertices, normals)
    graph = coo_matrix((cosines, (first, second)), (len(vertices),) * 2)
    return np.asarray(csgraph.connected_components(graph, directed=False)[1])


def are_flat(vertices: Ints, normals: Floats) -> Bools:
    """Whether each neighbour lies in the facet's plane or beyond a crease, as no chord's do."""
    first, _, cosines = _neighbours(vertices, normals)
    return np.asarray(np.bincount(first[cosines < COPLANAR], minlength=len(vertices)) == 0)
