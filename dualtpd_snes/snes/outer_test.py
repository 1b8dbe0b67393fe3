"""The stopping test, for one of PETSc's own types round a saddle problem."""

from __future__ import annotations

import math
import traceback
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from petsc4py import PETSc

from ..core.certifiable import Certifiable
from ..core.certifier import GapCertifier
from ..core.gap import Gap
from ..core.iterate import Iterate
from ..core.methods.options import GAP_RTOL, SHARED
from ..core.methods.settings import Settings
from ..core.stepping import Origin
from ..core.stopping.certificate import Certificate, certify
from ..core.stopping.criteria import UNCERTIFIED, Measure, Observation, Verdict
from ..core.stopping.request import Kind, Request, SNESTolerances, decode
from ..core.stopping.stopping_test import Solved, StoppingTest
from ..runtime import petsc_compat, private_memory
from ..runtime.errors import InputError
from ..runtime.registration import TYPES
from .attachment import Attachment
from .refusals import explaining_errors, refuse_foreign_residual
from .residual_system import HostResidual
from .variable_bounds import refuse_ignored_bounds

Reason = PETSc.SNES.ConvergedReason

PETSC_TOLERANCES = (1e-8, 1e-50, 1e-8, 50)  # rtol, atol, stol, max_it
_PYTHON_ERROR = 101
# By the address of the SNES that they are testing.
_solving: weakref.WeakValueDictionary[int, OuterTest] = weakref.WeakValueDictionary()


def install(attachment: Attachment, snes: PETSc.SNES) -> OuterTest:
    """A test of the user's own stays."""
    return _install(OuterTest(attachment), snes)


def _install(test: OuterTest, snes: PETSc.SNES) -> OuterTest:
    if not has_users_test(snes):
        snes.setConvergenceTest(test)
        test.address = private_memory.convergence_test(snes)
        _HOOK.install(snes)
    return test


def install_for_one_solve(test: OuterTest, snes: PETSc.SNES) -> None:
    """From within that solve, by an inner solver that has read the problem from the host."""
    present = installed(snes)
    is_smoother = snes.getNormSchedule() != PETSc.SNES.NormSchedule.ALWAYS
    if not (is_smoother or present and present.attachment is test.attachment):
        if present:
            present.abandon()
        _install(test, snes).is_for_one_solve = True


def installed(snes: PETSc.SNES) -> OuterTest | None:
    test = (snes.getConvergenceTest() or [None])[0]
    is_ours = isinstance(test, OuterTest) and test.address == private_memory.convergence_test(snes)
    return test if is_ours else None


def has_users_test(snes: PETSc.SNES) -> bool:
    is_left_over = snes.getType() in TYPES and private_memory.has_test_for_inequalities(snes)
    return private_memory.convergence_test(snes) is not None and not (
        is_left_over or installed(snes)
    )


def _uses_our_types(snes: PETSc.SNES) -> bool:
    inner = [snes.getNPC()] if snes.hasNPC() else []
    if snes.getType() == "composite":
        inner += [snes.getCompositeSNES(i) for i in range(snes.getCompositeNumber())]
    return snes.getType() in TYPES or any(map(_uses_our_types, inner))


