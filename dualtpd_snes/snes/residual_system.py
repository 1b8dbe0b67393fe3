"""A host that keeps its own residual `R(u)`, with a `Problem` that models it.

The model takes the load at which its own residual equals the host's, anew after each step. Where
the host differs in its load or boundary values alone, the model is then exact. Where it differs in
more, each step is followed by a search and a Newton correction on the host's residual.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from petsc4py import PETSc

from ..core.contact import ContactSteps
from ..core.iterate import Iterate
from ..core.methods.line_search import minimise
from ..core.methods.method import SEARCH_TOLERANCE
from ..core.problem import Problem
from ..core.problem_system import ProblemSystem
from ..core.stepping import Direction, Origin
from ..core.system import LastStep, Start
from ..laws.kernels.base import Trait
from ..linalg.fallback import FallbackHistory
from ..linalg.inner import InnerSolver
from ..linalg.operators.matrix import shell_matrix
from ..runtime.arrays import Floats, peak
from ..runtime.errors import InputError
from ..runtime.parallel import anywhere, largest, summed, total
from ..runtime.python_context import PythonContext

# Two codes' sums of the same terms agree to this fraction of the terms.
_AGREEMENT = 1e-12


class HostResidual:
    """Calls the host's residual `R(u)`, and fits the model's load and boundary values to it.

    `value` is `R` at the latest `u`, and `problem` is the model there.
    """

    def __init__(self, snes: PETSc.SNES, x: PETSc.Vec, given: Problem) -> None:
        if x.getSizes() != given.sizes:
            raise InputError(
                f"the SNES has {x.getSize()} unknowns and the SaddleProblem {given.sizes[1]}; "
                "they must be the same, and shared out among the ranks in the same way"
            )
        if Iterate(given).traits & Trait.YIELDS:
            raise InputError(
                "a law with a yield stress has no residual in u alone, so it cannot model the "
                "SNES's own. Let the SaddleProblem give the callbacks: call its attach(snes)"
            )
        self._snes, self._given, self._comm = snes, given, given.comm
        self.problem = given.with_own_data()
        # The host's own kind of vector may have ghosts, or a DM.
        self._x, self.value = x.duplicate(), snes.getFunction()[0].duplicate()
        # The host's residual over the model's: it may have another sign, or other units.
        self.scale = 1.0
        # Whether `stated_residual` replaces the host's callback, which is far slower.
        self.is_spared = False

    def at(self, u: Floats) -> Floats:
        """`R(u) - b`. SNESComputeFunction subtracts the right side `b`."""
        self._x.array[:] = u
        with np.errstate(all="ignore"):
            if self.is_spared:
                self._given.stated_residual(self._x, self.value)
            else:
                self._snes.computeFunction(self._x, self.value)
        return np.array(self.value.array_r)

    def along(self, u: Floats, du: Floats) -> float:
        """`R(u).du / scale`: the slope of the host's energy along `du`."""
        slope = total(self._comm, self.at(u) @ du) / self.scale
        return math.inf if math.isnan(slope) else slope

    def take_boundary_values(self, iterate: Iterate) -> None:
        """Reads the prescribed values from the host's fixed rows, which are multiples of
        `u - value`."""
        u, fixed = iterate.u.array, self.problem.fixed
        misfit = self.at(u)[fixed]
        if not anywhere(self._comm, np.nan_to_num(misfit).any()):
            return
        shift = largest(self._comm, [peak(u), peak(misfit)]).max()
        shifted = u.copy()
        shifted[fixed] += shift
        factors = (self.at(shifted)[fixed] - misfit) / shift
        u[fixed] -= np.divide(misfit, factors, out=np.zeros_like(misfit), where=factors != 0)
        self.problem.values = u[fixed].copy()
        iterate.update_strain()
        allowed = 1e-6 * np.abs(misfit) + 1e-13 * shift * np.abs(factors)
        if anywhere(self._comm, (np.abs(self.at(u)[fixed]) > allowed).any()):
            raise InputError(
                "the SaddleProblem fixes unknowns that the SNES's own residual does not: in those "
                "rows it must be a multiple of u - value"
            )

    def calibrate(self, iterate: Iterate) -> None:
        """Finds `scale`, by comparing how `R` and the model's residual respond to a random change
        of `u`. The highest derivatives dominate that response."""
        if self._given.is_hosts_own:
            return
        problem, states, u = self.problem, iterate.energy_states, iterate.u.array_r
        rough = problem.vector()
        rough.array[:] = np.random.default_rng(0).uniform(-1, 1, len(u))
        rough.array[problem.fixed] = 0
        strains = problem.strains(rough, np.empty(problem.sigma_size))

        def model(t: float) -> float:
            slopes = (
                state.slope(state.g, dg, t) for state, dg in zip(states, strains, strict=True)
            )
            return total(self._comm, sum(slopes))

        here, force = (
            total(self._comm, self.at(u) @ rough.array_r),
            self.value.norm() * rough.norm(),
        )
        index = int(np.argmax([problem.sensitivity(k).is_derivative for k in range(len(states))]))
        strain, unit_strain = largest(self._comm, [peak(states[index].g), peak(strains[index])])
        with np.errstate(all="ignore"):
            t = 0.05 * strain / unit_strain or minimise(lambda t: model(t) - force, -force, 0.5)
            there = total(self._comm, self.at(u + t * rough.array_r) @ rough.array_r)
            ratio = float(np.divide(there - here, model(t) - model(0)))
        rough.destroy()
        if math.isfinite(ratio) and ratio:
            # Without a strain to go by, the change may lie within the host's regularisation.
            is_sized = strain and abs(abs(ratio) - 1) > 1e-9
            self.scale = ratio if is_sized else math.copysign(1, ratio)

    def correct_load(self, iterate: Iterate) -> None:
        """Sets the model's load to `D^T w grad F(g) - R / scale`. `R` must have been evaluated last
        at the iterate's `u`."""
        problem, given = self.problem, self._given.load.array_r
        model, sizes = problem.vector(), problem.vector()
        with np.errstate(all="ignore"):
            fluxes = [state.stated_flux() for state in iterate.energy_states]
            problem.transposed(fluxes, model)
            problem.transposed(fluxes, sizes, absolute=True)
            load = model.array_r - self.value.array_r / self.scale
            # The given load is free of the rounding in that difference.
            differs = np.abs(load - given) > _AGREEMENT * (sizes.array_r + np.abs(given))
        differs[problem.fixed] = False
        problem.load.array[:] = np.where(differs & np.isfinite(load), load, given)
        model.destroy()
        sizes.destroy()

    def model_at(self, iterate: Iterate) -> Problem:
        """The model, with the boundary values and the load that reproduce `R` at this iterate."""
        self.take_boundary_values(iterate)
        self.calibrate(iterate)
        self.at(iterate.u.array_r)
        self.correct_load(iterate)
        return self.problem

    def newton_step(
        self, u: PETSc.Vec, inner: InnerSolver, contact: ContactSteps | None
    ) -> PETSc.Vec:
        """A Newton step on `R` and any `contact` force, by FGMRES with finite differences and the
        preconditioner of `S`. The host's own matrices are not touched."""
        right, step, fixed = u.duplicate(), u.duplicate(), self.problem.fixed
        here, size = self.at(u.array_r), u.norm(PETSc.NormType.INFINITY)

        def product(v: PETSc.Vec, out: PETSc.Vec) -> None:
            h = 1e-8 * size / (v.norm(PETSc.NormType.INFINITY) or 1.0)
            out.array[:] = (self.at(u.array_r + h * v.array_r) - here) / (h * self.scale)
            if contact:
                contact.add_stiffness(v, out)
            out.array[fixed] = v.array_r[fixed]

        right.array[:] = -here / self.scale
        if contact:
            contact.add_force(-1, right)
        right.array[fixed] = 0
        ksp, jacobian = PETSc.KSP().create(u.comm), shell_matrix(self._comm, u.getSizes(), product)
        ksp.setOperators(jacobian)
        ksp.setType("fgmres")
        ksp.setGMRESRestart(60)
        ksp.setTolerances(rtol=1e-2, atol=1e-300, max_it=120)
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(_ByModel(inner))
        ksp.solve(right, step)
        inner.linear_iterations += ksp.getIterationNumber()
        step.array[fixed] = 0
        for owned in (ksp, jacobian, right):
            owned.destroy()
        return step

    def destroy(self) -> None:
        self._x.destroy()
        self.value.destroy()
        # A Newton step's contexts may outlive this, and must not keep the host's SNES alive.
        del self._snes


