"""The axis about which a machine's sectors repeat, or its rotor turns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...fem.meshes.mesh import Mesh
from ...runtime.arrays import Bools, Floats
from ...runtime.parallel import anywhere


@dataclass
class RotationAxis:
    """Vectors have three components, on a 2D mesh too."""

    direction: Floats
    point: Floats
    sectors: int | None = None

    @classmethod
    def of_sectors(cls, mesh: Mesh) -> RotationAxis | None:
        turns = (periodic for periodic in mesh.labels.periodic_boundaries if periodic.motion.turns)
        return next((cls(j.motion.axis, j.motion.centre, j.sectors) for j in turns), None)

    def mean_of_images(
        self, force: Floats, torque: Floats, center: Floats
    ) -> tuple[Floats, Floats]:
        """The mean force and torque over all sectors. `center` need not lie on the axis."""
        arm, along = self.point - center, np.outer(self.direction, self.direction)
        kept = along @ force
        about_axis = along @ (torque - np.cross(arm, force))
        return kept, np.asarray(about_axis + np.cross(arm, kept), float)

    @property
    def components(self) -> Bools:
        """A mask of the Cartesian component along the axis; all False for an oblique axis."""
        return np.asarray(self.direction == 1)

    def passes(self, point: Floats, size: float) -> bool:
        return bool(np.linalg.norm(np.cross(self.direction, point - self.point)) <= 1e-6 * size)

    def lets_slide(self, mesh: Mesh, marks: tuple[int, ...]) -> bool:
        """Collective. Whether the boundary that these cells lie on, such as a shaft's, is round."""
        facets = mesh.facets.select(mesh.facets.exterior & mesh.in_group(marks)[mesh.facets.cells])
        padding = (0, 0), (0, 3 - mesh.dimension)
        normals = np.pad(mesh.facet_normals(facets), padding)
        arms = np.pad(mesh.facet_centres(facets), padding) - self.point
        motions = np.cross(self.direction, arms)
        sizes = np.linalg.norm([normals, motions], axis=2).prod(axis=0)
        # The triangles on a cylinder lean a little, but a circle's chords do not.
        slack = 1e-3 if mesh.dimension == 2 else 0.15
        return not anywhere(
            mesh.comm, (np.abs((normals * motions).sum(axis=1)) > slack * sizes).any()
        )
