"""The problem `min sum w F(D u + offset) - load.u` and its saddle system."""

from __future__ import annotations

import copy
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace

import numpy as np
from petsc4py import PETSc

from ..laws.density import Density
from ..laws.kernels.choice import Material
from ..laws.kernels.contact import OneSided
from ..linalg.complement import Schur, SchurMatrix
from ..linalg.constraint import Constraint
from ..linalg.operators.base import Assembler, Operator
from ..linalg.operators.inequality_rows import SchurWithRows
from ..linalg.preconditioning import LinearisedTerm, Preconditioning
from ..runtime.arrays import Floats, Ints, chunks
from ..runtime.parallel import anywhere
from .inequalities import Inequalities, Limits
from .sensitivity import Sensitivity


@dataclass
class Term:
    """One sum `sum w F(D u + offset)` of the energy, with its own part of `sigma`."""

    operator: Operator
    weights: Floats
    law: Material
    offset: Floats | None = None
    assembler: Assembler | None = None
    # Collective. Masses `m` of the owned unknowns with `sum m v^2 <= sum w |D v|^2`, if known.
    friedrichs_masses: Callable[[], Floats] | None = None
    # For the augmented formulation's multiplier: averages values at the curl term's points on
    # this term's points.
    average: Callable[[Floats], Floats] | None = None
    # Whether `sigma = g` in this term, so that a `State` need not store its `sigma`.
    follows_u: bool = False
    # The host's own density, if `law` was recognised from that density's values.
    stands_for: Density | None = None
    # A context that puts the host's name for this term into an InputError.
    naming: Callable[[], AbstractContextManager[None]] = nullcontext

    @property
    def shape(self) -> tuple[int, int]:
        return self.operator.points, self.operator.components

    def strain(self, u: PETSc.Vec, out: Floats | None = None) -> Floats:
        """`g = D u + offset`."""
        out = np.empty(self.shape) if out is None else out
        self.operator.apply(u, out)
        if self.offset is not None:
            out += self.offset
        return out


