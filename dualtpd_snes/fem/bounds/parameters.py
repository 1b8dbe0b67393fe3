"""Laws and offsets that enclose those with formulas, at every point of a cell.

`F` rises with the coefficient and the yield stress, and `F*` falls with them. A strain limit acts
the other way. Both are convex in the offset, `F` is convex in `p`, and `F*` in `p / (p - 1)`. So
the largest of each, over a box of parameters, is at one of the box's corners.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ...laws.kernels.base import ConstitutiveKernel
from ...laws.kernels.choice import kernel_of
from ...laws.radial import dots, norms
from ...runtime.arrays import Bools, Floats
from ...runtime.parallel import anywhere, largest, total
from ..assembly.magnets import Remanence
from ..assembly.parameter import Parameter
from ..elements.space import Space
from ..formulas.enclosure import enclosed_in_box
from ..formulas.expression import Expression
from ..formulas.functions import label
from ..formulas.pieces import Pieces
from ..formulas.remainders import Datum
from ..formulas.simplices import Hosts
from ..formulas.subdivision import Subdivision
from .primal import Primal

# Where `F*` has its pole in each parameter. A polynomial that comes near one is a hidden spike.
_POLES = {"coefficient": 0.0, "p": 1.0}
# Within a cell, the distance from the pole may change by this factor without such a spike.
_MILD = 1.5
# Of a field: a smaller change is within the allowance for rounding.
_NEGLIGIBLE = 2e-15
# The degrees that a known solution's gradient has besides. It varies as much as `u` does within a
# cell, and a coarse mesh would otherwise need hundreds of pieces in each.
_MORE_FOR_EXACT = 10
# A magnet's curve is not convex in its direction, so the corners hold only for a small turn.
_TURN = 1e-2
# What the remainders may add to the gap.
_OF_THE_GAP = 0.02


class Corner(NamedTuple):
    law: ConstitutiveKernel
    offset: Floats | None
    is_stiff: bool  # whether `F` may be largest there
    is_soft: bool  # whether `F*` may be


class _Formula(NamedTuple):
    kind: str
    parameter: Parameter
    datum: int
    reciprocal: int | None  # that of `1 / (formula - pole)`, in the cells where it is steep
    least: Floats  # a lower bound in each of the others


class Parameters:
    def __init__(self, primal: Primal) -> None:
        model, mesh = primal.model, primal.mesh
        self._primal, self._materials = primal, model.materials
        # Of the polynomials that enclose the formulas.
        self.degree = 2 * primal.space.degree + 2
        self._hosts = Hosts(primal.space)
        self._data: list[Datum] = []
        self._formulas: list[_Formula] = []
        self._magnets: list[tuple[int, Remanence]] = []
        self.doubts: list[str] = []
        for marks, kind, parameter in model.materials.varying_parameters():
            self._add_parameter(mesh.in_group(marks), kind, parameter)
        for marks, remanence in model.materials.varying_magnets:
            weights = self._integrals(norms(primal.sigma))
            datum = self._add(remanence.formula, mesh.in_group(marks), weights)
            self._magnets.append((datum, remanence))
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
        self.subdivision = Subdivision(self._hosts, self._data)

    def refine(self, gap: Callable[[], float]) -> None:
        """Collective. Until the remainders are small beside about that gap. With a rough law it is
        far larger than a smooth solution would have it."""
        if self.subdivision.cost() > (tolerance := self._primal.data_tolerance):
            self.subdivision.refine(float(np.fmax(tolerance, _OF_THE_GAP * gap())))
        self.doubts += self.subdivision.doubts()
        for datum, remanence in self._magnets:
            if remanence.size and (own := self.subdivision.enclosures.get(datum)):
                is_open = own.remainders[:, self.degree] > _TURN * norms(own.low + own.high) / 2
                if anywhere(self._primal.comm, is_open.any()):
                    name = label(remanence.formula.argument)
                    self.doubts.append(f"{name} turns abruptly within cells")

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
        by_degree = None
        if formula.degree > degree:
            by_degree = np.outer(weights + 1e-300, np.eye(degree + 1)[degree])
        self._data.append(Datum(formula, inside, by_degree, of_gradient=is_exact))
        return len(self._data) - 1

    def _add_parameter(self, inside: Bools, kind: str, parameter: Parameter) -> None:
        primal, formula, pole = self._primal, parameter.formula, _POLES.get(kind)
        if pole is None:
            field = primal.sigma if kind == "strain_limit" else primal.strain
            index = self._add(formula, inside, self._integrals(norms(field)))
            self._formulas.append(_Formula(kind, parameter, index, None, np.zeros(len(inside))))
            return
        if formula.degree <= self.degree and _is_mild(primal.space, formula, pole):
            index = self._add(formula, inside, np.zeros(len(inside)))
            self._formulas.append(
                _Formula(kind, parameter, index, None, np.full(len(inside), pole))
            )
            return
        ranges = Subdivision(self._hosts, [Datum(formula, inside, np.ones((len(inside), 1)))])
        low, high = ranges.range_of(0) - pole
        is_steep, sizes = inside & ~((low > 0) & (high < _MILD * low)), np.where(high > 0, high, 1)
        work = self._integrals(np.abs(dots(primal.sigma, primal.strain)))
        index, reciprocal = self._add(formula, inside, work / sizes), None
        if anywhere(primal.comm, is_steep.any()):
            reciprocal = self._add(formula.reciprocal(pole), is_steep, work * sizes)
        self._formulas.append(_Formula(kind, parameter, index, reciprocal, pole + low))

    def corners(self, pieces: Pieces) -> list[Corner]:
        quadrature = pieces.quadrature
        ends: dict[str, Floats] = {}
        for formula in self._formulas:
            # Any allowed value will do outside the formula's region.
            own = ends.setdefault(formula.kind, np.full((2, *quadrature.points.shape[:2]), 2.0))
            inside = self._data[formula.datum].inside[pieces.hosts]
            own[:, inside] = self._ends(formula, pieces, inside)
        is_open = {
            kind: (high - low > _NEGLIGIBLE * high).any() for kind, (low, high) in ends.items()
        }
        if "strain_limit" in ends:
            ends["strain_limit"] = np.maximum(ends["strain_limit"][::-1], 1e-300)
        exponents = range(1 + is_open.pop("p", False))
        strengths, corners = range(1 + any(is_open.values())), []
        for offset, directions in self._magnetisations(pieces):
            for exponent, strength in itertools.product(exponents, strengths):
                values = {k: v[exponent if k == "p" else strength].ravel() for k, v in ends.items()}
                law = kernel_of(self._materials.law_in(quadrature, values | directions))
                law.confine(self._primal.reach)
                corners.append(Corner(law, offset, strength == strengths[-1], strength == 0))
        return corners

    def _ends(self, formula: _Formula, pieces: Pieces, inside: Bools) -> Floats:
        own, pole = self.subdivision.values(formula.datum, pieces), _POLES.get(formula.kind)
        values, radii = own.values[inside, :, 0], own.radius(self.degree)[inside, None]
        if values.min(initial=np.inf) <= (pole or 0):
            points = pieces.quadrature.points[inside].reshape(-1, pieces.quadrature.mesh.dimension)
            # It refuses a value that is not allowed.
            formula.parameter.at(points, np.ones(len(points), bool))
        hosts = pieces.hosts[inside]
        low = np.maximum(values - radii, formula.least[hosts, None])
        if formula.reciprocal is not None:
            is_steep = self._data[formula.reciprocal].inside[pieces.hosts]
            inverse = self.subdivision.values(formula.reciprocal, pieces)
            largest = inverse.values[is_steep, :, 0] + inverse.radius(self.degree)[is_steep, None]
            low[is_steep[inside]] = _POLES[formula.kind] + 1 / largest
        return np.array([low, np.maximum(values + radii, low)])

    def _magnetisations(self, pieces: Pieces) -> Iterator[tuple[Floats | None, dict[str, Floats]]]:
        """Offsets whose hull holds the true ones, each with the directions of magnets' curves."""
        offset, points = (
            self._materials.offset_in(pieces.quadrature),
            len(pieces.quadrature.rule_weights),
        )
        if offset is None or not self._magnets:
            yield offset, {}
            return
        own = self.subdivision.sum_of([datum for datum, _ in self._magnets], pieces)
        radii = np.repeat(own.radius(self.degree), points)
        for field in around(own.values.reshape(offset.shape), radii):
            sizes, offset = norms(field)[:, None], offset.copy()
            units = np.where(sizes > 0, field / sizes, np.eye(field.shape[1])[0])
            for datum, remanence in self._magnets:
                inside = np.repeat(self._data[datum].inside[pieces.hosts], points)
                offset[inside] = (
                    -remanence.size * units[inside] if remanence.size else -field[inside]
                )
            yield offset, {"direction": units}

    def exact_radii(self, pieces: Pieces) -> Floats:
        """At the points, the radius of the enclosure of `D u` of the known solution."""
        if self._exact is None or self._exact not in self.subdivision.enclosures:
            return np.zeros(1)
        remainders = self.subdivision.enclosures[self._exact].remainders[pieces.rows, -1]
        # Two for the polynomial between, and a curl is at most 1.5 times as large as a gradient.
        return np.repeat(3 * remainders, len(pieces.quadrature.rule_weights))


def _is_mild(space: Space, formula: Expression, pole: float) -> bool:
    """Collective. Whether one enclosure on the mesh's bounding box shows it for every cell."""
    box, corners = space.mesh.bounds, space.mesh.corners()
    extents = np.maximum.reduce(corners.swapaxes(0, 1)) - np.minimum.reduce(corners.swapaxes(0, 1))
    share = largest(space.mesh.comm, [(extents / np.ptp(box, axis=0)).max(initial=0)])[0]
    whole = enclosed_in_box(formula, box)[0]
    change = 2 * share * whole.padded(whole.order)[0, 0]
    return not space.curves and bool(change < (_MILD - 1) * (whole.low[0] - pole))


def around(centres: Floats, radii: Floats) -> list[Floats]:
    """The corners of octahedra that hold the balls of these radii."""
    if not (radii > _NEGLIGIBLE * norms(centres)).any():
        return [centres]
    d, corners = centres.shape[1], []
    for axis, step in itertools.product(range(d), (d**0.5, -(d**0.5))):
        corners.append(centres.copy())
        corners[-1][:, axis] += step * radii
    return corners
