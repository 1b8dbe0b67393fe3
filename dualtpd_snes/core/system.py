"""What a method and the certificate ask of a saddle system, and the values that they pass."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Protocol

from mpi4py import MPI
from petsc4py import PETSc

from ..laws.points import Fit, Floor
from ..linalg.inner import InnerSolver
from ..linalg.stokes import StokesSolver
from ..runtime.arrays import Floats

_STRAIN_FLOOR, _FLUX_FLOOR = 1e-12, 1e-9  # as shares of the largest values


class Origin(Enum):
    """Where a solve's start comes from."""

    ZERO = auto()
    COARSER_MESH = auto()
    SAME_PROBLEM = auto()  # a solve of the same data, finished or not
    GUESS = auto()  # anything else, such as the solution for other data


@dataclass(frozen=True)
class Start:
    origin: Origin = Origin.GUESS
    sigma: Floats | None = None  # for a vector that holds `u` alone


@dataclass(frozen=True)
class Aim:
    """What a step is asked for."""

    gap: float  # the relative gap at which the solve would end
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


class Balance(Protocol):
    """A copy of `sigma` on its way to `D^T w sigma = f`."""

    sigma: Floats
    residual: PETSc.Vec

    def corrected(self, d: PETSc.Vec) -> Balance:
        """With `sigma - K D d`."""

    def term_sizes(self) -> Floats:
        """Of what each entry of `residual` adds up, which sets its rounding error."""

    def fenchel_young(self) -> float:
        """Of this `sigma` and the system's `u`."""


class System(ABC):
    """An iterate `(sigma, u)`, with its blocks and residuals. It is evaluated after every change.

    It may keep the SNES from `load` to `finish` only: that cycle would never be freed.
    """

    comm: MPI.Comm
    inner: InnerSolver | StokesSolver
    # The Schur solves' tolerance while the end is far.
    usual_rtol = 1e-2
    # If so, PETSc counts the residuals by itself.
    calls_the_host = False
    # sum w (F(g) + F*(s) - s.g), and sum w |s.g|.
    fenchel_young = work = math.nan
    # The part of the first that a model of the host cannot see.
    model_error = 0.0
    # Whether F* has a curvature everywhere, so that a small change of sigma costs little.
    is_smooth = True
    # Whether D is known to have a kernel.
    is_singular = False
    # A size of `u` that fits `work`, where the solution is zero.
    least_size = 0.0

    @abstractmethod
    def load(self, snes: PETSc.SNES, b: PETSc.Vec | None, x: PETSc.Vec, start: Start) -> Origin:
        """Starts from `x` to solve `F(x) = b`, or from zero if `x` is of no use."""

    @abstractmethod
    def publish(self, x: PETSc.Vec, f: PETSc.Vec) -> float:
        """Writes the iterate and `F(x) - b`; returns the latter's norm."""

    def confirm(self, snes: PETSc.SNES) -> bool:
        """Before a solve ends. False if the host itself disagrees with what was published."""
        return True

    def finish(self) -> None:  # noqa: B027
        """Called however a solve ends."""

    @property
    @abstractmethod
    def sigma(self) -> Floats: ...

    @property
    @abstractmethod
    def u(self) -> Floats: ...

    # The step.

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

    # The certificate.

    @property
    def fenchel_young_gap(self) -> float:
        """The relative gap, if `sigma` were in equilibrium."""
        return self.relative(self.fenchel_young)

    def relative(self, energy: float) -> float:
        return energy / self.work if self.work else math.inf

    @abstractmethod
    def equilibrium_error(self) -> PETSc.Vec:
        """`D^T w s - f`, as a right side for `S`."""

    def estimated_imbalance(self) -> tuple[float, float]:
        """The preconditioner's estimate of that error's squared `S^-1` norm, and the largest
        change of `u` that it would make. Both may be far too small."""
        error = self.equilibrium_error()
        change = error.duplicate()
        self.inner.precondition(error, change)
        imbalance, size = abs(error.dot(change)), change.norm(PETSc.NormType.INFINITY)
        change.destroy()
        return (imbalance, size) if math.isfinite(imbalance) else (math.inf, 0.0)

    @abstractmethod
    def balance(self) -> Balance: ...

    @abstractmethod
    def is_at_rest(self) -> bool:
        """Whether there is neither load nor strain, so that no relative gap exists."""

    def is_beyond_a_bound(self) -> bool:
        return False

    @abstractmethod
    def load_norm(self) -> float:
        """What the paper's stopping test divides by."""

    def residual_scale(self) -> float:
        """A first residual above this is no measure: boundary data can make it huge."""
        return math.inf

    def energy(self) -> float | None:
        return None

    def field_error(self, negligible: float) -> float:
        """The relative error of `D u` that the gap does not see, or 0 if that is negligible."""
        return 0.0

    def strain_share(self) -> float:
        """The share of the work that is not a reaction's or a Robin term's, which grows with any
        constant in `u`. It is 1 where `D u` is mere rounding."""
        return 1.0

    def check_range(self) -> None:  # noqa: B027
        """Raises InputError if a solution of this iterate's size is beyond floating point."""

    def check_result(self) -> None:  # noqa: B027
        """Raises InputError if a law is unsound where this iterate uses it."""

    @abstractmethod
    def view(self, viewer: PETSc.Viewer) -> None: ...

    @abstractmethod
    def destroy(self) -> None: ...


def floor_for(largest_g: float, largest_s: float, gap: float = 1.0) -> Floor:
    """Points below the floor can hold a gap of about its share, so a small `gap` lowers it."""
    return Floor(_STRAIN_FLOOR * largest_g, min(_FLUX_FLOOR, gap / 10) * largest_s)
