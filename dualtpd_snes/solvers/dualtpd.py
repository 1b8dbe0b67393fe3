"""The SNES type `dualtpd`.

With `g = D u`, blocks `K` for `I_sigma^-1` and `S = D^T w K D`, one step is

    y  = K (g - grad F*(s))             which the secant block makes grad F(g) - s
    S du = f - D^T w (s + y)
    ds = y + K D du
    u += t_u du,  s += t_s ds           one fixed step, or a line search for each field
"""

from __future__ import annotations

from petsc4py import PETSc

from ..parallel import summed
from ..saddle.attachment import Attachment
from .descent import SEARCH_TOLERANCE, DescentMethod
from .line_search import minimise
from .method import Method
from .options import DUALTPD, PRECONDITIONER, STEP
from .snes_type import SNESType

_BLOCKS = PETSc.Log.Event("DualTPDBlocks")


class DualTPDMethod(DescentMethod):
    def advance(self) -> None:
        step = self.settings[STEP]
        if self.cold and step == "auto":
            self.start()
            return
        self._correction()
        if isinstance(step, str):
            # The plain secant block makes the right side -E'(u), which saves an evaluation.
            is_plain = self.settings[PRECONDITIONER] == "secant" and not any(
                term.law.extreme_exponent for term in self.problem.terms
            )
            primal = self.primal_length(-self.right.dot(self.du) if is_plain else None)
            self.lengths = primal, self._dual_length()
        else:
            self.lengths = step, step
        primal, dual = self.lengths
        self.move_u(primal)
        if dual != 1:
            self.ds *= dual
        self.iterate.sigma += self.ds
        if dual == 1:
            self.imbalance = self.solver.last_imbalance()

    def _correction(self) -> None:
        solver, iterate = self.solver, self.iterate
        kind = self.settings[PRECONDITIONER]
        # ds holds y at first.
        with _BLOCKS:
            if kind == "secant":
                self.fill_secant_blocks(self.ds)
            else:
                self.fill_paper_blocks(kind == "jacobian")
        solver.refresh()
        if kind != "secant":
            solver.solve_sigma(-iterate.sigma_residual, self.ds)
        self.problem.transposed(self.problem.split_sigma(self.ds), self.right)
        self.right.axpby(-1, -1, iterate.u_residual)
        tolerance = self.inner_tolerance()
        is_linear = all(term.law.linear for term in self.problem.terms)
        if_slow = 0.0 if is_linear else 10 * tolerance
        solver.add_flux(self.solve_for_direction(tolerance, if_slow), self.ds)

    def inner_tolerance(self) -> float:
        """Tighter where the end is within reach of one step."""
        usual = super().inner_tolerance()
        if self.cold or self.settings[STEP] != "auto" or self.iterate.relative_gap() > 1e-4:
            return usual
        return min(max(self.tolerance_to_finish(self.iterate.relative_gap()), 1e-3), usual)

    def _dual_length(self) -> float:
        """Minimises the Lagrangian at `u + du` along `ds`."""
        iterate = self.iterate
        views = map(self.problem.split_sigma, (self.ds, self.dg))
        pieces = list(zip(iterate.parts, *views, strict=True))
        along_g, along_dg, along_residual = summed(
            self.comm,
            [
                sum(part.dot(part.g, ds) for part, ds, _ in pieces),
                sum(part.dot(dg, ds) for part, ds, dg in pieces),
                iterate.sigma_residual @ self.ds,
            ],
        )
        initial = along_residual - along_dg
        # D^T w ds undoes the equilibrium error, so along_dg measures that error's share of the
        # step. Only a full step removes it, so then anything short of an explosion will do.
        is_far = abs(along_dg) > 0.1 * abs(initial)
        pull = along_g + along_dg
        tolerance = 1e3 if is_far else SEARCH_TOLERANCE
        return minimise(lambda t: self.slope(self.ds, t, True) - pull, initial, tolerance)


class DualTPD(SNESType):
    title = "DualTPD"
    options = DUALTPD
    method_type = DualTPDMethod

    def create_method(self, snes: PETSc.SNES, attachment: Attachment | None) -> Method:
        if attachment is None:
            from .callbacks import CallbackMethod

            return CallbackMethod(snes, self.settings)
        return super().create_method(snes, attachment)
