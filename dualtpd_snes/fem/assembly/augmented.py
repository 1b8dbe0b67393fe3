"""The paper's augmented formulation: a second, linear term that penalises the divergence.

Its `D` is `m^-1 G^T M`, with `m` the lumped nodal mass, its weights are `m`, and its `sigma` is
the multiplier `phi`. Rows of Dirichlet vertices are zero, so `phi` vanishes there.
"""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from ...hosts.problem import SaddleProblem
from ...laws.power import LinearLaw
from ...linalg.penalty import PenalisedSchur
from ...runtime.arrays import Floats
from ..elements.hierarchy import SpaceHierarchy
from ..elements.hiptmair_xu import AugmentedPreconditioning
from ..elements.lagrange import Lagrange
from ..elements.nedelec import Nedelec
from ..elements.space import Field
from .boundary import Boundary


def add_multiplier(
    problem: SaddleProblem,
    hierarchy: SpaceHierarchy,
    level: int,
    boundary: Boundary,
    beta: float,
    exact: Field | None,
) -> None:
    space = hierarchy.spaces[level]
    assert isinstance(space, Nedelec)
    nodal_spaces = [Lagrange(each.mesh) for each in hierarchy.spaces[: level + 1]]
    grounded = [each.on_facets(boundary.fixed_facets(each.mesh)) for each in nodal_spaces]
    nodal = nodal_spaces[-1]

    def lumped(values: Floats) -> Floats:
        return nodal.tested_cellwise(values[:, None]).array_r.copy()

    masses = lumped(np.ones(len(space.dofs)))
    scaling = nodal.layout.vector()
    scaling.array[:] = ~grounded[-1][: len(masses)] / masses
    gradients, integrals = nodal.operator.matrix(), space.cell_integrals().matrix()
    divergence = gradients.transposeMatMult(integrals)
    divergence.diagonalScale(scaling, None)
    gradients.destroy()
    integrals.destroy()

    offset = None
    if exact:
        moments: PETSc.Vec = nodal.layout.vector()
        nodal.operator.apply_transpose(space.volumes, space.means_of(exact), moments)
        offset = -scaling.array_r * moments.array_r
    term = problem.add_term(divergence, masses, LinearLaw(1 / beta), offset=offset)
    term.average = lambda values: lumped(values) / masses
    schur = PenalisedSchur(hierarchy.assembler(level), term.operator, masses, problem.fixed)
    problem.use_schur(schur)
    problem.preconditioning = AugmentedPreconditioning(
        space, hierarchy.fixed[level], schur, SpaceHierarchy(nodal_spaces, grounded, singular=True)
    )
