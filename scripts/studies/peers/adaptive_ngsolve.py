"""A p-Laplacian with f = 1 by adaptive NGSolve: nested Newton, Cholesky and flux recovery.

The arguments are the case's .npz file, the order, the share of the error to refine, the Newton
steps on each refined mesh, and the energy at which to stop. Only hindsight ends the run, so
the exact energy and the last mesh's estimate are not counted.
"""

import json
import sys
import time

import ngsolve as ng
import numpy as np
from newton import searched
from ngsolve_mesh import mesh_of

case = dict(np.load(sys.argv[1]))
degree, share, steps, goal = int(sys.argv[2]), *map(float, sys.argv[3:])
mesh, p = mesh_of(case)[0], float(case["p"])
began = time.perf_counter()

space = ng.H1(mesh, order=degree, dirichlet="fixed", hoprolongation=True, autoupdate=True)
trial, v = space.TnT()
u = ng.GridFunction(space, autoupdate=True, nested=True)
g, is_linear = ng.grad(u), ng.Parameter(1)
dx = ng.dx(intrules={ng.TRIG: ng.IntegrationRule(ng.TRIG, 2 * degree)})
size = g * g + 1e-12
nu = size if p == 4 else size ** (p / 2 - 1)
stored = (nu * size / p - u).Compile()
tangent = nu * (
    ng.grad(trial) * ng.grad(v) + (p - 2) / size * (g * ng.grad(trial)) * (g * ng.grad(v))
)
jacobian = ng.BilinearForm(space, symmetric=True)
jacobian += (is_linear * ng.grad(trial) * ng.grad(v) + (1 - is_linear) * tangent).Compile() * dx
residual = ng.LinearForm((v - nu * g * ng.grad(v)).Compile() * dx)
recovered = ng.GridFunction(
    ng.HDiv(mesh, order=degree - 1, RT=True, autoupdate=True), autoupdate=True
)
misfit = ((recovered - nu * g) ** 2 / (nu + ng.Norm(recovered) ** (1 - 1 / (p - 1)))).Compile()


def newton(count: int) -> None:
    base, du, factors = u.vec.CreateVector(), u.vec.CreateVector(), None

    def energy_at(t: float) -> float:
        u.vec.data = base + t * du
        return float(ng.Integrate(stored, mesh, order=2 * degree))

    energy = float(ng.Integrate(stored, mesh, order=2 * degree))
    for _ in range(count):
        jacobian.Assemble()
        residual.Assemble()
        if factors is None:
            factors = jacobian.mat.Inverse(space.FreeDofs(), "sparsecholesky")
        else:
            factors.Update()
        base.data, du.data = u.vec, factors * residual.vec
        t, energy = searched(energy_at, energy, -float(ng.InnerProduct(residual.vec, du)))
        u.vec.data = base + t * du
        is_linear.Set(0)


def refine() -> None:
    """Doerfler's marking."""
    recovered.Set((nu * g).Compile())
    errors = np.array(ng.Integrate(misfit, mesh, order=2 * degree, element_wise=True))
    falling = np.sort(errors)[::-1]
    least = falling[np.searchsorted(np.cumsum(falling), share * errors.sum())]
    mesh.ngmesh.Elements2D().NumPy()["refine"] = errors >= least
    mesh.Refine()


newton(solves := 6)
while True:
    seconds = time.perf_counter() - began
    exact = float(ng.Integrate(stored, mesh, order=4 * degree))
    if exact <= goal or seconds > 40:
        break
    began = time.perf_counter() - seconds
    refine()
    newton(int(steps))
    solves += int(steps)
print(json.dumps({"seconds": seconds, "solves": solves, "value": exact}))
