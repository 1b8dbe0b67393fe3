"""PETSc's own SNES types round a saddle problem: what can work, and when they stop."""

from __future__ import annotations

import math
from collections.abc import Callable

from petsc4py import PETSc

from .. import petsc_compat
from ..errors import InputError
from ..registration import TYPES
from ..saddle.attachment import Attachment
from .certify import Certifier
from .options import GAP_RTOL, STOP
from .settings import Settings

Reason = PETSc.SNES.ConvergedReason

_LEFT_ONLY = ("ncg", "nrichardson")
# They need subdomains, a DM hierarchy or a pointwise smoother.
_UNSUPPORTED = ("fas", "nasm", "aspin", "patch", "ngs", "shell", "python")
_NEEDS_NO_JACOBIAN = (*TYPES, *_LEFT_ONLY, "ngmres", "anderson", "composite", "ms")


def types_in_use(options: dict[str, str]) -> list[str]:
    """The outer solver's first."""
    inner = [text for name, text in options.items() if name.endswith("_snes_type")]
    members = [text for name, text in options.items() if name.endswith("snes_composite_sneses")]
    return [options.get("snes_type") or "dualtpd", *inner, *",".join(members).split(",")]


def _is_on_the_left(options: dict[str, str]) -> bool:
    default = "left" if options.get("snes_type") in _LEFT_ONLY else "right"
    side = options.get("snes_npc_side", default).lower()
    return options.get("npc_snes_type") in TYPES and side == "left"


def is_newton_on_the_left(options: dict[str, str]) -> bool:
    """It needs the Jacobian of `x - N(x)`, which only differences can give."""
    return _is_on_the_left(options) and options.get("snes_type", "").startswith("newton")


def composition_defaults(options: dict[str, str], formulation: str) -> dict[str, object]:
    """Where PETSc's own default makes a composition fail."""
    outer, defaults = options.get("snes_type"), dict[str, object]()
    if not _is_on_the_left(options):
        return defaults
    if formulation == "primal":
        # N starts afresh from sigma = grad F(D u), so its first step is only Newton's.
        defaults["npc_snes_max_it"] = 2
    if outer == "nrichardson" or is_newton_on_the_left(options):
        # N has searched already, and |x - N(x)| has false minima.
        defaults["snes_linesearch_type"] = "basic"
    if is_newton_on_the_left(options):
        # Far from the solution N is too rough for Newton's model, unless it does much itself.
        defaults |= {"npc_snes_max_it": 3, "ksp_rtol": 0.1, "ksp_max_it": 3}
        defaults["snes_max_linear_solve_fail"] = 1000
    return defaults


def needs_jacobian(options: dict[str, str]) -> bool:
    if is_newton_on_the_left(options):
        return False
    has_default_npc = "npc_snes_type" not in options and any(n.startswith("npc_") for n in options)
    return has_default_npc or any(t and t not in _NEEDS_NO_JACOBIAN for t in types_in_use(options))


def check_combination(options: dict[str, str], formulation: str) -> None:
    outer, *inner = types = types_in_use(options)
    side = options.get("snes_npc_side", "").lower()
    for kind in set(types) & set(_UNSUPPORTED):
        raise InputError(
            f"the SNES type {kind} needs subdomains, levels or code that these problems do not give"
        )
    if outer in _LEFT_ONLY and "npc_snes_type" in options and side == "right":
        raise InputError(f"{outer} takes a nonlinear preconditioner on the left only")
    if outer in TYPES and "npc_snes_type" in options and side == "left":
        raise InputError(f"{outer} takes a nonlinear preconditioner on the right only")
    if outer in (*_LEFT_ONLY, "qn") and formulation != "primal" and not any(inner):
        raise InputError(
            f"{outer} minimises, and the {formulation} formulation is a saddle point: add "
            "-npc_snes_type dualtpd, or use -formulation primal"
        )


class OuterTest:
    """The convergence test of one of PETSc's types.

    PETSc's own test decides if the user has set a tolerance, or if none of our types takes part.
    Otherwise the gap does, with the `sigma` that the inner solver found last.
    """

    def __init__(
        self,
        attachment: Attachment,
        certifier: Certifier,
        settings: Settings,
        options: dict[str, str],
        should_stop: Callable[[], bool],
    ) -> None:
        self._attachment, self._certifier, self._should_stop = attachment, certifier, should_stop
        self._gap_rtol, self.kind = settings[GAP_RTOL], settings[STOP]
        self._composed = bool(set(types_in_use(options)) & set(TYPES))
        self._rtol = float(options.get("snes_rtol") or 1e-6) if self.kind == "paper" else 0.0
        if self.kind == "auto":
            tolerances = {"snes_rtol", "snes_atol", "snes_stol"} & set(options)
            by_gap = settings.is_given(GAP_RTOL) or (self._composed and not tolerances)
            self.kind = "gap" if by_gap else "residual"
        self._scale = attachment.problem.load_norm()
        self.gap: float | None = None

    def __call__(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
        reason = petsc_compat.default_convergence_test(snes, iteration, norms)
        if self.kind == "gap":
            reason = self._by_gap(snes, reason)
        elif self.kind == "paper":
            reason = self._by_papers_test(snes, reason)
        return reason or (int(Reason.DIVERGED_MAX_IT) if self._should_stop() else 0)

    def _by_gap(self, snes: PETSc.SNES, usual: int) -> int:
        x, certificate = snes.getSolution(), self._attachment.certificate
        self.gap = math.inf
        if not self._composed or usual == Reason.CONVERGED_FNORM_ABS:
            self.gap = self._certifier.gap(x)
        elif certificate and certificate.imbalance is not None:
            self.gap = self._certifier.gap_with(certificate, x)
        if self.gap <= self._gap_rtol:
            return int(Reason.CONVERGED_FNORM_RELATIVE)
        # The residual may rightly grow by many orders on the way.
        return 0 if usual > 0 or usual == Reason.DIVERGED_DTOL else usual

    def _by_papers_test(self, snes: PETSc.SNES, usual: int) -> int:
        """On the true residual, which a left preconditioner hides from PETSc's test."""
        residual = snes.getSolution().duplicate()
        snes.computeFunction(snes.getSolution(), residual)
        norm = residual.norm()
        residual.destroy()
        self._scale = self._scale or norm
        return (
            int(Reason.CONVERGED_FNORM_RELATIVE)
            if norm <= self._rtol * self._scale
            else min(usual, 0)
        )
