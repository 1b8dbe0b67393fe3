"""The current density of a stranded 3D coil, from its shape alone."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats
from ..errors import InputError, shown
from ..parallel import summed
from . import options as o
from .groups import Scope
from .null_spaces import CurlFree
from .poisson import Poisson

_EVENING_PASSES = 4


def unit_current(kernel: CurlFree, scope: Scope) -> tuple[Floats, str]:
    """A cellwise density of one ampere, zero outside the coil, and its sense in words.

    A solid conductor's current gives the direction. It crowds on the inside of bends, so it is
    given one magnitude and freed of divergence, in turn.
    """
    option = "-" + scope.given.spelled(o.AMPERE_TURNS)
    found = kernel.coarse_loops(scope.marks)
    if not found:
        raise InputError(
            f"{option}: no current can flow through {scope.name}. A coil must be a closed loop, "
            "or have both ends on a Dirichlet boundary; this one ends in air or on a flux boundary"
        )
    if len(found) > 1:
        raise InputError(
            f"{option}: {scope.name} offers the current {len(found)} different paths. "
            "Give each coil a physical group of its own"
        )
    poisson = kernel.poisson(scope.marks)
    voltage = kernel.on_fine_cells(found[0]) * poisson.inside[:, None]
    density = voltage - poisson.gradient(poisson.fit(voltage, 1e-8))
    for left in reversed(range(_EVENING_PASSES)):
        density /= np.maximum(np.linalg.norm(density, axis=1, keepdims=True), 1e-300)
        density -= poisson.gradient(poisson.fit(density, 1e-6 if left else 1e-13))
    # The voltage drops by 1 round the coil, so the power is the current.
    density /= poisson.inner(density, voltage)

    axis, is_straight = _axis(poisson, density)
    wanted = scope.given[o.COIL_AXIS] or np.eye(3)[np.argmax(np.abs(axis) * [1, 1.001, 1.002])]
    if abs(axis @ wanted) <= 0.1 * np.linalg.norm(wanted):
        raise InputError(
            f"-{scope.given.spelled(o.COIL_AXIS)} does not settle the sense: the axis of "
            f"{scope.name} is {_shown(axis)}"
        )
    sign = np.sign(axis @ wanted)
    return sign * density, f"{'along' if is_straight else 'turning about'} {_shown(sign * axis)}"


def _axis(poisson: Poisson, density: Floats) -> tuple[Floats, bool]:
    """That of the magnetic moment, or of the net current where there is hardly any moment."""
    mesh, cells = poisson.space.mesh, np.flatnonzero(poisson.inside)
    weights, centres, density = (
        poisson.weights[cells],
        mesh.corners(cells).mean(axis=1),
        density[cells],
    )
    volume, *first_moment = summed(mesh.comm, [weights.sum(), *(weights @ centres)])
    arms = centres - np.array(first_moment) / volume
    moment, net = summed(mesh.comm, weights @ np.array([np.cross(arms, density), density]))
    most = mesh.comm.allreduce(weights @ np.prod(np.linalg.norm([arms, density], axis=2), axis=0))
    is_straight = bool(np.linalg.norm(moment) < 0.03 * most)
    axis = net if is_straight else moment
    return axis / max(np.linalg.norm(axis), 1e-300), is_straight


def _shown(axis: Floats) -> str:
    return shown(np.round(axis, 2))
