"""A model's sources and boundary data at any time."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...fem.assembly.data import ProblemData
from ...fem.assembly.domain import Domain
from ...fem.formulas.expression import Expression
from ...fem.transient.circuits import Drive
from ...runtime.arrays import Floats
from ...runtime.errors import InputError, collectively
from ..statement.arguments import Formula
from ..statement.description import STATIC, Description, windings_of
from .data import DataBuilder

# A source as a function of many times at once.
Signal = Callable[[Floats], Floats]
# A formula that varies in space is sampled at so many points for its course in time.
_PLACES = 16


class Timeline:
    """Collective. The `data` are those of the first time."""

    def __init__(self, model: Description, domain: Domain) -> None:
        self._model, self._builder = model, DataBuilder(model, domain)
        self._mesh, formulas = domain.meshes[0], self._builder.formulas
        self.start, self.end = (
            self.duration(name) or 0.0 for name in ("ts_init_time", "ts_max_time")
        )
        if not self.end > self.start:
            raise InputError(
                f"`ts_max_time` must be after the start, {self.start:g}, but is {self.end:g}"
            )
        self.data = self._builder.data(self.start)
        self.drives: dict[str, Drive] = {}
        for name, winding in windings_of(model).items():
            field, within = (
                "current" if winding.voltage is None else "voltage",
                f"windings[{name!r}]",
            )
            resistance = formulas.number(winding.resistance or 0, f"{within}.resistance")
            if field == "voltage" and winding.resistance is None:
                raise InputError(f"`{within}.voltage` needs `{within}.resistance`")
            if resistance < 0 or (field == "voltage" and not resistance):
                raise InputError(
                    f"`{within}.resistance` must be greater than 0, but is {resistance:g}"
                )
            given = getattr(winding, field), f"{within}.{field}"
            if formulas.is_timed(given[0]):
                formulas.timed[given[1]] = given[0], 1
            self.drives[name] = Drive(partial(self._number, *given), field == "voltage", resistance)
        # A critical current is no source, and may need the field.
        self._timed = {
            n: each for n, (each, _) in formulas.timed.items() if not n.endswith("density")
        }

    def duration(self, name: str) -> float | None:
        """The value of one of the model's times."""
        value = getattr(self._model, name)
        number = None if value is None else self._builder.formulas.number(value, name)
        if number is not None and number <= 0 and name not in ("ts_init_time", "ts_max_time"):
            raise InputError(f"`{name}` must be greater than 0, but is {number:g}")
        return number

    def _number(self, formula: Any, argument: str, time: float) -> float:
        with _naming(time), collectively(self._mesh.comm):
            return self._builder.formulas.given({"t": time}).number(formula, argument)

    def data_at(self, time: float) -> ProblemData:
        """They share with `data` every part that does not change."""
        with _naming(time):
            return self._builder.changed(self.data, time, self._timed)

    def initial(self) -> Expression | None:
        """A scalar's, or an exact solution."""
        if self._model.initial in (None, STATIC):
            return self.data.exact
        formulas = self._builder.formulas.given({"t": self.start})
        return formulas.field(self._model.initial, "initial", 1)

    def before_start(self) -> tuple[ProblemData, Floats]:
        """The static problem whose solution is the first state, with each winding's current or
        voltage. Unless the model's `initial` says otherwise, only its magnets act."""
        is_on, drives = self._model.initial == STATIC, self.drives.values()
        data = self.data if is_on else self._builder.switched_off(self.data)
        values = np.array([each.at(self.start) if is_on else 0.0 for each in drives])
        circuits = [
            replace(circuit, current=value / drive.resistance if drive.is_voltage else value)
            for circuit, drive, value in zip(data.circuits, drives, values, strict=True)
        ]
        return replace(data, circuits=circuits, conducting=(), is_in_time=False), values

    def signals(self) -> Iterator[Signal]:
        """The course of each formula that uses the time."""
        low, high = self._mesh.drawn_bounds
        places = low + (high - low) * np.random.default_rng(0).random((_PLACES, len(low)))
        times = np.linspace(self.start, self.end, 1009)
        for argument, formula in self._timed.items():
            parse = partial(self._builder.formulas.at_time, argument)
            sample = partial(self._sampled, formula, parse, places)
            values = sample(times)
            # The combination of places and components that varies most.
            axes, sizes, _ = np.linalg.svd(values - values.mean(axis=1, keepdims=True), False)
            weights = axes[:, 0] if sizes[0] else np.ones(len(values))
            yield partial(_combined, weights, sample)

    def _sampled(
        self, formula: Formula, parse: Callable[[Any], Expression], places: Floats, times: Floats
    ) -> Floats:
        """A row for each component at each place."""
        places = places[:1] if parse(self.start).is_constant else places
        if callable(formula):
            values = np.stack(
                [parse(time).unchecked(places).ravel() for time in times.tolist()], axis=1
            )
        else:
            parsed = parse(np.tile(times, len(places)))
            values = parsed.unchecked(np.repeat(places, len(times), axis=0)).reshape(-1, len(times))
        return np.nan_to_num(values, posinf=0, neginf=0)

    def resolution(self) -> int:
        """The number of samples that show the signals. A Python function is called for each."""
        if any(callable(formula) for formula in self._timed.values()):
            return 2**11
        gaps = [np.diff(table.arguments).min() for table in self._builder.formulas.tables.values()]
        return int(np.clip(8 * (self.end - self.start) / min(gaps, default=np.inf), 2**14, 2**20))

    def beyond_tables(self) -> list[str]:
        """A warning for each table that a formula has read beyond its ends."""
        return [
            f"`tables[{name!r}]` runs from {first:g} to {last:g}, but is read from "
            f"{table.reach[0]:g} to {table.reach[1]:g}. Beyond its ends it keeps their values."
            for name, table in self._builder.formulas.tables.items()
            for first, last in [table.arguments[[0, -1]]]
            if max(first - table.reach[0], table.reach[1] - last) > 1e-3 * (last - first)
        ]


@contextmanager
def _naming(time: float) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"at t = {time:g}, {error}") from None


def _combined(weights: Floats, sample: Signal, times: Floats) -> Floats:
    return np.asarray(weights @ sample(times))
