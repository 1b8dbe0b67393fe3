"""How far a function is from its bounds at every point, and a lift that brings it within them.

The solve keeps the bounds at the nodes only. On each piece of a cell or facet, the depth
`sign (obstacle - u)` is a polynomial up to the obstacle's remainder, and Bernstein's coefficients
bound that polynomial.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ...runtime.arrays import Bools, Floats, Ints
from ...runtime.errors import collectively, shown
from ..assembly.obstacles import Obstacle
from ..elements.space import Space
from ..formulas.functions import label
from ..formulas.pieces import Pieces
from ..formulas.remainders import Datum, rows_of
from ..formulas.simplices import Hosts
from ..formulas.subdivision import Subdivision
from ..meshes import bernstein, polynomials
from ..meshes.mesh import local_sides
from ..meshes.piece import Facets
from .fits import Fits

# Of the size of `u`: a smaller depth counts as none.
ROUNDING = 1e-12
# The fits pass the elements' degree by so much, so that the remainder adds little to the depth.
_MORE_DEGREES = 3
# Beside Dirichlet data, the free coefficients may have to rise by several times the depth.
_MOST_LEVERAGE = 16
# It stands for an infinite distance.
_FAR = 1e100


class Clearance:
    """Between one obstacle and functions near `local`, on some cells or facets. Collective."""

    def __init__(
        self,
        space: Space,
        obstacle: Obstacle,
        where: Ints | Facets,
        local: Floats,
        forces: Floats,
        tolerance: float,
    ) -> None:
        """`forces` is about the largest contact force in each cell. Its work on the remainders
        should be below the `tolerance`."""
        self.obstacle, self.sign, self._space = obstacle, obstacle.sign, space
        self.hosts = hosts = Hosts(space, where)
        d, k, formula = space.mesh.dimension, space.degree, obstacle.formula
        # For each host, the unknowns at its nodes. They also number Bernstein's coefficients.
        self.dofs = space.dofs[hosts.cells]
        if hosts.facets is not None:
            exponents = polynomials.lattice(d - 1, k) @ np.eye(d + 1, dtype=int)[local_sides(d)]
            places = bernstein.rows_of(d, k, exponents)[hosts.facets.sides]
            self.dofs = np.take_along_axis(self.dofs, places, axis=1)
        needed = math.inf if space.curves and not formula.is_constant else formula.degree
        self._fits = Fits(hosts.dimension, int(np.clip(needed, k, k + _MORE_DEGREES)))
        self._to_bernstein = bernstein.from_nodal(hosts.dimension, k).T
        self._to_nodal = bernstein.basis(k, polynomials.nodes(hosts.dimension, k)).T

        # The ranges alone tell where the remainders matter.
        everywhere = np.ones(len(hosts), bool)
        self._subdivision = Subdivision(
            hosts, [Datum(formula, everywhere, everywhere[:, None] * 1.0)]
        )
        weights = np.zeros((len(hosts), self._fits.degree + 1))
        weights[:, -1] = self._fits.amplification * forces[hosts.cells] + 1e-100
        weights[~self._may_touch(local)[self._subdivision.simplices.hosts]] *= 1e-30
        self._subdivision = Subdivision(hosts, [Datum(formula, everywhere, weights)])
        self._subdivision.refine(tolerance)
        # Every pass needs the heights, and a divided host's points are dear.
        simplices = self._subdivision.simplices
        is_divided = (np.bincount(simplices.hosts) > 1)[simplices.hosts]
        self._places = np.cumsum(is_divided) - 1
        self._kept = np.empty((is_divided.sum(), len(self._fits.rule[1])))
        with collectively(space.mesh.comm):
            for pieces in self._subdivision.pieces(self._fits.rule, is_divided):
                self._kept[self._places[pieces.rows]] = self._heights(pieces)

    def coefficients(self, local: Floats) -> Floats:
        """Bernstein's, in each host."""
        return np.asarray(local[self.dofs] @ self._to_bernstein)

    def _heights(self, pieces: Pieces) -> Floats:
        points = pieces.quadrature.points
        values = self.obstacle.formula.unchecked(points.reshape(-1, points.shape[2]))
        return self.sign * values.reshape(points.shape[:2])

    def _may_touch(self, local: Floats) -> Bools:
        """For each piece, by the obstacle's range."""
        own, hosts = self._subdivision.enclosures[0], self._subdivision.simplices.hosts
        least = self.coefficients(self.sign * local).min(axis=1)
        top = np.maximum(self.sign * own.low, self.sign * own.high)[:, 0]
        return np.asarray((top >= least[hosts]) | own.is_unbounded)

    def _depths(self, local: Floats, from_above: bool) -> Iterator[tuple[Pieces, Floats]]:
        """At the pieces' points, values whose fit bounds the depth. From above, it leaves out the
        pieces that are clear of the obstacle."""
        fits, side = self._fits, 1 if from_above else -1
        nodal, chosen = self.sign * local[self.dofs], self._may_touch(local) | (not from_above)
        for pieces in self._subdivision.pieces(fits.rule, chosen):
            own = rows_of(self._subdivision.enclosures[0], pieces.rows)
            ends = np.sort(self.sign * np.hstack([own.low, own.high]), axis=1)
            radii = (1 + fits.amplification) * own.remainders[:, fits.degree] * ~own.is_unbounded
            heights = (
                self._heights(pieces) if pieces.are_whole else self._kept[self._places[pieces.rows]]
            )
            heights += side * radii[:, None]
            is_rough = own.is_rough | (2 * radii > ends[:, 1] - ends[:, 0])
            is_rough &= ~own.is_unbounded
            heights[is_rough] = ends[is_rough, int(from_above), None]
            heights = np.nan_to_num(heights, nan=-_FAR, neginf=-_FAR, posinf=_FAR)
            yield pieces, heights - fits.values(nodal, pieces, self._space.degree)

    def lift(self, local: Floats, is_fixed: Bools, rounding: float) -> Floats:
        """For each local unknown, a least rise of Bernstein's coefficient of `sign u`."""
        fits, k, rises = self._fits, self._space.degree, np.zeros(len(local))
        for pieces, depths in self._depths(local, from_above=True):
            controls, dofs = fits.controls(depths), self.dofs[pieces.hosts]
            if not (controls > rounding / 2).any():
                continue
            # A polynomial above the depth. Its positive coefficients are a lift that is enough.
            nodal = np.zeros(dofs.shape)
            if pieces.are_whole:
                nodal = fits.projected(depths, pieces, k)
            rest = controls - fits.controls(fits.own_values(nodal, pieces, k))
            shape = np.maximum(nodal @ self._to_bernstein + rest.max(axis=1)[:, None], 0)
            shape[is_fixed[dofs]] = 0
            # Mostly a part of that lift will do.
            gains = fits.controls(fits.own_values(shape @ self._to_nodal, pieces, k))
            is_due = (controls > rounding / 2) & (controls < _MOST_LEVERAGE * gains)
            parts = np.divide(controls, gains, np.zeros_like(gains), where=is_due).max(axis=1)
            np.maximum.at(rises, dofs, parts[:, None] * shape)
        return rises

    def excess(self, local: Floats) -> Floats:
        """In each host, a bound on how far the function passes the obstacle."""
        excess = np.zeros(len(self.hosts))
        with collectively(self._space.mesh.comm):
            for pieces, depths in self._depths(local, from_above=True):
                np.maximum.at(excess, pieces.hosts, self._fits.controls(depths).max(axis=1))
        return excess

    def slacks(self, local: Floats) -> Floats:
        """Upper bounds on the means of `sign (u - obstacle)` in each host, with each of Bernstein's
        polynomials as the weight. The measure is the reference one."""
        slacks, shares = np.zeros(self.dofs.shape), self._fits.rule[1]
        with collectively(self._space.mesh.comm):
            for pieces, depths in self._depths(local, from_above=False):
                basis = bernstein.basis(self._space.degree, pieces.points)
                means = ((depths * shares)[:, None] @ basis)[:, 0]
                pieces.add(slacks, -means * pieces.simplices.fractions[:, None])
        return np.maximum(slacks * slacks.shape[1], 0)

    def doubts(self, excess: Floats, size: float) -> list[str]:
        """For a function of that `size`, with that `excess`."""
        mesh, worst = self._space.mesh, np.argsort(-excess)[:1]
        places = mesh.points[self.hosts.vertices()[worst]].mean(axis=1)
        found = np.vstack(mesh.comm.allgather(np.column_stack([excess[worst], places])))
        doubts, name = self._subdivision.doubts(), label(self.obstacle.formula.argument)
        if not found[:, 0].max(initial=0) <= ROUNDING * size:
            place = shown(found[found[:, 0].argmax(), 1:])
            doubts.append(f"u may pass {name} between the nodes near {place}")
        return doubts
