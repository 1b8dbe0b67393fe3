"""Force and torque by virtual work.

The body moves rigidly, the air round it deforms by a harmonic weight, and all else stays. The
result is the exact derivative of the discrete energy along that motion of the vertices.

A plain coil of revolution takes the force of `coil_forces.py`, which needs no air round it.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from ...fem.assembly.discretisation import Discretisation
from ...fem.assembly.poisson import Poisson, reused
from ...fem.elements.lagrange import EvenLagrange
from ...fem.elements.space import Space
from ...fem.meshes.quadrature_points import Form
from ...fem.solution import Solution
from ...runtime.arrays import Bools, Floats
from ...runtime.parallel import anywhere, summed
from .coil_forces import axial_force, is_plain_coil
from .symmetry import Mirrors


def _weight(
    model: Discretisation, marks: tuple[int, ...], mirrors: Mirrors | None, repeats: bool
) -> tuple[Floats, bool]:
    """For each local vertex, and whether the body touches something other than air.

    A body that `repeats` goes on across the periodic sides. The images of any other stay still.
    """
    others = tuple(model.solid_marks - set(marks))

    def solid(space: Space) -> Bools:
        """A Robin term is a sheet of current, whose energy would change with its shape."""
        flags = space.on_cells(space.mesh.in_group(others))
        for facets, c in model.boundary.robin_data(space.mesh):
            flags |= not c.is_zero and space.on_facets(facets)
        return flags

    def held(space: Space) -> Bools:
        mesh = space.mesh
        outer = mesh.facets.select(mesh.facets.exterior)
        if mirrors:
            # The air slides along these, as it does in the whole model.
            outer = outer.select(~mirrors.hold(mesh, outer))
        if not repeats:
            outer += mesh.marked(mesh.labels.joined_marks)
        still = space.on_cells(mesh.in_group((*marks, *mesh.labels.surrounding_marks[1:])))
        return space.on_facets(outer) | still | solid(space)

    poisson = Poisson.on(model.hierarchy.meshes, held, space_type=EvenLagrange)
    space = poisson.space
    body = space.on_cells(space.mesh.in_group(marks))
    return poisson.harmonic(body), anywhere(space.mesh.comm, (body & solid(space)).any())


def force_and_torque(
    solution: Solution,
    marks: tuple[int, ...],
    center: Floats,
    mirrors: Mirrors | None,
    repeats: bool,
) -> tuple[Floats, Floats, bool]:
    """Both with three components, and whether the body touches something other than air."""
    mesh = solution.mesh
    if is_plain_coil(solution.model, marks):
        return np.array([0, axial_force(solution, marks), 0]), np.zeros(3), False
    model, planes = solution.model, mirrors and (mirrors.normals.tolist(), mirrors.offsets.tolist())
    key = repr((sorted(model.solid_marks), planes, repeats, model.boundary.robin_marks))
    find = partial(_weight, model, marks, mirrors, repeats)
    weight, touches = reused(model.hierarchy, ("weight", marks), key, find)
    space, totals, padding = (
        solution.space,
        np.zeros((2, 3)),
        ((0, 0), (0, 0), (0, 3 - mesh.dimension)),
    )
    count = space.points_per_cell
    deformed = np.flatnonzero(weight[mesh.cells].any(axis=1) & ~mesh.in_group(marks))
    for quadrature in space.quadratures(space.rule, deformed):
        points = (count * np.asarray(quadrature.cells)[:, None] + np.arange(count)).ravel()
        H, _, coenergy = solution.by_the_law(points)
        B, H = (each.reshape(-1, count, mesh.dimension) for each in (solution.du[points], H))
        # One point cannot tell where in its cell a force acts, so there each vertex has its own.
        slopes = weight[mesh.cells[quadrature.cells]][:, :, None] * quadrature.geometry[0]
        places = mesh.corners(quadrature.cells)
        if count > 1:
            slopes = np.repeat(slopes.sum(axis=1, keepdims=True), count, axis=1)
            slopes, places = quadrature.warped(Form.COVECTOR, slopes), quadrature.points
        traction = (slopes * B).sum(axis=2, keepdims=True) * H - coenergy.reshape(
            -1, count, 1
        ) * slopes
        forces = np.pad(-quadrature.weights[:, :, None] * traction, padding)
        totals += (
            forces.sum(axis=(0, 1)),
            np.cross(np.pad(places - center, padding), forces).sum(axis=(0, 1)),
        )
    force, torque = summed(mesh.comm, totals)
    return force, torque, touches
