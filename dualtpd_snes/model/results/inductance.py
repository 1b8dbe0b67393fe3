"""The windings' inductances, from linear problems at the solution. See docs/magnetostatics.md."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from petsc4py import PETSc

from ...fem.estimates.estimator import Estimate, Estimator
from ...fem.solution import Solution
from ...fem.tangent import Tangent, law_blocks
from ...laws.blocks import times
from ...laws.radial import dots
from ...linalg.fallback import LinearSolveError
from ...runtime.arrays import Floats
from ...runtime.parallel import summed

# Each costs a linear solve or two, so beyond this many they must be asked for.
MOST_WINDINGS = 12
# An inductance's error is about the square of this.
_RTOL = 1e-4
# Of the sum of the sizes of what each point's uncertain permeability adds.
_OF_SUM = 0.2


class Inductances:
    """Collective. The `matrix` is left out unless it is `wanted` or cheap enough."""

    def __init__(
        self, solution: Solution, scale: float, wanted: bool | None, warnings: list[str]
    ) -> None:
        model, self._windings = solution.model, solution.model.sources.windings
        self._scale, self._is_linear = scale, all(each.is_linear for each in model.materials.all)
        self._linkages = {n: scale * w.linkage(solution.local) for n, w in self._windings.items()}
        driven = [name for name, winding in self._windings.items() if winding.current]
        # The winding whose linkage is all its own.
        self._alone = driven[0] if len(driven) == 1 and not model.has_field_without_windings else ""
        self._tangent: _Responses | None = None
        self._frozen: _Responses | None = None
        self._has_matrix, count = False, len(self._windings)
        if wanted is None and count > MOST_WINDINGS:
            warnings.append(
                f"the inductances of {count} windings are left out, since each costs a linear "
                "solve; `inductance_matrix=True` asks for them, and `inductance_matrix=False` "
                "declines."
            )
        elif wanted is not False and count:
            try:
                self._solve(solution)
            except LinearSolveError as error:
                warnings.append(f"the inductances are left out, since {error}.")

    def _solve(self, solution: Solution) -> None:
        others, tangent = [name for name in self._windings if name != self._alone], None
        if others or not self._is_linear:
            tangent = _Responses(solution, list(self._windings), is_tangent=True)
        if others:
            self._frozen = tangent if self._is_linear else _Responses(solution, others, False)
        self._tangent, self._has_matrix = tangent, True

    def results(self) -> dict[str, Any]:
        """The report's `windings` and `inductance_matrix`."""
        secant, matrix = dict.fromkeys(self._windings, np.nan), {}
        if self._frozen:
            secant |= {n: self._scale * self._frozen.matrix[n, n] for n in self._frozen.names}
        if self._alone:
            secant[self._alone] = self._linkages[self._alone] / self._windings[self._alone].current
        if self._tangent:
            matrix = {pair: self._scale * entry for pair, entry in self._tangent.matrix.items()}
        elif self._has_matrix:
            matrix = {(self._alone, self._alone): secant[self._alone]}
        results: dict[str, Any] = {
            "windings": {
                name: {
                    "current": float(winding.current),
                    "flux_linkage": self._linkages[name],
                    "inductance": secant[name],
                    "incremental_inductance": matrix.get((name, name)),
                }
                for name, winding in self._windings.items()
            }
        }
        if matrix:
            names = self._windings
            results["inductance_matrix"] = {a: {b: matrix[a, b] for b in names} for a in names}
        return results

    def estimates(
        self, estimator: Estimator, linkages: Mapping[str, Estimate]
    ) -> Iterator[tuple[str, Estimate]]:
        """By column name, as the `linkages` are."""
        matrix = self._tangent.estimates(estimator, self._scale) if self._tangent else {}
        secant = matrix
        if self._frozen and self._frozen is not self._tangent:
            secant = self._frozen.estimates(estimator, self._scale)
        own = {name: secant[name, name] for name in (self._frozen.names if self._frozen else ())}
        if name := self._alone:
            value, uncertainty = linkages[f"magnetics.windings.{name}.flux_linkage"]
            current = self._windings[name].current
            own[name] = Estimate(value / current, uncertainty / abs(current))
            if self._has_matrix and not matrix:
                matrix = {(name, name): own[name]}
        for name, estimate in own.items():
            yield f"magnetics.windings.{name}.inductance", estimate
        for (first, second), estimate in matrix.items():
            yield f"magnetics.inductance_matrix.{first}.{second}", estimate
            if first == second:
                yield f"magnetics.windings.{first}.incremental_inductance", estimate


class _Responses:
    """The potentials `x_i = S^-1 f_i` of one ampere in each winding, with the laws' tangents or
    with their reluctivities frozen. The `matrix` is `f_i . x_j + x_i . (f_j - S x_j)`, whose error
    is of second order."""

    def __init__(self, solution: Solution, names: list[str], is_tangent: bool) -> None:
        self.names, self._is_tangent, layout = names, is_tangent, solution.space.layout
        self.matrix: dict[tuple[str, str], float] = {}
        self._potentials: dict[str, PETSc.Vec] = {}
        loads = {}
        with Tangent(solution.model, law_blocks(solution, is_tangent)) as tangent:
            for name in names:
                solution.model.sources.windings[name].add_load(local := layout.zeros(), 1.0)
                loads[name] = tangent.load(local)
                self._potentials[name] = x = tangent.solve(loads[name], _RTOL)
                residual = loads[name] - tangent.product(x)
                for other, earlier in self._potentials.items():
                    entry = loads[other].dot(x) + earlier.dot(residual)
                    self.matrix[name, other] = self.matrix[other, name] = entry

    def estimates(self, estimator: Estimator, scale: float) -> dict[tuple[str, str], Estimate]:
        """The potentials have errors of their own, and the solution's error changes the blocks."""
        solution, rough = estimator.solution, estimator.rough_error

        def blocks_at(change: Floats) -> Floats:
            changed = copy.copy(solution)
            changed.du = solution.du + change
            return law_blocks(changed, self._is_tangent)

        blocks = law_blocks(solution, self._is_tangent)
        stiffening = blocks_at(estimator.change.du) - blocks
        bending = (blocks_at(rough) + blocks_at(-rough)) / 2 - blocks
        strains = list(map(Tangent(solution.model, blocks).strain, self._potentials.values()))
        errors, found = estimator.errors_of_products(blocks, strains), {}
        for (i, j), error in errors.items():
            terms, bent = (
                solution.space.weights * dots(strains[i], times(each, strains[j]))
                for each in (stiffening, bending)
            )
            sums = [terms.sum(), np.abs(terms).sum() + np.abs(bent).sum(), bent.sum()]
            loss, sizes, bend = summed(solution.comm, sums).tolist()
            first, second = self.names[i], self.names[j]
            value, uncertainty = error.of(self.matrix[first, second] - loss)
            uncertainty += (1 + 2 * estimator.unseen) * (abs(loss) + abs(bend) + _OF_SUM * sizes)
            uncertainty += (
                _RTOL**2 * (self.matrix[first, first] * self.matrix[second, second]) ** 0.5
            )
            found[first, second] = found[second, first] = Estimate(
                scale * value, scale * uncertainty
            )
        return found
