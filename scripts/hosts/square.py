"""A host's own discretisation, in plain petsc4py: the mixed p-Laplacian on the unit square.

The unknowns are sigma on each triangle and u at each node, with f = 1 and identity rows for the
boundary. Nothing here knows of DualTPD.
"""

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc


def aij(sizes: object, columns: NDArray, values: NDArray) -> PETSc.Mat:
    """A matrix with the same number of entries in each row."""
    starts = (columns.shape[1] * np.arange(len(columns) + 1)).astype(PETSc.IntType)
    csr = starts, columns.astype(PETSc.IntType).ravel(), values.ravel()
    return PETSc.Mat().createAIJ(sizes, csr=csr)


class Square:
    def __init__(self, n: int, p: float) -> None:
        self.p, self.dual_p, self.area = p, p / (p - 1), 0.5 / n**2
        self.load = PETSc.Vec().createMPI((n + 1) ** 2)
        self.nodes = np.arange(*self.load.getOwnershipRange())
        self.y, self.x = np.array(np.divmod(self.nodes, n + 1)) / n
        self.on_boundary = self.x * (1 - self.x) * self.y * (1 - self.y) == 0
        self.load.array[:] = ~self.on_boundary / n**2

        # Each square has four rows: the x and y differences on its two triangles.
        corners = self.nodes[(self.x < 1) & (self.y < 1), None, None]
        ends = corners + np.array([[0, 1], [1, n + 2], [n + 1, n + 2], [0, n + 1]])
        differences = np.broadcast_to([-n * self.area, n * self.area], ends.shape)
        sizes = (4 * len(corners), PETSc.DECIDE), self.load.getSizes()
        self.wD = aij(sizes, ends.reshape(-1, 2), differences)
        self.wDt = self.wD.transpose(PETSc.Mat())
        self.wDt.zeroRows(self.nodes[self.on_boundary].astype(PETSc.IntType), 0)

    def diagonal(self, values: NDArray) -> PETSc.Mat:
        return aij((self.load.getSizes(),) * 2, self.nodes[:, None], 1.0 * values)

    def vector(self) -> PETSc.Vec:
        return PETSc.Vec().createMPI((sum(self.wD.getLocalSize()), PETSc.DECIDE))

    def split(self, x: PETSc.Vec) -> tuple[PETSc.Vec, PETSc.Vec]:
        u, sigma = self.wD.createVecs()
        sigma.array[:], u.array[:] = np.split(x.array_r, [sigma.getLocalSize()])
        return sigma, u

    def residual(self, x: PETSc.Vec) -> tuple[NDArray, NDArray]:
        """w (|sigma|^(p* - 2) sigma - D u) and D^T w sigma - f."""
        sigma, u = self.split(x)
        s = sigma.array_r.reshape(-1, 2)
        strain = np.linalg.norm(s, axis=1, keepdims=True) ** (self.dual_p - 2) * s
        balance = (self.wDt * sigma - self.load).array_r + self.on_boundary * u.array_r
        return self.area * strain.ravel() - (self.wD * u).array_r, balance

    def first_block(self, x: PETSc.Vec) -> PETSc.Mat:
        s = self.split(x)[0].array_r.reshape(-1, 2, 1)
        size = np.linalg.norm(s, axis=1, keepdims=True)
        bend = (self.dual_p - 2) * (s / size) * (s / size).transpose(0, 2, 1)
        columns = np.arange(*self.wD.getOwnershipRange()).reshape(-1, 2).repeat(2, axis=0)
        blocks = self.area * size ** (self.dual_p - 2) * (np.eye(2) + bend)
        return aij((self.wD.getSizes()[0],) * 2, columns, blocks)

    def energy(self, x: PETSc.Vec) -> float:
        u = self.split(x)[1]
        slopes = np.linalg.norm((self.wD * u).array_r.reshape(-1, 2), axis=1) / self.area
        stored = x.comm.tompi4py().allreduce(self.area * np.sum(slopes**self.p) / self.p)
        return float(stored - self.load.dot(u))
