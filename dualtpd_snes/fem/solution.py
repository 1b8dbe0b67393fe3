"""The fields of a solved model on this rank."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..core.iterate import State
from ..laws.base import Law
from ..laws.density import Density
from ..laws.kernels.base import Trait
from ..laws.kernels.choice import kernel_of
from ..laws.radial import dots
from ..runtime.arrays import Floats, Ints, rows_by_value
from ..runtime.errors import InputError
from .assembly.discretisation import Discretisation
from .contact_set import ContactSet
from .elements.transfer import sigma_in
from .meshes.locate import quadrature_at
from .meshes.quadrature_points import CellQuadrature
from .transient.currents import ConductionCurrents
from .unyielded import Unyielded

# Under such a law, B does not determine H.
_UNDETERMINED = Trait.YIELDS | Trait.BOUNDED_STRAIN


class Solution:
    """`du`, `sigma` and `marks` have a row for each of the space's points."""

    def __init__(
        self,
        model: Discretisation,
        state: State,
        error_indicators: Floats | None = None,
        currents: ConductionCurrents | None = None,
    ) -> None:
        """A magnetic model in time has `currents`."""
        self.currents = currents
        self.model, self.space, self.mesh = model, model.space, model.mesh
        self.comm, self.error_indicators = self.mesh.comm, error_indicators
        self.u, self.sigma = state.u, state.sigmas[0]
        self.local = self.space.layout.read(self.u).copy()
        self.marks = self.space.at_points(self.mesh.cell_marks)
        self.law: Law | Density = model.materials.law_of(self.space)
        self._offset = model.materials.offset_of(self.space)
        self.multiplier = state.sigmas[1] if len(state.sigmas) > 1 else None
        self.contact = ContactSet(model, state.contact) if state.contact else None
        self.du_name, self.sigma_name = ("B", "H") if model.is_magnetic else ("du", "sigma")

    @cached_property
    def du(self) -> Floats:
        du = np.empty_like(self.sigma)
        self.space.operator.apply_local(self.local, du)
        return du

    @cached_property
    def unyielded(self) -> Unyielded:
        """Collective."""
        return Unyielded(self.space, self.law, self.sigma, lambda: self.strain(slice(None)))

    def strain(self, points: slice | Ints) -> Floats:
        """What the law acts on: `B`, less a magnet's remanence."""
        return self.du[points] if self._offset is None else self.du[points] + self._offset[points]

    def by_the_law(self, points: slice | Ints) -> tuple[Floats, Floats, Floats]:
        """`H`, and the densities of energy and co-energy, as they follow from `B`."""
        B, g = self.du[points], self.strain(points)
        law = kernel_of(self.law.at(points))
        with np.errstate(all="ignore"):
            H, energy = law.flux(g), law.energy(g)
        if law.traits & _UNDETERMINED:
            H = self.sigma[points]
        return H, energy, dots(B, H) - energy

    def at(self, cells: Ints, points: Floats) -> CellQuadrature:
        return quadrature_at(self.mesh, self.space.curves, cells, points)

    def u_in(self, quadrature: CellQuadrature) -> Floats:
        return self.space.values(self.local, quadrature)

    def du_in(self, quadrature: CellQuadrature) -> Floats:
        if self.space.order.is_lowest:
            return quadrature.constant(self.du)
        return self.space.derivatives(self.local, quadrature)

    def sigma_in(self, quadrature: CellQuadrature) -> Floats:
        """`H` follows from `B` by the law at each point, wherever `B` determines it."""
        sigma = sigma_in(self.space, self.sigma, quadrature)
        if self.model.is_magnetic:
            for _, rows in rows_by_value(self.mesh.cell_marks[quadrature.cells]):
                sigma[rows] = self._by_the_law_in(quadrature.part(rows), sigma[rows])
        return sigma

    def _by_the_law_in(self, quadrature: CellQuadrature, sigma: Floats) -> Floats:
        """In cells of one material. A cell keeps its `sigma` where the law gives no `H`."""
        materials, g = self.model.materials, self.du_in(quadrature).reshape(-1, sigma.shape[2])
        try:
            law, offset = kernel_of(materials.law_in(quadrature)), materials.offset_in(quadrature)
        except InputError:
            # A formula may have no value at a point that the solve does not use, as x / r at 0.
            if len(sigma) == 1:
                return sigma
            halves = np.array_split(np.arange(len(sigma)), 2)
            return np.vstack(
                [self._by_the_law_in(quadrature.part(own), sigma[own]) for own in halves]
            )
        if law.traits & _UNDETERMINED:
            return sigma
        with np.errstate(all="ignore"):
            return law.flux(g if offset is None else g + offset).reshape(sigma.shape)
