"""A case in NGSolve. The arguments are its .npz file, and `direct`, `amg` or `sor`."""

import sys

import netgen.meshing
import ngsolve as ng
import numpy as np
from newton import solve

case, is_direct = dict(np.load(sys.argv[1])), sys.argv[2] == "direct"
dimension, p, is_ferro = case["points"].shape[1], float(case["p"]), "flux" in case
ng.SetNumThreads(1)
ng.ngsglobals.msg_level = 0

built = netgen.meshing.Mesh(dim=dimension)
built.AddPoints(np.ascontiguousarray(case["points"]))
# Cells are added region by region, so cellwise data follows this order.
order = np.argsort(~case["iron"], kind="stable")
for name, cells in (
    ("iron", case["cells"][case["iron"]]),
    ("air", case["cells"][~case["iron"]]),
    ("fixed", case["fixed"]),
):
    region = built.AddRegion(name, cells.shape[1] - 1)
    if len(cells):
        built.AddElements(cells.shape[1] - 1, region, np.ascontiguousarray(cells), 0)
mesh = ng.Mesh(built)
if dimension == 2:
    space, D = ng.H1(mesh, order=1, dirichlet="fixed"), ng.grad
else:
    space, D = ng.HCurl(mesh, order=0, dirichlet="fixed"), ng.curl
trial, v = space.TnT()
u = ng.GridFunction(space)
one_point = {ng.TRIG: ng.IntegrationRule(ng.TRIG, 0), ng.TET: ng.IntegrationRule(ng.TET, 0)}
dx = ng.dx(intrules=one_point)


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
    load = ng.LinearForm(cellwise(case["source"]) * v * dx).Assemble().vec

g, floor, is_linear = D(u), ng.Parameter(1e-12), ng.Parameter(1)
b = ng.sqrt(g * g + floor * floor)
if p:
    start, stored, nu, slope = 1.0, b**p / p, b ** (p - 2), (p - 1) * b ** (p - 2)
elif is_ferro:
    decay = 73.89 * ng.exp(-b)
    start, stored = 37.0, 5 * b * b + 73.89 - (1 + b) * decay
    nu, slope = 10 + decay, 10 + (1 - b) * decay
else:
    H, air = ng.BSpline(2, [0, *case["B"]], list(case["H"])), float(case["air"])
    start, stored, nu, slope = (
        mesh.MaterialCF({"iron": in_iron}, default=in_air)
        for in_iron, in_air in (
            (H(1.0), air),
            (H.Integrate()(b), air * b * b / 2),
            (H(b) / b, air),
            (H.Differentiate()(b), air),
        )
    )
nu, bend = is_linear * start + (1 - is_linear) * nu, (1 - is_linear) * (slope - nu) / (b * b)
integrand = nu * D(trial) * D(v) + bend * (g * D(trial)) * (g * D(v))
jacobian = ng.BilinearForm(space, symmetric=is_direct)
jacobian += integrand.Compile() * dx
if dimension == 3 and sys.argv[2] != "sor":
    # The matrix alone is made definite. Gauss-Seidel does not need that.
    jacobian += 1e-6 * float(case["air"] if "B" in case else 1) * trial * v * ng.dx
residual = ng.LinearForm((nu * g * D(v)).Compile() * dx)
preconditioner = None
if sys.argv[2] == "sor":
    preconditioner = ng.Preconditioner(jacobian, "local", GS=True)
elif sys.argv[2] == "amg":
    preconditioner = ng.Preconditioner(jacobian, "h1amg" if dimension == 2 else "hcurlamg")
stored = stored.Compile()


class NGSolve:
    def __init__(self) -> None:
        self.base, self.du, self.right = (u.vec.CreateVector() for _ in range(3))
        self.base.data = u.vec
        self.factors: ng.BaseMatrix | None = None

    def direction(self, linear: bool) -> float:
        is_linear.Set(linear)
        floor.Set(1e-6 * float(case["largest"]))
        u.vec.data = self.base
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
        floor.Set(1e-30)
        u.vec.data = self.base + t * self.du
        return float(ng.Integrate(stored, mesh, order=0) - ng.InnerProduct(load, u.vec))

    def move(self, t: float) -> None:
        self.base.data += t * self.du


solve(NGSolve(), float(case["work"]), lifted=is_ferro)
