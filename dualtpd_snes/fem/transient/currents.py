"""The current density in the conductors, at any points."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...runtime.arrays import Floats
from ...runtime.parallel import summed
from ..elements.space import Space
from ..meshes import polynomials
from ..meshes.quadrature_points import CellQuadrature
from .conduction import Conduction


class ConductionCurrents:
    """Collective. `J` at the points of each term."""

    def __init__(self, space: Space, terms: Sequence[Conduction], sigmas: Sequence[Floats]) -> None:
        self._space = space
        self._densities = [(t, t.density(s)) for t, s in zip(terms, sigmas, strict=False)]
        self.has_tapes = any(term.is_tape for term in terms)
        self.sheet_current = self._sheet_current() if self.has_tapes else np.empty(0)

    def density_in(self, quadrature: CellQuadrature) -> Floats:
        """In each cell, the polynomial that is nearest to the values at its points."""
        space, cells = self._space, quadrature.listed()
        nodal = np.zeros(
            (
                len(cells),
                len(polynomials.nodes(space.mesh.dimension, space.degree)),
                space.components,
            )
        )
        for term, J in (each for each in self._densities if not each[0].is_tape):
            rows = np.full(len(space.dofs), -1)
            rows[term.places.cells] = np.arange(len(term.places.cells))
            own = rows[cells]
            by_cell = J.reshape(-1, len(term.rule[1]), space.components)[own[own >= 0]]
            nodal[own >= 0] += polynomials.projection(space.degree, *term.rule) @ by_cell
        return polynomials.evaluate(space.degree, nodal, quadrature.barycentric)

    def _sheet_current(self) -> Floats:
        """Collective. The tapes' `K`, the thickness times `J`, at each local unknown; 0 off the
        tapes. It is the mean over the tape within the support of that unknown's function."""
        space, layout = self._space, self._space.layout
        sums, lengths = np.zeros(layout.size), np.zeros(layout.size)
        for term, J in (each for each in self._densities if each[0].is_tape):
            thickness = np.array([part.thickness for part in term.parts])[term.which]
            sizes = np.abs(polynomials.basis(space.degree, term.quadrature.barycentric))
            sizes *= term.measures.reshape(*sizes.shape[:2], 1) * (sizes > 1e-9)
            dofs, shape = space.dofs[term.places.cells].ravel(), (*sizes.shape[:2], 1)
            sums += np.bincount(
                dofs,
                (sizes * (thickness * J[:, 0]).reshape(shape)).sum(axis=1).ravel(),
                layout.size,
            )
            # A metal and a superconductor on the same tape add their currents.
            lengths = np.maximum(lengths, np.bincount(dofs, sizes.sum(axis=1).ravel(), layout.size))
        sums, lengths = layout.summed(sums), layout.unsigned.summed(lengths)
        return np.divide(sums, lengths, out=np.zeros_like(sums), where=lengths > 0)

    def sheet_current_in(self, quadrature: CellQuadrature) -> Floats:
        nodal = self.sheet_current[self._space.dofs[quadrature.cells], None]
        return polynomials.evaluate(self._space.degree, nodal, quadrature.barycentric)

    def totals(self) -> dict[str, float]:
        """Collective. On a 2D mesh, the net current of each conducting region and tape."""
        totals: dict[str, float] = {}
        for term, J in self._densities if self._space.components == 1 else ():
            own = np.bincount(
                term.which, term.measures * term.unit_voltage * J[:, 0], len(term.parts)
            )
            for part, current in zip(term.parts, summed(self._space.mesh.comm, own), strict=True):
                totals[part.scope.name] = totals.get(part.scope.name, 0.0) + float(current)
        return totals
