"""What the steps on a `Problem` do for its inequalities, which are its last term."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from ..linalg.operators.inequality_rows import SchurWithRows
from ..runtime.arrays import Bools, Floats, peak
from ..runtime.parallel import anywhere, largest, summed
from .barrier import Barrier, Sizes
from .inequalities import Inequalities
from .iterate import Iterate
from .sensitivity import ROUNDING
from .solvability import Solvability
from .stepping import Aim, Direction

# For the start from zero, as multiples of the diagonal: the spring of a row that `u = 0` violates,
# and the sum of all other springs, which hold a body that nothing else does.
_HOLDING, _SOFT = 100.0, 0.1
# A row that touches without a force has `l = diagonal g`, and should count as in contact.
_TOUCHING = 100.0


class ContactSteps:
    """Works on the iterate's last term, whose `g` holds the slacks and whose `s` minus the forces.

    Every method is collective.
    """

    def __init__(self, iterate: Iterate, blocks: list[Floats]) -> None:
        self._iterate, self._blocks, self._comm = iterate, blocks, iterate.comm
        self._state = iterate.states[-1]
        self._g, self._s = self._state.g[:, 0], self._state.s[:, 0]
        self._is_cold = False  # whether the last step was the start from zero
        self._last_barrier: Barrier | None = None
        self._gap_before = math.inf  # at the start of the last step
        self._solvability = Solvability()

    @property
    def _inequalities(self) -> Inequalities:
        assert self._iterate.problem.inequalities is not None
        return self._iterate.problem.inequalities

    def project(self) -> bool:
        """Moves `u` within its bounds. Returns whether it had to.

        That would undo a constraint `B u = c`, so under one the steps must bring `u` back.
        """
        iterate = self._iterate
        if not anywhere(self._comm, (self._g < 0).any()):
            return False
        if iterate.problem.constraint:
            overlap, size = largest(self._comm, [-self._g.min(initial=0), peak(iterate.u.array_r)])
            if overlap > 100 * ROUNDING * size:
                return False
        self._inequalities.project(iterate.u)
        iterate.update_strain()
        return True

    def end_step(self) -> bool:
        """As `project`, unless the dent would hold more energy than the step had to gain, as it
        does in a thin or stiff body. The next steps then bring `u` back."""
        barrier = self._last_barrier
        return not (barrier and barrier.cost_of_projection() > self._gap_before) and self.project()

    def _balancing_force(self) -> Floats:
        """Each row's part of the laws' equilibrium residual."""
        iterate, force = self._iterate, np.empty_like(self._state.s)
        fluxes = [*(state.s for state in iterate.energy_states), np.zeros_like(force)]
        iterate.problem.equilibrium_residual(fluxes, residual := iterate.problem.vector())
        self._inequalities.rows.apply(residual, force)
        residual.destroy()
        return force[:, 0]

    def recover_force(self) -> None:
        """Sets the force that best balances the laws' flux, for a start that brings none."""
        self._s[:] = -np.maximum(self._balancing_force(), 0)

    def _diagonal(self) -> Floats:
        schur = self._iterate.problem.schur
        assert isinstance(schur, SchurWithRows)
        diagonal = schur.diagonal_of_others(self._blocks)
        means = self._inequalities.rows.means(diagonal)
        diagonal.destroy()
        return means

    def _barrier(self) -> Barrier:
        u, work = self._iterate.u, self._iterate.work
        return Barrier(self._comm, self._g, self._diagonal(), Sizes(work, u.min()[1], u.max()[1]))

    def in_contact(self) -> Bools:
        """The laws' blocks must fit the iterate."""
        return self._barrier().in_contact(_TOUCHING * self._s)

    def last_contact_set(self) -> Bools:
        """As `in_contact`, by the stiffness at the start of the last step."""
        return (
            self._last_barrier.in_contact(_TOUCHING * self._s)
            if self._last_barrier
            else self._g <= 0
        )

    def linearise_at_zero(self) -> None:
        """Holds the rows that `u = 0` violates at their bounds, as if those were boundary data."""
        found, self._s[:], self._solvability = self._inequalities, 0, Solvability()
        self._is_cold, self._gap_before = True, math.inf
        is_held = (self._g <= 0) & (found.offset[:, 0] < 0) | found.law.is_pinned
        self._blocks[-1][:, 0] = self._diagonal() * np.where(is_held, _HOLDING, _SOFT / found.count)

    def linearise(self, aim: Aim, y: Floats) -> None:
        """Fills the last blocks and `y` for this step's springs, which replace the term's law."""
        iterate, barrier, force = self._iterate, self._barrier(), -self._s
        self._last_barrier, self._gap_before = barrier, iterate.fenchel_young
        if aim.origin:
            self._solvability, self._is_cold = Solvability(), False
            force = barrier.starting_force(self._balancing_force())
        of_laws = sum(sums.fenchel_young for sums in iterate.sums[:-1])
        if self._is_cold:
            of_laws, self._is_cold = math.inf, False
        found, goal = self._inequalities, aim.gap * iterate.work
        springs = barrier.springs(found.law, force, of_laws, goal, bool(found.rows.general))
        self._state.replace_kernel(springs)
        self._blocks[-1][:, 0], y[:] = (
            springs.stiffness,
            springs.flux(self._state.g) - self._state.s,
        )

    def check_solvable(self, direction: Direction) -> None:
        """Raises NoSolution if the step shows that no `u` meets the inequalities, or that they do
        not hold a body against its load."""
        self._solvability.check(self._iterate, direction)

    # For a host that keeps its own residual. The springs have the last step's stiffness, and pass
    # through the present slacks and forces.

    def add_force(self, factor: float, out: PETSc.Vec) -> None:
        """`out += factor C^T s`."""
        self._inequalities.add_force(factor * self._s, out)

    def add_stiffness(self, v: PETSc.Vec, out: PETSc.Vec) -> None:
        """`out += C^T K C v`."""
        self._inequalities.rows.apply(v, dg := np.empty_like(self._state.g))
        self._inequalities.add_force(self._blocks[-1] * dg, out)

    def line(self, u: Floats, du: Floats) -> Callable[[float], float]:
        """The derivative in `t` of the springs' energy at `u + t du`."""
        vector, (shift, dg) = self._iterate.problem.vector(), np.empty((2, *self._state.g.shape))
        for values, out in (u - self._iterate.u.array_r, shift), (du, dg):
            vector.array[:] = values
            self._inequalities.rows.apply(vector, out)
        vector.destroy()
        K = self._blocks[-1]
        own = [np.vdot(self._state.s + K * shift, dg), np.vdot(K * dg, dg)]
        initial, curvature = summed(self._comm, own)
        return lambda t: float(initial + t * curvature)
