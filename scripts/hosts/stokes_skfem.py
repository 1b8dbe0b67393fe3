"""Power-law and Bingham Stokes flow in the unit square, with scikit-fem's Taylor-Hood elements.

scripts/python scripts/hosts/stokes_skfem.py -p 1.1
scripts/python scripts/hosts/stokes_skfem.py -flow cavity -yield_stress 2

-flow channel (the default) has its closed form at both ends, and cavity has a sliding lid.
-n is the number of cells a side, and -order the velocity's degree, from 2 to 4.
"""

import dualtpd_snes

# isort: split
import numpy as np
import skfem
from numpy.typing import NDArray
from petsc4py import PETSc
from skfem.helpers import div

ELEMENTS = [skfem.ElementTriP1, skfem.ElementTriP2, skfem.ElementTriP3, skfem.ElementTriP4]


class Flow:
    """`|stress| = yield_stress + |sym grad u|^(p - 1)` wherever the fluid is strained."""

    def __init__(self, kind: str, n: int, p: float, yield_stress: float, order: int = 2) -> None:
        if kind not in ("channel", "cavity") or order not in (2, 3, 4):
            raise SystemExit("-flow must be channel or cavity, and -order 2, 3 or 4")
        self.kind, self.p, self.yield_stress = kind, p, yield_stress
        # The channel's fall in pressure, which makes a strain rate of 1 at the walls.
        self.drop = np.sqrt(2) * (1 + yield_stress)
        mesh = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, n + 1)] * 2)
        element = skfem.ElementVector(ELEMENTS[order - 1]())
        self.velocity = skfem.Basis(mesh, element, intorder=2 * order)
        self.pressure = self.velocity.with_element(ELEMENTS[order - 2]())
        # With this sign, the multiplier is the pressure.
        form = skfem.BilinearForm(lambda u, q, _: -div(u) * q)
        self.B = form.assemble(self.velocity, self.pressure)

    def law(self) -> dualtpd_snes.Law:
        viscous = dualtpd_snes.PowerLaw(self.p)
        return dualtpd_snes.YieldLaw(viscous, self.yield_stress) if self.yield_stress else viscous

    def profile(self, y: NDArray) -> NDArray:
        """The channel's velocity. It has a plug where the stress is below the yield."""
        q = self.p / (self.p - 1)
        excess = np.maximum(np.sqrt(2) * self.drop * abs(y - 0.5) - self.yield_stress, 0)
        return (1 - excess**q) / (self.drop * q)

    def problem(self, law: dualtpd_snes.Law) -> dualtpd_snes.SaddleProblem:
        basis = self.velocity
        (x, y), along = basis.doflocs, basis.split_indices()[0]
        lid = np.isclose(y, 1) * 16 * (x * (1 - x)) ** 2
        values, fixed = basis.zeros(), basis.get_dofs().flatten()
        values[along] = (self.profile(y) if self.kind == "channel" else lid)[along]
        problem = dualtpd_snes.from_skfem(
            basis, law, basis.zeros(), fixed=fixed, values=values[fixed], derivative="sym_grad"
        )
        problem.constrain(self.B)
        return problem

    def errors(self, u: NDArray, pressure: NDArray) -> tuple[float, float]:
        """The channel's: of the velocity in L2, and of the pressure's slope along a wall."""
        error = skfem.Functional(lambda w: (w.u[0] - self.profile(w.x[1])) ** 2 + w.u[1] ** 2)
        size = skfem.Functional(lambda w: self.profile(w.x[1]) ** 2).assemble(self.velocity)
        x, y = self.pressure.doflocs
        slope = np.polyfit(x[y == 0], pressure[y == 0], 1)[0]
        return np.sqrt(error.assemble(self.velocity, u=u) / size), abs(slope / self.drop + 1)


if __name__ == "__main__":
    options = PETSc.Options()
    flow = Flow(
        options.getString("flow", "channel"),
        options.getInt("n", 32),
        options.getReal("p", 2),
        options.getReal("yield_stress", 0),
        options.getInt("order", 2),
    )
    problem = flow.problem(flow.law())
    snes = PETSc.SNES().create(problem.comm)
    x = problem.attach(snes)
    snes.setType("dualtpd")
    snes.setFromOptions()
    snes.solve(None, x)

    print(f"reason {snes.reason} steps {snes.its} energy {problem.energy(x):.9e}")
    if flow.kind == "channel":
        errors = flow.errors(problem.split(x)[1], problem.multiplier(x))
        print("velocity_error {:.2e} pressure_error {:.2e}".format(*errors))
