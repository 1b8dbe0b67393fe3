"""A superconductor's loss by an H-formulation in NGSolve.

The arguments are a case's .npz file, the steps in a period, the order in time (1 or 2), and the
start of each step: `last`, or `extrapolated`. Newton's method has an exact line search on the
step's energy. The linear parts are assembled once, and the factorisation keeps its ordering.
"""

import json
import sys
import time

import netgen.meshing
import ngsolve as ng
import numpy as np
from scipy import sparse

ng.SetNumThreads(1)
ng.ngsglobals.msg_level = 0
MU0, EC, PERIOD = 4e-7 * np.pi, 1e-4, 0.02
# Of the air, in ohm metres. A smaller one conducts, and a larger one spoils the factorisation.
AIR = 1e-2
# The conductor's resistivity in the field that the source adds to each first guess.
UNIFORM = 1e-9
# Newton ends when its decrement is this fraction of the step's heat.
RTOL = 1e-3

case = dict(np.load(sys.argv[1]))
count, order, start = int(sys.argv[2]), int(sys.argv[3]), sys.argv[4]
critical, n, d = float(case["critical"]), float(case["n"]), case["points"].shape[1]
built = netgen.meshing.Mesh(dim=d)
built.AddPoints(np.ascontiguousarray(case["points"]))
for name, keys in ("conductor", ["conductor", "tips"]), ("air", ["air"]), ("fixed", ["fixed"]):
    region = built.AddRegion(name, dimension := d - (name == "fixed"))
    for cells in (case[key] for key in keys if len(case[key])):
        built.AddElements(dimension, region, np.ascontiguousarray(cells, np.int32), 0)
mesh = ng.Mesh(built)

began = time.perf_counter()
space = ng.HCurl(mesh, order=0, dirichlet="fixed")
(H, v), field, free = space.TnT(), ng.GridFunction(space), space.FreeDofs()
inside = ng.dx("conductor", bonus_intorder=-8)
mass = ng.BilinearForm(MU0 * H * v * ng.dx, symmetric=True).Assemble().mat
curls = ng.curl(H) * ng.curl(v)
air = ng.BilinearForm(mesh.MaterialCF({"air": AIR}) * curls * ng.dx, symmetric=True).Assemble().mat
J = ng.curl(field)
squares = J * J / critical**2 + 1e-30
bend = (n - 1) * (J * ng.curl(H)) * (J * ng.curl(v)) / (squares * critical**2)
resistance = EC / critical * squares ** ((n - 1) / 2) * (curls + bend)
tangent = ng.BilinearForm(resistance.Compile() * inside, symmetric=True).Assemble()
# Where the conductor's entries are among the whole matrix's.
entries = [np.array(i) * space.ndof + np.array(j) for i, j, _ in (mass.COO(), tangent.mat.COO())]
places = np.searchsorted(*entries)
matrix, right, step = mass.CreateMatrix(), field.vec.CreateVector(), field.vec.CreateVector()

# The current density in each of the conductor's cells, which come first.
constants = ng.L2(mesh, order=0) if d == 2 else ng.VectorL2(mesh, order=0)
moments = ng.BilinearForm(ng.curl(H) * constants.TestFunction() * ng.dx("conductor")).Assemble().mat
values, columns, starts = map(np.array, moments.CSR())
rows = np.arange(len(case["conductor"]) + len(case["tips"]))[:, None] + mesh.ne * np.arange(
    2 * d - 3
)
moments = sparse.csr_matrix((values, columns, starts), (constants.ndof, space.ndof))[rows.ravel()]
volumes = np.array(ng.Integrate(1, mesh, element_wise=True))[: len(rows), None]


def current(h: np.ndarray) -> np.ndarray:
    return np.asarray((moments @ h).reshape(rows.shape) / volumes)


def electric(j: np.ndarray) -> np.ndarray:
    size = np.minimum(np.linalg.norm(j, axis=1, keepdims=True) / critical, 1e200 ** (1 / n))
    return np.asarray(EC / critical * size ** (n - 1) * j)


def times(operator: ng.BaseMatrix, h: np.ndarray) -> np.ndarray:
    step.FV().NumPy()[:] = h
    right.data = operator * step
    return np.array(right.FV().NumPy())


def assemble(tau: float, conductor: ng.BaseMatrix) -> None:
    matrix.AsVector().data = 1 / tau * mass.AsVector() + air.AsVector()
    matrix.AsVector().FV().NumPy()[places] += conductor.AsVector().FV().NumPy()


def solved(residual: np.ndarray) -> np.ndarray:
    right.FV().NumPy()[:] = -residual
    step.data = inverse * right
    return np.array(step.FV().NumPy())


def least_along(j: np.ndarray, dj: np.ndarray, offset: float, curvature: float) -> float:
    """The zero of the energy's slope, by bisection."""

    def rises(t: float) -> bool:
        return bool(offset + t * curvature + np.vdot(volumes * dj, electric(j + t * dj)) > 0)

    low, high = 0.0, 1.0
    while not rises(high) and high < 1e4:
        low, high = high, 2 * high
    while high - low > 1e-3 * high > 1e-30:
        low, high = (low, (low + high) / 2) if rises((low + high) / 2) else ((low + high) / 2, high)
    return low


# The field of the source's amplitude, with a uniform current in the conductor or none.
around = ng.CF((-ng.y, ng.x)) / (2 * np.pi * (ng.x**2 + ng.y**2))
source = float(case["amplitude"]) * (around if d == 2 else ng.CF((0, 0, 1 / MU0)))
field.Set(source, ng.BND, definedon=mesh.Boundaries("fixed"), bonus_intorder=4)
form = UNIFORM * curls * inside
uniform = ng.BilinearForm(form, symmetric=True).Assemble().mat
assemble(PERIOD, uniform)
inverse = matrix.Inverse(free, inverse="sparsecholesky")
lift = np.array(field.vec.FV().NumPy())
lift += solved(times(matrix, lift))

h, change, solves, dt = np.zeros(space.ndof), 0 * lift, 0, PERIOD / count
heats: list[float] = []
signal = np.sin(2 * np.pi * np.arange(-1, count + 1) / count)
for index in range(count):
    # BDF2 starts afresh at each extremum, as ours does.
    is_second = order == 2 and index not in (0, count // 4, 3 * count // 4)
    tau, base = (2 * dt / 3, h + change / 3) if is_second else (dt, h)
    earlier, rise = np.diff(signal[index : index + 3])
    is_ahead = start == "extrapolated" and index and rise * earlier > 0
    last, h = h, h + (rise / earlier * change if is_ahead else rise * lift)
    for _ in range(500):
        field.vec.FV().NumPy()[:], j = h, current(h)
        linear = times(mass, h - base) / tau + times(air, h)
        tangent.Assemble()
        assemble(tau, tangent.mat)
        inverse.Update()
        dh = solved(residual := linear + moments.T @ electric(j).ravel())
        solves += 1
        curvature = dh @ (times(mass, dh) / tau + times(air, dh))
        h = h + least_along(j, current(dh), linear @ dh, curvature) * dh
        power = np.vdot(volumes * (j := current(h)), electric(j))
        least = max(0.01 * np.mean(heats or 0), 1e-6 * h @ times(mass, h)) / dt
        if abs(residual @ dh) < RTOL * max(power, least):
            break
    else:
        raise SystemExit(f"Newton's method has not converged in step {index}")
    change = h - last
    heats.append(dt * power)
loss = 2 * float(case["scale"]) * sum(heats[count // 2 :])
print(json.dumps({"seconds": time.perf_counter() - began, "solves": solves, "value": loss}))
