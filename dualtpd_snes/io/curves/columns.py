"""Which two columns of a table make its curve, what they hold, and in which units."""

from __future__ import annotations

import itertools
import re
from dataclasses import dataclass

import numpy as np

from ...runtime.arrays import Floats
from ...runtime.diagnostics import listed
from ...runtime.errors import InputError
from ..table import Table
from ..units import has_some_unit, stated_unit
from . import quantities as q
from .magnet import is_second_quadrant
from .quantities import Quantity

_ORDINALS = {"first": 0, "1st": 0, "left": 0, "second": 1, "2nd": 1, "third": 2, "3rd": 2}
_COLUMN = re.compile(
    rf"(?i)\b(?:col(?:umn)?\.?\s*(\d)|({'|'.join(_ORDINALS)})\s+col(?:umn)?)\W*(?:is\s+|holds\s+)?"
    r"(?:the\s+)?(.+?)(?=[,;]|\band\b|\bcol|$)"
)
# The better pairs first.
_PAIRS = [
    *((flux, other) for other in (*q.FIELDS, *q.RATIOS) for flux in q.FLUXES),
    *itertools.product(q.FIELDS, q.RATIOS),
]


@dataclass
class Settings:
    """What the user has said of a table's columns and units."""

    columns: str | None
    b_unit: str | None
    h_unit: str | None

    @property
    def advice(self) -> str:
        return (
            "say which columns hold B and H with `columns` (such as 2,1), and "
            "their units with `units` (such as T,kA/m); or give the file a header "
            "such as `B (T),H (A/m)` or `B (T),mu_r`"
        )


@dataclass
class Column:
    index: int
    quantity: Quantity
    unit: str
    values: Floats  # in SI units
    doubts: list[str]  # what was guessed
    is_unit_assumed: bool

    def __str__(self) -> str:
        return f"{self.quantity.words} in column {self.index + 1} ({self.unit})"


@dataclass
class Reading:
    columns: tuple[Column, Column]
    B: Floats
    H: Floats

    @property
    def is_unit_assumed(self) -> bool:
        return any(column.is_unit_assumed for column in self.columns)

    @property
    def is_of_magnet(self) -> bool:
        return is_second_quadrant(self.B, self.H)


