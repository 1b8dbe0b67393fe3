"""The convex problem of one implicit step. See docs/transients.md.

Its unknown `x` is the increment over the step. With the last step's increment `x0`, a rate is
`(x - beta x0) / tau`. Backward Euler has `beta = 0` and `tau = dt`. BDF2, after a step `dt/omega`,
has `beta = omega^2 / (1 + 2 omega)` and `tau = dt (1 + omega) / (1 + 2 omega)`.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from ...core.admissible import NoSolution
from ...core.iterate import State
from ...core.problem import Term
from ...hosts.problem import SaddleProblem
from ...laws.kernels.choice import kernel_of
from ...laws.power import LinearLaw
from ...linalg.bordered import BorderedPreconditioning, BorderedSchur
from ...linalg.complement import Schur, SchurMatrix, SchurWithin
from ...linalg.operators.bordered import BorderedOperator
from ...linalg.reused_interpolation import ScalarPreconditioning
from ...runtime.arrays import Floats
from ...runtime.errors import collectively
from ...runtime.parallel import summed
from ..assembly.data import ProblemData
from ..assembly.discretisation import Discretisation
from ..elements.conducting_edges import conducting_edges
from ..elements.lagrange import Lagrange
from .circuits import Circuits, Drive
from .conduction import conduction_terms

# Of a step: the half width of the difference that gives an exact solution's rate.
_DIFFERENCE = 1e-3


@dataclass(frozen=True)
class Moment:
    """The state at one time, with the step that has led to it."""

    time: float
    model: Discretisation  # with the data of that time
    u: PETSc.Vec
    sigmas: list[Floats]  # of the field's term, of each `Conduction`, and of the circuits
    drives: Floats  # each winding's given current or voltage
    increment: PETSc.Vec  # of all unknowns
    rate: PETSc.Vec  # their derivative in time
    dt: float = 0.0  # zero at the start
    order: int = 1


@dataclass(frozen=True)
class Formula:
    """The rate `(x - beta x0) / tau`."""

    beta: float
    tau: float

    @classmethod
    def of(cls, order: int, dt: float, last: float) -> Formula:
        if order == 1:
            return cls(0.0, dt)
        omega = dt / last
        return cls(omega**2 / (1 + 2 * omega), dt * (1 + omega) / (1 + 2 * omega))


class Steps:
    """One `problem`, whose data `prepare` sets for each step. Every method is collective."""

    def __init__(
        self,
        model: Discretisation,
        data_at: Callable[[float], ProblemData],
        drives: Mapping[str, Drive],
        scale: float,
    ) -> None:
        self.model, self._data_at, space = model, data_at, model.space
        self.conductions = conduction_terms(space, model.data.conducting)
        self.circuits = circuits = Circuits(model, drives, scale)
        self.unknowns = unknowns = circuits.unknowns
        self._lower = model.lower.on_level(model.levels - 1)
        self.problem = problem = SaddleProblem(
            unknowns.operator(space.operator),
            space.weights,
            model.materials.law_of(space),
            unknowns.vector(),
            fixed=unknowns.fixed,
            values=np.zeros(len(unknowns.fixed)),
            singular=model.hierarchy.singular,
        )
        self.rates: list[Term] = [
            problem.add_term(unknowns.operator(each.operator, each), each.weights, LinearLaw())
            for each in self.conductions
        ]
        for operator, weights in self._lower:
            problem.add_term(unknowns.operator(operator), weights, LinearLaw()).follows_u = True
        self.static = [problem.terms[0], *problem.terms[1 + len(self.rates) :]]
        if circuits.operator.count:
            ones = np.ones(circuits.operator.points)
            self.rates.append(problem.add_term(circuits.operator, ones, LinearLaw()))
        self._choose_solvers()

    def _choose_solvers(self) -> None:
        model, problem, unknowns, finest = (
            self.model,
            self.problem,
            self.unknowns,
            self.model.levels - 1,
        )
        others = [*((each.operator, each.weights) for each in self.conductions), *self._lower]
        first, element = model.hierarchy.assembler(finest), model.space.element
        schur: Schur = SchurWithin(first, others, unknowns.fixed)
        if element.active < element.size:
            # The curl's pattern lacks the gradient functions.
            more = [
                operator.assembler(weights, unknowns.fixed, False) for operator, weights in others
            ]
            schur = SchurMatrix([first, *more], [t.weights for t in problem.terms], unknowns.fixed)
        problem.use_schur(schur)
        kind = model.hierarchy.preconditioning(finest)
        if model.has_edges and self.conductions:
            nodal = Lagrange(model.mesh)
            is_idle = ~nodal.on_cells(model.mesh.in_group(tuple(model.conducting_marks)))
            is_idle |= model.boundary.fixed(nodal)
            kind = conducting_edges(model.hierarchy, np.flatnonzero(is_idle[: nodal.layout.owned]))
        if unknowns.solids:
            terms = [
                (t.operator, t.weights)
                for t in problem.terms
                if isinstance(t.operator, BorderedOperator)
            ]
            problem.use_schur(
                bordered := BorderedSchur(schur, terms, unknowns.border, unknowns.fixed)
            )
            if model.has_edges:
                kind = BorderedPreconditioning(kind, bordered)
            else:
                kind = ScalarPreconditioning(2)
        elif not (model.has_edges and self.conductions):
            problem.terms[0].friedrichs_masses = model.friedrichs_masses(finest)
        problem.preconditioning = kind

    def short_circuited(self) -> list[str]:
        """The conductors of a planar model that no winding gives a voltage of their own."""
        space, solids = self.model.space, self.unknowns.solids
        if space.components > 1 or space.is_azimuthal:
            return []
        driven = {(side.is_tape, mark) for side in solids for mark in side.scope.marks}
        names = (
            part.scope.name
            for term in self.conductions
            for part in term.parts
            if any((part.is_tape, mark) not in driven for mark in part.scope.marks)
        )
        return list(dict.fromkeys(names))

    def model_at(self, time: float) -> Discretisation:
        self.model = self.model.at(self._data_at(time))
        return self.model

    def start(self, time: float, model: Discretisation, u: PETSc.Vec, drives: Floats) -> Moment:
        """A state without rates, whose flux follows from `u`. `model` has the data behind it."""
        g, offset = np.empty(self.problem.terms[0].shape), model.materials.offset_of(model.space)
        model.space.operator.apply(u, g)
        with np.errstate(all="ignore"):
            sigma = kernel_of(self.problem.terms[0].law.at(slice(None))).flux(
                g if offset is None else g + offset
            )
        sigmas = [
            np.nan_to_num(sigma, posinf=0, neginf=0),
            *(np.zeros(t.shape) for t in self.rates),
        ]
        if self.circuits.operator.count:
            sigmas[-1] = self.circuits.steady(drives)
        return Moment(
            time, model, u, sigmas, drives, self.unknowns.vector(), self.unknowns.vector()
        )

    def criticals(self, time: float, u: PETSc.Vec) -> list[Floats | None]:
        """Each `Conduction`'s `Jc` under this potential."""
        local = self.model.space.layout.read(u).copy()
        return [each.critical(time, local) for each in self.conductions]

    def prepare(self, before: Moment, time: float, formula: Formula) -> None:
        """Sets all data of the step from `before` to that `time`, but for `set_laws`."""
        problem, unknowns, model = self.problem, self.unknowns, self.model_at(time)
        self._drives, load = self.circuits.drives(time), model.load.array_r
        if model.has_derived_load:
            load = load + self._load_of_exact_rate(time, time - before.time)
        unknowns.load(load).copy(problem.load)
        self.circuits.add_load(self._drives, problem.load)
        problem.values = (model.fixed_values - before.u.array_r)[unknowns.fixed]
        whole = unknowns.vector(before.u.array_r)
        for term in self.static:
            term.offset = (
                model.materials.offset_of(model.space) if term is problem.terms[0] else None
            )
            term.offset = term.strain(whole)
        for term in self.rates:
            term.offset = None
            term.offset = term.strain(-formula.beta * before.increment) if formula.beta else None
        if self.circuits.operator.count:
            term, offset = self.rates[-1], self.circuits.offset(formula.tau, self._drives)
            term.offset = offset if term.offset is None else term.offset + offset
            term.law = self.circuits.law(formula.tau)
        if model.obstacles:
            model.obstacles.add_to(problem, model.levels - 1, before.u.array_r)

    def set_laws(self, formula: Formula, criticals: list[Floats | None]) -> None:
        """Raises NoSolution if Bean's model cannot carry a given current."""
        for term, each, critical in zip(self.rates, self.conductions, criticals, strict=False):
            term.law = each.law(formula.tau, critical)
        if self.model.has_edges or not any(
            p.n == np.inf for each in self.conductions for p in each.parts
        ):
            return
        circuits, unknowns, most = self.circuits, self.unknowns, np.zeros(len(self.unknowns.solids))
        for each, critical in zip(self.conductions, criticals, strict=True):
            limits = each.most_current(critical)
            most += [limits[unknowns.points_of(index, each)].sum() for index in range(len(most))]
        currents = np.abs(circuits.turns @ np.where(circuits.is_voltage, 0, self._drives))
        for side, current, limit in zip(
            unknowns.solids, currents, summed(self.problem.comm, most), strict=True
        ):
            if current >= limit:
                raise NoSolution(
                    f"{side.scope.name} must carry {current:.6g} A, but under Bean's model its "
                    f"critical current on this mesh is {limit:.6g} A"
                )

    def _load_of_exact_rate(self, time: float, dt: float) -> Floats:
        """`(J(du/dt), v)`, which an exact solution adds to its static load."""
        model, width = self.model, _DIFFERENCE * dt
        later, earlier = (self._data_at(time + each).exact for each in (width, -width))
        assert later and earlier and model.exact
        load, part = model.space.layout.vector(), model.space.layout.vector()
        for each, critical in zip(
            self.conductions, self.criticals(time, model.interpolated(model.exact.u)), strict=True
        ):
            with collectively(self.problem.comm):
                change = later(each.points) - earlier(each.points)
            flux = kernel_of(each.law(2 * width, critical).at(slice(None))).flux(change)
            each.operator.apply_transpose(each.weights, flux, part)
            load.axpy(1, part)
        return np.asarray(load.array_r)

    def moment(self, before: Moment, time: float, formula: Formula, state: State) -> Moment:
        """From the solution of the prepared step."""
        u = before.u + self.unknowns.field(state.u)
        u.array[self.unknowns.fixed] = self.model.fixed_values[self.unknowns.fixed]
        if self.model.obstacles:
            np.clip(u.array_r, *self.model.obstacles.limits(self.model.levels - 1), out=u.array)
        sigmas = [each.copy() for each in state.sigmas]
        rate, order = (
            (state.u - formula.beta * before.increment) / formula.tau,
            2 if formula.beta else 1,
        )
        return Moment(
            time, self.model, u, sigmas, self._drives, state.u, rate, time - before.time, order
        )
