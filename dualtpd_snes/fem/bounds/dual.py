"""Sharpens an equilibrated `sigma` by adding a curl to it, or for edge elements a gradient.

That keeps the balance. The best such field solves a problem of our own kind, with the inverse law
and the two kinds of boundary swapped.
"""

from __future__ import annotations

import numpy as np

from ...core.admissible import NoSolution
from ...core.gap import combined
from ...core.methods import options as solver
from ...core.methods.dualtpd import DualTPDMethod
from ...core.methods.settings import Settings
from ...core.problem import Problem, Term
from ...core.problem_system import ProblemSystem
from ...core.stepping import Aim
from ...laws.kernels.base import Trait
from ...laws.kernels.choice import Conjugate
from ...laws.power import LinearLaw, PowerLaw
from ...laws.radial import norms
from ...linalg.fallback import FallbackHistory, LinearSolveError
from ...runtime.arrays import Floats, peak
from ...runtime.errors import collectively
from ...runtime.layout import Layout
from ...runtime.parallel import largest, total
from ..elements.hierarchy import SpaceHierarchy, SpaceType
from ..elements.lagrange import Lagrange, PlanarCurl
from ..elements.nedelec import Nedelec
from ..elements.reference import GRADIENT
from ..elements.space import Space
from ..elements.stream import Stream
from ..meshes.quadrature_points import CellQuadrature
from .equilibrated import Equilibrated
from .primal import Primal

# It ends once further steps could narrow the bounds by only this share.
_WORTHWHILE = 0.1
_MOST_STEPS = 20


def sharpening_degree(primal: Primal) -> int:
    """That of the potential, or 0 for none. It is the least that keeps the bounds sharp."""
    model = primal.model
    if model.has_derived_load:
        return 0
    if primal.plane.scales_flux:
        # A stream function has the factor r.
        return model.space.degree + 1
    if model.space.degree > 1:
        return model.space.degree
    # With a source, a field of the lowest order must vary across sigma as much as along it. In a
    # steep material that costs far more than the error of u.
    laws = [each.law for each in model.materials.all if model.sources.marks & set(each.scope.marks)]
    saturates = not all(isinstance(law, PowerLaw | LinearLaw) for law in laws)
    if model.has_edges:
        return 2 if saturates or model.materials.exponent >= 4 else 1
    if saturates:
        return 2 if model.mesh.dimension == 2 else 1
    return 1 if model.materials.exponent > 4 or primal.traits & Trait.BOUNDED_FLUX else 0


class Sharpened(Equilibrated):
    def __init__(self, primal: Primal, start: Equilibrated, degree: int) -> None:
        self._start = start
        self.inherit(start)
        hierarchy = _hierarchy(primal, degree)
        self._space = hierarchy.spaces[-1]
        strain = _strain_at_points_of(self._space, primal)
        system = ProblemSystem(
            _problem(primal, hierarchy, start, strain), "bound_", FallbackHistory()
        )
        try:
            self._local = _solved(system, self._space.layout, strain)
        finally:
            system.destroy()

    def at(self, quadrature: CellQuadrature) -> Floats:
        return self._start.at(quadrature) + self._space.derivatives(self._local, quadrature)


def _strain_at_points_of(space: Space, primal: Primal) -> Floats:
    if space.rule is primal.space.rule:
        return primal.strain
    strain = np.empty((len(space.weights), primal.mesh.dimension))
    with collectively(primal.comm):
        for quadrature in space.quadratures(space.rule):
            space.by_cell(strain)[quadrature.cells] = primal.strain_in(quadrature)
    return strain


def _hierarchy(primal: Primal, degree: int) -> SpaceHierarchy:
    model, space = primal.model, primal.space
    space_type: SpaceType = Lagrange
    if space.family is GRADIENT:
        space_type = PlanarCurl if primal.mesh.dimension == 2 else Nedelec
    order = space.order._replace(degree=degree)
    if primal.plane.scales_flux:
        space_type, order = Stream, order._replace(quadrature=order.quadrature + 2)

    def fixed(own: Space) -> np.ndarray:
        return own.fixed_by(model.boundary.free_facets(own.mesh))

    return SpaceHierarchy.on(model.hierarchy.meshes, space_type, fixed, order)


def _problem(
    primal: Primal, hierarchy: SpaceHierarchy, start: Equilibrated, strain: Floats
) -> Problem:
    """The least `sum w (F*(tau) - tau . g)`, with the computed `g`."""
    space, finest, offset = hierarchy.spaces[-1], len(hierarchy.spaces) - 1, np.empty_like(strain)
    for quadrature in space.quadratures(space.rule):
        space.by_cell(offset)[quadrature.cells] = start.at(quadrature)
    law, load = primal.model.materials.law_of(space, for_dual=True), space.layout.vector()
    space.operator.apply_transpose(space.weights, strain, load)
    fixed = hierarchy.owned_fixed(finest)
    term = Term(
        space.operator,
        space.weights,
        Conjugate(law, primal.reach),
        offset,
        hierarchy.assembler(finest),
    )
    problem = Problem(term, load, fixed, np.zeros(len(fixed)), singular=True)
    problem.preconditioning = hierarchy.preconditioning(finest)
    return problem


def _solved(system: ProblemSystem, layout: Layout, strain: Floats) -> Floats:
    """Any potential gives true bounds, so the best one so far will do if the steps fail."""
    system.take(None, layout.vector(), strain.ravel())
    method = DualTPDMethod(system, Settings(solver.DUALTPD + solver.SHARED))
    best, least = np.zeros(layout.size), _width(system, strain)
    for _ in range(_MOST_STEPS):
        if not least > 1e-16 * system.work:
            break
        try:
            with np.errstate(all="ignore"):
                step = method.step(Aim(1e-3 * system.relative(least)))
                width = _width(system, strain)
        except (LinearSolveError, NoSolution):
            break
        if width < least:
            best, least = layout.read(system.iterate.u).copy(), width
        left = system.estimated_equilibrium() if step.remainder is None else step.remainder / 2
        if not combined(system.fenchel_young, left) > _WORTHWHILE * least:
            break
    return best


def _width(system: ProblemSystem, strain: Floats) -> float:
    """With the cost of scaling a flux that passes its bound."""
    part, comm = system.iterate.states[0], system.comm
    shares = [peak(norms(share)) for _, share in part.fractions_of_bound(part.g, dual=False)]
    excess = largest(comm, [max([1.0, *shares])])[0] - 1
    return total(comm, part.sums_with(strain).fenchel_young) + excess * system.work