class Problem:
    """The terms, the load and the prescribed values `u[fixed] = values` of a minimisation.

    Users meet the subclass `SaddleProblem`, which checks its arguments.
    """

    def __init__(
        self, first: Term, load: PETSc.Vec, fixed: Ints, values: Floats, singular: bool
    ) -> None:
        self.comm, self.terms = first.operator.comm, [first]
        self.load, self.fixed, self.values, self.singular = load, fixed, values, singular
        self.sizes: tuple[int, int] = load.getSizes()
        self.preconditioning = Preconditioning(first.operator.components)
        self._schur: Schur | None = None
        self._sensitivities: dict[int, tuple[tuple[int, int], Sensitivity]] = {}
        # `refresh` creates the constraint, and replaces it when `B` has changed.
        self.constraint: Constraint | None = None
        self.is_constrained = False
        # Those fixed unknowns in whose place a host's vector has the constraint's multipliers.
        self.multipliers: Ints = np.empty(0, np.int64)
        # `refresh` makes these too. A solver steps on `with_contact()`, where they are a term.
        self.inequalities: Inequalities | None = None
        self.solver_limits: Limits | None = None  # of the SNES that has last solved it
        self._with_rows: list[SchurWithRows] = []  # at most one, which copies share
        # Whether the problem was read from a host whose residual equals `stated_residual`.
        self.is_hosts_own = False
        # From the terms' works to `Gap.scale`.
        self.gap_scale: Callable[[list[float]], float] | None = None

    def refresh(self) -> None:
        """Collective. Reads again any data that their owner has changed."""

    def add(self, term: Term) -> None:
        self.terms.append(term)
        self._schur = None
        if type(self.preconditioning) is Preconditioning:
            self.preconditioning = Preconditioning(max(t.operator.components for t in self.terms))

    @property
    def energy_terms(self) -> list[Term]:
        """The terms without that of the inequalities. A saddle vector holds only their `sigma`."""
        return [term for term in self.terms if not isinstance(term.law, OneSided)]

    def with_contact(self) -> Problem:
        """The problem with its inequalities as a last term, whose `sigma` is minus their force."""
        if (found := self.inequalities) is None:
            return self
        others = self.schur.others if isinstance(self.schur, SchurWithRows) else self.schur
        if not any(each.fits(others, found.rows) for each in self._with_rows):
            self._with_rows[:] = [SchurWithRows(others, found.rows, self.fixed)]
        problem = copy.copy(self)
        contact = Term(found.rows, np.ones(found.rows.points), found.law, found.offset)
        problem.terms, problem._schur = [*self.energy_terms, contact], self._with_rows[0]
        return problem

    def sensitivity(self, index: int) -> Sensitivity:
        """Collective. The `Sensitivity` of the term `index`, cached until its `D` changes."""
        term = self.terms[index]
        key, known = (id(term.operator), term.operator.state), self._sensitivities.get(index)
        if known is None or anywhere(self.comm, known[0] != key):
            known = key, Sensitivity(term.operator, term.weights, self.fixed)
            self._sensitivities[index] = known
        return known[1]

    def linearised(self, blocks: list[Floats]) -> list[LinearisedTerm]:
        pairs = zip(self.terms, blocks, strict=True)
        return [LinearisedTerm(term.operator, term.weights, own) for term, own in pairs]

    @property
    def sigma_size(self) -> int:
        return sum(points * components for points, components in (t.shape for t in self.terms))

    def split_sigma(self, sigma: Floats) -> list[Floats]:
        """Views of each term's part of a flat array."""
        pieces, start = [], 0
        for points, components in (term.shape for term in self.terms):
            pieces.append(sigma[start : start + points * components].reshape(points, components))
            start += points * components
        return pieces

    def free_load(self) -> Floats:
        """The load in the free rows, less any part that a constraint's multiplier carries."""
        load: Floats = self.load.array_r.copy()
        load[self.fixed] = 0
        return self.constraint.unsupported(load) if self.constraint else load

    def load_norm(self) -> float:
        load = self.free_load()
        return float(np.sqrt(self.comm.allreduce(load @ load)))

    def vector(self) -> PETSc.Vec:
        return self.terms[0].operator.vector()

    def strains(self, du: PETSc.Vec, out: Floats) -> list[Floats]:
        """Each term's `D du`, as views of the flat `out`."""
        views = self.split_sigma(out)
        for term, view in zip(self.terms, views, strict=True):
            term.operator.apply(du, view)
        return views

    def transposed(self, fields: list[Floats], out: PETSc.Vec, absolute: bool = False) -> None:
        """`out = sum D^T w field`, or `sum |D|^T w |field|`; zero in the fixed rows."""
        for index, (term, field) in enumerate(zip(self.terms, fields, strict=True)):
            target, D = out.duplicate() if index else out, term.operator
            (D.apply_absolute_transpose if absolute else D.apply_transpose)(
                term.weights, field, target
            )
            if index:
                out.axpy(1, target)
                target.destroy()
        out.array[self.fixed] = 0

    def equilibrium_residual(self, fields: list[Floats], out: PETSc.Vec) -> None:
        """`out = sum D^T w field - load + B^T m`, with the multiplier `m` that minimises
        `|out|`."""
        self.force(fields, out)
        self.project(out)

    def force_sizes(self, fields: list[Floats]) -> Floats:
        """`sum |D|^T w |field| + |load| + |B|^T |m|`, which scales the rounding error of each entry
        of `equilibrium_residual`."""
        sizes = self.vector()
        self.transposed(fields, sizes, absolute=True)
        result: Floats = sizes.array_r + np.abs(self.load.array_r)
        if self.constraint:
            self.force(fields, sizes)
            result += self.constraint.reaction_sizes(sizes)
        sizes.destroy()
        return result

    def project(self, vector: PETSc.Vec) -> None:
        """Projects the vector on the kernel of the constraint's `B`, if there is a constraint."""
        if self.constraint:
            self.constraint.project(vector)

    def force(self, fields: list[Floats], out: PETSc.Vec) -> None:
        """`out = sum D^T w field - load`, zero in the fixed rows."""
        self.transposed(fields, out)
        out.axpy(-1, self.load)
        out.array[self.fixed] = 0

    def stated_residual(self, u: PETSc.Vec, out: PETSc.Vec) -> list[Floats]:
        """`out = E'(u)`, by the host's own densities in place of the recognised laws. Returns each
        term's flux."""
        fluxes = [term.strain(u) for term in self.terms]
        for term, flux in zip(self.terms, fluxes, strict=True):
            assert term.stands_for is not None
            for run in chunks(len(flux)):
                flux[run] = term.stands_for.at(run).gradient(flux[run])
        self.force(fluxes, out)
        return fluxes

    def use_schur(self, schur: Schur) -> None:
        self._schur = schur

    @property
    def schur(self) -> Schur:
        if self._schur is None:
            assemblers = [
                term.assembler or term.operator.assembler(term.weights, self.fixed, self.singular)
                for term in self.terms
            ]
            self._schur = SchurMatrix(assemblers, [term.weights for term in self.terms], self.fixed)
        return self._schur

    def with_own_data(self) -> Problem:
        """A copy with its own load and prescribed values, which the caller may change."""
        problem = copy.copy(self)
        problem._schur, problem.load, problem.values = (
            self.schur,
            self.load.copy(),
            self.values.copy(),
        )
        return problem

    def with_right_side(self, b: PETSc.Vec) -> Problem:
        """The problem whose residual is this problem's minus `b`, except in the fixed rows."""
        shifted = self.with_own_data()
        b_sigma, b_u = np.split(b.array_r, [b.getLocalSize() - self.sizes[0]])
        shifted.load.array[:] += b_u
        if b_sigma.any():
            shifted.terms = []
            for term, part in zip(self.terms, self.split_sigma(b_sigma), strict=True):
                offset = part / term.weights[:, None] + (0 if term.offset is None else term.offset)
                shifted.terms.append(replace(term, offset=offset))
        return shifted
