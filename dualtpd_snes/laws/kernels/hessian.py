"""A density's Hessian: its own, or differences of its gradient."""

from __future__ import annotations

import numpy as np

from ...native import compiled
from ...runtime.arrays import Floats, Ints
from ..density import Density, gradient_of
from ..radial import norms, scaled
from ..varying import Parameter


def hessian_of(density: Density, g: Floats, least: Parameter, flux: Floats | None = None) -> Floats:
    """The Hessian of `F` at `g`, as an array (points, d, d) that may be slightly unsymmetric.

    Components of `g` count as at least of the size `least`, since the density may be flat or
    singular at 0. A known `flux = grad F(g)` saves an evaluation.
    """
    raised = np.copysign(np.maximum(np.abs(g), np.reshape(least, (-1, 1))), g)
    if (given := density.hessian(raised)) is not None:
        return np.array(given, dtype=float, order="C").reshape(*g.shape, g.shape[1])
    flux = gradient_of(density, g) if flux is None else flux
    dense, shortest = np.empty((*g.shape, g.shape[1])), np.maximum(1e-8 * norms(g), least)
    for axis, here in enumerate(g.T):
        there = g.copy()
        there[:, axis] += np.copysign(np.maximum(1e-7 * np.abs(here), shortest), here)
        dense[:, axis] = scaled(1 / (there[:, axis] - here), gradient_of(density, there) - flux)
    if len(doubtful := _doubtful(dense)):
        dense[doubtful] = _centred(density.at(doubtful), raised[doubtful])
    return dense


def chords_through_zero(density: Density, shape: tuple[int, int], length: float) -> Floats:
    """The gradient's mean slopes along the axes, from `-length` to `length`."""
    steps = np.broadcast_to(length * np.eye(shape[1]), (*shape, shape[1]))
    return _differences(density, np.zeros(shape), steps) / length


def regular_at_zero(density: Density, shape: tuple[int, int]) -> tuple[Ints, Floats]:
    """The points at which `F` has a positive definite Hessian at zero, and those Hessians."""
    dense, wider = (chords_through_zero(density, shape, length) for length in (1e-7, 1e-6))
    diagonal = np.einsum("pii->pi", dense)
    is_regular = (np.abs(np.einsum("pii->pi", wider) - diagonal) < 1e-2 * diagonal).all(axis=1)
    is_regular[_doubtful(dense)] = False
    dense = dense[is_regular]
    return np.flatnonzero(is_regular), (dense + dense.swapaxes(1, 2)) / 2


def _doubtful(dense: Floats) -> Ints:
    """The blocks that are not finite, or too ill-conditioned for one-sided differences."""
    points = np.empty(len(dense), np.int64)
    return points[: compiled.doubtful_blocks(*dense.shape[:2], np.ascontiguousarray(dense), points)]


def _centred(density: Density, g: Floats) -> Floats:
    """By central differences, for ill-conditioned Hessians and near the edge of the domain."""
    sizes, identity = norms(g)[:, None, None], np.eye(g.shape[1])
    widths = np.maximum(1e-6 * np.abs(g)[:, None], 1e-8 * sizes)
    dense = _differences(density, g, identity * widths) / widths
    skew = np.abs(dense - dense.swapaxes(1, 2)).sum(axis=(1, 2))
    # Where a far stiffer direction spoils the others, the changes still show that direction.
    is_spoilt = (skew > 1e-7 * np.abs(dense).sum(axis=(1, 2))) & (skew < np.inf)
    if len(spoilt := np.flatnonzero(is_spoilt)):
        axes, width = np.linalg.svd(dense[spoilt])[0], 1e-6 * sizes[spoilt]
        changes = _differences(density.at(spoilt), g[spoilt], axes * width) / width
        own = np.tril(axes.swapaxes(1, 2) @ changes)
        dense[spoilt] = axes @ (own + np.tril(own, -1).swapaxes(1, 2)) @ axes.swapaxes(1, 2)
    for fraction in (1e-9, 1e-12, 1e-15):
        if not len(near := np.flatnonzero(~np.isfinite(dense).all(axis=(1, 2)))):
            break
        width = fraction * sizes[near]
        dense[near] = _differences(density.at(near), g[near], identity * width) / width
    return dense


def _differences(density: Density, g: Floats, steps: Floats) -> Floats:
    """The gradient's change over each point's columns of `steps`."""
    columns = np.moveaxis(steps, 2, 0)
    changes = [gradient_of(density, g + step) - gradient_of(density, g - step) for step in columns]
    return np.asarray(np.stack(changes, axis=2) / 2)
