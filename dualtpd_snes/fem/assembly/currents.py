"""A 3D problem's current as one that has no divergence at any point, which its bounds need.

It is the curl of an edge-element `lift`, which takes the variation within the cells and the
boundary's `H x n`, and a remainder with one value a cell.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from petsc4py import PETSc

from ...runtime.arrays import Floats, Ints, found_in
from ...runtime.errors import InputError, collectively
from ...runtime.parallel import anywhere
from ..elements.hierarchy import SpaceHierarchy
from ..elements.higher import HigherSpace
from ..elements.quadrature import rule
from ..elements.space import Order
from ..meshes.quadrature_points import CellQuadrature, Form
from .boundary import Boundary
from .conductors import VaryingConductor
from .null_spaces import CurlFree
from .sources import Sources

_LIFT_DEGREE = 3
_RULE = rule(3, 2 * _LIFT_DEGREE)
_Density = tuple[Ints, Callable[[CellQuadrature], Floats]]  # with its cells


class Current:
    def __init__(
        self, hierarchy: SpaceHierarchy, boundary: Boundary, sources: Sources, kernel: CurlFree
    ) -> None:
        self._hierarchy, self._boundary, space = hierarchy, boundary, hierarchy.spaces[-1]
        self._space, count = space, len(space.dofs)
        self._coils: list[_Density] = []
        self._formulas: list[_Density] = [
            (cells, partial(CellQuadrature.of, field=formula))
            for cells, formula in sources.densities
        ]
        for winding in sources.windings.values():
            for side in winding.sides:
                assert isinstance(side, VaryingConductor)
                self._coils.append((side.cells, partial(side.density_in, current=winding.current)))
        # A coil's density is ours to choose, so this current can be the problem's own.
        self.is_of_coils = not (sources.densities or boundary.has_load)
        marks = None if boundary.has_load else tuple(sorted(sources.marks))
        self._inside = np.ones(count, bool) if marks is None else space.mesh.in_group(marks)
        self._lift: tuple[HigherSpace, Floats] | None = None
        self.remainder = np.zeros((count, 3))
        if marks == ():
            return
        varies = not all(formula.is_constant for _, formula in sources.densities)
        if varies or sources.windings or space.curves or boundary.has_load:
            self._fit_lift()
        self._fit_remainder(kernel, marks)

    def lift(self, quadrature: CellQuadrature, of_derivatives: bool = False) -> Floats:
        """Or its curl."""
        result = np.zeros(
            (len(self._inside[quadrature.cells]), quadrature.barycentric.shape[-2], 3)
        )
        if self._lift and (own := self._inside[quadrature.cells]).any():
            lifted, values = self._lift
            evaluate = lifted.derivatives if of_derivatives else lifted.values
            result[own] = evaluate(values, quadrature if own.all() else quadrature.part(own))
        return result

    def density_of_sources(self, quadrature: CellQuadrature) -> Floats:
        """What stands for the formulas: this current, less that of the coils."""
        density = quadrature.warped(Form.FLUX, quadrature.constant(self.remainder))
        return density + self.lift(quadrature, of_derivatives=True) - _sum(self._coils, quadrature)

    @property
    def cells(self) -> Ints:
        return np.flatnonzero(self._inside)

    @property
    def lifted_cells(self) -> Ints:
        return np.flatnonzero(self._inside & bool(self._lift))

    def load(self, given: PETSc.Vec) -> PETSc.Vec:
        """The fixed rows, which only shift the energy, stay those of the `given` load."""
        space, local = self._space, np.zeros(self._space.layout.size)
        cells = np.flatnonzero(self._inside)
        space.add_cellwise_source(local, self.remainder[cells], cells)
        for quadrature in space.quadratures(cells=self.lifted_cells):
            weighted = self.lift(quadrature) * quadrature.weights[:, :, None]
            space.add_moments(local, quadrature, weighted, of_derivatives=True)
        load, fixed = space.layout.collect(local), self._hierarchy.owned_fixed(-1)
        load.array[fixed] = given.array_r[fixed]
        return load

    def _fit_lift(self) -> None:
        """From the boundary's values on, each cell fits what is left, and neighbours average."""
        mesh, order = self._space.mesh, Order(_LIFT_DEGREE, self._space.curves)
        lifted = HigherSpace(self._hierarchy.lowest, order)
        lift = self._boundary_values(lifted)
        self._lift = lifted, lift
        reference, size = lifted.element, lifted.layout.size
        roots = np.repeat(np.sqrt(_RULE[1]), 3)
        fitting = roots[:, None] * np.linalg.pinv(
            reference.at(reference.derivatives, _RULE[0]) * roots, 1e-10
        )
        sums = np.zeros(size)
        with collectively(mesh.comm):
            for quadrature, missing in self._missing():
                own = quadrature.pulled(Form.FLUX, missing).reshape(len(missing), -1) @ fitting
                shared = lifted.reoriented(own, quadrature.cells, reference.from_own)
                np.add.at(sums, lifted.dofs[quadrature.cells].ravel(), shared.ravel())
        uses = np.bincount(lifted.dofs[self._inside].ravel(), minlength=size)
        means = _means(lifted, sums, uses)
        means[
            lifted.on_cells(~self._inside) | lifted.fixed_by(self._boundary.free_facets(mesh))
        ] = 0
        means[lifted.dofs[:, :6]] = 0
        lift += means

    def _missing(self) -> Iterator[tuple[CellQuadrature, Floats]]:
        """The given density, less the lift's curl."""
        for quadrature in self._space.quadratures(_RULE, np.flatnonzero(self._inside)):
            given = _sum(self._formulas + self._coils, quadrature)
            yield quadrature, given - self.lift(quadrature, of_derivatives=True)

    def _boundary_values(self, lifted: HigherSpace) -> Floats:
        """Of `n x (H x n)`, the tangential part of `H`."""
        mesh, reference, size = lifted.mesh, lifted.element, lifted.layout.size
        (points, matrix), (sums, uses) = reference.interpolation, np.zeros((2, size))
        for facets, data in self._boundary.flux_data(mesh):
            if anywhere(mesh.comm, not facets.exterior.all()):
                raise InputError(
                    f"the error cannot be bounded with `{data.argument}`: a current sheet inside a "
                    "3D mesh. Give it a thickness and a `source`"
                )
            quadrature = lifted.quadrature(facets.cells, points)
            normals = np.repeat(mesh.facet_normals(facets)[:, None], len(points), axis=1)
            normals /= np.linalg.norm(
                quadrature.warped(Form.COVECTOR, normals), axis=2, keepdims=True
            )
            with collectively(mesh.comm):
                values = quadrature.pulled(Form.COVECTOR, np.cross(normals, quadrature.of(data)))
            own = values.reshape(len(values), len(matrix)) @ matrix
            on_side = np.arange(len(own))[:, None], reference.on_sides[facets.sides]
            dofs = lifted.dofs[facets.cells][on_side].ravel()
            shared = lifted.reoriented(own, facets.cells, reference.from_own)
            sums += np.bincount(dofs, shared[on_side].ravel(), size)
            uses += np.bincount(dofs, minlength=size)
        return _means(lifted, sums, uses)

    def _fit_remainder(self, kernel: CurlFree, marks: tuple[int, ...] | None) -> None:
        means = self.remainder
        with collectively(self._space.mesh.comm):
            for quadrature, missing in self._missing():
                means[quadrature.cells] = quadrature.flat_means(Form.FLUX, missing)
        means -= kernel.divergent_part(self._hierarchy.lowest.tested_cellwise(means), marks)
        self.remainder = kernel.conforming(means, self._inside)


def _sum(densities: list[_Density], quadrature: CellQuadrature) -> Floats:
    result = np.zeros((len(quadrature.listed()), len(quadrature.rule_weights), 3))
    for cells, density_in in densities:
        if len(own := found_in(cells, quadrature.listed())[0]):
            result[own] += density_in(
                quadrature if len(own) == len(result) else quadrature.part(own)
            )
    return result


def _means(space: HigherSpace, sums: Floats, uses: np.ndarray) -> Floats:
    return space.layout.summed(sums) / np.maximum(space.layout.unsigned.summed(uses), 1)
