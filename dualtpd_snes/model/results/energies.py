"""The magnetic energy and co-energy by region, and the iron that lies beyond its table."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ...fem.estimates.estimator import Estimator
from ...fem.meshes.mesh import Mesh
from ...fem.solution import Solution
from ...laws.base import Law
from ...laws.blocks import times
from ...laws.density import Density
from ...laws.laminated import LaminatedDensity
from ...laws.magnet import MagnetDensity
from ...laws.orthotropic import OrthotropicDensity
from ...laws.radial import dots, norms, ratios
from ...laws.table import TableLaw
from ...runtime.arrays import Floats, chunks
from ...runtime.parallel import summed

# In a region's error bar: of its work times the interval's relative width, and of the geometric
# mean of its own part of the width and the whole.
_OF_WIDTH, _OF_NEIGHBOURS = 0.7, 0.2


def _curves(law: Law | Density, dimension: int) -> dict[int, TableLaw]:
    """The law's B-H tables, keyed by their argument: 0 for `|B|`, 1 to `dimension` for a component
    of B, and `dimension + 1` for a magnet's `remanence - B . m`."""
    laws: dict[int, Law | Density] = {0: law.steel if isinstance(law, LaminatedDensity) else law}
    if isinstance(law, OrthotropicDensity):
        laws = dict(enumerate(law.laws, 1))
    if isinstance(law, MagnetDensity):
        laws = {1 + dimension: law.curve}
    return {column: each for column, each in laws.items() if isinstance(each, TableLaw)}


def _drawn_marks(solution: Solution) -> range:
    groups = solution.mesh.labels.regions
    return range(1 + max([0, *(mark for group in groups for mark in group.marks)]))


def _all_marks(solution: Solution) -> range:
    added = solution.mesh.labels.surrounding_marks
    return range(max([len(_drawn_marks(solution)), *(mark + 1 for mark in added)]))


def integrals_by_mark(solution: Solution, scale: float) -> Floats:
    """Collective. Rows of the volume, the energy, the co-energy and the volume beyond a table."""
    mesh, materials, volumes = solution.mesh, solution.model.materials, solution.space.weights
    count = len(_all_marks(solution))
    # For |B|, for each of its components, and for a magnet's loss of B.
    last_b = np.full((count, 2 + mesh.dimension), np.inf)
    for material in materials.all:
        for column, curve in _curves(material.law, mesh.dimension).items():
            last_b[list(material.scope.marks), column] = curve.last_b
    by_mark = np.zeros((4, count))
    for run in chunks(len(volumes)):
        marks, (_, energy, coenergy) = solution.marks[run], solution.by_the_law(run)
        B, g = solution.du[run], solution.strain(run)
        losses = ratios(-dots(g, B - g), norms(B - g)) if materials.has_magnet else 0 * marks
        sizes = np.column_stack([norms(B), np.abs(B), losses])
        densities: list[Any] = [1, energy, coenergy, (sizes > last_b[marks]).any(axis=1)]
        for row, density in enumerate(densities):
            by_mark[row] += np.bincount(marks, volumes[run] * density, count)
    return scale * summed(mesh.comm, by_mark)


def totals(by_mark: Floats, marks: Iterable[int]) -> dict[str, float]:
    sums = by_mark[:3, sorted(set(marks))].sum(axis=1).tolist()
    return dict(zip(("volume", "energy", "coenergy"), sums, strict=True))


def energy_results(solution: Solution, scale: float) -> dict[str, Any]:
    """Collective. The report's energies, `regions` and `beyond_table`."""
    model, labels, by_mark = (
        solution.model,
        solution.mesh.labels,
        integrals_by_mark(solution, scale),
    )
    beyond = {}
    for material in model.materials.all:
        if _curves(material.law, model.mesh.dimension):
            volume, _, _, outside = by_mark[:, list(material.scope.marks)].sum(axis=1)
            beyond[material.scope.name] = outside / volume
    whole, regions = _whole(solution), regions_of(solution.mesh)
    outside = {}
    if labels.surrounding_marks and not model.applied:
        outside["energy_outside"] = totals(by_mark, labels.surrounding_marks)["energy"]
    return {
        **outside,
        "energy": totals(by_mark, whole)["energy"],
        "coenergy": totals(by_mark, whole)["coenergy"],
        "regions": {name: totals(by_mark, marks) for name, marks in regions.items()},
        "beyond_table": beyond,
    }


def _whole(solution: Solution) -> range:
    """An applied field has no finite energy in unbounded air."""
    return _drawn_marks(solution) if solution.model.applied else _all_marks(solution)


def regions_of(mesh: Mesh) -> dict[str, tuple[int, ...]]:
    """A name may have several tags."""
    regions: dict[str, tuple[int, ...]] = {}
    for group in mesh.labels.regions:
        regions[group.key] = (*regions.get(group.key, ()), *group.marks)
    return regions


def energy_errors(estimator: Estimator, scale: float) -> Iterator[tuple[str, float, float]]:
    """Collective. Each energy's column name within `magnetics`, its correction and its uncertainty.

    To first order the densities change by `H . dB` and by `B . dH`. To second order both gain the
    energy of the error itself.
    """
    solution, change, gaps = estimator.solution, estimator.change, estimator.interval.indicators
    mesh, weights, count = solution.mesh, solution.space.weights, len(_all_marks(solution))
    densities = [dots(solution.sigma, change.du), dots(solution.du, change.sigma)]
    densities += [norms(solution.sigma) * norms(solution.strain(slice(None)))]
    densities += [norms(solution.du) * norms(times(estimator.blocks, solution.du))]
    densities += [norms(solution.du) * norms(estimator.bending)]
    sums = [np.bincount(solution.marks, weights * density, count) for density in densities]
    by_mark = summed(mesh.comm, [*sums, np.bincount(mesh.cell_marks, gaps, count)])
    parts: dict[str, Iterable[int]] = {"{}": _whole(solution)}
    parts |= {f"regions.{name}.{{}}": marks for name, marks in regions_of(solution.mesh).items()}
    parts |= {"{}_outside": mesh.labels.surrounding_marks}
    for pattern, marks in parts.items():
        *changes, work, stiff_work, bent, gap = by_mark[:, sorted(set(marks))].sum(axis=1).tolist()
        before, _, after = pattern.rpartition("{}")
        for kind, first, size in zip(
            ("energy", "coenergy"), changes, (work, stiff_work), strict=True
        ):
            # The errors of other regions reach into this one.
            reach = _OF_WIDTH * estimator.interval.relative * size
            reach += _OF_NEIGHBOURS * math.sqrt(gap * estimator.width)
            uncertainty = (1 + 2 * estimator.unseen) * (abs(first) + reach) + gap + 2 * bent
            correction = first + estimator.share * gap
            yield before + kind + after, scale * correction, scale * (uncertainty + 1e-13 * size)
