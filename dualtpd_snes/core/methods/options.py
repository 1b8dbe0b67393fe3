"""The options of the SNES types."""

from __future__ import annotations

from typing import Any

from ...runtime.option_table import Option, choice, flag, number, numbers


def step_length(text: str) -> float | str:
    try:
        return "auto" if text.lower() == "auto" else number(0)(text)
    except ValueError:
        raise ValueError("auto or a positive number") from None


PRECONDITIONER = choice(
    "snes_dualtpd_preconditioner",
    "secant|jacobian|mass",
    "The pointwise block that linearises the law (the paper's I_sigma). jacobian is the paper's "
    "DualTPD-J, and mass its DualTPD-M.",
)
STEP = Option[float | str](
    "snes_dualtpd_step",
    "auto|ALPHA",
    step_length,
    "auto",
    "The step length. auto makes one line search for u and one for sigma; a number is a fixed "
    "length for both, as in the paper.",
)
LAMBDA = Option(
    "snes_dualtpd_lambda",
    "X",
    number(0),
    1e-4,
    "The paper's regularisation parameter lambda, for the jacobian and mass blocks.",
)
EPSILON0 = Option(
    "snes_dualtpd_epsilon0",
    "X",
    number(0, inclusive=True),
    1e-16,
    "The paper's threshold below which the jacobian and mass blocks are regularised.",
)
GAP_RTOL = Option(
    "snes_dualtpd_gap_rtol",
    "X",
    number(0),
    1e-8,
    "Stop when the duality gap is below this fraction of each term's work, sum w |sigma . D u|.",
)
STOP = choice(
    "snes_dualtpd_stop",
    "auto|gap|residual|paper",
    "The stopping test. gap tests the duality gap, residual is PETSc's test, and paper is "
    "|residual| / |load| < -snes_rtol (by default 1e-6). auto is gap, unless you set -snes_rtol, "
    "-snes_atol, -snes_stol or a test of your own.",
)
CERTIFICATE = choice(
    "snes_dualtpd_certificate",
    "full|quick",
    "How the duality gap is confirmed. Above 10,000 unknowns, quick trusts the command's own "
    "multigrid, and the gap is then only an estimate.",
)
MONITOR = Option(
    "snes_dualtpd_monitor",
    "",
    flag,
    False,
    "At each step, print the energy, the gap, the step lengths and the number of inner iterations.",
)

DUALPD_STEP = Option[float | str](
    "snes_dualpd_step",
    "auto|ALPHA",
    step_length,
    "auto",
    "DualPD's step length. auto is min(0.5, 1 / k), where 0.5 is the paper's value and k is the "
    "largest Phi'(t) t / Phi(t).",
)
DUALPD_THETA = Option(
    "snes_dualpd_theta", "X", number(0, inclusive=True), 0.8, "DualPD's extrapolation parameter."
)
PRIMALTPD_STEP = Option[float | str](
    "snes_primaltpd_step",
    "auto|A",
    step_length,
    "auto",
    "PrimalTPD's step length for u. auto is 1.5 / max(1, k), where 1.5 is the authors' value and k "
    "is the largest Phi'(t) t / Phi(t).",
)
PRIMALTPD_MULTIPLIER_STEP = Option(
    "snes_primaltpd_multiplier_step",
    "B",
    number(0),
    0.3,
    "PrimalTPD's step length for the multiplier.",
)
PGD_STEP = Option[float | str](
    "snes_pgd_step",
    "auto|ALPHA",
    step_length,
    "auto",
    "PGD's step length; auto makes a line search.",
)
PGD_EPSILON = Option("snes_pgd_epsilon", "X", number(0), 1e-4, "PGD's regularisation parameter.")

LAW = Option[str | None](
    "snes_dualtpd_law",
    "NAME|module.Class",
    str,
    None,
    "The law, for a program that attaches dualtpd_D and dualtpd_weights with PetscObjectCompose: "
    "power, linear, exponential, minimal_surface, huber, born_infeld or your own class, as for the "
    "command's -law.",
)
P = Option[float | None](
    "snes_dualtpd_p",
    "P",
    number(1),
    None,
    "The exponent of such a program's power law, |sigma| = |D u|^(p-1).",
)
LAW_COEFFICIENTS = Option[tuple[float, ...] | None](
    "snes_dualtpd_law_coefficients",
    "A,B,...",
    numbers(),
    None,
    "The parameters of such a program's law, as for the command's -law_coefficients.",
)

COMPOSED: list[Option[Any]] = [LAW, P, LAW_COEFFICIENTS]
# Every one of our SNES types stops and monitors by these.
SHARED: list[Option[Any]] = [GAP_RTOL, STOP, CERTIFICATE, MONITOR]
DUALTPD: list[Option[Any]] = [PRECONDITIONER, STEP, LAMBDA, EPSILON0]
DUALPD: list[Option[Any]] = [DUALPD_STEP, DUALPD_THETA, LAMBDA, EPSILON0]
PRIMALTPD: list[Option[Any]] = [PRIMALTPD_STEP, PRIMALTPD_MULTIPLIER_STEP, LAMBDA]
PGD_OPTIONS: list[Option[Any]] = [PGD_STEP, PGD_EPSILON]
ALL: list[Option[Any]] = [*DUALTPD, *SHARED, *DUALPD[:2], *PRIMALTPD[:2], *PGD_OPTIONS]
