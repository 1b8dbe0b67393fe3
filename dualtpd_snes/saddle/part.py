"""One term's pointwise state `(g, s)`, with `g = D u + offset`, and all work done on it.

Throughout, `a = |g|` and `b = Phi^-1(|s|)`, so `|s| = Phi(b)`. Nothing here communicates.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..arrays import CHUNK, Floats, chunks
from ..laws.base import Law
from ..native import compiled
from .blocks import set_isotropic
from .problem import Term


def _array(values: Floats, length: int) -> Floats:
    """What a law returned, as the kernels need it."""
    values = np.asarray(values, dtype=float)
    if values.shape != (length,) or not values.flags.c_contiguous:
        values = np.broadcast_to(values, (length,)).copy()
    return values


def norms(vectors: Floats) -> Floats:
    result = np.empty(len(vectors))
    compiled.norms(*vectors.shape, vectors, result)
    return result


def scaled(factors: Floats, vectors: Floats, out: Floats | None = None) -> Floats:
    out = np.empty_like(vectors) if out is None else out
    compiled.scale(*vectors.shape, factors, vectors, out)
    return out


def flux(law: Law, g: Floats) -> Floats:
    """`grad F(g)`."""
    a = norms(g)
    return scaled(np.divide(law.phi(a), a, out=np.zeros_like(a), where=a > 0), g)


class Part:
    def __init__(self, term: Term, s: Floats, residual: Floats) -> None:
        self.term, self.s, self.residual = term, s, residual
        self.g = np.empty(term.shape)
        self.a, self.phi_a, self.b, self.phi_b = np.empty((4, len(s)))

    def runs(self) -> Iterator[tuple[slice, Law, tuple[int, int]]]:
        """Chunks of the points, each with its law and the shape of its vectors."""
        points, components = self.s.shape
        for run in chunks(points):
            yield run, self.term.law.at(run), (run.stop - run.start, components)

    def evaluate(self) -> Floats:
        """Updates the magnitudes and the residual.

        Returns the Fenchel-Young gap, `sum w |s.g|` and the residual's squared norm.
        """
        sums = np.zeros(3)
        for run, law, shape in self.runs():
            a, phi_a, b, phi_b = self.a[run], self.phi_a[run], self.b[run], self.phi_b[run]
            compiled.norms(*shape, self.g[run], a)
            compiled.norms(*shape, self.s[run], phi_b)
            phi_a[:], b[:] = law.phi(a), law.inverse(phi_b)
            bregman = _array(law.bregman(a, b, phi_a, phi_b), shape[0])
            compiled.mismatch(
                *(*shape, self.term.weights[run], self.g[run], self.s[run]),
                *(a, phi_b, b, bregman, self.residual[run], sums),
            )
        return sums

    def energy(self) -> float:
        weights = self.term.weights
        return float(sum(weights[r] @ law.energy(norms(self.g[r])) for r, law, _ in self.runs()))

    def law_flux(self, out: Floats | None = None) -> Floats:
        """`grad F(g)`."""
        out = np.empty_like(self.g) if out is None else out
        for run, law, _ in self.runs():
            out[run] = flux(law, self.g[run])
        return out

    def dot(self, first: Floats, second: Floats) -> float:
        """`sum w first.second`."""
        result = np.empty(1)
        compiled.weighted_dot(*first.shape, self.term.weights, first, second, result)
        return float(result[0])

    def slope(self, v: Floats, dv: Floats, t: float, dual: bool = False) -> float:
        """The derivative in `t` of `sum w F(v + t dv)`, or with `dual` of `F*`."""
        result, (norm, rate) = 0.0, np.empty((2, CHUNK))
        for run, law, shape in self.runs():
            compiled.on_line(*shape, self.term.weights[run], v[run], dv[run], t, norm, rate)
            size = (law.inverse if dual else law.phi)(norm[: shape[0]])
            result += float(size @ rate[: shape[0]])
        return result

    def largest(self) -> tuple[float, float]:
        return self.a.max(initial=0), self.phi_b.max(initial=0)

    def _floors(self, largest: Floats) -> Iterator[tuple[slice, Law, Floats, Floats]]:
        previous = None
        for run, law, (length, _) in self.runs():
            if previous != (id(law), length):
                previous = id(law), length
                floor_t, floor_phi = (_array(f, length) for f in law.floor(*largest))
            yield run, law, floor_t, floor_phi

    def start_blocks(self, blocks: Floats) -> None:
        set_isotropic(blocks, self.term.law.start_coefficient())

    def secant_blocks(self, largest: Floats, blocks: Floats, y: Floats) -> None:
        """The secant through both projections onto the law, and `y = grad F(g) - s`."""
        if self.term.law.linear or not largest.any():
            self.start_blocks(blocks)
            np.subtract(self.law_flux(y), self.s, out=y)
            return
        for run, law, floor_t, floor_phi in self._floors(largest):
            a, b = self.a[run], self.b[run]
            slope = _array(law.slope((np.maximum(a, floor_t) + np.maximum(b, floor_t)) / 2), len(a))
            state = [self.g[run], self.s[run], a, self.phi_a[run], b, self.phi_b[run]]
            state += [floor_t, floor_phi]
            compiled.secant_blocks(*y[run].shape, *state, slope, blocks[run], y[run])
            if law.extreme_exponent:
                compiled.temper_blocks(
                    *y[run].shape, law.extreme_exponent, *state, blocks[run], y[run]
                )

    def tangent_blocks(self, largest: Floats, blocks: Floats, dual: bool = False) -> None:
        """The Hessian of `F` at `g`, or with `dual` at `grad F*(s)`, floored where degenerate."""
        if self.term.law.linear or not largest.any():
            self.start_blocks(blocks)
            return
        axes, t, phi = (self.s, self.b, self.phi_b) if dual else (self.g, self.a, self.phi_a)
        for run, law, floor_t, floor_phi in self._floors(largest):
            floored = np.maximum(t[run], floor_t)
            across = np.maximum(phi[run], floor_phi) / floored
            along = _array(law.slope(floored), len(floored))
            compiled.radial_blocks(*axes[run].shape, axes[run], across, along, blocks[run])

    def frozen_coefficient(self, epsilon: float, shift: float) -> Floats:
        """`Phi(a) / a`: plus `epsilon` if it vanishes at 0, at `a + shift` if it explodes."""
        result = np.empty(len(self.a))
        for run, law, shape in self.runs():
            initial = _array(law.slope(np.zeros(shape[0])), shape[0])
            t = np.where(initial > 1e30, self.a[run] + shift, np.maximum(self.a[run], 1e-100))
            result[run] = law.phi(t) / t + epsilon * (initial < 1e-30)
        return result

    def paper_blocks(self, jacobian: bool, shift: float, threshold: float, blocks: Floats) -> None:
        """The paper's J or M, with its regularisation `lambda` below the threshold `epsilon_0`."""
        for run, law, shape in self.runs():
            b, size = self.b[run], self.phi_b[run]
            # gamma = b / |s| tends to 0 at the origin for p < 2, and to infinity for p > 2.
            initial = _array(law.slope(np.zeros(shape[0])), shape[0])
            vanishes, explodes = initial > 1e30, initial < 1e-30
            gamma = np.divide(b, size, out=1 / np.maximum(initial, 1e-300), where=size > 0)
            raised = vanishes & (gamma <= threshold if jacobian else True)
            moved = explodes & (size <= threshold)
            gamma[raised] += shift
            if moved.any():
                gamma[moved] = (law.inverse(size + shift) / (size + shift))[moved]
            along = np.where(raised | moved | (not jacobian), 1 / gamma, law.slope(b))
            compiled.radial_blocks(*shape, self.s[run], 1 / gamma, along, blocks[run])
