"""Materials, and the B-H curves of steels and magnets."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...io.bh_file import CurveData, curve_of_arrays, read_bh
from ...laws.base import Law
from ...laws.density import Density
from ...laws.table import MU0, TableLaw
from ...runtime.arrays import Floats
from ...runtime.errors import InputError
from . import arguments as a


class BHCurve:
    """A measured curve, with `B` in T and `H` in A/m.

    A steel's rises from the origin. A magnet's lies in the second quadrant, from its remanence at
    `H = 0`. Between the points the curve is a C1 spline, and beyond them `dB/dH` tends to mu0.

    >>> steel = BHCurve(B=[0, 1.0, 1.5, 1.8], H=[0, 200, 1500, 12000])
    >>> steel.remanence
    0.0
    """

    def __init__(self, B: ArrayLike, H: ArrayLike) -> None:
        self._hold(curve_of_arrays(B, H))

    def _hold(self, data: CurveData) -> BHCurve:
        self._data, self._laws = data, dict[float, TableLaw]()
        return self

    @classmethod
    def read(
        cls,
        path: str | os.PathLike[str],
        *,
        columns: Sequence[int | str] | None = None,
        units: Sequence[str] | None = None,
        name: str | None = None,
    ) -> BHCurve:
        """From a table, a JSON file, or a material file of GetDP or FEMM.

        The file's header usually tells the rest. `columns` are those of B and H, counted from 1.
        `units` is a pair such as `("T", "kA/m")`. `name` picks one of several curves.
        """
        column_text, unit_text = (
            each if each is None else ",".join(map(str, each if a.is_sequence(each) else [each]))
            for each in (columns, units)
        )
        data = read_bh(
            a.path(path, "path"), column_text, unit_text, name=None if name is None else str(name)
        )
        return cls.__new__(cls)._hold(data)

    @property
    def remanence(self) -> float:
        return self._data.remanence

    @property
    def B(self) -> Floats:
        return self.remanence - self._data.B if self.remanence else self._data.B.copy()

    @property
    def H(self) -> Floats:
        return 0.0 - self._data.H if self.remanence else self._data.H.copy()

    def __repr__(self) -> str:
        return f"<BHCurve of {self._data.source}>"

    def _law(self, stacking_factor: float = 1.0) -> TableLaw:
        """Of sheets in parallel with their gaps. A magnet's gives `-H` for each loss of B."""
        if stacking_factor not in self._laws:
            B, H = self._data.B, self._data.H
            self._laws = {
                stacking_factor: TableLaw(stacking_factor * B + (1 - stacking_factor) * MU0 * H, H)
            }
        return self._laws[stacking_factor]


