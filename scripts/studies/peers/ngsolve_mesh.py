"""A case's mesh in NGSolve, on one thread."""

import netgen.meshing
import ngsolve as ng
import numpy as np
from newton import Case

ng.SetNumThreads(1)
ng.ngsglobals.msg_level = 0


def mesh_of(case: Case) -> tuple[ng.Mesh, np.ndarray]:
    """With the case's cell for each of its own, which go region by region."""
    built = netgen.meshing.Mesh(dim=case["points"].shape[1])
    built.AddPoints(np.ascontiguousarray(case["points"]))
    for name, cells in (
        ("iron", case["cells"][case["iron"]]),
        ("air", case["cells"][~case["iron"]]),
        ("fixed", case["fixed"]),
        ("free", case["free"]),
    ):
        region = built.AddRegion(name, cells.shape[1] - 1)
        if len(cells):
            built.AddElements(cells.shape[1] - 1, region, np.ascontiguousarray(cells), 0)
    return ng.Mesh(built), np.argsort(~case["iron"], kind="stable")
