"""What the elements miss of the Dirichlet data."""

from __future__ import annotations

import numpy as np

from ..elements.quadrature import rule
from ..elements.transfer import sigma_in
from ..meshes.sample import FacetSample
from ..runtime.arrays import Floats, peak
from ..runtime.errors import collectively
from ..runtime.parallel import largest, total
from .primal import Primal

_ROUNDING = 1e-12


def missed_values(primal: Primal) -> tuple[float, Floats]:
    """The energy that the true data would add: to first order, and in each cell to second."""
    space, mesh, boundary = primal.space, primal.mesh, primal.model.boundary
    first_order, second_order = 0.0, np.zeros(len(mesh.cells))
    if not boundary.has_values:
        return first_order, second_order
    quadrature = rule(mesh.dimension - 1, space.load_degree + 2)
    volumes = primal.model.hierarchy.lowest.volumes
    reach = largest(mesh.comm, [peak(primal.local)])[0]
    with collectively(mesh.comm):
        for facets, data in boundary.dirichlet_data(mesh):
            sample = FacetSample(mesh, space.curves, facets, quadrature)
            values = space.values(primal.local, sample)
            missed = (sample.of(data) if data else 0) - values
            if space.components > 1:
                # Only the tangential part is given.
                units = sample.normals / sample.areas[:, :, None]
                missed -= (missed * units).sum(axis=2, keepdims=True) * units
            # An edge element's rounding grows as its cell shrinks.
            sizes = mesh.sizes(facets.cells)[:, None, None] ** (space.components > 1)
            missed *= np.abs(missed) > _ROUNDING * (reach / sizes + peak(values))
            # D of a layer that falls from this to zero within the cell, times its volume.
            layer = space.family.derivative(missed[..., None] * sample.normals[:, :, None])
            first_order += float(np.vdot(sigma_in(space, primal.sigma, sample), layer))
            squares = ((layer**2).sum(axis=2) / sample.shares).sum(axis=1) / volumes[facets.cells]
            np.add.at(
                second_order, facets.cells, space.degree * primal.stiffness[facets.cells] * squares
            )
    return total(mesh.comm, first_order), second_order
