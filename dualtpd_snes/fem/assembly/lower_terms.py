"""Reactions and Robin conditions: `c u^2 / 2` in cells and on facets.

Each kind is one more term of the problem, whose `D` gives the values of `u`, whose law is linear,
and whose weights hold `c`. The levels below the finest take both kinds lumped at their vertices.
Sampling `c` there instead could miss a small patch, which may be all that holds the problem.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from ...hosts.problem import SaddleProblem
from ...laws.power import LinearLaw
from ...linalg.complement import SchurWithin
from ...linalg.operators.pattern import ByCells
from ...linalg.preconditioning import LinearisedTerm
from ...runtime.arrays import Floats, Ints, peak
from ...runtime.diagnostics import Diagnostics
from ...runtime.errors import InputError, collectively, shown
from ...runtime.parallel import anywhere
from ..elements.hierarchy import SpaceHierarchy
from ..elements.quadrature import rule
from ..elements.space import Field
from ..elements.values import WeightedPoints, add_mass_product, nodal_values, values_at
from ..formulas.expression import Expression
from ..meshes.piece import Facets
from ..meshes.quadrature_points import CellQuadrature
from .data import ProblemData

# A formula such as sin(2 pi x) may be this far below zero where it should vanish.
_ROUNDING = 1e-14


@dataclass
class Coefficient:
    formula: Expression

    def at(self, quadrature: CellQuadrature) -> Floats:
        """An array (cells, points)."""
        formula, shape = (
            self.formula,
            (len(quadrature.geometry[1]), quadrature.barycentric.shape[-2]),
        )
        if formula.is_constant:
            if (value := formula(np.zeros((1, 3)))[0, 0]) < 0:
                raise InputError(f"`{formula.argument}` must not be negative, but is {value:g}")
            return np.full(shape, value)
        values = quadrature.of(formula)[:, :, 0]
        if values.min(initial=0) < -_ROUNDING * max(peak(values), 1):
            place = np.unravel_index(values.argmin(), shape)
            raise InputError(
                f"`{formula.argument}` must not be negative, but is {values[place]:g} at "
                f"{shown(quadrature.points[place])}"
            )
        return np.maximum(values, 0)


class LowerTerms:
    """It is false if there are none. `reactions` and `robins` are where each formula applies."""

    def __init__(self, data: ProblemData, hierarchy: SpaceHierarchy) -> None:
        self._hierarchy, self._space = hierarchy, hierarchy.spaces[-1]
        space, mesh = self._space, self._space.mesh
        self.diagnostics = Diagnostics()
        self.reactions: list[tuple[Ints, Coefficient]] = []
        self.robins: list[tuple[Facets, Coefficient]] = []
        for scope, formula in data.reactions:
            cells = mesh.cells_in(scope.marks)
            if self._applies(formula, len(cells), "cell", "region has its own"):
                self.reactions.append((cells, Coefficient(formula)))
        for facets, formula in data.boundary.robin_data(mesh):
            if self._applies(formula, len(facets.cells), "facet", "boundary has its own condition"):
                self.robins.append((facets, Coefficient(formula)))

        # Where the usual rule is not exact, that of the loads keeps u = f / c under a large c.
        is_plain = all(c.formula.is_constant for _, c in self.reactions)
        is_plain &= not (space.curves or mesh.coordinates.measure_degree)
        self._places = self.weighted_points(2 * space.degree if is_plain else space.load_degree)
        self._terms = [values_at(space, each) for each in self._places]
        if self._terms and data.kind == "magnetostatics":
            self.diagnostics.notes.append(
                "The magnetic energies are the field's alone. A reaction or Robin term acts as a "
                "current of -c A, which the forces and inductances include."
            )
        # For each level and owned unknown, the integral of c times its basis function.
        self.masses = hierarchy.lumped(len(hierarchy.spaces) - 1, self.linearised()) if self else []
        self.marks = self._marks() if self._terms else set()  # of the cells with a reaction

    def __bool__(self) -> bool:
        return bool(self._terms)

    def _applies(self, formula: Expression, count: int, place: str, cause: str) -> bool:
        if not anywhere(self._space.mesh.comm, count):
            self.diagnostics.warnings.append(
                f"`{formula.argument}` applies to no {place}, since every {cause}."
            )
            return False
        return not formula.is_zero

    def weighted_points(self, degree: int) -> list[WeightedPoints]:
        """Collective. Of each kind that some rank has, with a rule of that degree in the cells."""
        space, mesh, found = self._space, self._space.mesh, []
        if not (self.reactions or self.robins):
            return []
        with collectively(mesh.comm):
            if self.reactions:
                reference_rule = rule(mesh.dimension, degree)
                weights = [np.empty((0, len(reference_rule[1])))]
                for cells, c in self.reactions:
                    weights += [
                        c.at(s) * s.weights for s in space.quadratures(reference_rule, cells)
                    ]
                cells = np.concatenate([cells for cells, _ in self.reactions])
                found.append(WeightedPoints(cells, None, reference_rule[0], np.vstack(weights)))
            if self.robins:
                quadratures = [(space.facet_quadrature(facets), c) for facets, c in self.robins]
                found.append(
                    WeightedPoints(
                        np.concatenate([facets.cells for facets, _ in self.robins]),
                        np.concatenate([facets.sides for facets, _ in self.robins]),
                        rule(mesh.dimension - 1, space.load_degree)[0],
                        np.vstack(
                            [c.at(quadrature) * quadrature.areas for quadrature, c in quadratures]
                        ),
                    )
                )
        found = [each.without_empty_cells() for each in found]
        return [each for each in found if anywhere(mesh.comm, len(each.cells))]

    def linearised(self) -> list[LinearisedTerm]:
        """On the finest level."""
        return [LinearisedTerm.of_values(*term) for term in self._terms]

    def _marks(self) -> set[int]:
        mesh = self._space.mesh
        own = [mesh.cell_marks[each.cells] for each in self._places if each.sides is None]
        found = np.unique(own[0]).tolist() if own else []
        return {mark for marks in mesh.comm.allgather(found) for mark in marks}

    def on_level(self, level: int) -> list[tuple[ByCells, Floats]]:
        """Each term's operator and weights."""
        if not self or level == len(self._hierarchy.spaces) - 1:
            return self._terms
        return [nodal_values(self._hierarchy.spaces[level].layout, self.masses[level])]

    def schur(self, level: int) -> SchurWithin:
        """Of the level's own `D` and these terms."""
        fixed = self._hierarchy.owned_fixed(level)
        return SchurWithin(self._hierarchy.assembler(level), self.on_level(level), fixed)

    def add_to(self, problem: SaddleProblem, level: int) -> None:
        if terms := self.on_level(level):
            for operator, weights in terms:
                problem.add_term(operator, weights, LinearLaw(1.0)).follows_u = True
            problem.use_schur(self.schur(level))

    def work(self, u: PETSc.Vec) -> float:
        """Collective. The integrals of `c u^2`."""
        if not self:
            return 0.0
        product = self._space.layout.vector()
        self.add_product(u, product)
        return float(product.dot(u))

    def add_product(self, u: PETSc.Vec, out: PETSc.Vec) -> None:
        """Collective. Adds the integrals of `c u` times the basis."""
        add_mass_product(self._terms, u, out)

    def add_load(self, local: Floats, u: Field) -> None:
        """The same for a known `u`. It does not communicate."""
        space = self._space
        for cells, c in self.reactions:
            for quadrature in space.quadratures(cells=cells):
                weights = c.at(quadrature) * quadrature.weights
                space.add_moments(local, quadrature, quadrature.of(u) * weights[:, :, None])
        for facets, c in self.robins:
            side = space.facet_quadrature(facets)
            space.add_moments(local, side, side.of(u) * (c.at(side) * side.areas)[:, :, None])
