"""scikit-fem's P1 and P2 elements with sigma at the quadrature points, and their rates.

scripts/python scripts/hosts/skfem_p2.py
"""

import dualtpd_snes

# isort: split
import numpy as np
import skfem
from numpy.typing import NDArray
from petsc4py import PETSc

p = 4


def exact(x: NDArray) -> NDArray:
    """The solution for f = 1, on a square that keeps clear of its singular point."""
    return (p - 1) / p * 0.5 ** (1 / (p - 1)) * (1 - np.hypot(*(x + 0.5)) ** (p / (p - 1)))


def error(element: skfem.Element, refinements: int) -> float:
    basis = skfem.Basis(skfem.MeshTri().refined(refinements), element, intorder=4)
    load = skfem.LinearForm(lambda v, _: v).assemble(basis)
    boundary = basis.get_dofs().flatten()

    problem = dualtpd_snes.from_skfem(
        basis, dualtpd_snes.PowerLaw(p), load, fixed=boundary, values=exact(basis.doflocs)[boundary]
    )
    snes = PETSc.SNES().create(PETSc.COMM_SELF)
    x = problem.attach(snes)
    snes.setType("dualtpd")
    PETSc.Options()["snes_dualtpd_gap_rtol"] = 1e-14  # P2 is more accurate than the default
    snes.setFromOptions()
    snes.solve(None, x)
    sigma, u = problem.split(x)

    if snes.reason <= 0:
        raise SystemExit(f"not converged: reason {snes.reason}")
    squared = skfem.Functional(lambda w: (w.u - exact(w.x)) ** 2)
    return float(np.sqrt(squared.assemble(basis, u=basis.interpolate(u))))


for name, element in ("P1", skfem.ElementTriP1()), ("P2", skfem.ElementTriP2()):
    coarse, fine = error(element, 3), error(element, 4)
    print(f"{name}_error {fine:.3e} {name}_rate {np.log2(coarse / fine):.2f}")
