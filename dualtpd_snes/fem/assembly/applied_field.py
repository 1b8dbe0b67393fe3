"""A uniform magnetic field that comes from far away."""

from __future__ import annotations

import numpy as np

from ...runtime.arrays import Floats, peak
from ...runtime.errors import InputError, shown
from ...runtime.parallel import summed
from ..elements.space import Space
from ..formulas.expression import Expression
from ..meshes.mesh import Mesh
from ..meshes.piece import Facets

# The energy of a field in iron, over that in air.
_IN_IRON = 1e-3


class AppliedField:
    def __init__(self, formula: Expression, mesh: Mesh) -> None:
        if not formula.is_constant:
            raise InputError("`applied_field` is uniform. Give another field as Dirichlet data")
        self.B: Floats = formula(np.zeros((1, 3)))[0]
        if not np.allclose(
            mesh.coordinates.symmetric_part(self.B), self.B, 0, 1e-12 * peak(self.B)
        ):
            raise InputError("`applied_field` must lie along the axis: 0,BZ")
        turns = [
            periodic.motion.centre
            for periodic in mesh.labels.periodic_boundaries
            if periodic.motion.turns
        ]
        # About a sector's axis, the potential has the sector's symmetry.
        centre, slopes = [*turns, np.zeros(3)][0], self._slopes(mesh)
        rows = zip(slopes.tolist(), (slopes @ centre).tolist(), strict=True)
        text = ", ".join(f"{a!r} * x + {b!r} * y + {c!r} * z - {at!r}" for (a, b, c), at in rows)
        self.potential = Expression(text, formula.argument)

    def _slopes(self, mesh: Mesh) -> Floats:
        """Of the potential's components."""
        if mesh.dimension == 2:
            return np.append(mesh.coordinates.potential_slopes(self.B), 0)[None]
        slopes = np.cross(self.B, np.eye(3)).T / 2
        shifts = [
            periodic.motion.shift
            for periodic in mesh.labels.periodic_boundaries
            if not periodic.motion.turns
        ]
        if shifts:
            # A gradient, whose slopes are symmetric, makes it constant along these if it can be.
            along = np.linalg.qr(np.transpose(shifts))[0]
            within = along @ along.T
            across = (np.eye(3) - within) @ slopes @ within
            slopes -= across + across.T
        return slopes

    @staticmethod
    def share_of_bodies(space: Space, marks: set[int]) -> float:
        """Collective. About their part of the field's work, most of which is the air's."""
        mesh, weights = space.mesh, space.volumes
        if outside := mesh.labels.surroundings:
            weights = weights * np.where(
                mesh.cell_marks == outside.shell_mark, outside.shell_permeability, 1
            )
        inside, whole = summed(mesh.comm, [weights @ mesh.in_group(tuple(marks)), weights.sum()])
        return float(_IN_IRON * inside / whole) if inside else 1.0

    def doubts(self, mesh: Mesh, free: Facets, fixed: Facets, bodies: set[int]) -> list[str]:
        """Collective. `bodies` are the marks of the cells that are not air."""
        is_mirror = fixed.exterior & mesh.in_group(tuple(bodies))[fixed.cells]
        if outside := mesh.labels.surroundings:
            is_mirror = fixed.exterior & (fixed.marks != outside.far_mark)
        mirrors = fixed.select(is_mirror)
        bending = [
            f"the flux boundary at {place} m is not at right angles to `applied_field`, so it "
            "bends that field as iron would."
            for place in _some_place(mesh, free.select(self._cosines(mesh, free) < 1 - 1e-6))
        ]
        return bending + [
            f"`applied_field` crosses the Dirichlet boundary at {place} m, which holds the flux "
            "through it at the applied value. If that is a plane of symmetry, give it flux 0."
            for place in _some_place(mesh, mirrors.select(self._cosines(mesh, mirrors) > 1e-3))
        ]

    def _cosines(self, mesh: Mesh, facets: Facets) -> Floats:
        """Not a number for no field, which no comparison then meets."""
        normals = mesh.facet_normals(facets)
        with np.errstate(all="ignore"):
            return np.asarray(
                np.abs(normals @ self.B) / np.linalg.norm(normals, axis=1) / np.linalg.norm(self.B)
            )


def _some_place(mesh: Mesh, facets: Facets) -> list[str]:
    """Collective. Of one of them, if there are any."""
    own = mesh.facet_centres(facets)[:1]
    return [shown(place) for place in np.vstack(mesh.comm.allgather(own))[:1]]
