"""Solves, bounds the error and refines, until the bounds are as narrow as was asked."""

from __future__ import annotations

import time
from dataclasses import dataclass, field, replace
from typing import Any

from ...core.iterate import State
from ...core.methods.options import GAP_RTOL
from ...core.stepping import Origin
from ...fem.assembly.discretisation import Discretisation
from ...fem.bounds.interval import Interval, bound
from ...fem.bounds.refiner import Limit, Refiner
from ...fem.elements.transfer import onto_children
from ...fem.meshes import lineage
from ...fem.meshes.mesh import Mesh
from ...fem.solution import Solution
from ...io.report import plain
from ...runtime.errors import InputError
from ...runtime.parallel import largest
from ..building.meshing import demand_of
from ..results.accuracy import interval_figures
from ..results.magnetics import Magnetics
from ..results.summary import mesh_line
from ..statement.description import Description, MagneticDescription
from . import driver
from .watcher import Watcher

# What the solver may add to the mesh's error.
_SOLVERS_SHARE = 0.02
# Rounding may keep a solve from a smaller one.
_LEAST_GAP = 1e-14
# Beyond the tolerance, to turn an estimate into a guarantee.
_SPARE_MESHES = 3


@dataclass
class Adapted:
    """The last mesh's solve, and the figures of all meshes."""

    model: Discretisation
    outcome: driver.Outcome
    interval: Interval | None = None
    meshes: list[dict[str, Any]] = field(default_factory=list)


class Adaptation:
    """Without `error_rtol` it stays on the first mesh."""

    def __init__(self, description: Description, watcher: Watcher) -> None:
        self._description, self._watcher, self._stage = (
            description,
            watcher,
            watcher.stopwatch.stage,
        )
        self._tolerance, self._began = description.error_rtol, time.perf_counter()
        self._expected = 1.0  # the relative width on the mesh to come
        self._has_drifted = False

    def run(self, model: Discretisation, guess: driver.Guess | None, nested: bool) -> Adapted:
        own_gap, settings = None, driver.outer_settings({})
        if model.gap_share < 1 and not settings.is_given(GAP_RTOL):
            own_gap = max(model.gap_share * GAP_RTOL.default, _LEAST_GAP)
        if self._tolerance is None:
            result = Adapted(model, self._solve(model, guess, nested, own_gap))
            self._bound(result)
            return result
        if model.obstacles and model.has_derived_load:
            raise InputError(
                "`error_rtol` cannot be met with bounds on u and a load that `exact` derives, "
                "since that load ignores the bounds. Give a `source`"
            )
        power = 2 * model.space.degree / model.mesh.dimension
        self._expected = 0.01 * float(model.mesh.total_cells) ** -power
        final_gap = min(own_gap or settings[GAP_RTOL], _SOLVERS_SHARE * self._tolerance)
        meshes: list[dict[str, Any]] = []
        description, spare_meshes = self._description, _SPARE_MESHES
        refiner = Refiner(demand_of(description), self._tolerance, description.max_unknowns)
        while True:
            gap = max(_SOLVERS_SHARE * self._expected * model.gap_share, final_gap)
            result = Adapted(model, self._solve(model, guess, nested, gap), meshes=meshes)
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
                model, self._description.formulation, guess, nested, self._watcher, gap
            )

    def _bound(self, result: Adapted) -> Interval | None:
        outcome = result.outcome
        if result.model.is_bounded and outcome.has_results:
            with self._stage("bounds"):
                result.interval = bound(
                    result.model, outcome.state, outcome.gap, outcome.work, self._expected
                )
        return result.interval

    def _record(self, result: Adapted, interval: Interval) -> None:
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
        if isinstance(self._description, MagneticDescription):
            with self._stage("output"):
                solution = Solution(model, result.outcome.state)
                line |= Magnetics(self._description, model).forces_and_fluxes(solution, warnings=[])
        result.meshes.append({**line, "seconds": time.perf_counter() - self._began})
        figures = result.meshes[-1]
        self._watcher.tell("refinement", mesh_line(len(result.meshes), figures), **plain(figures))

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

    def _moved(self, result: Adapted, mesh: Mesh) -> tuple[Discretisation, driver.Guess]:
        coarse, state, step = result.model, result.outcome.state, mesh.lineage
        assert isinstance(step, lineage.Adapted)
        model = Discretisation(coarse.data, coarse.domain.with_mesh(mesh))
        u, sigma = onto_children(coarse.space, model.space, step, state.u, state.sigmas[0])
        return model, driver.Guess(State([sigma], u), Origin.COARSER_MESH)

    def _finished(self, result: Adapted, gap: float) -> Adapted:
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

    def _cut_short(self, result: Adapted, reason: str, cause: str) -> Adapted:
        assert result.interval is not None
        outcome = result.outcome
        outcome.warnings.append(
            f"the error bound is {result.interval.relative:.2g}, above "
            f"`error_rtol={self._tolerance:g}`, and refinement stops since {cause}."
        )
        if outcome.converged:
            outcome.converged, outcome.reason = False, reason
        return result
