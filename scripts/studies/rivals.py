"""Runs the outside peers on one of our problems."""

from __future__ import annotations

import json
import os
import signal
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from common import ROOT

HERE = Path(__file__).parent
# Each peer's Python, and the linear solvers among which it may choose.
PEERS = {
    "DOLFINx": ("/usr/bin/python3", ["amg"]),
    "NGSolve": (str(ROOT / "build/ngsolve/bin/python"), ["sor", "direct", "amg"]),
    "GetDP": (sys.executable, ["direct", "amg"]),
}


@dataclass
class Timing:
    seconds: float = float("inf")
    solves: int = 0
    peak: float = 0.0
    process: float = float("inf")
    remark: str = ""

    def __str__(self) -> str:
        if self.seconds == float("inf"):
            return self.remark
        return f"{self.seconds:.3g} ({', '.join(filter(None, [str(self.solves), self.remark]))})"


def export(options: str, case: Path) -> None:
    subprocess.run([sys.executable, HERE / "export_case.py", case, options], cwd=ROOT, check=True)


def _run(peer: str, solver: str, case: Path, energy: float, limit: float) -> Timing:
    with tempfile.TemporaryFile("w+") as output:
        began = time.perf_counter()
        words = [PEERS[peer][0], str(HERE / f"peers/with_{peer.lower()}.py"), str(case), solver]
        process = subprocess.Popen(words, stdout=output, start_new_session=True)
        timer = threading.Timer(limit, os.killpg, (process.pid, signal.SIGKILL))
        timer.start()
        # Unlike Popen's own wait, this tells the peak memory.
        _, process.returncode, usage = os.wait4(process.pid, 0)
        timer.cancel()
        seconds = time.perf_counter() - began
        output.seek(0)
        lines = output.read().splitlines()
    if process.returncode:
        return Timing(remark=f"stopped at {limit:.0f}" if seconds >= limit else "fails")
    result = json.loads(lines[-1])
    # A peer samples a B-H curve, or integrates a load, in its own way.
    if abs(result["energy"] / energy - 1) > 1e-3:
        return Timing(remark=f"another energy, {result['energy']:.4g}")
    return Timing(result["seconds"], result["solves"], usage.ru_maxrss * 1024, seconds, solver)


def race(options: str, energy: float, peers: list[str], repeats: int) -> dict[str, Timing]:
    """Each peer with its faster linear solver. The winner's time is a median.

    A process may take half as long again as the quickest before it, and always a minute.
    """
    results: dict[str, Timing] = {}
    with tempfile.TemporaryDirectory() as folder:
        case, limit = Path(folder, "case.npz"), 900.0
        export(options, case)
        is_3d = np.load(case)["points"].shape[1] == 3
        for peer in peers:
            tried = []
            # Without a coarse space, the fine 2D meshes would take thousands of CG steps.
            for solver in (name for name in PEERS[peer][1] if name != "sor" or is_3d):
                tried.append(_run(peer, solver, case, energy, limit))
                print(f"  {peer}, {solver}: {tried[-1]}", flush=True)
                limit = min(limit, max(1.5 * tried[-1].process, 60))
            results[peer] = min(tried, key=lambda timing: timing.seconds)
        peer, best = min(results.items(), key=lambda item: item[1].seconds)
        if best.solves:
            again = [_run(peer, best.remark, case, energy, 900) for _ in range(repeats - 1)]
            median = statistics.median(timing.seconds for timing in [best, *again])
            results[peer] = replace(best, seconds=median)
    return results
