"""The fields of a solved model on this rank."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..arrays import Floats, Ints
from ..laws.radial import flux, norms
from ..meshes.locate import barycentric
from ..problems.model import Model
from ..saddle.iterate import State


class Solution:
    def __init__(self, model: Model, state: State) -> None:
        self.model, self.space, self.mesh = model, model.space, model.mesh
        self.comm = self.mesh.comm
        self.u, self.sigma = state.u, state.sigmas[0]
        self.multiplier = state.sigmas[1] if len(state.sigmas) > 1 else None
        self.du_name, self.sigma_name = ("B", "H") if model.is_magnetic else ("du", "sigma")

    @cached_property
    def local(self) -> Floats:
        return self.space.layout.read(self.u).copy()

    @cached_property
    def du(self) -> Floats:
        du = np.empty_like(self.sigma)
        self.space.operator.apply(self.u, du)
        return du

    def strain(self, cells: slice | Ints) -> Floats:
        """What the law acts on: `B`, less a magnet's remanence."""
        offset = self.model.materials.offset(self.mesh.cell_marks[cells])
        return self.du[cells] if offset is None else self.du[cells] + offset

    def by_the_law(self, cells: slice | Ints) -> tuple[Floats, Floats, Floats]:
        """`H`, and the densities of energy and co-energy, as they follow from `B`."""
        B, g = self.du[cells], self.strain(cells)
        law = self.model.materials.law(self.mesh.cell_marks[cells])
        H, energy = flux(law, g), law.energy(norms(g))
        return H, energy, np.einsum("ci,ci->c", B, H) - energy

    def u_at(self, cells: Ints, points: Floats) -> Floats:
        corners = self.space.corner_values(self.local, cells)
        return np.einsum("cv,cvi->ci", barycentric(self.mesh, cells, points), corners)
