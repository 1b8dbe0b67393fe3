"""PETSc's own settings on a SNES, which our types honour, warn about or refuse."""

from __future__ import annotations

from collections.abc import Mapping

from petsc4py import PETSc

from ..core.methods.settings import Settings
from ..core.stopping.request import Kind, Request, SNESTolerances, decode
from ..runtime import petsc_compat, private_memory
from ..runtime.errors import InputError
from .outer_test import PETSC_TOLERANCES, has_users_test

_NAMES = ("rtol", "atol", "stol", "max_it")
# Ours are zero, so any other value is the user's and asks for PETSc's residual test. A fixed step
# may need hundreds of iterations.
_OUR_TOLERANCES = (0.0, 0.0, 0.0, 500)
# The residual may rightly grow by many orders: the two fields have unrelated units.
_PETSC_DIVTOL, _NO_DIVTOL = 1e4, 1e300


class Tolerances:
    """Replaces PETSc's default tolerances on a SNES by ours, except those that the user may have
    set."""

    def __init__(self, snes: PETSc.SNES) -> None:
        given = petsc_compat.options_under((snes.getOptionsPrefix() or "") + "snes_")
        users = {name for name in _NAMES if name in given}
        # PETSc records that tolerances were set, but not which.
        self._rtol_is_doubtful = False
        if private_memory.tolerances_were_set(snes):
            self._rtol_is_doubtful = "rtol" not in users and snes.rtol == PETSC_TOLERANCES[0]
            users |= {"rtol", "max_it"}
        self._replaced = [
            name not in users and value == default
            for name, value, default in zip(
                _NAMES, snes.getTolerances(), PETSC_TOLERANCES, strict=True
            )
        ]
        self._swap(snes, PETSC_TOLERANCES, _OUR_TOLERANCES)
        if petsc_compat.divergence_tolerance(snes) == _PETSC_DIVTOL:
            petsc_compat.set_divergence_tolerance(snes, _NO_DIVTOL)

    def restore(self, snes: PETSc.SNES) -> None:
        self._swap(snes, _OUR_TOLERANCES, PETSC_TOLERANCES)
        if petsc_compat.divergence_tolerance(snes) == _NO_DIVTOL:
            petsc_compat.set_divergence_tolerance(snes, _PETSC_DIVTOL)

    def _swap(self, snes: PETSc.SNES, old: tuple[float, ...], new: tuple[float, ...]) -> None:
        values = list(snes.getTolerances())
        for index, is_replaced in enumerate(self._replaced):
            if is_replaced and values[index] == old[index]:
                values[index] = new[index]
        private_memory.set_default_tolerances(snes, values)

    def request(self, snes: PETSc.SNES, settings: Settings, has_own_residual: bool) -> Request:
        """The `Request` for a solve, from the SNES's present tolerances and tests."""
        rtol, atol, stol, max_it = snes.getTolerances()
        is_doubtful = self._rtol_is_doubtful and rtol == PETSC_TOLERANCES[0]
        rtol, own_test = 0.0 if is_doubtful else rtol, Kind.USERS if has_users_test(snes) else None
        if snes.getNormSchedule() != PETSc.SNES.NormSchedule.ALWAYS or private_memory.skips_test(
            snes
        ):
            own_test = Kind.COUNT
        forced = petsc_compat.forces_iteration(snes)
        given = SNESTolerances(max_it, rtol, bool(rtol or atol or stol), own_test, forced)
        return decode(settings, given, True, has_own_residual or is_doubtful)


def refuse_what_cannot_work(snes: PETSc.SNES) -> None:
    name = snes.getType()
    if snes.hasNPC() and snes.getNPCSide() == PETSc.PC.Side.LEFT:
        raise InputError(f"{name} takes a nonlinear preconditioner on the right only")


def ignored_settings(
    snes: PETSc.SNES, uses_callbacks: bool, defaults: Mapping[str, object]
) -> list[str]:
    """A warning for each setting that has no effect on our type. With `uses_callbacks`, the
    Jacobian's options and PCFIELDSPLIT's fields do have an effect. `defaults` are options that the
    host sets by itself."""
    name, prefix = snes.getType(), snes.getOptionsPrefix() or ""
    given, found = petsc_compat.options_under(prefix), []

    def ignored(option: str, why: str) -> None:
        found.append(f"-{prefix}{option} has no effect: {name} {why}.")

    for what in ("Jacobian", "Preconditioner"):
        if petsc_compat.lag(snes, what) != 1:
            ignored(f"snes_lag_{what.lower()}", "renews its blocks at every step")
    if snes.getUseEW():
        ignored(
            "snes_ksp_ew", f"chooses its inner tolerance, or takes -{prefix}fieldsplit_u_ksp_rtol"
        )
    for option, value in given.items():
        if option in defaults and value == str(defaults[option]):
            continue
        gives_fields = uses_callbacks and "fieldsplit" in option + value
        if option.startswith("snes_linesearch_") or option == "snes_max_fail":
            ignored(option, "has its own line searches")
        elif option == "snes_max_linear_solve_fail":
            ignored(option, "moves to a stronger Schur solver, and ends if that fails too")
        elif option.startswith(("snes_mf", "snes_fd")) and not uses_callbacks:
            ignored(option, "needs no Jacobian")
        elif option.startswith(("ksp_", "pc_", "mg_")) and not gives_fields:
            ignored(option, f"has a Schur solver, which takes -{prefix}fieldsplit_u_{option}")
    # An inner solver is handed the outer one's checks, which that still makes.
    is_inner = snes.getNormSchedule() != PETSc.SNES.NormSchedule.ALWAYS
    if petsc_compat.has_line_search_checks(snes) and not is_inner:
        found.append(f"The line search's checks are not called: {name} has its own line searches.")
    return found
