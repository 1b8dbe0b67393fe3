"""The stopping rule, for one of PETSc's own types round a saddle problem."""

from __future__ import annotations

import math
import traceback
import weakref
from collections.abc import Iterator
from contextlib import contextmanager

from petsc4py import PETSc

from ..core.iterate import Iterate
from ..core.methods.options import GAP_RTOL, SHARED
from ..core.methods.settings import Settings
from ..core.stopping import solved
from ..core.stopping.certificate import Certificate, certify
from ..core.stopping.certifier import GapCertifier
from ..core.stopping.rule import UNCERTIFIED, Kind, Request, Rule, Verdict, kind_of_stop
from ..core.system import Origin, System
from ..runtime import petsc_compat, private_memory
from ..runtime.errors import InputError
from ..runtime.registration import TYPES
from .attachment import Attachment
from .refusals import explaining_errors, refuse_foreign_residual
from .residual_system import HostResidual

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
    return private_memory.convergence_test(snes) is not None and not installed(snes)


def _uses_our_types(snes: PETSc.SNES) -> bool:
    inner = [snes.getNPC()] if snes.hasNPC() else []
    if snes.getType() == "composite":
        inner += [snes.getCompositeSNES(i) for i in range(snes.getCompositeNumber())]
    return snes.getType() in TYPES or any(map(_uses_our_types, inner))


