"""A coefficient at the points of `sigma`, in the cells where those points would misjudge it.

A solve that takes a cut cell for its softer side puts a large strain into the stiffer one. The
bounds charge that in full, which multiplies the error by the contrast.
"""

from __future__ import annotations

import numpy as np

from ...runtime.arrays import Floats, Ints
from ...runtime.errors import collectively
from ...runtime.parallel import anywhere
from ..elements.quadrature import rule
from ..elements.space import Space
from ..formulas.remainders import Datum
from ..formulas.simplices import Hosts
from ..formulas.subdivision import Subdivision
from ..meshes import polynomials
from .parameter import Parameter

# A formula within this share of a polynomial of that degree is left to the points.
_DEGREE, _DISTANCE = 4, 0.02
# Of the averages. Their error enters the width squared.
_TOLERANCE = 3e-3
# Of the cell's mean. A projection of a jump overshoots, and must stay positive.
_FLOOR = 0.1


def averaged(space: Space, coefficient: Parameter, cells: Ints, power: int) -> tuple[Ints, Floats]:
    """Collective. Those of the cells, and the values there. Their `power`, 1 or -1, is the L2
    projection of the coefficient's on the degree of `|D u|^2`, so that the space's rule is exact
    for a linear law."""
    formula = coefficient.formula if power == 1 else coefficient.formula.reciprocal(0)

    def subdivision(chosen: Ints) -> Subdivision:
        weights = np.outer(space.volumes[chosen], np.eye(_DEGREE + 1)[_DEGREE])
        return Subdivision(
            Hosts(space, chosen), [Datum(formula, np.ones(len(chosen), bool), weights)]
        )

    whole = subdivision(cells).enclosures[0]
    cells = cells[whole.is_unbounded | (whole.remainders[:, -1] > _DISTANCE * whole.low[:, 0])]
    if not anywhere(space.mesh.comm, len(cells)):
        return cells, np.empty((0, space.points_per_cell))
    d, degree = space.mesh.dimension, 2 * space.degree - 2
    moments = np.zeros((len(cells), len(polynomials.nodes(d, degree))))
    divided = subdivision(cells).refine(_TOLERANCE, is_relative=True)
    with collectively(space.mesh.comm):
        for pieces in divided.pieces(rule(d, _DEGREE + degree)):
            points = pieces.quadrature.points.reshape(-1, d)
            values = np.reshape(
                coefficient.at(points, np.ones(len(points), bool)), (len(pieces.rows), -1)
            )
            weighted = values**power * pieces.rule[1]
            own = (weighted[:, None] @ polynomials.basis(degree, pieces.points))[:, 0]
            pieces.add(moments, own * pieces.simplices.fractions[:, None])
    points, shares = rule(d, 2 * degree)
    basis, at_points = polynomials.basis(degree, points), polynomials.basis(degree, space.rule[0])
    values = moments @ np.linalg.solve(basis.T * shares @ basis, at_points.T)
    return cells, np.maximum(values, _FLOOR * moments.sum(axis=1, keepdims=True)) ** power
