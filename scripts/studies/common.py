"""What the studies share: running the command, and writing their figures into the docs."""

from __future__ import annotations

import json
import os
import platform
import re
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
COMMAND = [sys.executable, "-m", "dualtpd_snes"]
Report = dict[str, Any]

# Records a rank's peak memory, which only the rank itself can tell under mpiexec.
_MEASURED = """
import os, resource, sys
sys.argv[0] = "dualtpd"
from dualtpd_snes.cli.main import main
status = main(sys.argv[2:])
with open(f"{sys.argv[1]}/{os.getpid()}.peak", "w") as file:
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024, file=file)
sys.exit(status)
"""


def on_ranks(ranks: int) -> list[str]:
    return ["mpiexec", "-n", str(ranks)] if ranks > 1 else []


def run(options: str, ranks: int = 1) -> Report:
    """The report, with `process` (the seconds from start to exit), `peaks` (bytes) and `output`."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "report.json")
        words = [*on_ranks(ranks), sys.executable, "-c", _MEASURED, folder, *shlex.split(options)]
        began = time.perf_counter()
        result = subprocess.run([*words, "-report", path], cwd=ROOT, capture_output=True, text=True)
        seconds = time.perf_counter() - began
        if not path.exists():
            raise SystemExit(f"dualtpd {options} failed:\n{result.stderr}")
        peaks = [int(peak.read_text()) for peak in Path(folder).glob("*.peak")]
        extras = {"process": seconds, "peaks": peaks, "output": result.stdout}
        return {**json.loads(path.read_text()), **extras}


def meshed(geometry: str, dimension: int, size: float, folder: Path, order: int = 1) -> Path:
    """Gmsh's mesh of a shipped geometry. It is kept in `folder`."""
    path = folder.resolve() / f"{geometry}_{size}{'_curved' * (order > 1)}.msh"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        source, partial = ROOT / f"meshes/{geometry}.geo", path.with_suffix(".part.msh")
        words = f"gmsh -{dimension} -order {order} -bin -v 2 -setnumber size {size}".split()
        subprocess.run([*words, source, "-o", partial], check=True)
        partial.rename(path)
    return path


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def machine(report: Report) -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    processor = model[1] if model else platform.machine()
    return f"{os.cpu_count()} cores of an {processor}, PETSc {report['versions']['petsc']}"


def publish(page: str | None, name: str, text: str) -> None:
    """Prints it, and replaces what stands between any page's two comments of that name."""
    print(text, end="\n\n", flush=True)
    if page is None:
        return
    path = ROOT / "docs" / page
    start, end = f"<!-- {name} -->", f"<!-- end {name} -->"
    before, found, rest = path.read_text().partition(start)
    if not found:
        raise SystemExit(f"{path} has no {start}")
    partial = path.with_suffix(".part")
    partial.write_text(f"{before}{start}\n{text}\n{rest[rest.index(end) :]}")
    partial.replace(path)


def new_figure(width: float, height: float) -> Any:
    from matplotlib.figure import Figure

    return Figure((width, height), dpi=90, layout="constrained")
