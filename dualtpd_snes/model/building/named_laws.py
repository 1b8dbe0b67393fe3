"""The law that a material's options name."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...cli.options import problem as o
from ...cli.options.files import Value
from ...cli.options.parsed import ParsedOptions
from ...fem.meshes.mesh import Mesh
from ...io.bh_file import BHCurve, read_bh
from ...laws.base import Law
from ...laws.density import Density
from ...laws.laminated import LaminatedDensity
from ...laws.named import law_by_name, takes_coefficients
from ...laws.orthotropic import OrthotropicDensity
from ...laws.power import LinearLaw, PowerLaw
from ...laws.table import MU0, TableLaw
from ...runtime.diagnostics import Diagnostics
from ...runtime.errors import InputError, collectively, on_root


class Stack(NamedTuple):
    share: float  # of steel
    normal: tuple[float, ...]


@dataclass
class MagnetCurve:
    """A law that needs a direction."""

    loss: TableLaw  # the opposing field for each loss of B
    remanence: float


def named_law(
    given: ParsedOptions,
    p: float | None,
    mesh: Mesh,
    magnetic: bool,
    stack: Stack | None,
    diagnostics: Diagnostics,
) -> Law | Density | MagnetCurve:
    """Sheets that lie in the plane of a 2D mesh are only in parallel with their gaps."""
    name, coefficients = given[o.LAW], given[o.LAW_COEFFICIENTS] or ()
    if stack and any(normal := stack.normal[: mesh.dimension]):
        if not isinstance(steel := named_law(given, p, mesh, magnetic, None, diagnostics), Law):
            raise InputError("sheets that the flux can cross need isotropic steel: -bh or -mu_r")
        return LaminatedDensity(steel, stack.share, np.divide(normal, np.linalg.norm(normal)))
    share = stack.share if stack else 1.0
    if given.among([o.BH, *o.BH_AXES]):
        return _from_curves(given, mesh, share, diagnostics)
    if takes_coefficients(name):
        option, folders = given.spelled(o.LAW), law_folders(given.values[o.LAW.name])
        with collectively(mesh.comm):
            return law_by_name(str(name), coefficients, mesh.dimension, option, folders)
    if name == "power" or o.P in given or not magnetic:
        return PowerLaw(p or 2)
    return LinearLaw(1 / (MU0 * (share * (given[o.MU_R] or 1) + (1 - share))))


def _from_curves(
    given: ParsedOptions, mesh: Mesh, share: float, diagnostics: Diagnostics
) -> Law | Density | MagnetCurve:
    def read(path: str) -> BHCurve:
        settings = given[o.BH_COLUMNS], given[o.BH_UNITS], given.prefix, given[o.BH_NAME]
        curve = on_root(mesh.comm, lambda: read_bh(path, *settings))
        diagnostics.notes.append(curve.understood)
        diagnostics.warnings += curve.warnings
        if curve.remanence and (o.REMANENCE not in given or given.among(o.BH_AXES)):
            raise InputError(
                f"{path} is a magnet's curve of the second quadrant. It needs -{given.prefix}bh "
                f"alone, and the direction as -{given.spelled(o.REMANENCE)}, such as 0,1"
            )
        if o.REMANENCE in given and not curve.remanence:
            diagnostics.warnings.append(
                f"{path} rises from the origin, so it is taken for H against |B - remanence|. Give "
                "a magnet's own curve in the second quadrant, from its remanence at H = 0."
            )
        return curve

    def table(curve: BHCurve) -> TableLaw:
        return TableLaw(share * curve.B + (1 - share) * MU0 * curve.H, curve.H)

    if not given.among(o.BH_AXES):
        curve = read(str(given[o.BH]))
        return (
            MagnetCurve(TableLaw(curve.B, curve.H), curve.remanence)
            if curve.remanence
            else table(curve)
        )
    axes = o.BH_AXES[: mesh.dimension]
    for option in given.among(o.BH_AXES[mesh.dimension :]):
        raise InputError(f"-{given.spelled(option)} needs a 3D mesh; in the plane, B has no z")
    for option in (axis for axis in axes if not given.among([axis, o.BH])):
        raise InputError(
            f"each axis needs a curve: give -{given.spelled(option)} or -{given.spelled(o.BH)}"
        )
    if o.BH in given and len(given.among(axes)) == len(axes):
        diagnostics.warnings.append(
            f"-{given.spelled(o.BH)} is not used: each axis has its own curve."
        )
    paths = [str(given[axis] or given[o.BH]) for axis in axes]
    tables = {path: table(read(path)) for path in dict.fromkeys(paths)}
    return OrthotropicDensity([tables[path] for path in paths])


def check_one_law(given: ParsedOptions) -> None:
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
