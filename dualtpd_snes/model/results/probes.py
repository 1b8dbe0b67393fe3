"""The fields at given points."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...cli.options import results as o
from ...cli.options.parsed import ParsedOptions
from ...fem.elements.space import Space
from ...fem.meshes.periods import Periods
from ...fem.solution import Solution
from ...io.probe_file import read_probes
from ...runtime.errors import InputError, on_root, shown


class Probes:
    """Read and found before the solve, so that a stray point costs no time."""

    def __init__(self, given: ParsedOptions, space: Space) -> None:
        mesh = space.mesh
        path, settings = str(given[o.PROBES]), (given[o.PROBES_COLUMNS], given[o.PROBES_UNIT])
        self._points, self.diagnostics, self._given = on_root(
            mesh.comm,
            lambda: read_probes(
                path, mesh.dimension, *settings, mesh.labels.axes, mesh.coordinates.axis_names
            ),
        )
        self._folded = Periods(mesh, space.curves).locate(self._points)
        self._rows = self._folded.rows
        found = np.concatenate(mesh.comm.allgather(self._rows))
        outside = np.setdiff1d(np.arange(len(self._points)), found)
        if len(outside):
            raise InputError(
                f"{path}: point {outside[0] + 1}, {shown(self._points[outside[0]])} m, "
                f"lies outside {'every period of ' * bool(mesh.labels.periodic_boundaries)}"
                "the mesh, whose box runs from "
                f"{shown(mesh.drawn_bounds[0])} to {shown(mesh.drawn_bounds[1])} m"
                + (f"; so do {len(outside) - 1} more" if len(outside) > 1 else "")
                + ". If the list is not in metres, give -probes_unit"
            )
        is_moved = (self._folded.images != self._points[self._rows]).any(axis=1)
        if moved := mesh.comm.allreduce(int(is_moved.sum())):
            self.diagnostics.notes.append(f"{path}: other periods hold {moved} of the points")

    def quadrature(self, solution: Solution) -> list[dict[str, Any]]:
        """The whole list on rank 0, and nothing elsewhere."""
        points, unfolded = self._points[self._rows], self._folded.unfolded
        quadrature = solution.at(self._folded.cells, self._folded.images)
        u = unfolded(solution.u_in(quadrature)[:, 0])
        fields = {
            "point": points,
            "u": u if u.shape[1] > 1 else u[:, 0],
            solution.du_name: unfolded(solution.du_in(quadrature)[:, 0]),
            solution.sigma_name: unfolded(solution.sigma_in(quadrature)[:, 0]),
        }
        gathered = solution.comm.gather((self._rows, fields))
        if gathered is None:
            return []
        order = np.argsort(np.concatenate([rows for rows, _ in gathered]))
        columns = [
            np.concatenate([f[name] for _, f in gathered])[order].tolist() for name in fields
        ]
        probes = [dict(zip(fields, row, strict=True)) for row in zip(*columns, strict=True)]
        for probe, given in zip(probes, self._given, strict=False):
            probe["given"] = given
        return probes