class OuterTest:
    """A convergence test. Our own types ask the rule themselves, and never call it."""

    def __init__(self, attachment: Attachment) -> None:
        self.attachment = attachment
        self.address: int | None = None
        self.is_for_one_solve = False
        self._certifier: GapCertifier | None = None
        # Only during a solve: this cycle would never be freed.
        self._solve: tuple[PETSc.SNES, Rule] | None = None

    @property
    def certifier(self) -> GapCertifier:
        self._certifier = self._certifier or GapCertifier(
            self.attachment.problem, self.attachment.strength
        )
        return self._certifier

    @explaining_errors
    def __call__(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
        usual = petsc_compat.default_convergence_test(snes, iteration, norms)
        attachment = self.attachment
        if iteration == 0 or self._solve is None:
            self._begin(snes)
        if self._solve is None:
            return usual
        rule, norm = self._solve[1], norms[2]
        if rule.request.kind is Kind.PAPER:
            # A left preconditioner hides the true residual from PETSc's test.
            with _residual_of(snes) as residual:
                norm = residual.norm()
        evidence = _Evidence(self, attachment, snes, rule.request)
        reason = rule(iteration, norm, usual, evidence)
        is_stopped = attachment.plan and attachment.plan.should_stop()
        return reason or (int(Reason.DIVERGED_MAX_IT) if is_stopped else 0)

    def _begin(self, snes: PETSc.SNES) -> None:
        attachment, self._solve = self.attachment, None
        problem, plan, x = attachment.problem, attachment.plan, snes.getSolution()
        is_foreign, is_ours = attachment.has_foreign_residual(snes), _uses_our_types(snes)
        if is_foreign:
            refuse_foreign_residual(problem.is_constrained)
        if is_foreign and not (is_ours and attachment.formulation == "primal"):
            return
        if not plan:
            problem.refresh()
        if self._certifier:
            self._certifier.use(problem, None if is_foreign else snes.getRhs() or None)
        elif snes.getRhs() and not is_foreign:
            self.certifier.use(problem, snes.getRhs())
        known_gap = None
        if plan:
            origin = plan.start.origin
        else:
            origin = Origin.ZERO if Iterate.of(problem, x).is_blank() else Origin.GUESS
            with _residual_of(snes) as residual:
                known_gap = solved.known_gap(x, residual)
        request = self._request(snes, is_ours)
        self._solve = snes, Rule(request, origin, problem.load_norm(), known_gap)
        _solving[snes.handle] = self

    def _request(self, snes: PETSc.SNES, is_ours: bool) -> Request:
        settings, prefix = Settings(SHARED), snes.getOptionsPrefix() or ""
        settings.read(prefix)
        *tolerances, max_it = snes.getTolerances()
        given = petsc_compat.options_under(prefix + "snes_").keys() & {"rtol", "atol", "stol"}
        # ncg and nrichardson have a default of their own for stol.
        is_default = tuple(tolerances[:2]) == PETSC_TOLERANCES[:2] and tolerances[2] in (
            1e-8,
            1e-20,
        )
        has_tolerances = bool(given) or not is_default
        kind, rtol = kind_of_stop(settings, has_tolerances, is_ours), tolerances[0]
        has_rtol = "rtol" in given or rtol != PETSC_TOLERANCES[0]
        if kind is Kind.PAPER:
            rtol = rtol if has_rtol else 1e-6
        elif (
            kind is Kind.RESIDUAL
            or not has_rtol
            and (self.attachment.plan or settings.is_given(GAP_RTOL))
        ):
            rtol = 0.0
        return Request(
            kind,
            settings[GAP_RTOL],
            max_it,
            residual_rtol=rtol,
            can_improve=is_ours,
            forces_a_step=petsc_compat.forces_iteration(snes),
        )

    def end(self) -> None:
        """PETSc's types set some reasons without asking the test."""
        if self._solve is None:
            return
        (snes, rule), attachment = self._solve, self.attachment
        self.abandon()
        evidence = _Evidence(self, attachment, snes, rule.request)
        verdict = rule.conclude(snes.getConvergedReason(), evidence)
        if verdict.reason > 0 and not attachment.has_foreign_residual(snes):
            verdict = self._unless_a_law_is_unsound(verdict, snes.getSolution())
        snes.setConvergedReason(verdict.reason)
        attachment.results.verdict = verdict
        for message in verdict.warnings:
            attachment.warn(message)
        if not attachment.plan and verdict.reason > 0 and verdict.gap is not None:
            with _residual_of(snes) as residual:
                solved.remember(
                    snes.getSolution(), residual, verdict.gap, self.certifier.system.is_smooth
                )
        if self.is_for_one_solve:
            snes.setConvergenceTest(None)

    def _unless_a_law_is_unsound(self, verdict: Verdict, x: PETSc.Vec) -> Verdict:
        """No exception can leave the end of PETSc's solve, so a refusal fails the solve."""
        self.certifier.take(x)
        try:
            self.certifier.system.check_result()
        except InputError as error:
            return Verdict(UNCERTIFIED, warnings=[f"The solution is not to be trusted: {error}."])
        return verdict

    def abandon(self) -> None:
        if self._solve:
            _solving.pop(self._solve[0].handle, None)
        self._solve = None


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

    decrease = None

    def __init__(
        self, test: OuterTest, attachment: Attachment, snes: PETSc.SNES, request: Request
    ) -> None:
        self._test, self._attachment, self._snes = test, attachment, snes
        self._x, self._has_inner = snes.getSolution(), request.can_improve
        self._gap_rtol = request.gap_rtol
        self._system: System | None = None

    @property
    def system(self) -> System:
        if self._system is None:
            certifier, attachment = self._test.certifier, self._attachment
            if attachment.has_foreign_residual(self._snes):
                host = HostResidual(self._snes, self._x, attachment.problem)
                certifier.use(host.model_at(Iterate.of(host.problem, self._x)))
                host.destroy()
            if self._has_inner:
                certifier.take(self._x, attachment.results.sigma)
                certifier.system.fenchel_young += attachment.results.model_error
            else:
                self._sharply(self._gap_rtol)
            self._system = certifier.system
        return self._system

    def certify(self, tolerance: float) -> Certificate:
        system = self.system
        return certify(system, None, tolerance) if self._has_inner else self._sharply(tolerance)

    def certify_anyhow(self, tolerance: float) -> Certificate:
        found, model_error = self.certify(tolerance), self._attachment.results.model_error
        if found.meets(tolerance) or model_error > tolerance * self.system.work:
            return found
        return self._sharply(min(tolerance, self._gap_rtol))

    def _sharply(self, tolerance: float) -> Certificate:
        if not math.isfinite(self._x.norm()):
            return Certificate(math.inf)
        return self._attachment.results.timed_gap(self._test.certifier, self._x, tolerance)
