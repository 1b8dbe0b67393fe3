"""A residual `F(u; v)`, sorted into the derivative of an energy, constraints, and a rest."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import ufl

from ...runtime.errors import InputError
from .formulas import (
    ONE,
    Formula,
    given,
    leaves,
    product,
    replaced,
    tested,
    total,
    unknown,
    variation,
)
from .measures import Measure, Region, Rule, integrals_of, is_tabulated
from .monomials import Monomial, monomials_of
from .names import name_of, pieces_of
from .potentials import core_of, linear_part, potential_of, skew_entries, square_of, whole_potential
from .scalars import Entry, components_of
from .strains import at_zero
from .summands import Summand
from .unknowns import Family, Unknowns

Where = tuple[Region, Rule]


@dataclass(frozen=True)
class Piece:
    """A formula that is linear in the test function, and stays with the host."""

    formula: Formula
    where: Where
    name: str
    # Formulas without unknowns. If all are zero, so is the piece, or its part of the Jacobian.
    factors: tuple[Formula, ...]


class SortedResidual:
    """The parts of a residual whose fields' equations are multiplied by `signs`.

    - `summands` are those of an energy. Whether they are convex depends on their data.
    - `multipliers` are the fields that enter linearly and have no term of their own. The summands
      `constraints` state their equations `B u`, and `reactions` their forces `G p`.
    - `rest` is no derivative of an energy.
    - `lagged` are in `summands` too, with a coefficient read from the present `u`. Here that
      coefficient alone has unknowns, so their derivative is what the energy's Hessian lacks.
    - `opaque` are UFL integrals that only the host can assemble, each with its name.
    """

    def __init__(
        self,
        measures: Sequence[Measure],
        unknowns: Unknowns,
        signs: Sequence[float],
        can_evaluate: Callable[[Entry], bool] = lambda _: True,
    ) -> None:
        self._unknowns, self._can_evaluate = unknowns, can_evaluate
        self.summands: list[Summand] = []
        self.constraints: list[Summand] = []
        self.reactions: list[Summand] = []
        self.rest: list[Piece] = []
        self.lagged: list[Piece] = []
        self.opaque: list[tuple[Any, str]] = []
        self.integral_at: dict[Where, Any] = {}  # one of the form's, for its mesh and tags
        self._monomials: dict[Where, list[Monomial]] = {}
        for measure in measures:
            self._read(measure, signs)
        self._find_multipliers()
        for where, own in self._monomials.items():
            linear = self._take_nonlinear([m for m in own if m.weights], where)
            self._take_linear([m for m in own if not m.weights] + linear, where)

    def _read(self, measure: Measure, signs: Sequence[float]) -> None:
        region, unknowns = measure.region, self._unknowns
        for integral in measure.integrals:
            for piece in pieces_of(integral.integrand()):
                name = name_of(piece, unknowns.u, region.kind, integral.subdomain_id())
                formula = self._formula_of(piece, region.kind)
                for rule in dict.fromkeys(measure.rules):
                    rules = measure.rules * (len(signs) // len(measure.rules))
                    own = [sign * (each == rule) for sign, each in zip(signs, rules, strict=True)]
                    if formula:
                        self.integral_at[region, rule] = integral
                        found = monomials_of(formula, unknowns, own, name)
                        self._monomials.setdefault((region, rule), []).extend(found)
                    else:
                        parts = integrals_of(self._scaled(piece, own), region, rule, integral)
                        self.opaque += [(each, name) for each in parts]

    def _formula_of(self, piece: Any, kind: str) -> Formula | None:
        try:
            formula = components_of(piece, self._unknowns.u)[0] if is_tabulated(kind) else None
        except InputError:
            return None
        return (
            formula
            if formula and all(map(self._can_evaluate, leaves([formula], "given")))
            else None
        )

    def _scaled(self, piece: Any, signs: Sequence[float]) -> Any:
        if len(set(signs)) == 1:
            return signs[0] * piece
        [v] = ufl.algorithms.extract_arguments(piece)
        scaled = [signs[field] * v[i] for i, field in enumerate(self._unknowns.field_of)]
        return ufl.replace(piece, {v: ufl.as_vector(scaled)})

    def _by_family(self, monomial: Monomial) -> list[tuple[Family, Family | None, Monomial]]:
        """Its parts, each with the family of its test and that of its affine factor."""
        unknowns = self._unknowns

        def parts(linear: Formula) -> list[tuple[Any, Formula]]:
            return [
                (family, linear_part(linear, lambda i, own=family: unknowns.family(i) == own))  # type: ignore[misc]
                for family in sorted(unknowns.families([linear]))
            ]

        columns = [*parts(monomial.affine), (None, at_zero(monomial.affine))]
        return [
            (row, column, replace(monomial, affine=affine, test=test))
            for row, test in parts(monomial.test)
            for column, affine in columns
            if affine.kind != "number" or affine.content
        ]

    def _find_multipliers(self) -> None:
        families, everything = self._unknowns.families, sum(self._monomials.values(), [])
        others = {f.field for m in everything if m.weights for f in families([m.flux, m.test])}
        pairs = {
            (row.field, column.field)
            for m in everything
            for row, column, _ in self._by_family(m)
            if column
        }
        self.highest = self._highest_orders(everything)
        others |= {row for row, column in pairs if row == column}
        candidates = {row for row, column in pairs if (column, row) in pairs} - others
        coupled = {field for pair in pairs if set(pair) <= candidates for field in pair}
        self.multipliers = candidates - coupled

    def _highest_orders(self, monomials: Iterable[Monomial]) -> dict[int, int]:
        """For each field, the highest order that a term has in both `u` and the test function."""
        families = self._unknowns.families
        return dict(sorted({f for m in monomials for f in families([m.test]) & families([m.flux])}))

    def _add(self, factor: Formula, body: Formula, where: Where, name: str) -> None:
        self.summands.append(Summand(factor, body, *where, name))

    def _leave(self, monomials: Iterable[Monomial], where: Where) -> None:
        self.rest += [Piece(m.formula, where, m.name, (m.factor,)) for m in monomials]

    def _leave_skew_part(self, monomials: list[Monomial], where: Where) -> None:
        """What the monomials, which share their weights, have beyond their core's derivative."""
        if entries := skew_entries(monomials):
            bare = total(replace(m, weights=()).formula for m in monomials)
            skew = product(monomials[0].weights) * (bare - variation(core_of(monomials), tested))
            self.rest.append(Piece(skew, where, monomials[0].name, tuple(entries)))

    def _take_linear(self, monomials: list[Monomial], where: Where) -> None:
        blocks: dict[frozenset[Family], list[Monomial]] = {}
        for whole in monomials:
            if square := square_of(whole):
                self._add(*square, where, whole.name)
                continue
            for row, column, m in self._by_family(whole):
                if column is None:
                    self._add(m.flux, m.test, where, m.name)
                elif {row.field, column.field} & self.multipliers:
                    found = self.constraints if row.field in self.multipliers else self.reactions
                    found.append(Summand(m.factor, m.affine * m.test, *where, m.name))
                else:
                    blocks.setdefault(frozenset((row, column)), []).append(m)
        for families, own in blocks.items():
            if len(families) > 1 and skew_entries(own):
                self._leave(own, where)
                continue
            self._leave_skew_part(own, where)
            for m in own:
                self._add(m.factor * 0.5, m.affine * m.test, where, m.name)

    def _take_nonlinear(self, monomials: list[Monomial], where: Where) -> list[Monomial]:
        """Returns the linear monomials that lagging has made."""
        groups: dict[object, list[Monomial]] = {}
        for each in monomials:
            groups.setdefault(frozenset(Counter(each.weights).items()), []).append(each)
        left = [own for own in groups.values() if not self._take_gradient(own, where)]
        if left and (body := whole_potential(sum(left, []))):
            self._add(ONE, body, where, " + ".join(dict.fromkeys(own[0].name for own in left)))
            return []
        linear = []
        for own in left:
            for family in sorted(self._unknowns.families([m.test for m in own])):
                linear += self._lag(self._tested_by(own, family), family, where)
        return linear

    def _take_gradient(self, monomials: list[Monomial], where: Where) -> bool:
        """Takes monomials with the same weights, if their weight is a function of their core."""
        first, core = monomials[0], core_of(monomials)
        is_within_a_family = len(self._unknowns.families([core])) == 1
        if not core.degree or not is_within_a_family and skew_entries(monomials):
            return False
        # A factor that all share stays outside, so that it may vary within a cell or vanish.
        shared = first.factor if len({m.factor for m in monomials}) == 1 else None
        core = core_of([replace(m, factor=ONE) for m in monomials]) if shared else core
        if not (found := potential_of(product(first.weights), core)):
            return False
        self._add((shared or ONE) * (found[0] or ONE), found[1], where, first.name)
        self._leave_skew_part(monomials, where)
        return True

    def _tested_by(self, monomials: list[Monomial], family: Family) -> list[Monomial]:
        parts = (
            replace(m, test=linear_part(m.test, lambda i: self._unknowns.family(i) == family))
            for m in monomials
        )
        return [m for m in parts if m.test.degree]

    def _lag(self, monomials: list[Monomial], family: Family, where: Where) -> list[Monomial]:
        """Reads the coefficient of a field's principal part, such as `q` in `q(u) grad u`, from the
        present `u`. Anything else is left. Returns the monomials that have become linear."""
        unknowns = self._unknowns
        own = [m for m in monomials if unknowns.families([m.affine]) == {family}]
        indices = leaves([m.flux for m in own], "unknown")
        is_principal = self.highest.get(family.field) == family.order
        if (
            not is_principal
            or not family.order
            and Family(family.field, 1) in map(unknowns.family, indices)
        ):
            own = []
        self._leave((m for m in monomials if m not in own), where)
        if not own:
            return []
        present = {unknown(i): given(Entry(*unknowns.entry(i, unknowns.u))) for i in indices}
        foreign = {f: data for f, data in present.items() if unknowns.family(f.content) != family}
        kept = {f: data for f, data in present.items() if f not in foreign}
        partly = [_with_weights(m, foreign) for m in own]
        if foreign and partly[0].weights and self._take_gradient(partly, where):
            linear, complements = [], [replaced(m.formula, kept) for m in own]
        else:
            linear = [_with_weights(m, present) for m in own]
            complements = [replace(m, affine=replaced(m.affine, present)).formula for m in own]
        pairs = zip(complements, own, strict=True)
        self.lagged += [Piece(formula, where, m.name, (ONE,)) for formula, m in pairs]
        return linear

    def reject(self, summands: Iterable[Summand]) -> None:
        """Moves summands that are not convex to the rest."""
        for each in (summand.unshrunk or summand for summand in summands):
            formula = each.factor * variation(each.body, tested)
            self.rest.append(Piece(formula, (each.region, each.rule), each.name, (ONE,)))


def _with_weights(monomial: Monomial, changes: dict[Formula, Formula]) -> Monomial:
    weights = [replaced(each, changes) for each in monomial.weights]
    factor = product([monomial.factor, *(each for each in weights if not each.degree)])
    return replace(monomial, factor=factor, weights=tuple(w for w in weights if w.degree))
