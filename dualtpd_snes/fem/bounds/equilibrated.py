"""A `sigma` near the computed one that balances the exact problem's load at every point."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from ...runtime.arrays import Floats
from ...runtime.parallel import anywhere, total
from ..assembly.currents import Current
from ..assembly.exact import Exact
from ..assembly.null_spaces import CurlFree
from ..elements.patches import Patches
from ..elements.quadrature import rule
from ..elements.transfer import sigma_in
from ..meshes import polynomials
from ..meshes.quadrature_points import CellQuadrature, FacetQuadrature, Form, transformed
from .axis import OffAxis
from .contact_load import ContactLoad
from .correction import Correction, flat_means
from .current_misfit import CurrentMisfit
from .data import Data
from .lower_dual import KnownDual, SharingDual
from .net_load import LowerDual
from .oscillation import Oscillation
from .primal import Primal
from .variation import Variation


class Equilibrated(ABC):
    # A bound on the energy that the rest of the equilibrium residual can hide.
    defect = 0.0
    # In each cell, about the energy of a part of the load that nothing else accounts for.
    unresolved: Floats
    # The `z` of reactions and Robin terms, whose `c z` the load is less.
    dual: LowerDual | None = None
    # The obstacles' forces, which add to the load.
    contact: ContactLoad | None = None
    # Of a scalar problem: what would balance the rest of the data.
    oscillation: Oscillation | None = None
    # Of a 3D current: the work of `u` against the part that is not balanced; what the load's
    # quadrature has missed of the work; and in each cell a bound on what it may still miss.
    unmatched = 0.0
    more_work = 0.0
    work_errors: Floats | float = 0.0
    doubts: Sequence[str] = ()

    @abstractmethod
    def at(self, quadrature: CellQuadrature) -> Floats: ...

    def radius(self, quadrature: CellQuadrature) -> Floats | None:
        """At each point, how far from it a flux that balances the true data is, at most."""
        return self.oscillation.radius(quadrature) if self.oscillation else None

    def inherit(self, other: Equilibrated) -> None:
        """From a flux that balances the same load."""
        self.defect, self.unresolved, self.dual = other.defect, other.unresolved, other.dual
        self.oscillation, self.unmatched = other.oscillation, other.unmatched
        self.more_work, self.work_errors = other.more_work, other.work_errors
        self.doubts, self.contact = other.doubts, other.contact


class _FiniteOnAxis(Equilibrated):
    def __init__(self, primal: Primal, tau: Equilibrated) -> None:
        self._field = OffAxis(primal.space, tau.at)
        self.inherit(tau)

    def at(self, quadrature: CellQuadrature) -> Floats:
        return self._field.at(quadrature)


def finite_on_axis(primal: Primal, tau: Equilibrated) -> Equilibrated:
    return _FiniteOnAxis(primal, tau) if primal.plane.scales_flux else tau


def equilibrated(primal: Primal, data: Data | None, tolerance: float) -> Equilibrated:
    """Its defect should be below `tolerance`."""
    model = primal.model
    if model.exact and model.has_derived_load:
        return _Known(model.exact)
    if model.current is not None:
        return _FieldStrength(primal, model.current, tolerance)
    assert data is not None
    return finite_on_axis(primal, _Flux(primal, data, tolerance))


class _Known(Equilibrated):
    """A load that is derived from a solution is balanced by that solution's own `sigma`."""

    def __init__(self, exact: Exact) -> None:
        self._exact, self.unresolved = exact, np.zeros(len(exact.space.dofs))
        self.dual = KnownDual()

    def at(self, quadrature: CellQuadrature) -> Floats:
        return self._exact.du_and_sigma(quadrature)[1]


