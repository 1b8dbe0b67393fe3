"""Detects fields that are only rounding error, or that are beyond the range of floating point."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..laws.kernels.base import Trait
from ..runtime.arrays import Floats, peak
from ..runtime.errors import InputError
from ..runtime.parallel import anywhere, largest
from .iterate import Iterate
from .problem import Problem

# Norms are taken through squares.
_SMALLEST, _LARGEST = 1e-145, 1e150
_ROUNDING, _MOST_ROUNDING = 2e-14, 1e-7


class Magnitudes:
    """The sizes of one problem's load and prescribed data, against which fields count as zero.

    Every method is collective.
    """

    def __init__(self, problem: Problem, iterate: Iterate) -> None:
        self._problem, self._comm = problem, problem.comm
        # A density's flux need not vanish with its strain.
        self._stressed = iterate.states if iterate.traits & Trait.GENERAL else []

    @cached_property
    def has_load(self) -> bool:
        """Whether the load is out of equilibrium with the flux `grad F(0)` at a free unknown."""
        if not self._stressed:
            return anywhere(self._comm, self._problem.free_load().any())
        fluxes = [state.law_flux(strain=np.zeros_like(state.g)) for state in self._stressed]
        left, sizes = self._problem.vector(), self._problem.vector()
        self._problem.force(fluxes, left)
        if self._problem.constraint:
            left.array[:] = self._problem.constraint.unsupported(left.array_r)
        self._problem.transposed(fluxes, sizes, absolute=True)
        is_equilibrated = np.isfinite(left.array_r) & (
            np.abs(left.array_r) <= _ROUNDING * sizes.array_r
        )
        return anywhere(self._comm, not is_equilibrated.all())

    def is_trivial(self) -> bool:
        """Whether the solution is zero."""
        return not (self.has_load or self.has_data)

    @cached_property
    def has_data(self) -> bool:
        """Whether any prescribed value, offset or constraint's value is nonzero, or `u = 0`
        violates an inequality."""
        problem = self._problem
        offsets = (term.offset for term in problem.energy_terms if term.offset is not None)
        has_data = problem.values.any() or any(each.any() for each in offsets)
        if problem.inequalities:
            has_data = has_data or (problem.inequalities.offset < 0).any()
        if problem.constraint:
            has_data = has_data or problem.constraint.values.any()
        return anywhere(self._comm, has_data)

    @cached_property
    def _amplifications(self) -> Floats:
        """For each term, the largest `|D u|` that `|u| <= 1` gives."""
        u = self._problem.vector()
        u.array[:] = np.random.default_rng(0).uniform(-1, 1, u.getLocalSize())
        strains = self._problem.strains(u, np.empty(self._problem.sigma_size))
        u.destroy()
        count = len(self._problem.energy_terms)
        return largest(self._comm, [peak(strain) for strain in strains[:count]])

    def has_no_strain(self, iterate: Iterate) -> bool:
        """Whether every term's `g` is zero, up to the rounding error of `D u`."""
        peaks = [peak(iterate.u.array_r), *(peak(state.g) for state in iterate.energy_states)]
        size, *strains = largest(self._comm, peaks)
        rounding = _ROUNDING * size * self._amplifications
        # A u that has run off along the kernel of D would excuse any strain.
        if (given := self._given_strains).any():
            rounding = np.minimum(rounding, _MOST_ROUNDING * given.max())
        return bool(np.isfinite(size) and (strains <= rounding).all())

    @cached_property
    def _given_strains(self) -> Floats:
        """For each term, the size of the strain that its offset and the prescribed values cause."""
        problem, terms = self._problem, self._problem.energy_terms
        offsets = [0.0 if term.offset is None else peak(term.offset) for term in terms]
        values, *sizes = largest(self._comm, [peak(problem.values), *offsets])
        return np.asarray(sizes + values * self._amplifications)

    def check_range(self, iterate: Iterate) -> None:
        """Raises InputError if `D u` or `sigma` is too large or too small for double precision.

        The iterate must have about the size of the solution.
        """
        states = iterate.energy_states
        strains = [peak(state.g) for state in states]
        # A steep density's flux may be huge at inert points, which `phi_b` leaves out.
        fluxes = [peak(p.phi_b if p.traits & Trait.GENERAL else p.s) for p in states]
        fluxes += [peak(state.phi_a) for state in states]
        strain, flux = largest(self._comm, [max(strains), max(fluxes)])
        if (
            not (strain or iterate.contact_state)
            and self.has_load
            and flux > _SMALLEST
            and iterate.is_blank()
        ):
            strain = largest(self._comm, [max(peak(state.b) for state in iterate.states)])[0]
        # A load on the kernel of D leaves the first step nothing to do.
        if not flux and self._problem.load_norm() > _SMALLEST:
            return
        for name, size in (("D u", strain), ("sigma", flux)):
            if _SMALLEST < size < _LARGEST or (size < 1 and self._is_rightly_zero(iterate)):
                continue
            beyond = f"above {_LARGEST:g}" if size > 1 else f"below {_SMALLEST:g}"
            raise InputError(
                f"the result is out of range: {name} would be {beyond}, which double precision "
                "cannot work with. Choose units in which the law's two sides are nearer to 1"
            )

    def _is_rightly_zero(self, iterate: Iterate) -> bool:
        is_held = bool(iterate.contact_state) or not self.has_load
        return is_held and self.has_no_strain(iterate)
