"""The linear problem at a solution, which inductances and error estimates solve."""

from __future__ import annotations

import math

import numpy as np
from petsc4py import PETSc

from ..laws.blocks import empty_blocks, set_isotropic, symmetric_product, times
from ..laws.kernels.base import Trait
from ..laws.kernels.choice import kernel_of
from ..laws.points import Floor, Points
from ..laws.radial import dots, norms
from ..linalg.fallback import FallbackHistory, LinearSolveError
from ..linalg.inner import InnerSolver
from ..runtime.arrays import Floats, chunks, peak
from ..runtime.parallel import anywhere, largest
from .assembly.discretisation import Discretisation
from .assembly.null_spaces import Constants
from .solution import Solution

_MOST_EARLIER, _FEW_STEPS = 6, 5
# Of a load. What earlier loads leave of a multiple of theirs is their solver's error.
_NEGLIGIBLE = 1e-8


def law_blocks(solution: Solution, is_tangent: bool = True) -> Floats:
    """Collective. `dH/dB` at each point, or its reluctivity `H / B` frozen."""
    mesh = solution.mesh
    blocks = empty_blocks(len(solution.marks), mesh.dimension)
    strain, flux = largest(mesh.comm, [peak(solution.du), peak(solution.sigma)])
    floor = Floor(max(1e-9 * strain, 1e-30), max(1e-15 * flux, 1e-33))
    for run in chunks(len(blocks)):
        law, g = kernel_of(solution.law.at(run)), solution.strain(run)
        g = np.where(norms(g)[:, None] < floor.strain, floor.strain / g.shape[1] ** 0.5, g)
        with np.errstate(all="ignore"):
            H = law.flux(g)
            a, size = norms(g), norms(H)
            if is_tangent:
                law.tangent_blocks(Points(g, H, a, size, a, size), floor, blocks[run], False)
            else:
                set_isotropic(blocks[run], dots(H, g) / a**2)
                if law.traits & Trait.GENERAL:
                    _map_onto(blocks[run], g, H)
    return blocks


def _map_onto(blocks: Floats, B: Floats, H: Floats) -> None:
    """A rank-two update, after which the blocks take `B` to `H`."""
    along = times(blocks, B)
    blocks += (symmetric_product(H, H) - symmetric_product(along, along)) / dots(B, H)[:, None]


class Tangent:
    """Collective. `S = D^T w K D` with these blocks `K`, and with any reactions and Robin terms.
    Its solver has the prefix `tangent_`, and lasts for a `with` block."""

    def __init__(self, model: Discretisation, blocks: Floats) -> None:
        self._model, self._space, self.blocks = model, model.space, blocks
        self._fixed = model.hierarchy.owned_fixed(model.levels - 1)
        self._solver: InnerSolver | None = None
        self._matrix: PETSc.Mat | None = None
        self._state = 0  # of that matrix, when it was this problem's
        self._earlier: list[tuple[PETSc.Vec, PETSc.Vec]] = []  # S-orthonormal, with their products

    def __enter__(self) -> Tangent:
        return self

    def __exit__(self, *_: object) -> None:
        if self._solver:
            self._solver.destroy()
        self._solver = self._matrix = None

    def freed(self, load: PETSc.Vec) -> PETSc.Vec:
        """Drops what the problem cannot take, in place."""
        load.array[self._fixed] = 0
        if isinstance(self._model.kernel, Constants):
            self._model.kernel.project(load)
        return load

    def load(self, local: Floats) -> PETSc.Vec:
        """From the ranks' contributions."""
        return self.freed(self._space.layout.collect(local))

    def moments(self, flux: Floats) -> PETSc.Vec:
        """`D^T w flux`."""
        result = self._space.layout.vector()
        self._space.operator.apply_transpose(self._space.weights, flux, result)
        result.array[self._fixed] = 0
        return result

    def strain(self, u: PETSc.Vec) -> Floats:
        strain = np.empty((len(self.blocks), self._space.mesh.dimension))
        self._space.operator.apply(u, strain)
        return strain

    def product(self, u: PETSc.Vec) -> PETSc.Vec:
        """`S u`, without the shift that the assembled matrix of a singular problem has."""
        result = self.moments(times(self.blocks, self.strain(u)))
        self._model.lower.add_product(u, result)
        result.array[self._fixed] = 0
        return result

    def _current_solver(self) -> InnerSolver:
        """All solvers on a hierarchy assemble into the same matrices, so another may have."""
        model, finest = self._model, self._model.levels - 1
        if self._solver is None:
            preconditioning, comm = model.hierarchy.preconditioning(finest), model.mesh.comm
            self._solver = InnerSolver(comm, "tangent_", preconditioning, FallbackHistory())
        if self._matrix is None or anywhere(
            model.mesh.comm, self._matrix.stateGet() != self._state
        ):
            terms = [model.hierarchy.linearised(finest, self.blocks), *model.lower.linearised()]
            self._matrix = model.lower.schur(finest).with_linear_terms(self.blocks)
            self._solver.set_matrix(self._matrix, terms)
            self._state = self._matrix.stateGet()
        return self._solver

    def solve(self, load: PETSc.Vec, rtol: float) -> PETSc.Vec:
        response = self._space.layout.vector()
        if not load.norm():
            return response
        (solver := self._current_solver()).solve(load, response, rtol, rtol)
        if solver.ksp is None or solver.ksp.reason <= 0:
            raise LinearSolveError("a linear solve at the solution did not converge")
        response.array[self._fixed] = 0
        return response

    def solve_like_earlier(self, load: PETSc.Vec, rtol: float) -> PETSc.Vec:
        """Starts from the best combination of this method's earlier solutions. Those of similar
        loads hold the smooth part, which CG finds last. So only the first solve is sure to reach
        `rtol`: the others take a few iterations."""
        response, rest = self._space.layout.vector(), load.copy()
        for earlier, product in self._earlier:
            weight = earlier.dot(load)
            response.axpy(weight, earlier)
            rest.axpy(-weight, product)
        if not rest.norm() > _NEGLIGIBLE * load.norm():
            return response
        if self._earlier:
            self._current_solver().refine(
                rest, new := rest.duplicate(), rtol, lambda n, *_: n >= _FEW_STEPS
            )
            new.array[self._fixed] = 0
        else:
            new = self.solve(rest, rtol)
        response.axpy(1, new)
        if len(self._earlier) < _MOST_EARLIER:
            for earlier, product in self._earlier:
                new.axpy(-product.dot(new), earlier)
            if (size := new.dot(product := self.product(new))) > 0:
                self._earlier.append((new / math.sqrt(size), product / math.sqrt(size)))
        return response
