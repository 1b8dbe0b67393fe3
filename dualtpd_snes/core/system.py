"""A saddle system as a solve meets it: loaded from a vector, stepped, certified and published."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass

from petsc4py import PETSc

from ..runtime.arrays import Floats
from .certifiable import Certifiable
from .stepping import Aim, Origin, Steppable


@dataclass(frozen=True)
class Start:
    """Where an initial guess comes from, and any flux that goes with it."""

    origin: Origin = Origin.GUESS
    sigma: Floats | None = None  # for a vector that holds `u` alone


@dataclass(frozen=True)
class LastStep:
    """What a solver that shares the iterate needs to know of our latest step."""

    model_error: float = 0.0  # the part of the gap that a model of the host cannot see
    field_change: float = 0.0  # relative, where the problem has several terms


class System(Steppable, Certifiable):
    """An iterate `(sigma, u)`, with its blocks and residuals. It is evaluated after every change.

    It may keep the SNES from `load` to `finish` only: that cycle would never be freed.
    """

    last_step = LastStep()
    seeks_residual = False  # after `load`: whether the host's residual must fall by the tolerance

    @abstractmethod
    def load(self, snes: PETSc.SNES, b: PETSc.Vec | None, x: PETSc.Vec, start: Start) -> Origin:
        """Starts from `x` to solve `F(x) = b`, or from zero if `x` is of no use."""

    @abstractmethod
    def publish(self, x: PETSc.Vec, f: PETSc.Vec) -> float:
        """Writes the iterate and `F(x) - b`; returns the latter's norm."""

    def confirm(self, snes: PETSc.SNES) -> bool:
        """Called before a solve ends. False if the host's residual differs from the published
        one."""
        return True

    def finish(self) -> None:
        """Releases what `load` took. It is called however a solve ends."""

    @property
    @abstractmethod
    def sigma(self) -> Floats: ...

    def renew_blocks(self, tolerance: float) -> None:
        self.linearise(Aim(tolerance))

    def check_result(self) -> None:
        """Raises InputError if a law is unsound where this iterate uses it."""

    @abstractmethod
    def view(self, viewer: PETSc.Viewer) -> None: ...

    @abstractmethod
    def destroy(self) -> None: ...
