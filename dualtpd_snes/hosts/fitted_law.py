"""The secant block for a host that shows its law only through callbacks.

A radial law's value and Jacobian at `s` fix a power law at each point, which supplies
`grad F(g)` for a step. The fit is exact at the solution, and never enters the equations.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from ..core.field_error import field_error
from ..core.stepping import Line, floor_for
from ..core.term_state import TermState
from ..laws import radial
from ..laws.blocks import empty_blocks, unpacked
from ..laws.points import Sums
from ..laws.power import PowerAtEachPoint
from ..runtime.arrays import Floats
from ..runtime.parallel import anywhere, largest, summed, total
from .callbacks import HostCallbacks


class FittedLaw:
    """The power law at each point that matches the host's residual and Jacobian there.

    Arguments and results are flat arrays over the first field, in the host's own scaling.
    """

    def __init__(self, host: HostCallbacks) -> None:
        self._host, self._comm, size = host, host.comm, host.blocks.largest
        self._rows = np.concatenate([np.empty((0, size), int), *host.blocks.members])
        self._weights = np.concatenate([np.empty(0), *host.weights])[:, None]

    @classmethod
    def if_radial(cls, snes: PETSc.SNES, host: HostCallbacks) -> FittedLaw | None:
        """A `FittedLaw` if the host's law is radial at a generic point, and otherwise None."""
        sizes = [members.shape[1] for members in host.blocks.members]
        if anywhere(host.comm, any(size != host.blocks.largest for size in sizes)):
            return None
        law = cls(host)
        s, strain = law._values(host.generic, host.odd_part(snes, host.generic))
        hessians = law._hessians(host.generic_blocks)
        squares = radial.dots(s, s)[:, None, None]
        across = radial.dots(s, strain)[:, None, None] / squares
        along = np.einsum("pi,pij,pj->p", s, hessians, s)[:, None, None] / squares
        projector = s[:, :, None] * s[:, None, :] / squares
        misfit = hessians - across * np.eye(s.shape[1]) - (along - across) * projector
        fits = (np.abs(misfit) <= 1e-4 * (along + across)).all() and (across > 0).all()
        return None if anywhere(host.comm, not fits) else law

    def _by_point(self, flat: Floats) -> Floats:
        return flat[self._rows] / self._weights

    def _values(self, x: PETSc.Vec, odd_part: Floats) -> tuple[Floats, Floats]:
        """`s` and `grad F*(s)`."""
        return x.array_r[self._host.fields.first][self._rows], self._by_point(odd_part)

    def _hessians(self, dense: list[Floats]) -> Floats:
        size = self._rows.shape[1]
        return np.concatenate([np.empty((0, size, size)), *dense]) / self._weights[:, None]

    def fit(self, x: PETSc.Vec, odd_part: Floats, r: Floats, dense: list[Floats]) -> float | None:
        """Fits the law at `x`. Returns the Fenchel-Young gap, or None if `x` shows nothing of the
        law."""
        (s, strain), hessians = self._values(x, odd_part), self._hessians(dense)
        size, b = radial.norms(s), radial.norms(strain)
        exponent = size * b / np.einsum("pi,pij,pj->p", s, hessians, s)
        fit = np.array([size, b, np.clip(exponent, 1e-3, 1e3)])
        top_size, top_b = largest(self._comm, [size.max(initial=0), b.max(initial=0)])
        known = (size > 1e-12 * top_size) & (b > 1e-12 * top_b) & (exponent > 0)
        *logs, count = summed(self._comm, [*np.log(fit[:, known]).sum(axis=1), known.sum()])
        if not count:
            return None
        typical = np.exp(np.array(logs) / count)
        fit[:, ~known] = typical[:, None]
        is_uniform = not anywhere(self._comm, (np.abs(fit[2] / typical[2] - 1) > 1e-2).any())
        law = PowerAtEachPoint(fit, 1 + typical[2] if is_uniform else 2.0)
        self._state = TermState(np.abs(self._weights[:, 0]), law, s, np.empty_like(s))
        self._state.g[:] = strain - self._by_point(r)
        self._sums = Sums._make(summed(self._comm, self._state.evaluate()))
        return float(self._sums.fenchel_young)

    def soften(self, gap: float) -> None:
        """Makes the fitted law linear near the origin, until the next `fit`."""
        self._state.soften(self._comm, gap)
        self._state.evaluate()

    def dual_line(self, dg: Floats, ds: Floats) -> Line:
        """The fitted Lagrangian at `u + du` along `ds`."""
        part, ds = self._state, ds[self._rows]
        pull = total(self._comm, part.dot(part.g + self._by_point(dg), ds))

        def slope(t: float) -> float:
            return total(self._comm, part.slope(part.s, ds, t, dual=True)) - pull

        return Line(slope, slope(0))

    def secant(self, gap: float) -> tuple[list[Floats], Floats]:
        """The blocks `K`, and `y`."""
        part = self._state
        blocks, y = empty_blocks(*part.s.shape), np.empty_like(part.s)
        largest_g, largest_s = largest(self._comm, part.largest())
        part.secant_blocks(floor_for(largest_g, largest_s, gap), blocks, y)
        dense = unpacked(blocks) / self._weights[:, None]
        return [dense] if len(dense) else [], self._flat(y)

    def _flat(self, by_point: Floats) -> Floats:
        flat = np.empty(by_point.size)
        flat[self._rows] = by_point
        return flat

    def primal_line(self, dg: Floats, full: Floats, curvature: float) -> Line:
        """The fitted energy along `du`.

        `dg` is `-B du`, `full` the first field after a full step, and `curvature` `|du . E du|`.
        """
        part, dg = self._state, self._by_point(dg)
        pull = total(self._comm, part.dot(full[self._rows], dg))

        def slope(t: float) -> float:
            return total(self._comm, part.slope(part.g, dg, t)) - pull + (t - 1) * curvature

        return Line(slope, slope(0))

    def field_error(self, at_unknowns: Callable[[Floats], Floats], negligible: float) -> float:
        """The `field_error` of the fitted law. `at_unknowns` multiplies by `|C|`."""
        return field_error(
            self._comm, self._state, self._sums, lambda v: at_unknowns(self._flat(v)), negligible
        )
