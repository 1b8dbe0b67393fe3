"""What `Model.replace` adds to the solves of a 10 x 10 map of the Prius motor's currents."""

import resource
import time
from itertools import product
from pathlib import Path

import numpy as np
from common import ROOT, machine, publish, table

from dualtpd_snes import Model


def resident_megabytes() -> float:
    """The present size, since a peak would hide growth below it."""
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 1e6


def main() -> None:
    model = Model.from_options(ROOT / "options/prius.opts", inductance_matrix=False)
    result, solving, memory = None, 0.0, []
    began = time.perf_counter()
    for i_d, i_q in product(np.linspace(-250, 0, 10), np.linspace(0, 250, 10)):
        peak, angle = np.hypot(i_d, i_q), np.degrees(np.arctan2(i_q, i_d))
        result = model.replace(define_peak=peak, define_current_angle=angle).solve(start=result)
        seconds = result.report["seconds"]
        solving += seconds["solve"] + seconds.get("certificate", 0)
        memory.append(resident_megabytes())
    wall = time.perf_counter() - began
    assert result is not None
    row = [f"{result.report['cells']:,}", f"{wall:.1f}", f"{solving:.1f}", f"{wall / solving:.2f}"]
    row += [f"{memory[9]:.0f}", f"{memory[99]:.0f}"]
    header = ["cells", "wall time (s)", "solves (s)", "ratio", "MB after case 10", "after case 100"]
    text = f"{table(header, [row])}\n\nOn one of {machine(result.report)}."
    publish("motor.md", "current map", text)


if __name__ == "__main__":
    main()
