"""A pair `(sigma, u)` with its residual, energy and Fenchel-Young gap."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from ..laws.density import Density
from ..laws.kernels.base import ConstitutiveKernel, Trait, on_any_rank, reach_for
from ..laws.points import Sums
from ..runtime.arrays import Bools, Floats, Ints, peak, zeros
from ..runtime.errors import InputError
from ..runtime.parallel import anywhere, largest, summed, total
from .inequalities import Inequalities
from .problem import Problem
from .sensitivity import ROUNDING, resolution
from .term_state import TermState


@dataclass(frozen=True)
class ContactForces:
    """The force `l >= 0` of each of this rank's rows of the inequalities."""

    inequalities: Inequalities
    forces: Floats  # off the contact set, these are the barrier's, and about as small as the gap
    in_contact: Bools

    def at_unknowns(self, by_row: Floats) -> Floats:
        """Collective. `C^T by_row` at this rank's unknowns."""
        (vector := self.inequalities.rows.vector()).set(0)
        self.inequalities.add_force(by_row, vector)
        values = np.array(vector.array_r)
        vector.destroy()
        return values


@dataclass
class State:
    """A solution as it is stored or transferred: `u`, and the fluxes of the first terms.

    A further term's flux is its strain if the term has `follows_u`, and otherwise zero.
    """

    sigmas: list[Floats]
    u: PETSc.Vec
    contact: ContactForces | None = None  # of a solve's result, if the problem has inequalities

    def flat_sigma(self, problem: Problem, out: Floats | None = None) -> Floats:
        out = np.zeros(problem.sigma_size) if out is None else out
        for target, sigma in zip(problem.split_sigma(out), self.sigmas, strict=False):
            target[:] = sigma
        for target, term in zip(problem.split_sigma(out), problem.terms, strict=True):
            if term.follows_u:
                u = self.u.copy()
                u.array[problem.fixed] = problem.values
                term.strain(u, target)
                u.destroy()
        return out


