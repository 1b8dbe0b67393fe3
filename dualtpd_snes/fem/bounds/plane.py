"""Where a scalar problem's balance is struck. That of a revolved one is its section's.

With `g = 2 pi r`, a gradient's problem is the planar one for the flux `g sigma` and the load
`g f`. A curl's is the planar one for `sigma` and `f` themselves, and the potential `g u`.
"""

from __future__ import annotations

import copy

import numpy as np

from ...runtime.arrays import Floats
from ..assembly.discretisation import Discretisation
from ..elements.hierarchy import SpaceHierarchy
from ..elements.lagrange import Lagrange, SectionCurl
from ..meshes.coordinates import AXISYMMETRIC
from ..meshes.quadrature_points import CellQuadrature, FacetQuadrature


class Plane:
    """For any other problem, all is the model's own."""

    def __init__(
        self, model: Discretisation, stiffness: Floats, size: float, is_loose: bool
    ) -> None:
        """`size` is the most that `u` may be off by. The model `is_loose` if some part of it would
        float without its obstacles."""
        self.hierarchy, self.stiffness = model.hierarchy, stiffness
        self._largest_circumference = 1.0
        self.is_of_curl = model.space.is_azimuthal
        self.scales_flux = model.mesh.coordinates == AXISYMMETRIC and not self.is_of_curl
        if self.is_of_curl or self.scales_flux:
            sections, own = [mesh.section() for mesh in model.hierarchy.meshes], model.hierarchy
            planar = SectionCurl if self.is_of_curl else Lagrange
            self.hierarchy = SpaceHierarchy.on(sections, planar, model.boundary.fixed)
            self.hierarchy.singular = own.singular
            # At the cells' centres.
            self.circumferences = own.lowest.volumes / self.hierarchy.lowest.volumes
            self.stiffness = (
                stiffness / self.circumferences
                if self.is_of_curl
                else stiffness * self.circumferences
            )
        if is_loose:
            self.hierarchy = copy.copy(self.hierarchy)
            self.hierarchy.singular = True
        if self.is_of_curl:
            self._largest_circumference = 2 * np.pi * model.mesh.bounds[1, 0]
        self.lowest, self.size = self.hierarchy.lowest, self.size_of(size)

    def size_of(self, size: float) -> float:
        """Of the plane's potential, for a `u` of that size."""
        return size * self._largest_circumference

    def weights(self, quadrature: CellQuadrature) -> Floats:
        """With which loads count, in cells or on facets."""
        if isinstance(quadrature, FacetQuadrature):
            return quadrature.section_areas if self.is_of_curl else quadrature.areas
        return quadrature.section_weights if self.is_of_curl else quadrature.weights

    def from_sigma(self, sigma: Floats, quadrature: CellQuadrature) -> Floats:
        return sigma * quadrature.circumferences[:, :, None] if self.scales_flux else sigma

    def to_sigma(self, field: Floats, quadrature: CellQuadrature) -> Floats:
        return field / quadrature.circumferences[:, :, None] if self.scales_flux else field
