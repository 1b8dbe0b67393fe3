"""The time to accurate results, and of small and parallel solves, against the releases."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise

import numpy as np
from benchmark_cases import PAGE, SQUARE, part, team
from common import Report, publish, run, table
from releases import run_release
from rounds import WHOLE, Contender, Timing, interleaved, median, ours, ratio, timing_of

# TEAM 13's mean B in T, with the curved coil: the estimates on 2.4 million adapted unknowns. Their
# error bars are 0.1 to 0.3 %. Section 8 is from a mesh that was adapted for it, and has 0.4 %.
SECTIONS = np.array(
    [
        *(1.3782, 1.3675, 1.3345, 1.2768, 1.1888, 1.0538, 0.7026, 0.2642, 0.4958, 0.5942),
        *(0.6669, 0.7291, 0.7852, 0.8367, 0.9225, 0.9678, 0.9768, 0.9816, 0.9840, 0.9890),
        *(0.9948, 1.0005, 1.0051, 1.0080, 1.0090),
    ]
)
# Order 4, with the energy bounded to 1e-10.
PULL = -0.022598
_LAST, _FIRST, _GOAL = "1553e0a", "1c66e19", 5e-3
# The release has no other certificate.
_QUICK = "-snes_dualtpd_certificate quick"


def released(
    options: str, stages: Sequence[str] = WHOLE, ranks: int = 1, commit: str = _LAST
) -> Contender:
    return lambda: timing_of(run_release(commit, options, ranks), stages)


def sections(report: Report) -> np.ndarray:
    """The best values that a run gives."""
    plain, estimates = report["magnetics"]["fluxes"], report.get("estimates", {})
    best = (estimates.get(f"magnetics.fluxes.{name}.mean_B") for name in plain)
    pairs = zip(plain.values(), best, strict=True)
    return np.abs([estimate["value"] if estimate else own["mean_B"] for own, estimate in pairs])


def quickest(series: Iterable[Iterable[Contender]], is_good: Callable[[Report], bool]) -> Contender:
    """Of the first good run in each series. A series ends once it is slower than a good run."""
    best: tuple[float, Contender | None] = np.inf, None
    for contenders in series:
        for contender in contenders:
            timing = contender()
            print(f"  {timing}, {timing.report.get('u_unknowns')} unknowns", flush=True)
            if timing.seconds >= best[0]:
                break
            if is_good(timing.report):
                best = timing.seconds, contender
                break
    if best[1] is None:
        raise SystemExit("no run was good enough")
    return best[1]


def compared(title: str, now: Contender, before: Contender) -> list[str]:
    times = interleaved({"now": now, "before": before})
    seconds = (f"{median(times[name]).seconds:.2g} s" for name in ("now", "before"))
    return [title, *seconds, ratio(times["now"], times["before"])]


def by_hindsight() -> Iterable[list[str]]:
    def within(chosen: np.ndarray) -> Callable[[Report], bool]:
        return lambda report: bool(np.abs(sections(report) / SECTIONS - 1)[chosen].max() <= _GOAL)

    starts = [f"{team(size, 2)} -order 2 -snes_dualtpd_gap_rtol 1e-5" for size in (1.5, 1)]
    tolerances = 2e-2, 1.2e-2, 7e-3, 4e-3, 3e-3
    earlier = [[released(f"{each} -error_rtol {e}") for e in tolerances[3:]] for each in starts]
    own = [[ours(f"{each} {_QUICK} -error_rtol {e}") for e in (1, *tolerances)] for each in starts]
    before, everything = quickest(earlier, within(np.arange(25))), np.arange(25)
    for title, chosen in ("all 25 sections", everything), ("all but section 8", everything != 7):
        yield compared(f"TEAM 13, {title} to a true 0.5 %", quickest(own, within(chosen)), before)


def by_own_test() -> list[str]:
    """One run each, since they are long."""
    options = f"{team(1, 2)} -order 2"
    now = run(f"{options} {_QUICK} -result_rtol {_GOAL}")
    meshes = run_release(_LAST, f"{options} -error_rtol 8e-4")["meshes"]
    values = (np.array([each["mean_B"] for each in mesh["fluxes"].values()]) for mesh in meshes)
    changes = [np.abs(finer / coarser - 1).max() for coarser, finer in pairwise(values)]
    before = next(m["seconds"] for m, c in zip(meshes[1:], changes, strict=True) if c <= _GOAL)
    seconds, error = timing_of(now, WHOLE).seconds, np.abs(sections(now) / SECTIONS - 1).max()
    title = (
        f"TEAM 13 by `-result_rtol 5e-3` (true error {error:.2%}); before, until two meshes agree"
    )
    return [title, f"{seconds:.2g} s", f"{before:.2g} s", f"{seconds / before:.2f} (one run)"]


def weak_force() -> list[str]:
    """`-error_rtol` needs the first mesh from which the force stays within the goal."""
    options = "-options_file options/pair.opts"
    now, meshes = (
        run(f"{options} -result_rtol {_GOAL}"),
        run(f"{options} -error_bound -error_rtol 1e-7")["meshes"],
    )
    is_off = [abs(mesh["forces"]["piece"]["force"][1] / PULL - 1) > _GOAL for mesh in meshes]
    needed = meshes[len(is_off) - is_off[::-1].index(True)]["u_unknowns"]
    error = abs(now["estimates"]["magnetics.forces.piece.force.y"]["value"] / PULL - 1)
    title = (
        f"a weak force by `-result_rtol 5e-3` (true error {error:.2%}); before, by `-error_rtol`"
    )
    own = now["u_unknowns"]
    return [title, f"{own:,} unknowns", f"{needed:,} unknowns", f"**{own / needed:.2f}**"]


def two_ranks(is_quick: bool) -> str:
    options, solve = part(4, 0.006 if is_quick else 0.003), ("solve",)
    contenders = {f"now {n}": ours(options, n) for n in (1, 2)}
    contenders |= {f"before {n}": released(options, solve, n) for n in (1, 2)}
    times: dict[str, list[Timing]] = interleaved(contenders)
    now, before = (ratio(times[f"{when} 1"], times[f"{when} 2"]) for when in ("now", "before"))
    return f"Two ranks solve the Gmsh part {now} times as fast as one, and at {_LAST} {before}."


def results(is_quick: bool) -> None:
    square = f"{SQUARE} 32 -p 4"
    first = released(square, ("solve",), commit=_FIRST)
    rows = [] if is_quick else [*by_hindsight(), by_own_test()]
    rows += [
        weak_force(),
        compared(f"square, 32, p = 4: the solve; before is {_FIRST}", ours(square), first),
    ]
    text = table(["goal", "now", "before", "now / before"], rows)
    publish(None if is_quick else PAGE, "results", f"{text}\n\n{two_ranks(is_quick)}")
