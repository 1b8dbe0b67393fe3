"""A host's saddle residual and Jacobian, with bounds on its second field."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from petsc4py import PETSc

from ..core.certifiable import Equilibration
from ..core.contact_rows import ContactRows
from ..core.gap import Gap
from ..core.inequalities import Inequalities, Limits
from ..core.stepping import Aim, Direction, Origin
from ..core.system import Start
from ..runtime.arrays import Floats
from ..runtime.errors import InputError
from ..runtime.parallel import anywhere, total
from ..snes.variable_bounds import limits_of
from .callback_system import CallbackSystem
from .callbacks import HostSchur


class BoundedCallbackSystem(CallbackSystem):
    """The barrier's springs join the host's `E`, and their force joins its residual `q`."""

    is_smooth = False
    _contact: ContactRows | None = None

    def load(self, snes: PETSc.SNES, b: PETSc.Vec | None, x: PETSc.Vec, start: Start) -> Origin:
        whole, self._contact = limits_of(snes), None
        assert whole is not None
        if anywhere(self.comm, any(np.isfinite(each[self._first]).any() for each in whole)):
            raise InputError("only u can have bounds: those of sigma must be infinite")
        limits = Limits(whole.lower[self._second], whole.upper[self._second])
        origin = super().load(snes, b, x, start)
        fixed, misfit = self._identity_rows()
        inequalities = Inequalities(self._second_field(self.u), fixed, limits)
        inequalities.check_prescribed(self.u[fixed] - misfit)
        # The host's sign for each row of `q`, which its first Schur complement shows.
        self._contact, self._signs = ContactRows(inequalities), np.ones(len(self._second))
        self._is_first, self._is_cold = True, False
        self._project()
        self._evaluate_or_nudge()
        return origin

    @property
    def _rows(self) -> ContactRows:
        assert self._contact is not None
        return self._contact

    def _project(self) -> None:
        self._rows.project(u := self._second_field(self.u))
        self._x.array[self._second] = u.array_r

    def _force(self, s: Floats) -> Floats:
        force = self._second_field(np.zeros(len(self._second)))
        self._rows.inequalities.add_force(s, force)
        return np.asarray(self._signs * force.array_r)

    @property
    def _q(self) -> Floats:
        return super()._q + self._force(self._rows.s) if self._contact else super()._q

    def publish(self, x: PETSc.Vec, f: PETSc.Vec) -> float:
        super().publish(x, f)
        f.array[self._second] = self._q
        return float(f.norm())

    def _complete(self, schur: HostSchur, aim: Aim) -> None:
        self._signs, own = np.array(schur.signs.array_r), schur.matrix.getDiagonal()
        residual = self._second_field(self._signs * super()._q) if self._is_first else None
        gaps = self.work, math.inf if self._is_cold else self.fenchel_young, aim.gap * self.work
        self._rows.linearise(self._second_field(self.u), diagonal := own.copy(), residual, gaps)
        schur.add_to_diagonal(diagonal - own)

    def equilibrium_residual(self, y: Floats) -> PETSc.Vec:
        right, rows = super().equilibrium_residual(y), self._rows
        rows.inequalities.add_force(-rows.change_of_force(np.zeros_like(rows.g)), right)
        return right

    def _curvature(self, du: PETSc.Vec) -> float:
        dg = self._rows.of(du)[:, 0]
        return super()._curvature(du) + total(self.comm, self._rows.springs.stiffness @ dg**2)

    def move(self, direction: Direction, primal: float, dual: float) -> bool:
        rows = self._rows
        rows.s += dual * rows.change_of_force(rows.of(direction.du))
        self._x = self._moved(direction, primal, dual)
        self._is_cold, self._is_blank, self._is_first = self._is_blank, False, False
        self._project()
        self._evaluate_or_nudge()
        return False

    def gap(self) -> Gap:
        return replace(super().gap(), complementarity=self._rows.gap())

    def equilibration(self) -> Equilibration:
        return _WithForce(super().equilibration(), self._rows, self._rows.s)

    def flux_at_rest(self) -> Floats | None:
        """Without a strain, the bounds must carry the whole residual."""
        if self.work or anywhere(self.comm, self._r.any()):
            return None
        q = self._second_field(self._signs * super()._q)
        s = -np.maximum(self._rows.of(q), 0) * (self._rows.g == 0)
        self._rows.inequalities.add_force(s, q)
        return None if q.norm() else self.sigma


@dataclass
class _WithForce:
    """An `Equilibration` that corrects the bounds' force too, which must keep its sign."""

    of_host: Equilibration
    rows: ContactRows
    s: Floats

    def __post_init__(self) -> None:
        self.sigma, self.residual = self.of_host.sigma, self.of_host.residual
        self.field_change = self.of_host.field_change

    def corrected(self, d: PETSc.Vec) -> Equilibration:
        s = self.s - self.rows.springs.stiffness[:, None] * self.rows.of(d)
        return _WithForce(self.of_host.corrected(d), self.rows, s)

    def force_sizes(self) -> Floats:
        return self.of_host.force_sizes()

    def gap(self) -> Gap:
        return replace(self.of_host.gap(), complementarity=self.rows.gap(self.s))
