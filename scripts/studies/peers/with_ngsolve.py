"""A case in NGSolve. The arguments are its .npz file, a linear solver and the order.

The solver is `direct`, `amg`, `sor` or `bddc`.
"""

import sys

import ngsolve as ng
import numpy as np
from law import coefficients, stored
from newton import solve
from ngsolve.comp import IntegrationRuleSpace
from ngsolve_mesh import mesh_of

case, is_direct = dict(np.load(sys.argv[1])), sys.argv[2] == "direct"
dimension, is_ferro = case["points"].shape[1], "flux" in case
degree = int(sys.argv[3])
mesh, order = mesh_of(case)
if dimension == 2:
    space, D = ng.H1(mesh, order=degree, dirichlet="fixed"), ng.grad
else:
    # Its order 0 is our order 1. Above, the curls have the same degree.
    space, D = ng.HCurl(mesh, order=degree * (degree > 1), nograds=True, dirichlet="fixed"), ng.curl
trial, v = space.TnT()
u = ng.GridFunction(space)
# The least that is exact for a linear law.
exactness = 2 * degree - 2
pointwise = IntegrationRuleSpace(mesh, order=degree - 1)
dx = ng.dx(intrules=pointwise.GetIntegrationRules())


def cellwise(values: np.ndarray) -> ng.CF:
    columns = [ng.GridFunction(ng.L2(mesh, order=0)) for _ in values.T]
    for column, numbers in zip(columns, values[order].T, strict=True):
        column.vec.FV().NumPy()[:] = numbers
    return ng.CF(tuple(columns))


if is_ferro:
    load = ng.LinearForm(cellwise(case["flux"]) * D(v) * dx).Assemble().vec
    wave = ng.cos(4 * ng.x) * ng.cos(4 * ng.y) * ng.cos(4 * ng.z)
    u.Set((0, 0, wave), ng.BND, dual=True, bonus_intorder=4)
else:
    source = cellwise(case["source"])
    for place, slopes in zip((ng.x, ng.y, ng.z), case.get("slopes", []), strict=False):
        source += place * cellwise(slopes)
    load = ng.LinearForm(source * v * ng.dx(bonus_intorder=1)).Assemble().vec

g, nu, bend = D(u), ng.GridFunction(pointwise), ng.GridFunction(pointwise)
volumes = ng.LinearForm(pointwise.TestFunction() * dx).Assemble().vec.FV().NumPy().copy()
iron = np.repeat(case["iron"][order], pointwise.ndof // len(order))
squares = ng.LinearForm((g * g * pointwise.TestFunction()).Compile() * dx)
once = ng.CacheCF(g)
integrand = ng.CacheCF(nu) * D(trial) * D(v) + ng.CacheCF(bend) * (once * D(trial)) * (once * D(v))
jacobian = ng.BilinearForm(space, symmetric=is_direct)
jacobian += integrand * dx
if dimension == 3 and sys.argv[2] != "sor":
    # The matrix alone is made definite. Gauss-Seidel does not need that.
    jacobian += 1e-6 * float(case["air"] if "B" in case else 1) * trial * v * ng.dx
residual = ng.LinearForm((nu * g * D(v)).Compile() * dx)
preconditioner = None
if sys.argv[2] == "sor":
    preconditioner = ng.Preconditioner(jacobian, "local", GS=True)
elif sys.argv[2] == "bddc":
    preconditioner = ng.Preconditioner(jacobian, "bddc", inverse="sparsecholesky")
elif sys.argv[2] == "amg":
    preconditioner = ng.Preconditioner(jacobian, "h1amg" if dimension == 2 else "hcurlamg")


class NGSolve:
    def __init__(self) -> None:
        self.base, self.du, self.right = (u.vec.CreateVector() for _ in range(3))
        self.base.data, self.du[:] = u.vec, 0
        self.factors: ng.BaseMatrix | None = None

    def sizes(self, t: float) -> np.ndarray:
        u.vec.data = self.base + t * self.du
        return np.sqrt(squares.Assemble().vec.FV().NumPy() / volumes)

    def direction(self, linear: bool) -> float:
        nu.vec.FV().NumPy()[:], bend.vec.FV().NumPy()[:] = coefficients(
            case, iron, self.sizes(0), linear
        )
        jacobian.Assemble()
        self.right.data = load - residual.Assemble().vec
        if preconditioner is not None:
            inverse = ng.CGSolver(jacobian.mat, preconditioner.mat, tol=1e-2, maxiter=2000)
        elif self.factors is None:
            inverse = self.factors = jacobian.mat.Inverse(space.FreeDofs(), "sparsecholesky")
        else:
            inverse = self.factors
            inverse.Update()  # keeps the ordering
        self.du.data = inverse * self.right
        return -float(ng.InnerProduct(self.right, self.du))

    def energy(self, t: float) -> float:
        return float(volumes @ stored(case, iron, self.sizes(t)) - ng.InnerProduct(load, u.vec))

    def move(self, t: float) -> None:
        self.base.data += t * self.du
        u.vec.data = self.base


def force() -> float:
    """Along y, by Maxwell's stress and a weight that falls from the body through the air."""
    weight = ng.GridFunction(ng.H1(mesh))
    weight.vec.FV().NumPy()[:] = case["weight"]
    field, fall = ng.CF((g[1], -g[0])), ng.grad(weight)
    stress = field[1] * (field * fall) - field * field * fall[1] / 2
    return -float(case["air"]) * float(ng.Integrate(stress, mesh, order=exactness))


solve(NGSolve(), case, is_ferro, force if "weight" in case else None)
