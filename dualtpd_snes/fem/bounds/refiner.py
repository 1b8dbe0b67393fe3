"""The next mesh of an adaptive run, within the limits on its size."""

from __future__ import annotations

import math

import numpy as np
from mpi4py import MPI

from ...runtime.arrays import Floats
from ...runtime.parallel import summed, total
from ..assembly.capacity import Demand, obstacles
from ..assembly.discretisation import Discretisation
from ..elements.higher import unknown_count
from ..meshes.bisection import bisect
from ..meshes.lineage import Adapted
from ..meshes.mesh import Mesh
from .interval import Interval
from .marking import Singularities, bisections

# One refinement aims to leave no less than this share of the error.
_LEAST_GOAL = 0.08
# Aiming a little below the tolerance mostly saves a mesh. Aiming below the second part of it
# would waste more than that.
_MARGIN, _LEAST_MARGIN = 0.6, 0.35
# Of the digits that marking promises, the least share that a refinement is expected to gain.
_LEAST_YIELD = 0.6
# That of a mesh which is refined only to turn an estimate into a guarantee.
_SETTLING_GOAL = 0.3
# The most cells that are asked for, for each old one. In 3D conformity adds several times more.
_ADDED = {2: 2.0, 3: 1.0}
# A last mesh that grows by less than this is not worth its solve.
_LEAST_GROWTH = 1.05
# Of the coordinates: smaller cells would lose their shape to rounding.
_SMALLEST = 1e-12
# A tolerance that is out of reach is pursued to so many cells, which shows the features in seconds.
_FAIR_TRIAL = 100_000
# The cells that it would need may be overestimated by this factor.
_DOUBT = 10


class Limit(Exception):
    """Its arguments are the report's reason, and the cause in words."""


class Refiner:
    def __init__(self, demand: Demand, max_unknowns: int | None) -> None:
        self._demand, self._max_unknowns = demand, max_unknowns
        self._least = math.inf  # of the factors so far
        self._limit: Limit | None = None  # that has held the last mesh back
        self._promise = 1.0, 1.0  # the last factor, and the share of it that was to be left
        self._singularities: Singularities | None = None

    def refined(
        self, model: Discretisation, interval: Interval, indicators: Floats, factor: float
    ) -> tuple[Mesh, float]:
        """The error that the `indicators` share is `factor` times its tolerance. Returns the mesh,
        and a guess at the part of the interval's width that it leaves."""
        mesh, comm, degree = model.mesh, model.mesh.comm, model.space.degree
        indicators = _divisible(mesh, indicators)
        # An error that has grown comes from a few cells, and must not hold up all the others.
        self._least = min(self._least, factor / max(interval.relative, 1))
        goal = self._goal(factor)
        if self._limit:
            raise self._limit
        self._check_jumps(model, interval, factor)
        added, limit = _ADDED[mesh.dimension], self._limit_at(model, _LEAST_GROWTH)
        while not limit:
            times, threshold = bisections(comm, indicators, mesh.dimension, degree, goal, 1 + added)
            asked = total(comm, np.exp2(times).sum()) / mesh.total_cells
            if not (limit := self._limit_at(model, asked)):
                counts = times
                if self._singularities:
                    counts = self._singularities.graded(times, indicators, threshold, degree)
                fine = bisect(mesh, counts)
                limit = self._limit_at(model, 1.0, fine)
            if not limit:
                # Along the singular edges of a solid, grading would add too many cells.
                if mesh.dimension == 2 and isinstance(fine.lineage, Adapted):
                    self._singularities = Singularities(fine.lineage, indicators)
                falls = np.exp2(-2 * degree / mesh.dimension * times)
                self._promise = factor, _mean(comm, falls, indicators)
                return fine, _mean(comm, falls, interval.indicators)
            self._limit, added = limit, min(added, asked - 1) / (2 if mesh.dimension == 2 else 4)
            limit = None if added > 1e-4 else limit
        raise limit

    def _goal(self, factor: float) -> float:
        """The share of the error that marking is to leave. A last mesh that just misses the
        tolerance costs another of its size, so we allow for what the last promise was worth."""
        if not 1 < factor < math.inf:
            return _SETTLING_GOAL if factor <= 1 else 0.0
        (before, promised), gained = self._promise, 1.0
        if 0 < promised < 1 and before < math.inf:
            gained = min(max(math.log(factor / before) / math.log(promised), _LEAST_YIELD), 1)
        aim = max((_MARGIN / factor) ** (1 / gained), _LEAST_MARGIN / factor)
        return float(max(aim, _LEAST_GOAL * self._least / factor))

    def _check_jumps(self, model: Discretisation, interval: Interval, factor: float) -> None:
        """Across a jump of the law within cells, the error falls only as their size does."""
        mesh = model.mesh
        if not interval.is_of_jumps or mesh.total_cells < _FAIR_TRIAL or self._max_unknowns:
            return
        # A width above the work says nothing of its rate yet.
        growth = (factor / max(interval.relative, 1)) ** (mesh.dimension - 1)
        if self._limit_at(model, min(growth, 1e30) / _DOUBT):
            raise Limit(
                "REFINEMENT_STALLED",
                f"the law jumps within cells, so that about {growth * mesh.total_cells:.0e} "
                "would be needed. Put facets of the mesh on the jump",
            )

    def _limit_at(
        self, model: Discretisation, growth: float, mesh: Mesh | None = None
    ) -> Limit | None:
        """For so many times the cells of that mesh, or of the model's."""
        mesh, most = mesh or model.mesh, self._max_unknowns or math.inf
        if growth * unknown_count(mesh, model.space.element) > most:
            return Limit("MAX_UNKNOWNS", f"a finer mesh would pass `max_unknowns={most}`")
        cells, points = int(growth * mesh.total_cells), model.space.points_per_cell
        problems = obstacles(self._demand, mesh.comm, cells, mesh.dimension, points)
        return Limit("MEMORY_LIMIT", f"a finer mesh is too large: {problems}") if problems else None


def _mean(comm: MPI.Comm, values: Floats, weights: Floats) -> float:
    part, whole = summed(comm, [values @ weights, weights.sum()]).tolist()
    return float(part / whole) if whole else 1.0


def _divisible(mesh: Mesh, indicators: Floats) -> Floats:
    """The indicators of the cells that can be bisected."""
    kept = indicators * (mesh.sizes() > _SMALLEST * np.abs(mesh.bounds).max())
    if not 2 * total(mesh.comm, kept.sum()) > total(mesh.comm, indicators.sum()):
        raise Limit("REFINEMENT_STALLED", "the error lies in no cell that can be divided")
    return kept
