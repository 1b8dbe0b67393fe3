"""The system of a `Problem`, whose operator and laws are known."""

from __future__ import annotations

import math

import numpy as np
from petsc4py import PETSc

from ..laws.kernels.base import Trait
from ..laws.points import Fit
from ..linalg.fallback import Strength
from ..runtime.arrays import Floats, peak
from ..runtime.errors import InputError
from ..runtime.parallel import anywhere, largest, summed, total
from .admissible import pull_inside
from .equilibration import ProblemBalance
from .field_error import error_of_terms
from .iterate import Iterate
from .magnitudes import Magnitudes
from .problem import Problem
from .regularisation import Regularisation
from .soundness import check_laws
from .system import (
    Aim,
    Balance,
    Direction,
    Line,
    Linearisation,
    Origin,
    PaperBlocks,
    Start,
    System,
    floor_for,
)
from .triangular import TriangularSolver

_BLOCKS = PETSc.Log.Event("DualTPDBlocks")
_EVALUATE = PETSc.Log.Event("DualTPDEvaluate")


class ProblemSystem(System):
    def __init__(
        self,
        problem: Problem,
        prefix: str,
        strength: Strength,
        arrays: tuple[Floats, Floats] | None = None,
    ) -> None:
        """`sigma` and its residual will live in the two `arrays`, if given."""
        self.given, self.problem, self.comm = problem, problem, problem.comm
        self.iterate, self.is_singular = Iterate(problem, arrays), problem.singular
        self.solver = TriangularSolver(problem, prefix, strength)
        self.inner = self.solver.schur
        self._right, self._du = problem.vector(), problem.vector()
        self._dg, self._y = np.empty((2, problem.sigma_size))
        self._regularisation = Regularisation(self.iterate)
        self._last_change = 0.0  # of u, in a step of this solve

    def load(self, snes: PETSc.SNES, b: PETSc.Vec | None, x: PETSc.Vec, start: Start) -> Origin:
        self._read(b, x)
        return self._settle_start(start)

    def take(self, b: PETSc.Vec | None, x: PETSc.Vec, sigma: Floats | None) -> None:
        """The iterate just as it is, with this `sigma`, or else that of `x` or of the law."""
        self._read(b, x)
        if sigma is not None:
            self.iterate.sigma[:] = sigma
        elif self._is_primal:
            self.iterate.follow_law()
        self.evaluate()
        # The iterate has the prescribed values, which `x` may lack.
        misfit = x.array_r[self._fixed_rows] - self._fixed_shift - self.problem.values
        misfit, size = largest(self.comm, [peak(misfit), peak(self.u)])
        if misfit > 1e-13 * size:
            self._has_boundary_values = False
            self.fenchel_young += (self.work or math.inf) * (100 * misfit / max(size, misfit)) ** 2
        if constraint := self.problem.constraint:
            self.problem.force([state.s for state in self.iterate.states], self._right)
            cost = constraint.cost_of_violation(self.iterate.u, self._right)
            self._has_boundary_values &= math.isfinite(cost)
            self.fenchel_young += cost

    def _read(self, b: PETSc.Vec | None, x: PETSc.Vec, problem: Problem | None = None) -> None:
        problem, self._regularisation = problem or self.given, Regularisation(self.iterate)
        self._last_change = 0.0
        self._use(problem if b is None else problem.with_right_side(b))
        # The other rows read the prescribed values, so a fixed row's `b` moves only its own entry.
        self._fixed_rows = x.getLocalSize() - problem.sizes[0] + problem.fixed
        self._fixed_shift = 0.0 if b is None else b.array_r[self._fixed_rows]
        self._is_primal, self._has_boundary_values = not self.iterate.load(x), True

    def _use(self, problem: Problem) -> None:
        if anywhere(self.comm, not np.isfinite(problem.load.array_r).all()):
            raise InputError("the load is not finite")
        self.iterate.use(problem)
        self.problem, self._magnitudes = problem, Magnitudes(problem, self.iterate)
        self.is_smooth = not self.iterate.traits & Trait.KINKED
        self.solver.use(problem.constraint)
        self.inner = self.solver.schur

    def _settle_start(self, start: Start) -> Origin:
        iterate, is_blank = self.iterate, self.iterate.is_blank()
        iterate.meet_constraint()
        if self._is_primal:
            iterate.sigma[:] = 0 if start.sigma is None or is_blank else start.sigma
        # A kink leaves `u = 0` no size to be rounded by.
        has_sigma = anywhere(self.comm, iterate.sigma.any()) and (self.is_smooth or not is_blank)
        if is_blank and not (has_sigma or iterate.traits):
            self.evaluate()
            return Origin.ZERO
        if has_sigma or not is_blank:
            if not has_sigma:
                iterate.follow_law()
            self.evaluate()
            # No number of steps would bring a relative gap down where the solution is zero.
            is_finite = math.isfinite(iterate.fenchel_young + self.work)
            if is_finite and not self._magnitudes.is_trivial():
                return start.origin
        self.start_over()
        return Origin.ZERO

    def start_over(self) -> None:
        iterate = self.iterate
        iterate.sigma[:] = 0
        for state in iterate.states if iterate.traits & Trait.GENERAL else []:
            with np.errstate(all="ignore"):
                state.law_flux(state.s, np.zeros_like(state.s))
        iterate.u.set(0)
        iterate.u.array[self.problem.fixed] = self.problem.values
        iterate.update_strain()
        iterate.meet_constraint()
        self.evaluate()

    def evaluate(self) -> None:
        iterate = self.iterate
        with _EVALUATE, np.errstate(all="ignore"):
            iterate.evaluate()
            least = 0.0 if self._regularisation.is_start else self._magnitudes.least_work(iterate)
        self.fenchel_young = math.inf if iterate.inadmissible else iterate.fenchel_young
        self.work = max(iterate.work, least)
        self.least_size = least / self._magnitudes.total_load if least > iterate.work else 0.0

    def finish(self) -> None:
        self._regularisation.restore()

    def publish(self, x: PETSc.Vec, f: PETSc.Vec) -> float:
        self.iterate.store(x)
        x.array[self._fixed_rows] += self._fixed_shift
        if self._is_primal:
            self.iterate.primal_residual(f)
            return float(f.norm())
        self.iterate.store_residual(f)
        return self.iterate.residual_norm

    @property
    def sigma(self) -> Floats:
        return self.iterate.sigma

    @property
    def u(self) -> Floats:
        values: Floats = self.iterate.u.array_r
        return values

    def linearise_at_zero(self) -> Linearisation | None:
        """Linear solves give an equilibrated `s`, whose size is right for any law."""
        states, fit = self.iterate.states, self.fill_start_blocks()
        if not self.is_smooth:
            self._regularisation.relax()
        self.solver.refresh()
        if fit == Fit.UNSIZED and anywhere(self.comm, any(state.g.any() for state in states)):
            self._extend_boundary_data()
            self._y[:] = 0
            if self._magnitudes.has_load:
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
        self.solver.add_flux([state.g for state in self.iterate.states], self._y)
        return self._y

    def _linear_work(self) -> float:
        fluxes = self.problem.split_sigma(self._flux_of_strain())
        pairs = zip(self.iterate.states, fluxes, strict=True)
        return total(self.comm, sum(state.dot(flux, state.g) for state, flux in pairs))

    def _extend_boundary_data(self) -> None:
        """Boundary data sets the size of `u`, and a load that of `s`, so each gets its own solve.

        This one is tight, since a power law magnifies what is left of the boundary layer.
        """
        iterate, linear = self.iterate, self._linear_work()
        for _ in range(4):
            self.problem.transposed(self.problem.split_sigma(self._y), self._right)
            iterate.u.axpy(-1, self.solve_schur(self._right, 1e-5)[0])
            iterate.update_strain()
            iterate.meet_constraint()
            before, linear = linear, self._linear_work()
            # Otherwise what is left may be all error, as with constant data.
            if linear > 1e-8 * before or self._magnitudes.has_no_strain(iterate):
                break
        nonlinear = total(self.comm, sum(p.dot(p.law_flux(), p.g) for p in iterate.states))
        is_flat = self._magnitudes.has_no_strain(iterate)
        np.multiply(
            self._y, 0.0 if is_flat or not linear else nonlinear / linear, out=iterate.sigma
        )
        self.evaluate()

    def soften(self, gap: float) -> None:
        self._regularisation.soften(gap)
        self.evaluate()

    def smooth(self, aim: Aim, most: float = math.inf) -> float:
        return 0.0 if self.is_smooth else self._regularisation.smooth(aim, most, self.work)

    def feasible_steps(self, direction: Direction) -> tuple[float | None, float | None]:
        return self._regularisation.feasible_steps(direction)

    def linearise(self, aim: Aim, paper: PaperBlocks | None = None) -> Linearisation:
        if not (self._regularisation.are_in_use or self.is_smooth or paper):
            self.smooth(aim)
            model = self.linearise(aim)
            self._regularisation.restore()
            return model
        with _BLOCKS, np.errstate(all="ignore"):
            fit = self._fill_paper_blocks(paper) if paper else self._fill_secant_blocks(aim)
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
        if self.iterate.traits & (Trait.GENERAL | Trait.YIELDS):
            raise InputError(
                f"{user} cannot take a Density or a yield stress; use -snes_type dualtpd with its "
                "default block"
            )

    def _fill_secant_blocks(self, aim: Aim) -> Fit:
        sizes, gap = self.iterate.largest(), max(aim.gap, min(1.0, self.fenchel_young_gap))
        floors = [floor_for(largest_g, largest_s, gap) for largest_g, largest_s in sizes]
        if aim.origin is Origin.COARSER_MESH:
            points, dimension = self.problem.terms[0].shape
            spacing = total(self.comm, points) ** (-1 / dimension)
            floors[0] = floors[0]._replace(flux_error=2 * spacing * sizes[0, 1])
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

    def slope(self, change: Floats, t: float, dual: bool = False) -> float:
        """Of `sum w F` from `g`, or of `sum w F*` from `s`."""
        pieces = zip(self.iterate.states, self.problem.split_sigma(change), strict=True)
        return total(self.comm, sum(p.slope(p.s if dual else p.g, d, t, dual) for p, d in pieces))

    def primal_line(self, direction: Direction, fit: Fit) -> Line:
        pull = self.problem.load.dot(direction.du)

        def slope(t: float) -> float:
            return self.slope(direction.dg, t) - pull

        return Line(slope, -direction.right.dot(direction.du) if fit >= Fit.SECANT else slope(0))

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
        if not self.is_smooth:
            # The residual is that of the true laws.
            initial = self.slope(direction.ds, 0, dual=True) - pull
        # D^T w ds undoes the equilibrium error, so along_dg is that error's state.
        return Line(lambda t: self.slope(direction.ds, t, dual=True) - pull, initial), along_dg

    def move(self, direction: Direction, primal: float, dual: float) -> bool:
        self.iterate.u.axpy(primal, direction.du)
        if len(self.problem.terms) > 1:
            self._last_change = abs(primal) * direction.du.norm() / (self.iterate.u.norm() or 1.0)
        self.iterate.sigma += direction.ds if dual == 1 else dual * direction.ds
        self.iterate.update_strain()
        return self._end_step()

    def _end_step(self) -> bool:
        """False if that changes `s` or `u`."""
        iterate, is_start = self.iterate, self._regularisation.is_start
        self._regularisation.restore()
        if is_start:
            pull_inside(iterate, self._magnitudes.has_data)
        iterate.meet_constraint()
        self.evaluate()
        if is_start:
            self._regularisation.first_work = self.work or math.inf
        is_held = self.least_size and self.fenchel_young_gap <= self._regularisation.goal
        if is_held and not self._magnitudes.has_data and iterate.energy() > 0:
            # What is left of the flow is only the smoothing's.
            iterate.u.set(0)
            iterate.update_strain()
            self.evaluate()
        return not is_start

    def equilibrium_error(self) -> PETSc.Vec:
        return self.iterate.u_residual

    def balance(self) -> Balance:
        return ProblemBalance(
            self.iterate, self.solver, self.iterate.sigma, self.iterate.u_residual
        )

    def is_at_rest(self) -> bool:
        is_free = self._has_boundary_values and not self._magnitudes.has_load
        return is_free and self._magnitudes.has_no_strain(self.iterate)

    def is_beyond_a_bound(self) -> bool:
        return self.iterate.inadmissible

    def load_norm(self) -> float:
        return self.problem.load_norm()

    def residual_scale(self) -> float:
        sizes = self.balance().term_sizes()
        return math.sqrt(total(self.comm, sizes @ sizes))

    def energy(self) -> float:
        return self.iterate.energy()

    def field_error(self, negligible: float) -> float:
        if self.least_size or self._magnitudes.is_held_constant(self.iterate):
            return 0.0
        return error_of_terms(self.iterate, self._last_change, negligible, self._right)

    def strain_share(self) -> float:
        pairs = list(zip(self.iterate.sums, self.problem.terms, strict=True))
        held = sum(sums.work for sums, term in pairs if term.follows_u)
        if not held > 0 or self._magnitudes.is_held_constant(self.iterate):
            return 1.0
        own = sum(sums.work for sums, term in pairs if not term.follows_u)
        return own / (own + held)

    def check_range(self) -> None:
        self._magnitudes.check_range(self.iterate)

    def check_result(self) -> None:
        check_laws(self.iterate, self.calls_the_host)

    def stiffening(self) -> float:
        """The largest `Phi' / nu`, or 1. A fixed step must shrink with it."""
        return float(
            largest(self.comm, [max(state.stiffening() for state in self.iterate.states)])[0]
        )

    def view(self, viewer: PETSc.Viewer) -> None:
        self.solver.view(viewer)

    def destroy(self) -> None:
        for owned in (self.solver, self.iterate, self._right, self._du):
            owned.destroy()
