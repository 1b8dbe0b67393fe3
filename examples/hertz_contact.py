"""An elastic half disk on an inclined rigid wall, against Hertz's solution. See docs/hertz.md."""

import dualtpd_snes

# isort: split
from dataclasses import dataclass
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse
from scipy.spatial import Delaunay

# Steel, in N and mm. The load is per mm of depth.
RADIUS, YOUNG, POISSON, LOAD = 10.0, 210e3, 0.3, 2000.0
COMM = MPI.COMM_WORLD


@dataclass
class Solution:
    points: np.ndarray
    cells: np.ndarray
    shear: np.ndarray  # the largest in-plane shear stress of each cell
    s: np.ndarray  # of the arc's nodes, along the wall
    force: np.ndarray  # of the wall on those nodes
    steps: int

    def pressure(self) -> np.ndarray:
        return self.force / np.gradient(self.s)

    def half_width(self) -> float:
        """An elliptic pressure has the variance a^2 / 4."""
        return 2 * np.sqrt(np.cov(self.s, aweights=self.force, ddof=0))


def hertz(angle: float) -> tuple[float, float]:
    """The contact's half width and the peak pressure."""
    force = LOAD / np.cos(angle)
    a = np.sqrt(4 * force * RADIUS * (1 - POISSON**2) / (np.pi * YOUNG))
    return a, 2 * force / (np.pi * a)


def half_disk(angle: float, n: int) -> np.ndarray:
    """Nodes at a spacing of (a + the distance from the contact point) / n."""
    a = hertz(angle)[0]
    distances = a * np.expm1(np.arange(n * np.log1p(2 * RADIUS / a)) / n)
    sizes = (a + distances) / n
    # The contact point is at the polar angle `angle` from the lowest point.
    turns = angle + np.append(-distances[:0:-1], distances) / RADIUS
    inside = np.abs(turns) < np.pi / 2 - np.gradient(turns) / 2
    turns = np.concatenate([[-np.pi / 2], turns[inside], [np.pi / 2]])
    arc = -1j * RADIUS * np.exp(1j * turns)
    face = np.linspace(-RADIUS, RADIUS, 2 * n + 1)[1:-1]
    rings = [
        distance * np.exp(2j * np.pi * np.arange(count) / count)
        for distance, count in zip(distances, np.ceil(2 * np.pi * distances / sizes), strict=True)
    ]
    z = (np.concatenate(rings) - RADIUS) * 1j * np.exp(1j * angle)
    margin = (a + abs(z + 1j * RADIUS * np.exp(1j * angle))) / (2 * n)
    z = np.concatenate(
        [
            arc.real + 1j * arc.imag.round(12),
            face,
            z[(abs(z) < RADIUS - margin) & (z.imag < -margin)],
        ]
    )
    # Sorted by x, so that each rank gets a strip.
    return np.column_stack([z.real, z.imag])[np.argsort(z.real)]


def strain_operator(points: np.ndarray, cells: np.ndarray) -> tuple[sparse.csr_matrix, np.ndarray]:
    """The rows (e_xx, e_yy, 2 e_xy) of each cell, for u = (x0, y0, x1, ...); and the areas."""
    sides = points[cells[:, 1:]] - points[cells[:, :1]]
    gradients = np.linalg.inv(sides) @ np.array([[-1, 1, 0], [-1, 0, 1]])
    entries = np.zeros((len(cells), 3, 3, 2))  # cell, row, vertex, component
    entries[:, 0, :, 0] = entries[:, 2, :, 1] = gradients[:, 0]
    entries[:, 1, :, 1] = entries[:, 2, :, 0] = gradients[:, 1]
    columns = np.broadcast_to(2 * cells[:, None, :, None] + np.arange(2), entries.shape)
    matrix = sparse.csr_matrix((entries.ravel(), columns.ravel(), range(0, entries.size + 1, 6)))
    return matrix, np.abs(np.linalg.det(sides)) / 2


