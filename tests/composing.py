"""A petsc4py program with a residual in u alone, which composes its D. It runs on any ranks."""

import runpy

import numpy as np
from launching import ROOT
from support import PETSc, set_options

from dualtpd_snes.runtime.petsc_compat import refusals_as_input_errors

Square = runpy.run_path(str(ROOT / "scripts/hosts/square.py"))["Square"]


def power(p, epsilon=0.0):
    """`Phi(t) / t`."""
    return lambda t: (t * t + epsilon**2 + 1e-200) ** (p / 2 - 1)


class Composing:
    """-div(k nu(|g|) g) = load with g = grad u + offset, and u = values on the boundary."""

    def __init__(self, nu, options="", n=12, on="snes", is_free=False):
        self.nu, self.square, self.scale = nu, Square(n, 2), 1.0
        square = self.square
        self.D = square.wD / square.area
        self.x, self.offset = self.D.createVecs()
        self.weights = PETSc.Vec().createMPI((self.offset.getLocalSize() // 2, PETSc.DECIDE))
        self.weights.set(square.area)
        self.k = self.weights / square.area
        self.load, self.values = square.load.array_r.copy(), np.zeros(len(square.nodes))
        self.is_fixed = square.on_boundary & (not is_free)

        self.snes, jacobian = PETSc.SNES().create(), self.D.transposeMatMult(self.D)
        self.snes.setFunction(lambda snes, x, f: self.residual(x).copy(f), self.x.duplicate())
        self.snes.setJacobian(None, jacobian)
        self.holder = self.snes if on == "snes" else self.snes.getDM()
        self.compose(D=self.D, weights=self.weights, fixed=None if is_free else self.fixed_rows())
        set_options(f"{options} {'-snes_fd_color' * ('-snes_type dualtpd' not in options)}")
        self.snes.setFromOptions()

    def fixed_rows(self):
        return PETSc.IS().createGeneral(self.square.nodes[self.is_fixed].astype(PETSc.IntType))

    def compose(self, **objects):
        for name, each in objects.items():
            self.holder.compose(f"dualtpd_{name}", each)

    def residual(self, x):
        flux, r = self.D * x + self.offset, x.duplicate()
        g = flux.array.reshape(-1, 2)
        g *= ((self.weights * self.k).array_r * self.nu(np.linalg.norm(g, axis=1)))[:, None]
        self.D.multTranspose(flux, r)
        r.array[:] = np.where(self.is_fixed, x.array_r - self.values, r.array_r - self.load)
        r.scale(self.scale)
        return r

    def run(self):
        with refusals_as_input_errors():
            self.snes.solve(None, self.x)
        return self.snes.reason > 0

    def error(self):
        """Relative, by a step of Newton's method on differences of the residual, in NumPy."""
        comm, here = self.x.comm.tompi4py(), self.x.copy()

        def whole(vector):
            return np.concatenate(comm.allgather(vector.array_r))

        u, r = whole(here), whole(self.residual(here))
        h, own, columns = 1e-7 * np.ptp(u), slice(*here.getOwnershipRange()), []
        for shifted in u + h * np.eye(len(u)):
            here.array[:] = shifted[own]
            columns.append((whole(self.residual(here)) - r) / h)
        sizes = np.abs(columns).max(axis=0)
        step = np.linalg.lstsq((columns / sizes).T, r / sizes, rcond=1e-10)[0]
        return np.ptp(step) / np.ptp(u)
