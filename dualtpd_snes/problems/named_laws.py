"""The law that a material's options name."""

from __future__ import annotations

import os

from ..errors import InputError, collectively, on_root
from ..inputs.bh_file import read_bh
from ..inputs.given import Given
from ..inputs.options_file import Value
from ..laws.base import Law
from ..laws.density import Density
from ..laws.named import law_by_name, takes_coefficients
from ..laws.orthotropic import OrthotropicDensity
from ..laws.power import LinearLaw, PowerLaw
from ..laws.table import MU0, TableLaw
from ..meshes.mesh import Mesh
from ..remarks import Remarks
from . import options as o


def named_law(
    given: Given, p: float | None, mesh: Mesh, magnetic: bool, remarks: Remarks
) -> Law | Density:
    name, coefficients = given[o.LAW], given[o.LAW_COEFFICIENTS] or ()
    if given.among([o.BH, *o.BH_AXES]):
        return _steel(given, mesh, remarks)
    if takes_coefficients(name):
        option, folders = given.spelled(o.LAW), law_folders(given.values[o.LAW.name])
        with collectively(mesh.comm):
            return law_by_name(str(name), coefficients, mesh.dimension, option, folders)
    if name == "power" or o.P in given or not magnetic:
        return PowerLaw(p or 2)
    return LinearLaw(1 / (MU0 * (given[o.MU_R] or 1)))


def _steel(given: Given, mesh: Mesh, remarks: Remarks) -> Law | Density:
    def table(path: str) -> Law:
        settings = given[o.BH_COLUMNS], given[o.BH_UNITS], given.prefix, given[o.BH_NAME]
        curve = on_root(mesh.comm, lambda: read_bh(path, *settings))
        remarks.notes.append(curve.understood)
        remarks.warnings += curve.warnings
        return TableLaw(curve.B, curve.H)

    if not given.among(o.BH_AXES):
        return table(str(given[o.BH]))
    axes = o.BH_AXES[: mesh.dimension]
    for option in given.among(o.BH_AXES[mesh.dimension :]):
        raise InputError(f"-{given.spelled(option)} needs a 3D mesh; in the plane, B has no z")
    for option in (axis for axis in axes if not given.among([axis, o.BH])):
        raise InputError(
            f"each axis needs a curve: give -{given.spelled(option)} or -{given.spelled(o.BH)}"
        )
    if o.BH in given and len(given.among(axes)) == len(axes):
        remarks.warnings.append(f"-{given.spelled(o.BH)} is not used: each axis has its own curve.")
    paths = [str(given[axis] or given[o.BH]) for axis in axes]
    tables = {path: table(path) for path in dict.fromkeys(paths)}
    return OrthotropicDensity([tables[path] for path in paths])


def check_one_law(given: Given) -> None:
    curves = given.among([o.BH, *o.BH_AXES])
    chosen = [*given.among([o.P, o.MU_R]), *curves[:1], *given.among([o.LAW])]
    if (given[o.LAW], chosen[:1]) in (("power", [o.P]), ("linear", [o.MU_R])):
        chosen.pop()
    if len(chosen) > 1:
        names = " and ".join("-" + given.spelled(option) for option in chosen[:2])
        raise InputError(f"{names} each define the material; give only one")
    for option, allowed, needed in (
        (o.BH_COLUMNS, bool(curves), "bh"),
        (o.BH_UNITS, bool(curves), "bh"),
        (o.BH_NAME, bool(curves), "bh"),
        (
            o.LAW_COEFFICIENTS,
            takes_coefficients(given[o.LAW]),
            "law exponential, or a law of your own",
        ),
    ):
        if option in given and not allowed:
            raise InputError(f"-{given.spelled(option)} needs -{given.prefix}{needed}")


def law_folders(law: Value) -> list[str]:
    """Where a module of the user's is looked for, before Python's own path."""
    return [os.path.abspath(law.folder or "."), os.getcwd()]
