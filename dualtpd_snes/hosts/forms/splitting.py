"""Which summands of an energy make one term, and which make the load."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...runtime.arrays import Floats
from .formulas import NONLINEAR, ONE, Formula, given, largest_parts, leaves, total, unknown
from .measures import CELL, Region, Rule
from .strains import Strain, in_fewest_unknowns, sampled, strain_of
from .summands import Summand
from .unknowns import Family, Unknowns


@dataclass(frozen=True)
class Integral:
    """The integral of `sum factors[i] * bodies[i]`, whose unknowns are `strain + offsets`."""

    rule: Rule
    regions: tuple[Region, ...]
    summands: tuple[Summand, ...]
    strain: Strain
    offsets: list[Formula]
    factors: list[Formula]
    bodies: list[Formula]
    # Whether the unknowns occur only in quadratics that are multiples of one, plus a constant.
    is_radial: bool = False

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(each.name for each in self.summands)

    @property
    def sources(self) -> list[Any]:
        mixing = [entry for row in self.strain.mixing for entry in row]
        return leaves([*mixing, *self.offsets, *self.factors, *self.bodies], "given")


def cores_of(bodies: Iterable[Formula]) -> list[Formula]:
    """The maximal parts of the bodies that are linear or quadratic in the unknowns."""
    return [each for each in largest_parts(bodies, 2) if each.degree]


class Splitter:
    """Groups an energy's summands into loads and convex terms."""

    def __init__(self, unknowns: Unknowns) -> None:
        self._unknowns, self._size = unknowns, unknowns.size

    def loads(self, summands: Iterable[Summand]) -> list[Integral]:
        """The integrals that are linear in `u`. Each has one factor for each component of its
        strain, and no body."""
        found = []
        for own in _grouped((s for s in summands if s.body.degree == 1), lambda s: s.rule):
            linear = total(_factor_of(each, own) * each.body for each in own)
            whole = strain_of([linear], self._size)
            strain = strain_of(self._rows(whole), self._size)
            found.append(Integral(*_where(own), strain, [], whole.mixing[0], []))
        return found

    def _rows(self, strain: Strain) -> list[Formula]:
        return [total(unknown(i) * x for i, x in enumerate(row)) for row in strain.basis]

    def bilinear(self, summands: Iterable[Summand]) -> list[Integral]:
        """Products of two linear formulas, as integrals without a body. The factors are the
        entries of their Hessian by the strain."""
        found = []
        for own in _grouped(summands, lambda s: s.rule):
            linears = [part for each in own for part in each.body.parts]
            whole = strain_of(linears, self._size)
            indices, mixing = range(len(whole.basis)), whole.mixing
            triples = [
                (_factor_of(s, own), mixing[2 * k], mixing[2 * k + 1]) for k, s in enumerate(own)
            ]
            hessian = [
                total(factor * (a[i] * b[j] + a[j] * b[i]) for factor, a, b in triples)
                for i in indices
                for j in indices
            ]
            strain = strain_of(self._rows(whole), self._size)
            found.append(
                Integral(*_where(own), Strain(whole.basis, strain.mixing), [], hessian, [])
            )
        return found

    def clusters(self, summands: Iterable[Summand]) -> list[list[Summand]]:
        """The nonlinear summands, in groups that have no family of unknowns in common, or no
        rule."""
        found: list[tuple[set[tuple[Rule, Family]], list[Summand]]] = []
        for each in (s for s in summands if s.body.degree > 1):
            keys = {(each.rule, family) for family in self._unknowns.families([each.body])}
            joined = [cluster for cluster in found if cluster[0] & keys]
            found = [cluster for cluster in found if not cluster[0] & keys]
            members = [member for _, own in joined for member in own]
            found.append((keys.union(*(own for own, _ in joined)), [*members, each]))
        return [members for _, members in found]

    def terms(
        self, summands: Iterable[Summand], finely: bool, joins_values: bool = False
    ) -> list[Integral]:
        """The nonlinear integrals, in the order of `rank`.

        With `finely`, they are split so that as many as possible are radial. Such a part may be
        non-convex although the sum is convex. `joins_values` keeps the functions of a scalar `u`
        together even so.
        """
        groups = []
        for cluster in self.clusters(summands):
            fine, used = self._by_shape(cluster), leaves([s.body for s in cluster], "unknown")
            is_joined = joins_values and len(used) == 1 and not self._unknowns.family(used[0]).order
            groups += fine if fine and finely and not is_joined else [cluster]
        return [self._term(group) for group in sorted(groups, key=self.rank)]

    def rank(self, group: Sequence[Summand]) -> tuple[bool, int, int]:
        """A key that sorts terms in cells first, and then the highest derivatives."""
        bodies = [each.body for each in group]
        order, degree = max(self._unknowns.orders(bodies)), max(each.degree for each in bodies)
        return group[0].rule.kind != CELL, -order, -degree

    def _by_shape(self, family: list[Summand]) -> list[list[Summand]]:
        """Groups of summands whose cores all have the same level sets. The result is empty if the
        cores of one summand differ."""
        members = [[each] for each in family if each.body.degree == NONLINEAR]
        cores = [cores_of([own[0].body]) for own in members]
        if quadratic := [each for each in family if each.body.degree == 2]:
            members.append(quadratic)
            cores.append([total(each.factor * each.body for each in quadratic)])
        flat = [core if core.degree == 2 else core * core for own in cores for core in own]
        shapes = iter(sampled(flat, self._size))
        groups: list[tuple[Floats, list[Summand]]] = []
        for own, own_cores in zip(members, cores, strict=True):
            shape, *others = (next(shapes)[:-1] for _ in own_cores)
            if not all(_are_parallel(shape, other) for other in others):
                return []
            group = next((group for known, group in groups if _are_parallel(known, shape)), None)
            if group is None:
                groups.append((shape, group := []))
            group += own
        return [group for _, group in groups]

    def _term(self, group: list[Summand]) -> Integral:
        factors: dict[Formula, Formula] = {}
        for each in group:
            factor = _factor_of(each, group)
            factors[each.body] = factors[each.body] + factor if each.body in factors else factor
        is_radial = len(self._by_shape(group)) == 1
        is_radial &= all(core.degree == 2 for core in cores_of(factors))
        if is_radial and (quadratic := [body for body in factors if body.degree == 2]):
            factors[total([factors.pop(body) * body for body in quadratic])] = ONE
        strain, offsets, bodies = in_fewest_unknowns(list(factors), self._size)
        return Integral(*_where(group), strain, offsets, list(factors.values()), bodies, is_radial)


def _grouped(
    summands: Iterable[Summand], key: Callable[[Summand], Hashable]
) -> list[list[Summand]]:
    groups: dict[Hashable, list[Summand]] = {}
    for each in summands:
        groups.setdefault(key(each), []).append(each)
    return list(groups.values())


def _where(group: list[Summand]) -> tuple[Rule, tuple[Region, ...], tuple[Summand, ...]]:
    regions = tuple(dict.fromkeys(each.region for each in group))
    return group[0].rule, regions, tuple(group)


def _factor_of(summand: Summand, group: list[Summand]) -> Formula:
    """The summand's factor, extended by zero over the regions of the whole group."""
    is_whole = summand.region.is_whole or all(each.region == summand.region for each in group)
    return summand.factor if is_whole else summand.factor * given(summand.region)


def _are_parallel(first: Floats, second: Floats) -> bool:
    a, b = (each.ravel() / (np.linalg.norm(each) or 1) for each in (first, second))
    return bool(min(np.abs(a - b).max(), np.abs(a + b).max()) < 1e-14)
