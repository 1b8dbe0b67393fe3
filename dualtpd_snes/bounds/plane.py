"""Where a scalar problem's balance is struck. That of a revolved one is its section's.

With the girth `g = 2 pi r`, a gradient's problem is the planar one for the flux `g sigma` and the
load `g f`. A curl's is the planar one for `sigma` and `f` themselves, and the potential `g u`.
"""

from __future__ import annotations

import numpy as np

from ..elements.hierarchy import SpaceHierarchy
from ..meshes.sample import FacetSample, Sample
from ..problems.model import Model
from ..runtime.arrays import Floats


class Plane:
    """For any other problem, all is the model's own."""

    def __init__(self, model: Model, stiffness: Floats, size: float) -> None:
        """`size` is the most that `u` may be off by."""
        self.hierarchy, self.stiffness, self._largest_girth = model.hierarchy, stiffness, 1.0
        self.is_of_curl = bool(model.space.revolved)
        self.scales_flux = model.mesh.is_revolved and not self.is_of_curl
        if model.mesh.is_revolved:
            sections, own = [mesh.section() for mesh in model.hierarchy.meshes], model.hierarchy
            self.hierarchy = SpaceHierarchy.on(sections, type(own.lowest), model.boundary.fixed)  # type: ignore[arg-type]
            self.hierarchy.singular = own.singular
            self.girths = (
                own.lowest.volumes / self.hierarchy.lowest.volumes
            )  # at the cells' centres
            self.stiffness = stiffness / self.girths if self.is_of_curl else stiffness * self.girths
        if self.is_of_curl:
            self._largest_girth = 2 * np.pi * model.mesh.bounds[1, 0]
        self.lowest, self.size = self.hierarchy.lowest, self.size_of(size)

    def size_of(self, size: float) -> float:
        """Of the plane's potential, for a `u` of that size."""
        return size * self._largest_girth

    def weights(self, sample: Sample) -> Floats:
        """With which loads count, in cells or on facets."""
        if isinstance(sample, FacetSample):
            return sample.section_areas if self.is_of_curl else sample.areas
        return sample.section_weights if self.is_of_curl else sample.weights

    def from_sigma(self, sigma: Floats, sample: Sample) -> Floats:
        return sigma * sample.girths[:, :, None] if self.scales_flux else sigma

    def to_sigma(self, field: Floats, sample: Sample) -> Floats:
        return field / sample.girths[:, :, None] if self.scales_flux else field
