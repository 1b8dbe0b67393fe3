"""The steps' operations on a `Problem`, whose operator and laws are known."""

from __future__ import annotations

import math

import numpy as np
from petsc4py import PETSc

from ..laws.kernels.base import Trait
from ..laws.points import Fit
from ..linalg.fallback import FallbackHistory
from ..runtime.arrays import Floats
from ..runtime.errors import InputError
from ..runtime.parallel import anywhere, largest, summed, total
from .admissible import pull_inside
from .contact import ContactSteps
from .convex_ranges import ConvexRanges
from .equilibration import ProblemEquilibration
from .field_error import field_change
from .iterate import ContactForces, Iterate
from .magnitudes import Magnitudes
from .methods.line_search import minimise
from .methods.method import SEARCH_TOLERANCE
from .problem import Problem
from .regularisation import Regularisation
from .rest import RestSearch
from .stalls import StallWatch
from .stepping import Aim, Direction, Line, Linearisation, Origin, PaperBlocks, Steppable, floor_for
from .system import LastStep
from .triangular import TriangularSolver

_BLOCKS = PETSc.Log.Event("DualTPDBlocks")
_EVALUATE = PETSc.Log.Event("DualTPDEvaluate")
# CG's norm hides errors of equilibrium along the stiff directions of a wall or of a domain's edge.
_RTOL_AT_A_WALL = 1e-4
_FAR_SMALLER = 0.1


