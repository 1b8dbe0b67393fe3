"""Finds Gmsh, and starts it apart from our MPI job and from the user's saved options."""

from __future__ import annotations

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Mapping
from contextlib import suppress

from ...runtime.errors import InputError

# A Gmsh that is built with MPI would try to join our job.
_OF_THE_JOB = re.compile(r"OMPI_(?!ALLOW_RUN)|PMI_|PMIX_|PRTE_|HYDRA_|HYDI_|SLURM_|PETSC_OPTIONS")
_ALONE = {"OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self"}


def _command() -> list[str]:
    """pip's Gmsh asks for the first Python on the path, but needs the one that installed it."""
    chosen = os.environ.get("DUALTPD_GMSH")
    program = shutil.which(chosen or "gmsh") or chosen
    program = program or os.path.join(os.path.dirname(sys.executable), "gmsh")
    with suppress(OSError), open(program, "rb") as file:
        if re.match(rb"#!\S*/env +python", file.read(100)):
            beside = shutil.which("python", path=os.path.dirname(os.path.realpath(program)))
            return [beside or sys.executable, program]
    return [program]


def start_gmsh(
    script: str, arguments: list[str], home: str, variables: Mapping[str, str]
) -> subprocess.Popen[bytes]:
    """Gmsh looks for .gmshrc and .gmsh-options in `home`. `script` is for the message."""
    command = _command()
    own = {name: value for name, value in os.environ.items() if not _OF_THE_JOB.match(name)}
    try:
        return subprocess.Popen(
            [*command, *arguments],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env={**own, **_ALONE, "GMSH_HOME": home, **variables},
        )
    except OSError as error:
        raise InputError(
            f"{script} needs Gmsh, but {command[-1]} does not start: {error.strerror}. "
            "Install it (apt install gmsh, or pip install gmsh), or name it in DUALTPD_GMSH"
        ) from None
