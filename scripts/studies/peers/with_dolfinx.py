"""A 2D case in DOLFINx. The arguments are its .npz file, `amg` or `direct`, and the order."""

import sys

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem import petsc
from law import coefficients, stored
from mpi4py import MPI
from newton import solve
from petsc4py import PETSc

case, degree = dict(np.load(sys.argv[1])), int(sys.argv[3])
exactness = 2 * degree - 2  # the least that is exact for a linear law
cells, points = case["cells"].astype(np.int64), case["points"]
if hasattr(fem, "functionspace"):
    import basix.ufl

    cell = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))
    domain, space = mesh.create_mesh(MPI.COMM_WORLD, cells, x=points, e=cell), fem.functionspace
    at_points = basix.ufl.quadrature_element("triangle", degree=exactness)
else:
    cell = ufl.Mesh(ufl.VectorElement("Lagrange", "triangle", 1))
    domain, space = mesh.create_mesh(MPI.COMM_WORLD, cells, points, cell), fem.FunctionSpace
    at_points = ufl.FiniteElement("Quadrature", ufl.triangle, exactness, quad_scheme="default")
order = np.array(domain.topology.original_cell_index)
V, cellwise = space(domain, ("Lagrange", degree)), space(domain, ("DG", 0))
pointwise = space(domain, at_points) if degree > 1 else cellwise
domain.topology.create_connectivity(1, 2)
outline = fem.locate_dofs_topological(V, 1, mesh.exterior_facet_indices(domain.topology))
bcs = [fem.dirichletbc(0.0, outline, V)]
u, trial, v = fem.Function(V), ufl.TrialFunction(V), ufl.TestFunction(V)
source, nu, bend = fem.Function(cellwise), fem.Function(pointwise), fem.Function(pointwise)
source.x.array[:] = case["source"][order, 0]
load = fem.assemble_vector(fem.form(source * v * ufl.dx(degree=degree))).array.copy()
dx, one = ufl.dx(degree=exactness), ufl.TestFunction(pointwise)
volumes = fem.assemble_vector(fem.form(one * dx)).array.copy()
iron, g = np.empty(len(volumes), bool), ufl.grad(u)
places = pointwise.dofmap.list
iron[getattr(places, "array", places).reshape(len(order), -1)] = case["iron"][order, None]

squares = fem.form(g**2 * one * dx)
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
            if sys.argv[2] == "amg"
            else "-ksp_type preonly -pc_type cholesky -pc_factor_mat_solver_type cholmod"
        )
        self.ksp = PETSc.KSP().create()
        self.ksp.setFromOptions()

    def sizes(self, t: float) -> np.ndarray:
        u.x.array[:] = self.base + t * self.du.array_r
        return np.sqrt(fem.assemble_vector(squares).array / volumes)

    def direction(self, linear: bool) -> float:
        nu.x.array[:], bend.x.array[:] = coefficients(case, iron, self.sizes(0), linear)
        self.matrix.zeroEntries()
        petsc.assemble_matrix(self.matrix, jacobian, bcs=bcs)
        self.matrix.assemble()
        self.right.array[:] = load - fem.assemble_vector(residual).array
        self.right.array[outline] = 0
        self.ksp.setOperators(self.matrix)
        self.ksp.solve(self.right, self.du)
        return -float(self.right.dot(self.du))

    def energy(self, t: float) -> float:
        return float(volumes @ stored(case, iron, self.sizes(t)) - load @ u.x.array)

    def move(self, t: float) -> None:
        self.base += t * self.du.array_r
        u.x.array[:] = self.base


def force() -> float:
    """Along y, by Maxwell's stress and a weight that falls from the body through the air."""
    weight = fem.Function(space(domain, ("Lagrange", 1)))
    weight.x.array[:] = case["weight"][domain.geometry.input_global_indices]
    field, fall = ufl.as_vector((g[1], -g[0])), ufl.grad(weight)
    stress = field[1] * ufl.dot(field, fall) - field**2 * fall[1] / 2
    return -float(case["air"] * fem.assemble_scalar(fem.form(stress * dx)))


solve(Dolfinx(), case, False, force if "weight" in case else None)
