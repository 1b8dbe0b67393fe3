"""An equilibrated flux of a revolved scalar problem that stays finite on the axis.

`2 pi r tau` is a polynomial on each cell and has no flux across the axis. It must vanish there
altogether. Curls of bubbles take the rest away, and they keep the balance. Each cell finds those
of its edges from its own flux through them, so neighbours agree.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np

from ...runtime.arrays import Floats, found_in, rows_by_value
from ..elements.quadrature import rule
from ..elements.space import Space
from ..meshes import polynomials
from ..meshes.quadrature_points import CellQuadrature, Form

_NO_SIDE = 3


class OffAxis:
    def __init__(self, space: Space, tau: Callable[[CellQuadrature], Floats]) -> None:
        mesh, self._tau, self._degree = space.mesh, tau, space.degree + 2
        is_on_axis, facets = mesh.points[:, 0][mesh.cells] == 0, mesh.marked(mesh.labels.axis_marks)
        sides = np.full(len(mesh.cells), _NO_SIDE)
        sides[facets.cells] = facets.sides
        self._cells = np.flatnonzero(is_on_axis.any(axis=1))
        reference_rule = rule(2, 2 * self._degree)
        fields = [np.empty((0, len(reference_rule[1]), 2))]
        for quadrature in space.quadratures(reference_rule, self._cells):
            fields.append(
                quadrature.pulled(
                    Form.FLUX, tau(quadrature) * quadrature.circumferences[:, :, None]
                )
            )
        self._nodal = polynomials.projection(self._degree, *reference_rule) @ np.vstack(fields)
        kinds = 8 * sides[self._cells] + is_on_axis[self._cells] @ [1, 2, 4]
        for kind, rows in rows_by_value(kinds):
            own = self._nodal[rows].reshape(len(rows), -1) @ _mending(
                self._degree, *divmod(kind, 8)
            )
            self._nodal[rows] = own.reshape(len(rows), -1, 2)

    def at(self, quadrature: CellQuadrature) -> Floats:
        values = self._tau(quadrature)
        places, rows = found_in(self._cells, quadrature.listed())
        if len(places):
            part = quadrature.part(places)
            reference = polynomials.evaluate(self._degree, self._nodal[rows], part.barycentric)
            values[places] = part.pushed(Form.FLUX, reference) / part.circumferences[:, :, None]
        return values


@cache
def _mending(degree: int, side: int, vertex_bits: int) -> Floats:
    """The matrix from a reference field at the nodes to one that is zero on these vertices and on
    that side."""
    nodes, at = polynomials.nodes(2, degree), polynomials.nodes(2, degree + 1).T
    vertices = [v for v in range(3) if vertex_bits >> v & 1]
    bubbles = [at[v] ** 2 * at[w] for v in vertices for w in range(3) if w != v]
    is_held = np.isin(np.arange(len(nodes)), vertices)
    if side != _NO_SIDE:
        a, b = np.delete(at, side, axis=0)
        bubbles += [at.prod(axis=0) * a**i * b ** (degree - 2 - i) for i in range(degree - 1)]
        is_held |= nodes[:, side] == 0
    slopes = polynomials.slopes(degree + 1, np.array(bubbles)[:, :, None], nodes)[:, :, 0]
    curls, held = (slopes[:, :, ::-1] * [1, -1]).reshape(len(bubbles), -1), np.repeat(is_held, 2)
    matrix = np.eye(len(held))
    matrix[held] -= np.linalg.pinv(curls[:, held]) @ curls
    matrix[:, held] = 0
    return matrix
