"""How much memory a job may use."""

from __future__ import annotations

import math
import os
import resource
from collections.abc import Iterator
from pathlib import Path

from mpi4py import MPI

# For cgroups 2 and 1: the controller in /proc/self/cgroup, its folder, and the limit's file.
_CGROUPS = (("", "", "memory.max"), ("memory", "memory", "memory.limit_in_bytes"))


def memory_of_all_nodes(comm: MPI.Comm) -> float:
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    per_rank = memory_of_this_node() / node.size
    node.Free()
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    return float(comm.allreduce(min(per_rank, address_space if address_space > 0 else math.inf)))


def memory_of_this_node(root: Path = Path("/")) -> float:
    """The machine's memory in bytes, or a container's or a batch job's limit if that is less."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for path in _limit_files(root):
        try:
            limits.append(int(path.read_text()))
        except (OSError, ValueError):
            continue
    return min(limits)


def _limit_files(root: Path) -> Iterator[Path]:
    """The files with the memory limits of this process's cgroup and its ancestors. Slurm limits the
    job, not its tasks."""
    try:
        lines = (root / "proc/self/cgroup").read_text(errors="replace").splitlines()
    except OSError:
        lines = []
    entries = [line.split(":", 2)[1:] for line in lines if line.count(":") >= 2]
    for controller, folder, name in _CGROUPS:
        places = [place for names, place in entries if controller in names.split(",")]
        own = Path(places[0].lstrip("/") if places else "")
        for group in (own, *own.parents):
            yield root / "sys/fs/cgroup" / folder / group / name
