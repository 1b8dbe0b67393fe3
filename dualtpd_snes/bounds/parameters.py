"""Laws and offsets that enclose those with formulas, at every point of a cell.

`F` rises with the coefficient and the yield stress, and `F*` falls with them. Both are convex in
the offset, `F` is convex in `p`, and `F*` in `p / (p - 1)`. So the largest of each, over a box of
parameters, is at one of the box's corners.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..inputs.expression import Expression
from ..laws.kernels.base import ConstitutiveKernel
from ..laws.kernels.choice import kernel_of
from ..laws.radial import dots, norms
from ..problems.formulas import Parameter
from ..problems.pieces import Pieces
from ..problems.remainders import Datum
from ..problems.simplices import Hosts
from ..problems.subdivision import Subdivision
from ..runtime.arrays import Bools, Floats
from ..runtime.errors import collectively
from ..runtime.parallel import total
from .primal import Primal

# Where `F*` has its pole in each parameter. A polynomial that comes near one is a hidden spike.
_POLES = {"coefficient": 0.0, "p": 1.0}
# Of a field: a smaller change is within the allowance for rounding.
_NEGLIGIBLE = 2e-15
# The degrees that a known solution's gradient has besides. It varies as much as `u` does within a
# cell, and a coarse mesh would otherwise need hundreds of pieces in each.
_MORE_FOR_EXACT = 10
# What the remainders may add to the gap.
_OF_THE_GAP = 0.02


class Corner(NamedTuple):
    law: ConstitutiveKernel
    is_stiff: bool  # whether `F` may be largest there
    is_soft: bool  # whether `F*` may be


class _Formula(NamedTuple):
    kind: str
    parameter: Parameter
    index: int  # of its datum, which that of its reciprocal follows if it has a pole


class Parameters:
    def __init__(self, primal: Primal) -> None:
        model, mesh = primal.model, primal.mesh
        self._primal, self._materials = primal, model.materials
        # Of the polynomials that enclose the formulas.
        self.degree = 2 * primal.space.degree + 2
        self._data: list[Datum] = []
        self._formulas: list[_Formula] = []
        self._magnets: list[int] = []
        self.doubts: list[str] = []
        for marks, kind, parameter in model.materials.varying_parameters():
            self._add_parameter(mesh.in_group(marks), kind, parameter)
        for marks, remanence in model.materials.varying_magnets:
            if remanence.size:
                option = remanence.formula.option
                self.doubts.append(f"-{option} turns a curve's direction, which is not enclosed")
            else:
                weights = self._integrals(norms(primal.sigma))
                self._magnets.append(self._add(remanence.formula, mesh.in_group(marks), weights))
        self._exact = None
        if model.exact and model.has_derived_load:
            weights = self._integrals(
                primal.space.at_points(primal.stiffness) * norms(primal.strain)
            )
            self._exact = self._add(model.exact.u, np.ones(len(mesh.cells), bool), weights, True)
        # The least degree of a rule that sees them. The next one integrates them times `|g|^2`.
        self.least_rule = (self.degree + 2 * primal.space.degree - 4) * bool(self._data)
        if self._exact is not None:
            self.least_rule = max(self.least_rule, (self.degree + _MORE_FOR_EXACT) // 2 - 2)
        hosts = Hosts(primal.space, np.arange(len(mesh.cells)))
        self.subdivision = Subdivision(hosts, self._data)

    def refine(self, gap: Callable[[], float]) -> None:
        """Collective. Until the remainders are small beside about that gap. With a rough law it is
        far larger than a smooth solution would have it."""
        if self.subdivision.cost() > (tolerance := self._primal.data_tolerance):
            self.subdivision.refine(float(np.fmax(tolerance, _OF_THE_GAP * gap())))
        self.doubts += self.subdivision.doubts()

    def _integrals(self, density: Floats) -> Floats:
        """Over each cell. The mean is added, since the solve may have missed what matters."""
        space = self._primal.space
        own = space.by_cell((space.weights * density)[:, None]).sum(axis=(1, 2))
        comm = self._primal.comm
        return np.asarray(
            own + space.volumes * total(comm, own.sum()) / total(comm, space.volumes.sum())
        )

    def _add(
        self, formula: Expression, inside: Bools, weights: Floats, is_exact: bool = False
    ) -> int:
        degree = self.degree + _MORE_FOR_EXACT * is_exact
        by_degree = np.outer(weights + 1e-300, np.eye(degree + 1)[degree])
        self._data.append(Datum(formula, inside, by_degree, of_gradient=is_exact))
        return len(self._data) - 1

    def _add_parameter(self, inside: Bools, kind: str, parameter: Parameter) -> None:
        primal, formula = self._primal, parameter.formula
        self._formulas.append(_Formula(kind, parameter, len(self._data)))
        if kind not in _POLES:
            self._add(formula, inside, self._integrals(norms(primal.strain)))
            return
        work, sizes = (
            self._integrals(np.abs(dots(primal.sigma, primal.strain))),
            np.ones(len(inside)),
        )
        with collectively(primal.comm):
            for sample in primal.space.samples(primal.space.rule):
                own = inside[sample.cells]
                first = np.broadcast_to(parameter.at(sample.points[:, 0], own), len(own))
                sizes[sample.cells] = first - _POLES[kind]
        self._add(formula, inside, work / sizes)
        self._add(formula.reciprocal(_POLES[kind]), inside, work * sizes)

    def corners(self, pieces: Pieces) -> list[Corner]:
        sample = pieces.sample
        ends: dict[str, Floats] = {}
        for formula in self._formulas:
            # Any allowed value will do outside the formula's region.
            own = ends.setdefault(formula.kind, np.full((2, *sample.points.shape[:2]), 2.0))
            inside = self._data[formula.index].inside[pieces.hosts]
            own[:, inside] = self._ends(formula, pieces, inside)
        is_open = {
            kind: (high - low > _NEGLIGIBLE * high).any() for kind, (low, high) in ends.items()
        }
        exponents = range(1 + is_open.pop("p", False))
        strengths, corners = range(1 + any(is_open.values())), []
        for exponent, strength in itertools.product(exponents, strengths):
            values = {
                k: each[exponent if k == "p" else strength].ravel() for k, each in ends.items()
            }
            law = kernel_of(self._materials.law_in(sample, values))
            law.confine(self._primal.reach)
            corners.append(Corner(law, strength == strengths[-1], strength == 0))
        return corners

    def _ends(self, formula: _Formula, pieces: Pieces, inside: Bools) -> Floats:
        own, pole = self.subdivision.values(formula.index, pieces), _POLES.get(formula.kind)
        values, radii = own.values[inside, :, 0], own.radius(self.degree)[inside, None]
        if values.min(initial=np.inf) <= (pole or 0):
            points = pieces.sample.points[inside].reshape(-1, pieces.sample.mesh.dimension)
            # It refuses a value that is not allowed.
            formula.parameter.at(points, np.ones(len(points), bool))
        if pole is None:
            return np.maximum([values - radii, values + radii], 0)
        inverse = self.subdivision.values(formula.index + 1, pieces)
        largest = inverse.values[inside, :, 0] + inverse.radius(self.degree)[inside, None]
        return np.array([pole + 1 / largest, values + radii])

    def offsets(self, pieces: Pieces) -> list[Floats | None]:
        """At the points, with corners whose hull holds the true ones."""
        offset = self._materials.offset_in(pieces.sample)
        if offset is None or not self._magnets:
            return [offset]
        own, points = self.subdivision.sum_of(self._magnets, pieces), len(pieces.sample.shares)
        inside = np.any([self._data[index].inside[pieces.hosts] for index in self._magnets], axis=0)
        offset[np.repeat(inside, points)] = -own.values[inside].reshape(-1, offset.shape[1])
        return list(around(offset, np.repeat(own.radius(self.degree), points)))

    def exact_radii(self, pieces: Pieces) -> Floats:
        """At the points, the radius of the enclosure of `D u` of the known solution."""
        assert self._exact is not None
        remainders = self.subdivision.enclosures[self._exact].remainders[pieces.rows, -1]
        # Two for the polynomial between, and a curl is at most 1.5 times as large as a gradient.
        return np.repeat(3 * remainders, len(pieces.sample.shares))


def around(centres: Floats, radii: Floats) -> list[Floats]:
    """The corners of octahedra that hold the balls of these radii."""
    if not (radii > _NEGLIGIBLE * norms(centres)).any():
        return [centres]
    d, corners = centres.shape[1], []
    for axis, step in itertools.product(range(d), (d**0.5, -(d**0.5))):
        corners.append(centres.copy())
        corners[-1][:, axis] += step * radii
    return corners
