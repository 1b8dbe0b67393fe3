"""Prints the seconds of the benchmark's unit: plain CG and Galerkin PCMG on the square, to 1e-6.

Set-up is counted. Assembling the matrix and the prolongations is not.
"""

import sys
import time

import dualtpd_snes  # noqa: F401

# isort: split
from petsc4py import PETSc

from dualtpd_snes import Mesh, ScalarProblem
from dualtpd_snes.laws.blocks import empty_blocks, set_isotropic
from dualtpd_snes.model.building.data import discretise

model = discretise(ScalarProblem(Mesh.built_in("square", int(sys.argv[1])), source=1))
problem, blocks = model.problem(model.levels - 1), empty_blocks(len(model.mesh.cells), 2)
set_isotropic(blocks, 1.0)
matrix, load = problem.schur.assemble([blocks]), problem.load
load.array[problem.fixed] = 0
PETSc.Options().insertString(
    f"-ksp_type cg -ksp_rtol 1e-6 -pc_type mg -pc_mg_levels {model.levels} -pc_mg_galerkin "
    "-mg_levels_ksp_type richardson -mg_levels_ksp_max_it 1 -mg_levels_pc_type sor "
    # The Galerkin product leaves the coarse Dirichlet rows empty.
    "-mg_levels_pc_sor_diagonal_shift 1e-30 -mg_coarse_pc_type svd"
)

began = time.perf_counter()
ksp = PETSc.KSP().create()
ksp.setOperators(matrix)
ksp.setFromOptions()
for level in range(1, model.levels):
    ksp.getPC().setMGInterpolation(level, model.hierarchy.interpolation(level))
ksp.solve(load, problem.vector())
if ksp.reason <= 0:
    raise SystemExit(f"not converged: reason {ksp.reason}")
print(time.perf_counter() - began)
