"""What the SNES loop asks of a method, and what all methods on a saddle problem share."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import numpy as np
from petsc4py import PETSc

from ..errors import InputError
from ..laws.base import FLOOR_SHARE, floor_factor
from ..parallel import anywhere, total
from ..saddle.attachment import Attachment
from ..saddle.iterate import Certificate, Iterate
from ..saddle.triangular import TriangularSolver
from .options import GAP_RTOL
from .settings import Settings

_EVALUATE = PETSc.Log.Event("DualTPDEvaluate")


class Method(ABC):
    """One method's state. It must not keep the SNES: that cycle would never be freed."""

    solves = 0  # of the Schur system, over the method's life
    linear_iterations = 0
    step_norm = 0.0

    @abstractmethod
    def begin(self, snes: PETSc.SNES, b: PETSc.Vec | None, x: PETSc.Vec) -> None:
        """Starts from `x`, to solve `F(x) = b`."""

    @abstractmethod
    def step(self, snes: PETSc.SNES) -> None:
        """Raises LinearSolveError, on every rank, if a block solver fails."""

    @abstractmethod
    def publish(self, x: PETSc.Vec, f: PETSc.Vec) -> float:
        """Writes the iterate and `F(x) - b`; returns the latter's norm."""

    @abstractmethod
    def load_norm(self) -> float:
        """What the paper's stopping test divides by."""

    def gap(self) -> float | None:
        """The relative duality gap; None if the method has none.

        It need be reliable only where it is below the tolerance.
        """
        return None

    def describe(self) -> str:
        """The state and the last step, for the monitor."""
        return ""

    def finish(self) -> None:  # noqa: B027
        """Called at the end of each solve."""

    @abstractmethod
    def view(self, viewer: PETSc.Viewer) -> None: ...

    @abstractmethod
    def destroy(self) -> None: ...


