"""A uniform magnetic field that comes from far away."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats
from ..elements.space import Space
from ..errors import InputError, shown
from ..inputs.expression import Expression
from ..inputs.given import Given
from ..meshes.mesh import Mesh
from ..meshes.piece import Facets
from ..parallel import summed
from . import options as o
from .formulas import formula_of, vector_on

# The energy of a field in iron, over that in air.
_IN_IRON = 1e-3


class AppliedField:
    def __init__(self, given: Given, mesh: Mesh) -> None:
        formula = formula_of(given, o.APPLIED_FIELD, given, mesh)
        if given[o.PROBLEM] != "magnetostatics":
            raise InputError("-applied_field needs -problem magnetostatics")
        if not (formula and formula.is_constant):
            raise InputError("-applied_field is uniform. Give another field as -dirichlet data")
        if o.EXACT in given:
            raise InputError("-applied_field and -exact each give the boundary data; give only one")
        self.B: Floats = vector_on(mesh, formula)(np.zeros((1, 3)))[0]
        if mesh.is_revolved and abs(self.B[0]) > 1e-12 * abs(self.B[1]):
            raise InputError("-applied_field must lie along the axis: 0,BZ")
        turns = [joint.motion.centre for joint in mesh.labels.joints if joint.motion.turns]
        # About a sector's axis, the potential has the sector's symmetry.
        X, Y, Z = (
            f"({n} - {c!r})" for n, c in zip("xyz", [*turns, np.zeros(3)][0].tolist(), strict=True)
        )
        text = f"bx * {Y} - by * {X}"
        if mesh.dimension == 3:
            text = f"(by * {Z} - bz * {Y}) / 2, (bz * {X} - bx * {Z}) / 2, ({text}) / 2"
        components = dict(zip(("bx", "by", "bz"), self.B.tolist(), strict=False))
        self.potential = Expression(
            "by * x / 2" if mesh.is_revolved else text, o.APPLIED_FIELD.name, components
        )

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

    def doubts(self, mesh: Mesh, free: Facets) -> list[str]:
        """Collective. Flux crosses the `free` facets at right angles."""
        normals = mesh.facet_normals(free)
        along = np.abs(normals @ self.B) / np.linalg.norm(normals, axis=1)
        askew = np.flatnonzero(along < (1 - 1e-6) * np.linalg.norm(self.B))
        own = mesh.points[mesh.facet_vertices(free.select(askew[:1]))].mean(axis=1)
        return [
            f"the flux boundary at {shown(place)} m is not at right angles to -applied_field, so "
            "it bends that field as iron would."
            for place in np.vstack(mesh.comm.allgather(own))[:1]
        ]