class ProblemSteps(Steppable):
    """The `Steppable` of a `Problem`: its blocks `K`, its Schur solves and its line searches."""

    def __init__(
        self,
        problem: Problem,
        prefix: str,
        history: FallbackHistory,
        arrays: tuple[Floats, Floats] | None = None,
        is_symmetric: bool = True,
    ) -> None:
        """`sigma` and its residual will live in the two `arrays`, if given."""
        self.given, self.comm = problem, problem.comm
        self.problem = problem = problem.with_contact()
        self.iterate = Iterate(problem, None if problem.inequalities else arrays)
        self.is_singular = problem.singular
        self._rows = problem.inequalities and problem.inequalities.rows
        self.solver = TriangularSolver(problem, prefix, history, is_symmetric)
        self.inner = self.solver.schur
        self._contact = (
            ContactSteps(self.iterate, self.solver.blocks) if problem.inequalities else None
        )
        self._right, self._du = problem.vector(), problem.vector()
        self._dg, self._y = np.empty((2, problem.sigma_size))
        self._regularisation = Regularisation(self.iterate)
        self._ranges, self._stalls = ConvexRanges(self.iterate), StallWatch(self.iterate)
        self.last_step = LastStep()

    def fits(self, problem: Problem) -> bool:
        """Whether the problem's inequalities have the rows that this system was made for."""
        return self._rows is (problem.inequalities and problem.inequalities.rows)

    def _use(self, problem: Problem) -> None:
        if anywhere(self.comm, not np.isfinite(problem.load.array_r).all()):
            raise InputError("the load is not finite")
        problem = problem.with_contact()
        self.iterate.use(problem, skips_inert=True)
        self._ranges.apply()
        self.problem, self._magnitudes = problem, Magnitudes(problem, self.iterate)
        self._rest = RestSearch(self._magnitudes)
        self.has_kinks = bool(self.iterate.traits & Trait.KINKED)
        self.is_smooth = not (self.has_kinks or self._contact)
        self._reset_tolerance()
        self.solver.use(problem)
        self.inner = self.solver.schur

    def _reset_tolerance(self) -> None:
        has_wall = self.iterate.traits & Trait.WALL
        self.usual_rtol = _RTOL_AT_A_WALL if has_wall else Steppable.usual_rtol

    def start_over(self) -> None:
        iterate = self.iterate
        iterate.sigma[:] = 0
        for state in iterate.states if iterate.traits & Trait.GENERAL else []:
            with np.errstate(all="ignore"):
                state.law_flux(state.s, np.zeros_like(state.s))
            state.s[~np.isfinite(state.s)] = 0
        iterate.u.set(0)
        iterate.u.array[self.problem.fixed] = self.problem.values
        iterate.update_strain()
        iterate.meet_constraint()
        if self._contact:
            self._contact.project()
            self._contact.recover_force()
        self.evaluate()

    def evaluate(self, is_rough: bool = True) -> None:
        iterate = self.iterate
        with _EVALUATE, np.errstate(all="ignore"):
            iterate.evaluate(is_rough)
        self.has_rough_gap = is_rough and bool(iterate.traits & Trait.GENERAL)
        self.fenchel_young = math.inf if iterate.inadmissible else iterate.fenchel_young
        self.work = iterate.work

    def linearise_at_zero(self) -> Linearisation | None:
        """Sets constant blocks, whose solve gives an equilibrated `s` of the right size for any
        law.

        Returns None if extending the boundary data has already completed the first step.
        """
        states, fit = self.iterate.energy_states, self.fill_start_blocks()
        if not self.is_smooth:
            self._regularisation.relax()
        if self._contact:
            self._contact.linearise_at_zero()
            self.evaluate()
        self.solver.refresh()
        is_strained = anywhere(self.comm, any(state.g.any() for state in states))
        if fit == Fit.UNSIZED and is_strained:
            is_extended = self._extend_boundary_data()
            self._y[:] = 0
            if is_extended and self._magnitudes.has_load:
                return Linearisation(self._y, fit)
            if not self.is_smooth:
                self._end_step()
            return None
        return Linearisation(self._flux_of_strain(), fit)

    def fill_start_blocks(self) -> Fit:
        pairs = zip(self.iterate.states, self.solver.blocks, strict=True)
        return self._least([state.start_blocks(blocks) for state, blocks in pairs])

    def _least(self, fits: list[Fit]) -> Fit:
        return Fit(self.comm.allreduce(int(min(fits)), min))

    def _flux_of_strain(self) -> Floats:
        """`K g`."""
        self._y[:] = 0
        strains = [state.g for state in self.iterate.states]
        if self._contact:
            strains[-1] = np.minimum(strains[-1], 0)
        self.solver.add_flux(strains, self._y)
        return self._y

    def _linear_work(self) -> float:
        fluxes = self.problem.split_sigma(self._flux_of_strain())
        pairs = zip(self.iterate.states, fluxes, strict=True)
        return total(self.comm, sum(state.dot(flux, state.g) for state, flux in pairs))

    def _extend_boundary_data(self) -> bool:
        """Extends the boundary data into the domain by a linear solve, and scales `s` to match.

        Boundary data set the size of `u`, and a load sets the size of `s`, so each gets its own
        solve. This solve is tight, since a power law magnifies any remaining boundary layer.
        Returns False if the extension is a poor guess, as it is with a steep reaction.
        """
        iterate, linear, first = self.iterate, self._linear_work(), self.iterate.u.copy()
        for _ in range(4):
            self.problem.transposed(self.problem.split_sigma(self._y), self._right)
            iterate.u.axpy(-1, self.solve_schur(self._right, 1e-5)[0])
            iterate.update_strain()
            iterate.meet_constraint()
            before, linear = linear, self._linear_work()
            # Otherwise what is left may be all error, as with constant data.
            if linear > 1e-8 * before or self._magnitudes.has_no_strain(iterate):
                break
        if len(iterate.energy_states) > 1 and self._goes_back_towards(first):
            return False
        nonlinear = total(self.comm, sum(p.dot(p.law_flux(), p.g) for p in iterate.states))
        is_flat = self._magnitudes.has_no_strain(iterate)
        np.multiply(
            self._y, 0.0 if is_flat or not linear else nonlinear / linear, out=iterate.sigma
        )
        self.evaluate()
        return True

    def _goes_back_towards(self, first: PETSc.Vec) -> bool:
        """If `sum w F` is least in the first half of the segment from `first` to `u`, moves `u` to
        that minimum and returns True."""
        iterate = self.iterate
        way = iterate.u - first
        dg = self.strain(way)
        if self.slope(dg, -0.5) <= 0:
            return False
        first.copy(iterate.u)
        iterate.update_strain()
        if (initial := self.slope(dg, 0)) < 0:
            iterate.u.axpy(minimise(lambda t: self.slope(dg, t), initial, SEARCH_TOLERANCE), way)
            iterate.update_strain()
        # A steep density's flux may still be far too large to serve as `s`.
        for state in iterate.states:
            if not state.traits & Trait.GENERAL:
                state.law_flux(state.s)
        self.evaluate()
        return True

    def soften(self, gap: float) -> None:
        self._regularisation.soften(gap)
        states = self.iterate.states
        if anywhere(self.comm, any(p.traits & Trait.GENERAL and p.g.shape[1] == 1 for p in states)):
            # The error of a loose solve would push a few points against the edge of their domain.
            self.usual_rtol = _RTOL_AT_A_WALL
        self.evaluate()

    def smooth(self, aim: Aim, most: float = math.inf) -> float:
        return 0.0 if self.is_smooth else self._regularisation.smooth(aim, most, self.work)

    def feasible_steps(self, direction: Direction) -> tuple[float | None, float | None]:
        if self._contact:
            self._contact.check_solvable(direction)
        return self._regularisation.feasible_steps(direction)

    def linearise(self, aim: Aim, paper: PaperBlocks | None = None) -> Linearisation:
        if not (self._regularisation.are_in_use or self.is_smooth or paper):
            self.smooth(aim)
            model = self.linearise(aim)
            self._regularisation.restore()
            return model
        with _BLOCKS, np.errstate(all="ignore"):
            fit = self._fill_paper_blocks(paper) if paper else self._fill_secant_blocks(aim)
            if self._contact:
                self._contact.linearise(aim, self.problem.split_sigma(self._y)[-1])
        self.solver.refresh()
        if paper:
            self.solver.solve_sigma(-self.iterate.sigma_residual, self._y)
        return Linearisation(self._y, fit)

    def _fill_paper_blocks(self, paper: PaperBlocks) -> Fit:
        self.require_radial_laws("the paper's blocks")
        # The paper's blocks of a linear law are its exact ones.
        fit = Fit.EXACT if self.fill_start_blocks() == Fit.EXACT else Fit.ROUGH
        for state, blocks in zip(self.iterate.states, self.solver.blocks, strict=True):
            state.paper_blocks(paper.jacobian, paper.shift, paper.threshold, blocks)
        return fit

    def require_radial_laws(self, user: str) -> None:
        if self._contact:
            raise InputError(
                f"{user} cannot take bounds or inequalities; use -snes_type dualtpd with its "
                "default block"
            )
        if self.iterate.traits & (Trait.GENERAL | Trait.YIELDS):
            raise InputError(
                f"{user} cannot take a Density or a yield stress; use -snes_type dualtpd with its "
                "default block"
            )

    def _fill_secant_blocks(self, aim: Aim) -> Fit:
        sizes, gap = self.iterate.largest(), max(aim.gap, min(1.0, self.fenchel_young_gap))
        floors = [floor_for(largest_g, largest_s, gap) for largest_g, largest_s in sizes]
        for index, term in enumerate(self.problem.terms):
            if aim.origin is Origin.COARSER_MESH and not (term.follows_u or term.average):
                spacing = total(self.comm, term.operator.points) ** (-1 / term.operator.components)
                floors[index] = floors[index]._replace(flux_error=2 * spacing * sizes[index, 1])
        ys = self.problem.split_sigma(self._y)
        terms = zip(self.iterate.states, floors, self.solver.blocks, ys, strict=True)
        return self._least([state.secant_blocks(floor, K, y) for state, floor, K, y in terms])

    def equilibrium_residual(self, y: Floats) -> PETSc.Vec:
        self.problem.transposed(self.problem.split_sigma(y), self._right)
        self._right.axpby(-1, -1, self.iterate.u_residual)
        return self._right

    def solve_schur(
        self, right: PETSc.Vec, rtol: float, if_slow: float = 0.0
    ) -> tuple[PETSc.Vec, float | None]:
        return self._du, self.solver.solve_schur(right, self._du, rtol, if_slow)

    def strain(self, du: PETSc.Vec) -> Floats:
        self.problem.strains(du, self._dg)
        return self._dg

    def add_flux(self, strain: Floats, out: Floats) -> None:
        self.solver.add_flux(self.problem.split_sigma(strain), out)

    def slope(self, change: Floats, t: float) -> float:
        """The derivative in `t` of `sum w F(g + t change)`."""
        pieces = zip(self.iterate.states, self.problem.split_sigma(change), strict=True)
        return total(self.comm, sum(state.slope(state.g, dg, t) for state, dg in pieces))

    def primal_line(self, direction: Direction, fit: Fit) -> Line:
        pull = self.problem.load.dot(direction.du)
        if self._contact and self._regularisation.is_start:
            # The start's springs have no unit, so their force counts as a part of the load.
            ds, dg = (self.problem.split_sigma(v)[-1] for v in (direction.ds, direction.dg))
            pull, fit = pull - total(self.comm, ds[:, 0] @ dg[:, 0]), Fit.ROUGH

        def slope(t: float) -> float:
            return self.slope(direction.dg, t) - pull

        initial = -direction.right.dot(direction.du) if fit >= Fit.SECANT else slope(0)
        return Line(slope, initial, may_be_steep=bool(self.iterate.traits & Trait.GENERAL))

    def dual_line(self, direction: Direction) -> tuple[Line, float]:
        ds, dg = self.problem.split_sigma(direction.ds), self.problem.split_sigma(direction.dg)
        pieces = list(zip(self.iterate.states, ds, dg, strict=True))
        along_g, along_dg, along_residual = summed(
            self.comm,
            [
                sum(state.dot(state.g, ds) for state, ds, _ in pieces),
                sum(state.dot(dg, ds) for state, ds, dg in pieces),
                self.iterate.sigma_residual @ direction.ds,
            ],
        )
        pull, initial = along_g + along_dg, along_residual - along_dg

        def slope(t: float) -> float:
            return total(self.comm, sum(p.dual_slope(ds, dg, t) for p, ds, dg in pieces)) - pull

        # The residual is that of the true laws. D^T w ds undoes the equilibrium error, so along_dg
        # is that error's part.
        return Line(slope, initial if self.is_smooth else slope(0)), along_dg

    def move(self, direction: Direction, primal: float, dual: float) -> bool:
        self._regularisation.collapse.check(direction, primal)
        self.iterate.u.axpy(primal, direction.du)
        self.iterate.sigma += direction.ds if dual == 1 else dual * direction.ds
        self.iterate.update_strain()
        is_plain = self._end_step()
        if len(self.iterate.energy_states) > 1:
            strains = self.problem.split_sigma(direction.dg)
            self.last_step = LastStep(0.0, field_change(self.iterate, direction.du, strains))
        return is_plain

    def _end_step(self) -> bool:
        """Restores the true laws, and evaluates the iterate. Returns False if it has also moved `s`
        or `u`, into their bounds or to rest."""
        iterate, is_start = self.iterate, self._regularisation.is_start
        self._regularisation.restore()
        self._reset_tolerance()
        if is_start:
            pull_inside(iterate, self._magnitudes.has_data)
        iterate.meet_constraint()
        is_projected = bool(self._contact and self._contact.end_step())
        self._ranges.follow()
        self.evaluate()
        self._stalls.check()
        if is_start:
            self._regularisation.first_work = self.work or math.inf
        elif self._may_rest() and self._comes_to_rest():
            self.evaluate()
            return False
        elif iterate.traits & Trait.NEARLY_KINKED and not self._magnitudes.has_data:
            return not (self._shrinks() or is_projected)
        return not (is_start or is_projected)

    def _may_rest(self) -> bool:
        """If contact holds the load, the work falls at least as fast as the barrier's gap."""
        is_held = self._contact and self.work <= 100 * self.iterate.sums[-1].fenchel_young
        return bool(is_held or self.iterate.traits & Trait.YIELDS)

    def _shrinks(self) -> bool:
        """Scales `u` down and returns True, if `s` shows that the solution is far smaller.

        Under a load that a yield stress would hold at rest, a very small power gives a tiny `u`.
        The barrier would gain less than one of its digits in a step.
        """
        iterate = self.iterate
        dual_work = sum(p.slope(p.s, p.s, 0, dual=True) for p in iterate.energy_states)
        fraction = self.relative(total(self.comm, dual_work))
        if not fraction < _FAR_SMALLER:
            return False
        iterate.u.scale(max(fraction, 1e-30))
        iterate.update_strain()
        self.evaluate()
        self.check_range()
        return True

    def _comes_to_rest(self) -> bool:
        iterate = self.iterate
        start = ProblemEquilibration(iterate, self.solver, iterate.sigma, iterate.u_residual)
        return self._rest.moves_to_rest(
            start, self._contact.last_contact_set() if self._contact else None
        )

    def contact_forces(self) -> ContactForces | None:
        """The inequalities' forces and contact set at this iterate. It overwrites the blocks."""
        if not (self._contact and self.problem.inequalities):
            return None
        with np.errstate(all="ignore"):
            self._fill_secant_blocks(Aim(1.0))
            in_contact = self._contact.in_contact()
        return ContactForces(
            self.problem.inequalities, -self.iterate.states[-1].s[:, 0], in_contact
        )

    def check_range(self) -> None:
        self._magnitudes.check_range(self.iterate)

    def stiffening(self) -> float:
        """The largest `Phi'(|g|) |g| / Phi(|g|)`, and at least 1. A fixed step must be divided by
        this."""
        return float(
            largest(self.comm, [max(state.stiffening() for state in self.iterate.states)])[0]
        )

    def destroy(self) -> None:
        for owned in (self.solver, self.iterate, self._right, self._du):
            owned.destroy()
