"""What the bounds need of a solve."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from ...core.iterate import State
from ...laws.kernels.base import ROUNDING, Trait, excess_over, on_any_rank, reach_for
from ...laws.kernels.choice import kernel_of
from ...laws.radial import dots, norms
from ...laws.ranges import extended
from ...runtime.arrays import Floats, chunks, peak
from ...runtime.errors import collectively
from ...runtime.parallel import anywhere, largest, summed, total
from ..assembly.discretisation import Discretisation
from ..assembly.null_spaces import Constants
from ..assembly.parameter import Parameter
from ..elements.quadrature import Rule, rule
from ..meshes import polynomials
from ..meshes.quadrature_points import CellQuadrature
from .feasible import Feasible
from .plane import Plane
from .resting import rest_of

# Stiffnesses only steer the flux's errors, and a wider range would cost its balance digits.
_CONTRAST = 1e5
# A field may pass its bound by more between the points at which it is sampled.
SAFETY = 1.25
# Of the expected width, for the remainders of each kind of data. Most widths are far larger.
_FOR_DATA = 0.02
# The oscillation may have ten times as much, since its polynomial part is mostly larger still.
_FOR_OSCILLATION = 0.1


class Primal:
    def __init__(
        self, model: Discretisation, state: State, least_work: float, expected: float
    ) -> None:
        """`least_work` is the scale of the solver's gap, which a yield stress may have raised.
        `expected` is a guess at the relative width."""
        self.model, self.space, self.mesh = model, model.space, model.mesh
        space, self.comm = self.space, self.mesh.comm
        self.u, self.sigma, self.local = state.u, state.sigmas[0], space.layout.read(state.u).copy()
        marks = space.at_points(self.mesh.cell_marks)
        law, self.strain = model.materials.law_of(space), np.empty_like(self.sigma)
        with np.errstate(all="ignore"):
            kinds = [kernel_of(law.at(run)).traits for run in chunks(len(marks))]
        self.traits = on_any_rank(self.comm, kinds)
        self.rest = rest_of(model, state.u.array_r) if model.obstacles else None
        self.feasible = self._within_obstacles(state, least_work) if model.obstacles else None
        is_loose = bool(self.feasible and self.feasible.loose_parts)
        limits = [
            p for _, name, p in model.materials.varying_parameters() if name == "strain_limit"
        ]
        may_pass = limits or model.obstacles or not space.order.is_lowest
        if self.traits & Trait.BOUNDED_STRAIN and may_pass:
            self._pull_inside()
        self.doubts: list[str] = []
        if anywhere(self.comm, extended(law, self.sigma.shape) is not law):
            self.doubts.append("the law is convex only on a range of strains")
        if self.traits & Trait.WALL and not self._stays_within_the_wall(limits):
            self.doubts.append("D u may pass the strain limit between the points that were checked")
        space.operator.apply_local(self.local, self.strain)
        if (offset := model.materials.offset_of(space)) is not None:
            self.strain += offset
        work = space.weights @ np.abs(dots(self.sigma, self.strain))
        self.work, squares = summed(self.comm, [work, space.weights @ norms(self.sigma) ** 2])
        # An applied field's work beyond an open boundary says nothing of the model.
        outside = np.isin(marks, self.mesh.labels.surrounding_marks if model.applied else ())
        works = np.abs(dots(self.sigma[outside], self.strain[outside]))
        self.outer_work = total(self.comm, space.weights[outside] @ works)
        self.stiffness = self._stiffness(squares / self.work if self.work else 1.0)
        # Without that of reactions and Robin terms, and with it.
        self.strain_work, self.work = self.work, self.work + model.lower.work(state.u)
        ends = largest(self.comm, [(sign * self.local).max(initial=-np.inf) for sign in (1, -1)])
        self.size = float(max(*ends, 0))  # of u
        # The size of what is constant in `u`. Without a reaction, its error is free of that part.
        self._constant = 0.0 if model.has_edges else max(self.size - ends.sum(), 0.0)
        is_relative = not (model.lower.reactions or model.lower.robins or space.is_azimuthal)
        is_relative &= not is_loose
        self.error_size = self.size - self._constant * is_relative  # assumed to bound that error
        if self.traits & Trait.YIELDS and least_work > self.work:
            self.strain_work, self.work = self.strain_work + least_work - self.work, least_work
            total_load = model.load.norm(PETSc.NormType.NORM_1)
            self.error_size = max(self.error_size, total_load and least_work / total_load)
            self.size = max(self.size, self.error_size)
        if self.rest:
            self.strain_work = self.work = max(self.work, self.rest.work)
            self.size = self.error_size = max(self.size, self.rest.size)
            self.stiffness[:] = self.rest.stiffness
        self.reach = reach_for(self.comm, self.strain)
        self.plane = Plane(model, self.stiffness, self.error_size, is_loose)
        # They steer the subdivision of cells: what the data's remainders may cost, and about the
        # part of the strain's error that they may meet.
        self.data_tolerance = max(_FOR_DATA * expected * self.strain_work, 1e-14 * self.work)
        sums = summed(self.comm, [space.weights @ norms(self.strain), space.weights.sum()])
        self.strain_error = _FOR_OSCILLATION * expected**0.5 * sums[0] / sums[1]

    def du_in(self, quadrature: CellQuadrature) -> Floats:
        if self.space.has_constant_derivatives and not self.model.materials.has_magnet:
            return quadrature.constant(self.strain)
        return self.space.derivatives(self.local, quadrature)

    def strain_in(self, quadrature: CellQuadrature) -> Floats:
        materials = self.model.materials
        if self.space.has_constant_derivatives and not materials.has_varying_offset:
            return quadrature.constant(self.strain)
        g, offset = self.space.derivatives(self.local, quadrature), materials.offset_in(quadrature)
        return g if offset is None else g + offset.reshape(g.shape)

    def _within_obstacles(self, state: State, work: float) -> Feasible:
        """The solve has kept `u` within its bounds only at the nodes."""
        self.u, contact = self.u.copy(), state.contact
        forces = contact.at_unknowns(contact.forces) if contact else np.zeros(self.u.local_size)
        if self.rest:
            self.u.set(self.rest.level)
            self.sigma, forces, work = (
                np.zeros_like(self.sigma),
                -self.model.load.array_r,
                self.rest.work,
            )
        feasible = Feasible(self.model, State([self.sigma], self.u), forces, work, self._secants)
        self.local = feasible.local
        self.u.array[:] = self.local[: self.space.layout.owned]
        return feasible

    @property
    def conductances(self) -> Floats:
        """In each cell, about the force that moves one node by 1."""
        return np.asarray(self.stiffness * self.space.volumes / self.mesh.sizes() ** 2)

    def part_means(self, parts: Constants, by_cell: Floats) -> Floats:
        """Collective. In each cell of a floating part, the part's sum over its volume."""
        local = np.bincount(self.space.dofs[:, 0], by_cell, self.space.layout.size)
        return parts.net_density(self.space.layout.collect(local.astype(float)))

    def _pull_inside(self) -> None:
        """The solve has kept the strain within its bound only at its own points."""
        if not (self.model.boundary.has_values or self.model.materials.has_magnet):
            excess = self._strain_excess()
            factor = 1 / (1 + SAFETY * largest(self.comm, [peak(excess)])[0])
            self.u, self.local = self.u.copy(), factor * self.local
            self.u.scale(factor)

    def _stays_within_the_wall(self, limits: list[Parameter]) -> bool:
        """Collective. Whether `|D u| <= limit` is certain at every point. If `D u` and the varying
        `limits` are affine in each cell, the cells' corners decide."""
        space, materials = self.space, self.model.materials
        varies = limits or materials.has_varying_offset or not space.has_constant_derivatives
        if not (varies or self.feasible):
            return True
        is_affine = space.degree <= 2 and not (space.curves or space.is_azimuthal)
        is_affine &= not materials.has_magnet and all(p.formula.degree <= 1 for p in limits)
        is_beyond = peak(self._strain_excess()) > ROUNDING
        return not anywhere(self.comm, is_beyond or not is_affine)

    def lattice(self) -> Rule:
        """The points at which a field is compared with its bound."""
        d = self.mesh.dimension
        points = polynomials.nodes(d, 2 * self.space.degree + 2)
        # Formulas need not hold on the cells' sides.
        return (1 - 1e-9) * points + 1e-9 / (d + 1), np.full(len(points), 1 / len(points))

    def _strain_excess(self) -> Floats:
        """In each cell, the share by which the strain passes its bound."""
        shares, d = np.zeros(len(self.mesh.cells)), self.mesh.dimension
        with collectively(self.comm), np.errstate(all="ignore"):
            for quadrature in self.space.quadratures(self.lattice()):
                bound = kernel_of(self.model.materials.law_in(quadrature)).bound(False)
                sizes = norms(self.space.derivatives(self.local, quadrature).reshape(-1, d))
                shares[quadrature.cells] = (
                    excess_over(sizes, bound).reshape(-1, len(quadrature.rule_weights)).max(1)
                )
        return shares

    def cancellation(self) -> float:
        """Collective. What rounding does to `int sigma . D u`, if `u` has a large constant part."""
        if not self._constant:
            return 0.0
        fluxes = self.space.by_cell((self.space.weights * norms(self.sigma))[:, None]).sum(
            axis=(1, 2)
        )
        slopes = self.space.degree**2 / self.mesh.sizes()
        return float(np.finfo(float).eps * self._constant * total(self.comm, fluxes @ slopes))

    def u_in(self, quadrature: CellQuadrature) -> Floats:
        """Of a scalar problem, (cells, points)."""
        return self.space.values(self.local, quadrature)[:, :, 0]

    def _stiffness(self, typical: float) -> Floats:
        """About `|sigma| / |D u|` in each cell."""
        sizes = norms(self.strain).reshape(-1, self.space.points_per_cell) @ self.space.rule[1]
        return np.clip(self._secants(sizes, typical), typical / _CONTRAST, typical * _CONTRAST)

    def _secants(self, sizes: Floats, unknown: float = np.inf) -> Floats:
        """The same at these strains, without any limit."""
        sizes = np.maximum(
            sizes, max(1e-12 * largest(self.comm, [sizes.max(initial=0)])[0], 1e-150)
        )
        with collectively(self.comm), np.errstate(all="ignore"):
            for quadrature in self.space.quadratures(rule(self.mesh.dimension, 1)):
                law, own = (
                    kernel_of(self.model.materials.law_in(quadrature)),
                    sizes[quadrature.cells],
                )
                g = np.outer(own, np.full(self.mesh.dimension, self.mesh.dimension**-0.5))
                sizes[quadrature.cells] = np.nan_to_num(norms(law.flux(g)) / own, nan=unknown)
        return sizes

    def data_energy(self, in_cells: Floats, on_facets: Floats) -> Floats:
        """About what sources and fluxes with these squared L2 norms and no mean would store."""
        energy, cells = np.zeros(len(in_cells)), np.flatnonzero(in_cells + on_facets)
        widths = self.mesh.sizes(cells) / np.pi
        energy[cells] = (widths**2 * in_cells[cells] + widths * on_facets[cells]) / (
            2 * self.plane.stiffness[cells]
        )
        return energy
