"""A 3D magnetic case in NGSolve by its scalar potential, `H = T + grad phi`, and adaptively.

The arguments are the case's .npz file, the order, the share of the error to refine, and the energy
at which to stop, which only hindsight can tell. The time to find `T` is not counted.
"""

import json
import sys
import time

import ngsolve as ng
import numpy as np
from law import coefficients, stored
from newton import searched
from ngsolve.comp import IntegrationRuleSpace
from ngsolve_mesh import mesh_of

_LONGEST = 20

case = dict(np.load(sys.argv[1]))
degree, share, goal = int(sys.argv[2]), *map(float, sys.argv[3:])
mesh, order = mesh_of(case)
B, H = case["B"], case["H"]
inverse = {"p": 0, "B": H, "H": B, "W": B * H - case["W"], "air": 1 / case["air"]}


def cellwise(values: np.ndarray) -> ng.CF:
    columns = [ng.GridFunction(ng.L2(mesh, order=0)) for _ in values.T]
    for column, numbers in zip(columns, values[order].T, strict=True):
        column.vec.FV().NumPy()[:] = numbers
    return ng.CF(tuple(columns))


def source_field() -> ng.GridFunction:
    """In the lowest edge elements, so that a gradient can cancel it in the steel."""
    current = cellwise(case["source"])
    for place, slopes in zip((ng.x, ng.y, ng.z), case["slopes"], strict=True):
        current += place * cellwise(slopes)
    weight = cellwise(np.where(case["source"].any(axis=1), 1.0, 1e5)[:, None])
    space = ng.HCurl(mesh, order=0, dirichlet="free", autoupdate=True)
    trial, v = space.TnT()
    form = ng.BilinearForm(space, symmetric=True)
    form += (weight * ng.curl(trial) * ng.curl(v) + 1e-2 * trial * v) * ng.dx
    load = ng.LinearForm(current * ng.curl(v) * ng.dx(bonus_intorder=1)).Assemble().vec
    field = ng.GridFunction(space, autoupdate=True, nested=True)
    field.vec.data = form.Assemble().mat.Inverse(space.FreeDofs(), "sparsecholesky") * load
    return field


T = source_field()
space = ng.H1(mesh, order=degree, dirichlet="free", hoprolongation=True, autoupdate=True)
phi = ng.GridFunction(space, autoupdate=True, nested=True)
field = T + ng.grad(phi)


def newton(is_first: bool) -> tuple[float, int, ng.CF, ng.comp.DifferentialSymbol]:
    """The energy and the steps; and the permeability, with the rule at whose points it is known."""
    pointwise = IntegrationRuleSpace(mesh, order=degree - 1)
    dx, (trial, v) = ng.dx(intrules=pointwise.GetIntegrationRules()), space.TnT()
    mu, bend = ng.GridFunction(pointwise), ng.GridFunction(pointwise)
    volumes = ng.LinearForm(pointwise.TestFunction() * dx).Assemble().vec.FV().NumPy().copy()
    iron = np.repeat(mesh.ngmesh.Elements3D().NumPy()["index"] == 1, pointwise.ndof // mesh.ne)
    squares = ng.LinearForm((field * field * pointwise.TestFunction()).Compile() * dx)
    once, slope, test = ng.CacheCF(field), ng.grad(trial), ng.grad(v)
    jacobian = ng.BilinearForm(space, symmetric=True)
    jacobian += (
        ng.CacheCF(mu) * slope * test + ng.CacheCF(bend) * (once * slope) * (once * test)
    ) * dx
    preconditioner = ng.Preconditioner(jacobian, "local", GS=True)
    residual = ng.LinearForm((-mu * field * test).Compile() * dx)
    base, step = phi.vec.CreateVector(), phi.vec.CreateVector()

    def sizes() -> np.ndarray:
        return np.sqrt(squares.Assemble().vec.FV().NumPy() / volumes)

    def coenergy(t: float) -> float:
        phi.vec.data = base + t * step
        return float(volumes @ stored(inverse, iron, sizes()))

    base.data, step[:] = phi.vec, 0
    value = coenergy(0)
    for count in range(1, 60):
        is_linear = is_first and count == 1
        mu.vec.FV().NumPy()[:], bend.vec.FV().NumPy()[:] = coefficients(
            inverse, iron, sizes(), is_linear
        )
        jacobian.Assemble()
        solver = ng.CGSolver(jacobian.mat, preconditioner.mat, tol=1e-2, maxiter=2000)
        base.data, step.data = phi.vec, solver * residual.Assemble().vec
        before, fall = value, -float(ng.InnerProduct(residual.vec, step))
        t, value = (1.0, coenergy(1)) if is_linear else searched(coenergy, value, fall)
        phi.vec.data = base + t * step
        if -value >= goal or before - value < 3e-4 * value:
            break
    return -value, count, mu, dx


def refine(mu: ng.CF, dx: ng.comp.DifferentialSymbol) -> None:
    """Doerfler's marking, by the distance of B from a field with no normal jumps."""
    means = ng.GridFunction(ng.L2(mesh, order=0))
    sizes = np.array(ng.Integrate(1, mesh, order=0, element_wise=True))
    means.vec.FV().NumPy()[:] = np.array(ng.Integrate(mu * dx, mesh, element_wise=True)) / sizes
    recovered = ng.GridFunction(ng.HDiv(mesh, order=degree - 1))
    recovered.Set((means * field).Compile())
    misfit = (recovered - means * field) ** 2 / means
    errors = np.array(ng.Integrate(misfit.Compile(), mesh, order=2 * degree - 2, element_wise=True))
    falling = np.sort(errors)[::-1]
    least = falling[np.searchsorted(np.cumsum(falling), share * errors.sum())]
    mesh.ngmesh.Elements3D().NumPy()["refine"] = errors >= least
    mesh.Refine()


began, solves = time.perf_counter(), 0
while True:
    energy, steps, permeability, rule = newton(is_first=not solves)
    seconds, solves = time.perf_counter() - began, solves + steps
    print(space.ndof, steps, energy, seconds, file=sys.stderr)
    if energy >= goal or seconds > _LONGEST or not share:
        break
    refine(permeability, rule)
print(json.dumps({"seconds": seconds, "solves": solves, "value": energy}))