class _Flux(Equilibrated):
    """Of a scalar problem: a Raviart-Thomas field, and the flux of the data's variation."""

    def __init__(self, primal: Primal, given: Data, tolerance: float) -> None:
        model, mesh, lowest = primal.model, primal.mesh, primal.plane.lowest
        self._plane = primal.plane
        d, fixed = mesh.dimension, model.boundary.fixed_facets(mesh)
        # From a flux to sigma, which for a planar curl is at right angles to it.
        self._turn = lowest.family.derivative(np.eye(d)[:, None])

        def outflow(quadrature: FacetQuadrature) -> Floats:
            flux = sigma_in(primal.space, primal.sigma, quadrature) @ self._turn.T
            return np.asarray((flux * quadrature.normals).sum(axis=2) / quadrature.areas)

        patches, leaks = Patches(mesh, fixed), None
        is_inner = ~fixed.exterior & ~np.isin(fixed.marks, mesh.labels.axis_marks)
        if primal.space.degree > 1 and anywhere(mesh.comm, is_inner.any()):
            # No curl can change a jump, so it has to be the computed one, at its full order.
            sides = patches.fixed_sides()
            patches, leaks = (
                Patches(mesh, sides.select(sides.exterior)),
                sides.select(~sides.exterior),
            )
        means = flat_means(primal)
        contact = ContactLoad(primal, primal.feasible, given) if primal.feasible else None
        self.contact = contact
        self.doubts, dual = contact.doubts if contact else (), None
        if given.has_coefficients:
            dual = SharingDual(primal, given, contact, means, tolerance)
        self._data = data = Variation(primal, given, dual, contact, leaks, outflow)
        self.dual, self.oscillation = dual, Oscillation(primal, data.net_loads)
        for quadrature in primal.space.quadratures(rule(d, primal.space.degree + 2), data.cells):
            flux = np.zeros(quadrature.points.shape)
            data.add_to(flux, quadrature)
            means[quadrature.cells] -= (
                np.einsum("q,cqi->ci", quadrature.rule_weights, flux) @ self._turn
            )

        at_corners = data.loads[:, None] / (d + 1) + data.side_loads @ (1 - np.eye(d + 1)) / d
        load = np.bincount(mesh.cells.ravel(), at_corners.ravel(), len(mesh.points))
        correction = Correction(primal, means, lowest.layout.collect(load.astype(float)))
        # With a dual variable, that has taken part in the correction already.
        self.defect = correction.defect() if dual else correction.reduce(tolerance)
        fluxes = patches.side_fluxes(
            means @ self._turn.T, data.loads, data.side_loads, primal.plane.stiffness, leaks
        )
        self._means = patches.mean_of(fluxes, lowest.volumes)
        self._slopes = fluxes @ np.ones(d + 1) / (d * lowest.volumes)
        left = (d * self._slopes * lowest.volumes + data.loads) ** 2 / lowest.volumes
        self.unresolved = primal.data_energy(left, np.zeros(len(left)))

    def at(self, quadrature: CellQuadrature) -> Floats:
        corners = self._slopes[quadrature.cells, None, None] * quadrature.mesh.arms(
            quadrature.cells
        )
        flat = polynomials.evaluate(
            1, corners + self._means[quadrature.cells, None], quadrature.barycentric
        )
        self._data.add_to(flat, quadrature)
        flux = self._plane.to_sigma(quadrature.warped(Form.FLUX, flat), quadrature)
        return (flux.reshape(-1, flux.shape[2]) @ self._turn).reshape(flux.shape)


class _FieldStrength(Equilibrated):
    """Of an edge problem: a lowest-order edge field, and the current's lift."""

    def __init__(self, primal: Primal, current: Current, tolerance: float) -> None:
        lowest, kernel, self._current = primal.model.hierarchy.lowest, primal.model.kernel, current
        assert isinstance(kernel, CurlFree)
        means, curl = flat_means(primal), current.remainder
        for quadrature in primal.space.quadratures(cells=current.lifted_cells):
            means[quadrature.cells] -= quadrature.flat_means(
                Form.COVECTOR, current.lift(quadrature)
            )
        self.unresolved = np.zeros(len(means))
        if not current.is_of_coils:
            load, misfit = primal.model.load, CurrentMisfit(primal, current)
            self.more_work, self.work_errors = total(primal.comm, misfit.work), misfit.work_errors
            self.unmatched = abs((current.load(load) - load).dot(primal.u) - self.more_work)
            self.unresolved = primal.data_energy(misfit.in_cells, misfit.on_facets)
            self.doubts = misfit.doubts
        self.defect = Correction(primal, means, lowest.tested_cellwise(curl)).reduce(tolerance)
        self._means = kernel.patches.with_curl(means, curl, lowest.volumes / primal.stiffness)
        jumps = kernel.patches.tangential_jumps(self._means, curl)
        # Between air and iron, the air takes the mismatch.
        beside = kernel.patches.across(
            np.repeat(primal.stiffness[:, None], 4, axis=1), are_sizes=True
        )
        ease = np.maximum(beside, primal.stiffness[:, None])
        self.unresolved += lowest.volumes * (np.einsum("csi,csi->cs", jumps, jumps) / ease).mean(
            axis=1
        )

    def at(self, quadrature: CellQuadrature) -> Floats:
        halves = self._current.remainder[quadrature.cells] / 2
        flat = transformed(np.cross(np.eye(3), halves[:, None]), quadrature.arms)
        field = quadrature.warped(Form.COVECTOR, flat + self._means[quadrature.cells, None])
        return field + self._current.lift(quadrature)
