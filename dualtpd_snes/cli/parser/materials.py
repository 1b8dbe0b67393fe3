"""From a region's options to its `Material`."""

from __future__ import annotations

from dataclasses import fields, replace
from functools import partial
from typing import Any

from mpi4py import MPI

from ...laws.base import Law
from ...laws.density import Density
from ...laws.named import law_by_name, takes_coefficients
from ...laws.power import LinearLaw, PowerLaw
from ...laws.table import MU0
from ...model.building.groups import argument_name
from ...model.statement.materials import BHCurve, Material
from ...runtime.errors import InputError, collectively, on_root
from ...runtime.option_table import Option
from ...runtime.reuse import Memory
from ..options import problem as o
from ..options.parsed import ParsedOptions
from .groups import GroupOptions
from .spelling import Spelling

# Each has the name of a field of `Material`, and that field's meaning.
_AS_THEY_ARE: list[Option[Any]] = [o.P, o.MU_R, o.REMANENCE, o.KNEE, o.THICKNESS, *o.MODIFIERS]


class MaterialParser:
    def __init__(
        self, is_magnetic: bool, dimension: int, comm: MPI.Comm, memory: Memory, spelling: Spelling
    ) -> None:
        self._is_magnetic, self._dimension, self._comm = is_magnetic, dimension, comm
        self._memory, self._spelling = memory, spelling
        self.warnings: list[str] = []

    def material(self, region: GroupOptions) -> Material:
        given, argument = region.given, argument_name("material", "materials", region.key)
        _check_one_law(given)
        options_of = {each.name: given.prefix + each.name for each in fields(Material)}
        for option in given.among([o.BH, *o.BH_AXES])[:1]:
            options_of["bh"] = given.spelled(option)
            if not self._is_magnetic:
                raise InputError(f"-{given.spelled(option)} needs -problem magnetostatics")
        self._spelling.options_of |= {f"{argument}.{n}": each for n, each in options_of.items()}
        values: dict[str, Any] = {
            option.name: given[option] for option in given.among(_AS_THEY_ARE)
        }
        with self._spelling.within(options_of).of_errors():
            return Material(law=self._law(given), bh=self._curves(given), **values)

    def _law(self, given: ParsedOptions) -> Law | Density | None:
        if not isinstance(name := given[o.LAW], str):
            return name
        if not takes_coefficients(name):
            if given.among([o.P, o.MU_R]):
                return None
            return LinearLaw(1 / MU0) if name == "linear" and self._is_magnetic else PowerLaw(2)
        value, coefficients = given.values[o.LAW.name], given[o.LAW_COEFFICIENTS] or ()
        settings = coefficients, self._dimension, given.spelled(o.LAW), value.module_folders()
        with collectively(self._comm):
            make = partial(law_by_name, name, *settings)
            return self._memory.recall(("law", value, coefficients), self._dimension, make)

    def _curves(self, given: ParsedOptions) -> BHCurve | list[BHCurve] | None:
        if not given.among(o.BH_AXES):
            return self._curve(given, o.BH) if o.BH in given else None
        axes = o.BH_AXES[: self._dimension]
        for option in given.among(o.BH_AXES[self._dimension :]):
            raise InputError(f"-{given.spelled(option)} needs a 3D mesh; in the plane, B has no z")
        for option in (axis for axis in axes if not given.among([axis, o.BH])):
            raise InputError(
                f"each axis needs a curve: give -{given.spelled(option)} or -{given.spelled(o.BH)}"
            )
        if o.BH in given and len(given.among(axes)) == len(axes):
            self.warnings.append(
                f"-{given.spelled(o.BH)} is not used: each axis has its own curve."
            )
        return [self._curve(given, axis if axis in given else o.BH) for axis in axes]

    def _curve(self, given: ParsedOptions, option: Option[Any]) -> BHCurve:
        value, settings = given.values[option.name], given.among(o.BH_SETTINGS)
        if value.literal is not None:
            for each in settings:
                raise InputError(f"-{given.spelled(each)} is for a file, not for a BHCurve")
            literal: BHCurve = value.literal
            return literal
        names = {each.name.removeprefix("bh_"): each for each in o.BH_SETTINGS}
        keywords = {name: given[each] for name, each in names.items()}
        spelling = self._spelling.within({n: given.spelled(each) for n, each in names.items()})

        def read() -> BHCurve:
            with spelling.of_errors():
                curve = BHCurve.read(value.path(), **keywords)
            return curve._hold(
                replace(curve._data, warnings=[*map(spelling, curve._data.warnings)])
            )

        slot = "bh", value.text, value.folder, *keywords.values()
        return self._memory.recall(slot, value, partial(on_root, self._comm, read))


def _check_one_law(given: ParsedOptions) -> None:
    curves, law = given.among([o.BH, *o.BH_AXES]), given[o.LAW]
    chosen = [*given.among([o.P, o.MU_R]), *curves[:1], *given.among([o.LAW])]
    if (law, chosen[:1]) in (("power", [o.P]), ("linear", [o.MU_R])):
        chosen.pop()
    if len(chosen) > 1:
        names = " and ".join("-" + given.spelled(option) for option in chosen[:2])
        raise InputError(f"{names} each define the material; give only one")
    for option in [] if curves else given.among(o.BH_SETTINGS):
        raise InputError(f"-{given.spelled(option)} needs -{given.prefix}bh")
    if o.LAW_COEFFICIENTS in given and not (isinstance(law, str) and takes_coefficients(law)):
        raise InputError(
            f"-{given.spelled(o.LAW_COEFFICIENTS)} needs -{given.prefix}law exponential, or a law "
            "of your own"
        )
