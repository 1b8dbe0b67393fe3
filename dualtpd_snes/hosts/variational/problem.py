"""The `SaddleProblem` of a form's parts, which follows the host's data."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from ...linalg.complement import Schur
from ...runtime.arrays import Floats, digest
from ...runtime.errors import FormError, InputError
from ...runtime.parallel import anywhere
from ..forms.names import naming
from ..problem import SaddleProblem
from ..tabulation.integrals import Tabulated
from ..tabulation.kernel import Kernel
from ..tabulation.library import Host
from ..tabulation.preconditioning import preconditioning_for
from .comparison import AGREEMENT, difference, trial_values
from .parts import Parts


class FormProblem(SaddleProblem):
    """Its unknowns have the numbering and the partition of the host's function `u`."""

    _kernel: Kernel
    bounds: tuple[Any, Any] = None, None

    def __init__(self, host: Host, parts: Parts, residual: Callable[[], Floats]) -> None:
        """`residual` is the host's own assembly of the whole residual."""
        self.host, self.parts, self._residual = host, parts, residual
        self.prescribed = fixed = np.flatnonzero(~np.isinf(host.boundary_values()))
        if parts.multipliers:
            parts.multipliers.hold(fixed)
            fixed = np.union1d(fixed, parts.multipliers.places)
        first, *others = parts.terms
        load = host.space.layout.vector()
        super().__init__(first.term.operator, first.term.weights, first.law, load, fixed=fixed)
        for each in others:
            self.add_term(each.term.operator, each.term.weights, each.law)
        self.terms = [each.term for each in parts.terms]
        bodies = [summand.body for each in parts.terms for summand in each.integral.summands]
        self.preconditioning = preconditioning_for(host, fixed, 0 in host.unknowns.orders(bodies))
        self._own_terms, self._is_current = list(self.terms), False
        self._kernel_state: list[int] = []
        self._compared: list[int] | None = None
        self._balanced: tuple[int, bool] | None = None
        if parts.multipliers:
            self.multipliers, self.is_constrained = parts.multipliers.places, True
            self._constraint_values = np.zeros(len(self.multipliers))
        self._read()
        self.read_host_data = self._read_for_a_solve

    @property
    def has_rest(self) -> bool:
        """Whether the residual has more than the derivative of the energy and the constraints."""
        return bool(self.parts.rest and self.parts.rest.is_active)

    @property
    def has_range(self) -> bool:
        """Whether a term is convex only on a range of strains."""
        return any(each.needs_range for each in self.parts.terms)

    @property
    def has_additions(self) -> bool:
        """Whether the program has added anything but bounds to what the form states."""
        own = len(self._own_terms), int(self.parts.multipliers is not None), 0
        return own != (
            len(self.energy_terms),
            len(self._given_constraints),
            self._given_inequalities.count,
        )

    def bound(self, lower: Any = None, upper: Any = None) -> None:
        """As `SaddleProblem.bound`. A bound may also be a Function in the space of `u`."""
        self._schur, self.bounds = None, (lower, upper)
        self._give_bounds()

    def _give_bounds(self) -> None:
        host = self.host
        super().bound(*(host.read(f) if isinstance(f, type(host.u)) else f for f in self.bounds))

    @property
    def schur(self) -> Schur:
        """The assembler of `S`. It puts 1 on the diagonal for unknowns that no term reads, which
        multigrid needs."""
        if self._schur is None:
            first, unread = self.terms[0], np.flatnonzero(self._kernel.unread & self._is_alone)
            rows = np.union1d(self.fixed, unread)
            first.assembler = first.operator.assembler(first.weights, rows, self.singular)
        return super().schur

    @property
    def _is_alone(self) -> bool:
        """Whether the problem has no rest, added term, constraint or inequality, any of which could
        remove the kernel of the form's terms."""
        is_held = self.is_constrained or self._given_inequalities or self.solver_limits
        return not (is_held or self.has_rest or self.has_additions)

    @property
    def _integrals(self) -> list[Tabulated]:
        parts = self.parts
        of_multipliers = parts.multipliers.integrals if parts.multipliers else []
        return [
            *parts.terms,
            *parts.loads,
            *of_multipliers,
            *(parts.rest.factors if parts.rest else []),
        ]

    def _read_for_a_solve(self) -> None:
        self._read()
        if any(isinstance(each, type(self.host.u)) for each in self.bounds):
            self._give_bounds()
        multipliers, (load, sizes) = self.parts.multipliers, self._stated_load
        boundary = np.zeros(self.sizes[0])
        boundary[self.fixed] = self.values
        state = digest(np.append(load, self.values * bool(multipliers))), self._is_alone
        if not anywhere(self.comm, state != self._balanced):
            return
        self._balanced, self.load.array[:] = None, load
        if multipliers:
            self._constraint_values[:] = multipliers.balanced(load[multipliers.places], boundary)
            self.load.array[:] -= multipliers.force(boundary)
        elif self._is_alone:
            self._kernel.balance(self.load, sizes)
        self._balanced = state

    def _read(self) -> None:
        host, parts, values = self.host, self.parts, self.host.boundary_values()
        if anywhere(self.comm, not np.isfinite(values[self.prescribed]).all()):
            raise InputError("the boundary values are not finite")
        self.values = np.where(np.isinf(values), 0, values)[self.fixed]
        if host.has_moved():
            for each in self._integrals:
                each.place()
        was_current, self._is_current = self._is_current, False
        changed = [each for each in self._integrals if each.update() or not was_current]
        if parts.multipliers and any(each in changed for each in parts.multipliers.integrals):
            parts.multipliers.assemble()
            self._given_constraints.put_first(self, parts.multipliers.B, self._constraint_values)
            self._balanced = None
        if changed or parts.host_loads:
            self._take_changes()
        self._is_current = True

    def _take_changes(self) -> None:
        parts, zero = self.parts, np.zeros(self.sizes[0])
        assembled = [-each() for each in parts.host_loads]
        self._stated_load = (
            sum((each.vector.array_r for each in parts.loads), sum(assembled, zero)),
            sum((each.sizes for each in parts.loads), sum(map(np.abs, assembled), zero)),
        )
        self.load.array[:], self._balanced = self._stated_load[0], None
        if parts.rest:
            parts.rest.follow()
        if (state := [term.operator.state for term in self._own_terms]) != self._kernel_state:
            fields = set(self.host.unknowns.fields) - set(
                parts.multipliers.fields if parts.multipliers else ()
            )
            self._kernel = Kernel.of(
                self.host.space, self.host.geometry, sorted(fields), self._own_terms, self.fixed
            )
            self._kernel_state, self.singular = state, self._kernel.is_singular
        # Where a coefficient is zero, it hides its term from the comparison.
        data = {
            t: None for each in self._integrals for t in each.data.terminals if t is not self.host.u
        }
        zeros = [digest(self.host.values_of(terminal) == 0) for terminal in data]
        if anywhere(self.comm, zeros != self._compared):
            self.compare_with(self._residual)
            self._compared = zeros

    def difference_from(self, residual: Callable[[], Floats]) -> float:
        """Collective. The relative difference from a function that assembles the residual at the
        host's `u`."""
        own, host, parts = copy.copy(self), self.host, self.parts
        own.terms, lags = self._own_terms, bool(parts.rest and parts.rest.lags)
        # A lagged coefficient may have the wrong sign far from the start.
        values = trial_values(own, host.read(host.u) if lags else 0.0)
        try:
            with host.holding(values):
                for each in parts.terms if lags else ():
                    each.update()
                return difference(own, parts, values, self._stated_load, residual)
        finally:
            for each in parts.terms if lags else ():
                each.update()

    def compare_with(self, residual: Callable[[], Floats]) -> None:
        if (found := self.difference_from(residual)) <= AGREEMENT:
            return
        for each in self.parts.terms:
            if each.points.is_substitute:
                with naming(*each.integral.names):
                    raise InputError(
                        f"its quadrature of degree {each.integral.rule.degree} has a negative "
                        "weight, which is not convex. Give its measure another degree"
                    )
        with naming(*(name for each in self._integrals for name in each.integral.names)):
            raise FormError(
                f"the residual of its parts differs from that of {self.host.name} by {found:.2g}"
            )
