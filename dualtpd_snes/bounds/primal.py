"""What the bounds need of a solve."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats
from ..elements.quadrature import rule
from ..errors import collectively
from ..laws.radial import norms
from ..meshes.sample import Sample
from ..parallel import largest, summed
from ..pointwise.choice import response_of
from ..problems.model import Model
from ..saddle.iterate import State

# Stiffnesses only steer the flux's errors, and a wider range would cost its balance digits.
_CONTRAST = 1e5


class Primal:
    def __init__(self, model: Model, state: State) -> None:
        self.model, self.space, self.mesh = model, model.space, model.mesh
        space, self.comm = self.space, self.mesh.comm
        self.u, self.sigma, self.local = state.u, state.sigmas[0], space.layout.read(state.u).copy()
        marks = space.at_points(self.mesh.cell_marks)
        self.strain = np.empty_like(self.sigma)
        space.operator.apply_local(self.local, self.strain)
        if (offset := model.materials.offset(marks)) is not None:
            self.strain += offset
        work = space.weights @ np.abs(np.einsum("pi,pi->p", self.sigma, self.strain))
        self.work, squares = summed(self.comm, [work, space.weights @ norms(self.sigma) ** 2])
        self.stiffness = self._stiffness(squares / self.work if self.work else 1.0)
        # Without that of reactions and Robin terms, and with it.
        self.strain_work, self.work = self.work, self.work + model.lower.work(state.u)

    def u_in(self, sample: Sample) -> Floats:
        """Of a scalar problem, (cells, points)."""
        return self.space.values(self.local, sample)[:, :, 0]

    def _stiffness(self, typical: float) -> Floats:
        """About `|sigma| / |D u|` in each cell."""
        sizes = norms(self.strain).reshape(-1, self.space.points_per_cell) @ self.space.rule[1]
        sizes = np.maximum(
            sizes, max(1e-12 * largest(self.comm, [sizes.max(initial=0)])[0], 1e-150)
        )
        with collectively(self.comm), np.errstate(all="ignore"):
            for sample in self.space.samples(rule(self.mesh.dimension, 1)):
                law, own = response_of(self.model.materials.law_in(sample)), sizes[sample.cells]
                g = np.outer(own, np.full(self.mesh.dimension, self.mesh.dimension**-0.5))
                sizes[sample.cells] = np.nan_to_num(norms(law.flux(g)) / own, nan=typical)
        return np.clip(sizes, typical / _CONTRAST, typical * _CONTRAST)

    def data_energy(self, in_cells: Floats, on_facets: Floats) -> Floats:
        """About what sources and fluxes with these squared L2 norms and no mean would store."""
        energy, cells = np.zeros(len(in_cells)), np.flatnonzero(in_cells + on_facets)
        widths = self.mesh.sizes(cells) / np.pi
        energy[cells] = (widths**2 * in_cells[cells] + widths * on_facets[cells]) / (
            2 * self.stiffness[cells]
        )
        return energy