class SaddleMethod(Method):
    """A method on an attached problem. Subclasses define `advance`."""

    # Whether the step's S is close enough to the Hessian to measure the equilibrium error.
    blocks_fit_the_law = True

    def __init__(self, attachment: Attachment, prefix: str, settings: Settings) -> None:
        self.attachment, self.settings = attachment, settings
        self.problem = attachment.problem
        self.comm = self.problem.comm
        self.iterate = Iterate(self.problem, attachment.arrays if attachment.lends_arrays else None)
        self.solver = TriangularSolver(self.problem, prefix)
        self.right, self.du = self.problem.vector(), self.problem.vector()
        self.lengths: tuple[float, ...] = ()
        self.stateless = False
        # The squared S^-1 norm of D^T w sigma - f, where a step knows it for free.
        self.imbalance: float | None = None
        self._inner_steps = 0
        self._has_sigma = self._blocks_are_current = False

    @abstractmethod
    def advance(self) -> None:
        """Changes `iterate.u` and `iterate.sigma` by one step."""

    def begin(self, snes: PETSc.SNES, b: PETSc.Vec | None, x: PETSc.Vec) -> None:
        problem = self.attachment.problem
        self.problem = problem if b is None else problem.with_right_side(b)
        # The other rows read the prescribed values, so a fixed row's `b` moves only its own entry.
        self._fixed_rows = x.getLocalSize() - problem.sizes[0] + problem.fixed
        self._fixed_shift = 0.0 if b is None else b.array_r[self._fixed_rows]
        if anywhere(self.comm, not np.isfinite(self.problem.load.array_r).all()):
            raise InputError("the load is not finite")
        iterate = self.iterate
        iterate.use(self.problem)
        # On the left, the outer solver differences x - N(x), so N may depend on x alone.
        self.stateless = self.attachment.preconditions_on_the_left(snes)
        self.primal = not iterate.load(x)
        if self.primal:
            given, self.attachment.start_sigma = self.attachment.start_sigma, None
            if given is not None and not self.stateless:
                iterate.sigma[:] = given
            elif self.stateless or not self._has_sigma or iterate.is_blank():
                iterate.sigma[:] = 0
        self.cold = not anywhere(self.comm, iterate.sigma.any())
        if self.cold and not iterate.is_blank():
            self.cold = False
            iterate.follow_law()
        self.lengths, self.imbalance = (), None
        self._blocks_are_current = False
        self._evaluate()

    def _evaluate(self) -> None:
        with _EVALUATE:
            self.iterate.evaluate()

    def step(self, snes: PETSc.SNES) -> None:
        solves, inner = self.solver.solves, self.solver.linear_iterations
        self.imbalance = None
        try:
            with np.errstate(all="ignore"):
                self.advance()
        finally:
            self._inner_steps = self.solver.linear_iterations - inner
            self.solves, self.linear_iterations = self.solver.solves, self.solver.linear_iterations
            self.attachment.schur_solves += self.solves - solves
            self.attachment.linear_iterations += self._inner_steps
        self.cold, self._has_sigma = False, True
        self.attachment.start_is_prolonged = False
        self._blocks_are_current = self.blocks_fit_the_law
        self.iterate.update_strain()
        self._evaluate()

    def publish(self, x: PETSc.Vec, f: PETSc.Vec) -> float:
        iterate = self.iterate
        iterate.store(x)
        x.array[self._fixed_rows] += self._fixed_shift
        if not self.primal:
            iterate.store_residual(f)
            return iterate.residual_norm
        with np.errstate(all="ignore"):
            iterate.balance([part.law_flux() for part in iterate.parts], f)
        return float(f.norm())

    def load_norm(self) -> float:
        return self.problem.load_norm()

    def fill_secant_blocks(self, y: np.ndarray) -> None:
        iterate = self.iterate
        sizes, first = iterate.largest(), self.problem.terms[0]
        if self.attachment.start_is_prolonged and not first.law.has_scale:
            # A coarser sigma is off by about h. Where it is smaller, Newton's block overshoots.
            points, dimension = first.shape
            sizes[0, 1] *= 2 * total(self.comm, points) ** (-1 / dimension) / FLOOR_SHARE
        else:
            sizes[:, 1] *= floor_factor(iterate.relative_gap(), self.settings[GAP_RTOL])
        arguments = sizes, self.solver.blocks, self.problem.split_sigma(y)
        for part, *rest in zip(iterate.parts, *arguments, strict=True):
            part.secant_blocks(*rest)

    def measure_imbalance(self) -> float:
        if self.imbalance is None:
            if not anywhere(self.comm, self.iterate.u_residual.array_r.any()):
                return 0.0
            if not self._blocks_are_current:
                with np.errstate(all="ignore"):
                    self.fill_secant_blocks(np.empty_like(self.iterate.sigma))
                self.solver.refresh()
                self._blocks_are_current = True
            self.imbalance = self.solver.imbalance(self.iterate.u_residual)
        return self.imbalance

    def gap(self) -> float:
        iterate = self.iterate
        if iterate.work == 0:
            return 0.0 if iterate.residual_norm == 0 else math.inf
        if self.attachment.start_is_prolonged:
            return math.inf
        if iterate.relative_gap() > self.settings[GAP_RTOL]:
            return iterate.relative_gap()
        if self.imbalance is None and self.lengths and not self.blocks_fit_the_law:
            rough = iterate.relative_gap(self.solver.imbalance(iterate.u_residual))
            if rough > self.settings[GAP_RTOL]:
                return rough
        return iterate.relative_gap(self.measure_imbalance())

    def describe(self) -> str:
        iterate = self.iterate
        is_measurable = iterate.work > 0 and math.isfinite(iterate.residual_norm)
        gap = iterate.relative_gap(self.measure_imbalance()) if is_measurable else self.gap()
        line = f"energy {iterate.energy():.10e} gap {gap:.3e}"
        if self.lengths:
            line += " step " + " ".join(f"{length:.3g}" for length in self.lengths)
            line += f" inner {self._inner_steps}"
        return line

    def finish(self) -> None:
        iterate = self.iterate
        near = iterate.work > 0 and iterate.relative_gap() <= self.settings[GAP_RTOL]
        imbalance = self.measure_imbalance() if near else None
        self.attachment.certificate = Certificate(iterate.sigma, imbalance)

    def view(self, viewer: PETSc.Viewer) -> None:
        self.solver.view(viewer)

    def destroy(self) -> None:
        for owned in (self.solver, self.iterate, self.right, self.du):
            owned.destroy()
