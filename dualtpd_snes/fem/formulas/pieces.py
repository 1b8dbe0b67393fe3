"""A quadrature rule on pieces of cells or facets, and an enclosed formula's values there."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...runtime.arrays import Floats, Ints
from ..elements.quadrature import Rule
from ..meshes.quadrature_points import CellQuadrature, FacetQuadrature
from .simplices import Hosts, Simplices


@dataclass
class Values:
    """On each piece and for each degree `n`, a polynomial is within `remainders[:, n]` of the
    values, and within that and `spread` of the formula. One of the two is zero."""

    values: Floats  # (pieces, points, components)
    remainders: Floats
    spread: Floats

    def __add__(self, other: Values) -> Values:
        return Values(
            *(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True))
        )

    @property
    def is_exact(self) -> bool:
        return not (self.remainders.any() or self.spread.any())

    def remainder(self, degrees: int | Ints) -> Floats:
        columns = np.clip(degrees, 0, self.remainders.shape[1] - 1)
        return np.asarray(self.remainders[np.arange(len(self.spread)), columns])

    def radius(self, degree: int) -> Floats:
        """The values plus or minus this enclose two polynomials, which enclose the formula."""
        return 2 * self.remainder(degree) + self.spread

    def error(self, factor: Floats, shares: Floats, exact: int, degrees: int | Ints) -> Floats:
        """A bound on the error in the mean of its product with a polynomial of those `degrees`,
        under a rule with positive `shares` that is `exact` to that degree."""
        if self.is_exact:
            return np.zeros(len(factor))
        mean = np.einsum("q,cqi->ci", shares, factor)
        size = np.linalg.norm(mean, axis=1)
        deviation = np.sqrt(((factor - mean[:, None]) ** 2).sum(axis=2) @ shares)
        smooth = self.remainder(exact) * size + self.remainder(exact - degrees) * deviation
        return np.asarray(2 * smooth + self.spread * np.hypot(size, deviation))


@dataclass
class Pieces:
    """A rule on some pieces. The sample's weights are as if each piece were its whole host."""

    where: Hosts
    simplices: Simplices
    rows: Ints
    rule: Rule
    are_whole: bool

    @property
    def hosts(self) -> Ints:
        return self.simplices.hosts

    @cached_property
    def points(self) -> Floats:
        """Barycentric in the hosts."""
        return self.rule[0] if self.are_whole else self.rule[0] @ self.simplices.corners

    @cached_property
    def quadrature(self) -> CellQuadrature:
        return self.where.quadrature(self.hosts, (self.points, self.rule[1]))

    def renewed(self) -> Pieces:
        """Without the arrays that its sample has gathered."""
        return replace(self)

    @property
    def weights(self) -> Floats:
        quadrature = self.quadrature
        own = quadrature.areas if isinstance(quadrature, FacetQuadrature) else quadrature.weights
        return own if self.are_whole else own * self.simplices.fractions[:, None]

    def add(self, sums: Floats, values: Floats) -> None:
        """Each piece's row to that of its host."""
        if self.are_whole:
            sums[self.hosts] += values
        else:
            np.add.at(sums, self.hosts, values)
