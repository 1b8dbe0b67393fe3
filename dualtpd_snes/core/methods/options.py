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
    "The block I_sigma. The last two are the paper's DualTPD-J and DualTPD-M.",
)
STEP = Option[float | str](
    "snes_dualtpd_step",
    "auto|ALPHA",
    step_length,
    "auto",
    "A line search for each field, or the paper's fixed step for both.",
)
LAMBDA = Option(
    "snes_dualtpd_lambda", "X", number(0), 1e-4, "The paper's regularisation of J and M."
)
EPSILON0 = Option(
    "snes_dualtpd_epsilon0",
    "X",
    number(0, inclusive=True),
    1e-16,
    "The paper's threshold below which J and M are regularised.",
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
    "The stopping test: the duality gap; PETSc's test on the residual; or the paper's, the "
    "residual over the load below -snes_rtol (1e-6). auto is the gap unless you set -snes_rtol, "
    "-snes_atol, -snes_stol or a test of your own.",
)
CERTIFICATE = choice(
    "snes_dualtpd_certificate",
    "full|quick",
    "How the gap is confirmed. quick trusts the command's own multigrid above 10,000 unknowns, "
    "and its gap is only an estimate.",
)
MONITOR = Option(
    "snes_dualtpd_monitor",
    "",
    flag,
    False,
    "Print a line a step with the energy, the gap, the step lengths and the inner steps.",
)

DUALPD_STEP = Option[float | str](
    "snes_dualpd_step",
    "auto|ALPHA",
    step_length,
    "auto",
    "DualPD's step. auto is the paper's 0.5, or 1 over the largest Phi'(t) t / Phi(t) if less.",
)
DUALPD_THETA = Option(
    "snes_dualpd_theta", "X", number(0, inclusive=True), 0.8, "DualPD's extrapolation."
)
PRIMALTPD_STEP = Option[float | str](
    "snes_primaltpd_step",
    "auto|A",
    step_length,
    "auto",
    "PrimalTPD's step for u. auto is the authors' 1.5, over the largest Phi'(t) t / Phi(t) if "
    "that exceeds 1.",
)
PRIMALTPD_MULTIPLIER_STEP = Option(
    "snes_primaltpd_multiplier_step", "B", number(0), 0.3, "PrimalTPD's step for the multiplier."
)
PGD_STEP = Option[float | str](
    "snes_pgd_step", "auto|ALPHA", step_length, "auto", "PGD's line search, or a fixed step."
)
PGD_EPSILON = Option("snes_pgd_epsilon", "X", number(0), 1e-4, "PGD's regularisation.")

LAW = Option[str | None](
    "snes_dualtpd_law",
    "NAME|module.Class",
    str,
    None,
    "The law of a program that composes dualtpd_D and dualtpd_weights: power, linear, exponential, "
    "minimal_surface, huber, born_infeld or your own, as for the command's -law.",
)
P = Option[float | None](
    "snes_dualtpd_p", "P", number(1), None, "Its law is a power law, |sigma| = |D u|^(p-1)."
)
LAW_COEFFICIENTS = Option[tuple[float, ...] | None](
    "snes_dualtpd_law_coefficients",
    "A,B,...",
    numbers(),
    None,
    "Its law's coefficients, as for the command's -law_coefficients.",
)

COMPOSED: list[Option[Any]] = [LAW, P, LAW_COEFFICIENTS]
# Every one of our SNES types stops and monitors by these.
SHARED: list[Option[Any]] = [GAP_RTOL, STOP, CERTIFICATE, MONITOR]
DUALTPD: list[Option[Any]] = [PRECONDITIONER, STEP, LAMBDA, EPSILON0]
DUALPD: list[Option[Any]] = [DUALPD_STEP, DUALPD_THETA, LAMBDA, EPSILON0]
PRIMALTPD: list[Option[Any]] = [PRIMALTPD_STEP, PRIMALTPD_MULTIPLIER_STEP, LAMBDA]
PGD_OPTIONS: list[Option[Any]] = [PGD_STEP, PGD_EPSILON]
ALL: list[Option[Any]] = [*DUALTPD, *SHARED, *DUALPD[:2], *PRIMALTPD[:2], *PGD_OPTIONS]
