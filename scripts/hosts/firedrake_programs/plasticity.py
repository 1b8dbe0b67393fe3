"""One load step of a cantilever of von Mises steel with linear hardening, in plane strain."""

import firedrake as fd
from petsc4py import PETSc
from ufl import Identity, as_matrix, conditional, dev, dx, grad, inner, sqrt, sym, tr

import dualtpd_snes  # added

n = PETSc.Options().getInt("n", 32)
mesh = fd.RectangleMesh(2 * n, n // 2, 4, 1)
V = fd.VectorFunctionSpace(mesh, "CG", 1)
bcs = [fd.DirichletBC(V, 0, 1)]
plastic = fd.Function(fd.VectorFunctionSpace(mesh, "DG", 0, dim=3))  # xx, yy and xy so far
u, v = fd.Function(V), fd.TestFunction(V)
bulk, shear, hardening, yield_stress = 175e3, 81e3, fd.Constant(0.01), 250
xx, yy, xy = plastic
e = sym(grad(u))
strain = as_matrix(
    [[e[0, 0] - xx, e[0, 1] - xy, 0], [e[0, 1] - xy, e[1, 1] - yy, 0], [0, 0, xx + yy]]
)
trial = 2 * shear * dev(strain)
size = sqrt(1e-12 + 1.5 * inner(trial, trial))
kept = conditional(size > yield_stress, hardening + (1 - hardening) * yield_stress / size, 1)
stress = kept * trial + bulk * tr(strain) * Identity(3)
F = sum(stress[i, j] * sym(grad(v))[i, j] for i in range(2) for j in range(2)) * dx(degree=1)
F += 12 * v[1] * dx(degree=1)
fd.solve(F == 0, u, bcs, solver_parameters={"snes_type": "dualtpd"})
PETSc.Sys.Print(f"norm {fd.norm(u):.6g}")
