"""A bound on what a residual can hide, from the mesh and the softest material.

If `sum m v^2 <= sum w |D v|^2` for all `v`, up to the kernel of `D`, then a flux `t` with
`sum w |t|^2 <= sum r^2 / m` removes the residual `r`. It costs at most that over twice the least
stiffness `k`, and changes the strain by at most its norm over `k`. No preconditioner has a part.
"""

from __future__ import annotations

import math

import numpy as np

from ..runtime.parallel import largest
from .certifiable import SMALL, ResidualBound
from .iterate import Iterate
from .stepping import floor_for


def residual_bound(iterate: Iterate, budget: float, field_rtol: float) -> ResidualBound:
    """Collective. The bound with the weights `1 / (2 k m)`. It accepts no residual unless a term
    knows its masses `m`, the law has a least stiffness `k > 0`, and the problem is large."""
    problem, comm = iterate.problem, iterate.comm
    known = [index for index, term in enumerate(problem.terms) if term.friedrichs_masses]
    if not known or problem.constraint or problem.sizes[1] <= SMALL:
        return ResidualBound(comm)
    index = known[0]
    state, inert = iterate.states[index], problem.sensitivity(index).inert
    strain, flux = largest(comm, state.largest())
    floor = floor_for(strain, flux, budget / iterate.work).flux

    def least_stiffness(flux_norm: float | None) -> float:
        return -float(largest(comm, [-state.least_stiffness(floor, flux_norm, inert)])[0])

    # A law that softens must be asked at the largest change that one point can meet.
    stiffness = least_stiffness(None)
    stiffness = min(stiffness, least_stiffness(math.sqrt(2 * budget * stiffness)))
    masses = problem.terms[index].friedrichs_masses
    if not 0 < stiffness < math.inf or masses is None:
        return ResidualBound(comm)
    of_field = stiffness * field_rtol**2 * iterate.sums[index].strain_squares / 2
    weights = np.divide(0.5 / stiffness, m := masses(), out=np.zeros_like(m), where=m > 0)
    return ResidualBound(comm, weights, min(budget, of_field))
