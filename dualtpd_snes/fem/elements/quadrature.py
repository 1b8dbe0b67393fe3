"""Quadrature on simplices, as barycentric points and weights that sum to 1."""

from __future__ import annotations

import itertools
from functools import cache

import numpy as np

from ...runtime.arrays import Floats

Rule = tuple[Floats, Floats]

# Symmetric rules with positive weights by dimension and degree, as (weight, one point of an orbit
# less its last coordinate). The triangle's are Dunavant's, and the tetrahedron's Walkington's of
# degree 5 and Keast's of degree 6.
_ORBITS: dict[int, dict[int, list[tuple[float, tuple[float, ...]]]]] = {
    2: {
        2: [(1 / 3, (1 / 6,) * 2)],
        4: [
            (0.223381589678011466, (0.445948490915964886,) * 2),
            (0.109951743655321868, (0.091576213509770743,) * 2),
        ],
        6: [
            (0.116786275726379366, (0.249286745170910421,) * 2),
            (0.050844906370206817, (0.063089014491502228,) * 2),
            (0.082851075618373575, (0.053145049844816947, 0.310352451033784405)),
        ],
        8: [
            (0.144315607677787168, (1 / 3,) * 2),
            (0.095091634267284625, (0.459292588292723156,) * 2),
            (0.103217370534718250, (0.170569307751760207,) * 2),
            (0.032458497623198080, (0.050547228317030975,) * 2),
            (0.027230314174434994, (0.008394777409957605, 0.263112829634638113)),
        ],
    },
    3: {
        2: [(1 / 4, ((5 - 5**0.5) / 20,) * 3)],
        5: [
            (0.112687925718015851, (0.310885919263300610,) * 3),
            (0.073493043116361950, (0.092735250310891226,) * 3),
            (0.042546020777081466, (0.045503704125649649,) * 2 + (0.454496295874350351,)),
        ],
        6: [
            (0.039922750258167492, (0.214602871259152029,) * 3),
            (0.010077211055320643, (0.040673958534611353,) * 3),
            (0.055357181543654722, (0.322337890142275510,) * 3),
            (27 / 560, (0.063661001875017525,) * 2 + (0.269672331458315808,)),
        ],
    },
}


@cache
def rule(dimension: int, degree: int = 4) -> Rule:
    """A rule with positive weights on the simplex, which is exact at least to that degree."""
    tabulated = [each for each in _ORBITS.get(dimension, {}) if each >= degree > 1]
    if not tabulated:
        return _conical(dimension, degree // 2 + 1)
    points, weights = [], []
    for weight, orbit in _ORBITS[dimension][min(tabulated)]:
        last = next((x for x in orbit if abs(1 - sum(orbit) - x) < 1e-15), 1 - sum(orbit))
        own = sorted(set(itertools.permutations((*orbit, last))))
        points += own
        weights += [weight] * len(own)
    return np.array(points), np.array(weights)


def _conical(dimension: int, a_side: int) -> Rule:
    """A product of Gauss-Jacobi rules on the collapsed cube."""
    points, weights = np.ones((1, 1)), np.ones(1)
    for power in range(dimension):
        heights, factors = _gauss_jacobi(a_side, power)
        lower = np.kron((1 - heights)[:, None], points)
        points = np.column_stack([lower, np.repeat(heights, len(weights))])
        weights = np.kron(factors, weights)
    return points, weights


def _gauss_jacobi(count: int, power: int) -> Rule:
    """For the weight `(1 - x)^power` on [0, 1], by Golub and Welsch's eigenvalue problem.

    SciPy has this too, but takes longer to import than a small problem takes to solve.
    """
    n = np.arange(count, dtype=float)
    s = 2 * n + power
    diagonal = -(power**2) / np.maximum(s * (s + 2), 1)
    beside = 2 * n[1:] * (n[1:] + power) / (s[1:] * np.sqrt(s[1:] ** 2 - 1))
    roots, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(beside, -1))
    return (roots + 1) / 2, vectors[0] ** 2