class Iterate:
    """A pair `(sigma, u)`, with each term's strain `g = D u + offset` and the residuals.

    `u` always holds the prescribed values. Call `evaluate` after changing `sigma` or `u`.
    """

    def __init__(self, problem: Problem, arrays: Iterable[Floats] | None = None) -> None:
        """`sigma` and its residual will live at the start of the two `arrays`, if given."""
        self.problem, self.comm = problem, problem.comm
        self.u, self.u_residual = problem.vector(), problem.vector()
        arrays = arrays or (zeros(problem.sigma_size) for _ in range(2))
        self.sigma, self.sigma_residual = (array[: problem.sigma_size] for array in arrays)
        views = zip(
            problem.split_sigma(self.sigma), problem.split_sigma(self.sigma_residual), strict=True
        )
        self.states = [
            TermState(term.weights, term.law, s, residual)
            for term, (s, residual) in zip(problem.terms, views, strict=True)
        ]
        self.energy_states = self.states[: len(problem.energy_terms)]
        self.contact_state = next(iter(self.states[len(self.energy_states) :]), None)
        # The part of `sigma` that a saddle vector holds.
        self.stored_sigma = self.sigma[: sum(state.s.size for state in self.energy_states)]
        self.sums: list[Sums] = []  # of each term, over all ranks
        self.fenchel_young = self.work = self.residual_norm = math.nan
        self.inadmissible = False
        self._energy: float | None = None
        self.traits = on_any_rank(self.comm, (state.traits for state in self.states))

    @classmethod
    def of(cls, problem: Problem, x: PETSc.Vec) -> Iterate:
        """The iterate in a vector `(sigma, u)`, or in a vector `u` with `sigma = grad F(g)`."""
        iterate = cls(problem)
        if not iterate.load(x):
            iterate.follow_law()
        return iterate

    def use(self, problem: Problem, skips_inert: bool = False) -> None:
        """Switches to a problem that differs only in its data. With `skips_inert`, the gap and the
        work omit the points whose strain depends on prescribed values alone."""
        self.problem, self._energy = problem, None
        is_alone = sum(not term.average for term in problem.energy_terms) == 1
        for index, (state, term) in enumerate(zip(self.states, problem.terms, strict=True)):
            inert = self._strained_inert(index) if skips_inert else np.empty(0, np.int64)
            state.use(term.weights, term.law, inert, is_alone)
        self.traits = on_any_rank(self.comm, (state.traits for state in self.states))

    def _strained_inert(self, index: int) -> Ints:
        """That term's inert points with a nonzero strain. The others do no work anyway, but a
        density of one component may have no flux at zero."""
        problem, term = self.problem, self.problem.terms[index]
        is_general = self.states[index].traits & Trait.GENERAL or isinstance(term.law, Density)
        if term.shape[1] == 1 and anywhere(self.comm, is_general):
            return problem.sensitivity(index).inert
        is_strained = anywhere(self.comm, problem.values.any() or term.offset is not None)
        if not is_strained or index >= len(self.energy_states):
            return np.empty(0, np.int64)
        inert, lifted = problem.sensitivity(index).inert, problem.vector()
        lifted.set(0)
        lifted.array[problem.fixed] = problem.values
        strains = term.strain(lifted)
        lifted.destroy()
        rounding = ROUNDING * largest(self.comm, [peak(strains)])[0]
        return np.asarray(inert[(np.abs(strains[inert]) > rounding).any(axis=1)])

    def regularise(self, change: Callable[[ConstitutiveKernel], ConstitutiveKernel] | None) -> None:
        self._energy = None
        for state in self.states:
            state.regularise(change)

    def load(self, x: PETSc.Vec) -> bool:
        """Copies `u` from `x`, and `sigma` too if `x` holds it. Returns whether `x` does."""
        (size, global_size), values = self.problem.sizes, x.array_r
        has_sigma, sigma = x.getSize() != global_size, self.stored_sigma
        if len(values) != size + has_sigma * len(sigma):
            raise InputError(
                f"the vector has {len(values)} entries on rank {self.comm.rank}, but the problem "
                f"has {size} unknowns there and {len(sigma)} values of sigma"
            )
        if has_sigma:
            sigma[:] = values[: len(sigma)]
        self.u.array[:] = values[len(values) - size :]
        self.u.array[self.problem.fixed] = self.problem.values
        self.update_strain()
        return has_sigma

    def state(self) -> State:
        """The `State` of this iterate, which shares the iterate's arrays."""
        pairs = zip(self.energy_states, self.problem.energy_terms, strict=True)
        return State([state.s for state, term in pairs if not term.follows_u], self.u)

    def store(self, x: PETSc.Vec) -> None:
        _join(self.sigma, self.u, x)
        if self.problem.inequalities:
            self.problem.inequalities.clip(x.array[x.getLocalSize() - self.problem.sizes[0] :])

    def store_residual(self, f: PETSc.Vec) -> None:
        _join(self.sigma_residual, self.u_residual, f)

    def update_strain(self) -> None:
        self._energy = None
        for state, term in zip(self.energy_states, self.problem.terms, strict=False):
            term.strain(self.u, state.g)
        if self.contact_state and self.problem.inequalities:
            self.problem.inequalities.slacks(self.u, self.contact_state.g)

    def meet_constraint(self) -> None:
        """Projects `u` on the constraint `B u = values`, if there is one."""
        if self.problem.constraint and self.problem.constraint.enforce(self.u):
            self.update_strain()

    def follow_law(self) -> None:
        """Sets `sigma = grad F(g)`."""
        with np.errstate(all="ignore"):
            for state in self.energy_states:
                state.law_flux(state.s)

    def is_blank(self) -> bool:
        """Whether `u` is zero wherever it is free."""
        u = self.u.array_r
        return not anywhere(self.comm, np.count_nonzero(u) > np.count_nonzero(self.problem.values))

    def primal_residual(self, out: PETSc.Vec) -> None:
        """`E'(u)`, less the contact force."""
        with np.errstate(all="ignore"):
            fluxes = [state.law_flux() for state in self.energy_states]
            fluxes += [self.contact_state.s] if self.contact_state else []
            self.problem.equilibrium_residual(fluxes, out)

    def evaluate(self, is_rough: bool = False) -> None:
        """Updates both residuals, the Fenchel-Young gap and the work. With `is_rough`, a density's
        part of the gap is only an estimate."""
        for state in self.states if self.traits & (Trait.GENERAL | Trait.NEARLY_KINKED) else []:
            state.confine(reach_for(self.comm, state.g), is_rough)
        with np.errstate(all="ignore"):
            for state in self.states:
                state.follow_law_where_inert()
            local = [state.evaluate() for state in self.states]
            self.problem.equilibrium_residual([state.s for state in self.states], self.u_residual)
            residual = self.u_residual.array_r
            *flat, squares = summed(self.comm, np.append(local, residual @ residual)).tolist()
        self.sums = [Sums._make(row) for row in np.reshape(flat, (len(local), -1)).tolist()]
        self.fenchel_young = max(sum(sums.fenchel_young for sums in self.sums), 0.0)
        self.inadmissible = any(sums.inadmissible for sums in self.sums[: len(self.energy_states)])
        self.work = sum(sums.work for sums in self.sums)
        self.residual_norm = math.sqrt(squares + sum(sums.residual_squares for sums in self.sums))

    def energy(self) -> float:
        if self._energy is None:
            with np.errstate(all="ignore"):
                stored = sum(state.energy() for state in self.states)
                self._energy = total(self.comm, stored - self.problem.load.array_r @ self.u.array_r)
        return self._energy

    def resolution(self) -> float:
        """The size of a change of `u` that is negligible beside the range of `u` and the
        offsets."""
        terms = self.problem.energy_terms
        sizes = [0.0 if term.offset is None else peak(term.offset) for term in terms]
        in_units_of_u = (
            size / (self.problem.sensitivity(index).amplification or math.inf)
            for index, size in enumerate(largest(self.comm, sizes))
            if size
        )
        return resolution(self.u, max(in_units_of_u, default=0.0))

    def unyielding_work(self) -> float:
        """`sum w sigma.grad F*(sigma)`, for the laws without their kinks and bounds."""
        self.regularise(lambda law: law.relaxed())
        with np.errstate(all="ignore"):
            work = sum(state.slope(state.s, state.s, 0, dual=True) for state in self.states)
        self.regularise(None)
        return total(self.comm, work)

    def largest(self) -> Floats:
        """The largest `|g|` and `|s|` of each term."""
        return largest(self.comm, np.array([state.largest() for state in self.states]))

    def destroy(self) -> None:
        self.u.destroy()
        self.u_residual.destroy()


def _join(sigma: Floats, u: PETSc.Vec, out: PETSc.Vec) -> None:
    values = out.array
    split = len(values) - u.getLocalSize()
    values[:split], values[split:] = sigma[:split], u.array_r
