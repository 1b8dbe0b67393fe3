"""The time to a given true error, with each code at its best order and mesh."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from benchmark_cases import CORE, CORNER, PAGE, TEAM_ALONE, from_gmsh, team
from common import ROOT, new_figure, publish, table
from rivals import PYTHONS, exported, peer
from rounds import Contender, Timing, interleaved, median, ours, ratio

# From two-sided bounds at order 4, within 6e-10.
CORNER_ENERGY = -0.3433342085
# Bounds at order 2 on 2.4 million adapted unknowns give -0.09774 to -0.09755, and this estimate.
TEAM_ENERGY = -0.09762
_DEPTH = 0.02  # of the core; the peers give forces for a metre
_OURS = "dualtpd"
_LONGEST = 8.0  # in 2D, a series ends with its first run of more seconds

Series = tuple[str, list[tuple[str, Contender]]]  # a code, and its ever finer runs by name


@dataclass
class Point:
    code: str
    name: str
    contender: Contender
    seconds: float
    error: float


@dataclass
class Race:
    title: str
    truth: float
    goals: Sequence[float]
    series: Sequence[Series]
    longest: float = _LONGEST

    def points(self) -> Iterator[Point]:
        """A series ends at the last goal, or once it is slower than another that got there."""
        quickest: dict[str, float] = {}
        for code, runs in self.series:
            for name, contender in runs:
                timing = contender()
                error = abs(timing.value / self.truth - 1)
                print(f"  {code}, {name}: {timing}, error {error:.1e}", flush=True)
                if timing.message:
                    break
                yield Point(code, name, contender, timing.seconds, error)
                if error <= self.goals[-1]:
                    quickest[code] = min(timing.seconds, quickest.get(code, math.inf))
                if timing.seconds >= quickest.get(code, self.longest):
                    break


def on_mesh(code: str, options: str, accuracy: float, solver: str, order: int) -> Timing:
    timing = peer(code, exported(options, accuracy), solver, order)
    return replace(timing, value=_DEPTH * timing.value) if CORE in options else timing


def corner(is_quick: bool) -> Race:
    def adaptive(order: int, share: float, error: float) -> Timing:
        goal = CORNER_ENERGY * (1 - error)
        case = exported(f"{CORNER} -mesh_cells 4")
        return peer("NGSolve", case, order, share, 1, goal, kind="adaptive")

    errors, series = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7), list[Series]()
    # The best value is about twice as accurate as the bound.
    tolerances = 1e-3, 1e-4, 2e-5, 1e-5, 1e-6, 2e-7, 1e-7
    for k in (3,) if is_quick else (3, 2, 4):
        runs = [ours(f"{CORNER} -order {k} -error_rtol {e}") for e in tolerances]
        series.append((_OURS, [(f"order {k}, adaptive", each) for each in runs]))
    for k, share in ((3, 0.8), (4, 0.8), (3, 0.9), (5, 0.8), (2, 0.8))[: 2 if is_quick else None]:
        name = f"order {k}, adaptive"
        series.append(("NGSolve", [(name, partial(adaptive, k, share, e)) for e in errors]))
    for code, k, sizes in (("DOLFINx", 3, (8, 32, 128)), ("GetDP", 2, (8, 32, 64))):
        meshes = (f"{CORNER} -mesh_cells {n}" for n in sizes)
        uniform = [partial(on_mesh, code, mesh, 1e-6, "direct", k) for mesh in meshes]
        series += [] if is_quick else [(code, [(f"order {k}, uniform", each) for each in uniform])]
    return Race("L-shape, p = 4: energy", CORNER_ENERGY, (1e-5, 1e-7), series)


def core(is_quick: bool) -> Race:
    meshes = {s: f"{CORE} -mesh_refine 0 {from_gmsh('core', s)}" for s in (16, 10, 8, 6, 3, 1.5)}

    def contender(code: str, mesh: str, order: int) -> Contender:
        if code == _OURS:
            return ours(f"{mesh} -order {order} -snes_dualtpd_gap_rtol 1e-6")
        return partial(on_mesh, code, mesh, 5e-5, "direct", order)

    series = [
        (code, [(f"order {k}, size {s}", contender(code, mesh, k)) for s, mesh in meshes.items()])
        for code in (_OURS, *PYTHONS)
        for k in ((2,) if code == "GetDP" else (3,) if is_quick else (3, 4, 2))
    ]
    truth = ours(f"{CORE} -mesh_refine 0 -order 4 -error_rtol 1e-6")().value
    return Race("saturated core: force", truth, (5e-4,), series)


def team13() -> Race:
    def scalar(size: float, order: int, share: float) -> Timing:
        case, goal = exported(team(size), 3e-4), TEAM_ENERGY * (1 + 3e-3)
        return peer("NGSolve", case, order, share, goal, kind="scalar")

    options = f"{TEAM_ALONE} -order 2 -error_bound -snes_dualtpd_gap_rtol 1e-4"
    meshes = {size: from_gmsh("team13", size, 2) for size in (2, 1.5, 1, 0.65)}
    series: list[Series] = [
        (_OURS, [(f"order 2, size {s}", ours(f"{options} {mesh}")) for s, mesh in meshes.items()])
    ]
    for k, share, sizes in (
        (3, 0, (2, 1.5, 1)),
        (4, 0, (2, 1.5)),
        (2, 0.6, (1.5, 1)),
        (3, 0.6, (2,)),
    ):
        name = f"scalar potential, order {k}" + ", adaptive" * bool(share)
        series.append(
            ("NGSolve", [(f"{name}, size {s}", partial(scalar, s, k, share)) for s in sizes])
        )
    for k, solver in (2, "sor"), (3, "bddc"):
        runs = {s: partial(on_mesh, "NGSolve", team(s), 3e-4, solver, k) for s in (1.5, 1, 0.55)}
        series.append(("NGSolve", [(f"order {k}, size {s}", each) for s, each in runs.items()]))
    return Race("TEAM 13: energy", TEAM_ENERGY, (3e-3,), series, longest=200)


def row(race: Race, goal: float, points: list[Point]) -> list[str]:
    """The quickest run of each code that reached the goal runs again, in turn with the others."""
    slowest_first = sorted(points, key=lambda point: -point.seconds)
    best = {point.code: point for point in slowest_first if point.error <= goal}
    if _OURS not in best:
        raise SystemExit(f"dualtpd did not reach {goal} in {race.title}")
    times = interleaved({code: point.contender for code, point in best.items()})
    cells = [
        f"{race.title} to {goal:.0e}",
        f"{median(times[_OURS]).seconds:.2g} s; {best[_OURS].name}",
    ]
    for code in PYTHONS:
        if code in best:
            cells.append(f"{ratio(times[code], times[_OURS])}; {best[code].name}")
        else:
            cells.append("not reached" if any(p.code == code for p in points) else "")
    return cells


def draw(axes: Any, race: Race, points: list[Point]) -> None:
    """Of each code, the runs that no quicker one beats."""
    for index, code in enumerate((_OURS, *PYTHONS)):
        front: list[tuple[float, float]] = []
        for seconds, error in sorted((p.seconds, p.error) for p in points if p.code == code):
            if not front or error < front[-1][1]:
                front.append((seconds, error))
        if front:
            axes.loglog(
                *zip(*front, strict=True), "o-", color=f"C{index}", markersize=4, label=code
            )
    for goal in race.goals:
        axes.axhline(goal, color="grey", linestyle=":")
    axes.set(title=race.title, xlabel="seconds", ylabel="true relative error")
    axes.tick_params(which="minor", labelbottom=False, labelleft=False)
    axes.legend()


def accuracy(is_quick: bool) -> None:
    races = [corner(is_quick), core(is_quick), *([] if is_quick else [team13()])]
    figure, rows = new_figure(11, 3.8), list[list[str]]()
    for axes, race in zip(figure.subplots(1, len(races)), races, strict=True):
        print(race.title, flush=True)
        points = list(race.points())
        rows += [row(race, goal, points) for goal in race.goals]
        draw(axes, race, points)
    header = ["goal", _OURS, *(f"{code} / {_OURS}" for code in PYTHONS)]
    publish(None if is_quick else PAGE, "accuracy", table(header, rows))
    if not is_quick:
        figure.savefig(ROOT / "docs/figures/benchmark.png")
