"""`from_ufl`: the problem that a DOLFINx energy states."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from dolfinx import fem
from mpi4py import MPI
from petsc4py import PETSc

from ...linalg.complement import Schur
from ...runtime.arrays import digest
from ...runtime.errors import InputError
from ...runtime.parallel import anywhere
from ...runtime.petsc_compat import refusals_as_input_errors
from ...snes import outer_test
from ...snes.attachment import Attachment
from ...snes.formulations import attach
from ..problem import SaddleProblem
from .host_forms import HostForms
from .kernel import Kernel
from .points import Geometry
from .preconditioning import preconditioning_for
from .space import Space
from .splitting import Splitter
from .summands import Summand, naming, orders_in, summands_of, terms_with
from .tabulated import TabulatedLoad, TabulatedTerm

# The form compiler rounds small entries of its tables.
_AGREEMENT = 1e-7


def from_ufl(energy: Any, u: Any, bcs: Sequence[Any] = ()) -> FormProblem:
    """The problem of minimising the convex UFL form `energy` over the DOLFINx function `u`.

    `bcs` holds Dirichlet conditions. The operators, the laws and the load are read from the form,
    and a form that cannot be used raises InputError. The result is a `SaddleProblem` whose
    `solve()` writes the minimiser into `u`. See docs/fenics.md.

    This solves `-(|u'|^2 u')' = 1` with `u(0) = u(1) = 0`, whose peak is `(3/4) (1/2)^(4/3)`:

    >>> import ufl
    >>> from dolfinx import fem, mesh
    >>> from mpi4py import MPI
    >>> line = mesh.create_unit_interval(MPI.COMM_SELF, 200)
    >>> make_space = getattr(fem, "functionspace", fem.FunctionSpace)  # for any version
    >>> V = make_space(line, ("Lagrange", 1))
    >>> ends = fem.locate_dofs_geometrical(V, lambda x: abs(x[0] - 0.5) > 0.499)
    >>> bcs = [fem.dirichletbc(fem.Function(V), ends)]
    >>> u = fem.Function(V)
    >>> energy = (ufl.inner(ufl.grad(u), ufl.grad(u)) ** 2 / 4 - u) * ufl.dx
    >>> snes = from_ufl(energy, u, bcs).solve()
    >>> print(f"{u.x.array.max():.3f}")
    0.298
    """
    if not isinstance(u, fem.Function) or u.x.array.dtype != np.float64:
        raise InputError("u must be a Function of DOLFINx, with real values of double precision")
    return FormProblem(energy, u, list(bcs) if isinstance(bcs, Sequence) else [bcs])


class FormProblem(SaddleProblem):
    """The `SaddleProblem` that `from_ufl` returns, with a `solve` method. Its unknowns have the
    numbering and the partition of the function `u`."""

    _kernel: Kernel
    _is_load_checked: bool

    def __init__(self, energy: Any, u: Any, bcs: list[Any]) -> None:
        self._space = space = Space(u.function_space, u.ufl_shape)
        self._host, self._bcs = HostForms(energy, u, space.layout), space.checked(bcs)
        summands = summands_of(energy, u, space.has_constant_slopes)
        if energy.ufl_domains()[0] != space.mesh.ufl_domain():
            raise InputError("the energy must be an integral over the mesh of u")
        _refuse_views(energy, u, space.layout.comm)
        nonlinear = [each.body for each in summands if each.body.degree > 1]
        if not nonlinear:
            raise InputError("the energy has no minimum to find: no term is more than linear in u")
        self._tags = _tags_of(energy, summands)
        geometry, self._mesh_state = Geometry(space.mesh, self._tags), digest(space.mesh.geometry.x)
        splitter = Splitter(summands, u, geometry.gdim)
        self._loads = [TabulatedLoad(each, space, geometry) for each in splitter.loads()]
        self._sums = _convex_terms(splitter, space, geometry)

        first, *others = self._sums
        fixed = np.flatnonzero(~np.isinf(space.boundary_values(self._bcs)))
        super().__init__(
            first.term.operator, first.term.weights, first.law, space.layout.vector(), fixed=fixed
        )
        for each in others:
            self.add_term(each.term.operator, each.term.weights, each.law)
        self.terms = [each.term for each in self._sums]
        self.preconditioning = preconditioning_for(space, fixed, 0 in orders_in(nonlinear, u))
        self._own_terms, self._is_current = list(self.terms), False
        self._kernel_state: list[int] = []
        self._compared: set[Hashable] = set()
        self._read()
        self.read_host_data = self._read_for_a_solve

    def solve(self) -> PETSc.SNES:
        """Minimises the energy from the values in `u`, and writes the minimiser into `u`.

        Returns the SNES, which reads PETSc's options. If the solve does not converge, raises
        RuntimeError and leaves `u` unchanged.
        """
        start = self._host.read()
        if anywhere(self.comm, not np.isfinite(start).all()):
            raise InputError("u, which is the start, is not finite")
        with refusals_as_input_errors():
            snes, x = self._solver
            snes.setFromOptions()
            x.array[:] = start
            x.array[self.fixed] = self._space.boundary_values(self._bcs)[self.fixed]
            snes.solve(None, x)
        if snes.reason <= 0:
            names = {value: name for name, value in vars(PETSc.SNES.ConvergedReason).items()}
            raise RuntimeError(
                f"{snes.getType()} has not converged: {names[snes.reason]} after {snes.its} steps"
            )
        self._host.write(x.array_r)
        return snes

    def bound(self, lower: Any = None, upper: Any = None) -> None:
        """As `SaddleProblem.bound`. A bound may also be a Function in the space of `u`."""
        owned = slice(self.sizes[0])
        self._schur = None
        super().bound(
            *(f.x.array[owned] if isinstance(f, fem.Function) else f for f in (lower, upper))
        )

    def energy(self, x: PETSc.Vec) -> float:
        """The form's value, as DOLFINx assembles it, with any terms that were added."""
        iterate = self._iterate(x)
        added = sum(part.energy() for part in iterate.states[len(self._own_terms) :])
        return self._host.energy(iterate.u.array_r) + float(self.comm.allreduce(added))

    @property
    def schur(self) -> Schur:
        """The assembler of `S`. It puts 1 on the diagonal for unknowns that no term reads, which
        multigrid needs."""
        if self._schur is None:
            first, unread = self.terms[0], np.flatnonzero(self._kernel.unread & self._is_alone)
            rows = np.union1d(self.fixed, unread)
            first.assembler = first.operator.assembler(first.weights, rows, self.singular)
        return super().schur

    @property
    def _is_alone(self) -> bool:
        """Whether the problem has no added term, constraint or inequality, any of which could
        remove the form's kernel."""
        is_held = self.is_constrained or self._given_inequalities or self.solver_limits
        return not is_held and len(self.energy_terms) == len(self._sums)

    @cached_property
    def _solver(self) -> tuple[PETSc.SNES, PETSc.Vec]:
        snes, attachment = PETSc.SNES().create(self.comm), Attachment(self, "primal")
        attachment.seeks_residual = True
        has_other_type = PETSc.Options().getString("snes_type", "dualtpd") != "dualtpd"
        x = attach(
            attachment, snes, jacobian=has_other_type or PETSc.Options().hasName("npc_snes_type")
        )
        outer_test.install(attachment, snes)
        snes.setType("dualtpd")
        return snes, x

    def _read_for_a_solve(self) -> None:
        self._read()
        if self._is_alone and not self._is_load_checked:
            self._kernel.check(self.load, self._load_sizes)
            self._is_load_checked = True

    def _read(self) -> None:
        space, integrals = self._space, [*self._sums, *self._loads]
        values = space.boundary_values(self._bcs)[self.fixed]
        if anywhere(self.comm, not np.isfinite(values).all()):
            raise InputError("the boundary values are not finite")
        self.values = values
        if anywhere(self.comm, (state := digest(space.mesh.geometry.x)) != self._mesh_state):
            geometry, self._mesh_state = Geometry(space.mesh, self._tags), state
            vars(space).pop("rigid_motions", None)
            for each in integrals:
                each.place_on(geometry)
        was_current, self._is_current = self._is_current, False
        has_changed = [each.update() for each in integrals]
        if any(has_changed) or not was_current:
            self._take_changes()
        self._is_current = True

    def _take_changes(self) -> None:
        self.load.set(0)
        self._load_sizes, self._is_load_checked = np.zeros(self.sizes[0]), False
        for each in self._loads:
            self.load.axpy(1, each.vector)
            self._load_sizes += each.sizes
        if (state := [term.operator.state for term in self._own_terms]) != self._kernel_state:
            self._kernel = Kernel.of(self._space, self._own_terms, self.fixed)
            self._kernel_state, self.singular = state, self._kernel.is_singular
        # While a coefficient is zero, it hides its term from the comparison.
        zeros = np.array(
            [z for each in (*self._sums, *self._loads) for z in each.data.zeros()], bool
        )
        self.comm.Allreduce(MPI.IN_PLACE, zeros, MPI.LAND)
        if zeros.tobytes() not in self._compared:
            self._compare_with_the_host()
            self._compared.add(zeros.tobytes())

    def _compare_with_the_host(self) -> None:
        own = copy.copy(self)
        own.terms = self._own_terms
        if (difference := self._host.difference_from(own, self._load_sizes)) <= _AGREEMENT:
            return
        for each in self._sums:
            if each.points.is_substitute:
                with naming(*each.integral.names):
                    raise InputError(
                        f"its quadrature of degree {each.integral.rule.degree} has a negative "
                        "weight, which is not convex. Give its measure another degree"
                    )
        with naming(
            *(name for each in (*self._sums, *self._loads) for name in each.integral.names)
        ):
            raise InputError(
                f"the residual of its parts differs from that of DOLFINx by {difference:.2g}"
            )


