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

_STRAIN_FLOOR, _FLUX_FLOOR = 1e-12, 1e-9  # as fractions of the largest values


class Origin(Enum):
    """Where a solve's start comes from."""

    ZERO = auto()
    COARSER_MESH = auto()
    SAME_PROBLEM = auto()  # a solve of the same data, finished or not
    PREDICTION = auto()  # of a time step's increment, whose gap is measured against that step
    GUESS = auto()  # anything else, such as the solution for other data


@dataclass(frozen=True)
class Aim:
    """What the loop asks of the next step."""

    gap: float  # the overall gap at which the solve would end
    origin: Origin | None = None  # for a solve's first step
    repeatable: bool = False  # an outer solver takes differences of the result


@dataclass(frozen=True)
class Step:
    """The record of a step that has been taken."""

    lengths: tuple[float, ...]
    norm: float  # of the change in `u`
    decrease: float  # about twice the energy's fall
    # The Schur solve's estimate of the squared S^-1 norm of D^T w sigma - f.
    remainder: float | None = None
    # Whether the step's S is close enough to the Hessian to measure that norm in.
    blocks_fit: bool = True


@dataclass(frozen=True)
class PaperBlocks:
    """Chooses the paper's blocks: DualTPD-J's if `jacobian`, and else DualTPD-M's. `shift` and
    `threshold` are the paper's `lambda` and `epsilon_0`."""

    jacobian: bool
    shift: float
    threshold: float


@dataclass(frozen=True)
class Linearisation:
    """The result of `linearise`, after which the system holds the blocks `K` and
    `S = D^T w K D`."""

    y: Floats  # K (g - grad F*(s)), flat. A step may overwrite it
    fit: Fit


@dataclass(frozen=True)
class Direction:
    """A search direction: `S du = right`, `dg = D du`, and the change `ds` of `sigma`."""

    right: PETSc.Vec
    du: PETSc.Vec
    dg: Floats
    ds: Floats


@dataclass(frozen=True)
class Line:
    """A convex function of the step length `t`, given by its derivative. `initial` is
    `slope(0)`. `may_be_steep` says that it may be an exponential."""

    slope: Callable[[float], float]
    initial: float
    may_be_steep: bool = False


class Steppable(ABC):
    """The interface through which a method linearises and moves an iterate `(sigma, u)`.

    Every method is collective.
    """

    # The Schur solves' tolerance while the end is far.
    usual_rtol = 1e-2
    is_smooth: bool  # whether the laws have no kink or bound, and `u` has no inequality
    has_kinks = False  # whether the laws have
    # sum w (F(g) + F*(s) - s.g), and sum w |s.g|, over all terms.
    fenchel_young = work = math.nan

    @property
    def fenchel_young_gap(self) -> float:
        """The Fenchel-Young gap over the work, without the equilibrium residual's part."""
        return self.relative(self.fenchel_young)

    def relative(self, energy: float) -> float:
        return energy / self.work if self.work else math.inf

    @abstractmethod
    def linearise_at_zero(self) -> Linearisation | None:
        """Linearises for the first step from zero. None if that step needs no further solve."""

    @abstractmethod
    def soften(self, gap: float) -> None:
        """Until the next `move`, makes degenerate laws linear near the origin. That adds at most a
        tenth to this absolute `gap`."""

    def smooth(self, aim: Aim, most: float = math.inf) -> float:
        """Until the next `move`, regularises the laws' kinks and bounds.

        The regularisation is in proportion to the absolute gap, or to `most` if that is less.
        Returns the value that it used.
        """
        return 0.0

    def feasible_steps(self, direction: Direction) -> tuple[float | None, float | None]:
        """The largest steps of `u` and of `s` within the laws' bounds. An entry is None if that
        field should have a line search instead.

        Raises InputError if the direction shows that there is no solution.
        """
        return None, None

    @abstractmethod
    def linearise(self, aim: Aim, paper: PaperBlocks | None = None) -> Linearisation:
        """Computes the secant blocks `K`, or the paper's, and assembles `S`."""

    @abstractmethod
    def equilibrium_residual(self, y: Floats) -> PETSc.Vec:
        """`f - D^T w (s + y)`."""

    @abstractmethod
    def solve_schur(
        self, right: PETSc.Vec, rtol: float, if_slow: float = 0.0
    ) -> tuple[PETSc.Vec, float | None]:
        """`S^-1 right`, and the estimate of the remaining error that `InnerSolver.solve`
        returns."""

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
        """The Lagrangian at `u + du` along `ds`, and the part of its initial slope that the
        equilibrium residual causes."""

    @abstractmethod
    def move(self, direction: Direction, primal: float, dual: float) -> bool:
        """`u += primal du` and `s += dual ds`. Returns False if anything else has changed the
        iterate, so that the Schur solve's residual no longer describes it."""

    def check_range(self) -> None:  # noqa: B027
        """Raises InputError if a solution of this iterate's size is beyond floating point."""


def floor_for(largest_g: float, largest_s: float, gap: float = 1.0) -> Floor:
    """The sizes of `g` and `s` below which blocks treat a law as linear.

    Points below the floor can hold a relative gap of about `floor / largest_s`, so a small `gap`
    lowers the floor.
    """
    return Floor(_STRAIN_FLOOR * largest_g, min(_FLUX_FLOOR, gap / 10) * largest_s)
