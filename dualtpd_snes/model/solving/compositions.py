"""PETSc's own SNES types round a saddle problem: what can work, and with which defaults."""

from __future__ import annotations

from ...runtime.errors import InputError
from ...runtime.registration import TYPES
from ...snes.variable_bounds import VI_TYPES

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
    if outer == "vinewtonssls":
        defaults["ksp_type"] = "gmres"  # its matrix is not symmetric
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
            "-npc_snes_type dualtpd, or use `formulation='primal'`"
        )


def check_takes_bounds(options: dict[str, str], formulation: str) -> None:
    outer, *inner = types_in_use(options)
    if outer not in ("dualtpd", *VI_TYPES) or any(inner):
        raise InputError(
            f"{' with '.join(filter(None, [outer, *inner]))} cannot take bounds on u. Use "
            f"-snes_type dualtpd, {' or '.join(VI_TYPES)}, without a nonlinear preconditioner"
        )
    if outer in VI_TYPES and formulation != "primal":
        raise InputError(f"{outer} needs `formulation='primal'`")
