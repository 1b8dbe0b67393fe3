"""Corrections and error bars for results, from dual weighted residuals. See docs/error_bars.md.

The error of a result is `a(e, e_z)`, where `e` is the solution's error, `e_z` that of the result's
adjoint `z`, and `a` the tangent problem's product. The two fluxes' jumps tell its sign and about
its size. The energy bounds tell how large `e` can be in each cell.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from ...core.iterate import State
from ...laws.blocks import times
from ...laws.kernels.choice import kernel_of
from ...laws.radial import dots, norms
from ...runtime.arrays import Floats, chunks
from ...runtime.parallel import summed, total
from ..bounds.interval import Interval
from ..elements.transfer import sigma_in
from ..meshes.quadrature_points import CellQuadrature
from ..solution import Solution
from ..tangent import Tangent
from .functional import Functional
from .jumps import Jumps
from .residual import Residual

# Of the interval's width, the least that is taken for the error of `u`. The rest is that of `tau`.
_LEAST_SHARE = 1 / 3
# Where the error is of the kind that jumps show, they show at least the first part of the width.
# Below the second, they are not scaled up any further.
_USUALLY_SHOWN, _LEAST_SHOWN = 0.25, 0.01
# An adjoint serves only to weight an error.
_ADJOINT_RTOL = 1e-2
# A bar is the sum of these parts: of the correction, and of the cells' largest possible errors,
# added both with one sign and with random signs. They were fitted to the study's first seeds.
_OF_CORRECTION, _OF_SUM, _OF_ROOT = 0.5, 0.02, 0.9
_OF_EXCESS, _ROUNDING = 0.4, 1e-13


class Estimate(NamedTuple):
    """The best `value` for a result of the exact solution, which should lie within `uncertainty`
    of it. Only for the minimised energy is that a guarantee.

    >>> from dualtpd_snes import Mesh, ScalarProblem
    >>> model = ScalarProblem(Mesh.built_in("disk"), source=1, error_bound=True)
    >>> energy = model.solve().estimate("energy")
    >>> abs(energy.value + 0.19635) <= energy.uncertainty  # -pi / 16
    True
    """

    value: float
    uncertainty: float


@dataclass
class Error:
    """Of one result."""

    correction: float
    uncertainty: float
    indicators: Floats  # each cell's part of the uncertainty
    of_solver: float = 0.0  # the part of the uncertainty that a longer solve would remove
    gross: float = 0.0  # the size that the result would have if nothing in it cancelled

    def of(self, plain: float) -> Estimate:
        return Estimate(plain + self.correction, self.uncertainty)


class Change(Solution):
    """The estimated difference from the computed fields to the exact ones."""

    def __init__(self, solution: Solution, u: PETSc.Vec, du: Floats, sigma: Floats) -> None:
        super().__init__(solution.model, State([sigma], u))
        self.du = du

    def du_in(self, quadrature: CellQuadrature) -> Floats:
        return sigma_in(self.space, self.du, quadrature)

    def sigma_in(self, quadrature: CellQuadrature) -> Floats:
        return sigma_in(self.space, self.sigma, quadrature)


class Estimator:
    """Collective. It needs an interval of finite width, and its solver lasts for a `with` block."""

    def __init__(self, residual: Residual, interval: Interval, solver_gap: float) -> None:
        """`solver_gap` is the solve's duality gap, as an energy."""
        self._residual, self._solver_gap = residual, solver_gap
        self.solution, self.interval, self.blocks = residual.solution, interval, residual.blocks
        self._comm, self._tangent = self.solution.comm, Tangent(self.solution.model, self.blocks)
        self._space, self.is_linearised = self.solution.space, residual.is_smooth
        # The smooth part of the response, which matters, is smaller than the rough one by about the
        # solution's relative error.
        self._rtol = min(max(0.1 * math.sqrt(interval.relative), 1e-6), 1e-2)
        self.width = total(self._comm, interval.indicators.sum())
        # A solution without an error, such as zero, says nothing of the errors of other fields.
        shown, self._to_width = 0.0, 1 / _USUALLY_SHOWN
        if interval.relative > _ROUNDING:
            self._to_width = 1 / max(residual.energy / self.width, _LEAST_SHOWN)
            shown = residual.energy / self.width if residual.is_smooth else 0.0
        # About how much of the width is the error of `u`.
        self.share = min(max(shown, _LEAST_SHARE), 1.0)
        # The part of that which the jumps miss or misplace. That happens where a source within the
        # cells makes the error: they then show far less of the width than usual, or far more.
        self.unseen = max(1 - (shown / _USUALLY_SHOWN) ** 2, _OF_EXCESS * (self.share - 0.5), 0.0)
        self._to_error = self.share * self._to_width * residual.is_smooth

    def __enter__(self) -> Estimator:
        return self

    def __exit__(self, *_: object) -> None:
        self._tangent.__exit__()

    @property
    def energy(self) -> Estimate:
        """Its uncertainty reaches to the farther end of the interval."""
        lower, upper = self.interval.lower, self.interval.upper
        value = upper - self.share * (upper - lower)
        return Estimate(value, max(upper - value, value - lower))

    @cached_property
    def _unbalanced(self) -> PETSc.Vec:
        """The load that the solver has left."""
        model, reaction = self.solution.model, self.solution.space.layout.vector()
        if not self._residual.is_smooth:
            return reaction
        model.lower.add_product(self.solution.u, reaction)
        return self._tangent.freed(
            model.load - reaction - self._tangent.moments(self._residual.flux)
        )

    def error(self, functional: Functional) -> Error:
        """It solves for the adjoint."""
        tangent, operator, weights = self._tangent, self._residual.operator, self._space.weights
        points, direct = functional.flux or (np.empty(0, np.int64), self._local[:0])
        (flux := np.zeros_like(self._local))[points] = direct
        load = tangent.moments(flux) if functional.flux else self._space.layout.vector()
        if functional.load is not None:
            load.axpy(1, tangent.load(functional.load))
        adjoint = tangent.solve_like_earlier(load, _ADJOINT_RTOL)
        strain = tangent.strain(adjoint)
        flux = times(self.blocks, strain) - flux

        sums = [
            weights[points] @ dots(direct, self._local[points]),
            self._sizes @ norms(flux),
            weights @ dots(self.bending, strain),
        ]
        local, gross, bent = summed(self._comm, sums).tolist()
        # The errors of the two linear solves enter only by their product.
        u, left = self._response
        correction = load.dot(u) + adjoint.dot(left) - local
        unsolved, gaps = adjoint.dot(self._unbalanced), self._gaps(operator, operator.of(flux))
        error = self._spread(correction - unsolved, self.interval.indicators, gaps)
        # What the linear solves hide of the solver's error. With a kink, all of it is hidden.
        hidden = math.sqrt(2 * self._solver_gap * abs(adjoint.dot(load)))
        hidden *= self._rtol / 2 if self.is_linearised else 1
        of_solver = _OF_CORRECTION * abs(unsolved) + hidden
        uncertainty = error.uncertainty + of_solver + abs(bent) + _ROUNDING * gross
        return Error(correction, uncertainty, error.indicators, of_solver, gross)

    @cached_property
    def _local(self) -> Floats:
        """The strain whose product with any flux is the estimate of that flux's error."""
        return self._to_error * self._residual.operator.strain(self._residual.jumps)

    @cached_property
    def rough_error(self) -> Floats:
        """A strain with the size and about the direction of the error in each cell."""
        space, local = self._space, self._local
        densities = dots(local, times(self.blocks, local))
        energies = (space.weights * densities).reshape(-1, space.points_per_cell).sum(axis=1) / 2
        wanted = self.share * self.interval.indicators
        squares = space.at_points(wanted / np.maximum(energies, _LEAST_SHOWN * wanted + 1e-300))
        error = local * np.sqrt(squares)[:, None]
        # Where that strain would reach into saturation, it would store far more than the error.
        ahead, behind = self._fluxes_beside(error)
        stored, linear = dots(ahead - behind, error) / 2, squares * densities + 1e-300
        return np.asarray(error * np.sqrt(linear / np.fmax(stored, linear))[:, None])

    @cached_property
    def bending(self) -> Floats:
        """The mean flux that the law's curvature makes of the error, whichever its sign."""
        materials = self.solution.model.materials.all
        if not self.is_linearised or all(material.is_linear for material in materials):
            return np.zeros_like(self._local)
        return np.asarray(self._fluxes_beside(self.rough_error).mean(axis=0) - self._residual.flux)

    def _fluxes_beside(self, change: Floats) -> Floats:
        """The law's, at the strain plus and minus `change`."""
        solution, fluxes = self.solution, np.empty((2, *change.shape))
        for run in chunks(len(change)):
            law, g = kernel_of(solution.law.at(run)), solution.strain(run)
            with np.errstate(all="ignore"):
                fluxes[:, run] = law.flux(g + change[run]), law.flux(g - change[run])
        return fluxes

    @cached_property
    def _sizes(self) -> Floats:
        return self.solution.space.weights * norms(self.solution.du)

    def errors_of_products(
        self, blocks: Floats, strains: list[Floats]
    ) -> dict[tuple[int, int], Error]:
        """Of `a(z_i, z_j)`, for the solutions with these strains of the linear problem with these
        blocks. The blocks are taken as exact."""
        operator = self._residual.operator.with_blocks(blocks)
        jumps = [operator.of(times(blocks, strain)) for strain in strains]
        gaps = [self._gaps(operator, each) for each in jumps]

        def error(i: int, j: int) -> Error:
            product = total(self._comm, operator.products(jumps[i], jumps[j]).sum())
            return self._spread(self._to_error * product, gaps[i], gaps[j])

        return {pair: error(*pair) for pair in combinations_with_replacement(range(len(jumps)), 2)}

    def _gaps(self, operator: Jumps, jumps: Floats) -> Floats:
        """About the indicators that bounds on that field's own energy would have."""
        return self._to_width * operator.products(jumps, jumps) / 2

    def _spread(self, correction: float, first: Floats, second: Floats) -> Error:
        """Of the product of two fields' errors, from the two fields' indicators."""
        squares = 4 * first * second
        sizes = np.sqrt(squares)
        aligned, scattered = summed(self._comm, [sizes.sum(), squares.sum()]).tolist()
        if not scattered:
            return Error(correction, 0.0, sizes)
        of_sizes = _OF_CORRECTION * abs(correction) / aligned + _OF_SUM + self.unseen
        of_squares = _OF_ROOT / math.sqrt(scattered)
        uncertainty = of_sizes * aligned + of_squares * scattered
        return Error(correction, uncertainty, of_sizes * sizes + of_squares * squares)

    @cached_property
    def _response(self) -> tuple[PETSc.Vec, PETSc.Vec]:
        """The change of `u` that gives the corrections of all results, and its solve's residual."""
        tangent = self._tangent
        load = tangent.moments(times(self.blocks, self._local)) + self._unbalanced
        u = tangent.solve(load, self._rtol)
        return u, load - tangent.product(u)

    @cached_property
    def change(self) -> Change:
        model, u = self.solution.model, self._response[0].copy()
        if not model.has_edges:
            model.kernel.fix_gauge(u, None)
        du = self._tangent.strain(u) - self._local
        return Change(self.solution, u, du, times(self.blocks, du))
