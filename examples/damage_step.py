"""Steps of the damage model AT1, with irreversibility as a bound. See docs/damage.md."""

import dualtpd_snes

# isort: split
from collections.abc import Iterator
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from petsc4py import PETSc
from scipy import sparse

TOUGHNESS, LENGTH = 1.0, 0.1
C = 3 * TOUGHNESS / 8
# A uniformly strained plate starts to be damaged at this elastic energy density.
THRESHOLD = C / (2 * LENGTH)
LOADS = 0.0, 0.9, 1.5, 3.0, 1.0, 4.0


class Plate:
    """Linear triangles on [-1/2, 1] x [0, 1/2], with n cells per unit length. n is even."""

    def __init__(self, n: int) -> None:
        i, j = np.mgrid[-n // 2 : n + 1, : n // 2 + 1]
        self.x, self.y = i.ravel() / n, j.ravel() / n
        node = np.arange(i.size).reshape(i.shape)
        a, b, c, d = (
            v.ravel() for v in (node[:-1, :-1], node[1:, :-1], node[1:, 1:], node[:-1, 1:])
        )
        self.cells = np.vstack([np.column_stack([a, b, c]), np.column_stack([a, c, d])])
        sides = np.column_stack([self.x, self.y])[self.cells]
        sides = sides[:, 1:] - sides[:, :1]
        entries = np.linalg.inv(sides) @ np.array([[-1, 1, 0], [-1, 0, 1]])
        columns, starts = np.repeat(self.cells, 2, axis=0), range(0, entries.size + 1, 3)
        self.gradient = sparse.csr_matrix((entries.ravel(), columns.ravel(), starts))
        self.areas = np.abs(np.linalg.det(sides)) / 2
        self.masses = np.bincount(self.cells.ravel(), np.repeat(self.areas / 3, 3))

    def elastic_energy(self, load: float) -> np.ndarray:
        """The undamaged density at the nodes. It stands for the result of an elastic solve."""
        return THRESHOLD * load**2 * np.exp(-((self.x - 0.5) ** 2 + self.y**2) / 0.05)

    def crack(self) -> np.ndarray:
        return np.where(self.x == 0, 1.0, 0.0)


def damage_step(plate: Plate, psi: np.ndarray, old: np.ndarray) -> tuple[np.ndarray, int]:
    """The damage for the elastic energy density `psi`, and the solver's steps."""
    law, load = dualtpd_snes.LinearLaw(2 * C * LENGTH), -C / LENGTH * plate.masses
    problem = dualtpd_snes.SaddleProblem(plate.gradient, plate.areas, law, load)
    # psi (alpha - 1)^2, lumped. A law's coefficient must be positive.
    if (strained := psi > 0).any():
        problem.add_term(
            sparse.eye(len(old), format="csr")[strained],
            plate.masses[strained],
            dualtpd_snes.LinearLaw(2 * psi[strained]),
            offset=-np.ones((strained.sum(), 1)),
        )
    problem.bound(old, 1.0)

    snes = PETSc.SNES().create(problem.comm)
    alpha = problem.attach(snes, "primal")
    alpha.array[:] = old
    snes.setType("dualtpd")
    snes.setFromOptions()
    return solved(snes, alpha)


def active_set_step(plate: Plate, psi: np.ndarray, old: np.ndarray) -> tuple[np.ndarray, int]:
    """The same by PETSc's vinewtonrsls, from the assembled residual `A alpha - b`."""
    stiffness = plate.gradient.T @ sparse.diags(np.repeat(plate.areas, 2)) @ plate.gradient
    A = (2 * C * LENGTH * stiffness + sparse.diags(2 * psi * plate.masses)).tocsr()
    b = (2 * psi - C / LENGTH) * plate.masses
    matrix = PETSc.Mat().createAIJ(A.shape, csr=(A.indptr, A.indices, A.data))
    alpha = PETSc.Vec().createWithArray(old.copy())

    snes = PETSc.SNES().create()
    snes.setFunction(lambda snes, x, f: f.setArray(A @ x.array_r - b), alpha.duplicate())
    snes.setJacobian(lambda snes, x, J, P: None, matrix)
    snes.setType("vinewtonrsls")
    snes.setVariableBounds(alpha.copy(), 0 * alpha + 1)
    snes.setTolerances(atol=1e-12)
    snes.getKSP().getPC().setType("lu")
    return solved(snes, alpha)


def solved(snes: PETSc.SNES, alpha: PETSc.Vec) -> tuple[np.ndarray, int]:
    snes.solve(None, alpha)
    if snes.getConvergedReason() < 0:
        raise SystemExit(f"{snes.getType()} has not converged.")
    return alpha.array.copy(), snes.getIterationNumber()


def history(plate: Plate, old: np.ndarray) -> Iterator[tuple[np.ndarray, int, float, int]]:
    """For each load: the damage and our steps; PETSc's difference from it, and PETSc's steps."""
    for load in LOADS:
        psi = plate.elastic_energy(load)
        alpha, steps = damage_step(plate, psi, old)
        petscs, petscs_steps = active_set_step(plate, psi, old)
        yield alpha, steps, np.abs(alpha - petscs).max(), petscs_steps
        old = alpha


def crack_profile(x: np.ndarray) -> np.ndarray:
    return np.maximum(1 - np.abs(x) / (2 * LENGTH), 0) ** 2


def draw(plate: Plate, damages: list[np.ndarray], path: Path) -> None:
    figure, (top, bottom) = plt.subplots(2, figsize=(6.5, 4.6), sharex=True, layout="constrained")
    colours = top.tricontourf(plate.x, plate.y, plate.cells, damages[-1], np.linspace(0, 1, 11))
    figure.colorbar(colours, label="alpha")
    top.set(ylabel="y")
    x = plate.x[edge := plate.y == 0]
    for index in 0, 2, 3, 5:
        bottom.plot(x, damages[index][edge], label=f"load {LOADS[index]:g}")
    bottom.plot(x[::2], crack_profile(x[::2]), "k.", label="closed form")
    bottom.set(xlabel="x", ylabel="alpha at y = 0")
    bottom.legend(loc="upper left", fontsize="small")
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=80)


def main() -> None:
    plate = Plate(96)
    print("plate    load  mean alpha  steps  vinewtonrsls  difference")
    for name, start in ("sound", 0 * plate.x), ("cracked", plate.crack()):
        damages = []
        for load, (alpha, steps, difference, petscs) in zip(
            LOADS, history(plate, start), strict=True
        ):
            mean = np.average(alpha, weights=plate.masses)
            print(f"{name:8} {load:4} {mean:11.5f} {steps:6} {petscs:13} {difference:11.0e}")
            damages.append(alpha)
    error = np.abs(damages[0] - crack_profile(plate.x)).max()
    print(f"The unloaded crack differs from the closed form by {error:.1e}.")
    draw(plate, damages, Path("build/damage.png"))


if __name__ == "__main__":
    main()