@dataclass(frozen=True, repr=False)
class Material:
    """The law `sigma(D u)`, or `H(B)`, of a region. Give at most one of:

    - `law`: a `Law` or a `Density`;
    - `p`: the power law `|sigma| = |D u|^(p - 1)`;
    - `mu_r`: a constant relative permeability;
    - `bh`: a `BHCurve`, or one for each axis of an anisotropic steel.

    With none it is air in magnetostatics, and `p = 2` otherwise. Where a model takes a material,
    a bare `Law`, `Density` or `BHCurve` will do.

    `remanence` (T) makes a magnet, with `mu_r` as its recoil permeability. With a `bh` of the
    second quadrant it gives only the direction. `knee` (T) is the B along the magnetisation below
    which the magnet counts as past its knee; a curve tells that by itself.

    `coefficient` multiplies the law, and `yield_stress` is added to `|sigma|`. `strain_limit` is a
    wall, `|D u| <= strain_limit`, for a radial law. `stacking_factor` is the fraction of steel in a
    stack of sheets, whose normal is `stacking_axis` or else z. The model's `material` supplies
    these five wherever a region has not its own, and supplies the law too for a region that has
    only these.

    In time, `conductivity` (S/m) makes a metal. `critical_current_density` (A/m^2) and `n_value`
    make a superconductor, with `J = Jc (E / Ec)^(1 / n)` and `Ec = 1e-4` V/m; `math.inf` is Bean's
    model. The model's `material` supplies these three as well. With a `thickness` (m), the material
    is that of a tape, and its name is that of a line of a 2D mesh.

    `p`, `coefficient`, `yield_stress`, `strain_limit`, `remanence`, `conductivity` and
    `critical_current_density` may be formulas or functions of the place.

    >>> Material(mu_r=1.05, remanence=("1.2*x/r", "1.2*y/r"))
    Material(mu_r=1.05, remanence=('1.2*x/r', '1.2*y/r'))
    """

    _: KW_ONLY
    law: Law | Density | None = None
    p: a.Formula | None = None
    mu_r: float | None = None
    bh: BHCurve | Sequence[BHCurve] | None = None
    remanence: a.Formula | None = None
    knee: float | None = None
    coefficient: a.Formula | None = None
    yield_stress: a.Formula | None = None
    strain_limit: a.Formula | None = None
    stacking_factor: float | None = None
    stacking_axis: Sequence[float] | None = None
    conductivity: a.Formula | None = None
    critical_current_density: a.Formula | None = None
    n_value: float | None = None
    thickness: float | None = None

    def __post_init__(self) -> None:
        a.check_fields(self, {name: a.optional(check) for name, check in _CHECKS.items()})
        if len(laws := self._given(*LAW_FIELDS)) > 1:
            raise InputError(f"`{laws[0]}` and `{laws[1]}` each define the material; give only one")
        if self.knee is not None and self.remanence is None:
            raise InputError("`knee` is for a magnet, which needs a `remanence`")
        for name in self._given() if self.thickness else ():
            if name not in (*ELECTRIC, "thickness"):
                raise InputError(f"a tape, which has a `thickness`, takes no `{name}`")

    def _given(self, *names: str) -> list[str]:
        return [name for name in names or _CHECKS if getattr(self, name) is not None]

    def __repr__(self) -> str:
        return f"Material({', '.join(f'{n}={getattr(self, n)!r}' for n in self._given())})"


def _curves(value: Any, name: str) -> BHCurve | tuple[BHCurve, ...]:
    if isinstance(value, BHCurve):
        return value
    is_list = a.is_sequence(value) and not isinstance(value, np.ndarray) and len(value) in (2, 3)
    if not (is_list and all(isinstance(each, BHCurve) for each in value)):
        raise a.refusal(name, "a BHCurve, such as BHCurve.read(path), or one for each axis", value)
    return tuple(value)


def as_material(value: Any, name: str) -> Material:
    if isinstance(value, Law | Density):
        return Material(law=value)
    if isinstance(value, BHCurve):
        return Material(bh=value)
    if not isinstance(value, Material):
        raise a.refusal(name, "a Material, a BHCurve, a Law or a Density", value)
    return value


def _n_value(value: Any, name: str) -> float:
    if a.is_number(value) and value > 1:
        return float(value)
    raise a.refusal(name, "a number greater than 1, or inf", value)


ELECTRIC = ("conductivity", "critical_current_density", "n_value")
LAW_FIELDS = ("p", "mu_r", "bh", "law")
# A region that has only these keeps the law of the model's `material`.
MODIFIERS = (
    "coefficient",
    "yield_stress",
    "strain_limit",
    "stacking_factor",
    "stacking_axis",
    *ELECTRIC,
)
_CHECKS: dict[str, a.Check] = {
    "law": a.instance_of(Law, Density),
    "p": a.formula_above(1),
    "mu_r": a.number(0),
    "bh": _curves,
    "remanence": a.formula,
    "knee": a.number(),
    "coefficient": a.formula_above(0),
    "yield_stress": a.formula_above(0, inclusive=True),
    "strain_limit": a.formula_above(0),
    "stacking_factor": a.number(0, most=1),
    "stacking_axis": a.vector(3),
    "conductivity": a.formula_above(0, inclusive=True),
    "critical_current_density": a.formula_above(0, inclusive=True),
    "n_value": _n_value,
    "thickness": a.number(0),
}
