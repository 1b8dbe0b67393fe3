"""What the paper's comparison methods share. They need the problem's own laws."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from ...laws.blocks import set_isotropic
from ...runtime.arrays import Floats
from ...runtime.errors import InputError
from ..problem_system import ProblemSystem
from ..stepping import Aim, Direction
from ..system import System
from .method import Method, inner_tolerance
from .settings import Settings


class ComparisonMethod(Method):
    """The base of DualPD, PrimalTPD and PGD, which need a `Problem` with radial laws."""

    system: ProblemSystem

    def __init__(self, system: System, settings: Settings) -> None:
        if not isinstance(system, ProblemSystem):
            raise InputError("this SNES type needs a SaddleProblem: call its attach(snes)")
        system.require_radial_laws("this SNES type")
        super().__init__(system, settings)
        self._rtol: float | None = None

    def inner_tolerance(self, aim: Aim) -> float:
        """The Schur solves' tolerance. Call it before making the step's blocks, which it may
        overwrite."""
        if self._rtol is None:
            self._rtol = inner_tolerance(self.system, aim, self.system.fill_start_blocks())
        return self._rtol

    def use_coefficients(self, coefficients: list[Floats]) -> None:
        """Sets each term's blocks to `K = coefficient I`, and assembles `S`."""
        for blocks, coefficient in zip(self.system.solver.blocks, coefficients, strict=True):
            set_isotropic(blocks, coefficient)
        self.system.solver.refresh()

    def descent(self, fluxes: list[Floats], ds: Floats, rtol: float) -> Direction:
        """The direction with `S du = f - D^T w fluxes`, and the given `ds`."""
        right: PETSc.Vec = self.system.problem.vector()
        self.system.problem.equilibrium_residual(fluxes, right)
        right.scale(-1)
        du, _ = self.system.solve_schur(right, rtol)
        return Direction(right, du, self.system.strain(du), ds)

    def follow_law(self, direction: Direction, length: float, terms: slice) -> None:
        """Sets `ds = grad F(g + length dg) - s` in these terms."""
        split, states = self.system.problem.split_sigma, self.system.iterate.states
        for state, dg, ds in list(
            zip(states, split(direction.dg), split(direction.ds), strict=True)
        )[terms]:
            np.subtract(state.law_flux(strain=state.g + length * dg), state.s, out=ds)
