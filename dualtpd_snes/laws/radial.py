"""Fluxes and blocks of a radial law, through the compiled kernels. See docs/method.md."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..native import compiled
from ..runtime.arrays import Floats, rows_by_value
from .points import Fit, Points
from .varying import Parameter

# The `t` and `Phi(t)` of the floor at each point.
Floored = tuple[Floats, Floats]


class Radial(Protocol):
    def phi(self, t: Floats) -> Floats: ...

    def slope(self, t: Floats) -> Floats: ...

    def inverse(self, s: Floats) -> Floats: ...

    def start_blocks(self, blocks: Floats) -> Fit: ...


def per_point(values: ArrayLike, count: int) -> Floats:
    """The values as a contiguous array (count,), which the compiled kernels need."""
    array = np.asarray(values, dtype=float)
    if array.shape != (count,) or not array.flags.c_contiguous:
        array = np.broadcast_to(array, (count,)).copy()
    return array


def norms(vectors: Floats, out: Floats | None = None) -> Floats:
    count, components = vectors.shape
    out = np.empty(count) if out is None else out
    compiled.norms(count, components, vectors, out)
    return out


def dots(first: Floats, second: Floats) -> Floats:
    return np.asarray(np.einsum("pi,pi->p", first, second))


def ratios(above: Parameter, below: Floats) -> Floats:
    """`above / below`, and 0 where `below` is 0."""
    return np.divide(above, below, out=np.zeros_like(below), where=below > 0)


def scaled(factors: Floats, vectors: Floats) -> Floats:
    count, components = vectors.shape
    out = np.empty_like(vectors)
    compiled.scale(count, components, factors, vectors, out)
    return out


def flux(law: Radial, g: Floats) -> Floats:
    """`grad F(g)`."""
    a = norms(g)
    return scaled(ratios(law.phi(a), a), g)


def line_slope(
    size_of: Callable[[Floats], Floats], weights: Floats, v: Floats, dv: Floats, t: float
) -> float:
    """The derivative in `t` of `sum w F(v + t dv)`, for the radial `F` whose `Phi` is given."""
    norm, rate = np.empty((2, len(v)))
    compiled.on_line(*v.shape, weights, v, dv, t, norm, rate)
    return float(size_of(norm) @ rate)


def frozen_blocks(law: Radial, points: Points, blocks: Floats, y: Floats) -> Fit:
    """The start's blocks, for a linear law or a state that shows nothing of the law."""
    np.subtract(flux(law, points.g), points.s, out=y)
    return law.start_blocks(blocks)


def secant_blocks(law: Radial, points: Points, floored: Floored, blocks: Floats, y: Floats) -> None:
    """The secant through both projections onto the law, and `y = grad F(g) - s`."""
    (count, components), (floor_t, floor_phi) = y.shape, floored
    middle = (np.maximum(points.a, floor_t) + np.maximum(points.b, floor_t)) / 2
    slope = per_point(law.slope(middle), count)
    compiled.secant_blocks(count, components, *points, floor_t, floor_phi, slope, blocks, y)


def power_blocks(
    law: Radial, p: Parameter, points: Points, floored: Floored, blocks: Floats, y: Floats
) -> Fit:
    """Far from p = 2 the secant alone overshoots, and is averaged with a primal-dual tangent."""
    secant_blocks(law, points, floored, blocks, y)
    extremity = np.minimum(p, p / (p - 1)) - 1
    if np.all(extremity + 1 >= 1.2):
        return Fit.SECANT
    if np.ndim(p) == 0:
        compiled.temper_blocks(*y.shape, p, *points, *floored, blocks, y)
        return Fit.ROUGH
    # The kernel takes one exponent, which need only be near the true one.
    extreme = np.flatnonzero(extremity + 1 < 1.2)
    octaves = np.rint(np.log2(np.asarray(p)[extreme] - 1)).astype(int)
    for octave, rows in rows_by_value(octaves):
        which = extreme[rows]
        own = [array[which] for array in (*floored, blocks, y)]
        compiled.temper_blocks(*own[-1].shape, 1 + 2.0**octave, *points.gathered(which), *own)
        blocks[which], y[which] = own[-2:]
    return Fit.ROUGH


def tangent_blocks(
    law: Radial, points: Points, floored: Floored, blocks: Floats, dual: bool
) -> None:
    (count, components), (floor_t, floor_phi) = points.g.shape, floored
    t = np.maximum(points.b if dual else points.a, floor_t)
    across = np.maximum(points.phi_b if dual else points.phi_a, floor_phi) / t
    along = per_point(law.slope(t), count)
    compiled.radial_blocks(count, components, points.s if dual else points.g, across, along, blocks)


def frozen_coefficient(law: Radial, a: Floats, epsilon: float, shift: float) -> Floats:
    """`Phi(a) / a`, regularised. If `Phi'(0)` is 0, `epsilon` is added. If `Phi'(0)` is infinite,
    `a + shift` replaces `a`."""
    initial = per_point(law.slope(np.zeros(len(a))), len(a))
    t = np.where(initial > 1e30, a + shift, np.maximum(a, 1e-100))
    return law.phi(t) / t + epsilon * (initial < 1e-30)


def paper_blocks(
    law: Radial, points: Points, jacobian: bool, shift: float, threshold: float, blocks: Floats
) -> None:
    """The paper's J or M, with its regularisation `lambda` below the threshold `epsilon_0`."""
    (count, components), b, size = points.s.shape, points.b, points.phi_b
    # gamma = b / |s| tends to 0 at the origin for p < 2, and to infinity for p > 2.
    initial = per_point(law.slope(np.zeros(count)), count)
    vanishes, explodes = initial > 1e30, initial < 1e-30
    gamma = np.divide(b, size, out=1 / np.maximum(initial, 1e-300), where=size > 0)
    raised = vanishes & (gamma <= threshold if jacobian else True)
    moved = explodes & (size <= threshold)
    gamma[raised] += shift
    if moved.any():
        gamma[moved] = (law.inverse(size + shift) / (size + shift))[moved]
    along = np.where(raised | moved | (not jacobian), 1 / gamma, law.slope(b))
    compiled.radial_blocks(count, components, points.s, 1 / gamma, along, blocks)