class OuterTest:
    """A convergence test. Our own types have a `StoppingTest` of their own, and never call it."""

    def __init__(self, attachment: Attachment) -> None:
        self.attachment = attachment
        self.address: int | None = None
        self.is_for_one_solve = False
        self._certifier: GapCertifier | None = None
        self._solved: Solved | None = None
        self._verdict, self._is_estimate = Verdict(0), False
        # Only during a solve: this cycle would never be freed.
        self._solve: tuple[PETSc.SNES, StoppingTest] | None = None

    @property
    def certifier(self) -> GapCertifier:
        if not (self._certifier and self._certifier.system.fits(self.attachment.problem)):
            self._certifier = GapCertifier(self.attachment.problem, self.attachment.history)
        self._certifier.is_quick = self._is_estimate
        return self._certifier

    @explaining_errors
    def __call__(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
        usual = petsc_compat.default_convergence_test(snes, iteration, norms)
        if iteration == 0 or self._solve is None:
            self._begin(snes)
        if self._solve is None:
            return usual
        test, norm, plan = self._solve[1], norms[2], self.attachment.plan
        if test.request.kind is Kind.PAPER:
            # A left preconditioner hides the true residual from PETSc's test.
            with _residual_of(snes) as residual:
                norm = residual.norm()
        evidence = _Evidence(self, snes, test.request)
        self._verdict = test(Observation(iteration, norm, usual), evidence)
        self.attachment.results.goal = self._verdict.goal
        is_stopped = plan and plan.should_stop()
        return self._verdict.reason or (int(Reason.DIVERGED_MAX_IT) if is_stopped else 0)

    def _begin(self, snes: PETSc.SNES) -> None:
        attachment, self._solve = self.attachment, None
        problem, plan, x = attachment.problem, attachment.plan, snes.getSolution()
        is_foreign, is_ours = attachment.has_foreign_residual(snes), _uses_our_types(snes)
        if is_foreign:
            refuse_foreign_residual(problem.is_constrained)
        if is_foreign and not (is_ours and attachment.formulation == "primal"):
            return
        if not plan:
            problem.solver_limits = None
            problem.refresh()
        refuse_ignored_bounds(snes, problem)
        request = self._request(snes, is_ours)
        self._is_estimate = request.is_quick or is_foreign
        if self._certifier or snes.getRhs() and not is_foreign:
            self.certifier.use(problem, None if is_foreign else snes.getRhs() or None)
        last, self._solved = self._solved, None
        if plan:
            origin = plan.start.origin
        else:
            origin = Origin.ZERO if Iterate.of(problem, x).is_blank() else Origin.GUESS
        if last:
            with _residual_of(snes) as residual:
                last = last if last.is_at(x, residual) else None
        request = replace(request, origin=origin, load_norm=problem.load_norm())
        self._solve = snes, StoppingTest(request, last)
        _solving[snes.handle] = self

    def _request(self, snes: PETSc.SNES, is_ours: bool) -> Request:
        settings, prefix = Settings(SHARED), snes.getOptionsPrefix() or ""
        settings.read(prefix)
        if self.attachment.plan:
            settings.override(self.attachment.plan.overrides)
        rtol, atol, stol, max_it = snes.getTolerances()
        named = petsc_compat.options_under(prefix + "snes_").keys() & {"rtol", "atol", "stol"}
        # ncg and nrichardson have a default of their own for stol.
        is_default = (rtol, atol) == PETSC_TOLERANCES[:2] and stol in (PETSC_TOLERANCES[2], 1e-20)
        given = SNESTolerances(
            max_it,
            rtol if "rtol" in named or rtol != PETSC_TOLERANCES[0] else 0.0,
            bool(named) or not is_default,
            forces_a_step=petsc_compat.forces_iteration(snes),
        )
        seeks_residual = not (self.attachment.plan or settings.is_given(GAP_RTOL))
        return decode(settings, given, is_ours, seeks_residual)

    def end(self) -> None:
        """PETSc's types set some reasons without asking the test."""
        if self._solve is None:
            return
        (snes, test), attachment, verdict = self._solve, self.attachment, self._verdict
        self.abandon()
        if verdict.reason != snes.getConvergedReason():
            verdict = test.conclude(snes.getConvergedReason(), _Evidence(self, snes, test.request))
        if verdict.reason > 0 and not attachment.has_foreign_residual(snes):
            verdict = self._unless_a_law_is_unsound(verdict, snes.getSolution())
        snes.setConvergedReason(verdict.reason)
        attachment.results.verdict = verdict
        for message in verdict.warnings:
            attachment.warn(message)
        if not attachment.plan and verdict.reason > 0 and verdict.gap is not None:
            gap = verdict.gap if self.certifier.system.is_smooth else None
            with _residual_of(snes) as residual:
                self._solved = Solved.at(snes.getSolution(), residual, gap)
        if self.is_for_one_solve:
            snes.setConvergenceTest(None)

    def _unless_a_law_is_unsound(self, verdict: Verdict, x: PETSc.Vec) -> Verdict:
        """No exception can leave the end of PETSc's solve, so a refusal fails the solve."""
        self.certifier.take(x)
        try:
            self.certifier.system.check_result()
        except InputError as error:
            return Verdict(UNCERTIFIED, warnings=(f"The solution is not to be trusted: {error}.",))
        return verdict

    def abandon(self) -> None:
        if self._solve:
            _solving.pop(self._solve[0].handle, None)
        self._solve, self.attachment.results.goal = None, math.inf


def _at_the_end(address: int) -> int:
    try:
        if test := _solving.get(address):
            test.end()
    except Exception:
        # No exception can pass through C.
        traceback.print_exc()
        return _PYTHON_ERROR
    return 0


_HOOK = private_memory.EndOfSolveHook(_at_the_end)


@contextmanager
def _residual_of(snes: PETSc.SNES) -> Iterator[PETSc.Vec]:
    residual = snes.getFunction()[0].duplicate()
    try:
        snes.computeFunction(snes.getSolution(), residual)
        yield residual
    finally:
        residual.destroy()


class _Evidence:
    """The outer solver's `u`, with the `sigma` of our inner solver, or else a sharp one."""

    def __init__(self, test: OuterTest, snes: PETSc.SNES, request: Request) -> None:
        self._test, self._snes, self._request = test, snes, request
        self._is_loaded = False

    def measure(self, wanted: Measure) -> tuple[Certificate, Certifiable]:
        certifier, attachment, x = (
            self._test.certifier,
            self._test.attachment,
            self._snes.getSolution(),
        )
        results, system, has_inner = attachment.results, certifier.system, self._request.can_improve
        if not self._is_loaded:
            if attachment.has_foreign_residual(self._snes):
                host = HostResidual(self._snes, x, attachment.problem)
                certifier.use(host.model_at(Iterate.of(host.problem, x)))
                host.destroy()
            if has_inner:
                certifier.take(x, results.sigma, results.last_step)
            self._is_loaded = True
        if has_inner:
            found = certify(system, None, wanted.tolerance, certifier.is_quick)
            # No sigma of the model can make up for what the model lacks.
            lacks = results.last_step.model_error > wanted.tolerance * system.work
            if found.gap.meets(wanted.tolerance) or lacks or not wanted.sharpen:
                return found, system
        if not math.isfinite(x.norm()):
            return Certificate(Gap.infinite()), system
        return results.sharply(certifier, x, self._request.gap_rtol), system
