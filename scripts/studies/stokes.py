"""The figures of docs/constraints.md: Stokes flow by DualTPD, and by PETSc's newtonls.

scripts/python scripts/studies/stokes.py

Each measurement is kept in build/stokes, so an interrupted study goes on. Remove that to restart.
"""

from __future__ import annotations

import dualtpd_snes

# isort: split
import itertools
import json
import math
import runpy
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from common import ROOT, new_figure, publish, table
from petsc4py import PETSc
from PIL import Image

from dualtpd_snes.runtime.arrays import Floats
from dualtpd_snes.runtime.petsc_compat import changed_options
from dualtpd_snes.snes.attachment import Attachment

Flow = runpy.run_path(str(ROOT / "scripts/hosts/stokes_skfem.py"))["Flow"]
ERROR, MOST_SOLVES = 1e-8, 100
SEARCHES = ("bt", "cp", "l2")
# A fixed epsilon, or one that falls from 1 by this factor at every step.
REGULARISATIONS = [("falling", f) for f in (2, 1.5, 3, 5, 10)] + [
    ("fixed", 10.0**-k) for k in (4, 5, 6, 7, 8, 10)
]


class Case(NamedTuple):
    kind: str
    n: int
    p: float
    yield_stress: float

    @property
    def fluid(self) -> str:
        return f"Bingham, {self.yield_stress:g}" if self.yield_stress else f"p = {self.p:g}"


CASES = [
    Case("channel", 64, 1.1, 0),
    Case("channel", 256, 1.1, 0),
    Case("cavity", 64, 1.1, 0),
    Case("cavity", 64, 1.5, 0),
    Case("channel", 64, 2, 1.5),
    Case("cavity", 64, 2, 2),
]


class Regularised(dualtpd_snes.Law):
    """With `sqrt(epsilon^2 + t^2)` for the strain rate in the viscosity."""

    has_scale = True

    def __init__(self, p: float, yield_stress: float) -> None:
        self.p, self.yield_stress, self.epsilon = p, yield_stress, 1.0

    def phi(self, t: Floats) -> Floats:
        r = np.hypot(self.epsilon, t)
        return np.asarray(t * (r ** (self.p - 2) + self.yield_stress / r))

    def slope(self, t: Floats) -> Floats:
        r = np.hypot(self.epsilon, t)
        viscous = r ** (self.p - 2) * (1 + (self.p - 2) * (t / r) ** 2)
        return np.asarray(viscous + self.yield_stress * (self.epsilon / r) ** 2 / r)

    def energy(self, t: Floats) -> Floats:
        r, least = np.hypot(self.epsilon, t), self.epsilon
        return np.asarray((r**self.p - least**self.p) / self.p + self.yield_stress * (r - least))


def kept(measure: Callable[..., Any], *arguments: Any) -> Any:
    name = "_".join(map(str, np.hstack([measure.__name__, *arguments])))
    path = ROOT / f"build/stokes/{name}.json"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(measure(*arguments)))
        print(name, path.read_text(), flush=True)
    return json.loads(path.read_text())


def solver(problem: Any, formulation: str, **options: str) -> tuple[PETSc.SNES, PETSc.Vec]:
    snes = PETSc.SNES().create(problem.comm)
    x = problem.attach(snes, formulation)
    with changed_options(options):
        snes.setFromOptions()
    return snes, x


def by_dualtpd(case: Case) -> dict[str, Any]:
    """The least energy comes from going on to a hundredth of the gap."""
    flow = Flow(*case)
    energies: dict[int, float] = {}
    problem = flow.problem(flow.law())
    snes, x = solver(problem, "primal", snes_type="dualtpd")
    results = Attachment.of(snes).results  # type: ignore[union-attr]
    snes.setMonitor(lambda *_: energies.setdefault(results.schur_solves, problem.energy(x)))
    snes.solve(None, x)
    found = {"solves": results.schur_solves if snes.reason > 0 else None}
    if case.kind == "channel":
        found["errors"] = flow.errors(problem.split(x)[1], np.zeros(flow.pressure.N))[0]
    with changed_options({"snes_dualtpd_gap_rtol": "1e-10"}):
        snes.setFromOptions()
    snes.solve(None, x)
    least = min(energies.values())
    to_error = min(solves for solves, energy in energies.items() if energy <= least * (1 + ERROR))
    is_sharp = snes.reason > 0
    snes.destroy()
    return found | {"least": least, "is_sharp": is_sharp, "to_error": to_error}


