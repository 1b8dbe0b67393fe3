"""The flux density at a superconductor's points, by the names that a formula for `Jc` may use."""

from __future__ import annotations

import numpy as np

from ...runtime.arrays import Floats, Ints
from ..elements.space import Space
from ..meshes.quadrature_points import CellQuadrature, FacetQuadrature

IN_CELLS, ON_TAPES = ("B", "Bx", "By", "Bz"), ("Bn", "Bt")


class LocalField:
    """Collective. `B` is the magnitude. On a tape, `Bn` and `Bt` are the sizes of the components
    across it and along it."""

    def __init__(self, space: Space, quadrature: CellQuadrature, local: Floats) -> None:
        if isinstance(quadrature, FacetQuadrature):
            B, (nx, ny) = _on_both_sides(space, quadrature, local), quadrature.normals.T
            size = quadrature.section_areas.T
            across, along = B[:, 0] * nx + B[:, 1] * ny, B[:, 0] * ny - B[:, 1] * nx
            self._values = {
                n: np.abs(v / size).T.ravel()
                for n, v in zip(ON_TAPES, (across, along), strict=True)
            }
            B = np.repeat(B, len(size), axis=0)
        else:
            B, self._values = (
                space.derivatives(local, quadrature).reshape(-1, space.mesh.dimension),
                {},
            )
        axes = [*B.T, B[:, 1] if space.is_azimuthal else 0 * B[:, 0]]
        self._values |= dict(zip(IN_CELLS, [np.linalg.norm(B, axis=1), *axes], strict=False))

    def names(self, points: Ints) -> dict[str, Floats]:
        return {name: values[points] for name, values in self._values.items()}


def _on_both_sides(space: Space, facets: FacetQuadrature, local: Floats) -> Floats:
    """The mean of `B` on the two sides of each facet's middle. The tape's current makes it jump."""
    layout, edges = space.mesh.sides.layout, space.mesh.sides.of_cells
    own, flags = edges[facets.cells, facets.sides], np.zeros(layout.size, bool)
    flags[own] = True
    cells, sides = np.nonzero(layout.on_any_rank(flags)[edges])
    B = space.derivatives(local, space.quadrature(cells, (1 - np.eye(3))[sides, None] / 2))[:, 0]
    count, *sums = (
        layout.summed(np.bincount(edges[cells, sides], each, layout.size))[own]
        for each in (np.ones(len(B)), *B.T)
    )
    return np.column_stack(sums) / count[:, None]
