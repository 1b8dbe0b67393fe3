"""The SNES callbacks of a saddle problem, for the vector `(sigma, u)` or for `u` alone."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from petsc4py import PETSc

from ..core.iterate import Iterate
from ..core.problem import Problem
from ..core.stepping import floor_for
from ..core.triangular import TriangularSolver
from ..laws.blocks import empty_blocks, unpacked
from ..laws.kernels.choice import kernel_of
from ..linalg.ksp import SchurSolver, suited
from ..linalg.operators.matrix import block_diagonal, shell_matrix, without_columns
from ..runtime.arrays import Floats, chunks, zeros
from ..runtime.errors import InputError
from ..runtime.parallel import first_index
from ..runtime.petsc_compat import indices, right_side_of_objective
from ..runtime.python_context import PythonContext
from ..runtime.registration import TYPES
from .attachment import Attachment
from .projected import ProjectedJacobian
from .variable_bounds import VI_TYPES, refuse_ignored_bounds


def attach(attachment: Attachment, snes: PETSc.SNES, jacobian: bool = True) -> PETSc.Vec:
    """Gives the SNES the problem's callbacks, and returns a start vector. `jacobian=False` saves
    the Jacobian's memory where no solver will ask for it."""
    problem, formulation, plan = attachment.problem, attachment.formulation, attachment.plan
    if formulation not in ("saddle", "primal"):
        raise InputError(f"the formulation must be saddle or primal, not {formulation!r}")
    primal = _ConstrainedPrimal if problem.is_constrained else _Primal
    callbacks = (_Saddle if formulation == "saddle" else primal)(attachment)
    size = problem.sizes[0] + (problem.sigma_size if formulation == "saddle" else 0)
    arrays = zeros(size), zeros(size)
    if plan and plan.has_one_writer and formulation == "saddle":
        attachment.arrays = arrays
    x, f = (PETSc.Vec().createWithArray(a, (size, PETSc.DECIDE), comm=problem.comm) for a in arrays)
    x.array[size - problem.sizes[0] + problem.fixed] = problem.values
    snes.setFunction(callbacks.residual, f)
    attachment.put_on(snes, callbacks)
    if isinstance(callbacks, _Primal):
        snes.setObjective(callbacks.objective)
    if snes.getDM().getType() == "shell":
        # The members of a composite ask the DM, which would make a dense matrix.
        snes.getDM().setCreateMatrix(lambda dm: callbacks.member_matrix())
    if jacobian:
        snes.setJacobian(callbacks.jacobian, callbacks.create_matrix())
        callbacks.linear_solver(snes.getKSP())
    return x


class _Callbacks:
    def __init__(self, attachment: Attachment) -> None:
        self.attachment, self.problem = attachment, attachment.problem
        # By the KSP's address: solvers nested in the SNES use the same callbacks.
        self._solvers: dict[int, SchurSolver] = {}
        self._prepared: set[int] = set()

    def start_blocks(self) -> list[Floats]:
        blocks = [empty_blocks(*term.shape) for term in self.problem.terms]
        for term, out in zip(self.problem.terms, blocks, strict=True):
            for run in chunks(len(out)):
                kernel_of(term.law.at(run)).start_blocks(out[run])
        return blocks

    @cached_property
    def iterate(self) -> Iterate:
        return Iterate(self.problem)

    def load(self, snes: PETSc.SNES, x: PETSc.Vec) -> None:
        """Loads `x` into the iterate. Outside a solve, it first reads the problem's data again."""
        is_under_way = snes.getIterationNumber() > 0 and not snes.getConvergedReason()
        if not (is_under_way or self.attachment.plan):
            is_foreign_solve = snes.getSolution() and snes.getType() not in TYPES
            if is_foreign_solve:
                self.problem.solver_limits = None
            self.problem.refresh()
            self.iterate.use(self.problem)
            if is_foreign_solve:
                refuse_ignored_bounds(snes, self.problem)
        if self.problem.constraint and snes.getRhs():
            raise InputError(
                f"with constraints, {snes.getType()} takes no right side: add it to the load"
            )
        self.iterate.load(x)
        self.iterate.meet_constraint()

    def violation(self, x: PETSc.Vec) -> Floats:
        """`u` in `x`, minus the nearest `u` that has the fixed values and meets the constraint."""
        return np.asarray(
            x.array_r[x.getLocalSize() - self.problem.sizes[0] :] - self.iterate.u.array_r
        )

    def refuse_constraint(self) -> None:
        if self.problem.constraint:
            raise InputError(
                "a solver that needs the Jacobian takes constraints only in the primal "
                'formulation: call constrain and then attach(snes, "primal"), or use dualtpd'
            )

    def constrain(self, x: PETSc.Vec, f: PETSc.Vec) -> None:
        """Sets the fixed rows of `f` to `u - values`, and adds any violation of the constraint."""
        if self.problem.constraint:
            f.array[x.getLocalSize() - self.problem.sizes[0] :] += self.violation(x)
        rows = x.getLocalSize() - self.problem.sizes[0] + self.problem.fixed
        f.array[rows] = x.array_r[rows] - self.problem.values

    def fill_tangent(self, blocks: list[Floats], dual: bool) -> None:
        iterate = self.iterate
        iterate.evaluate()
        with np.errstate(all="ignore"):
            for state, (g, s), out in zip(iterate.states, iterate.largest(), blocks, strict=True):
                # Without a sigma yet, the floor from u alone would be far too stiff or soft.
                state.tangent_blocks(floor_for(g if s > 0 else 0.0, s), out, dual)


