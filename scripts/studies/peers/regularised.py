"""One case by DualTPD, and by newtonls on a regularised law, each until its true energy is right.

regularised.py OPTIONS [SEARCH,FALL,EPSILON ...] prints the linear solves that they needed, as JSON.
"""

from __future__ import annotations

import dualtpd_snes

# isort: split
import itertools
import json
import math
import shlex
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray
from petsc4py import PETSc

from dualtpd_snes.cli.job import Job
from dualtpd_snes.cli.options import table as o
from dualtpd_snes.cli.options.files import OptionReader
from dualtpd_snes.model.building.data import discretise
from dualtpd_snes.runtime.reuse import Memory

MOST_SOLVES, TOLERANCE = 100, 1e-8
DIRECT = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_ordering_type": "nd"}


class Setting(NamedTuple):
    search: str
    fall: float  # of epsilon, at every step
    epsilon: float  # at first, over the mean strain of the start

    def __str__(self) -> str:
        if not self.epsilon:
            return f"`{self.search}`, the true law"
        kind = f"fixed at {self.epsilon:g}" if self.fall == 1 else f"divided by {self.fall:g}"
        return f"`{self.search}`, {kind}"


SCHEDULES = [*((fall, 1.0) for fall in (2, 3, 1.5, 5, 10)), (1, 1e-6), (1, 1e-8), (1, 0.0)]
SETTINGS = [Setting(s, *each) for each, s in itertools.product(SCHEDULES, ("cp", "l2", "bt"))]


class Rounded(dualtpd_snes.Law):
    """`F = stress r + r^p / p`, with `r = sqrt(epsilon^2 + t^2)`; without `p`, the first part."""

    def __init__(self, stress: float, p: float | None) -> None:
        self.stress, self.viscosity, self.p, self.epsilon = stress, 1.0 * bool(p), p or 2, 1.0

    def phi(self, t: NDArray) -> NDArray:
        r = np.hypot(self.epsilon, t)
        return t * (self.stress / r + self.viscosity * r ** (self.p - 2))

    def slope(self, t: NDArray) -> NDArray:
        r = np.hypot(self.epsilon, t)
        viscous = self.viscosity * r ** (self.p - 2) * (1 + (self.p - 2) * (t / r) ** 2)
        return self.stress * self.epsilon**2 / r**3 + viscous

    def energy(self, t: NDArray) -> NDArray:
        r = np.hypot(self.epsilon, t)
        return self.stress * r + self.viscosity * r**self.p / self.p


class Stiffened(dualtpd_snes.Law):
    """The minimal surface's, plus `epsilon t`."""

    epsilon = 1.0

    def phi(self, t: NDArray) -> NDArray:
        return t / np.hypot(1, t) + self.epsilon * t

    def slope(self, t: NDArray) -> NDArray:
        return np.hypot(1, t) ** -3 + self.epsilon

    def energy(self, t: NDArray) -> NDArray:
        return np.hypot(1, t) + self.epsilon * t * t / 2


