"""Newton's method with its best fair settings, for any peer that can assemble and solve.

It starts from a scaled linear solution, searches the energy, and solves inexactly. It is timed to
the first iterate whose energy is within the tolerance, known by hindsight: a real run would need
a test of its own. Set-up, compilation and the steps that confirm the result are not counted.
"""

from __future__ import annotations

import json
import math
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

TOLERANCE = 1e-8
Case = Mapping[str, Any]


class Peer(Protocol):
    def direction(self, linear: bool) -> float:
        """Solves for Newton's step, or for the start's; returns the energy's slope along it."""

    def energy(self, t: float) -> float:
        """At `u + t du`."""

    def move(self, t: float) -> None: ...


def searched(energy: Callable[[float], float], before: float, slope: float) -> tuple[float, float]:
    """The full step if it gains about what it promises, else parabolas through three points."""
    known = {0.0: before, 1.0: energy(1.0)}
    if abs((known[1.0] - before) / slope - 0.5) < 0.1 or abs(slope) < 1e-12 * abs(before):
        return 1.0, known[1.0]
    for _ in range(40):
        known = {t: math.inf if math.isnan(value) else value for t, value in known.items()}
        points = sorted(known)
        best = min(range(len(points)), key=lambda index: known[points[index]])
        if best == 0:
            t = points[1] / 4
        elif best == len(points) - 1:
            t = 2 * points[best]
        else:
            a, b, c = points[best - 1 : best + 2]
            left, right = (b - a) * (known[c] - known[b]), (c - b) * (known[a] - known[b])
            t = b + ((c - b) * right - (b - a) * left) / (2 * (left + right))
            t = t if a < t < c else (b + c) / 2
            if abs(t - b) < 0.1 * b or len(known) > 12:
                break
        known[t] = energy(t)
    return min(known.items(), key=lambda item: item[1])


def solve(peer: Peer, case: Case, lifted: bool, force: Callable[[], float] | None = None) -> None:
    """Prints the result as JSON. Its `value` is the `force` at the end, or else the energy.

    With an `accuracy` in the case, the time is that to reach the value within so small a share.
    """
    work, began = float(case["work"]), time.perf_counter()
    trace: list[tuple[float, float, float]] = []

    def record(energy: float) -> None:
        nonlocal began
        seconds = time.perf_counter() - began
        trace.append((seconds, energy, force() if force else energy))
        began = time.perf_counter() - seconds

    slope = peer.direction(linear=True)
    t, energy = (1.0, peer.energy(1.0)) if lifted else searched(peer.energy, 0.0, slope)
    peer.move(t)
    record(energy)
    for _ in range(200):
        slope = peer.direction(linear=False)
        t, energy = searched(peer.energy, energy, slope)
        peer.move(t)
        record(energy)
        if max(-slope / 2, trace[-2][1] - energy) < TOLERANCE * work:
            return report(trace, case)
    raise SystemExit("no convergence in 200 steps")


def report(trace: Sequence[Sequence[float]], case: Case, **others: float) -> None:
    """From the seconds, the energy and the value of each iterate."""
    _, energy, value = trace[-1]
    if accuracy := float(case["accuracy"]):
        is_early = [abs(row[2] / value - 1) > accuracy for row in trace]
    else:
        is_early = [row[1] - energy > TOLERANCE * float(case["work"]) for row in trace]
    steps = max((index + 1 for index, flag in enumerate(is_early) if flag), default=0)
    result = {"seconds": trace[steps][0], "solves": steps + 1, "energy": energy, "value": value}
    print(json.dumps(result | others))
