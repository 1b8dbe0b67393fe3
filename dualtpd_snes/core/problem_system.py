"""The system of a `Problem`, whose operator and laws are known."""

from __future__ import annotations

import math

import numpy as np
from petsc4py import PETSc

from ..laws.kernels.base import Trait
from ..runtime.arrays import Floats, peak
from ..runtime.parallel import anywhere, largest, total
from .certifiable import ResidualBound
from .convex_ranges import ConvexRanges
from .equilibration import ROUNDING_OF_LOAD, ProblemEquilibration, excess_residual
from .field_error import error_of_terms
from .friedrichs import residual_bound
from .gap import ROUNDING_GAP, Gap
from .problem import Problem
from .problem_steps import ProblemSteps
from .regularisation import Regularisation
from .rest import allowed_at_rest
from .soundness import check_laws
from .stalls import StallWatch
from .stepping import Origin
from .system import LastStep, Start, System
from .term_gaps import gap_of_terms


class ProblemSystem(ProblemSteps, System):
    """The `System` of a `Problem`: `ProblemSteps`, with loading, publishing and the gap."""

    _is_primal = False
    _has_own_force = False  # whether the start is our last `u`, whose contact force we still hold

    def load(self, snes: PETSc.SNES, b: PETSc.Vec | None, x: PETSc.Vec, start: Start) -> Origin:
        self._read(b, x)
        return self._settle_start(start)

    def take(
        self, b: PETSc.Vec | None, x: PETSc.Vec, sigma: Floats | None, step: LastStep | None = None
    ) -> None:
        """Loads `x` without improving it. The flux is `sigma` if given, else the flux in `x`, else
        `grad F(g)`."""
        self._read(b, x)
        self.last_step = step or LastStep()
        if sigma is not None:
            self.iterate.sigma[: len(sigma)] = sigma[: len(self.sigma)]
        elif self._is_primal:
            self.iterate.follow_law()
        if self._contact and (sigma is None or len(sigma) < len(self.sigma)):
            self._contact.recover_force()
        self.evaluate(is_rough=False)
        self._violation = self._cost_of_violation(x)

    def _cost_of_violation(self, x: PETSc.Vec) -> float:
        """What the gap gains because `x` misses the prescribed values or the constraint."""
        misfit = x.array_r[self._fixed_rows] - self._fixed_shift - self.problem.values
        misfit[np.searchsorted(self.problem.fixed, self.problem.multipliers)] = 0
        misfit, size = largest(self.comm, [peak(misfit), peak(self.u)])
        cost = 0.0
        if misfit > 1e-13 * size:
            cost = (self.work or math.inf) * (100 * misfit / max(size, misfit)) ** 2
        if constraint := self.problem.constraint:
            self.problem.force([state.s for state in self.iterate.states], self._right)
            cost += constraint.cost_of_violation(self.iterate.u, self._right)
        return float(cost)

    def _read(self, b: PETSc.Vec | None, x: PETSc.Vec, problem: Problem | None = None) -> None:
        problem, self._regularisation = problem or self.given, Regularisation(self.iterate)
        self.last_step, self._violation = LastStep(), 0.0
        self._ranges, self._stalls = ConvexRanges(self.iterate), StallWatch(self.iterate)
        self._use(problem if b is None else problem.with_right_side(b))
        # The other rows read the prescribed values, so a fixed row's `b` moves only its own entry.
        self._fixed_rows = x.getLocalSize() - problem.sizes[0] + problem.fixed
        self._fixed_shift = 0.0 if b is None else b.array_r[self._fixed_rows]
        last = self.u.copy() if self._contact else None
        self._is_primal = not self.iterate.load(x)
        self._has_own_force = last is not None and not anywhere(self.comm, (last != self.u).any())
        self._ranges.choose()

    def _settle_start(self, start: Start) -> Origin:
        """Keeps the loaded iterate if it is a usable guess, and else starts from zero. Returns the
        origin of the start that it has chosen."""
        iterate, is_blank = self.iterate, self.iterate.is_blank()
        if self.problem.inequalities:
            self.problem.inequalities.check_prescribed(self.problem.values)
        iterate.meet_constraint()
        if self._contact and not is_blank:
            self._contact.project()
        if self._is_primal:
            stored = iterate.stored_sigma
            stored[:] = 0 if start.sigma is None or is_blank else start.sigma[: len(stored)]
        # With a kink, `u = 0` gives the regularisation no scale.
        has_sigma = anywhere(self.comm, iterate.stored_sigma.any())
        has_sigma &= self.is_smooth or not is_blank
        if is_blank and not (has_sigma or iterate.traits):
            self.evaluate()
            return Origin.ZERO
        if has_sigma or not is_blank:
            if not has_sigma:
                iterate.follow_law()
            if self._contact and not self._has_own_force:
                self._contact.recover_force()
            self.evaluate()
            # No number of steps would bring a relative gap down where the solution is zero.
            is_finite = math.isfinite(iterate.fenchel_young + self.work)
            # With smooth laws, only a strain outside a density's domain is inadmissible.
            is_finite &= self.has_kinks or not iterate.inadmissible
            if is_finite and not self._magnitudes.is_trivial():
                return start.origin
        elif self._is_held_at_zero():
            return Origin.SAME_PROBLEM  # so that no step is forced
        self.start_over()
        return Origin.ZERO

    def _is_held_at_zero(self) -> bool:
        """Whether the bounds alone balance the laws' flux at `u = 0`, as before any damage."""
        if not self._contact:
            return False
        self.iterate.follow_law()
        self._contact.recover_force()
        self.evaluate()
        if not (self.work > 0 and self.gap().relative <= ROUNDING_GAP):
            return False
        return not excess_residual(self.iterate.u_residual, self.equilibration().force_sizes())

    def finish(self) -> None:
        self._regularisation.restore()

    def publish(self, x: PETSc.Vec, f: PETSc.Vec) -> float:
        self.iterate.store(x)
        x.array[self._fixed_rows] += self._fixed_shift
        if self._is_primal:
            self.iterate.primal_residual(f)
            return self._norm_of(f)
        self.iterate.store_residual(f)
        return self.iterate.residual_norm

    def _norm_of(self, f: PETSc.Vec) -> float:
        """It is infinite, not NaN, while the iterate is outside a density's domain."""
        norm = float(f.norm())
        return math.inf if math.isnan(norm) and self.iterate.inadmissible else norm

    @property
    def sigma(self) -> Floats:
        return self.iterate.sigma

    @property
    def u(self) -> Floats:
        values: Floats = self.iterate.u.array_r
        return values

    def gap(self) -> Gap:
        data_error = self._violation + self.last_step.model_error
        return gap_of_terms(self.iterate, self.iterate.sums, self.sigma, data_error)

    def equilibration(self) -> ProblemEquilibration:
        iterate, data_error = self.iterate, self._violation + self.last_step.model_error
        return ProblemEquilibration(
            iterate, self.solver, self.sigma, iterate.u_residual, data_error
        )

    def flux_at_rest(self) -> Floats | None:
        has_load = self._magnitudes.has_load
        if self._violation or has_load and not self.iterate.traits & Trait.HOLDS_AT_REST:
            return None
        slacks = self.iterate.contact_state.g[:, 0] if self.iterate.contact_state else None
        if slacks is not None and anywhere(self.comm, (slacks < 0).any()):
            return None
        if not self._magnitudes.has_no_strain(self.iterate):
            return None
        if not has_load:
            return np.zeros_like(self.sigma)
        found, left = allowed_at_rest(self.equilibration(), None if slacks is None else slacks == 0)
        return found.sigma if left <= ROUNDING_OF_LOAD else None

    def residual_bound(self, budget: float, field_rtol: float) -> ResidualBound:
        return residual_bound(self.iterate, budget, field_rtol)

    def is_beyond_a_bound(self) -> bool:
        return self.iterate.inadmissible

    def load_norm(self) -> float:
        return self.problem.load_norm()

    def residual_scale(self) -> float:
        sizes = self.equilibration().force_sizes()
        return math.sqrt(total(self.comm, sizes @ sizes))

    def energy(self) -> float:
        return self.iterate.energy()

    def smooth_energy(self) -> float:
        return self.energy() if self.is_smooth else math.inf

    def field_error(self, negligible: float) -> float:
        if self.problem.gap_scale:
            return 0.0  # that scale replaces the fields' own sizes, which may vanish
        change = self.last_step.field_change
        return error_of_terms(self.iterate, self.gap(), change, negligible, self._right)

    def check_result(self) -> None:
        check_laws(self.iterate, self.calls_the_host)

    def view(self, viewer: PETSc.Viewer) -> None:
        self.solver.view(viewer)
