"""The report's fields at listed points, along lines and along arcs."""

from __future__ import annotations

from typing import Any

from ...fem.elements.space import Space
from ...fem.solution import Solution
from ...io.probe_file import ProbeList
from ...runtime.arrays import Floats
from ...runtime.diagnostics import Diagnostics
from ..statement.description import Description
from ..statement.paths import Arc, Line
from .fields import LocatedPoints, field_names, in_polar, on_mesh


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

    def results(self, solution: Solution) -> dict[str, Any]:
        """Collective. The report's `probes` and `probe_paths`, where they were asked for."""
        results: dict[str, Any] = {}
        if self._listed:
            listed, located = self._listed
            results["probes"] = _rows(_columns(solution, located))
            for probe, given in zip(results["probes"], listed.given, strict=False):
                probe["given"] = given
        for name, (path, located) in self._paths.items():
            columns = _columns(solution, located)
            if isinstance(path, Arc):
                vectors = {n: v for n, v in columns.items() if v.ndim > 1 and n != "point"}
                polar = {
                    f"{n}_polar": in_polar(v, path.points, path.center) for n, v in vectors.items()
                }
                columns = {"angle": path.angles, **columns, **polar}
            else:
                columns = {"distance": path.distances, **columns}
            results.setdefault("probe_paths", {})[name] = _rows(columns)
        return results


def _columns(solution: Solution, located: LocatedPoints) -> dict[str, Floats]:
    columns = {name: located.values(solution, name) for name in field_names(solution)}
    scalars = {name: values[:, 0] for name, values in columns.items() if values.shape[1] == 1}
    return {"point": located.points, **columns, **scalars}


def _rows(columns: dict[str, Floats]) -> list[dict[str, Any]]:
    rows = zip(*(values.tolist() for values in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in rows]
