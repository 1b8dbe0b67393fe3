"""A KSP for the Schur complement, set up from a problem's defaults and the user's options."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

from petsc4py import PETSc

from ..runtime.errors import InputError
from ..runtime.petsc_compat import (
    clear_hypre_errors,
    default_options,
    options_under,
    petsc_cause,
    set_richardson_scale,
)
from .preconditioning import Defaults, LinearisedTerm, Preconditioning, sor_damping

MOST_STEPS = 200
_KRYLOV = ("cg", "fcg", "pipecg", "gmres", "fgmres", "minres")


def solver_options(prefix: str) -> dict[str, str]:
    """The user's options for the KSP with this prefix."""
    given = options_under(prefix)
    return {n: v for n, v in given.items() if n.startswith(("ksp_", "pc_", "mg_", "hx_"))}


def chooses_the_pc(options: dict[str, str]) -> bool:
    """Whether these options configure the preconditioner, which we must then not replace."""
    return not all(name.startswith("ksp_") for name in options)


def suited(prefix: str, kind: Preconditioning) -> Preconditioning:
    """`kind.light()`, or `kind` itself if that KSP's options tune the PC or rely on a strong
    cycle."""
    options = solver_options(prefix)
    counts_on_cycles = "ksp_max_it" in options or options.get("ksp_type", "cg") not in _KRYLOV
    return kind if chooses_the_pc(options) or counts_on_cycles else kind.light()


class SchurSolver:
    """Configures a KSP for `S`: CG and the problem's multigrid, unless options say otherwise."""

    def __init__(self, ksp: PETSc.KSP, preconditioning: Preconditioning) -> None:
        self.ksp, self._preconditioning = ksp, preconditioning
        self._configured = False
        self._damping = sor_damping(ksp.comm.size, preconditioning.dimension)
        ksp.setType("cg")
        ksp.getPC().setType(preconditioning.default_type())

    @classmethod
    def create(cls, comm: object, prefix: str, preconditioning: Preconditioning) -> SchurSolver:
        ksp = PETSc.KSP().create(comm)
        ksp.setOptionsPrefix(prefix)
        return cls(ksp, preconditioning)

    @cached_property
    def user_options(self) -> dict[str, str]:
        return solver_options(self.ksp.getOptionsPrefix() or "")

    def destroy(self) -> None:
        self.ksp.destroy()

    def set_matrix(
        self,
        matrix: PETSc.Mat,
        terms: Sequence[LinearisedTerm] = (),
        operator: PETSc.Mat | None = None,
    ) -> None:
        """Takes a new `S`. The first call reads the options and sets the KSP up.

        The Krylov method multiplies by `operator`, if there is one.
        """
        ksp, pc = self.ksp, self.ksp.getPC()
        clear_hypre_errors()
        present = ksp.getOperators()[0]
        if present and present.getType() == "mffd":
            operator = present
        ksp.setOperators(operator or matrix, matrix)
        if self._configured:
            self._preconditioning.refresh(pc, terms)
            return
        prefix = ksp.getOptionsPrefix() or ""
        # A SNES hands its DM to its KSP, and PCMG would try to coarsen it.
        pc.setDM(PETSc.DM())
        defaults = self._defaults()
        if operator and operator.getType() == "python":
            defaults["pc_use_amat"] = 0  # or multigrid would smooth with it
        if "pc_hypre_type" in defaults:
            # A SNES that has read its options has fixed hypre's method for good.
            pc.setType("none")
            pc.setType("hypre")
        try:
            with default_options(prefix, defaults):
                ksp.setFromOptions()
                self._preconditioning.supply(pc)
                self._preconditioning.refresh(pc, terms)
                ksp.setUp()
                ksp.setUpOnBlocks()
                self._preconditioning.tune(pc)
        except PETSc.Error as error:
            if not self.user_options:
                raise
            given = " ".join(f"-{prefix}{n} {v}".strip() for n, v in self.user_options.items())
            raise InputError(
                f"PETSc cannot set up the Schur solver with {given}: {petsc_cause(error)}"
            ) from None
        self._configured = True

    def damp_more(self) -> bool:
        """Damps our SOR smoother further, after CG has found the PC indefinite. False if the
        smoother cannot be the cause."""
        pc = self.ksp.getPC()
        is_ours = pc.getType() in ("mg", "gamg") and not chooses_the_pc(self.user_options)
        # At most six ranks share a cell.
        if not is_ours or pc.comm.size < 3 or self._damping < 2 / 6:
            return False
        self._damping *= 0.6
        for level in range(1, pc.getMGLevels()):
            set_richardson_scale(pc.getMGSmoother(level), self._damping)
        return True

    def _defaults(self) -> Defaults:
        given = self.user_options
        ksp_type = given.get("ksp_type", self.ksp.getType())
        pc_type = given.get("pc_type", self.ksp.getPC().getType())
        defaults = dict(self._preconditioning.defaults(pc_type))
        for name in [name for name in defaults if name.endswith("mg_levels_ksp_type")]:
            defaults[name.removesuffix("type") + "richardson_scale"] = self._damping
        # An absolute tolerance would depend on the units.
        defaults["ksp_atol"] = 1e-300
        if ksp_type == "cg":
            # That norm rightly leaps when CG finds a mode that the preconditioner misses.
            defaults |= {"ksp_norm_type": "natural", "ksp_divtol": 1e300}
        if "pc_type" not in given:
            defaults["ksp_max_it"] = MOST_STEPS
        return defaults
