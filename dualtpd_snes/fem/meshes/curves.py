"""The curved cells of a mesh: each is a straight cell and a polynomial displacement."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...runtime.arrays import Floats, Ints, chunks, found_in
from . import polynomials


@dataclass
class Curves:
    """The curved cells' displacements from their straight shapes, as polynomials of that degree."""

    degree: int
    cells: Ints  # rising
    # (cells, nodes, dimension), from the faceted shape that the first mesh's vertices span.
    # Refinement moves new vertices by it, so it need not vanish at the corners.
    shifts: Floats

    def among(self, cells: Ints) -> tuple[Ints, Ints]:
        """The places in `cells` of the curved ones, and their rows here."""
        return found_in(self.cells, cells)

    def part(self, cells: Ints) -> Curves:
        """The curves of a mesh that consists of just these cells."""
        places, rows = self.among(cells)
        return Curves(self.degree, places, self.shifts[rows])

    def bulges(self, rows: Ints | slice) -> Floats:
        """The nodes' displacements from the straight cell between the present vertices."""
        shifts = self.shifts[rows]
        d = shifts.shape[2]
        return shifts - polynomials.evaluate(
            1, shifts[:, : d + 1], polynomials.nodes(d, self.degree)
        )

    @cached_property
    def reaches(self) -> Floats:
        """How far along each axis a cell may bulge."""
        parts = (np.abs(self.bulges(run)).max(axis=1) for run in chunks(len(self.cells)))
        return np.vstack([np.empty((0, self.shifts.shape[2])), *parts]) * 2.0

    def of_children(self, cells: Ints, rows: Ints, corners: Floats) -> Curves:
        """The same shape on `cells`, which have these `corners` in the curved cells of `rows`."""
        shifts = self.shifts[rows]
        nodes = polynomials.nodes(shifts.shape[2], self.degree)
        for run in chunks(len(cells), 2000):
            # Few places in a parent occur, and at a high degree each is dear to tabulate.
            flat = np.ascontiguousarray(corners[run]).reshape(run.stop - run.start, -1)
            _, firsts, places = np.unique(flat.view(f"V{flat[0].nbytes}"), True, True)
            tables = polynomials.basis(self.degree, nodes @ corners[run][firsts])
            shifts[run] = tables[places.ravel()] @ shifts[run]
        return Curves(self.degree, cells, shifts)