def by_newton(case: Case, search: str, kind: str, value: float, most: int) -> int | None:
    """The linear solves until the true energy is within `ERROR`. The first is a Newtonian flow."""
    flow, law = Flow(*case), Regularised(2, 0)
    least, true, problem = kept(by_dualtpd, case)["least"], *map(flow.problem, (flow.law(), law))
    options = {"snes_linesearch_type": "basic", "snes_max_it": "1", "snes_type": "newtonls"}
    snes, x = solver(problem, "primal", **options, snes_convergence_test="skip")
    try:
        for solves in range(1, most + 1):
            snes.solve(None, x)
            if true.energy(x) <= least * (1 + ERROR):
                return solves
            if snes.reason < 0 and snes.reason != PETSc.SNES.ConvergedReason.DIVERGED_MAX_IT:
                break
            law.p, law.yield_stress = case.p, case.yield_stress
            law.epsilon = value if kind == "fixed" else max(value**-solves, 1e-10)
            with changed_options({"snes_linesearch_type": search}):
                snes.setFromOptions()
        return None
    finally:
        snes.destroy()


def ranking(case: Case) -> list[list[Any]]:
    """Newton's settings on a coarse mesh, the best first. Those far behind are cut short."""
    counts: list[tuple[int, list[Any]]] = []
    for regularisation, search in itertools.product(REGULARISATIONS, SEARCHES):
        most = min(min(counts)[0] * 3 // 2, MOST_SOLVES) if counts else MOST_SOLVES
        if solves := by_newton(case, search, *regularisation, most):  # type: ignore[arg-type]
            counts.append((solves, [search, *regularisation]))
    return [settings for _, settings in sorted(counts)]


def best_newton(case: Case) -> tuple[float, list[Any]]:
    """Of the three best settings on the mesh before; on the largest mesh, of the best one."""
    if case.n > 64:
        candidates = [kept(best_newton, case._replace(n=64))[1]]
    else:
        ranked = kept(ranking, case._replace(n=24))
        # Where few settings work at all, the slowest fall is the likeliest.
        cautious = [[search, "falling", 1.5] for search in SEARCHES]
        candidates = (ranked + [each for each in cautious if each not in ranked])[:3]
    counts = [(kept(by_newton, case, *c, MOST_SOLVES) or math.inf, c) for c in candidates]
    return min(counts, default=(math.inf, []))


def row(case: Case) -> list[Any]:
    ours, (solves, settings) = kept(by_dualtpd, case), kept(best_newton, case)
    if not ours["is_sharp"]:
        raise SystemExit(f"the least energy of {case} is not certified")
    newton = [f"not in {MOST_SOLVES}", ""]
    if solves < math.inf:
        search, kind, value = settings
        epsilon = f"{value:g}" if kind == "fixed" else f"divided by {value:g}"
        newton = [solves, f"`{search}`, {epsilon}"]
    error = f"{ours['errors']:.1e}" if "errors" in ours else ""
    return [
        case.kind,
        case.fluid,
        case.n,
        f"**{ours['solves']}**",
        error,
        ours["to_error"],
        *newton,
    ]


def picture() -> None:
    flow = Flow("cavity", 64, 2, 2)
    problem = flow.problem(flow.law())
    snes, x = solver(problem, "saddle", snes_type="dualtpd")
    snes.solve(None, x)
    sigma, u = problem.split(x)
    mesh, figure = flow.velocity.mesh, new_figure(4.4, 4.4)
    axes, sizes = figure.subplots(), np.linalg.norm(sigma, axis=1)
    places = np.reshape(flow.velocity.global_coordinates(), (2, -1))
    axes.tricontourf(*places, sizes, [0, flow.yield_stress], colors=["#f0c987"])
    lines = np.linspace(0, 1, 65)
    grid = u[flow.velocity.nodal_dofs][:, np.lexsort(mesh.p)].reshape(2, 65, 65)
    stream = np.cumsum((grid[0][1:] + grid[0][:-1]) / 2, axis=0)
    levels = stream.min() * np.array([0.97, 0.8, 0.6, 0.4, 0.2, 0.05, 0.005])
    axes.contour(lines, lines[1:], stream, levels, colors="#27496d", linewidths=0.8, linestyles="-")
    axes.set(aspect=1, xlim=(0, 1), ylim=(0, 1), xticks=[], yticks=[], title="lid →")
    path = ROOT / "docs/figures/stokes.png"
    figure.savefig(path)
    Image.open(path).convert("RGB").quantize(32).save(path, optimize=True)


if __name__ == "__main__":
    header = ["flow", "fluid", "cells a side", "DualTPD, certified", "velocity's error"]
    header += ["DualTPD to 1e-8", "newtonls to 1e-8", "its search and epsilon"]
    version = ".".join(map(str, PETSc.Sys.getVersion()))
    text = table(header, map(row, CASES)) + f"\n\nMeasured on one rank, with PETSc {version}."
    publish("constraints.md", "stokes", text)
    picture()
