"""The system of a SNES that offers a residual `R(u)`, a symmetric Jacobian `J` and bounds.

The step is Newton's on the host's own `J`, with the barrier's springs on the diagonal. `sigma` is
minus the bounds' force. Without an energy, the gap is an estimate. See docs/contact.md.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from petsc4py import PETSc

from ..core.certifiable import Equilibration
from ..core.contact_rows import ContactRows
from ..core.gap import Gap, TermGap, ratio
from ..core.inequalities import Inequalities, Limits
from ..core.sensitivity import ROUNDING
from ..core.stepping import Aim, Direction, Line, Linearisation, Origin, PaperBlocks
from ..core.system import Start, System
from ..laws.points import Fit
from ..linalg.fallback import FallbackHistory
from ..linalg.inner import InnerSolver
from ..linalg.preconditioning import Preconditioning
from ..linalg.reused_interpolation import ScalarPreconditioning
from ..runtime.arrays import Floats, Ints, peak
from ..runtime.errors import InputError
from ..runtime.parallel import anywhere, largest, total
from ..runtime.petsc_compat import free_dropped_objects
from ..snes.variable_bounds import limits_of
from .jacobian import HostJacobian

# Where the solution is flat, the gap's scale is this fraction of the contact force's work.
_OF_CONTACT_WORK = 1e-8


class JacobianSystem(System):
    """The `System` that steps and certifies through the host's callbacks. It calls them only at
    points within the bounds."""

    calls_the_host, is_smooth = True, False
    inner: InnerSolver
    _contact: ContactRows

    def __init__(self, snes: PETSc.SNES) -> None:
        x, dm = snes.getSolution(), snes.getDM()
        self.comm, self._snes = snes.comm.tompi4py(), PETSc.SNES()
        self._u, self._trial, self._du, self._start = (x.duplicate() for _ in range(4))
        # The host's residual at `_u` and at `_trial`, and the first with the contact force.
        self._R, self._trial_R, self._residual, self._right = (x.duplicate() for _ in range(4))
        self._jacobian, dimension = HostJacobian(x), max(dm.getDimension(), 2)
        kind = ScalarPreconditioning if x.getBlockSize() == 1 else Preconditioning
        prefix = (snes.getOptionsPrefix() or "") + "fieldsplit_u_"
        self.inner = InnerSolver(self.comm, prefix, kind(dimension), FallbackHistory())

    def load(self, snes: PETSc.SNES, b: PETSc.Vec | None, x: PETSc.Vec, start: Start) -> Origin:
        self._snes, limits, u = snes, limits_of(snes), self._u
        assert limits is not None
        x.copy(u)
        if not math.isfinite(size := x.norm()):
            u.set(0)
        Inequalities(u, np.empty(0, np.int64), limits).project(u)
        self._call_host(u, self._R)
        self._jacobian.evaluate(snes, u)
        self._jacobian.update()
        fixed, values = self._boundary_rows(limits)
        inequalities = Inequalities(u, fixed, limits)
        inequalities.check_prescribed(values)
        if anywhere(self.comm, (u.array_r[fixed] != values).any()):
            u.array[fixed] = np.clip(values, limits.lower[fixed], limits.upper[fixed])
            self._call_host(u, self._R)
            self._jacobian.evaluate(snes, u)
        u.copy(self._start)
        self._contact, self._is_first = ContactRows(inequalities), True
        self._contact.project(u)
        self._contact.recover_force(self._R)
        self._evaluate()
        self._first_norm = self._residual.norm()
        # From any other start, the stop resolves the change in `u` anyway.
        self.seeks_residual = not 0 < size < math.inf
        return Origin.ZERO if self.seeks_residual else start.origin

    def _boundary_rows(self, limits: Limits) -> tuple[Ints, Floats]:
        """The rows that are multiples of `u - value`, and those values.

        Any row may lack neighbours where a law is degenerate, so a second point must confirm them.
        """
        jacobian, u = self._jacobian, self._u.array_r
        diagonal = np.array(jacobian.diagonal.array_r)
        rows = np.flatnonzero(jacobian.is_alone & (diagonal > 0))
        values = u[rows] - self._R.array_r[rows] / diagonal[rows]
        if not anywhere(self.comm, len(rows)) or not anywhere(self.comm, len(rows) < len(u)):
            return rows[:0], values[:0]
        size, trial = largest(self.comm, [peak(u), peak(values)]).max() or 1.0, self._trial.array
        trial[:] = limits.shaken(u, 1e-2 * size)
        there = trial[rows] - self._call_host(self._trial, self._trial_R)[rows] / diagonal[rows]
        self._call_host(self._u, self._R)
        is_fixed = np.abs(there - values) <= 100 * ROUNDING * size
        return rows[is_fixed], values[is_fixed]

    def finish(self) -> None:
        self._snes = PETSc.SNES()

    def _call_host(self, u: PETSc.Vec, out: PETSc.Vec) -> Floats:
        """`R(u) - b`. SNESComputeFunction subtracts the right side `b`."""
        with np.errstate(all="ignore"):
            self._snes.computeFunction(u, out)
        return np.asarray(out.array_r)

    def _evaluate(self) -> None:
        contact, travel = self._contact, peak(self._u.array_r - self._start.array_r)
        self._R.copy(self._residual)
        contact.inequalities.add_force(contact.s, self._residual)
        self.fenchel_young = contact.complementarity()[0]
        of_contact = total(self.comm, np.abs(contact.s).sum()) * largest(self.comm, [travel])[0]
        self.work = max(self._jacobian.work(self._u), _OF_CONTACT_WORK * of_contact)
        # A Jacobian that is huge at a flat `u` hides the residual from Newton's estimate.
        spread = self._u.max()[1] - self._u.min()[1]
        forces = self._residual.norm(PETSc.NormType.NORM_1)
        self._unseen = min(ratio((forces * spread) ** 2, self.work), forces * spread)

    def publish(self, x: PETSc.Vec, f: PETSc.Vec) -> float:
        self._u.copy(x)
        self._residual.copy(f)
        return float(f.norm())

    @property
    def sigma(self) -> Floats:
        return self._contact.s[:, 0]

    @property
    def u(self) -> Floats:
        return np.asarray(self._u.array_r)

    def linearise_at_zero(self) -> Linearisation:
        return self.linearise(Aim(1e-8, Origin.ZERO))

    def soften(self, gap: float) -> None:
        """The host's law is not known."""

    def linearise(self, aim: Aim, paper: PaperBlocks | None = None) -> Linearisation:
        if paper:
            raise InputError("the paper's blocks cannot take bounds; use the default block")
        contact, jacobian = self._contact, self._jacobian
        free_dropped_objects(self._snes.comm)
        jacobian.update()
        diagonal = jacobian.diagonal.copy()
        # The residual of a guess from a coarser grid is rough, but its energy is small.
        of_law = math.inf if aim.origin is Origin.ZERO else self._unseen * (not self._is_first)
        gaps = self.work, of_law, aim.gap * self.work
        contact.linearise(self._u, diagonal, self._R if self._is_first else None, gaps)
        jacobian.matrix.setDiagonal(diagonal)
        diagonal.destroy()
        self.inner.set_matrix(jacobian.matrix)
        return Linearisation(contact.change_of_force(np.zeros_like(contact.g))[:, 0], Fit.SECANT)

    def equilibrium_residual(self, y: Floats) -> PETSc.Vec:
        self._residual.copy(self._right)
        self._contact.inequalities.add_force(y, self._right)
        self._right.scale(-1)
        return self._right

    def solve_schur(
        self, right: PETSc.Vec, rtol: float, if_slow: float = 0.0
    ) -> tuple[PETSc.Vec, float | None]:
        self.inner.solve(right, self._du, rtol, if_slow)
        alone = np.flatnonzero(self._jacobian.is_alone)
        diagonal = self._jacobian.matrix.getDiagonal().array_r[alone]
        self._du.array[alone] = right.array_r[alone] / np.where(diagonal > 0, diagonal, np.inf)
        self._tried = math.nan
        return self._du, None

    def strain(self, du: PETSc.Vec) -> Floats:
        return self._contact.of(du)[:, 0]

    def add_flux(self, strain: Floats, out: Floats) -> None:
        out += self._contact.springs.stiffness * strain

    def _try(self, du: PETSc.Vec, t: float) -> None:
        """Calls the host at `u + t du`, moved within the bounds."""
        if t != self._tried:
            self._trial.waxpy(t, du, self._u)
            self._contact.inequalities.project(self._trial)
            self._call_host(self._trial, self._trial_R)
        self._tried = t

    def primal_line(self, direction: Direction, fit: Fit) -> Line:
        du, dg = direction.du, direction.dg[:, None]
        # Beyond the bounds the host's residual is continued by its Jacobian.
        (pushed := self._jacobian.matrix * du).scale(-1)
        self._contact.inequalities.add_force(self._contact.springs.stiffness * direction.dg, pushed)

        def slope(t: float) -> float:
            self._try(du, t)
            beyond = self._u.array_r + t * du.array_r - self._trial.array_r
            own = total(self.comm, self._trial_R.array_r @ du.array_r - beyond @ pushed.array_r)
            return math.inf if math.isnan(own) else own + self._contact.slope(dg, t)

        return Line(slope, -direction.right.dot(du))

    def dual_line(self, direction: Direction) -> tuple[Line, float]:
        """The force takes its whole step."""
        return Line(lambda t: 0.0, math.nan), 0.0

    def move(self, direction: Direction, primal: float, dual: float) -> bool:
        self._try(direction.du, primal)
        self._trial.copy(self._u)
        self._trial_R.copy(self._R)
        self._contact.s[:, 0] += dual * direction.ds
        self._contact.project(self._u)
        self._is_first = False
        self._jacobian.evaluate(self._snes, self._u)
        self._evaluate()
        return False

    def gap(self) -> Gap:
        terms = (TermGap(0.0, self.work),)
        return Gap(terms, data_error=self._unseen, complementarity=self._contact.gap())

    def _force_sizes(self) -> Floats:
        """About `|J| |u| + |R|`, since a row's entries off the diagonal add up to about as much."""
        own = 2 * self._jacobian.diagonal.array_r * np.abs(self.u)
        return np.asarray(own + np.abs(self._R.array_r))

    def equilibration(self) -> Equilibration:
        residual, sizes = self._residual, self._force_sizes()
        return _Equilibration(
            self._jacobian, self._contact, self.gap(), residual, sizes, self.sigma, residual
        )

    def flux_at_rest(self) -> Floats | None:
        """The force, if `u` is flat, and the residual is no more than the rounding of `u` can
        cause."""
        size = self._u.norm(PETSc.NormType.INFINITY)
        if self._contact.gap() or self._u.max()[1] - self._u.min()[1] > ROUNDING * size:
            return None
        self._trial.array[:] = self._contact.inequalities.limits.shaken(self.u, ROUNDING * size)
        noise = peak(
            self._call_host(self._trial, self._trial_R) - self._call_host(self._u, self._R)
        )
        left, allowed = largest(self.comm, [peak(self._residual.array_r), noise])
        return self.sigma if left <= allowed else None

    def load_norm(self) -> float:
        return float(self._first_norm)

    def view(self, viewer: PETSc.Viewer) -> None:
        count = self._contact.inequalities.count
        viewer.printfASCII(f"  from the host's Jacobian, with a barrier for {count} bounds\n")
        self.inner.view(viewer)

    def destroy(self) -> None:
        self.inner.destroy()


@dataclass
class _Equilibration:
    """Newton's corrections, by the linearised host. The gap gains their energy."""

    jacobian: HostJacobian
    contact: ContactRows
    first_gap: Gap
    first_residual: PETSc.Vec
    sizes: Floats
    sigma: Floats
    residual: PETSc.Vec
    energy: float = 0.0
    field_change: float = 0.0

    def corrected(self, d: PETSc.Vec) -> Equilibration:
        sigma = self.sigma - self.contact.springs.stiffness * self.contact.of(d)[:, 0]
        residual = self.residual - self.jacobian.matrix * d
        energy = self.energy + self.first_residual.dot(d) / 2
        return replace(self, sigma=sigma, residual=residual, energy=energy)

    def force_sizes(self) -> Floats:
        return self.sizes

    def gap(self) -> Gap:
        of_rows = self.contact.gap(self.sigma[:, None])
        return replace(self.first_gap, equilibrium=self.energy, complementarity=of_rows)
