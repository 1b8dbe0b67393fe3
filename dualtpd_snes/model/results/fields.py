"""The fields of a solution at any points."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...fem.elements.space import Space
from ...fem.meshes.periods import Periods
from ...fem.meshes.quadrature_points import CellQuadrature
from ...fem.solution import Solution
from ...io.pictures.excitation import CurrentDensity
from ...runtime.arrays import Floats, Ints, chunks
from ...runtime.errors import InputError, shown
from ..statement import arguments as a


def field_names(solution: Solution) -> list[str]:
    """The report's names for the potential, its derivative and the flux."""
    return ["u", solution.du_name, solution.sigma_name]


def field_in(solution: Solution, name: str, quadrature: CellQuadrature) -> Floats:
    """An array (cells, points, components)."""
    fields = {"u": solution.u_in, "du": solution.du_in, "sigma": solution.sigma_in}
    if solution.model.is_magnetic:
        fields |= {"A": solution.u_in, "B": solution.du_in, "H": solution.sigma_in}
    if solution.currents:
        fields["J"] = lambda quadrature: CurrentDensity(solution)(quadrature)
        fields |= {"K": solution.currents.sheet_current_in} if solution.currents.has_tapes else {}
    if solution.contact:
        fields["contact_force"] = solution.contact.force_in
    return fields[a.one_of(*fields)(name, "name")](quadrature)


def in_polar(vectors: Floats, points: Floats, center: Sequence[float] | Floats) -> Floats:
    """The components `(r, theta)`, or `(r, theta, z)`, about the z axis through `center`."""
    angles = np.arctan2(points[:, 1] - center[1], points[:, 0] - center[0])
    x, y, cosines, sines = vectors[:, 0], vectors[:, 1], np.cos(angles), np.sin(angles)
    return np.column_stack([cosines * x + sines * y, cosines * y - sines * x, vectors[:, 2:]])


class LocatedPoints:
    """Collective. The cells of `points`, which all ranks share, in any period of the mesh."""

    def __init__(self, space: Space, points: Floats) -> None:
        self.points, self._mesh = points, space.mesh
        self._folded = folded = Periods(space.mesh, space.curves).locate(points)
        self._rows = np.concatenate(space.mesh.comm.allgather(folded.rows))
        is_moved = (folded.images != points[folded.rows]).any(axis=1)
        self.moved = int(space.mesh.comm.allreduce(int(is_moved.sum())))  # from other periods

    def refuse_outside(self, name: str, advice: str, first: int = 1) -> None:
        """The message counts the points from `first`."""
        mesh = self._mesh
        if len(outside := np.setdiff1d(np.arange(len(self.points)), self._rows)):
            raise InputError(
                f"{name}: point {outside[0] + first}, {shown(self.points[outside[0]])} m, "
                f"lies outside {'every period of ' * bool(mesh.labels.periodic_boundaries)}"
                f"the mesh, whose box runs from {shown(mesh.drawn_bounds[0])} to "
                f"{shown(mesh.drawn_bounds[1])} m"
                + (f"; so do {len(outside) - 1} more" if len(outside) > 1 else "")
                + f". {advice}"
            )

    @property
    def cells(self) -> Ints:
        """Those of this rank's points."""
        return self._folded.cells

    def gathered(self, own: Floats) -> Floats:
        """Collective. On every rank, a row for each point from the rows of the ranks' own points. A
        point outside the mesh gets NaN."""
        found = np.vstack(self._mesh.comm.allgather(own))
        values = np.full((len(self.points), found.shape[1]), np.nan)
        values[self._rows] = found
        return values

    def values(self, solution: Solution, name: str) -> Floats:
        """Collective. On every rank, an array (points, components) with NaN outside the mesh."""
        folded = self._folded
        own = [
            field_in(solution, name, solution.at(folded.cells[run], folded.images[run]))[:, 0]
            for run in list(chunks(len(folded.rows))) or [slice(0)]
        ]
        return self.gathered(folded.unfolded(np.vstack(own)))


def on_mesh(points: Floats, dimension: int, name: str) -> Floats:
    """The points, with as many coordinates as the mesh has dimensions."""
    if points.shape[-1] != dimension:
        raise InputError(f"{name} needs {dimension} coordinates for each point on this mesh")
    return points