def own(count: int, block: int = 1) -> slice:
    """This rank's share of `count` blocks."""
    return slice(*(block * (count * rank // COMM.size) for rank in (COMM.rank, COMM.rank + 1)))


def distributed(rows: sparse.csr_matrix, unknowns: slice) -> PETSc.Mat:
    """The matrix of which this rank has these rows."""
    sizes = (rows.shape[0], None), (unknowns.stop - unknowns.start, rows.shape[1])
    rows = rows.tocsr().sorted_indices()
    return PETSc.Mat().createAIJ(sizes, csr=(rows.indptr, rows.indices, rows.data), comm=COMM)


def solve(angle: float, n: int) -> Solution:
    """`angle` is the wall's inclination, in radians."""
    points = half_disk(angle, n)
    cells = Delaunay(points).simplices
    cells = cells[np.argsort(cells.min(axis=1))]
    strain, areas = strain_operator(points, cells)
    # With Hooke's matrix L L^T, the energy density is |L^T strain|^2 / 2.
    nu = POISSON
    hooke = np.array([[1 - nu, nu, 0], [nu, 1 - nu, 0], [0, 0, 0.5 - nu]])
    L = np.linalg.cholesky(hooke * YOUNG / (1 + nu) / (1 - 2 * nu))
    D = sparse.kron(sparse.eye(len(cells)), L.T, "csr") @ strain

    # The flat face carries the load, and slides in a vertical guide.
    face = np.flatnonzero(points[:, 1] == 0)
    x = points[face, 0]
    load, is_fixed = np.zeros(points.size), np.zeros(points.size, bool)
    load[2 * face + 1] = -LOAD / (4 * RADIUS) * np.convolve(np.diff(x), [1, 1])
    is_fixed[2 * face] = True

    # The arc's nodes that face the wall must stay on its near side: normal.(point + u) >= -RADIUS.
    tangent, normal = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    is_on_arc = np.isclose(np.hypot(*points.T), RADIUS)
    arc = np.flatnonzero(is_on_arc & (points @ normal < -RADIUS / 2))
    B = sparse.kron(sparse.eye(len(points), format="csr")[arc], [normal], "csr")
    values = -RADIUS - points[arc] @ normal

    unknowns, rows = own(len(points), 2), own(len(arc))
    problem = dualtpd_snes.SaddleProblem(
        distributed(D[own(len(cells), 3)], unknowns),
        areas[own(len(cells))],
        dualtpd_snes.LinearLaw(),
        load[unknowns],
        fixed=np.flatnonzero(is_fixed[unknowns]),
    )
    problem.add_inequality(distributed(B[rows], unknowns), values[rows])
    snes = PETSc.SNES().create(problem.comm)
    u = problem.attach(snes, "primal")
    snes.setType("dualtpd")
    snes.setFromOptions()
    snes.solve(None, u)
    if snes.getConvergedReason() < 0:
        raise SystemExit("The solve has not converged.")

    force = np.concatenate(COMM.allgather(problem.inequality_multiplier(u)))
    xx, yy, xy = L @ np.concatenate(COMM.allgather(problem.sigma(u))).T
    shear = np.hypot((xx - yy) / 2, xy)
    return Solution(points, cells, shear, points[arc] @ tangent, force, snes.getIterationNumber())


def draw(solution: Solution, angle: float, path: Path) -> None:
    a, peak = hertz(angle)
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
    colours = left.tripcolor(*solution.points.T, solution.cells, solution.shear)
    figure.colorbar(colours, label="largest shear stress (MPa)")
    x, y = RADIUS * np.sin(angle), -RADIUS * np.cos(angle)
    left.axline((x, y), slope=np.tan(angle), color="black")
    left.set(xlim=(x - 4 * a, x + 4 * a), ylim=(y - 2 * a, y + 4 * a), aspect="equal")
    left.set(xlabel="x (mm)", ylabel="y (mm)")
    s = np.linspace(-a, a, 201)
    right.plot(s, peak * np.sqrt(1 - (s / a) ** 2), label="Hertz")
    right.plot(solution.s, solution.pressure(), ".", label="finite elements")
    right.set(xlim=(-1.5 * a, 1.5 * a), xlabel="s (mm)", ylabel="pressure (MPa)")
    right.legend()
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=80)


def main() -> None:
    say = PETSc.Sys.Print
    say("angle  unknowns  steps   a (mm)   Hertz   peak (MPa)   Hertz")
    for degrees, n in (0, 24), (20, 6), (20, 12), (20, 24):
        angle = np.radians(degrees)
        solution, (a, peak) = solve(angle, n), hertz(angle)
        say(
            f"{degrees:5} {solution.points.size:9} {solution.steps:6} {solution.half_width():8.4f} "
            f"{a:7.4f} {solution.pressure().max():12.1f} {peak:7.1f}"
        )
    if COMM.rank == 0:
        draw(solution, angle, Path("build/hertz.png"))


if __name__ == "__main__":
    main()