class _ByModel(PythonContext):
    def __init__(self, inner: InnerSolver) -> None:
        self._inner = inner

    def apply(self, pc: PETSc.PC, right: PETSc.Vec, out: PETSc.Vec) -> None:
        self._inner.precondition(right, out)


class ResidualSystem(ProblemSystem):
    """The `System` that steps on the model, and refits the model to the host's residual after each
    step."""

    calls_the_host = seeks_residual = True
    inner: InnerSolver

    def __init__(self, problem: Problem, prefix: str, history: FallbackHistory) -> None:
        super().__init__(problem, prefix, history)
        self._host: HostResidual | None = None

    def load(self, snes: PETSc.SNES, b: PETSc.Vec | None, x: PETSc.Vec, start: Start) -> Origin:
        self.finish()
        self._host = host = HostResidual(snes, x, self.given)
        host.is_spared = self.given.is_hosts_own
        self._read(None, x, host.problem)
        if self.iterate.is_blank():
            host.take_boundary_values(self.iterate)
        else:
            if self._contact:
                self._contact.project()
            host.model_at(self.iterate)
        self._use(host.problem)
        origin = self._settle_start(start)
        if origin is Origin.ZERO:
            host.problem.load.array[:] = self.given.load.array_r
            host.calibrate(self.iterate)
            host.at(self.u)
            # In the boundary layer of a zero start, the least difference of the laws is huge.
            if not anywhere(self.comm, any(state.g.any() for state in self.iterate.energy_states)):
                host.correct_load(self.iterate)
            self._use(host.problem)
            if self._contact:
                self._contact.recover_force()
            self.evaluate()
        self._is_calibrated = origin is not Origin.ZERO
        return origin

    def _follow_host(self) -> None:
        assert self._host is not None
        if self._is_calibrated:
            self._host.take_boundary_values(self.iterate)
            self._host.correct_load(self.iterate)
        else:
            self._host.model_at(self.iterate)
        self._is_calibrated = True
        self._use(self._host.problem)
        self.evaluate()

    def _extend_boundary_data(self) -> bool:
        is_extended = super()._extend_boundary_data()
        self._follow_host()
        return is_extended

    def move(self, direction: Direction, primal: float, dual: float) -> bool:
        before, load, du = self.u.copy(), self.problem.load.copy(), direction.du
        self.last_step = LastStep()
        gain = abs(direction.right.dot(du))
        super().move(direction, primal, dual)
        self._follow_host()
        load.axpy(-1, self.problem.load)
        drift, allowed = abs(load.dot(du)), 1e-3 * gain * min(primal, 1)
        if drift < allowed and load.norm():
            # A term that is no gradient, such as advection, changes the load across `du` alone.
            self.inner.precondition(load, change := load.duplicate())
            drift = abs(load.dot(change))
            change.destroy()
        load.destroy()
        if not drift < allowed:
            self._search(before, primal * du.array_r)
            self._correct_by_newton()
        return False

    def _search(self, u: Floats, du: Floats) -> float:
        """Moves the iterate to the minimum of the host's energy on `u + t du`. Returns `t`."""
        host = self._host
        assert host is not None
        of_springs = self._contact.line(u, du) if self._contact else lambda t: 0.0

        def slope(t: float) -> float:
            return host.along(u + t * du, du) + of_springs(t)

        initial = slope(0)
        length = minimise(slope, initial, SEARCH_TOLERANCE) if -math.inf < initial < 0 else 0.0
        self.iterate.u.array[:] = u + length * du
        self.iterate.update_strain()
        if self._contact:
            self._contact.project()
        return length

    def _correct_by_newton(self) -> None:
        assert self._host is not None
        step = self._host.newton_step(self.iterate.u, self.inner, self._contact)
        if not math.isfinite(step.norm()):
            step.set(0)
        length = self._search(self.u.copy(), step.array_r)
        strain, flux = self.strain(step), np.zeros_like(self.sigma)
        self.add_flux(strain, flux)
        self.iterate.sigma += length * flux
        # Between two different laws, the ratio depends on the strain.
        self._is_calibrated = False
        self._follow_host()
        # The host may be softer than the model, whose gap would then understate the error.
        split = self.problem.split_sigma
        products = zip(self.iterate.states, split(flux), split(strain), strict=True)
        model_error = total(self.comm, sum(p.dot(s, g) for p, s, g in products)) / 2
        self.last_step = replace(self.last_step, model_error=model_error)
        step.destroy()

    def publish(self, x: PETSc.Vec, f: PETSc.Vec) -> float:
        assert self._host is not None
        self.iterate.store(x)
        self._host.value.copy(f)
        if self._contact:
            self._contact.add_force(self._host.scale, f)
        return self._norm_of(f)

    def confirm(self, snes: PETSc.SNES) -> bool:
        host = self._host
        if host is None or not host.is_spared:
            return True
        ours, host.is_spared = np.array(host.value.array_r), False
        misfit = host.at(self.u) - ours
        published = self.publish(snes.getSolution(), snes.getFunction()[0])
        snes.setFunctionNorm(published if math.isfinite(published) else math.inf)
        misfit_norm, norm = np.sqrt(summed(self.comm, [misfit @ misfit, ours @ ours]))
        if misfit_norm <= 0.1 * norm + 1e-11 * self.residual_scale():
            return True
        self._follow_host()
        return False

    def residual_scale(self) -> float:
        assert self._host is not None
        return abs(self._host.scale) * super().residual_scale()

    def finish(self) -> None:
        super().finish()
        if self._host:
            self._host.destroy()
        self._host = None
