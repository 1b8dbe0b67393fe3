"""The law and the remanence of each cell."""

from __future__ import annotations

import importlib
import os
import sys
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..errors import InputError, collectively, on_root
from ..inputs.bh_file import read_bh
from ..inputs.given import Given
from ..inputs.options_file import Value
from ..laws.base import Law
from ..laws.exponential import ExponentialLaw
from ..laws.piecewise import PiecewiseLaw
from ..laws.power import LinearLaw, PowerLaw
from ..laws.table import MU0, TableLaw
from ..meshes.mesh import Mesh
from ..remarks import Remarks
from . import options as o
from .groups import Scope, overlap_error, overlaps, scopes


@dataclass
class Material:
    scope: Scope
    law: Law
    remanence: tuple[float, ...] | None

    @property
    def is_air(self) -> bool:
        is_vacuum = isinstance(self.law, LinearLaw) and self.law.coefficient == 1 / MU0
        return is_vacuum and self.remanence is None


class Materials:
    def __init__(self, given: Given, mesh: Mesh, magnetic: bool) -> None:
        self.remarks = Remarks()
        self._known: dict[Hashable, Law] = {}
        default, *own = scopes(given, o.REGION, mesh.labels.regions, o.MATERIAL)
        for first, second in overlaps(own):
            raise overlap_error(own[first], own[second], "cells", "a material")
        self.all = [self._material(scope, mesh, magnetic) for scope in (default, *own)]
        if not mesh.has_cells(default.marks):
            del self.all[0]
            # Formulas can use p.
            for option in (option for option in given.among(o.MATERIAL) if option is not o.P):
                self.remarks.warnings.append(
                    f"-{option.name} applies to no cell, since every region has its own material."
                )
        self._laws = list({id(material.law): material.law for material in self.all}.values())
        places = {id(law): place for place, law in enumerate(self._laws)}
        count = 1 + max(max(material.scope.marks) for material in self.all)
        self._index: Ints = np.zeros(count, np.int16 if len(places) < 2**15 else np.int32)
        self._offsets = np.zeros((count, mesh.dimension))
        self.has_magnet = any(material.remanence for material in self.all)
        for material in self.all:
            self._index[list(material.scope.marks)] = places[id(material.law)]
            self._offsets[list(material.scope.marks)] -= material.remanence or 0

    def law(self, marks: Ints) -> Law:
        """The law at points that lie in cells with these marks."""
        return (
            self._laws[0] if len(self._laws) == 1 else PiecewiseLaw(self._laws, self._index[marks])
        )

    def offset(self, marks: Ints) -> Floats | None:
        """A magnet's law holds for `B - remanence`."""
        return self._offsets[marks] if self.has_magnet else None

    @property
    def exponent(self) -> float:
        """The largest p of a power law."""
        return max((law.p for law in self._laws if isinstance(law, PowerLaw)), default=2.0)

    @property
    def magnetic_marks(self) -> set[int]:
        return {mark for each in self.all if not each.is_air for mark in each.scope.marks}

    def _material(self, scope: Scope, mesh: Mesh, magnetic: bool) -> Material:
        given = scope.given
        for option in [] if magnetic else given.among([o.MU_R, o.BH, o.REMANENCE]):
            raise InputError(f"-{given.spelled(option)} needs -problem magnetostatics")
        _check_one_law(given)
        remanence = given[o.REMANENCE]
        if remanence and (len(remanence) < mesh.dimension or any(remanence[mesh.dimension :])):
            raise InputError(
                f"-{given.spelled(o.REMANENCE)} needs {mesh.dimension} components on this mesh"
            )
        # Regions of one material share its law, which is then read and evaluated once.
        key = tuple(given.values.get(each.name) for each in o.MATERIAL if each is not o.REMANENCE)
        if key not in self._known:
            self._known[key] = self._law(given, mesh, magnetic)
        return Material(scope, self._known[key], remanence and remanence[: mesh.dimension])

    def _law(self, given: Given, mesh: Mesh, magnetic: bool) -> Law:
        name, coefficients = given[o.LAW], given[o.LAW_COEFFICIENTS] or ()
        if path := given[o.BH]:
            settings = given[o.BH_COLUMNS], given[o.BH_UNITS], given.prefix, given[o.BH_NAME]
            curve = on_root(mesh.comm, lambda: read_bh(path, *settings))
            self.remarks.notes.append(curve.understood)
            self.remarks.warnings += curve.warnings
            return TableLaw(curve.B, curve.H)
        if name == "exponential":
            if len(coefficients) not in (0, 3):
                raise InputError(f"-{given.spelled(o.LAW_COEFFICIENTS)} needs a0,a1,a2")
            return ExponentialLaw(*coefficients)
        if name not in (None, "power", "linear"):
            with collectively(mesh.comm):
                return _own_law(given, coefficients)
        if name == "power" or o.P in given or not magnetic:
            return PowerLaw(given[o.P] or 2)
        return LinearLaw(1 / (MU0 * (given[o.MU_R] or 1)))


def _check_one_law(given: Given) -> None:
    chosen = given.among([o.P, o.MU_R, o.BH, o.LAW])
    if (given[o.LAW], chosen[:1]) in (("power", [o.P]), ("linear", [o.MU_R])):
        chosen.pop()
    if len(chosen) > 1:
        names = " and ".join("-" + given.spelled(option) for option in chosen[:2])
        raise InputError(f"{names} each define the material; give only one")
    takes_coefficients = given[o.LAW] not in (None, "power", "linear")
    for option, allowed, needed in (
        (o.BH_COLUMNS, o.BH in given, "bh"),
        (o.BH_UNITS, o.BH in given, "bh"),
        (o.BH_NAME, o.BH in given, "bh"),
        (o.LAW_COEFFICIENTS, takes_coefficients, "law exponential, or a law of your own"),
    ):
        if option in given and not allowed:
            raise InputError(f"-{given.spelled(option)} needs -{given.prefix}{needed}")


def law_folders(law: Value) -> list[str]:
    """Where a module of the user's is looked for, before Python's own path."""
    return [os.path.abspath(law.folder or "."), os.getcwd()]


def _own_law(given: Given, coefficients: tuple[float, ...]) -> Law:
    option = f"-{given.spelled(o.LAW)} {given[o.LAW]}"
    module, _, name = str(given[o.LAW]).rpartition(".")
    if not module:
        raise InputError(f"{option}: the laws are power, linear, exponential and module.Class")
    before = sys.path[:]
    sys.path[:0] = law_folders(given.values[o.LAW.name])
    try:
        kind = getattr(importlib.import_module(module), name)
        if not (isinstance(kind, type) and issubclass(kind, Law)):
            raise TypeError("it is not a subclass of dualtpd_snes.Law")
        law = kind(*coefficients)
        with np.errstate(all="ignore"):
            values = np.asarray(law.phi(np.append(0.0, np.logspace(-3, 1, 200))), dtype=float)
        steps = np.diff(values[values < np.inf])
    except Exception as error:
        raise InputError(f"{option} cannot be used: {error}") from None
    finally:
        sys.path[:] = before
    if values[0] != 0 or np.isnan(values).any() or (steps < 0).any() or not steps.any():
        raise InputError(f"{option}: phi must start at phi(0) = 0 and increase")
    return law
