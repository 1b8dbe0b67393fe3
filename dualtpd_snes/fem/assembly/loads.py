"""Scalar loads that miss no feature of their formula, for runs with bounds."""

from __future__ import annotations

import numpy as np

from ...runtime.arrays import Floats, Ints
from ...runtime.errors import collectively
from ..elements.quadrature import rule
from ..elements.space import Space
from ..formulas.expression import Expression
from ..formulas.remainders import Datum
from ..formulas.simplices import Hosts
from ..formulas.subdivision import Subdivision
from ..meshes.piece import Facets

# Of the relative error that a smooth solution has on the mesh.
_SHARE = 1e-2
# Taylor's remainder overestimates a rule's error, which is at rounding by then.
_LEAST_TOLERANCE = 1e-10


def needs_subdivision(space: Space, formula: Expression) -> bool:
    """Whether the usual rule for loads may be inexact. The bounds treat a current in 3D apart."""
    return space.components == 1 and formula.degree > space.load_degree - space.degree


def add_subdivided(space: Space, local: Floats, formula: Expression, where: Ints | Facets) -> float:
    """Collective. Adds the integrals of `formula * basis`, and returns that of its square."""
    hosts, mesh, degree = Hosts(space, where), space.mesh, space.load_degree + 2
    weights = np.outer(hosts.measures, np.eye(degree + 1)[degree])
    tolerance = _SHARE * float(mesh.total_cells) ** (-2 * space.degree / mesh.dimension)
    datum = Datum(formula, np.ones(len(hosts), bool), weights)
    subdivision = Subdivision(hosts, [datum]).refine(
        max(tolerance, _LEAST_TOLERANCE), is_relative=True
    )
    squares = 0.0
    with collectively(mesh.comm):
        for pieces in subdivision.pieces(rule(hosts.dimension, degree)):
            values = pieces.quadrature.of(formula)
            weighted = values * pieces.weights[:, :, None]
            space.add_moments(local, pieces.quadrature, weighted)
            squares += float(np.vdot(weighted, values))
    return squares
