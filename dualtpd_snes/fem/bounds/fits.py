"""Least-squares polynomials through the values at a rule's points, and bounds on their size."""

from __future__ import annotations

from functools import cache

import numpy as np

from ...runtime.arrays import Floats
from ..elements.quadrature import rule
from ..formulas.pieces import Pieces
from ..meshes import bernstein, polynomials

# By dimension, the parts into which an edge is divided for Bernstein's bound. More are sharper.
_PARTS = 1, 4, 3, 2


class Fits:
    """For the rule of twice that degree. Values are arrays (simplices, points)."""

    def __init__(self, dimension: int, degree: int) -> None:
        self.dimension, self.degree, self.rule = dimension, degree, rule(dimension, 2 * degree)
        self._fitting = _fitting(dimension, degree, degree)
        self._controls = _controls(dimension, degree)

    @property
    def amplification(self) -> float:
        """A bound on the fit of any values in [-1, 1]: Lebesgue's constant."""
        return _lebesgue(self.dimension, self.degree)

    def largest(self, values: Floats) -> Floats:
        """A bound on the size of the fit over the whole simplex."""
        return np.asarray(np.abs(self.controls(values)).max(axis=1))

    def controls(self, values: Floats) -> Floats:
        """At each point of the simplex, the fit is the same convex combination of these, whatever
        the values."""
        return np.asarray(values @ self._fitting @ self._controls)

    def unfitted(self, values: Floats) -> Floats:
        """The largest distance of the values from their fit."""
        fitted = polynomials.evaluate(
            self.degree, (values @ self._fitting)[:, :, None], self.rule[0]
        )
        return np.asarray(np.abs(values - fitted[:, :, 0]).max(axis=1))

    def projected(self, values: Floats, pieces: Pieces, degree: int) -> Floats:
        """Each piece's part of its host's L2 projection on that degree, at the nodes."""
        nodal = values @ _fitting(self.dimension, self.degree, degree)
        if pieces.are_whole:
            return nodal
        own, (mass, inverse) = pieces.simplices, _masses(self.dimension, degree)
        restriction = polynomials.basis(
            degree, polynomials.nodes(self.dimension, degree) @ own.corners
        )
        moments = np.einsum("cn,cnm->cm", nodal @ mass, restriction)
        return np.asarray(own.fractions[:, None] * moments @ inverse)

    def values(self, nodal: Floats, pieces: Pieces, degree: int) -> Floats:
        """Of the hosts' polynomials of that degree."""
        return self.own_values(nodal[pieces.hosts], pieces, degree)

    def own_values(self, nodal: Floats, pieces: Pieces, degree: int) -> Floats:
        """The same, with a row of `nodal` for each piece."""
        own = nodal[:, :, None]
        if not pieces.are_whole:
            nodes = polynomials.nodes(self.dimension, degree) @ pieces.simplices.corners
            own = polynomials.evaluate(degree, own, nodes)
        return polynomials.evaluate(degree, own, self.rule[0])[:, :, 0]


@cache
def _fitting(dimension: int, highest: int, degree: int) -> Floats:
    return np.ascontiguousarray(polynomials.projection(degree, *rule(dimension, 2 * highest)).T)


@cache
def _masses(dimension: int, degree: int) -> tuple[Floats, Floats]:
    points, shares = rule(dimension, 2 * degree)
    basis = polynomials.basis(degree, points)
    mass = basis.T * shares @ basis
    return mass, np.linalg.inv(mass)


@cache
def _controls(dimension: int, degree: int) -> Floats:
    """From nodal values to the Bernstein coefficients on each part of the simplex. A polynomial is
    a convex combination of those."""
    nodes, count = polynomials.nodes(dimension, degree), _PARTS[dimension]
    parts = polynomials.nodes(dimension, count)[polynomials.small_simplices(dimension, count)]
    controls = bernstein.from_nodal(dimension, degree) @ polynomials.basis(degree, nodes @ parts)
    return np.ascontiguousarray(controls.reshape(-1, len(nodes)).T)


@cache
def _lebesgue(dimension: int, degree: int) -> float:
    kernel = _fitting(dimension, degree, degree) @ _controls(dimension, degree)
    return float(np.abs(kernel).sum(axis=0).max())
