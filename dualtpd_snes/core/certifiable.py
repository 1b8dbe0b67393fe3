"""What the certificate and the stopping criteria ask of a saddle system."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Protocol

from mpi4py import MPI
from petsc4py import PETSc

from ..linalg.fallback import FallbackChain
from ..runtime.arrays import Floats
from ..runtime.parallel import total
from .gap import Gap

# Up to this many unknowns, correcting `sigma` to rounding costs less than any shortcut saves.
SMALL = 10000


class Equilibration(Protocol):
    """A copy of `sigma` that the certificate corrects towards `D^T w sigma = f`."""

    sigma: Floats
    residual: PETSc.Vec  # `D^T w sigma - f`, as a right side for `S`
    # The relative change of the fields that the corrections so far call for.
    field_change: float

    def corrected(self, d: PETSc.Vec) -> Equilibration:
        """A new equilibration, whose flux is `sigma - K D d`."""

    def force_sizes(self) -> Floats:
        """`|D|^T w |sigma| + |f|`, which sets the rounding of each entry of `residual`."""

    def gap(self) -> Gap:
        """The gap of this `sigma` and the system's `u`, without the residual's part."""


@dataclass(frozen=True)
class ResidualBound:
    """A bound `sum weights r^2` on the energy of the flux that removes an equilibrium residual `r`.
    It is valid while that sum is at most `budget`. Without `weights` there is no bound."""

    comm: MPI.Comm
    weights: Floats | None = None
    budget: float = 0.0

    def energy(self, residual: PETSc.Vec) -> float:
        if self.weights is None:
            return math.inf
        return total(self.comm, self.weights @ residual.array_r**2)


class Certifiable(ABC):
    """The interface through which the certificate measures an iterate `(sigma, u)`.

    Every method is collective.
    """

    comm: MPI.Comm
    inner: FallbackChain[Any]
    # Whether F* has a curvature everywhere, so that a small change of sigma costs little.
    is_smooth = True
    is_singular = False  # whether D is known to have a kernel
    # If so, the gap is that of a model of the host's law, and PETSc counts the residuals itself.
    calls_the_host = False
    # If not, the equations are no minimisation, and `gap` is all that estimates the error.
    has_certificate = True
    # If so, `gap` only estimates the Fenchel-Young gap, which an `Equilibration` computes.
    has_rough_gap = False

    @property
    @abstractmethod
    def u(self) -> Floats: ...

    @abstractmethod
    def gap(self) -> Gap:
        """The Fenchel-Young gap of the iterate, without the equilibrium residual's part."""

    @abstractmethod
    def equilibration(self) -> Equilibration:
        """An `Equilibration` that starts from the present `sigma`."""

    @abstractmethod
    def renew_blocks(self, tolerance: float) -> None:
        """Computes the blocks `K` at the present iterate, and gives `inner` their `S`."""

    @abstractmethod
    def flux_at_rest(self) -> Floats | None:
        """If `u` has no strain, an equilibrated flux that the laws allow at `g = 0`. Otherwise, or
        if no such flux is found, None."""

    @abstractmethod
    def load_norm(self) -> float:
        """The norm of the load, by which the paper's stopping test divides the residual."""

    def residual_bound(self, budget: float, field_rtol: float) -> ResidualBound:
        """A bound under which an accepted residual adds at most `budget` to the gap, and changes
        `D u` by at most the fraction `field_rtol`. The default accepts no residual."""
        return ResidualBound(self.comm)

    def residual_scale(self) -> float:
        """The size of the forces in the residual. It replaces a larger initial residual as the
        scale of a relative test, since boundary data can make the initial residual huge."""
        return math.inf

    def energy(self) -> float | None:
        return None

    def smooth_energy(self) -> float:
        """`E(u)` if all laws are smooth and `E` is known, and otherwise infinity."""
        return math.inf

    def field_error(self, negligible: float) -> float:
        """The relative error of `D u` that the gap does not see, or 0 if that is negligible."""
        return 0.0

    def is_beyond_a_bound(self) -> bool:
        return False

    def estimated_equilibrium(self) -> float:
        """`r.M^-1 r / 2`, with the preconditioner `M` for `S`. It may be far below
        `r.S^-1 r / 2`."""
        residual = self.equilibration().residual
        change = residual.duplicate()
        self.inner.precondition(residual, change)
        energy = abs(residual.dot(change)) / 2
        change.destroy()
        return float(energy) if math.isfinite(energy) else math.inf
