"""The last resort for a residual: Newton's method on the host's own residual and Jacobian."""

from __future__ import annotations

from collections.abc import Callable

from petsc4py import PETSc

from ...core.inequalities import Limits
from ...runtime import private_memory
from ...runtime.arrays import Ints
from ...runtime.petsc_compat import changed_options, default_options, has_package, options_under
from ...snes.variable_bounds import set_limits

Reason = PETSc.SNES.ConvergedReason


def direct_solver() -> dict[str, object]:
    """LU, which survives a pressure that is known only up to a constant if PETSc has MUMPS."""
    mumps = {
        "pc_factor_mat_solver_type": "mumps",
        "mat_mumps_icntl_24": 1,
        "mat_mumps_icntl_14": 200,
    }
    return {"ksp_type": "preonly", "pc_type": "lu", **(mumps if has_package("mumps") else {})}


def solve_by_newton(
    snes: PETSc.SNES,
    give_callbacks: Callable[[PETSc.SNES], None],
    limits: Limits | None,
    fixed: Ints,
) -> None:
    """Solves the problem of `snes` from its present solution vector, with its options.

    Full steps and backtracking each fail where the other succeeds, and each is some library's
    default, so both are tried. As an inner solver, it takes only that solver's steps.
    """
    prefix, x, f = snes.getOptionsPrefix() or "", snes.getSolution(), snes.getFunction()[0]
    given, start = options_under(prefix), x.copy()
    is_inner = snes.getNormSchedule() != PETSc.SNES.NormSchedule.ALWAYS
    for search in dict.fromkeys([given.get("snes_linesearch_type", "basic"), "bt", "basic"]):
        newton = PETSc.SNES().create(snes.comm)
        newton.setOptionsPrefix(prefix)
        give_callbacks(newton)
        own = {
            "snes_type": "vinewtonrsls" if limits else "newtonls",
            "snes_linesearch_type": search,
        }
        own |= dict.fromkeys(("snes_converged_reason", "npc_snes_type", "snes_view"))  # type: ignore[arg-type]
        with (
            changed_options({prefix + name: value for name, value in own.items()}),
            default_options(prefix, {} if "pc_type" in given else direct_solver()),
        ):
            newton.setFromOptions()
            rtol, atol, stol, max_it = snes.getTolerances()
            newton.setTolerances(rtol or None, atol or None, stol or None, min(max_it, 100))
            if limits:
                set_limits(newton, limits, fixed)
            start.copy(x)
            newton.solve(snes.getRhs() or None, x)
        reason = newton.reason
        newton.getFunction()[0].copy(f)
        snes.setIterationNumber(newton.its)
        snes.setFunctionNorm(newton.getFunctionNorm() if reason > 0 else float("inf"))
        private_memory.linear_iterations.add(snes, newton.getLinearSolveIterations())
        newton.destroy()
        if reason > 0 or is_inner and reason == Reason.DIVERGED_MAX_IT:
            break
    snes.setConvergedReason(reason)
    start.destroy()
