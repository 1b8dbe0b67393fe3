"""Runs the outside peers on one of our problems."""

from __future__ import annotations

import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from functools import cache
from pathlib import Path

from common import ROOT
from rounds import Timing

HERE = Path(__file__).parent
PYTHONS = {
    "DOLFINx": "/usr/bin/python3",
    "NGSolve": str(ROOT / "build/ngsolve/bin/python"),
    "GetDP": sys.executable,
}
_CASES = tempfile.TemporaryDirectory()


@cache
def exported(options: str, number: float = 0.0, kind: str = "case") -> Path:
    """The file that export_KIND.py writes, which lasts as long as this process."""
    case = Path(_CASES.name, f"{len(os.listdir(_CASES.name))}.npz")
    words = [sys.executable, str(HERE / f"export_{kind}.py"), str(case), options, str(number)]
    subprocess.run(words, cwd=ROOT, check=True, stdout=subprocess.DEVNULL)
    return case


def peer(
    name: str, case: Path, *arguments: object, kind: str = "with", limit: float = 900
) -> Timing:
    """By the script `kind_name.py`, whose process is stopped after `limit` seconds."""
    words = [PYTHONS[name], HERE / f"peers/{kind}_{name.lower()}.py", case, *arguments]
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        began = time.perf_counter()
        process = subprocess.Popen(
            list(map(str, words)), stdout=output, stderr=errors, start_new_session=True
        )
        timer = threading.Timer(limit, os.killpg, (process.pid, signal.SIGKILL))
        timer.start()
        # Unlike Popen's own wait, this tells the peak memory.
        _, process.returncode, usage = os.wait4(process.pid, 0)
        timer.cancel()
        seconds = time.perf_counter() - began
        output.seek(0)
        errors.seek(0)
        if process.returncode:
            print(errors.read()[-500:], end="", file=sys.stderr)
            return Timing(message=f"stopped at {limit:.0f} s" if seconds >= limit else "fails")
        result = json.loads(output.read().splitlines()[-1])
    figures = result["seconds"], result["solves"], usage.ru_maxrss * 1024, seconds, result["value"]
    return Timing(*figures, report=result)
