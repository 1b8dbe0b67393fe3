"""Sources, currents and coils as one load, and the windings that they form."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from petsc4py import PETSc

from ...runtime.arrays import Floats, Ints, found_in
from ...runtime.diagnostics import Diagnostics
from ...runtime.errors import InputError, collectively
from ...runtime.parallel import summed, total
from ..elements.hierarchy import SpaceHierarchy
from ..formulas.expression import Expression
from ..meshes.quadrature_points import CellQuadrature
from .coil import Side, unit_current
from .conductors import Circuit, Conductor, Sheet, VaryingConductor, Winding
from .data import ProblemData
from .loads import add_subdivided, needs_subdivision
from .null_spaces import Constants, CurlFree
from .poisson import reused
from .scope import Scope


class Sources:
    def __init__(
        self, data: ProblemData, hierarchy: SpaceHierarchy, kernel: Constants | CurlFree
    ) -> None:
        self._hierarchy, self._kernel = hierarchy, kernel
        self._space = space = hierarchy.spaces[-1]
        self._magnetic_marks = data.materials.magnetic_marks
        self._local, self._scratch = np.zeros(space.layout.size), np.zeros(space.layout.size)
        self.squared_norm = 0.0  # of the density, in L2
        self.marks: set[int] = set()
        self.windings: dict[str, Winding] = {}
        self.totals: dict[str, float] = {}  # through each region, where that has a meaning
        self.diagnostics = Diagnostics()
        self.densities: list[tuple[Ints, Expression]] = []  # each with its cells
        self._is_bounded, self._is_in_time = data.is_bounded, data.is_in_time
        # A coil's error must stay well below the one that is bounded, or that order 2 leaves.
        self._has_fine_coils = space.degree > 1 or self._is_bounded
        for scope, density in data.densities:
            if not density.is_zero:
                self._add_density(scope, density)
        for circuit in data.circuits:
            winding = self.windings[circuit.name] = Winding(circuit.current, [])
            for side in circuit.sides:
                self._add_side(winding, side)
            if not data.is_in_time:
                winding.add_load(self._local, winding.current)
        self.given = bool(data.circuits or data.densities)
        self.load: PETSc.Vec = space.layout.collect(self._local)
        del self._local, self._scratch

    def at(self, data: ProblemData) -> Sources:
        """Collective. With the densities of another time."""
        other = Sources(replace(data, circuits=[]), self._hierarchy, self._kernel)
        other.windings, other.marks, other.given = self.windings, self.marks, self.given
        return other

    def carrying(self, circuits: Sequence[Circuit], currents: Sequence[float]) -> Sources:
        """For results in time: with these currents in the windings, but the same `load`."""
        other = copy.copy(self)
        other.windings, other.totals = {}, dict(self.totals)
        for circuit, current in zip(circuits, currents, strict=True):
            other.windings[circuit.name] = replace(self.windings[circuit.name], current=current)
            other.totals |= {side.scope.name: side.turns * current + 0.0 for side in circuit.sides}
        return other

    def constants(self) -> Floats:
        """Of a scalar problem: the sum, in each cell, of the densities that do not vary."""
        constants = np.zeros(len(self._space.dofs))
        for winding in self.windings.values():
            for side in winding.sides:
                constants[side.cells] += winding.current * side.density[:, 0]
        for cells, density in self.densities:
            constants[cells] += density(np.zeros((1, 3)))[0, 0] if density.is_constant else 0
        return constants

    def sampled(self, cells: Ints) -> Iterator[tuple[CellQuadrature, Floats]]:
        """Of a scalar problem: chunks of these cells, with the whole density at their points."""
        constants = self.constants()
        for quadrature in self._space.quadratures(cells=cells):
            values = quadrature.constant(constants)
            for own, density in self.densities:
                if not density.is_constant and len(rows := found_in(own, quadrature.listed())[0]):
                    values[rows] += quadrature.part(rows).of(density)[:, :, 0]
            yield quadrature, values

    def _add_density(self, scope: Scope, density: Expression) -> None:
        space, own = self._space, self._scratch
        cells = space.mesh.cells_in(scope.marks)
        some = cells if len(cells) < len(space.dofs) else None
        is_subdivided = self._is_bounded and needs_subdivision(space, density)
        with collectively(space.mesh.comm):
            if density.is_constant and (space.components == 1 or space.curves is None):
                value = density(np.zeros((1, 3)))[0]
                space.add_cellwise_source(own, value, some)
                is_seen = squares = space.volumes[cells].sum() * (value @ value)
            elif is_subdivided:
                is_seen = any(
                    quadrature.of(density).any() for quadrature in space.quadratures(cells=some)
                )
            else:
                is_seen = squares = space.add_source(own, density, some)
        if is_subdivided:
            squares = add_subdivided(space, own, density, cells)
        if not (density.is_constant or density.is_timed):
            self._warn_if_unseen(density, bool(is_seen), len(cells))
        # A small region must not cost a pass over the whole mesh.
        touched = np.unique(space.dofs[cells]) if 50 * len(cells) < len(own) else slice(None)
        net = own[touched].sum()
        if space.mesh.coordinates.measure_degree:
            with collectively(space.mesh.comm):
                net = sum(
                    np.vdot(s.section_weights, s.of(density))
                    for s in space.quadratures(cells=cells)
                )
        squares, net = summed(space.mesh.comm, [squares, net])
        self._local[touched] += own[touched]
        own[touched] = 0
        self.squared_norm += squares
        self.marks.update(scope.marks)
        self.densities.append((cells, density))
        if space.components == 1:
            self.totals[scope.name] = float(net)

    def _warn_if_unseen(self, density: Expression, is_seen: bool, cells: int) -> None:
        seen, count = summed(self._space.mesh.comm, [is_seen, cells])
        if count and not seen:
            self.diagnostics.warnings.append(
                f"`{density.argument}` is zero at every quadrature point of this mesh, in metres. "
                "If it has a feature between them, refine there, or let `error_rtol` do so."
            )

    def _add_side(self, winding: Winding, side: Side) -> None:
        space, mesh, scope, turns = self._space, self._space.mesh, side.scope, side.turns
        self.totals[scope.name] = current = turns * winding.current + 0.0
        if side.is_tape:
            winding.sides.append(Sheet(space, mesh.marked(scope.marks), turns))
            return
        cells = mesh.cells_in(scope.marks)
        volumes = space.volumes[cells]
        if mesh.coordinates.measure_degree:
            volumes = np.array([s.section_weights.sum() for s in space.quadratures(cells=cells)])
        volume = total(mesh.comm, volumes.sum())
        if not volume:
            raise InputError("the global current has no cells: every region has its own source")
        if isinstance(self._kernel, CurlFree):
            settings = (
                replace(side, turns=1.0, is_solid=False),
                self._magnetic_marks,
                self._has_fine_coils,
            )
            find = partial(unit_current, self._kernel, *settings)
            coil = reused(self._hierarchy, ("coil", scope.marks), repr(settings), find)
            amount = f"{turns:g} turns" if self._is_in_time else f"{current:g} ampere-turns"
            self.diagnostics.notes.append(f"{scope.name}: {amount}, {coil.sense}")
            self.diagnostics.warnings += coil.warnings
            density = coil.density
        else:
            density = np.full((len(cells), 1), 1 / volume)
        conductor = (VaryingConductor if density.ndim > 2 else Conductor)(
            space, cells, turns * density, side.is_solid
        )
        winding.sides.append(conductor)
        if not self._is_in_time:
            self.squared_norm += winding.current**2 * total(mesh.comm, conductor.squares())
        self.marks.update(scope.marks)
