"""Runs Gmsh on a script, and keeps its meshes under a digest of all that decides them.

Jobs may share the cache without a lock: a mesh appears whole or not at all, and the first stays.
"""

from __future__ import annotations

import hashlib
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from ...runtime.diagnostics import Diagnostics, listed
from ...runtime.errors import InputError
from .script import Script

FORMAT = 1
# A Gmsh that is built with MPI would try to join our job.
_OF_THE_JOB = re.compile(r"OMPI_(?!ALLOW_RUN)|PMI_|PMIX_|PRTE_|HYDRA_|HYDI_|SLURM_|PETSC_OPTIONS")
_ALONE = {"OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self"}
# We match the curves of periodic sides ourselves.
_HARMLESS = "must be compiled with ANN support"
_NOTE = b"$Comments\ndualtpd "
_END = b"\n$EndComments\n"


def default_cache() -> str:
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return os.path.join(home, "dualtpd", "meshes")


@contextmanager
def meshed(
    script: Script,
    values: Mapping[str, float],
    order: int,
    cache: str | None,
    diagnostics: Diagnostics,
) -> Iterator[str]:
    """Yields the path of the mesh."""
    arguments = ["-3", "-order", str(order), "-format", "msh41", "-bin", "-nopopup", "-v", "2"]
    for name, value in sorted(values.items()):
        script.check(name)
        arguments += ["-setnumber", name, repr(value + 0.0)]
    kept = None
    if cache and script.is_closed:
        kept = os.path.join(cache, _digest(script, arguments) + ".msh")
    if kept and (warnings := _stored_warnings(kept)) is not None:
        diagnostics.notes.append(f"{script.path}: its mesh of order {order} is from the cache.")
        diagnostics.warnings += warnings
        yield kept
        return
    with tempfile.TemporaryDirectory() as folder:
        path = os.path.join(folder, "mesh.msh")
        warnings = _run(script.path, [*arguments, "-o", path])
        if not os.path.isfile(path) or b"$Elements" not in Path(path).read_bytes():
            raise InputError(f"Gmsh has run {script.path}, and found nothing to mesh")
        _seal(path, warnings)
        diagnostics.notes.append(f"{script.path}: meshed by Gmsh at order {order}.")
        diagnostics.warnings += warnings
        if cache and not kept:
            diagnostics.notes.append(
                "That mesh is not cached, since its script reads or runs more than we can tell."
            )
        try:
            path = _keep(path, kept) if kept else path
        except OSError as error:
            diagnostics.warnings.append(
                f"the mesh is not cached: {cache}: {error.strerror}. Give -mesh_cache."
            )
        yield path


def _digest(script: Script, arguments: list[str]) -> str:
    parts = [FORMAT, arguments]
    for path in script.files:
        try:
            with open(path, "rb") as file:
                parts.append(hashlib.sha256(file.read()).hexdigest())
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:40]


def _executable() -> str:
    if chosen := os.environ.get("DUALTPD_GMSH"):
        return chosen
    return shutil.which("gmsh") or os.path.join(os.path.dirname(sys.executable), "gmsh")


def _run(path: str, arguments: list[str]) -> list[str]:
    """Returns Gmsh's warnings."""
    program, own = _executable(), {n: v for n, v in os.environ.items() if not _OF_THE_JOB.match(n)}
    try:
        result = subprocess.run(
            [program, os.path.abspath(path), *arguments],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=own | _ALONE,
            text=True,
            errors="replace",
        )
    except OSError as error:
        raise InputError(
            f"{path} needs Gmsh, but {program} does not start: {error.strerror}. "
            "Install it (apt install gmsh, or pip install gmsh), or name it in DUALTPD_GMSH"
        ) from None
    output = re.sub(r"\x1b\[[\d;]*m", "", result.stdout)
    errors, warnings = (
        re.findall(rf"(?m)^{kind} *: *(.*\S)", output) for kind in ("Error", "Warning")
    )
    if errors or result.returncode:
        cause = [*errors, *output.strip().splitlines()[-1:], "it gave no cause"][0]
        status = f" with status {result.returncode}" * (not errors)
        raise InputError(f"Gmsh fails on {path}{status}: {cause[:500]}")
    # A summary follows its line of dashes.
    warnings = [w for w in warnings[: [*warnings, "-" * 30].index("-" * 30)] if _HARMLESS not in w]
    return [f"Gmsh warns: {listed(warnings, 3, '; ')}"] if warnings else []


def _seal(path: str, warnings: list[str]) -> None:
    """Adds a comment with the warnings, and with a checksum of the rest."""
    with open(path, "r+b") as file:
        checksum = hashlib.sha256(file.read()).hexdigest()
        file.write(_NOTE + json.dumps([checksum, warnings]).replace("$", "\\u0024").encode() + _END)


def _stored_warnings(path: str) -> list[str] | None:
    """None unless the mesh is there and whole."""
    with suppress(OSError, ValueError, TypeError), open(path, "rb") as file:
        mesh, _, note = file.read().rpartition(_NOTE)
        checksum, warnings = json.loads(note.removesuffix(_END))
        if checksum == hashlib.sha256(mesh).hexdigest():
            return list(warnings)
    return None


def _keep(path: str, kept: str) -> str:
    os.makedirs(os.path.dirname(kept), exist_ok=True)
    with tempfile.TemporaryDirectory(".part", ".", os.path.dirname(kept)) as folder:
        whole = shutil.copy(path, folder)
        try:
            os.link(whole, kept)
        except OSError:
            # Another job was first, the file there is damaged, or the disk has no links.
            if _stored_warnings(kept) is None:
                os.replace(whole, kept)
    return kept
