"""What a method asks of a saddle system, and the values that they pass."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

from petsc4py import PETSc

from ..laws.points import Fit, Floor
from ..runtime.arrays import Floats

_STRAIN_FLOOR, _FLUX_FLOOR = 1e-12, 1e-9  # as shares of the largest values


class Origin(Enum):
    """Where a solve's start comes from."""

    ZERO = auto()
    COARSER_MESH = auto()
    SAME_PROBLEM = auto()  # a solve of the same data, finished or not
    GUESS = auto()  # anything else, such as the solution for other data


@dataclass(frozen=True)
class Aim:
    """What a step is asked for."""

    gap: float  # the overall gap at which the solve would end
    origin: Origin | None = None  # for a solve's first step
    repeatable: bool = False  # an outer solver takes differences of the result


@dataclass(frozen=True)
class Step:
    """What a step did."""

    lengths: tuple[float, ...]
    norm: float  # of the change in `u`
    decrease: float  # about twice that of the energy
    # The Schur solve's estimate of the squared S^-1 norm of D^T w sigma - f.
    remainder: float | None = None
    # Whether the step's S is close enough to the Hessian to measure that norm in.
    blocks_fit: bool = True


@dataclass(frozen=True)
class PaperBlocks:
    """The paper's J or M, with its regularisation."""

    jacobian: bool
    shift: float
    threshold: float


@dataclass(frozen=True)
class Linearisation:
    """The system now has its blocks `K` and its `S`."""

    y: Floats  # K (g - grad F*(s)), flat. A step may overwrite it
    fit: Fit


@dataclass(frozen=True)
class Direction:
    """`S du = right`, `dg = D du`, and the change `ds` of `sigma`."""

    right: PETSc.Vec
    du: PETSc.Vec
    dg: Floats
    ds: Floats


@dataclass(frozen=True)
class Line:
    """A convex function of the step's length, by its slope."""

    slope: Callable[[float], float]
    initial: float


class Steppable(ABC):
    """Every method is collective."""

    # The Schur solves' tolerance while the end is far.
    usual_rtol = 1e-2
    is_smooth: bool
    # sum w (F(g) + F*(s) - s.g), and sum w |s.g|, over all terms.
    fenchel_young = work = math.nan

    @property
    def fenchel_young_gap(self) -> float:
        """The overall gap, if `sigma` were in equilibrium."""
        return self.relative(self.fenchel_young)

    def relative(self, energy: float) -> float:
        return energy / self.work if self.work else math.inf

    @abstractmethod
    def linearise_at_zero(self) -> Linearisation | None:
        """For the first step from zero. None if that has no more to do."""

    @abstractmethod
    def soften(self, gap: float) -> None:
        """Until the next `move`, the laws are softened at the cost of a share of this gap."""

    def smooth(self, aim: Aim, most: float = math.inf) -> float:
        """Until the next `move`, kinks and bounds are rounded at the cost of a share of the gap,
        or of `most` if that is less. Returns the one that it took."""
        return 0.0

    def feasible_steps(self, direction: Direction) -> tuple[float | None, float | None]:
        """How far `u` and `s` can go within the laws' bounds; None for one that has a line.

        Raises InputError if the direction shows that there is no solution.
        """
        return None, None

    @abstractmethod
    def linearise(self, aim: Aim, paper: PaperBlocks | None = None) -> Linearisation:
        """With the secant blocks, or the paper's."""

    @abstractmethod
    def equilibrium_residual(self, y: Floats) -> PETSc.Vec:
        """`f - D^T w (s + y)`."""

    @abstractmethod
    def solve_schur(
        self, right: PETSc.Vec, rtol: float, if_slow: float = 0.0
    ) -> tuple[PETSc.Vec, float | None]:
        """`S^-1 right`, and the remainder of `InnerSolver.solve`."""

    @abstractmethod
    def strain(self, du: PETSc.Vec) -> Floats:
        """`D du`, flat."""

    @abstractmethod
    def add_flux(self, strain: Floats, out: Floats) -> None:
        """`out += K strain`."""

    @abstractmethod
    def primal_line(self, direction: Direction, fit: Fit) -> Line | None:
        """The energy along `du`. None if that is unknown, so that `u` must move with `sigma`."""

    @abstractmethod
    def dual_line(self, direction: Direction) -> tuple[Line, float]:
        """The Lagrangian at `u + du` along `ds`, and the equilibrium error's part of its slope."""

    @abstractmethod
    def move(self, direction: Direction, primal: float, dual: float) -> bool:
        """By these lengths. False if the result is not the Schur solve's alone."""

    def check_range(self) -> None:  # noqa: B027
        """Raises InputError if a solution of this iterate's size is beyond floating point."""


def floor_for(largest_g: float, largest_s: float, gap: float = 1.0) -> Floor:
    """Points below the floor can hold a gap of about its share, so a small `gap` lowers it."""
    return Floor(_STRAIN_FLOOR * largest_g, min(_FLUX_FLOOR, gap / 10) * largest_s)
