"""The Schur complement `S` of several terms, and a KSP for it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Protocol

from petsc4py import PETSc

from ..arrays import Floats
from ..errors import InputError
from ..laws.base import Law
from ..petsc_compat import default_options, options_under, petsc_cause, set_richardson_scale
from .operators import Assembler
from .preconditioning import Defaults, Preconditioning, sor_damping

if TYPE_CHECKING:
    from .problem import Term

_SUBSET = PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN
_DIFFERENT = PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN


class Schur(Protocol):
    def assemble(self, blocks: Sequence[Floats]) -> PETSc.Mat:
        """`S` for each term's blocks; always the same Mat."""


class SchurMatrix:
    """`sum D^T w K D` over the terms. A fixed row holds 1 on its diagonal and nothing else."""

    def __init__(self, terms: Sequence[Term], assemblers: Sequence[Assembler], fixed: object):
        self._terms, self._assemblers, self._fixed = terms, assemblers, fixed
        self._parts: list[tuple[Law, PETSc.Mat] | None] = [None] * len(terms)
        self._sum: PETSc.Mat | None = None

    def assemble(self, blocks: Sequence[Floats]) -> PETSc.Mat:
        first = self._assemblers[0].assemble(blocks[0])
        if len(self._terms) == 1:
            return first
        others = [self._part(index, blocks[index]) for index in range(1, len(blocks))]
        if self._sum is None:
            self._sum = first.duplicate()
            for part in others:
                self._sum.axpy(1, part, _DIFFERENT)
            self._sum.setOption(PETSc.Mat.Option.USE_INODES, False)
        self._sum.zeroEntries()
        for part in (first, *others):
            self._sum.axpy(1, part, _SUBSET)
        diagonal = self._sum.getDiagonal()
        diagonal.array[self._fixed] = 1
        self._sum.setDiagonal(diagonal)
        diagonal.destroy()
        return self._sum

    def _part(self, index: int, blocks: Floats) -> PETSc.Mat:
        """A linear term has the same blocks in every method, so its part is kept."""
        law, kept = self._terms[index].law, self._parts[index]
        if kept is None or kept[0] is not law or not law.linear:
            kept = self._parts[index] = law, self._assemblers[index].assemble(blocks)
        return kept[1]


class SchurSolver:
    """Configures a KSP for `S`: CG and the problem's multigrid, unless options say otherwise."""

    def __init__(self, ksp: PETSc.KSP, preconditioning: Preconditioning) -> None:
        self.ksp, self._preconditioning = ksp, preconditioning
        self._configured = self._matrix_free = False
        self._checker: SchurSolver | None = None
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
        given = options_under(self.ksp.getOptionsPrefix() or "")
        return {n: v for n, v in given.items() if n.startswith(("ksp_", "pc_", "mg_", "hx_"))}

    @property
    def is_trusted(self) -> bool:
        """Whether the PC is known to be close to `S^-1`. A user's choice may be anything."""
        exact = self.user_options.get("pc_type") in ("lu", "cholesky")
        return exact or all(name.startswith("ksp_") for name in self.user_options)

    def trusted_pc(self, matrix: PETSc.Mat, first_blocks: Floats) -> PETSc.PC:
        """The KSP's own PC if that is trusted, else a default one for the same `S`."""
        if self.is_trusted:
            return self.ksp.getPC()
        if self._checker is None:
            prefix = f"{self.ksp.getOptionsPrefix() or ''}gap_"
            self._checker = SchurSolver.create(self.ksp.comm, prefix, self._preconditioning)
        self._checker.set_matrix(matrix, first_blocks)
        return self._checker.ksp.getPC()

    def destroy(self) -> None:
        self.ksp.destroy()
        if self._checker:
            self._checker.destroy()

    def set_matrix(self, matrix: PETSc.Mat, first_blocks: Floats) -> None:
        """Takes a new `S`. The first call reads the options and sets the KSP up."""
        ksp, pc = self.ksp, self.ksp.getPC()
        if self._configured:
            ksp.setOperators(ksp.getOperators()[0] if self._matrix_free else matrix, matrix)
            self._preconditioning.refresh(pc, first_blocks)
            return
        prefix = ksp.getOptionsPrefix() or ""
        operator = ksp.getOperators()[0]
        # A SNES hands its DM to its KSP, and PCMG would try to coarsen it.
        ksp.getPC().setDM(PETSc.DM())
        self._matrix_free = bool(operator) and operator.getType() == "mffd"
        ksp.setOperators(operator if self._matrix_free else matrix, matrix)
        try:
            with default_options(prefix, self._defaults()):
                ksp.setFromOptions()
                self._preconditioning.supply(pc)
                self._preconditioning.refresh(pc, first_blocks)
                ksp.setUp()
                ksp.setUpOnBlocks()
        except PETSc.Error as error:
            if not self.user_options:
                raise
            given = " ".join(f"-{prefix}{n} {v}".strip() for n, v in self.user_options.items())
            raise InputError(
                f"PETSc cannot set up the Schur solver with {given}: {petsc_cause(error)}"
            ) from None
        self._configured = True

    def damp_more(self) -> bool:
        """After the PC has proved indefinite. False if that cannot be our smoother's fault."""
        pc = self.ksp.getPC()
        is_ours = pc.getType() in ("mg", "gamg") and self.is_trusted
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
            defaults["ksp_norm_type"] = "natural"
        if "pc_type" not in given:
            defaults["ksp_max_it"] = 200
        return defaults