class Columns:
    def __init__(self, table: Table, settings: Settings) -> None:
        self._table, self._settings = table, settings
        self._headings = list(table.headings)
        self._prose = table.prose + table.shared_prose
        for number, ordinal, heading in _COLUMN.findall("; ".join(self._prose)):
            index = int(number) - 1 if number else _ORDINALS[ordinal.lower()]
            if 0 <= index < len(self._headings) and not self._headings[index]:
                self._headings[index] = heading.strip(" .")
        self._named = [q.named(heading) for heading in self._headings]
        self._spoken = q.in_prose(self._prose)

    @property
    def may_be_curve(self) -> bool:
        """False for a table of something else, such as losses."""
        table = self._table
        is_unnamed = not (table.has_own_header and any(table.headings))
        if is_unnamed and re.search(r"(?i)loss|verlust|pertes|w/kg", table.name):
            return False
        return is_unnamed or bool(self._candidates())

    def reading(self) -> Reading:
        table, settings = self._table, self._settings
        pairs = self._given_pair() if settings.columns else self._candidates()
        readings = [self._read(pair) for pair in pairs]
        # Where names leave a choice, only one reading may be physical.
        for is_physical in (_has_likely_sizes, _is_monotone):
            if len(readings) > 1:
                readings = list(filter(is_physical, readings))
        if len(readings) != 1:
            unknown = [table.column_name(c) for c in table.numeric_columns if not self._meanings(c)]
            cause = "it does not show which column is B and which is H"
            if unknown and not pairs:
                cause = f"{listed(unknown)} is not understood"
            raise InputError(f"{table.path}: {cause}; {settings.advice}")
        return readings[0]

    def _given_pair(self) -> list[list[tuple[int, Quantity]]]:
        table, settings = self._table, self._settings
        if not (chosen := table.chosen_columns(str(settings.columns), 2)):
            raise InputError(
                f"`columns` needs the column numbers of B and of H, from 1 to "
                f"{len(table.headings)} in {table.path}, not {settings.columns!r}"
            )
        # A column that the file calls J or mu_r is still that.
        first, second = (self._named[column] for column in chosen)
        if first is None and not q.bare_name(self._headings[chosen[0]]):
            first = next((each for each in (q.J, q.M) if each in self._spoken), None)
        if second is None and not q.bare_name(self._headings[chosen[1]]):
            second = next((each for each in q.RATIOS if each in self._spoken), None)
        if (second, first) in _PAIRS:
            raise InputError(
                f"`columns` {settings.columns} swaps the columns of "
                f"{table.path}, by its header. The first number is that of B"
            )
        if (first, second) not in _PAIRS:
            first = first if first in q.FLUXES else q.B
            second = second if second in (*q.FIELDS, *q.RATIOS) else q.H
        return [list(zip(chosen, (first or q.B, second or q.H), strict=True))]

    def _meanings(self, column: int) -> list[Quantity]:
        """What the column may hold."""
        heading, named = self._headings[column], self._named[column]
        if named:
            return [named]
        usual = q.by_unit(heading)
        if q.bare_name(heading):
            return [usual] if usual else []
        spoken = [each for each in self._spoken if each not in self._named]
        fluxes = [each for each in spoken if each in (q.J, q.M)]
        others = [each for each in spoken if each in (q.MU0_H, *q.RATIOS)]
        # A title that names B and H, and more, leaves the choice to the numbers.
        fluxes += [q.B] if not fluxes or q.B in spoken else []
        others += [q.H] if not others or q.H in spoken else []
        return [each for each in fluxes + others if not usual or q.unit_of(heading, each)]

    def _candidates(self) -> list[list[tuple[int, Quantity]]]:
        table, numeric = self._table, self._table.numeric_columns
        numeric = [c for c in range(len(self._named)) if c in numeric or self._named[c]]
        sure = [(c, each) for c in numeric if (each := self._named[c])]
        for pair in _PAIRS:
            if found := list(itertools.product(*([s for s in sure if s[1] is k] for k in pair))):
                return list(map(list, found))
        if len(numeric) > 2:
            numeric = [c for c in numeric if self._named[c] or _could_be_curve(table.values(c))]
        possible = [(c, each) for c in numeric for each in self._meanings(c)]
        return [
            [a, b]
            for a, b in itertools.permutations(possible, 2)
            if a[0] != b[0] and (a[1], b[1]) in _PAIRS and (not sure or a in sure or b in sure)
        ]

    def _read(self, pair: list[tuple[int, Quantity]]) -> Reading:
        first, second = (self._column(*each) for each in pair)
        if second.quantity in q.FIELDS and _is_opposing(first.values, second.values):
            second.values = -second.values
        return Reading(
            (first, second),
            *q.b_and_h(first.quantity, first.values, second.quantity, second.values),
        )

    def _column(self, index: int, quantity: Quantity) -> Column:
        table, settings, values = self._table, self._settings, self._table.column(index)
        doubts, named, name = [], self._named[index], table.column_name(index)
        if named is None and not settings.columns:
            doubts.append(f"{name} is taken for {quantity.words}")
        elif named not in (None, quantity):
            doubts.append(f"{name} is taken for {quantity.words}, as `columns` says")
        if quantity is q.B and q.J in self._spoken and q.J not in self._named:
            doubts.append(f"{name} is taken for B, though a title speaks of the polarisation")
        unit, own = self._option_unit(quantity), q.unit_of(self._headings[index], quantity)
        if unit and own and own != unit:
            doubts.append(f"`units` overrides the {own} of {name}")
        unit = unit or self._unit_in_file(index, quantity, doubts)
        is_assumed = unit is None
        if unit is None:
            unit = q.likely_unit(quantity, values)
            doubts.append(f"{quantity.words} has no unit, so {unit} is assumed")
        size = (quantity.units.get(unit) or q.B_UNITS[unit]).size
        return Column(index, quantity, unit, size * values, doubts, is_assumed)

    def _option_unit(self, quantity: Quantity) -> str | None:
        if quantity in q.FLUXES:
            return self._settings.b_unit
        return self._settings.h_unit if quantity is q.H else None

    def _unit_in_file(self, index: int, quantity: Quantity, doubts: list[str]) -> str | None:
        heading, table = self._headings[index], self._table
        unit, refusal = q.unit_of(heading, quantity), f": {self._settings.advice}"
        if unit is None and has_some_unit(re.sub(r"(?i)^[bh]\s*/\s*[bh]\b", "", heading)):
            raise InputError(f"{table.path}: the unit in {heading!r} is not one we know{refusal}")
        stated = stated_unit(table.prose, quantity.in_prose, quantity.units)
        stated = stated or stated_unit(table.shared_prose, quantity.in_prose, quantity.units)
        if unit:
            if stated and stated.is_certain and unit not in stated.units:
                doubts.append(f"the header's {unit} is taken, against {stated.text!r}")
            return unit
        if stated and len(stated.units) > 1:
            raise InputError(
                f"{table.path}: by {stated.text!r}, {quantity.words} may be in "
                f"{' or in '.join(stated.units)}{refusal}"
            )
        if stated and not stated.is_certain:
            doubts.append(f"{quantity.words} is taken in {stated.units[0]}, from {stated.text!r}")
        if stated is None and quantity in (q.B, q.J, q.H):
            return self._unit_by_system(quantity, doubts)
        return stated.units[0] if stated else None

    def _unit_by_system(self, quantity: Quantity, doubts: list[str]) -> str | None:
        for text in self._prose:
            if re.search(rf"(?:{quantity.in_prose})(?:\s+in\s+|\s*[(\[])\S+/", text):
                raise InputError(
                    f"{self._table.path}: the unit in {text!r} is not one we know: "
                    f"{self._settings.advice}"
                )
            if re.search(r"(?i)\bcgs\b", text):
                doubts.append(f"G and Oe are taken from {text!r}")
                return "Oe" if quantity is q.H else "G"
            if re.search(r"\bSI\b", text) and re.search(r"(?i)unit|\bin SI\b", text):
                return quantity.usual_unit
        return None


def _is_opposing(flux: Floats, field: Floats) -> bool:
    """Data sheets may give a magnet's opposing field without its sign."""
    if len(field) < 2 or field.min() < 0 or field.max() < 1e3:
        return False
    return bool(flux[field.argmin()] == flux.max() > max(flux[field.argmax()], 0))


def _could_be_curve(values: Floats) -> bool:
    steps = np.diff(values[np.isfinite(values)])
    monotone = (steps >= 0).all() or (steps <= 0).all()
    return bool(monotone and steps.any() and not (steps == 1).all())


def _has_likely_sizes(reading: Reading) -> bool:
    least_h = 20 if reading.is_unit_assumed else 0
    most_h = -reading.H.min() if reading.is_of_magnet else reading.H.max()
    return bool(0 < reading.B.max() <= 20 and least_h <= most_h < np.inf)


def _is_monotone(reading: Reading) -> bool:
    steps = np.diff([reading.B, reading.H])
    return bool((steps >= -1e-9).all() or (steps <= 1e-9).all())