class RoundedPowers:
    def __init__(self, p: NDArray) -> None:
        self.p, self.epsilon = p, 1.0

    def _sizes(self, g: NDArray) -> NDArray:
        return np.hypot(max(self.epsilon, 1e-12), g)

    def densities(self, g: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        r, p = self._sizes(g), self.p
        across = r ** (p - 2)
        along = across * (1 + (p - 2) * (g / r) ** 2) + 1e-12
        return (across * r * r / p).sum(axis=1), across * g, along[:, :, None] * np.eye(len(p))


def radial_densities(law: Any) -> Callable[[NDArray], tuple[NDArray, NDArray, NDArray]]:
    def densities(g: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        t = np.maximum(np.sqrt(np.einsum("pi,pi->p", g, g)), 1e-100)
        across, n = law.phi(t) / t, g / t[:, None]
        bent = np.einsum("p,pi,pj->pij", law.slope(t) - across, n, n)
        return law.energy(t), across[:, None] * g, across[:, None, None] * np.eye(2) + bent

    return densities


class Newton:
    """PETSc's newtonls with its own callbacks, so that it pays for nothing of DualTPD's."""

    def __init__(self, problem: Any, law: Any) -> None:
        self._problem, self.law = problem, law
        self._densities = getattr(law, "densities", None) or radial_densities(law)

    def _strains(self, u: PETSc.Vec) -> list[NDArray]:
        return [term.strain(u) for term in self._problem.terms]

    def residual(self, snes: PETSc.SNES, u: PETSc.Vec, f: PETSc.Vec) -> None:
        g, *linear = self._strains(u)
        self._problem.equilibrium_residual([self._densities(g)[1], *linear], f)

    def objective(self, snes: PETSc.SNES, u: PETSc.Vec) -> float:
        (g, *linear), (first, *others) = self._strains(u), self._problem.terms
        energy = first.weights @ self._densities(g)[0] - self._problem.load.dot(u)
        energy += sum(t.weights @ v[:, 0] ** 2 / 2 for t, v in zip(others, linear, strict=True))
        return float(min(np.nan_to_num(energy, nan=1e300), 1e300))

    def matrix(self, u: PETSc.Vec) -> PETSc.Mat:
        g, *linear = self._strains(u)
        blocks = np.ascontiguousarray(self._densities(g)[2][:, [0, 0, 1], [0, 1, 1]])
        return self._problem.schur.assemble([blocks, *map(np.ones_like, linear)])

    def jacobian(self, snes: PETSc.SNES, u: PETSc.Vec, J: PETSc.Mat, P: PETSc.Mat) -> None:
        self.matrix(u)

    def snes(self, u: PETSc.Vec, search: str) -> PETSc.SNES:
        snes = PETSc.SNES().create(u.comm)
        snes.setOptionsPrefix("newton_")
        snes.setFunction(self.residual, u.duplicate())
        snes.setJacobian(self.jacobian, self.matrix(u))
        if search != "cp":
            snes.setObjective(self.objective)
        options = {"snes_linesearch_type": search, "snes_max_it": 1, "snes_stol": 0, **DIRECT}
        options["snes_linesearch_max_it"] = 40 if search == "bt" else 5
        for name, value in options.items():
            PETSc.Options()["newton_" + name] = value
        snes.setFromOptions()
        return snes


class Comparison:
    def __init__(self, text: str) -> None:
        options = OptionReader(o.is_known, o.is_formula).command_line(shlex.split(text))
        model = discretise(Job.parse(options, MPI.COMM_WORLD, Memory())[0])
        self._problem = problem = model.problem(model.levels - 1)
        for name, value in DIRECT.items():
            PETSc.Options()["fieldsplit_u_" + name] = value
        PETSc.Options().delValue("fieldsplit_u_ksp_type")
        self._start = self._ours(1e-8, 1)[0]
        x, work, _ = self._ours(1e-11, 60)
        self._goal = problem.energy(x) + TOLERANCE * work
        self.ours = self._ours(1e-8, 60)[2]

    def _ours(self, tolerance: float, steps: int) -> tuple[PETSc.Vec, float, tuple[float, float]]:
        """The result, its work, and the solves and seconds up to the goal."""
        snes, reached = PETSc.SNES().create(), [(math.inf, math.inf)]
        x = self._problem.attach(snes, "primal")
        PETSc.Options()["snes_dualtpd_gap_rtol"], PETSc.Options()["snes_max_it"] = tolerance, steps
        snes.setType("dualtpd")
        snes.setFromOptions()

        def watch(snes: PETSc.SNES, step: int, norm: float) -> None:
            system = snes.getPythonContext().system
            if step and system.energy() <= getattr(self, "_goal", -math.inf):
                reached.append((system.inner.solves, time.perf_counter() - began))

        snes.setMonitor(watch)
        began = time.perf_counter()
        snes.solve(None, x)
        return x, snes.getPythonContext().system.work, min(reached)

    def _regularised(self) -> Any:
        law = self._problem.terms[0].law
        if isinstance(law, dualtpd_snes.Density):
            return RoundedPowers(vars(law)["p"])
        if isinstance(law, dualtpd_snes.YieldLaw):
            return Rounded(float(law.stress), vars(law.law)["p"])
        return Stiffened() if isinstance(law, dualtpd_snes.MinimalSurfaceLaw) else Rounded(1, None)

    def newton(self, setting: Setting, most: float) -> tuple[float, float]:
        """From DualTPD's first iterate, which counts as one solve and no time."""
        u, first = self._start.copy(), self._problem.terms[0]
        newton, seconds = Newton(self._problem, self._regularised()), 0.0
        size = first.weights @ np.linalg.norm(first.strain(u), axis=1) / first.weights.sum()
        snes = newton.snes(u, setting.search)
        for solves in range(2, int(min(most, MOST_SOLVES)) + 1):
            share = setting.epsilon and max(setting.epsilon / setting.fall ** (solves - 1), 1e-11)
            newton.law.epsilon, began = size * share, time.perf_counter()
            try:
                snes.solve(None, u)
            except PETSc.Error:
                break
            seconds += time.perf_counter() - began
            if not math.isfinite(u.norm()):
                break
            if self._problem.energy(u) <= self._goal:
                return solves, seconds
        return math.inf, math.inf


def main(text: str, *shortlist: str) -> None:
    words = (each.split(",") for each in shortlist)
    settings = [Setting(search, float(fall), float(first)) for search, fall, first in words]
    comparison, results = Comparison(text), dict[Setting, tuple[float, float]]()
    for setting in settings or SETTINGS:
        best = min((solves for solves, _ in results.values()), default=math.inf)
        results[setting] = comparison.newton(setting, best - 1 if settings else 1.5 * best)
    ranked = sorted(results, key=lambda setting: results[setting][0])
    names = "ours", "our_seconds", "newton", "newton_seconds"
    found = dict(zip(names, (*comparison.ours, *results[ranked[0]]), strict=True))
    # A schedule that is just slow enough here may fail on a finer mesh.
    by_schedule = {setting[1:]: setting for setting in reversed(ranked)}
    shortest = sorted(by_schedule.values(), key=ranked.index)[:3]
    kept = " ".join(",".join(map(str, each)) for each in sorted(shortest, key=lambda s: s.fall))
    print(json.dumps({**found, "setting": str(ranked[0]), "shortlist": kept}))


if __name__ == "__main__":
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        main(*sys.argv[1:])
