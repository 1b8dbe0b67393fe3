"""Runs an earlier release's command, from a copy of the repository's history."""

from __future__ import annotations

import json
import shlex
import subprocess
import sys
import tempfile
import time
from functools import cache
from pathlib import Path

from common import ROOT, Report, on_ranks


@cache
def checkout(commit: str) -> Path:
    folder = ROOT / "build/releases" / commit
    if not (folder / "ready").exists():
        folder.mkdir(parents=True, exist_ok=True)
        archive = subprocess.run(
            ["git", "archive", commit], cwd=ROOT, check=True, capture_output=True
        )
        subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder, check=True)
        build = [sys.executable, "setup.py", "build_ext", "--inplace"]
        subprocess.run(build, cwd=folder, check=True, capture_output=True)
        (folder / "ready").touch()
    return folder


def run_release(commit: str, options: str, ranks: int = 1) -> Report:
    """As `common.run`, but with no figures of memory."""
    with tempfile.TemporaryDirectory() as folder:
        path, began = Path(folder, "report.json"), time.perf_counter()
        words = [*on_ranks(ranks), sys.executable, "-m", "dualtpd_snes", *shlex.split(options)]
        result = subprocess.run(
            [*words, "-report", path], cwd=checkout(commit), capture_output=True, text=True
        )
        if not path.exists():
            raise SystemExit(f"{commit}: dualtpd {options} failed:\n{result.stderr}")
        extras = {"process": time.perf_counter() - began, "peaks": []}
        return {**json.loads(path.read_text()), **extras}
