"""Solves, bounds the error and refines, until the bounds are as narrow as was asked."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from typing import Any

from ...cli.options import problem as o
from ...cli.options.parsed import ParsedOptions
from ...cli.summary import mesh_line
from ...core.iterate import State
from ...core.methods.options import GAP_RTOL
from ...core.stepping import Origin
from ...fem.assembly.discretisation import Discretisation
from ...fem.bounds.interval import Interval, bound
from ...fem.bounds.refiner import Limit, Refiner
from ...fem.elements.transfer import onto_children
from ...fem.meshes.lineage import Adapted
from ...fem.meshes.mesh import Mesh
from ...fem.solution import Solution
from ...runtime.parallel import largest
from ..results.accuracy import interval_figures
from ..results.magnetics import Magnetics
from . import driver
from .watcher import Watcher

# What the solver may add to the mesh's error.
_SOLVERS_SHARE = 0.02
# Rounding may keep a solve from a smaller one.
_LEAST_GAP = 1e-14
# Beyond the tolerance, to turn an estimate into a guarantee.
_SPARE_MESHES = 3


@dataclass
class Result:
    model: Discretisation
    outcome: driver.Outcome
    interval: Interval | None = None
    meshes: list[dict[str, Any]] = field(default_factory=list)


class Adaptation:
    """Without `-error_rtol` it stays on the first mesh."""

    def __init__(
        self,
        given: ParsedOptions,
        watcher: Watcher,
        stage: Callable[[str], AbstractContextManager[None]],
        say: Callable[[str], None],
    ) -> None:
        self._given, self._watcher, self._stage, self._say = given, watcher, stage, say
        self._tolerance, self._began = given[o.ERROR_RTOL], time.perf_counter()
        self._expected = 1.0  # the relative width on the mesh to come
        self._has_drifted = False

    def run(self, model: Discretisation, guess: driver.Guess | None, nested: bool) -> Result:
        own_gap = None
        if model.gap_share < 1 and GAP_RTOL not in self._given:
            own_gap = max(model.gap_share * GAP_RTOL.default, _LEAST_GAP)
        if self._tolerance is None:
            result = Result(model, self._solve(model, guess, nested, own_gap))
            self._bound(result)
            return result
        power = 2 * model.space.degree / model.mesh.dimension
        self._expected = 0.01 * float(model.mesh.total_cells) ** -power
        final_gap = min(own_gap or self._given[GAP_RTOL], _SOLVERS_SHARE * self._tolerance)
        meshes: list[dict[str, Any]] = []
        refiner, spare_meshes = Refiner(self._given, self._tolerance), _SPARE_MESHES
        while True:
            gap = max(_SOLVERS_SHARE * self._expected * model.gap_share, final_gap)
            result = Result(model, self._solve(model, guess, nested, gap), meshes=meshes)
            if not ((interval := self._bound(result)) and result.outcome.converged):
                return result
            self._record(result, interval)
            if is_met := interval.relative <= self._tolerance:
                if not (interval.may_settle and spare_meshes):
                    return self._finished(result, final_gap)
                spare_meshes -= 1
            try:
                with self._stage("mesh"):
                    mesh, self._expected = refiner.refined(model, interval)
            except Limit as limit:
                result = self._finished(result, final_gap)
                return result if is_met else self._cut_short(result, *limit.args)
            with self._stage("setup"):
                model, guess = self._moved(result, mesh)
            del result
            nested = False

    def _solve(
        self, model: Discretisation, guess: driver.Guess | None, nested: bool, gap: float | None
    ) -> driver.Outcome:
        self._watcher.model = model
        with self._stage("solve"):
            return driver.solve(
                model, self._given[o.FORMULATION], guess, nested, self._watcher, gap
            )

    def _bound(self, result: Result) -> Interval | None:
        outcome = result.outcome
        if result.model.is_bounded and outcome.has_results:
            with self._stage("bounds"):
                result.interval = bound(
                    result.model, outcome.state, outcome.gap, outcome.work, self._expected
                )
        return result.interval

    def _record(self, result: Result, interval: Interval) -> None:
        model, mesh = result.model, result.model.mesh
        self._compare(interval, result.meshes)
        most_cells = largest(mesh.comm, [len(mesh.cells)])[0]
        line = {
            "cells": mesh.total_cells,
            "u_unknowns": model.space.layout.total,
            "iterations": result.outcome.schur_solves,
            **interval_figures(interval),
            "imbalance": most_cells * mesh.comm.size / mesh.total_cells - 1,
        }
        if model.is_magnetic:
            with self._stage("output"):
                solution = Solution(model, result.outcome.state)
                line |= Magnetics(self._given, model).forces_and_fluxes(solution, warnings=[])
        result.meshes.append({**line, "seconds": time.perf_counter() - self._began})
        self._say(mesh_line(len(result.meshes), result.meshes[-1]))

    def _compare(self, interval: Interval, meshes: list[dict[str, Any]]) -> None:
        """Intervals that do not meet are those of different problems."""
        ends = [each["energy_bounds"] for each in meshes if each["bounds_guaranteed"]]
        self._has_drifted |= any(
            low > interval.upper or high < interval.lower for low, high in ends
        )
        if self._has_drifted:
            interval.doubts.append("the data, such as a coil's current, change with the mesh")
            for each in meshes:
                each["bounds_guaranteed"] = False

    def _moved(self, result: Result, mesh: Mesh) -> tuple[Discretisation, driver.Guess]:
        coarse, state, step = result.model, result.outcome.state, mesh.lineage
        assert isinstance(step, Adapted)
        model = Discretisation(self._given, coarse.domain.with_mesh(mesh), coarse.materials)
        u, sigma = onto_children(coarse.space, model.space, step, state.u, state.sigmas[0])
        return model, driver.Guess(State([sigma], u), Origin.COARSER_MESH)

    def _finished(self, result: Result, gap: float) -> Result:
        """Forces and fields feel the solver's error more than the energy does. Going on lowers
        the energy, so the bounds still hold."""
        rough = result.outcome
        if rough.gap <= gap:
            return result
        outcome = self._solve(
            result.model, driver.Guess(rough.state, Origin.SAME_PROBLEM), False, gap
        )
        outcome.steps += rough.steps
        outcome.schur_solves += rough.schur_solves
        outcome.linear_iterations += rough.linear_iterations
        outcome.solver_changes[:0] = rough.solver_changes
        return replace(result, outcome=outcome)

    def _cut_short(self, result: Result, reason: str, cause: str) -> Result:
        assert result.interval is not None
        outcome = result.outcome
        outcome.warnings.append(
            f"the error bound is {result.interval.relative:.2g}, above -error_rtol "
            f"{self._tolerance:g}, and refinement stops since {cause}."
        )
        if outcome.converged:
            outcome.converged, outcome.reason = False, reason
        return result
