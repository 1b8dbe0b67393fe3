"""The windings' inductances, from linear problems at the solution. See docs/magnetostatics.md."""

from __future__ import annotations

from typing import Any

import numpy as np
from petsc4py import PETSc

from ...fem.assembly.conductors import Winding
from ...fem.assembly.null_spaces import Constants
from ...fem.solution import Solution
from ...laws.blocks import empty_blocks, set_isotropic, symmetric_product, times
from ...laws.kernels.base import Trait
from ...laws.kernels.choice import kernel_of
from ...laws.points import Floor, Points
from ...laws.radial import dots, norms
from ...linalg.fallback import FallbackHistory, LinearSolveError
from ...linalg.inner import InnerSolver
from ...native import compiled
from ...runtime.arrays import Floats, chunks, peak
from ...runtime.parallel import largest

# Each costs a linear solve or two, so beyond this many they must be asked for.
MOST_WINDINGS = 12
# An inductance's error is about the square of this.
_RTOL = 1e-4


def winding_results(
    solution: Solution, scale: float, wanted: bool | None, warnings: list[str]
) -> dict[str, Any]:
    """The report's `windings`, and its `inductance_matrix` if `wanted` or cheap enough."""
    model, windings = solution.model, solution.model.sources.windings
    names, count = list(windings), len(windings)
    linkages = np.array([winding.linkage(solution.local) for winding in windings.values()])
    currents = np.array([winding.current for winding in windings.values()])
    own, matrix = np.full(count, np.nan), None
    if np.count_nonzero(currents) == 1 and not model.has_field_without_windings:
        own[currents != 0] = linkages[currents != 0] / currents[currents != 0]

    if wanted is None and count > MOST_WINDINGS:
        warnings.append(
            f"the inductances of {count} windings are left out, since each costs a linear solve; "
            "`inductance_matrix=True` asks for them, and `inductance_matrix=False` declines."
        )
    elif wanted is not False and count:
        try:
            own, matrix = _inductances(solution, own)
        except LinearSolveError as error:
            warnings.append(f"the inductances are left out, since {error}.")

    results: dict[str, Any] = {"windings": {}}
    for index, name in enumerate(names):
        results["windings"][name] = {
            "current": currents[index],
            "flux_linkage": scale * linkages[index],
            "inductance": scale * own[index],
            "incremental_inductance": None if matrix is None else scale * matrix[index, index],
        }
    if matrix is not None:
        rows = (dict(zip(names, scale * row, strict=True)) for row in matrix)
        results["inductance_matrix"] = dict(zip(names, rows, strict=True))
    return results


def _inductances(solution: Solution, own: Floats) -> tuple[Floats, Floats]:
    """Fills in `own`, each winding's secant inductance, and gives the incremental matrix."""
    model, windings = solution.model, list(solution.model.sources.windings.values())
    is_linear = all(material.is_linear for material in model.materials.all)
    missing = np.flatnonzero(np.isnan(own))
    if is_linear and not len(missing):
        return own, np.diag(own)
    matrix = _matrix(solution, windings, _blocks(solution, is_tangent=True))
    if is_linear:
        own[missing] = matrix.diagonal()[missing]
    elif len(missing):
        frozen = _blocks(solution, is_tangent=False)
        own[missing] = _matrix(solution, [windings[i] for i in missing], frozen).diagonal()
    return own, matrix


def _blocks(solution: Solution, is_tangent: bool) -> Floats:
    """`dH/dB` at each point, or its reluctivity `H / B` frozen."""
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


def _unit_load(solution: Solution, winding: Winding) -> PETSc.Vec:
    model, layout = solution.model, solution.space.layout
    local = layout.zeros()
    winding.add_load(local, 1.0)
    load = layout.collect(local)
    load.array[model.hierarchy.owned_fixed(model.levels - 1)] = 0
    if isinstance(model.kernel, Constants):
        model.kernel.project(load)
    return load


def _matrix(solution: Solution, windings: list[Winding], blocks: Floats) -> Floats:
    """`f_i . S^-1 f_j`, as `f_i . x_j + x_i . (f_j - S x_j)`, whose error is of second order."""
    hierarchy, space, finest = solution.model.hierarchy, solution.space, solution.model.levels - 1
    lower = solution.model.lower
    preconditioning = hierarchy.preconditioning(finest)
    solver = InnerSolver(solution.comm, "tangent_", preconditioning, FallbackHistory())
    loads = [_unit_load(solution, winding) for winding in windings]
    responses, result = list[PETSc.Vec](), np.zeros((len(windings),) * 2)
    try:
        terms = [hierarchy.linearised(finest, blocks), *lower.linearised()]
        solver.set_matrix(lower.schur(finest).with_linear_terms(blocks), terms)
        for j, load in enumerate(loads):
            response = space.layout.vector()
            solver.solve(load, response, _RTOL, _RTOL)
            if solver.ksp is None or solver.ksp.reason <= 0:
                raise LinearSolveError("their linear solve did not converge")
            response.array[hierarchy.owned_fixed(finest)] = 0
            responses.append(response)
            residual = load - _product(solution, blocks, response)
            for i, earlier in enumerate(responses):
                result[i, j] = result[j, i] = loads[i].dot(response) + earlier.dot(residual)
    finally:
        solver.destroy()
    return result


def _product(solution: Solution, blocks: Floats, u: PETSc.Vec) -> PETSc.Vec:
    """`S u`, without the shift that the assembled matrix of a singular problem has."""
    space, result = solution.space, u.duplicate()
    B, H = np.empty_like(solution.du), np.zeros_like(solution.du)
    space.operator.apply(u, B)
    compiled.add_flux(*B.shape, blocks, B, H)
    space.operator.apply_transpose(space.weights, H, result)
    solution.model.lower.add_product(u, result)
    return result
