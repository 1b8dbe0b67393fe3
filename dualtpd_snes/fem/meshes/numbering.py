"""Global numbers for the vertices or edges that the ranks share."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from ...runtime.arrays import Ints
from ...runtime.layout import Layout
from ...runtime.parallel import Delivery, first_index


@dataclass
class Numbering:
    """The parallel layout of some entities, and the local reordering that puts the owned ones
    first."""

    layout: Layout
    order: Ints | None  # the old local number of each new one; None if nothing moved
    shared: Ints  # the new local numbers of what another rank holds too

    def renumber(self, old_numbers: Ints) -> Ints:
        if self.order is None:
            return old_numbers
        new = np.empty(len(self.order), np.int32)
        new[self.order] = np.arange(len(self.order), dtype=np.int32)
        return new[old_numbers]

    def reorder(self, rows: np.ndarray) -> np.ndarray:
        return rows if self.order is None else np.take(rows, self.order, axis=0)


def number(comm: MPI.Comm, count: int, candidates: Ints, keys: Ints) -> Numbering:
    """Gives global numbers to `count` local entities, of which only the `candidates` can be on
    other ranks too.

    Candidates with equal `keys` are the same entity. The lowest rank that holds an entity owns it.
    """
    keys = keys.astype(np.int64)
    scrambled = (keys.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(33)
    delivery = Delivery(comm, scrambled.astype(np.int64) % comm.size)
    _, first, group, holders = np.unique(
        delivery.send(keys), return_index=True, return_inverse=True, return_counts=True
    )
    verdicts = np.column_stack([delivery.sources[first][group], holders[group]])
    owners, holder_counts = delivery.reply(verdicts).T

    is_ghost = np.zeros(count, bool)
    is_ghost[candidates[owners != comm.rank]] = True
    ghosts = np.flatnonzero(is_ghost)
    owned = count - len(ghosts)
    ghosts_before = np.searchsorted(ghosts, candidates)
    local = np.where(owners == comm.rank, candidates - ghosts_before, owned + ghosts_before)
    numbers = delivery.reply(delivery.send(first_index(comm, owned) + local)[first][group])

    ghost_numbers = np.empty(len(ghosts), np.int64)
    ghost_numbers[local[local >= owned] - owned] = numbers[local >= owned]
    order = np.concatenate([np.flatnonzero(~is_ghost), ghosts]) if len(ghosts) else None
    return Numbering(Layout(comm, owned, ghost_numbers), order, local[holder_counts > 1])
