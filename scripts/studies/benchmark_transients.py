"""Runs in time against NGSolve and GetDP."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial

from common import publish, run, table
from rivals import exported, peer
from rounds import Contender, Timing, interleaved, median, ratio, timing_of

TAPE = "-options_file options/tape.opts"
# The cells across the tape with their growth in the air, and the steps in a period.
MESHES = [(16, 1), (24, 0.8), (40, 0.6), (60, 0.45), (90, 0.35), (140, 0.25), (200, 0.2)]
COUNTS = [12, 20, 32, 48, 80, 120, 200, 320, 500]
GOAL, STARTS = 0.01, ("extrapolated", "last")
SIGMA = 2e6
CORE = "-options_file options/core.opts -depth 1 -mesh_refine"
STEEL = (
    f"-region_core_conductivity {SIGMA} -region_armature_conductivity {SIGMA} -ts_type beuler "
    "-winding_coil_current 8*sin(100*pi*t) -ts_dt 1e-3 -ts_max_time 0.025"
)

# From the places of a mesh and a count in their lists.
Solver = Callable[[int, int], Timing]


def _tape(mesh: int) -> str:
    return f"{TAPE} -geo_cells {MESHES[mesh][0]} -geo_growth {MESHES[mesh][1]}"


def _our_loss(options: str) -> Timing:
    timing = timing_of(report := run(options), ("setup", "solve"))
    return replace(timing, value=report["transient"].get("cycle_loss", timing.value))


def _our_tape(scheme: str, mesh: int, count: int) -> Timing:
    return _our_loss(f"{_tape(mesh)} -ts_type {scheme} -ts_dt {0.02 / COUNTS[count]}")


def _their_tape(order: int, start: str, mesh: int, count: int) -> Timing:
    case = exported(f"{_tape(mesh)} -order 1", 0.8 * 112, "conductor")
    return peer("NGSolve", case, COUNTS[count], order, start, kind="hts", limit=15)


def _quickest(solvers: dict[str, Solver], truth: float) -> tuple[str, Contender]:
    """Errors in space and time may cancel. So a setting counts only if the next finer mesh and the
    next shorter step meet the goal too."""
    found: list[tuple[float, str, Contender]] = []
    for name, solver in solvers.items():
        timed = cache(solver)
        for mesh, count in _by_cost():
            if found and min(found)[0] < timed(mesh, count).seconds / 3 < math.inf:
                break
            near = (mesh, count), (mesh + 1, count), (mesh, count + 1)
            if all(abs(timed(*each).value / truth - 1) <= GOAL for each in near):
                label = f"{MESHES[mesh][0]} cells, {COUNTS[count]} steps of {name}"
                found.append((timed(mesh, count).seconds, label, partial(solver, mesh, count)))
                break
    return min(found)[1:]


def _by_cost() -> Iterator[tuple[int, int]]:
    places = itertools.product(range(len(MESHES) - 1), range(len(COUNTS) - 1))
    yield from sorted(places, key=lambda each: MESHES[each[0]][0] * COUNTS[each[1]])


def _row(goal: str, labels: tuple[str, str], ours: Contender, theirs: Contender) -> list[str]:
    times = interleaved({"ours": ours, "theirs": theirs})
    cells = (f"{median(own)}; {label}" for own, label in zip(times.values(), labels, strict=True))
    difference = times["theirs"][0].value / times["ours"][0].value - 1
    return [goal, *cells, f"{difference:+.1%}", ratio(times["theirs"], times["ours"])]


def _cube() -> list[str]:
    options = "-options_file options/cube.opts -geo_size 0.5"
    case = exported(options, 0.005, "conductor")
    rivals = {
        f"NGSolve, from the {start} state": partial(
            peer, "NGSolve", case, 40, 2, start, kind="hts", limit=60
        )
        for start in STARTS
    }
    name = min(rivals, key=lambda each: rivals[each]().seconds)
    ours = partial(_our_loss, f"{options} -ts_dt 5e-4")
    return _row("cube, same mesh, 40 steps", ("order 1", name), ours, rivals[name])


def _our_steel(refine: int) -> Timing:
    report = run(f"{CORE} {refine} {STEEL}")
    return replace(timing_of(report, ("setup", "solve")), value=report["magnetics"]["energy"])


def _steel(refine: int) -> list[str]:
    case = exported(f"{CORE} {refine}")
    rivals = {
        f"GetDP, {solver}, {steps} steps": partial(
            peer, "GetDP", case, SIGMA, 20, solver, steps, kind="eddy", limit=60
        )
        for solver in ("direct", "amg")
        for steps in ("relaxed", "full")
    }
    name = min(rivals, key=lambda each: rivals[each]().seconds)
    goal = f"steel, -mesh_refine {refine}"
    return _row(goal, ("order 1", name), partial(_our_steel, refine), rivals[name])


def transients() -> None:
    truth = _our_tape("bdf", 4, 6).value
    schemes = {1: "beuler", 2: "bdf"}
    label, ours = _quickest({name: partial(_our_tape, name) for name in schemes.values()}, truth)
    rivals: dict[str, Solver] = {
        f"{schemes[order]}, from the {start} state": partial(_their_tape, order, start)
        for order in (2, 1)
        for start in STARTS
    }
    name, theirs = _quickest(rivals, truth)
    usual = partial(_their_tape, 1, "last", 4, COUNTS.index(320))
    rows = [
        _row("tape, loss to 1 %", (label, f"NGSolve, {name}"), ours, theirs),
        _row(
            "the same, against usual settings",
            (label, "NGSolve, 90 cells, 320 steps of beuler"),
            ours,
            usual,
        ),
        _cube(),
        *(_steel(refine) for refine in (0, 1)),
    ]
    header = "case", "dualtpd, s (solves)", "peer, s (solves)", "peer's value", "peer / dualtpd"
    publish("performance.md", "transients", table(header, rows))
