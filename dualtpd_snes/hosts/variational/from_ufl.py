"""`from_ufl`, and the problems that it returns."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np
import ufl
from petsc4py import PETSc
from ufl.algorithms import extract_coefficients

from ...runtime.arrays import peak
from ...runtime.errors import InputError
from ...runtime.parallel import anywhere, largest
from ...runtime.petsc_compat import default_options, reason_name, refusals_as_input_errors
from ...runtime.private_memory import outer_solvers
from ...runtime.registration import TYPES
from ...snes import outer_test
from ...snes.attachment import Attachment
from ...snes.formulations import attach
from ...snes.variable_bounds import VI_TYPES, set_limits
from ..forms.measures import is_tabulated
from ..tabulation.library import Host
from .comparison import AGREEMENT
from .newton import direct_solver
from .parts import parts_of_energy
from .problem import FormProblem
from .reader import KEY
from .residual import Residual


def from_ufl(form: Any = None, u: Any = None, bcs: Any = (), *, energy: Any = None) -> Any:
    """The problem that a UFL `form` states for the function `u` of DOLFINx or Firedrake.

    The form is a convex energy to minimise, which may also be passed as `energy`, or a residual `F`
    with one test function. `bcs` holds Dirichlet conditions. The operators, the laws and the load
    are read from the form. The result has the members of a `SaddleProblem`, and its `solve()`
    writes the solution into `u`. See docs/forms.md.

    This solves `-(|u'|^2 u')' = 1` with `u(0) = u(1) = 0`, whose peak is `(3/4) (1/2)^(4/3)`:

    >>> import ufl
    >>> from dolfinx import fem, mesh
    >>> from mpi4py import MPI
    >>> line = mesh.create_unit_interval(MPI.COMM_SELF, 200)
    >>> make_space = getattr(fem, "functionspace", fem.FunctionSpace)  # for any version
    >>> V = make_space(line, ("Lagrange", 1))
    >>> ends = fem.locate_dofs_geometrical(V, lambda x: abs(x[0] - 0.5) > 0.499)
    >>> bcs = [fem.dirichletbc(fem.Function(V), ends)]
    >>> u, v = fem.Function(V), ufl.TestFunction(V)
    >>> F = (u.dx(0) ** 3 * v.dx(0) - v) * ufl.dx
    >>> snes = from_ufl(F, u, bcs).solve()
    >>> print(f"{u.x.array.max():.3f}")
    0.298
    """
    form = energy if form is None else form
    if not isinstance(form, getattr(ufl, "BaseForm", ufl.Form)) or len(form.arguments()) > 1:
        raise InputError("the form must be a UFL energy, or a residual with one test function")
    host = _host_of(u, form)
    host.use_conditions([] if bcs is None else bcs if isinstance(bcs, Sequence) else [bcs])
    if form.arguments():
        if form.arguments()[0].ufl_function_space() != u.ufl_function_space():
            raise InputError("the residual's test function must be in the space of u")
        return ResidualProblem(host, form)
    with_u = (each for each in form.integrals() if u in extract_coefficients(each.integrand()))
    if len(host.space.fields) == 1 and all(is_tabulated(i.integral_type()) for i in with_u):
        return EnergyProblem(host, form)
    # It may be a Lagrangian, or have a load that only the host can assemble.
    return ResidualProblem(host, ufl.derivative(form, u, host.argument(0)))


def _host_of(u: Any, form: Any) -> Host:
    if any(kind.__module__.startswith("firedrake") for kind in type(u).__mro__):
        from ..libraries.firedrake import Firedrake

        return Firedrake(u)
    if not any(kind.__module__.startswith("dolfinx") for kind in type(u).__mro__):
        raise InputError("u must be a Function of DOLFINx or of Firedrake")
    from ..libraries.dolfinx import Dolfinx

    return Dolfinx(u, form)


def _solved(host: Host, solver: Callable[[], tuple[PETSc.SNES, PETSc.Vec]]) -> PETSc.SNES:
    start, values = host.read(host.u), host.boundary_values()
    if anywhere(host.comm, not np.isfinite(start).all()):
        raise InputError("u, which is the start, is not finite")
    with host.holding(start), refusals_as_input_errors():
        snes, x = solver()
        x.array[:] = np.where(np.isinf(values), start, values)
        snes.solve(None, x)
    if snes.reason <= 0:
        raise RuntimeError(
            f"{snes.getType()} has not converged: {reason_name(snes.reason)} after {snes.its} steps"
        )
    host.write(x.array_r)
    return snes


def _needs_a_jacobian() -> bool:
    options = PETSc.Options()
    return bool(
        options.getString("snes_type", "dualtpd") != "dualtpd" or options.hasName("npc_snes_type")
    )


class EnergyProblem(FormProblem):
    """The `SaddleProblem` of an energy, with a `solve` method."""

    def __init__(self, host: Host, energy: Any) -> None:
        self._energy = cache(lambda: host.number(energy))
        residual = cache(
            lambda: host.vector(ufl.derivative(energy, host.u, host.argument(0)), False)
        )
        super().__init__(host, parts_of_energy(host, energy), lambda: residual()())

    def solve(self, bounds: tuple[Any, Any] | None = None) -> PETSc.SNES:
        """Solves from the values in `u`, and writes the solution into `u`. Any `bounds` are passed
        to `bound` first.

        Returns the SNES, which reads PETSc's options. If the solve does not converge, raises
        RuntimeError and leaves `u` unchanged.
        """
        if bounds is not None:
            self.bound(*bounds)

        def solver() -> tuple[PETSc.SNES, PETSc.Vec]:
            self._solver[0].setFromOptions()
            return self._solver

        return _solved(self.host, solver)

    @cached_property
    def _solver(self) -> tuple[PETSc.SNES, PETSc.Vec]:
        snes, attachment = PETSc.SNES().create(self.comm), Attachment(self, "primal")
        attachment.seeks_residual = True
        x = attach(attachment, snes, jacobian=_needs_a_jacobian())
        outer_test.install(attachment, snes)
        snes.setType("dualtpd")
        return snes, x

    def precondition(self, snes: PETSc.SNES) -> None:
        if not self.host.shows_its_forms:
            super().precondition(snes)

    def energy(self, x: PETSc.Vec) -> float:
        """The form's value, as the host assembles it, with any terms that were added."""
        iterate = self._iterate(x)
        added = sum(part.energy() for part in iterate.states[len(self._own_terms) :])
        with self.host.holding(iterate.u.array_r):
            return self._energy()() + float(self.comm.allreduce(added))


