"""A load that yield stresses or contact hold at rest, with no work and so no relative gap.

A `u` without strain is the solution exactly if a subgradient of each law at zero carries the load.
Regularised steps only approach such a state, so the solve looks for it directly.
"""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from ..runtime.arrays import Bools, Floats
from ..runtime.parallel import anywhere, total
from .equilibration import ROUNDING_OF_LOAD, ProblemEquilibration, excess_residual
from .gap import ratio
from .magnitudes import Magnitudes

# A flux whose excess over the yield stress carries more of the load than this is still
# flowing, and not worth a solve.
_NEAR = 1e-2
# The tolerance of each solve, and the most that a round may leave of the last one's error.
_RTOL, _FALL = 1e-4, 0.3


def allowed_at_rest(
    start: ProblemEquilibration, closed: Bools | None
) -> tuple[ProblemEquilibration, float]:
    """Collective. The nearest flux that the laws allow at `g = 0`, and its equilibrium residual
    `|r|_1` as a fraction of the load. Of any inequalities, only the `closed` rows have a force."""
    iterate, sigma = start.iterate, start.sigma.copy()
    for state, s in zip(iterate.states, iterate.problem.split_sigma(sigma), strict=True):
        state.project_on_rest(s)
    found = start.with_sigma(sigma)
    if closed is not None and iterate.contact_state:
        # The closed rows take up what is left at their own unknowns.
        s = iterate.problem.split_sigma(sigma)[-1]
        iterate.problem.terms[-1].operator.apply(found.residual, left := np.empty_like(s))
        s[:] = (s - left) * closed[:, None]
        iterate.contact_state.project_on_rest(s)
        found = start.with_sigma(sigma)
    return found, ratio(excess_residual(found.residual, found.force_sizes()), _forces(found))


def _forces(found: ProblemEquilibration) -> float:
    """`|load|_1`; or without a load, the size of the forces that the densities exert."""
    comm, load = found.iterate.comm, np.abs(found.iterate.problem.free_load())
    return total(comm, load.sum()) or total(comm, found.force_sizes().sum())


class RestSearch:
    """Looks for a solution with `g = 0`, for one problem's data.

    It needs the blocks of a regularised step. Every method is collective.
    """

    def __init__(self, magnitudes: Magnitudes) -> None:
        self._magnitudes, self._may_exist = magnitudes, True

    def moves_to_rest(self, start: ProblemEquilibration, closed: Bools | None) -> bool:
        """Moves the iterate to such a solution and returns True, if it finds one. The caller must
        then evaluate the iterate. `closed` is a guess at the contact set of any inequalities."""
        iterate = start.iterate
        if not self._may_exist or (sigma := self._holding_flux(start, closed)) is None:
            return False
        before = iterate.u.array_r.copy()
        if is_at_rest := self._removes_strain(start, closed):
            iterate.sigma[:] = sigma
        else:
            iterate.u.array[:] = before
            iterate.update_strain()
        # Another contact set may do better.
        self._may_exist = is_at_rest or closed is not None
        return is_at_rest

    def _holding_flux(self, start: ProblemEquilibration, closed: Bools | None) -> Floats | None:
        """An equilibrated flux that the laws allow at `g = 0`, by alternating projections; or
        None."""
        (found, left), before = allowed_at_rest(start, closed), np.inf
        change = found.residual - start.residual
        if change.norm(PETSc.NormType.NORM_1) > _NEAR * _forces(found):
            before = 0.0
        while ROUNDING_OF_LOAD < left < _FALL * before:
            start.solver.schur.refine(found.residual, change, _RTOL)
            before, (found, left) = left, allowed_at_rest(found.corrected(change), closed)
        change.destroy()
        return found.sigma if left <= ROUNDING_OF_LOAD else None

    def _removes_strain(self, start: ProblemEquilibration, closed: Bools | None) -> bool:
        """Moves `u` to `g = 0` by least squares. False if the prescribed values or the offsets
        force a strain."""
        iterate, solver, problem = start.iterate, start.solver, start.iterate.problem
        offsets = problem.inequalities.offset[closed] if problem.inequalities else np.empty(0)
        if not (self._magnitudes.has_data or anywhere(iterate.comm, offsets.any())):
            iterate.u.set(0)
            iterate.update_strain()
        force, du, before = problem.vector(), problem.vector(), np.inf
        while True:
            if problem.inequalities:
                problem.inequalities.project(iterate.u, closed)
                iterate.update_strain()
                iterate.meet_constraint()
            if self._magnitudes.has_no_strain(iterate):
                return True
            strains = [state.g for state in iterate.energy_states]
            strains += [np.zeros_like(state.g) for state in iterate.states[len(strains) :]]
            solver.add_exact_flux(strains, flux := np.zeros_like(start.sigma))
            pairs = zip(iterate.states, fluxes := problem.split_sigma(flux), strict=True)
            energy = total(iterate.comm, sum(state.dot(own, state.g) for state, own in pairs))
            if not energy < _FALL * before:
                return False
            problem.transposed(fluxes, force)
            solver.schur.refine(force, du, _RTOL)
            du.array[problem.fixed], before = 0, energy
            iterate.u.axpy(-1, du)
            iterate.update_strain()
            iterate.meet_constraint()
