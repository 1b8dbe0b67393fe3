"""The zones that a yield stress holds rigid."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..laws.base import Law
from ..laws.density import Density
from ..laws.outline import yield_stresses
from ..laws.radial import norms, ratios
from ..runtime.arrays import Bools, Floats, peak
from ..runtime.parallel import anywhere, largest, total
from .elements.space import Space
from .meshes.quadrature_points import CellQuadrature


class Unyielded:
    """Either the strain vanishes or `sigma` reaches the yield stress. A solve leaves a trace of
    both, and the smaller one counts as zero."""

    def __init__(
        self, space: Space, law: Law | Density, sigma: Floats, strain: Callable[[], Floats]
    ) -> None:
        self._space, comm = space, space.mesh.comm
        stresses = yield_stresses(law, len(sigma))
        self.applies, self._flags = anywhere(comm, stresses.any()), np.zeros(len(stresses), bool)
        if self.applies:
            strains, margins = norms(strain()), ratios(stresses - norms(sigma), stresses)
            # In a body at rest, the largest strain is such a trace too.
            is_at_rest = not (
                anywhere(comm, (margins <= 1e-6).any()) and anywhere(comm, strains.any())
            )
            self._flags = is_at_rest | (
                margins * (largest(comm, [peak(strains)])[0] or 1) > strains
            )

    def fraction(self) -> float:
        """Of the volume. Collective."""
        weights, comm = self._space.weights, self._space.mesh.comm
        return total(comm, weights @ self._flags) / total(comm, weights.sum())

    def at(self, quadrature: CellQuadrature) -> Bools:
        """As at the nearest point of `sigma`: an array (cells, points)."""
        by_cell, own = self._flags.reshape(-1, self._space.points_per_cell), self._space.rule[0]
        nearest = ((quadrature.barycentric[..., None, :] - own) ** 2).sum(axis=-1).argmin(axis=-1)
        return np.take_along_axis(by_cell[quadrature.cells], np.atleast_2d(nearest), axis=1)
