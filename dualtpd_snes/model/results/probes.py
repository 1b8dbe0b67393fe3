"""The report's fields at listed points, along lines and along arcs."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...fem.elements.space import Space
from ...fem.estimates.estimator import Estimator
from ...fem.solution import Solution
from ...io.columns import flattened
from ...io.probe_file import ProbeList
from ...runtime.arrays import Floats, peak
from ...runtime.diagnostics import Diagnostics
from ...runtime.parallel import largest
from ..statement.description import Description
from ..statement.paths import Arc, Line
from .fields import LocatedPoints, field_names, in_polar, on_mesh

# In a field's error bar: of its size times the interval's relative width. In that of `u`: of the
# strain's error times the distance between nodes.
_OF_WIDTH, _OF_POTENTIAL = 0.5, 0.4
_OF_PEAK = 0.3


class Probes:
    """Locates the points before the solve, so that one outside the mesh is refused early."""

    def __init__(self, model: Description, space: Space) -> None:
        self.diagnostics, dimension = Diagnostics(), space.mesh.dimension
        self._listed: tuple[ProbeList, LocatedPoints] | None = None
        self._paths: dict[str, tuple[Line | Arc, LocatedPoints]] = {}
        if isinstance(listed := model.probes, ProbeList):
            located = LocatedPoints(space, on_mesh(listed.points, dimension, listed.source))
            located.refuse_outside(listed.source, listed.advice)
            self._listed, self.diagnostics = (
                (listed, located),
                Diagnostics.joined([listed.diagnostics]),
            )
            if located.moved:
                note = f"{listed.source}: other periods hold {located.moved} of the points"
                self.diagnostics.notes.append(note)
        for name, path in model.probe_paths.items():
            argument = f"`probe_paths[{name!r}]`"
            located = LocatedPoints(space, on_mesh(path.points, dimension, argument))
            located.refuse_outside(argument, "Its lengths are in metres")
            self._paths[name] = path, located

    def results(self, solution: Solution, has_gauge: bool = True) -> dict[str, Any]:
        """Collective. The report's `probes` and `probe_paths`, where they were asked for."""
        results: dict[str, Any] = {}
        if self._listed:
            listed, located = self._listed
            results["probes"] = _rows(_columns(solution, located, None, has_gauge))
            for probe, given in zip(results["probes"], listed.given, strict=False):
                probe["given"] = given
        for name, (path, located) in self._paths.items():
            along = (
                {"angle": path.angles} if isinstance(path, Arc) else {"distance": path.distances}
            )
            columns = along | _columns(solution, located, path, has_gauge)
            results.setdefault("probe_paths", {})[name] = _rows(columns)
        return results

    def errors(self, estimator: Estimator) -> Iterator[tuple[str, float, float]]:
        """Collective. Each field's column name, its correction and its uncertainty."""
        groups: dict[str, tuple[object, LocatedPoints]] = {}
        groups |= {"probes": self._listed} if self._listed else {}
        groups |= {f"probe_paths.{name}": each for name, each in self._paths.items()}
        for group, (path, located) in groups.items():
            changes, bars = _columns(estimator.change, located, path), {}
            for name, bar in _uncertainties(estimator, located, changes).items():
                for column in changes.keys() & {name, f"{name}_polar"}:
                    bars[column] = (bar * np.ones_like(changes[column].T)).T
            bars = {name: bars[name] for name in changes if name in bars}
            pairs = (
                flattened(_rows({n: each[n] for n in bars}), group) for each in (changes, bars)
            )
            for (name, correction), (_, uncertainty) in zip(*pairs, strict=True):
                yield name, correction, uncertainty


def _uncertainties(
    estimator: Estimator, located: LocatedPoints, changes: dict[str, Floats]
) -> dict[str, Floats]:
    """For each field, one number a point, which holds for every component.

    A point's error is that of its own cell, where the two fields of the bounds differ by about as
    much, and that which the other cells send there.
    """
    solution, interval, cells = estimator.solution, estimator.interval, located.cells
    strain, flux = interval.differences(cells)
    potential = _OF_POTENTIAL * strain * solution.mesh.sizes(cells) / solution.space.degree
    local = located.gathered(np.column_stack([potential, strain, flux]))
    found, unknown = {}, np.zeros(3)
    if not estimator.is_linearised:
        # Nothing then tells what the other cells send, and it is taken to be of first order.
        peaks = [peak(each) for each in (solution.local, solution.du, solution.sigma)]
        unknown = _OF_PEAK * np.sqrt(interval.relative) * largest(solution.comm, peaks)
    for name, own in zip(field_names(solution), (local + unknown).T, strict=True):
        size, change = (
            np.linalg.norm(each.reshape(len(own), -1), axis=1)
            for each in (located.values(solution, name), changes[name])
        )
        sent = change + _OF_WIDTH * interval.relative * size
        found[name] = own + (1 + 2 * estimator.unseen) * sent + 1e-13 * size
    if solution.model.has_edges:
        # The bounds tell nothing of the gradient in a vector potential.
        del found["u"]
    return found


def _columns(
    solution: Solution, located: LocatedPoints, path: object = None, has_gauge: bool = True
) -> dict[str, Floats]:
    names = field_names(solution)[not has_gauge :] + ["J"] * bool(solution.currents)
    columns = {name: located.values(solution, name) for name in names}
    vectors = {name: values for name, values in columns.items() if values.shape[1] > 1}
    columns |= {name: values[:, 0] for name, values in columns.items() if name not in vectors}
    if isinstance(path, Arc):
        columns |= {f"{n}_polar": in_polar(v, path.points, path.center) for n, v in vectors.items()}
    return {"point": located.points, **columns}


def _rows(columns: dict[str, Floats]) -> list[dict[str, Any]]:
    rows = zip(*(values.tolist() for values in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in rows]
