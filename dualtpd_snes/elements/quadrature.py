"""Quadrature on simplices, as barycentric points and weights that sum to 1."""

from __future__ import annotations

import itertools
from functools import cache

import numpy as np

from ..arrays import Floats

# Symmetric rules with positive weights, as (weight, one point of an orbit). The triangle's is
# Dunavant's of degree 4, the tetrahedron's Walkington's of degree 5.
_ORBITS: dict[int, list[tuple[float, tuple[float, ...]]]] = {
    2: [
        (0.223381589678011466, (0.445948490915964886,) * 2 + (0.108103018168070228,)),
        (0.109951743655321868, (0.091576213509770743,) * 2 + (0.816847572980458514,)),
    ],
    3: [
        (0.112687925718015851, (0.310885919263300610,) * 3 + (0.067342242210098170,)),
        (0.073493043116361950, (0.092735250310891226,) * 3 + (0.721794249067326322,)),
        (0.042546020777081466, (0.045503704125649649,) * 2 + (0.454496295874350351,) * 2),
    ],
}


@cache
def rule(dimension: int) -> tuple[Floats, Floats]:
    """Exact at least to degree 4."""
    if dimension == 1:
        nodes, weights = np.polynomial.legendre.leggauss(3)
        return np.column_stack([1 - nodes, 1 + nodes]) / 2, weights / 2
    pairs = [
        (weight, point)
        for weight, orbit in _ORBITS[dimension]
        for point in sorted(set(itertools.permutations(orbit)))
    ]
    return np.array([point for _, point in pairs]), np.array([weight for weight, _ in pairs])