class ResidualProblem:
    """The problem of a residual. It passes the members of a `SaddleProblem` on to the problem of
    the residual's convex terms, which is made anew if new data make a term non-convex."""

    def __init__(self, host: Host, form: Any) -> None:
        self._host, self._residual = host, Residual(host, form)

    def __getattr__(self, name: str) -> Any:
        problem = self._residual.problem()
        if problem.has_rest and name in ("attach", "gap", "energy", "multiplier", "contact_force"):
            assert problem.parts.rest is not None
            raise InputError(
                f"{name} needs a convex energy, but {problem.parts.rest.names} is not the "
                "derivative of one. Call solve() or precondition(snes)"
            )
        return getattr(problem, name)

    def bound(self, lower: Any = None, upper: Any = None) -> None:
        """As `SaddleProblem.bound`. A bound may also be a Function in the space of `u`."""
        self._residual.bound(lower, upper)

    def solve(self, bounds: tuple[Any, Any] | None = None) -> PETSc.SNES:
        """As for an energy."""
        if bounds is not None:
            self.bound(*bounds)

        def solver() -> tuple[PETSc.SNES, PETSc.Vec]:
            snes, x = self._solver
            is_direct = _needs_a_jacobian() and not PETSc.Options().hasName("pc_type")
            with default_options("", direct_solver() if is_direct else {}):
                snes.setFromOptions()
            if (limits := self._residual.limits()) and snes.getType() not in TYPES:
                if snes.getType() not in VI_TYPES:
                    raise InputError(f"{snes.getType()} cannot take bounds; use -snes_type dualtpd")
                set_limits(snes, limits, np.flatnonzero(~np.isinf(self._host.boundary_values())))
            return snes, x

        return _solved(self._host, solver)

    @cached_property
    def _solver(self) -> tuple[PETSc.SNES, PETSc.Vec]:
        snes = PETSc.SNES().create(self._host.comm)
        self._residual.give_callbacks(snes, _needs_a_jacobian())
        snes.getDM().setAttr(KEY, _Solver(self._residual, is_own=True))
        snes.setType("dualtpd")
        return snes, self._host.create_vector()

    def precondition(self, snes: PETSc.SNES) -> None:
        """Lets `dualtpd` solve or precondition `snes`, whose own residual must be this one."""
        if not self._host.shows_its_forms:
            snes.getDM().setAttr(KEY, _Solver(self._residual, is_own=False))


class _Solver:
    """A `FormSolver` for our own SNES, or for one whose residual is said to be the form's."""

    default_options: dict[str, object] = {}

    def __init__(self, residual: Residual, is_own: bool) -> None:
        self._residual, self._is_trusted = residual, is_own

    def problem(self, snes: PETSc.SNES) -> FormProblem:
        return self._residual.problem()

    def solve(self, snes: PETSc.SNES, by_dualtpd: Callable[[], tuple[str, ...]]) -> tuple[str, ...]:
        if not self._is_trusted and not next(outer_solvers(snes), snes).getIterationNumber():
            self._check(snes)
        return self._residual.solve(snes, by_dualtpd, self._residual.give_callbacks)

    def _check(self, snes: PETSc.SNES) -> None:
        """Compares the two residuals near the start."""
        host, x = self._residual.host, snes.getSolution().duplicate()
        if anywhere(host.comm, x.getLocalSize() != len(values := host.boundary_values())):
            raise InputError("the SNES must have the unknowns of u, shared out in the same way")
        start, f, is_free = (
            snes.getSolution().array_r,
            snes.getFunction()[0].duplicate(),
            np.isinf(values),
        )
        size = 1e-3 * (snes.getSolution().norm(PETSc.NormType.INFINITY) or 1.0)
        x.array[:] = np.where(
            is_free, start + size * np.random.default_rng(0).random(len(start)), values
        )
        snes.computeFunction(x, f)
        theirs = f.array_r.copy()
        self._residual.evaluate(snes, x, f)
        misfit, size = largest(
            host.comm, [peak(np.nan_to_num(a)) for a in (f.array_r - theirs, theirs)]
        )
        if misfit > AGREEMENT * size:
            raise InputError(
                f"the SNES's residual differs from the form's by {misfit / size:.2g}. Give "
                "from_ufl the SNES's own residual and conditions, or an energy as a model of them"
            )
