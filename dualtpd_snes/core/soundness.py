"""Whether the laws are what they were taken for, at the strains that a solve has found."""

from __future__ import annotations

import math

from ..laws.checks import check_where_used
from ..laws.ranges import check_within_ranges, extensions_in
from ..laws.recognition import check_recognition
from ..runtime.errors import collectively
from .iterate import Iterate


def check_laws(iterate: Iterate, calls_the_host: bool) -> None:
    """Collective. Raises InputError if a law is not increasing or convex at the iterate's strains,
    or differs there from the host's density."""
    states = iterate.energy_states
    sizes = iterate.largest()[: len(states)]
    with collectively(iterate.comm):
        for state, term, own in zip(states, iterate.problem.energy_terms, sizes, strict=True):
            with term.naming():
                check_within_ranges(state.law, state.g, *own)
                check_where_used(state.law, state.g, state.a)
                # A host's residual would have shown a difference, and corrected it.
                if term.stands_for and not (calls_the_host or any(extensions_in(state.law))):
                    # At the top of a bump the slopes agree, but not beside it.
                    for g in (state.g, 0.999 * state.g):
                        found = state.law_flux(strain=g)
                        found[state.inert] = math.nan  # the true flux may be infinite there
                        check_recognition(term.stands_for, g, found)
