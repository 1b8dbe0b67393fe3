"""The tabulated parts of an energy or of a residual."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import ufl

from ...runtime.arrays import Floats
from ...runtime.errors import FormError, InputError
from ..forms.measures import measures_of
from ..forms.names import listed, naming, terms_with
from ..forms.residuals import SortedResidual
from ..forms.rest_forms import RestForms
from ..forms.splitting import Splitter
from ..forms.summands import Summand, shrunk, summands_of
from ..tabulation.data import can_evaluate
from ..tabulation.integrals import TabulatedLoad, TabulatedTerm
from ..tabulation.library import Host
from .multipliers import FormMultipliers
from .rest import Rest

_WAY_IN = ". To find a stationary point without a certificate, pass ufl.derivative(energy, u)"


@dataclass
class Parts:
    """`signs * F(u) = E'(u) + rest(u) + B^T m`, where `E` has the `terms` and all the loads."""

    terms: list[TabulatedTerm]
    loads: list[TabulatedLoad]
    signs: Floats | float = 1.0  # for each owned unknown
    # Each assembles a part of `F` that does not depend on `u`.
    host_loads: list[Callable[[], Floats]] = field(default_factory=list)
    multipliers: FormMultipliers | None = None
    rest: Rest | None = None


def parts_of_energy(host: Host, energy: Any) -> Parts:
    _check_mesh_and_views(host, energy)
    splitter = Splitter(host.unknowns)
    try:
        summands = shrunk(summands_of(energy, host.unknowns, host.compiler), host.unknowns)
        if not any(each.body.degree > 1 for each in summands):
            raise InputError("the energy has no minimum to find: no term is more than linear in u")
        terms = _convex_terms(host, splitter, summands, allows_range=True)
    except FormError as error:
        raise FormError(f"{error}{_WAY_IN}") from None
    return Parts(terms, [TabulatedLoad(each, host) for each in splitter.loads(summands)])


def parts_of_residual(host: Host, residual: Any, by_blocks: bool, allows_range: bool) -> Parts:
    """With `by_blocks`, each field's equations have their own quadrature, as the host's compiler
    gives them. With `allows_range`, a term need be convex only on a range of strains."""
    form, vectors = _form_and_vectors(residual)
    _check_mesh_and_views(host, form)
    unknowns, splitter = host.unknowns, Splitter(host.unknowns)
    compiler = host.compiler if by_blocks else replace(host.compiler, blocks=None)
    measures, signs = measures_of(form.integrals(), compiler), np.ones(len(unknowns.fields))
    refusals: list[InputError] = []
    for _ in range(2):
        found = SortedResidual(measures, unknowns, signs.tolist(), lambda e: can_evaluate(host, e))
        summands = shrunk(found.summands, unknowns)
        terms = [
            term
            for cluster in splitter.clusters(summands)
            for term in _convex_among(host, splitter, cluster, found, allows_range, refusals)
        ]
        held = unknowns.families([s.body for term in terms for s in term.integral.summands])
        lacking = [
            k
            for k in unknowns.fields
            if k not in found.multipliers and (k, found.highest.get(k)) not in held
        ]
        if not lacking:
            break
        # Nothing fixes the sign with which a program writes an equation.
        signs[lacking] = -1
    else:
        raise FormError(_lack(found, lacking[0], len(signs), refusals))

    terms.sort(key=lambda term: splitter.rank(term.integral.summands))
    parts = Parts(terms, [TabulatedLoad(each, host) for each in splitter.loads(summands)])
    parts.signs = by_row = np.ones(host.space.layout.owned)
    for index in np.flatnonzero(signs < 0):
        by_row[host.space.places(index)] = -1
    forms = RestForms(found, unknowns, host.argument(0), host.argument(1))
    parts.host_loads += [host.vector(forms.load)] if forms.load else []
    if vectors:
        parts.host_loads.append(lambda: by_row * sum(float(w) * host.read(v) for v, w in vectors))
    if found.multipliers:
        parts.multipliers = FormMultipliers(host, found, splitter)
    if forms.jacobian:
        parts.rest = Rest(host, found, forms)
    return parts


def _form_and_vectors(residual: Any) -> tuple[Any, list[tuple[Any, Any]]]:
    """A residual's integrals, and its assembled vectors with their weights."""
    if isinstance(residual, ufl.Form):
        return residual, []
    is_sum = isinstance(residual, getattr(ufl, "FormSum", ()))
    pairs = list(zip(residual.components(), residual.weights(), strict=True)) if is_sum else []
    forms = [weight * each for each, weight in pairs if isinstance(each, ufl.Form)]
    vectors = [pair for pair in pairs if isinstance(pair[0], ufl.Cofunction)]
    if not forms or len(forms) + len(vectors) < len(pairs):
        raise FormError(f"the residual is a {type(residual).__name__} that is no sum of integrals")
    return sum(forms[1:], forms[0]), vectors


