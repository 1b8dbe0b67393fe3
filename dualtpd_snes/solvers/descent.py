"""Directions, the search along them, and the start from zero, which the methods share."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Floats, zeros
from ..parallel import anywhere, largest, summed, total
from ..saddle.attachment import Attachment
from .line_search import minimise
from .method import SaddleMethod
from .options import EPSILON0, GAP_RTOL, LAMBDA
from .settings import Settings

# A line search ends when the slope has fallen to this share of its first value.
SEARCH_TOLERANCE = 0.05


class DescentMethod(SaddleMethod):
    """For a direction `du`, the flat arrays are `dg = D du` and the change `ds` of `sigma`."""

    def __init__(self, attachment: Attachment, prefix: str, settings: Settings) -> None:
        super().__init__(attachment, prefix, settings)
        self.dg, self.ds = zeros((2, self.problem.sigma_size))

    def inner_tolerance(self) -> float:
        """1e-2, unless the problem is linear, so that one solve can end it."""
        if self.stateless:
            return 1e-6
        if all(term.law.linear for term in self.problem.terms):
            gap = 1.0 if self.cold else self.iterate.relative_gap(self.measure_imbalance())
            return min(self.tolerance_to_finish(min(gap, 1.0)), 1e-2)
        return 1e-2

    def tolerance_to_finish(self, gap: float) -> float:
        return 0.3 * math.sqrt(self.settings[GAP_RTOL] / max(gap, 1e-300))

    def solve_for_direction(self, tolerance: float, if_slow: float = 0.0) -> list[Floats]:
        """From `right`. Returns each term's `dg`."""
        self.solver.solve_schur(self.right, self.du, tolerance, if_slow)
        return self.problem.strains(self.du, self.dg)

    def move_u(self, length: float) -> None:
        self.iterate.u.axpy(length, self.du)
        self.step_norm = length * self.du.norm()

    def fill_paper_blocks(self, jacobian: bool) -> None:
        for part, blocks in zip(self.iterate.parts, self.solver.blocks, strict=True):
            part.paper_blocks(jacobian, self.settings[LAMBDA], self.settings[EPSILON0], blocks)

    def stiffening(self) -> float:
        """The largest `Phi' / nu`, or 1. A fixed step must shrink with it."""
        ratios = [1.0]
        for part in self.iterate.parts:
            for run, law, _ in part.runs():
                ratio = law.slope(part.a[run]) * part.a[run] / part.phi_a[run]
                ratios.append(np.max(ratio, where=np.isfinite(ratio), initial=1))
        return float(largest(self.comm, [max(ratios)])[0])

    def slope(self, direction: Floats, t: float, dual: bool = False) -> float:
        """Of `sum w F` from `g`, or of `sum w F*` from `s`."""
        pieces = zip(self.iterate.parts, self.problem.split_sigma(direction), strict=True)
        return total(self.comm, sum(p.slope(p.s if dual else p.g, d, t, dual) for p, d in pieces))

    def primal_length(
        self, initial_slope: float | None = None, tolerance: float = SEARCH_TOLERANCE
    ) -> float:
        """Minimises `E` along `du`."""
        pull = self.problem.load.dot(self.du)
        if initial_slope is None:
            initial_slope = self.slope(self.dg, 0) - pull
        if initial_slope > 0:
            return 0.0
        return minimise(lambda t: self.slope(self.dg, t) - pull, initial_slope, tolerance)

    def start(self) -> None:
        """Linear solves give an equilibrated `s`, whose size is right for any law."""
        problem, iterate, solver = self.problem, self.iterate, self.solver
        for part, blocks in zip(iterate.parts, solver.blocks, strict=True):
            part.start_blocks(blocks)
        solver.refresh()
        self.lengths = 1.0, 1.0
        lifted = anywhere(self.comm, any(part.g.any() for part in iterate.parts))
        if lifted:
            self._flux_of_strain()
            if not all(term.law.has_scale for term in problem.terms):
                self._extend_boundary_data()
                if not self.load_norm():
                    return
        iterate.balance([part.s for part in iterate.parts], self.right)
        self.right.scale(-1)
        solver.add_flux(self.solve_for_direction(self.inner_tolerance()), iterate.sigma)
        initial_slope = None if lifted else -problem.load.dot(self.du)
        self.lengths = self.primal_length(initial_slope, 1e-3), 1.0
        self.move_u(self.lengths[0])
        self.imbalance = solver.last_imbalance()

    def _flux_of_strain(self) -> None:
        """`s = K g`."""
        self.iterate.sigma[:] = 0
        self.solver.add_flux([part.g for part in self.iterate.parts], self.iterate.sigma)

    def _extend_boundary_data(self) -> None:
        """Boundary data sets the size of `u`, and a load that of `s`, so each gets its own solve.

        This one is tight, since a power law magnifies what is left of the boundary layer.
        """
        iterate = self.iterate
        self.problem.transposed([part.s for part in iterate.parts], self.right)
        self.right.scale(-1)
        self.solver.solve_schur(self.right, self.du, 1e-5)
        self.move_u(1.0)
        iterate.update_strain()
        self._flux_of_strain()
        works = [(p.dot(p.law_flux(), p.g), p.dot(p.s, p.g)) for p in iterate.parts]
        nonlinear, linear = summed(self.comm, np.sum(works, axis=0))
        iterate.sigma *= nonlinear / linear if linear else 0.0
