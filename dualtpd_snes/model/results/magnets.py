"""How near each magnet is to demagnetisation."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...fem.assembly.recipes import Material
from ...fem.solution import Solution
from ...laws.magnet import MagnetDensity
from ...laws.radial import dots, norms
from ...runtime.arrays import Floats
from ...runtime.parallel import summed

# At the knee, B lies this fraction of the remanence below the recoil line.
_DEPARTURE = 0.02


def magnet_results(solution: Solution) -> dict[str, Any]:
    """Collective. The report's `magnets`, from `B . m` at the quadrature points of each, where
    `m` is the direction of the remanence."""
    outside = set(solution.mesh.labels.surrounding_marks)
    magnets = (each for each in solution.model.materials.all if each.remanence)
    return {
        each.scope.name: figures
        for each in magnets
        if not outside.intersection(each.scope.marks) and (figures := _figures(solution, each))
    }


def _figures(solution: Solution, magnet: Material) -> dict[str, Any] | None:
    space, count, knee = solution.space, solution.space.points_per_cell, _knee(magnet)
    least: list[tuple[float, ...]] = []
    volume = past = 0.0
    for quadrature in space.quadratures(space.rule, solution.mesh.cells_in(magnet.scope.marks)):
        rows = (count * quadrature.listed()[:, None] + np.arange(count)).ravel()
        B, weights = solution.du[rows], space.weights[rows]
        remanence = B - solution.strain(rows)
        sizes = norms(remanence)
        along = np.divide(dots(B, remanence), sizes, np.full(len(B), np.inf), where=sizes > 0)
        lowest = along.argmin()
        least.append((along[lowest], *quadrature.points.reshape(B.shape)[lowest]))
        volume += weights[sizes > 0].sum()
        past += 0.0 if knee is None else weights[along < knee].sum()
    volume, past = summed(solution.comm, [volume, past])
    if not volume:
        return None
    least_B, *place = min(solution.comm.allreduce(least))
    past_knee = None if knee is None else past / volume
    return {"least_B": least_B, "at": place, "knee": knee, "past_knee": past_knee}


def _knee(magnet: Material) -> float | None:
    """The `B . m` of the knee: as given, or else from the curve. None for a straight curve."""
    from scipy.optimize import brentq

    if magnet.knee is not None or not isinstance(magnet.law, MagnetDensity):
        return magnet.knee
    assert magnet.remanence and magnet.remanence.size
    curve, remanence = magnet.law.curve, magnet.remanence.size
    recoil = curve.slope(np.zeros(1))[0]

    def excess(loss: Floats) -> Floats:
        return np.asarray(loss - curve.phi(loss) / recoil - _DEPARTURE * remanence)

    losses = np.linspace(0, curve.last_b, 1000)
    for index in np.flatnonzero(excess(losses) > 0)[:1]:
        bracket = losses[index - 1 : index + 1]
        return float(remanence - brentq(lambda loss: excess(np.array([loss]))[0], *bracket))
    return None