def _refuse_views(energy: Any, u: Any, comm: MPI.Comm) -> None:
    """UFL takes `u.sub(0)` for data, so it would keep its values from before the solve."""
    for each in energy.coefficients():
        is_other = each is not u and isinstance(each, fem.Function)
        if is_other and anywhere(comm, np.may_share_memory(each.x.array, u.x.array)):
            with naming(*terms_with(energy, u, each)):
                raise InputError(
                    "it has another Function with the values of u, as from u.sub or u.split. "
                    "Write u[i] instead"
                )


def _tags_of(energy: Any, summands: list[Summand]) -> dict[bool, Any]:
    """The mesh tags for each kind of integral in the form: False for cells, True for facets."""
    tags = {}
    for on_facets in {each.region.on_facets for each in summands}:
        integrals = energy.integrals_by_type("exterior_facet" if on_facets else "cell")
        found = [each.subdomain_data() for each in integrals if each.subdomain_data() is not None]
        if any(each is not found[0] for each in found):
            raise InputError("all measures of one kind must have the same subdomain_data")
        tags[on_facets] = found[0] if found else None
    for each in summands:
        if each.region.tag is not None and tags[each.region.on_facets] is None:
            with naming(each.name):
                raise InputError("its measure has a tag, but no subdomain_data")
    return tags


def _convex_terms(splitter: Splitter, space: Space, geometry: Geometry) -> list[TabulatedTerm]:
    """The terms of the finest split of the energy in which each term is convex, or else of a split
    in which each is convex on a range of strains."""
    refusals = []
    for finely, allows_range in ((True, False), (False, False), (True, True), (False, True)):
        # A sum of functions of a scalar u is convex on a wider range than its parts.
        integrals = splitter.terms(finely, joins_values=allows_range)
        terms = [TabulatedTerm(each, space, geometry) for each in integrals]
        try:
            for term in terms:
                term.allows_range = allows_range
                term.update()
                term.allows_range = True  # for later data
            return terms
        except InputError as error:
            refusals.append(error)
    raise refusals[0]
