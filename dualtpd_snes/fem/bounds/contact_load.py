"""The obstacles' forces as a load `lambda` in cells and on their sides.

For any `lambda` that pushes away from each obstacle `psi`, the flux has to balance `f + lambda`,
and the gap gains `int lambda (u - psi)`. So the solver's forces only steer the choice.

`lambda` is a sum of Bernstein's polynomials with masses that are not negative. The iteration of
Richardson and Lucy fits those masses to the moments of the nodal forces. It keeps their signs, and
moves force only between neighbours. As in `net_load.py`, loads are in the reference measure.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...laws.radial import ratios
from ...runtime.arrays import Bools, Floats, Ints
from ...runtime.errors import collectively
from ...runtime.parallel import anywhere
from ..assembly.null_spaces import Constants
from ..elements.patches import Patches
from ..elements.quadrature import rule
from ..elements.transfer import sigma_in
from ..formulas.pieces import Pieces
from ..meshes import bernstein, polynomials
from ..meshes.piece import Facets
from ..meshes.quadrature_points import FacetQuadrature
from .clearance import Clearance
from .data import Data
from .feasible import Feasible
from .primal import Primal

# For each degree of the elements. More would also fit the forces' own error.
_ITERATIONS = 5
# A side carries force if the flux jumps there by this share of its cell's force.
_LEAST_JUMP = 0.5
# At first a side gets so many times the force of the cells beside it.
_FOR_SIDES = 100
# Of the size of `u`: where an obstacle is farther than this, it gets no force.
_FARTHEST = 100
_ROUNDING = 1e-12


@dataclass
class _Carrier:
    """One obstacle's force on some cells or facets. Arrays are (hosts, Bernstein's polynomials)."""

    clearance: Clearance
    slacks: Floats
    masses: Floats


class ContactLoad:
    """Collective."""

    def __init__(self, primal: Primal, feasible: Feasible, data: Data) -> None:
        self._feasible = feasible
        self._primal, self._space, mesh = primal, primal.space, primal.mesh
        self._is_free = ~primal.model.hierarchy.fixed[-1]
        self.doubts: list[str] = []
        jumps, signed, carriers = self._jumps(data), (feasible.moments, feasible.cell_forces), []
        for sign in feasible.signs:
            moments, forces = (np.maximum(sign * each, 0) for each in signed)
            own = [each for each in feasible.clearances if each.sign == sign]
            is_kink = sign * jumps > _LEAST_JUMP * forces[:, None]
            # The barrier leaves a little force in every cell.
            is_kink &= forces[:, None] > 1e-3 * np.abs(jumps)
            for in_cells in [each for each in own if each.hosts.facets is None]:
                own += self._on_kinks(in_cells, is_kink)
            carriers += self._fitted([self._guess(each, moments) for each in own], moments)
        if feasible.loose_parts:
            self._balance(carriers, feasible.loose_parts, data.loads())

        d, k = mesh.dimension, self._space.degree
        # Bernstein's coefficients in each cell, and on each of its sides.
        self._in_cells = np.zeros(self._space.dofs.shape)
        self._on_sides = np.zeros((*mesh.cells.shape, len(polynomials.lattice(d - 1, k))))
        # In each cell: a bound on `int lambda (u - psi)`, and `int |lambda|`.
        self.gaps, self.sizes = np.zeros((2, len(mesh.cells)))
        for each in carriers:
            hosts = each.clearance.hosts
            coefficients = each.clearance.sign * each.masses * each.masses.shape[1]
            if hosts.facets is None:
                self._in_cells[hosts.cells] += coefficients
            else:
                self._on_sides[hosts.cells, hosts.facets.sides] += coefficients
            self.gaps += self._by_cell(each, each.masses * each.slacks)
            self.sizes += self._by_cell(each, each.masses)

    def in_cells(self, points: Floats) -> tuple[Ints, Floats]:
        """The cells with a load, and its values at these barycentric points."""
        cells = np.flatnonzero(self._in_cells.any(axis=1))
        return cells, self._in_cells[cells] @ bernstein.basis(self._space.degree, points).T

    def on_sides(self, points: Floats) -> tuple[Facets, Floats]:
        cells, sides = np.nonzero(self._on_sides.any(axis=2))
        values = self._on_sides[cells, sides] @ bernstein.basis(self._space.degree, points).T
        return _facets(cells, sides), values

    def at_vertices(self) -> Floats:
        """The integrals with the local vertices' hat functions."""
        mesh = self._primal.mesh
        (points, shares), (on_side, side_shares) = (
            rule(mesh.dimension - less, self._space.degree + 1) for less in (0, 1)
        )
        (cells, inner), (facets, outer) = self.in_cells(points), self.on_sides(on_side)
        loads = np.zeros(len(mesh.points))
        np.add.at(loads, mesh.cells[cells], inner * shares @ points)
        np.add.at(loads, mesh.facet_vertices(facets), outer * side_shares @ on_side)
        return loads

    def density(self, pieces: Pieces) -> Floats:
        """Per volume, or on facets per area."""
        where, quadrature = pieces.where, pieces.quadrature
        cells = where.cells[pieces.hosts]
        own = self._in_cells[cells]
        if where.facets is not None:
            own = self._on_sides[cells, where.facets.sides[pieces.hosts]]
        values = (bernstein.basis(self._space.degree, pieces.points) @ own[:, :, None])[:, :, 0]
        return np.asarray(values * quadrature.rule_weights / self._primal.plane.weights(quadrature))

    def _by_cell(self, carrier: _Carrier, values: Floats) -> Floats:
        cells = carrier.clearance.hosts.cells
        return np.bincount(cells, values.sum(axis=1), len(self._space.dofs)).astype(float)

    def _jumps(self, data: Data) -> Floats:
        """The force on each side of each cell that `sigma` and the flux data leave unbalanced."""
        primal, space, mesh = self._primal, self._space, self._primal.mesh
        outflows, on_side = np.empty(mesh.cells.shape), rule(mesh.dimension - 1, space.degree)
        cells = np.arange(len(mesh.cells))
        for side in range(mesh.dimension + 1):
            facets = _facets(cells, np.full(len(cells), side))
            quadrature = FacetQuadrature(mesh, space.curves, facets, on_side)
            sigma = sigma_in(space, primal.sigma, quadrature)
            outflows[:, side] = np.einsum("cqi,cqi->c", sigma, quadrature.normals)
        terms = data.terms[-1]
        given, hosts = np.zeros(len(terms.hosts)), terms.hosts
        with collectively(primal.comm):
            for pieces in terms.pieces():
                g, c = terms.load(pieces).values[:, :, 0], terms.coefficient(pieces).values[:, :, 0]
                net = g - c * primal.u_in(pieces.quadrature)
                pieces.add(given, (net * pieces.weights).sum(axis=1))
        assert hosts.facets is not None
        outflows[hosts.cells, hosts.facets.sides] -= given
        patches = Patches(mesh, primal.model.boundary.fixed_facets(mesh))
        return np.asarray((outflows + patches.across(outflows)) * ~patches.is_fixed)

    def _on_kinks(self, clearance: Clearance, is_kink: Bools) -> list[Clearance]:
        """An obstacle in cells pushes on facets too: along its ridges, and where it ends."""
        primal, cells = self._primal, clearance.hosts.cells
        rows, sides = np.nonzero(is_kink[cells])
        if not anywhere(primal.comm, len(rows)):
            return []
        return [self._feasible.clearance(clearance.obstacle, _facets(cells[rows], sides))]

    def _guess(self, clearance: Clearance, moments: Floats) -> _Carrier:
        """Each moment as the mass of its own polynomial, but less where `u` is far from the
        obstacle."""
        primal, hosts, dofs = self._primal, clearance.hosts, clearance.dofs
        measures = np.repeat(hosts.measures[:, None], dofs.shape[1], axis=1)
        if primal.plane.scales_flux:
            nodes = polynomials.nodes(hosts.dimension, self._space.degree)
            radii = primal.mesh.points[hosts.vertices(), 0] @ nodes.T
            # No flux may cross a facet at the axis.
            measures *= ratios(radii, np.repeat(radii.mean(axis=1)[:, None], len(nodes), axis=1))
        densities = ratios(
            moments, self._space.layout.unsigned.summed(self._feasible.summed(dofs, measures))
        )
        own = densities[dofs]
        masses = measures * np.where(self._is_free[dofs], own, own.max(axis=1)[:, None])
        slacks = clearance.slacks(primal.local)
        # About how far the host's force moves `u` against its neighbours.
        moves = (masses.sum(axis=1) / primal.conductances[hosts.cells])[:, None] + 1e-300
        masses *= (slacks <= _FARTHEST * (primal.size + moves)) / (1 + slacks / moves) ** 2
        return _Carrier(clearance, slacks, masses * (1 if hosts.facets is None else _FOR_SIDES))

    def _fitted(self, carriers: list[_Carrier], moments: Floats) -> list[_Carrier]:
        k, layout, overlaps = self._space.degree, self._space.layout.unsigned, []
        for each in carriers:
            points, shares = rule(each.clearance.hosts.dimension, 2 * k)
            basis = bernstein.basis(k, points)
            overlaps.append(basis.shape[1] * (basis.T * shares) @ basis)
        parts = [
            (
                each.masses,
                each.clearance.dofs,
                overlap,
                self._is_free[each.clearance.dofs] @ overlap,
            )
            for each, overlap in zip(carriers, overlaps, strict=True)
        ]
        for _ in range(_ITERATIONS * k):
            own = np.sum(
                [self._feasible.summed(dofs, x @ overlap) for x, dofs, overlap, _ in parts], axis=0
            )
            factors = moments / np.maximum(layout.summed(own), 1e-200)
            for masses, dofs, overlap, seen in parts:
                masses *= factors[dofs] @ overlap / np.maximum(seen, 1e-200)
        return carriers

    def _balance(self, carriers: list[_Carrier], parts: Constants, loads: Floats) -> None:
        """On a part that contact alone holds, the forces must cancel the load exactly."""
        primal = self._primal

        def net_and_size() -> tuple[Floats, Floats]:
            forces = np.array([self._by_cell(each, each.masses) for each in carriers])
            signs = np.array([each.clearance.sign for each in carriers])
            net, size = (
                primal.part_means(parts, x) for x in (loads + signs @ forces, forces.sum(0))
            )
            return net, size

        excess = ratios(*net_and_size())
        for each in carriers:
            factors = np.maximum(1 - each.clearance.sign * excess, 0)
            each.masses *= factors[each.clearance.hosts.cells, None]
        net, size = net_and_size()
        size += primal.part_means(parts, np.abs(loads))
        if anywhere(primal.comm, (np.abs(net) > _ROUNDING * size).any()):
            self.doubts.append(
                "the contact forces do not balance the load on a part that they hold"
            )


def _facets(cells: Ints, sides: Ints) -> Facets:
    return Facets(cells, sides, np.zeros_like(cells), np.zeros(len(cells), bool))
