"""The axial force on a coil of revolution: `int J x B`, less the error of its own field.

A thin coil's own field is far stronger than the one that pulls it, and so is that field's error.
So we solve for the field `B0` of the coil alone in vacuum, on the same elements, which has the same
error. For the exact `B0`, Maxwell's stress `T0` and any weight `w` that is zero on the boundary,

    int w J x B0 + int T0 grad w = 0.

We subtract the computed left side, with `w = 1` in the coil and well beyond it.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...fem.assembly.discretisation import Discretisation
from ...fem.assembly.poisson import Poisson
from ...fem.elements.lagrange import EvenLagrange
from ...fem.elements.space import Space
from ...fem.estimates.functional import Functional
from ...fem.meshes import polynomials
from ...fem.meshes.quadrature_points import Form
from ...fem.solution import Solution
from ...laws.table import MU0
from ...runtime.arrays import Bools, Floats
from ...runtime.errors import collectively
from ...runtime.parallel import total

# The weight is 1 wherever a harmonic one is above this. Any value from 0.01 to 0.5 does as well.
_PLATEAU = 0.2


def is_plain_coil(model: Discretisation, marks: tuple[int, ...]) -> bool:
    """Whether these cells form a body of revolution whose only force is `J x B`, with J given."""
    has_other_loads = model.lower or model.boundary.has_load or model.has_derived_load
    has_other_loads = has_other_loads or model.data.is_in_time
    is_magnetic = model.materials.magnetic_marks.intersection(marks)
    return model.space.is_azimuthal and not (has_other_loads or is_magnetic)


class CoilForce:
    """Collective. It has the methods of `VirtualWork`."""

    touches = False

    def __init__(self, model: Discretisation, marks: tuple[int, ...]) -> None:
        self._model, self._marks, self._cells = model, marks, model.mesh.cells_in(marks)

    def force_and_torque(self, solution: Solution) -> tuple[Floats, Floats]:
        force = total(solution.comm, self._lorentz @ solution.local) + self._own_error
        return np.array([0, force, 0]), np.zeros(3)

    def functional(self, solution: Solution, blocks: Floats, motion: Floats) -> Functional:
        return Functional(motion[0, 1] * self._lorentz)

    @cached_property
    def _lorentz(self) -> Floats:
        """`int J x B`, by its coefficient for each local unknown."""
        space = self._model.space
        local = np.zeros(space.layout.size)
        with collectively(space.mesh.comm):
            for quadrature, density in self._model.sources.sampled(self._cells):
                weighted = (density * quadrature.weights)[:, :, None] * [-1.0, 0.0]
                space.add_moments(local, quadrature, weighted, of_derivatives=True)
        return local

    @cached_property
    def _own_error(self) -> float:
        """The opposite of the computed left side."""
        model, space, mesh = self._model, self._model.space, self._model.mesh
        local = np.zeros(space.layout.size)
        with collectively(mesh.comm):
            for quadrature, density in model.sources.sampled(self._cells):
                space.add_moments(local, quadrature, (density * quadrature.weights)[:, :, None])
        load = space.layout.collect(local)
        if not (size := load.norm()):
            return 0.0
        # With a reluctivity of 1, the potential's curl is `H0 = B0 / mu0`.
        vacuum = Poisson(model.hierarchy)
        potential, weight = vacuum.solve(load, 1e-10 * size), _weight(model, self._marks)
        H, own = space.by_cell(vacuum.gradient(potential)), space.layout.read(potential).copy()

        force = 0.0
        for quadrature, density in model.sources.sampled(self._cells):
            corners = weight[mesh.cells[quadrature.cells], None]
            w = polynomials.evaluate(1, corners, quadrature.barycentric)
            weighted = w * space.derivatives(own, quadrature)
            force += np.vdot(quadrature.weights * density, weighted[:, :, 0])
        varying = np.flatnonzero(np.ptp(weight[mesh.cells], axis=1))
        for quadrature in space.quadratures(space.rule, varying):
            slopes = weight[mesh.cells[quadrature.cells]][:, None] @ quadrature.geometry[0]
            slopes = np.repeat(slopes, space.points_per_cell, axis=1)
            slopes = quadrature.warped(Form.COVECTOR, slopes)
            radial, axial = np.moveaxis(H[quadrature.cells], 2, 0)
            stress = radial * axial * slopes[:, :, 0] + (axial**2 - radial**2) / 2 * slopes[:, :, 1]
            force -= np.vdot(quadrature.weights, stress)
        return MU0 * total(mesh.comm, force)


def _weight(model: Discretisation, marks: tuple[int, ...]) -> Floats:
    """For each local vertex."""

    def walls(space: Space) -> Bools:
        """A cylinder about the axis bears no axial stress, so the weight is free there."""
        mesh = space.mesh
        facets = model.boundary.fixed_facets(mesh) + model.boundary.free_facets(mesh)
        radial, axial = np.abs(mesh.facet_normals(facets)).T
        is_wall = axial > 1e-9 * radial
        if mesh.curves:
            is_wall[mesh.curves.among(facets.cells)[0]] = True
        is_wall &= ~np.isin(facets.marks, mesh.labels.axis_marks)
        return space.on_facets(facets.select(is_wall))

    def coil(space: Space) -> Bools:
        return space.on_cells(space.mesh.in_group(marks))

    poisson = Poisson.on(
        model.hierarchy.meshes, lambda space: coil(space) | walls(space), space_type=EvenLagrange
    )
    harmonic = poisson.harmonic(coil(poisson.space) & ~walls(poisson.space))
    return np.minimum(harmonic / _PLATEAU, 1)