def _lack(found: SortedResidual, index: int, count: int, refusals: Sequence[InputError]) -> str:
    cause = f"{f'the field {index} of u' if count > 1 else 'u'} has no convex principal part"
    if refusals:
        return f"{cause}: {refusals[0]}"
    names = [piece.name for piece in found.rest] + [name for _, name in found.opaque]
    return f"{cause} in {listed(names)}" if names else cause


def _check_mesh_and_views(host: Host, form: Any) -> None:
    if any(each.ufl_domain() != host.mesh for each in form.integrals()):
        raise FormError("the form must have all its integrals on one mesh, that of u")
    # UFL takes `u.sub(0)` for data, so it would keep its values from before the solve.
    for each in form.coefficients():
        if each is not host.u and host.shares_memory(each):
            with naming(*terms_with(form, host.u, each)):
                raise InputError(
                    "it has another Function with the values of u, as from u.sub or u.split. "
                    "Write u[i] or ufl.split(u) instead"
                )


def _convex_terms(
    host: Host, splitter: Splitter, summands: Sequence[Summand], allows_range: bool
) -> list[TabulatedTerm]:
    """The terms of the finest split in which each term is convex, or else, with `allows_range`, of
    a split in which each is convex on a range of strains."""
    refusals, tried = [], []
    for on_a_range in (False, True)[: 1 + allows_range]:
        for finely in (True, False):
            # A sum of functions of a scalar u is convex on a wider range than its parts.
            integrals = splitter.terms(summands, finely, joins_values=on_a_range)
            if (attempt := (on_a_range, [each.summands for each in integrals])) in tried:
                continue
            tried.append(attempt)
            terms = [TabulatedTerm(each, host) for each in integrals]
            try:
                for term in terms:
                    term.allows_range = term.needs_range = on_a_range
                    term.update()
                    term.allows_range = True  # for later data
                return terms
            except FormError as error:
                refusals.append(error)
    raise refusals[0]


def _convex_among(
    host: Host,
    splitter: Splitter,
    cluster: list[Summand],
    found: SortedResidual,
    allows_range: bool,
    refusals: list[InputError],
) -> list[TabulatedTerm]:
    """The convex terms of a cluster of summands. The others move to the rest: first those that
    couple families of unknowns, and then each that is not convex by itself."""
    try:
        return _convex_terms(host, splitter, cluster, allows_range and len(cluster) == 1)
    except FormError as error:
        refusals.append(error)
    couplings = [each for each in cluster if len(host.unknowns.families([each.body])) > 1]
    if 0 < len(couplings) < len(cluster):
        found.reject(couplings)
        smaller = splitter.clusters(each for each in cluster if each not in couplings)
    else:
        smaller = [list(each.summands) for each in splitter.terms(cluster, finely=True)]
        smaller = smaller if len(smaller) > 1 else _by_name(cluster)
    if len(smaller[0]) == len(cluster):
        found.reject(cluster)
        return []
    arguments = found, allows_range, refusals
    return [term for own in smaller for term in _convex_among(host, splitter, own, *arguments)]


def _by_name(summands: list[Summand]) -> list[list[Summand]]:
    """The summands of each term as the program has written it, or else each nonlinear one alone."""
    names = dict.fromkeys(each.name for each in summands)
    if len(names) == 1 and any(each.body.degree > 2 for each in summands):
        quadratic = [each for each in summands if each.body.degree == 2]
        return [[each] for each in summands if each.body.degree > 2] + [quadratic] * bool(quadratic)
    return [[each for each in summands if each.name == name] for name in names]
