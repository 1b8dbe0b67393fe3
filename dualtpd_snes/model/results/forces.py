"""Force and torque by virtual work.

The body moves rigidly, the air round it deforms by a harmonic weight, and all else stays. The
result is the exact derivative of the discrete energy along that motion of the vertices.

A plain coil of revolution takes the force of `coil_forces.py`, which needs no air round it.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from ...fem.assembly.discretisation import Discretisation
from ...fem.assembly.poisson import Poisson, reused
from ...fem.elements.lagrange import EvenLagrange
from ...fem.elements.space import Space
from ...fem.estimates.functional import Functional
from ...fem.meshes.quadrature_points import Form
from ...fem.solution import Solution
from ...laws.blocks import times
from ...runtime.arrays import Bools, Floats, Ints
from ...runtime.parallel import anywhere, summed
from .symmetry import Mirrors

# With plateaus, the air deforms only where the harmonic weight is so far from 0 and 1. The cells at
# singular corners then keep their shapes, and so their errors.
_PLATEAU = 0.25


def _weight(
    model: Discretisation, marks: tuple[int, ...], mirrors: Mirrors | None, repeats: bool
) -> tuple[Floats, bool]:
    """For each local vertex, and whether the body touches something other than air.

    A body that `repeats` goes on across the periodic sides. The images of any other stay still.
    """
    others = tuple(model.solid_marks - set(marks))

    def solid(space: Space) -> Bools:
        """A tape or a Robin term is a sheet of current, whose energy would change with its
        shape."""
        flags = space.on_cells(space.mesh.in_group(others))
        flags |= space.on_facets(space.mesh.marked(tuple(model.tape_marks)))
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


class VirtualWork:
    """Collective. The force and the torque about `center`, each with three components.

    `touches` tells whether the body touches something other than air.
    """

    def __init__(
        self,
        model: Discretisation,
        marks: tuple[int, ...],
        center: Floats,
        mirrors: Mirrors | None,
        repeats: bool,
        has_plateaus: bool,
    ) -> None:
        planes = mirrors and (mirrors.normals.tolist(), mirrors.offsets.tolist())
        sheets = model.boundary.robin_marks, sorted(model.tape_marks)
        key = repr((sorted(model.solid_marks), planes, repeats, sheets))
        find = partial(_weight, model, marks, mirrors, repeats)
        self._weight, self.touches = reused(model.hierarchy, ("weight", marks), key, find)
        if has_plateaus:
            self._weight = np.clip((self._weight - _PLATEAU) / (1 - 2 * _PLATEAU), 0, 1)
        self._space, self._marks, self._center = model.space, marks, center

    def _deformed(self) -> Iterator[tuple[Ints, Floats, Floats, Floats]]:
        """For chunks of the cells that deform: their points, and as arrays (cells, places, ...) the
        quadrature weights, the gradients of the motion's weight, and the lever arms."""
        space, mesh, weight = self._space, self._space.mesh, self._weight
        count = space.points_per_cell
        cells = np.flatnonzero(np.ptp(weight[mesh.cells], axis=1) * ~mesh.in_group(self._marks))
        for quadrature in space.quadratures(space.rule, cells):
            points = (count * np.asarray(quadrature.cells)[:, None] + np.arange(count)).ravel()
            # One point cannot tell where in its cell a force acts, so each vertex has its own.
            slopes = weight[mesh.cells[quadrature.cells]][:, :, None] * quadrature.geometry[0]
            places = mesh.corners(quadrature.cells)
            if count > 1:
                slopes = np.repeat(slopes.sum(axis=1, keepdims=True), count, axis=1)
                slopes, places = quadrature.warped(Form.COVECTOR, slopes), quadrature.points
            arms = _in_space(places - self._center[: mesh.dimension])
            yield points, quadrature.weights[:, :, None], slopes, arms

    def force_and_torque(self, solution: Solution) -> tuple[Floats, Floats]:
        totals = np.zeros((2, 3))
        for points, weights, slopes, arms in self._deformed():
            H, _, coenergy = solution.by_the_law(points)
            B, H, coenergy = (
                each.reshape(*weights.shape[:2], -1) for each in (solution.du[points], H, coenergy)
            )
            forces = _in_space(-weights * (_dot(slopes, B) * H - coenergy * slopes))
            totals += forces.sum(axis=(0, 1)), np.cross(arms, forces).sum(axis=(0, 1))
        force, torque = summed(solution.comm, totals)
        return force, torque

    def functional(self, solution: Solution, blocks: Floats, motion: Floats) -> Functional:
        """Of `motion[0] . force + motion[1] . torque`. `blocks` are `dH/dB`."""
        d = self._space.mesh.dimension
        found = [(np.empty(0, np.int64), np.empty((0, d)))]
        for points, weights, slopes, arms in self._deformed():
            shape = (*weights.shape[:2], d)
            B, H = solution.du[points].reshape(shape), solution.by_the_law(points)[0].reshape(shape)
            moves = (motion[0] + np.cross(motion[1], arms))[:, :, :d]
            direct = slopes * _dot(H, moves)
            strains = _dot(slopes, B) * moves - _dot(slopes, moves) * B
            if self._space.points_per_cell == 1:
                direct, strains = direct.sum(axis=1), strains.sum(axis=1)
            flux = -direct.reshape(-1, d) - times(blocks[points], strains.reshape(-1, d))
            found.append((points, flux))
        points, flux = map(np.concatenate, zip(*found, strict=True))
        return Functional(flux=(points, flux))


def _dot(first: Floats, second: Floats) -> Floats:
    return np.asarray(np.einsum("...i,...i->...", first, second)[..., None])


def _in_space(vectors: Floats) -> Floats:
    return np.pad(vectors, ((0, 0), (0, 0), (0, 3 - vectors.shape[2])))
