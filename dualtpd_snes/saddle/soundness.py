"""Whether the laws are what they were taken for, at the strains that a solve has found."""

from __future__ import annotations

from ..errors import collectively
from ..laws.checks import check_where_used
from ..laws.recognition import check_recognition
from .iterate import Iterate


def check_laws(iterate: Iterate, calls_the_host: bool) -> None:
    """Collective. Raises InputError."""
    with collectively(iterate.comm):
        for part, term in zip(iterate.parts, iterate.problem.terms, strict=True):
            with term.naming():
                check_where_used(part.law, part.g, part.a)
                # A host's residual would have shown a difference, and corrected it.
                if term.stands_for and not calls_the_host:
                    # At the top of a bump the slopes agree, but not beside it.
                    for g in (part.g, 0.999 * part.g):
                        check_recognition(term.stands_for, g, part.law_flux(strain=g))
