"""From a problem's data and a hierarchy of meshes to a saddle problem on each level."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from petsc4py import PETSc

from ...core.iterate import State
from ...hosts.problem import SaddleProblem
from ...runtime.arrays import Bools, Floats
from ...runtime.diagnostics import Diagnostics
from ...runtime.errors import InputError, collectively
from ...runtime.parallel import anywhere
from ..elements.azimuthal import Azimuthal
from ..elements.friedrichs import friedrichs_masses
from ..elements.hierarchy import SpaceType
from ..elements.lagrange import Lagrange, PlanarCurl
from ..elements.nedelec import Nedelec
from ..elements.space import Order
from ..formulas.expression import Expression
from ..meshes.coordinates import AXISYMMETRIC, CARTESIAN, Coordinates
from .augmented import add_multiplier
from .currents import Current
from .data import ProblemData
from .domain import Domain
from .exact import Exact
from .lower_terms import LowerTerms
from .null_spaces import Constants, CurlFree
from .obstacles import Obstacles
from .shape import shape_diagnostics
from .sources import Sources

# Shares of the load that has no solution: above the first it is worth a warning, and above the
# second it is no discretisation error.
_SUSPICIOUS, _WRONG = 0.05, 0.3
# Up to each p, the degrees that the quadrature gains on triangles. Tetrahedra gain half.
_MORE_POINTS = (12, 0), (35, 4), (60, 8), (math.inf, 14)
# The elements of a vector potential on a 2D mesh.
_POTENTIALS: dict[Coordinates, SpaceType] = {CARTESIAN: PlanarCurl, AXISYMMETRIC: Azimuthal}


class Discretisation:
    """The spaces, laws and loads of `data` on the meshes of `domain`."""

    def __init__(self, data: ProblemData, domain: Domain) -> None:
        self.data, self.domain, self.mesh = data, domain, domain.meshes[-1]
        self.kind, self.is_bounded = data.kind, data.is_bounded
        self.is_magnetic = self.kind == "magnetostatics"
        self.has_edges = self.kind != "plaplace" and self.mesh.dimension == 3
        self.is_augmented = data.beta is not None
        self.applied, self.materials, self.boundary = data.applied, data.materials, data.boundary
        applied, exact = data.applied, data.exact
        scalar = Lagrange if self.kind == "plaplace" else _POTENTIALS[self.mesh.coordinates]
        self.conducting_marks, self.tape_marks = (
            {
                mark
                for each in data.conducting
                if each.is_tape == is_tape
                for mark in each.scope.marks
            }
            for is_tape in (False, True)
        )
        with_gradients = sorted(self.conducting_marks) if self.has_edges and data.degree > 1 else []
        self.hierarchy = domain.hierarchy(
            Nedelec if self.has_edges else scalar,
            self.boundary,
            self._order(),
            tuple(with_gradients),
        )
        self.space, self.levels = self.hierarchy.spaces[-1], len(self.hierarchy.spaces)
        self.lower = LowerTerms(data, self.hierarchy)
        self.obstacles = Obstacles(data.obstacles, self.hierarchy)
        held = [self.lower.masses[0] > 0] if self.lower else []
        held += [self.obstacles.touch()] if self.obstacles else []
        held += [self._held_by_conduction()] if data.conducting else []
        self.kernel = (
            CurlFree(self.hierarchy, self.boundary)
            if self.has_edges
            else Constants(self.hierarchy, self.boundary, held)
        )
        if isinstance(self.kernel, Constants):
            self.hierarchy.singular = self.kernel.count > 0
            if data.is_in_time and self.kernel.count:
                raise InputError(
                    "in time, each part of the mesh needs a Dirichlet boundary, a capacity, or a "
                    "conductor that belongs to no winding"
                )
        self.exact = Exact(exact, self.space, self.materials) if exact else None
        self.sources = Sources(data, self.hierarchy, self.kernel)
        parts = self.mesh.labels, data, self.boundary, self.sources, self.lower, self.obstacles
        self.diagnostics = Diagnostics.joined(
            [*(p.diagnostics for p in parts), shape_diagnostics(data, self.space)]
        )
        self.diagnostics.warnings += self._doubts_of_surroundings()
        # Of the work that gaps are relative to, the part that the solve is about.
        self.gap_share = applied.share_of_bodies(self.space, self.solid_marks) if applied else 1.0
        self.has_derived_load = bool(self.exact) and not self.sources.given
        self.load_removed: float | None = None
        # Of a floating scalar problem, what was taken from the source in each cell.
        self.removed_density: Floats | None = None
        self.current: Current | None = None
        self.load = self._load()
        self._loads = {self.levels - 1: self.load}
        self.fixed_values = self.boundary.values(self.space)
        if self.obstacles:
            self.obstacles.check(self.fixed_values)

    def _held_by_conduction(self) -> Bools:
        """On the coarsest level. A winding's solid side has a voltage that takes up a constant."""
        space, sides = self.hierarchy.spaces[0], [s for c in self.data.circuits for s in c.sides]
        cells, tapes = (
            tuple(
                marks - {m for side in sides if side.is_tape == is_tape for m in side.scope.marks}
            )
            for is_tape, marks in ((False, self.conducting_marks), (True, self.tape_marks))
        )
        return space.on_cells(space.mesh.in_group(cells)) | space.on_facets(
            space.mesh.marked(tapes)
        )

    def at(self, data: ProblemData) -> Discretisation:
        """Collective. With another time's data, which share their unchanged parts with these."""
        other, old = copy.copy(self), self.data
        other.data, other.applied, other.materials = data, data.applied, data.materials
        other.boundary, other.diagnostics = data.boundary, Diagnostics()
        other.exact = Exact(data.exact, self.space, data.materials) if data.exact else None
        if data.densities is not old.densities:
            other.sources = self.sources.at(data)
        if data.boundary is not old.boundary:
            other.fixed_values = data.boundary.values(self.space)
        has_new_flux = data.boundary is not old.boundary and data.boundary.has_load
        if other.sources is not self.sources or has_new_flux or data.exact is not old.exact:
            other.load = other._load()
        if data.obstacles is not old.obstacles:
            other.obstacles = Obstacles(data.obstacles, self.hierarchy)
        if other.obstacles:
            other.obstacles.check(other.fixed_values)
        return other

    def carrying(self, currents: Sequence[float]) -> Discretisation:
        """For results in time, with these currents in the windings."""
        other = copy.copy(self)
        other.sources = self.sources.carrying(self.data.circuits, currents)
        return other

    def interpolated(self, formula: Expression) -> PETSc.Vec:
        """Collective."""
        u = self.space.layout.vector()
        with collectively(self.mesh.comm):
            u.array[:] = self.space.interpolate(formula, np.arange(self.space.layout.owned))
        return u

    def _doubts_of_surroundings(self) -> list[str]:
        mesh, labels, doubts = self.mesh, self.mesh.labels, []
        fixed, free = self.boundary.fixed_facets(mesh), self.boundary.free_facets(mesh)
        if self.applied:
            if not anywhere(mesh.comm, fixed.exterior.any()):
                raise InputError(
                    "`applied_field` needs a Dirichlet or an open boundary to enter by"
                )
            doubts += self.applied.doubts(mesh, free, fixed, self.solid_marks)
        if labels.surroundings and mesh.body_dimension == 2:
            currents = np.array(list(self.sources.totals.values()))
            # A mirror with a Dirichlet condition, or an odd side, holds the opposite current.
            is_mirrored = anywhere(mesh.comm, (fixed.marks != labels.surroundings.far_mark).any())
            is_mirrored |= any(periodic.sign < 0 for periodic in labels.periodic_boundaries)
            if abs(currents.sum()) > 1e-3 * np.abs(currents).sum() and not is_mirrored:
                doubts.append(
                    f"the currents add up to {currents.sum():g} A, whose field in the open plane "
                    "has no finite energy. B and forces hold; energies and linkages mean nothing."
                )
        return doubts

    def _order(self) -> Order:
        degree = self.data.degree
        curves = self.mesh.curves if degree > 1 or self.is_bounded else None
        # A steep law lets D u overshoot between the points, at no cost to the computed energy.
        more = next(more for exponent, more in _MORE_POINTS if self.materials.exponent <= exponent)
        return Order(
            degree, curves, 2 * degree + (degree > 1) * (more // (self.mesh.dimension - 1))
        )

    def _load(self) -> PETSc.Vec:
        if self.exact and self.has_derived_load:
            if self.boundary.has_load:
                raise InputError("`exact` derives the flux data; mark such a boundary with flux 0")
            return self.exact.load(self.lower)
        load, layout = self.sources.load, self.space.layout
        load = load.copy() if self.data.is_in_time else load
        if self.boundary.has_load:
            local = np.zeros(layout.size)
            self.boundary.add_load(self.space, local, self.is_bounded)
            load.axpy(1, layout.collect(local))
        if self.hierarchy.singular and load.norm() > 0:
            self._project(load)
        if self.is_bounded and isinstance(self.kernel, CurlFree):
            self.current = Current(self.hierarchy, self.boundary, self.sources, self.kernel)
            if self.sources.windings:
                self.diagnostics.notes.append(
                    "The bounds are for each coil's current as it is found on this mesh."
                )
            return self.current.load(load) if self.current.is_of_coils else load
        return load

    def _project(self, load: PETSc.Vec) -> None:
        if isinstance(self.kernel, Constants):
            self.removed_density = self.kernel.net_density(load)
            share = self.kernel.project(load)
            cause = (
                "with no Dirichlet condition, the source and the flux data must add up to zero, "
                f"but {share:.2%} of the load is left over"
            )
        else:
            before, conductors = load.copy(), tuple(sorted(self.sources.marks))
            if self.boundary.has_load:
                self.kernel.project(load, None)
                share = (before - load).norm() / before.norm()
            else:
                share = math.sqrt(self.kernel.project(load, conductors) / self.sources.squared_norm)
            cause = (
                f"{share:.2%} of the current does not close (it ends in air or on a flux boundary, "
                "or has a divergence)"
            )
        if share > _WRONG:
            raise InputError(f"the problem has no solution: {cause}")
        self.load_removed = share
        if share > 1e-6:
            text = f"{cause}. That part was removed."
            # Released reports have this warning among the notes, so it stands in both.
            self.diagnostics.notes.append(("Warning: " if share > _SUSPICIOUS else "Load: ") + text)
            self.diagnostics.warnings += [text] if share > _SUSPICIOUS else []

    def load_on(self, level: int) -> PETSc.Vec:
        if level not in self._loads:
            self._loads[level] = self.hierarchy.restrict(level + 1, self.load_on(level + 1))
        return self._loads[level]

    def problem(self, level: int) -> SaddleProblem:
        hierarchy, space = self.hierarchy, self.hierarchy.spaces[level]
        fixed = hierarchy.owned_fixed(level)
        values = self.fixed_values if space is self.space else self.boundary.values(space)
        problem = SaddleProblem(
            space.operator,
            space.weights,
            self.materials.law_of(space),
            self.load_on(level),
            fixed=fixed,
            values=values[fixed],
            offset=self.materials.offset_of(space),
            singular=hierarchy.singular,
        )
        problem.terms[0].assembler = hierarchy.assembler(level)
        problem.terms[0].friedrichs_masses = self.friedrichs_masses(level)
        if (beta := self.data.beta) is not None:
            exact = self.exact.u if self.exact else None
            add_multiplier(problem, hierarchy, level, self.boundary, beta, exact)
        else:
            self.lower.add_to(problem, level)
            problem.preconditioning = hierarchy.preconditioning(level)
            self.obstacles.add_to(problem, level)
        return problem

    def friedrichs_masses(self, level: int) -> Callable[[], Floats] | None:
        """Collective. As a `Term`'s."""
        space = self.hierarchy.spaces[level]
        is_enclosed = not anywhere(
            space.mesh.comm, len(self.boundary.free_facets(space.mesh).cells)
        )
        is_enclosed &= not space.mesh.labels.periodic_boundaries
        # Another term or a bound may be all that holds a piece of the mesh.
        is_alone = not (self.lower or self.obstacles or self.data.is_in_time)
        if (is_enclosed or is_alone) and not self.is_augmented:
            return partial(friedrichs_masses, space, is_enclosed)
        return None

    def prolong(self, level: int, coarse: State) -> State:
        """Children inherit `sigma`. The multiplier tends to zero, and starts there."""
        sigma = self.hierarchy.inherit(level, coarse.sigmas[0])
        return State([sigma], self.hierarchy.prolong(level, coarse.u))

    def coarse_tolerance(self, level: int) -> float:
        """A gap well below the difference in energy to the next level."""
        mesh = self.hierarchy.spaces[level].mesh
        return self.gap_share * min(0.05 * float(mesh.total_cells) ** (-2 / mesh.dimension), 1e-3)

    @property
    def solid_marks(self) -> set[int]:
        """Of the cells that are not plain air: materials and conductors."""
        return (
            self.sources.marks
            | self.conducting_marks
            | self.materials.magnetic_marks
            | self.lower.marks
        )

    @property
    def has_field_without_windings(self) -> bool:
        has_sources = bool(self.sources.densities or self.data.conducting)
        return has_sources or self.materials.has_magnet or self.boundary.has_data

    @property
    def minimises_coenergy(self) -> bool:
        """Whether `-min E` is the field's co-energy, `int (sigma . D u - F)`."""
        return not (self.boundary.has_values or self.exact or self.lower or self.obstacles)

    def fix_gauge(self, u: PETSc.Vec) -> None:
        self.kernel.fix_gauge(u, self.exact.u if self.exact else None)
