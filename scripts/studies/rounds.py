"""Timing on a machine whose speed drifts: contenders take turns, and only their ratios count."""

from __future__ import annotations

import math
import statistics
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from common import Report, run

ROUNDS = 3
# The stages of a run with bounds.
WHOLE = "mesh", "setup", "solve", "bounds", "estimates"
# Rounds go on, up to so many, while they have taken fewer seconds than this.
_MOST_ROUNDS, _SPARE_SECONDS = 7, 15


@dataclass
class Timing:
    seconds: float = math.inf
    solves: int = 0
    peak: float = 0.0  # bytes
    process: float = 0.0  # the seconds from start to exit
    value: float = math.nan  # the energy, or a force
    message: str = ""  # why there are no seconds
    report: Report = field(default_factory=dict)

    def __str__(self) -> str:
        return self.message or f"{self.seconds:.3g} ({self.solves})"


Contender = Callable[[], Timing]


def timing_of(report: Report, stages: Sequence[str] = ("solve",)) -> Timing:
    if not report["converged"]:
        return Timing(message="fails")
    seconds = sum(report["seconds"].get(stage, 0) for stage in stages)
    forces = [body["force"][1] for body in report.get("magnetics", {}).get("forces", {}).values()]
    energy = report.get("estimates", {}).get("energy", {"value": report["energy"]})["value"]
    value = forces[0] if forces else energy
    return Timing(
        seconds, report["iterations"], sum(report["peaks"]), report["process"], value, "", report
    )


def ours(options: str, ranks: int = 1) -> Contender:
    """A run with bounds counts its meshes, set-up, bounds and estimates too."""
    stages = WHOLE if "-error_" in options else ("solve",)
    return lambda: timing_of(run(options, ranks), stages)


def interleaved(
    contenders: Mapping[str, Contender], first: Mapping[str, Timing] | None = None
) -> dict[str, list[Timing]]:
    """Each one's timing in each round. `first` is a round that has been run already."""
    results = {name: [first[name]] if first else [] for name in contenders}
    for index in range(bool(first), _MOST_ROUNDS):
        spent = sum(timing.process for timings in results.values() for timing in timings)
        if index >= ROUNDS and index % 2 and spent > _SPARE_SECONDS:
            break
        # Who follows whom matters, since a process may inherit memory that is still mapped.
        for name in list(contenders)[:: -1 if index % 2 else 1]:
            failed = [timing for timing in results[name] if timing.message]
            results[name].append(failed[0] if failed else contenders[name]())
    return results


def median(timings: Sequence[Timing]) -> Timing:
    return sorted(timings, key=lambda timing: timing.seconds)[len(timings) // 2]


def spread(values: Sequence[float]) -> str:
    """The median, with the least and the largest."""
    digits = 2 if (middle := statistics.median(values)) < 3 else 1
    return f"**{middle:.{digits}f}** ({min(values):.{digits}f} to {max(values):.{digits}f})"


def ratios(above: Sequence[Timing], below: Sequence[Timing]) -> list[float]:
    return [a.seconds / b.seconds for a, b in zip(above, below, strict=True)]


def ratio(above: Sequence[Timing], below: Sequence[Timing], factor: float = 1.0) -> str:
    messages = [timing.message for timing in (*above, *below) if timing.message]
    return messages[0] if messages else spread([factor * each for each in ratios(above, below)])