class _Primal(_Callbacks):
    """The residual `E'(u)`, the objective `E(u)` and the Jacobian `D^T w Hess F D`."""

    def create_matrix(self) -> PETSc.Mat:
        self._blocks = self.start_blocks()
        return self.problem.schur.assemble(self._blocks)

    def member_matrix(self) -> PETSc.Mat:
        return self.create_matrix().duplicate()

    def linear_solver(self, ksp: PETSc.KSP) -> None:
        if ksp.handle not in self._solvers:
            kind = suited(ksp.getOptionsPrefix() or "", self.problem.preconditioning)
            self._solvers[ksp.handle] = SchurSolver(ksp, kind)

    def residual(self, snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        self.load(snes, x)
        self.iterate.primal_residual(f)
        self.constrain(x, f)

    def objective(self, snes: PETSc.SNES, x: PETSc.Vec) -> float:
        self.load(snes, x)
        violation = self.violation(x)
        penalty = self.problem.comm.allreduce(violation @ violation / 2)
        if b := right_side_of_objective(snes):
            penalty -= b.dot(x)
        # Line searches back off from a large value, but give up at infinity.
        return min(self.iterate.energy() + float(penalty), 1e300)

    def jacobian(self, snes: PETSc.SNES, x: PETSc.Vec, J: PETSc.Mat, P: PETSc.Mat) -> None:
        self.load(snes, x)
        self.refuse_constraint()
        self.iterate.follow_law()
        self.fill_tangent(self._blocks, dual=False)
        matrix = self.problem.schur.assemble(self._blocks)
        if matrix != P:
            matrix.copy(P, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
            P.assemble()  # or SOR would keep the old diagonal
        self.linear_solver(snes.getKSP())
        # PETSc's types for bounds give their KSP a matrix of their own, of any size.
        if snes.getType() not in VI_TYPES:
            self._solvers[snes.getKSP().handle].set_matrix(P, self.problem.linearised(self._blocks))
        self.attachment.results.schur_solves += 1
        if J != P:
            J.assemble()


class _ConstrainedPrimal(_Primal):
    @cached_property
    def _jacobian(self) -> ProjectedJacobian:
        self._blocks = self.start_blocks()
        return ProjectedJacobian(self.attachment, self._blocks)

    def create_matrix(self) -> PETSc.Mat:
        return shell_matrix(self.problem.comm, self.problem.sizes, self._jacobian.multiply)

    member_matrix = create_matrix

    def linear_solver(self, ksp: PETSc.KSP) -> None:
        self._prepared.add(ksp.handle)
        self._jacobian.configure(ksp)

    def jacobian(self, snes: PETSc.SNES, x: PETSc.Vec, J: PETSc.Mat, P: PETSc.Mat) -> None:
        ksp = snes.getKSP()
        if ksp.handle not in self._prepared:
            self.linear_solver(ksp)
            ksp.setFromOptions()
        if (kind := ksp.getPC().getType()) not in ("python", "none"):
            prefix = ksp.getOptionsPrefix() or ""
            raise InputError(
                f"-{prefix}pc_type {kind} cannot honour the constraints; their solver takes "
                f"-{prefix}fieldsplit_u_pc_type"
            )
        self.load(snes, x)
        self.iterate.follow_law()
        self.fill_tangent(self._blocks, dual=False)
        self._jacobian.update()
        P.assemble()
        if J != P:
            J.assemble()


class _Saddle(_Callbacks):
    """The Jacobian is the MatNest `[[w Hess F*, -w D], [D^T w, I_fixed]]`."""

    @cached_property
    def _rows(self) -> list[list[PETSc.Mat]]:
        problem, comm = self.problem, self.problem.comm
        self._blocks = self.start_blocks()
        self._corner = block_diagonal(comm, self._dual_hessians())
        upper = _weighted_operator(problem)
        lower = upper.transpose(PETSc.Mat())
        upper.scale(-1)
        is_fixed = np.zeros((problem.sizes[0], 1, 1))
        is_fixed[problem.fixed] = 1
        self._named: set[int] = set()
        return [[self._corner, upper], [lower, block_diagonal(comm, [is_fixed])]]

    def create_matrix(self) -> PETSc.Mat:
        problem, comm = self.problem, self.problem.comm
        first = first_index(comm, problem.sigma_size + problem.sizes[0])
        self._fields = [
            PETSc.IS().createStride(problem.sigma_size, first, 1, comm),
            PETSc.IS().createStride(problem.sizes[0], first + problem.sigma_size, 1, comm),
        ]
        nest = PETSc.Mat().createNest(self._rows, self._fields, self._fields, comm)
        nest.setVecType(PETSc.Vec.Type.STANDARD)
        return nest

    member_matrix = create_matrix

    def linear_solver(self, ksp: PETSc.KSP) -> None:
        self._prepared.add(ksp.handle)
        ksp.setType("fgmres")
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(_TriangularPC(self.attachment, self._blocks))

    def _dual_hessians(self) -> list[Floats]:
        return [
            term.weights[:, None, None] * np.linalg.inv(unpacked(blocks))
            for term, blocks in zip(self.problem.terms, self._blocks, strict=True)
        ]

    def residual(self, snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        self.load(snes, x)
        self.iterate.evaluate()
        self.iterate.store_residual(f)
        self.constrain(x, f)

    def jacobian(self, snes: PETSc.SNES, x: PETSc.Vec, J: PETSc.Mat, P: PETSc.Mat) -> None:
        self.load(snes, x)
        self.refuse_constraint()
        self.fill_tangent(self._blocks, dual=True)
        block_diagonal(self.problem.comm, self._dual_hessians(), self._corner)
        P.assemble()
        if J != P:
            J.assemble()
        ksp = snes.getKSP()
        if ksp.handle not in self._prepared:
            self.linear_solver(ksp)
            ksp.setFromOptions()
        if ksp.getPC().getType() == "fieldsplit" and ksp.handle not in self._named:
            ksp.getPC().setFieldSplitIS(*zip(("sigma", "u"), self._fields, strict=True))
            self._named.add(ksp.handle)


def _weighted_operator(problem: Problem) -> PETSc.Mat:
    """`w D` of all terms, in the order of `sigma`, without the fixed columns."""
    lengths, columns, values = [], [], []
    for term in problem.terms:
        matrix = without_columns(term.operator.matrix(), problem.fixed)
        starts, term_columns, entries = matrix.getValuesCSR()
        matrix.destroy()
        lengths.append(np.diff(starts))
        columns.append(term_columns)
        values.append(entries * np.repeat(np.repeat(term.weights, term.shape[1]), lengths[-1]))
    starts = indices(np.append(0, np.cumsum(np.concatenate(lengths))))
    return PETSc.Mat().createAIJ(
        ((problem.sigma_size, PETSc.DECIDE), problem.sizes),
        csr=(starts, np.concatenate(columns), np.concatenate(values)),
        comm=problem.comm,
    )


class _TriangularPC(PythonContext):
    """The triangular solve as a linear preconditioner for the saddle Jacobian."""

    def __init__(self, attachment: Attachment, blocks: list[Floats]) -> None:
        self._attachment, self._problem, self._blocks = attachment, attachment.problem, blocks
        self._solver: TriangularSolver | None = None

    def setUp(self, pc: PETSc.PC) -> None:
        if self._solver is None:
            self._solver = TriangularSolver(
                self._problem, pc.getOptionsPrefix() or "", self._attachment.history
            )
        for target, source in zip(self._solver.blocks, self._blocks, strict=True):
            target[:] = source
        self._solver.refresh()

    def apply(self, pc: PETSc.PC, r: PETSc.Vec, x: PETSc.Vec) -> None:
        problem, solver, size = self._problem, self._solver, self._problem.sigma_size
        assert solver is not None
        y, dg = np.empty((2, size))
        right, du = problem.vector(), problem.vector()
        solver.solve_sigma(r.array_r[:size].copy(), y)
        problem.transposed(problem.split_sigma(y), right)
        right.array[:] = r.array_r[size:] - right.array_r
        before = solver.schur.linear_iterations
        solver.solve_schur(right, du, 1e-3)
        self._attachment.results.schur_solves += 1
        self._attachment.results.linear_iterations += solver.schur.linear_iterations - before
        x.array[size:] = du.array_r
        du.array[problem.fixed] = 0
        solver.add_flux(problem.strains(du, dg), y)
        x.array[:size] = y
        right.destroy()
        du.destroy()

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        if self._solver:
            self._solver.view(viewer)

    def reset(self, pc: PETSc.PC) -> None:
        if self._solver:
            self._solver.destroy()
        self._solver = None
