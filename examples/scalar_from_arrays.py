"""The p-Laplacian on an annulus of two layers, from NumPy arrays to a plot. See docs/arrays.md."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from mpi4py import MPI

from dualtpd_snes import Dirichlet, Line, Material, Mesh, Neumann, Result, ScalarProblem

P = 4
INNER, INTERFACE, OUTER = 1.0, 1.5, 2.0
K_CORE, K_SHELL = 1.0, 20.0


def annulus(rings: int) -> Mesh:
    """An even number of rings puts a circle of vertices on the interface."""
    spokes = 8 * rings
    r = np.linspace(INNER, OUTER, rings + 1)
    theta = np.linspace(0, 2 * np.pi, spokes, endpoint=False)
    points = np.column_stack([np.outer(r, f(theta)).ravel() for f in (np.cos, np.sin)])

    vertex = np.arange(len(points)).reshape(rings + 1, spokes)
    ahead = np.roll(vertex, -1, axis=1)
    quadrilaterals = np.stack([vertex[:-1], vertex[1:], ahead[1:], ahead[:-1]], axis=-1)
    return Mesh.from_arrays(
        points,
        quadrilaterals.reshape(-1, 4),
        regions={"shell": lambda x, y: np.hypot(x, y) > INTERFACE},
        boundaries={
            "hole": np.column_stack([vertex[0], ahead[0]]),
            "rim": lambda x, y: np.isclose(np.hypot(x, y), OUTER),
        },
    )


def problem(rings: int, p: float = P) -> ScalarProblem:
    return ScalarProblem(
        annulus(rings),
        material=Material(p=p, coefficient=K_CORE),
        materials={"shell": Material(coefficient=K_SHELL)},
        source=lambda x, y: np.hypot(x, y),
        boundaries={"hole": Neumann(INNER**2 / 3), "rim": Dirichlet(0)},
    )


def exact(r: np.ndarray, p: float = P) -> np.ndarray:
    """The radial flux is -r^2 / 3, so u' = -(r^2 / 3k)^(1 / (p - 1)) in each layer."""
    power = (p + 1) / (p - 1)

    def drop(start: np.ndarray, end: float, k: float) -> np.ndarray:
        return (end**power - start**power) / power / (3 * k) ** (1 / (p - 1))

    in_core = drop(np.minimum(r, INTERFACE), INTERFACE, K_CORE)
    return in_core + drop(np.maximum(r, INTERFACE), OUTER, K_SHELL)


def profile(result: Result, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The radii and u, along the x axis."""
    line = Line((INNER, 0), (OUTER, 0), count)
    return INNER + line.distances, result.field("u", line)


def draw(result: Result, path: Path) -> None:
    # All ranks sample the solution, so only the saving is left to rank 0.
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    result.plot(left, lines=10)
    r, u = profile(result, 17)
    smooth = np.linspace(INNER, OUTER, 201)
    right.plot(smooth, exact(smooth), label="closed form")
    right.plot(r, u, "o", label="finite elements")
    right.set(xlabel="r", ylabel="u")
    right.legend()
    if MPI.COMM_WORLD.rank == 0:
        path.parent.mkdir(exist_ok=True)
        figure.savefig(path, dpi=80)


def main() -> None:
    for rings in 4, 8, 16, 32:
        result = problem(rings).solve()
        r, u = profile(result, 201)
        error = np.abs(u - exact(r)).max()
        if MPI.COMM_WORLD.rank == 0:
            cells, solves = result.report["cells"], result.report["iterations"]
            print(f"{cells:6} cells, {solves} linear solves, largest error {error:.2e}")
    draw(result, Path("build/annulus.png"))


if __name__ == "__main__":
    main()
