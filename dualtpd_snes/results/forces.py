"""Force and torque by virtual work.

The body moves rigidly, the air round it deforms by a harmonic weight, and all else stays. The
result is the exact derivative of the discrete energy along that motion of the vertices.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Bools, Floats, chunks
from ..elements.lagrange import Lagrange
from ..parallel import anywhere, summed
from ..problems.model import Model
from ..problems.poisson import Poisson
from .solution import Solution
from .symmetry import Mirrors


def _weight(model: Model, marks: tuple[int, ...], mirrors: Mirrors | None) -> tuple[Floats, bool]:
    """For each local vertex, and whether the body touches something other than air."""
    others = tuple(model.solid_marks - set(marks))

    def held(space: Lagrange) -> Bools:
        mesh = space.mesh
        outer = mesh.facets.select(mesh.facets.exterior)
        if mirrors:
            # The air slides along these, as it does in the whole model.
            outer = outer.select(~mirrors.hold(mesh, outer))
        return space.on_facets(outer) | space.on_cells(mesh.in_group(marks + others))

    poisson = Poisson([space.mesh for space in model.ladder.spaces], held)
    space = poisson.space
    body = space.on_cells(space.mesh.in_group(marks))
    touches = anywhere(space.mesh.comm, (body & space.on_cells(space.mesh.in_group(others))).any())
    weight = space.layout.vector()
    weight.array[:] = body[: space.layout.owned]
    weight.axpy(-1, poisson.fit(poisson.gradient(weight), 1e-9))
    return space.layout.read(weight).copy(), touches


def force_and_torque(
    solution: Solution, marks: tuple[int, ...], center: Floats, mirrors: Mirrors | None
) -> tuple[Floats, Floats, bool]:
    """Both with three components, and whether the body touches something other than air."""
    mesh = solution.mesh
    weight, touches = _weight(solution.model, marks, mirrors)
    du, totals = solution.du, np.zeros((2, 3))
    deformed = np.flatnonzero(weight[mesh.cells].any(axis=1) & ~mesh.in_group(marks))
    for run in chunks(len(deformed)):
        cells = deformed[run]
        B, (H, _, coenergy) = du[cells], solution.by_the_law(cells)
        gradients, volumes = mesh.geometry(cells)
        traction = (gradients @ B[:, :, None]) * H[:, None] - coenergy[:, None, None] * gradients
        at_corners = -(volumes[:, None] * weight[mesh.cells[cells]])[:, :, None] * traction
        padding = (0, 0), (0, 0), (0, 3 - mesh.dimension)
        at_corners, arms = (
            np.pad(at_corners, padding),
            np.pad(mesh.corners(cells) - center, padding),
        )
        totals += at_corners.sum(axis=(0, 1)), np.cross(arms, at_corners).sum(axis=(0, 1))
    force, torque = summed(mesh.comm, totals)
    return force, torque, touches
