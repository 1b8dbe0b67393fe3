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
    """A copy of `sigma` on its way to `D^T w sigma = f`."""

    sigma: Floats
    residual: PETSc.Vec  # `D^T w sigma - f`, as a right side for `S`
    # The relative change of the fields that the corrections so far call for.
    field_change: float

    def corrected(self, d: PETSc.Vec) -> Equilibration:
        """With `sigma - K D d`."""

    def force_sizes(self) -> Floats:
        """`|D|^T w |sigma| + |f|`, which sets the rounding of each entry of `residual`."""

    def gap(self) -> Gap:
        """Of this `sigma` and the system's `u`, as if the residual were zero."""


@dataclass(frozen=True)
class ResidualBound:
    """`sum weights r^2` bounds the energy of the flux that removes a residual `r`, for as long as
    that sum is at most `budget`."""

    comm: MPI.Comm
    weights: Floats | None = None
    budget: float = 0.0

    def energy(self, residual: PETSc.Vec) -> float:
        if self.weights is None:
            return math.inf
        return total(self.comm, self.weights @ residual.array_r**2)


class Certifiable(ABC):
    """Every method is collective."""

    comm: MPI.Comm
    inner: FallbackChain[Any]
    # Whether F* has a curvature everywhere, so that a small change of sigma costs little.
    is_smooth = True
    is_singular = False  # whether D is known to have a kernel
    # If so, the gap is that of a model of the host's law, and PETSc counts the residuals itself.
    calls_the_host = False

    @property
    @abstractmethod
    def u(self) -> Floats: ...

    @abstractmethod
    def gap(self) -> Gap:
        """As if `sigma` were in equilibrium."""

    @abstractmethod
    def equilibration(self) -> Equilibration:
        """From the present `sigma`."""

    @abstractmethod
    def renew_blocks(self, tolerance: float) -> None:
        """Gives `inner` the `S` of the present iterate."""

    @abstractmethod
    def flux_at_rest(self) -> Floats | None:
        """If `u` has no strain, and a flux that the laws allow there carries the load."""

    @abstractmethod
    def load_norm(self) -> float:
        """What the paper's stopping test divides by."""

    def residual_bound(self, budget: float, field_rtol: float) -> ResidualBound:
        """A residual within its budget costs at most this one, and changes `D u` by at most that
        share. No residual is, unless the mesh and the laws are known well enough."""
        return ResidualBound(self.comm)

    def residual_scale(self) -> float:
        """A first residual above this is no measure: boundary data can make it huge."""
        return math.inf

    def energy(self) -> float | None:
        return None

    def smooth_energy(self) -> float:
        """`E(u)` where the laws are smooth, and otherwise or if unknown infinity."""
        return math.inf

    def field_error(self, negligible: float) -> float:
        """The relative error of `D u` that the gap does not see, or 0 if that is negligible."""
        return 0.0

    def is_beyond_a_bound(self) -> bool:
        return False

    def estimated_equilibrium(self) -> float:
        """`r.S^-1 r / 2` by the preconditioner, which may be far too small."""
        residual = self.equilibration().residual
        change = residual.duplicate()
        self.inner.precondition(residual, change)
        energy = abs(residual.dot(change)) / 2
        change.destroy()
        return float(energy) if math.isfinite(energy) else math.inf
