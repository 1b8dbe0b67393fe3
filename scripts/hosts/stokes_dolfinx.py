"""Power-law and Bingham Stokes flow in the unit square, with DOLFINx's Taylor-Hood elements.

mpiexec -n 2 scripts/python scripts/hosts/stokes_dolfinx.py -p 1.1
mpiexec -n 2 scripts/python scripts/hosts/stokes_dolfinx.py -flow cavity -yield_stress 2

The flows and the options are those of stokes_skfem.py.
"""

import dualtpd_snes

# isort: split
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem import petsc
from dolfinx_tools import lagrange
from mpi4py import MPI
from numpy.typing import NDArray
from petsc4py import PETSc

options = PETSc.Options()
kind, n = options.getString("flow", "channel"), options.getInt("n", 32)
p, yield_stress = options.getReal("p", 2), options.getReal("yield_stress", 0)
order = options.getInt("order", 2)
if kind not in ("channel", "cavity") or order < 2:
    raise SystemExit("-flow must be channel or cavity, and -order at least 2")
# The channel's fall in pressure, which makes a strain rate of 1 at the walls.
drop = np.sqrt(2) * (1 + yield_stress)


def channel(x: NDArray) -> NDArray:
    q = p / (p - 1)
    excess = np.maximum(np.sqrt(2) * drop * abs(x[1] - 0.5) - yield_stress, 0)
    return np.stack([(1 - excess**q) / (drop * q), 0 * x[0]])


def cavity(x: NDArray) -> NDArray:
    return np.stack([np.isclose(x[1], 1) * 16 * (x[0] * (1 - x[0])) ** 2, 0 * x[0]])


def integral(form: ufl.Form) -> float:
    return float(square.comm.allreduce(fem.assemble_scalar(fem.form(form))))


def function(space: fem.FunctionSpace, owned: NDArray) -> fem.Function:
    result = fem.Function(space)
    result.x.array[: len(owned)] = owned
    result.x.scatter_forward()
    return result


square = mesh.create_unit_square(MPI.COMM_WORLD, n, n)
V, Q = lagrange(square, order, is_vector=True), lagrange(square, order - 1)
given = fem.Function(V)
given.interpolate(channel if kind == "channel" else cavity)
outline = mesh.locate_entities_boundary(square, 1, lambda x: np.full(x.shape[1], True))
bcs = [fem.dirichletbc(given, fem.locate_dofs_topological(V, 1, outline))]

law: dualtpd_snes.Law = dualtpd_snes.PowerLaw(p)
if yield_stress:
    law = dualtpd_snes.YieldLaw(law, yield_stress)
load = ufl.dot(fem.Constant(square, (0.0, 0.0)), ufl.TestFunction(V)) * ufl.dx
problem = dualtpd_snes.from_dolfinx(
    V, law, load, bcs, quadrature_degree=2 * order, derivative=lambda v: ufl.sym(ufl.grad(v))
)
# With this sign, the multiplier is the pressure. B is assembled without the boundary conditions.
B = petsc.assemble_matrix(fem.form(-ufl.div(ufl.TrialFunction(V)) * ufl.TestFunction(Q) * ufl.dx))
B.assemble()
problem.constrain(B)

snes = PETSc.SNES().create(problem.comm)
x = problem.attach(snes)
snes.setType("dualtpd")
snes.setFromOptions()
snes.solve(None, x)

PETSc.Sys.Print(f"reason {snes.reason} steps {snes.its} energy {problem.energy(x):.9e}")
if kind == "channel":
    u, pressure = function(V, problem.split(x)[1]), function(Q, problem.multiplier(x))
    error = np.sqrt(integral((u - given) ** 2 * ufl.dx) / integral(given**2 * ufl.dx))
    place = ufl.SpatialCoordinate(square)
    on_wall = ufl.conditional(place[1] < 1e-12, 1, 0)
    slope = 12 * integral(on_wall * pressure * (place[0] - 0.5) * ufl.ds)
    PETSc.Sys.Print(f"velocity_error {error:.2e} pressure_error {abs(slope / drop + 1):.2e}")
