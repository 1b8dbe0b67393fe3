"""A 2D case in DOLFINx, with CG and BoomerAMG. The argument is the case's .npz file."""

import sys

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem import petsc
from mpi4py import MPI
from newton import solve
from petsc4py import PETSc

case = np.load(sys.argv[1])
cells, points = case["cells"].astype(np.int64), case["points"]
if hasattr(fem, "functionspace"):
    import basix.ufl

    cell = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))
    domain, space = mesh.create_mesh(MPI.COMM_WORLD, cells, x=points, e=cell), fem.functionspace
else:
    cell = ufl.Mesh(ufl.VectorElement("Lagrange", "triangle", 1))
    domain, space = mesh.create_mesh(MPI.COMM_WORLD, cells, points, cell), fem.FunctionSpace
order = np.array(domain.topology.original_cell_index)
V, cellwise = space(domain, ("Lagrange", 1)), space(domain, ("DG", 0))
domain.topology.create_connectivity(1, 2)
outline = fem.locate_dofs_topological(V, 1, mesh.exterior_facet_indices(domain.topology))
bcs = [fem.dirichletbc(0.0, outline, V)]
u, trial, v, dx = fem.Function(V), ufl.TrialFunction(V), ufl.TestFunction(V), ufl.dx(degree=0)
source, nu, bend = (fem.Function(cellwise) for _ in range(3))
source.x.array[:] = case["source"][order, 0]
load = fem.assemble_vector(fem.form(source * v * ufl.dx(degree=1))).array.copy()
volumes = fem.assemble_vector(fem.form(ufl.TestFunction(cellwise) * dx)).array.copy()
iron, g = case["iron"][order], ufl.grad(u)

# The law is evaluated once a cell by NumPy. UFL has no tables, and its pow is slower.
squares = fem.form(g**2 * ufl.TestFunction(cellwise) * dx)
residual = fem.form(nu * ufl.dot(g, ufl.grad(v)) * dx)
along = ufl.dot(g, ufl.grad(trial)) * ufl.dot(g, ufl.grad(v))
jacobian = fem.form((nu * ufl.dot(ufl.grad(trial), ufl.grad(v)) + bend * along) * dx)


class Dolfinx:
    def __init__(self) -> None:
        self.matrix = petsc.create_matrix(jacobian)
        self.du, self.right = self.matrix.createVecs()
        self.base = np.zeros(len(load))
        PETSc.Options().insertString(
            "-ksp_type cg -ksp_rtol 1e-2 -ksp_norm_type natural -pc_type hypre "
            "-pc_hypre_boomeramg_coarsen_type HMIS -pc_hypre_boomeramg_interp_type ext+i "
            "-pc_hypre_boomeramg_P_max 4 -pc_hypre_boomeramg_no_CF "
            "-pc_hypre_boomeramg_relax_type_down l1-Gauss-Seidel "
            "-pc_hypre_boomeramg_relax_type_up backward-l1-Gauss-Seidel"
        )
        self.ksp = PETSc.KSP().create()
        self.ksp.setFromOptions()

    def sizes(self, t: float) -> np.ndarray:
        u.x.array[:] = self.base + t * self.du.array_r
        return np.sqrt(fem.assemble_vector(squares).array / volumes)

    def direction(self, linear: bool) -> float:
        b, p = self.sizes(0), float(case["p"])
        b = np.maximum(b, 1e-6 * b.max() or 1e-6)
        if p:
            nu.x.array[:] = 1 if linear else b ** (p - 2)
            slope = (p - 1) * nu.x.array
        else:
            B, H = case["B"], case["H"]
            nu.x.array[:] = np.where(iron, np.interp(b + linear, B, H) / (b + linear), case["air"])
            slope = np.where(iron, np.interp(b, B, np.gradient(H, B)), case["air"])
        bend.x.array[:] = 0 if linear else (slope - nu.x.array) / b**2
        self.matrix.zeroEntries()
        petsc.assemble_matrix(self.matrix, jacobian, bcs=bcs)
        self.matrix.assemble()
        self.right.array[:] = load - fem.assemble_vector(residual).array
        self.right.array[outline] = 0
        self.ksp.setOperators(self.matrix)
        self.ksp.solve(self.right, self.du)
        return -float(self.right.dot(self.du))

    def energy(self, t: float) -> float:
        b, p = self.sizes(t), float(case["p"])
        if p:
            return float(volumes @ b**p / p - load @ u.x.array)
        B, H, W = case["B"], case["H"], case["W"]
        piece = np.searchsorted(B, b, side="right") - 1
        stored = W[piece] + (b - B[piece]) * (H[piece] + np.interp(b, B, H)) / 2
        return float(volumes @ np.where(iron, stored, case["air"] * b * b / 2) - load @ u.x.array)

    def move(self, t: float) -> None:
        self.base += t * self.du.array_r


case = dict(case)
solve(Dolfinx(), float(case["work"]), lifted=False)
