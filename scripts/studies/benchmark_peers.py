"""Other solvers on our own mesh, at order 1."""

from __future__ import annotations

from functools import partial
from pathlib import Path

from benchmark_cases import CORE, FERRO, PAGE, SQUARE, large, part, small, team
from common import machine, publish, table
from rivals import PYTHONS, exported, peer
from rounds import Timing, interleaved, median, ours, ratio

NEWTON = "-options_file options/solvers/newton.opts"
PAPER = (
    "-options_file options/paper/parts/augmented.opts "
    "-snes_dualtpd_preconditioner jacobian -snes_dualtpd_step 0.5"
)
# The linear solvers among which each peer may choose, the likely best first.
_SMALL = {"DOLFINx": ["amg", "direct"], "NGSolve": ["direct", "amg"], "GetDP": ["direct", "amg"]}
_PLANAR, _SOLID = {"DOLFINx": ["amg", "direct"]}, {"NGSolve": ["sor", "amg"]}


def checked(name: str, case: Path, solver: str, energy: float, limit: float = 900) -> Timing:
    timing = peer(name, case, solver, 1, limit=limit)
    # A peer samples a B-H curve, or integrates a load, in its own way.
    if abs(timing.value / energy - 1) > 1e-3:
        return Timing(message=f"another energy, {timing.value:.4g}")
    return timing


def quickest(name: str, case: Path, solvers: list[str], energy: float) -> tuple[str, Timing]:
    tried, limit = {}, 300.0
    for solver in solvers:
        tried[solver] = timing = checked(name, case, solver, energy, limit)
        print(f"  {name}, {solver}: {timing}", flush=True)
        limit = limit if timing.message else min(limit, 1.2 * timing.process + 3)
    return min(tried.items(), key=lambda item: item[1].seconds)


def peers(is_quick: bool) -> None:
    rows = []
    extra = {"Gmsh part, coarser, p = 4": part(4, 0.006), "ferromagnetic cube, 16": f"{FERRO} 16"}
    for title, options in (small() | (extra if is_quick else large())).items():
        print(title, flush=True)
        case, contenders = exported(options), {"ours": ours(options)}
        first, solvers = {"ours": contenders["ours"]()}, {}
        report = first["ours"].report
        is_solid = len(report["bounding_box"][0]) == 3
        for name, own in (_SMALL if title in small() else _SOLID if is_solid else _PLANAR).items():
            solvers[name], first[name] = quickest(name, case, own, report["energy"])
            contenders[name] = partial(checked, name, case, solvers[name], report["energy"])
        times = interleaved(contenders, first)
        cells = {
            name: f"{ratio(times[name], times['ours'])}; {first[name].solves}, {solver}"
            for name, solver in solvers.items()
        }
        best = min((median(times[name]) for name in solvers), key=lambda each: each.seconds)
        memory = f"{first['ours'].peak / 1e9:.2f} / {best.peak / 1e9:.2f}"
        others = (cells.get(name, "") for name in PYTHONS)
        rows.append([title, f"{report['cells']:,}", median(times["ours"]), *others, memory])
    header = ["case", "cells", "dualtpd", *(f"{name} / dualtpd" for name in PYTHONS)]
    text = table([*header, "GB, ours / best peer's"], rows)
    publish(None if is_quick else PAGE, "peers", f"{text}\n\nMeasured on {machine(report)}.")


def newton() -> None:
    variants = {
        "not nested": "-nested_iteration 0",
        "`newtonls`": NEWTON,
        "`newtonls`, not nested": f"{NEWTON} -nested_iteration 0",
        "the paper's settings": PAPER,
    }
    rows = []
    for title, options in {
        "square, 256, p = 1.5": f"{SQUARE} 256 -p 1.5",
        "square, 256, p = 4": f"{SQUARE} 256 -p 4",
        "Gmsh part, p = 4": part(4),
        "core, refined twice": f"{CORE} -mesh_refine 2",
        "ferromagnetic cube, 16": f"{FERRO} 16",
        "TEAM 13": team(),
    }.items():
        # Without a hierarchy nothing is nested.
        is_flat = options in (part(4), team())
        names = ["`newtonls`"] if is_flat else list(variants)[: 3 + options.startswith(FERRO)]
        contenders = {name: ours(f"{options} {variants[name]}") for name in names}
        times = interleaved({"ours": ours(options), **contenders})
        cells = {n: f"{ratio(times[n], times['ours'])}; {times[n][0].solves}" for n in names}
        rows.append([title, times["ours"][0].solves, *(cells.get(name, "") for name in variants)])
    publish(PAGE, "newton", table(["case", "dualtpd's solves", *variants], rows))
