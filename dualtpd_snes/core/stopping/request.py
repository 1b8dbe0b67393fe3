"""What the user has asked of one solve, decoded from the options in one place."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import Enum, auto

from ..methods.options import CERTIFICATE, GAP_RTOL, STOP
from ..methods.settings import Settings
from ..stepping import Origin

# Under any stop but the paper's, a larger gap than this is not a solution.
_ACCEPTABLE_GAP = 1e-6
# The defaults of the paper's test and of PETSc's.
_PAPERS_RTOL, _PETSCS_RTOL = 1e-6, 1e-8
# A field's error is about the root of the gap. One this many times larger is hidden from the gap.
_HIDDEN_FIELD = 30


class Kind(Enum):
    """Which test claims convergence first."""

    GAP = auto()
    RESIDUAL = auto()  # PETSc's test, and then an acceptable gap
    PAPER = auto()
    USERS = auto()  # the user's own test, which the gap cannot overrule
    COUNT = auto()  # an inner solver or a smoother takes its steps


@dataclass(frozen=True)
class Request:
    """The stopping test, the tolerances and the limits of one solve."""

    kind: Kind
    gap_rtol: float
    max_it: int
    origin: Origin = Origin.ZERO
    # A fall of the residual that claims convergence, besides PETSc's test.
    residual_rtol: float = 0.0
    # A fall of the residual, and a gap below the tolerance, for which GAP goes on while steps gain.
    pursued_residual: float = math.inf
    pursued_gap: float = math.inf
    load_norm: float = 0.0  # the scale of the paper's test
    # Whether one of our types takes part, so that it is worth going on past PETSc's test.
    can_improve: bool = True
    forces_a_step: bool = False
    is_quick: bool = False

    @property
    def acceptable_gap(self) -> float:
        return max(self.gap_rtol, _ACCEPTABLE_GAP)


@dataclass(frozen=True)
class SNESTolerances:
    """The tolerances and tests that the user has set on the SNES. Defaults do not count."""

    max_it: int
    rtol: float = 0.0
    has_any: bool = False  # of rtol, atol and stol
    own_test: Kind | None = None  # USERS or COUNT
    forces_a_step: bool = False


def decode(
    settings: Settings, given: SNESTolerances, is_ours: bool, seeks_residual: bool
) -> Request:
    """The `Request` that these options and tolerances state.

    `is_ours` says that one of our SNES types takes part in the solve. `seeks_residual` says that
    the host also expects its own residual to fall.
    """
    stop, gap_rtol = settings[STOP], settings[GAP_RTOL]
    by_gap = settings.is_given(GAP_RTOL) or (is_ours and not given.has_any)
    automatic = given.own_test or (Kind.GAP if by_gap else Kind.RESIDUAL)
    kinds = {"gap": Kind.GAP, "paper": Kind.PAPER, "residual": given.own_test or Kind.RESIDUAL}
    kind = kinds.get(stop, automatic)
    claiming = {
        Kind.PAPER: given.rtol or _PAPERS_RTOL,
        Kind.RESIDUAL: _PETSCS_RTOL * (not given.has_any),
    }
    return Request(
        kind,
        gap_rtol,
        given.max_it,
        residual_rtol=claiming.get(kind, 0.0),
        pursued_residual=given.rtol or gap_rtol * seeks_residual or math.inf,
        can_improve=is_ours,
        forces_a_step=given.forces_a_step,
        is_quick=settings[CERTIFICATE] == "quick",
    )


def field_tolerance(gap_rtol: float) -> float:
    """The accepted relative error of `D u`: `30 sqrt(max(gap_rtol, 1e-8))`."""
    return _HIDDEN_FIELD * math.sqrt(max(gap_rtol, GAP_RTOL.default))
