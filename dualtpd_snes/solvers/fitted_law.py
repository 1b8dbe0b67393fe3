"""The secant block for a host that shows its law only through callbacks.

A radial law's value and Jacobian at `s` fix a power law at each point, which stands in for it
where a step needs `grad F(g)`. The fit is exact at the solution, and never enters the equations.
"""

from __future__ import annotations

from types import SimpleNamespace
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..arrays import Floats
from ..laws.base import Law
from ..laws.power import PowerLaw
from ..parallel import anywhere, largest, summed, total
from ..saddle.blocks import empty_blocks, unpacked
from ..saddle.host_system import HostSystem
from ..saddle.part import Part, norms
from .line_search import minimise


class _PowerAtEachPoint(Law):
    """`Phi(t) = size (t / strain)^exponent`."""

    def __init__(self, fit: Floats, extreme_exponent: float | None) -> None:
        self._fit, self.extreme_exponent = fit, extreme_exponent
        self._size, self._strain, self._exponent = fit

    def at(self, points: slice) -> Law:
        return _PowerAtEachPoint(self._fit[:, points], self.extreme_exponent)

    def phi(self, t: Floats) -> Floats:
        return self._size * (t / self._strain) ** self._exponent

    def slope(self, t: Floats) -> Floats:
        return self._exponent * self.phi(t) / t

    def inverse(self, s: Floats) -> Floats:
        return self._strain * (s / self._size) ** (1 / self._exponent)

    def energy(self, t: Floats) -> Floats:
        return t * self.phi(t) / (1 + self._exponent)


class FittedLaw:
    """Its arguments and results are flat arrays over the first field, in the host's own scaling."""

    def __init__(self, host: HostSystem) -> None:
        self._host, self._comm, size = host, host.comm, host.blocks.largest
        self._rows = np.concatenate([np.empty((0, size), int), *host.blocks.members])
        self._weights = np.concatenate([np.empty(0), *host.weights])[:, None]

    @classmethod
    def if_radial(cls, snes: PETSc.SNES, host: HostSystem) -> FittedLaw | None:
        sizes = [members.shape[1] for members in host.blocks.members]
        if anywhere(host.comm, any(size != host.blocks.largest for size in sizes)):
            return None
        law = cls(host)
        s, strain, hessians = law._sample(snes, host.generic, host.generic_blocks)
        squares = np.einsum("pi,pi->p", s, s)[:, None, None]
        across = np.einsum("pi,pi->p", s, strain)[:, None, None] / squares
        along = np.einsum("pi,pij,pj->p", s, hessians, s)[:, None, None] / squares
        projector = s[:, :, None] * s[:, None, :] / squares
        misfit = hessians - across * np.eye(s.shape[1]) - (along - across) * projector
        fits = (np.abs(misfit) <= 1e-4 * (along + across)).all() and (across > 0).all()
        return None if anywhere(host.comm, not fits) else law

    def _by_point(self, flat: Floats) -> Floats:
        return flat[self._rows] / self._weights

    def _sample(
        self, snes: PETSc.SNES, x: PETSc.Vec, dense: list[Floats]
    ) -> tuple[Floats, Floats, Floats]:
        """`s`, `grad F*(s)` and its Jacobian."""
        size = self._rows.shape[1]
        hessians = np.concatenate([np.empty((0, size, size)), *dense]) / self._weights[:, None]
        s = x.array_r[self._host.fields.first][self._rows]
        return s, self._by_point(self._host.odd_part(snes, x)), hessians

    def fit(self, snes: PETSc.SNES, x: PETSc.Vec, r: Floats, dense: list[Floats]) -> float | None:
        """At `x`. Returns the Fenchel-Young gap, or None if `x` shows nothing of the law."""
        s, strain, hessians = self._sample(snes, x, dense)
        size, b = norms(s), norms(strain)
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
        law = _PowerAtEachPoint(
            fit, is_uniform and PowerLaw(1 + typical[2]).extreme_exponent or None
        )
        term: Any = SimpleNamespace(shape=s.shape, weights=np.abs(self._weights[:, 0]), law=law)
        self._part = Part(term, s, np.empty_like(s))
        self._part.g[:] = strain - self._by_point(r)
        return total(self._comm, self._part.evaluate()[0])

    def secant(self, floor_factor: float) -> tuple[list[Floats], Floats]:
        """The blocks `K`, and `y`."""
        part = self._part
        blocks, (y, flat) = empty_blocks(*part.s.shape), np.empty((2, *part.s.shape))
        part.secant_blocks(largest(self._comm, part.largest()) * [1, floor_factor], blocks, y)
        flat.ravel()[self._rows] = y
        dense = unpacked(blocks) / self._weights[:, None]
        return [dense] if len(dense) else [], flat.ravel()

    def primal_length(
        self, moved: Floats, full: Floats, curvature: float, tolerance: float
    ) -> float:
        """Minimises the fitted energy along `du`.

        `moved` is `B du`, `full` the first field after a full step, and `curvature` `|du . E du|`.
        """
        part, dg = self._part, -self._by_point(moved)
        pull = total(self._comm, part.dot(full[self._rows], dg))

        def slope(t: float) -> float:
            return total(self._comm, part.slope(part.g, dg, t)) - pull + (t - 1) * curvature

        return minimise(slope, slope(0), tolerance)
