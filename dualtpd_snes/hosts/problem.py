"""`SaddleProblem`, the problem as a program meets it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from petsc4py import PETSc

from ..core.certifier import GapCertifier
from ..core.inequalities import Place
from ..core.iterate import ContactForces, Iterate
from ..core.methods.options import GAP_RTOL
from ..core.problem import Problem, Term
from ..laws.base import Law
from ..laws.density import Density
from ..linalg.fallback import FallbackHistory
from ..runtime.arrays import Floats
from ..runtime.errors import InputError, collectively, warn
from ..runtime.parallel import anywhere
from ..snes import outer_test
from ..snes.attachment import Attachment
from ..snes.formulations import attach
from ..snes.refusals import refuse_foreign_residual
from .arguments import (
    Followed,
    check_term,
    checked_constraints,
    checked_load,
    checked_offset,
    checked_term,
)
from .constraints import GivenConstraints
from .inequalities import GivenInequalities


class SaddleProblem(Problem):
    """The minimisation of `E(u) = sum_i w_i F((D u)_i + offset_i) - load.u`, for a PETSc SNES.

    The sum is over quadrature points `i`. The solver also finds the flux `sigma_i`, which is
    `grad F` at each point. See docs/python.md.

    - `D` is a PETSc matrix, or on one rank a SciPy one. With `n` components at a point, its row
      `n i + j` gives component `j` at point `i`.
    - `weights` holds `w_i > 0` for each of this rank's points.
    - `law` is the `Law` or the `Density` that defines `F`.
    - `load` is a PETSc vector, or this rank's entries.
    - `fixed` and `values` prescribe `u[fixed] = values`, by positions in this rank's part of `u`.
    - `offset` has a vector for each point, such as minus a remanence.
    - `singular` says that `D` has a kernel among the free unknowns. The load must be orthogonal to
      that kernel.

    This solves `-(|u'|^2 u')' = 1` with `u(0) = u(1) = 0`, whose peak is `(3/4) (1/2)^(4/3)`:

    >>> import numpy as np
    >>> from petsc4py import PETSc
    >>> from scipy import sparse
    >>> from dualtpd_snes import PowerLaw
    >>> n = 200
    >>> D = sparse.diags([-n, n], [0, 1], (n, n + 1), dtype=float)
    >>> weights, load = np.full(n, 1 / n), np.full(n + 1, 1 / n)
    >>> problem = SaddleProblem(D, weights, PowerLaw(4), load, fixed=[0, n])
    >>> snes = PETSc.SNES().create(problem.comm)
    >>> x = problem.attach(snes)
    >>> snes.setType("dualtpd")
    >>> snes.solve(None, x)
    >>> sigma, u = problem.split(x)
    >>> print(f"{u.max():.3f}", problem.gap(x) < 1e-8)
    0.298 True
    """

    def __init__(
        self,
        D: Any,
        weights: ArrayLike,
        law: Law | Density,
        load: PETSc.Vec | ArrayLike,
        *,
        fixed: ArrayLike = (),
        values: ArrayLike = 0.0,
        offset: ArrayLike | None = None,
        singular: bool = False,
    ) -> None:
        first = checked_term(D, weights, law, offset)
        vector, is_shared = first.operator.vector(), isinstance(load, PETSc.Vec)
        with collectively(first.operator.comm):
            given = load.array_r if isinstance(load, PETSc.Vec) else load
            vector.array[:] = checked_load(given, vector.getLocalSize())
            positions, fixed_values = checked_constraints(fixed, values, vector.getLocalSize())
        super().__init__(first, load if is_shared else vector, positions, fixed_values, singular)
        self._given_fixed, self._given_values = np.array(fixed), Followed(values)
        self._given_load, self._given_offsets = Followed(load), [Followed(offset)]
        self._states = [first.operator.state]
        self._given_constraints, self._preconditions = GivenConstraints(), False
        self._given_inequalities = GivenInequalities()
        # Collective. For a library whose data live in its own objects.
        self.read_host_data: Callable[[], None] | None = None

    def add_term(
        self, D: Any, weights: ArrayLike, law: Law | Density, *, offset: ArrayLike | None = None
    ) -> Term:
        """Adds `sum_i w_i F((D u)_i + offset_i)` to the energy, and returns the new term.

        The arguments are as for the constructor. With `D = I`, the term is a reaction or a time
        step's mass term. Call this before `attach`.
        """
        term = checked_term(D, weights, law, offset)
        template = term.operator.vector()
        with collectively(self.comm):
            if template.getSizes() != self.sizes:
                raise InputError("every term's D needs the same columns on each rank")
        template.destroy()
        self.add(term)
        self._given_offsets.append(Followed(offset))
        self._states.append(term.operator.state)
        return term

    def constrain(self, B: Any, values: PETSc.Vec | ArrayLike = 0.0) -> None:
        """Adds the constraint `B u = values`. See docs/constraints.md.

        `B` is a PETSc matrix, or a vector for one row; on one rank, a SciPy or NumPy one too.
        `values` is one number, or one for each of this rank's rows.
        """
        if self._preconditions:
            refuse_foreign_residual(is_constrained=True)
        self._given_constraints.add(self, B, values)
        self.is_constrained = True

    def bound(
        self, lower: PETSc.Vec | ArrayLike | None = None, upper: PETSc.Vec | ArrayLike | None = None
    ) -> None:
        """Restricts the minimum to `lower <= u <= upper`, in place of any earlier bounds.

        Each is a number, or has an entry for each of this rank's unknowns, with an infinity for no
        bound. Later changes of a vector or an array are followed. See docs/contact.md.

        A string that is pushed down onto a floor lifts off at `x = 1/4`, so the floor carries half
        of the load:

        >>> import numpy as np
        >>> from petsc4py import PETSc
        >>> from scipy import sparse
        >>> from dualtpd_snes import LinearLaw
        >>> n = 200
        >>> D = sparse.diags([-n, n], [0, 1], (n, n + 1), dtype=float)
        >>> weights, load = np.full(n, 1 / n), np.full(n + 1, -1 / n)
        >>> problem = SaddleProblem(D, weights, LinearLaw(), load, fixed=[0, n])
        >>> problem.bound(lower=-1 / 32)
        >>> snes = PETSc.SNES().create(problem.comm)
        >>> u = problem.attach(snes, "primal")
        >>> snes.setType("dualtpd")
        >>> snes.solve(None, u)
        >>> print(f"{u.min()[1]:.5f} {problem.contact_force(u).sum():.3f}")
        -0.03125 0.500
        """
        self._given_inequalities.bound(self, lower, upper)
        self.inequalities = self._given_inequalities.current(self)

    def name_places(self, place: Place) -> None:
        """Lets messages about bounds name an unknown's place, and not its number."""
        self._given_inequalities.place = place

    def add_inequality(self, B: Any, values: PETSc.Vec | ArrayLike = 0.0) -> None:
        """Adds the inequalities `B u >= values`, such as contact along a normal.

        The arguments are as for `constrain`. See docs/contact.md.
        """
        self._given_inequalities.add(self, B, values)
        self.inequalities = self._given_inequalities.current(self)

    def refresh(self) -> None:
        if self.read_host_data:
            self.read_host_data()
        with collectively(self.comm):
            if (load := self._given_load.changed()) is not None:
                self.load.array[:] = load
            checked_load(self.load.array_r, self.sizes[0])
            if (values := self._given_values.changed()) is not None:
                self.values = checked_constraints(self._given_fixed, values, self.sizes[0])[1]
            for term, given in zip(self.terms, self._given_offsets, strict=True):
                if (offset := given.changed()) is not None:
                    term.offset = checked_offset(offset, term.shape)
                check_term(term)
        states = [term.operator.state for term in self.terms]
        if anywhere(self.comm, states != self._states):
            self._states, self._schur = states, None
        self.constraint = self._given_constraints.current(self)
        self.inequalities = self._given_inequalities.current(self)

    def attach(self, snes: PETSc.SNES, formulation: str = "saddle") -> PETSc.Vec:
        """Gives `snes` this problem's residual and Jacobian, and returns a start vector to solve
        for.

        The vector is `(sigma, u)` for the formulation "saddle", and `u` for "primal".
        """
        attachment = Attachment(self, formulation)
        x = attach(attachment, snes)
        outer_test.install(attachment, snes)
        return x

    def precondition(self, snes: PETSc.SNES) -> None:
        """Lets `dualtpd` solve or precondition `snes`, which keeps its own callbacks for `u`."""
        refuse_foreign_residual(self.is_constrained)
        attachment, self._preconditions = Attachment(self, "primal"), True
        attachment.put_on(snes)
        outer_test.install(attachment, snes)

    def split(self, x: PETSc.Vec) -> tuple[Floats, Floats]:
        """Copies of this rank's `sigma` and `u` in `x`. `sigma` is the first term's, as an array
        (points, components)."""
        iterate = self._iterate(x)
        return iterate.states[0].s, iterate.u.array_r.copy()

    def sigma(self, x: PETSc.Vec, term: Term | int = 0) -> Floats:
        """A copy of this rank's `sigma` of one term, (points, components).

        `term` is what `add_term` returned, or a position: 0 is the constructor's term.
        """
        found = [k for k, each in enumerate(self.terms) if each is term or k == term]
        if not found:
            raise InputError(f"the problem has no such term: it has {len(self.terms)}, from 0")
        return self._iterate(x).states[found[0]].s

    def energy(self, x: PETSc.Vec) -> float:
        """`E(u)` of a vector of either formulation."""
        return self._iterate(x).energy()

    def multiplier(self, x: PETSc.Vec) -> Floats:
        """This rank's entries of the Lagrange multiplier `m`, with `D^T w sigma + B^T m = load`.

        They are in the order of the calls to `constrain`. This costs up to a few solves.
        """
        if not self.is_constrained:
            raise InputError("the problem has no multiplier: call its constrain(B) first")
        self.refresh()
        if not self.constraint:
            return np.empty(0)
        certifier, force = GapCertifier(self, FallbackHistory()), self.vector()
        try:
            if (sigma := certifier.equilibrated_sigma(x)) is None:
                warn(self.comm, "The multiplier is unknown: no sigma could be put in equilibrium.")
                return np.full(len(self.constraint.values), np.nan)
            problem = certifier.system.problem
            problem.force(problem.split_sigma(sigma), force)
            return self.constraint.multiplier(force)
        finally:
            certifier.destroy()
            force.destroy()

    def contact_force(self, x: PETSc.Vec) -> Floats:
        """The force of all bounds and inequalities on each of this rank's unknowns, so that
        `D^T w sigma = load + force`. It is 0 off the contact set. This costs up to a few solves."""
        if (contact := self._contact(x)) is None:
            return np.zeros(self.sizes[0])
        return contact.at_unknowns(contact.forces * contact.in_contact)

    def inequality_multiplier(self, x: PETSc.Vec) -> Floats:
        """This rank's entries of `l >= 0`, with which `B u >= values` exerts the force `B^T l`.

        They are in the order of the calls to `add_inequality`, and 0 off the contact set. This
        costs up to a few solves.
        """
        contact, general = self._contact(x), self._given_inequalities.general
        if general is None:
            raise InputError("the problem has no such multiplier: call its add_inequality(B) first")
        multiplier = np.zeros(general.given.getLocalSize()[0])
        if contact:
            own = contact.inequalities.rows.parts(contact.forces * contact.in_contact)[2]
            multiplier[general.kept] = general.scales * own
        return multiplier

    def _contact(self, x: PETSc.Vec) -> ContactForces | None:
        self.refresh()
        if not self.inequalities:
            return None
        certifier = GapCertifier(self, FallbackHistory())
        try:
            is_known = certifier.equilibrated_sigma(x) is not None
            contact = certifier.system.contact_forces()
            assert contact is not None
            if not is_known:
                warn(
                    self.comm, "The contact force is unknown: no sigma could be put in equilibrium."
                )
                contact.forces[:] = np.nan
            return contact
        finally:
            certifier.destroy()

    def gap(self, x: PETSc.Vec) -> float:
        """The relative duality gap of `x`, from any solver, or infinity if it cannot be confirmed.

        It bounds `(E(u) - min E) / sum w |sigma . g|`; see docs/certificate.md. This costs up to a
        few solves.
        """
        self.refresh()
        certifier, tolerance = GapCertifier(self, FallbackHistory()), GAP_RTOL.default
        try:
            gap = certifier.gap(x, tolerance).relative
            # The error of the certifier's own sigma may be most of so small a gap.
            while gap < tolerance / 3 and tolerance > 1e-17:
                tolerance = max(min(gap, tolerance * 1e-4), 1e-18)
                certifier.use(self)
                gap = min(gap, certifier.gap(x, tolerance).relative)
            return gap
        finally:
            certifier.destroy()

    def _iterate(self, x: PETSc.Vec) -> Iterate:
        self.refresh()
        return Iterate.of(self, x)
