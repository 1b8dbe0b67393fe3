"""One term's pointwise state `(g, s)`, with `g = D u + offset`, and all work done on it.

Throughout, `a = |g|` and `b = Phi^-1(|s|)`, so `|s| = Phi(b)`.
"""

from __future__ import annotations

import numpy as np
from mpi4py import MPI

from ..arrays import CHUNK, Floats, chunks
from ..laws import radial
from ..laws.base import Law
from ..laws.points import Fit, Floor, Points, Sums
from ..laws.softened import softened
from ..native import compiled
from ..parallel import largest, total


class Part:
    def __init__(self, weights: Floats, law: Law, s: Floats, residual: Floats) -> None:
        self.s, self.residual, self.g = s, residual, np.empty(s.shape)
        self.a, self.phi_a, self.b, self.phi_b = np.empty((4, len(s)))
        self.points = Points(self.g, s, self.a, self.phi_a, self.b, self.phi_b)
        self.use(weights, law)

    def use(self, weights: Floats, law: Law) -> None:
        self.weights, self.law = weights, law
        # Chunks of the points, each with its law.
        self.runs = [(run, law.at(run)) for run in chunks(len(weights))]

    def soften(self, comm: MPI.Comm, gap: float) -> None:
        """Collective. Goes over to a softened law that adds at most a tenth to this gap."""
        volume, strain = total(comm, self.weights.sum()), largest(comm, [self.largest()[0]])[0]
        self.use(self.weights, softened(self.law, 0.1 * gap / (volume * strain)))

    def evaluate(self) -> Sums:
        """Updates the magnitudes and the residual."""
        sums = np.zeros(len(Sums._fields))
        for run, law in self.runs:
            points = self.points.at(run)
            radial.norms(points.g, points.a)
            points.phi_a[:] = law.phi(points.a)
            _add_mismatch(law, self.weights[run], points, self.residual[run], sums)
        return Sums._make(sums)

    def fenchel_young_with(self, s: Floats) -> float:
        """The gap between the evaluated `g` and another `s`."""
        sums = np.zeros(len(Sums._fields))
        for run, law in self.runs:
            b, phi_b = np.empty((2, run.stop - run.start))
            points = self.points.at(run)._replace(s=s[run], b=b, phi_b=phi_b)
            _add_mismatch(law, self.weights[run], points, np.empty_like(points.s), sums)
        return float(Sums._make(sums).fenchel_young)

    def energy(self) -> float:
        return float(
            sum(self.weights[r] @ law.energy(radial.norms(self.g[r])) for r, law in self.runs)
        )

    def law_flux(self, out: Floats | None = None, strain: Floats | None = None) -> Floats:
        """`grad F` at `g`, or at another `strain`."""
        out = np.empty_like(self.g) if out is None else out
        strain = self.g if strain is None else strain
        for run, law in self.runs:
            out[run] = radial.flux(law, strain[run])
        return out

    def dot(self, first: Floats, second: Floats) -> float:
        """`sum w first.second`."""
        (count, components), result = first.shape, np.empty(1)
        compiled.weighted_dot(count, components, self.weights, first, second, result)
        return float(result[0])

    def slope(self, v: Floats, dv: Floats, t: float, dual: bool = False) -> float:
        """The derivative in `t` of `sum w F(v + t dv)`, or with `dual` of `F*`."""
        result, (norm, rate) = 0.0, np.empty((2, CHUNK))
        for run, law in self.runs:
            count, components = v[run].shape
            compiled.on_line(count, components, self.weights[run], v[run], dv[run], t, norm, rate)
            size = (law.inverse if dual else law.phi)(norm[:count])
            result += float(size @ rate[:count])
        return result

    def largest(self) -> tuple[float, float]:
        return self.a.max(initial=0), self.phi_b.max(initial=0)

    def stiffness_and_misfit(self) -> tuple[Floats, Floats]:
        """At each point: about `|K|`, and how far `g` is from `grad F*(s)`, up to its own size."""
        sizes = self.a + self.b
        stiffness = np.divide(
            self.phi_a + self.phi_b, sizes, out=np.zeros_like(sizes), where=sizes > 0
        )
        return stiffness, np.minimum(radial.norms(self.residual) / self.weights, self.a)

    def start_blocks(self, blocks: Floats) -> Fit:
        return min((law.start_blocks(blocks[run]) for run, law in self.runs), default=Fit.EXACT)

    def secant_blocks(self, floor: Floor, blocks: Floats, y: Floats) -> Fit:
        fits = (
            law.secant_blocks(self.points.at(r), floor, blocks[r], y[r]) for r, law in self.runs
        )
        return min(fits, default=Fit.EXACT)

    def tangent_blocks(self, floor: Floor, blocks: Floats, dual: bool) -> None:
        for run, law in self.runs:
            law.tangent_blocks(self.points.at(run), floor, blocks[run], dual)

    def paper_blocks(self, jacobian: bool, shift: float, threshold: float, blocks: Floats) -> None:
        for run, law in self.runs:
            radial.paper_blocks(law, self.points.at(run), jacobian, shift, threshold, blocks[run])

    def frozen_coefficient(self, epsilon: float, shift: float) -> Floats:
        result = np.empty(len(self.a))
        for run, law in self.runs:
            result[run] = radial.frozen_coefficient(law, self.a[run], epsilon, shift)
        return result

    def stiffening(self) -> float:
        """The largest `Phi'(a) a / Phi(a)`, or 1."""
        ratios = (law.slope(self.a[run]) * self.a[run] / self.phi_a[run] for run, law in self.runs)
        return max((np.max(r, where=np.isfinite(r), initial=1) for r in ratios), default=1.0)


def _add_mismatch(
    law: Law, weights: Floats, points: Points, residual: Floats, sums: Floats
) -> None:
    """Fills in `b` and `phi_b` too."""
    count, components = points.s.shape
    radial.norms(points.s, points.phi_b)
    points.b[:] = law.inverse(points.phi_b)
    bregman = radial.per_point(law.bregman(points.a, points.b, points.phi_a, points.phi_b), count)
    compiled.mismatch(count, components, weights, *points, bregman, residual, sums)
