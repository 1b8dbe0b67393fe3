"""Solves, estimates the error and refines, until the energy and the results are as certain as was
asked."""

from __future__ import annotations

import math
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
from ...fem.estimates.estimator import Estimator
from ...fem.estimates.forecast import Forecast
from ...fem.estimates.residual import Residual
from ...fem.meshes import lineage
from ...fem.meshes.mesh import Mesh
from ...fem.solution import Solution
from ...io.report import plain
from ...linalg.fallback import LinearSolveError
from ...runtime.errors import InputError
from ...runtime.parallel import largest
from ..building.meshing import demand_of
from ..results.accuracy import estimate_figures, interval_figures
from ..results.goals import Goal
from ..results.magnetics import Magnetics
from ..results.summary import forecast_line, mesh_line
from ..statement.description import Description, MagneticDescription, communicator
from . import driver
from .targets import Shortfall, Targets
from .watcher import Watcher

# What the solver may add to the mesh's error.
_SOLVERS_SHARE = 0.02
# Rounding may keep a solve from a smaller one.
_LEAST_GAP = 1e-14
# Beyond the tolerance, to turn an estimate into a guarantee.
_SPARE_MESHES = 3
# A mesh whose forecast error is within this factor of the tolerance may be the last.
_NEAR = 1.2
# So many meshes get bounds in any case, so that forecasts have been scaled on an adapted mesh.
_FIRST_MESHES = 2


@dataclass
class Adapted:
    """The last mesh's solve, and the figures of all meshes."""

    model: Discretisation
    outcome: driver.Outcome
    interval: Interval | None = None
    meshes: list[dict[str, Any]] = field(default_factory=list)
    magnetics: Magnetics | None = None  # of this mesh, if it has been set up
    goals: list[Goal] | None = None  # as they have ended the refinement
    has_failed_goals: bool = False  # their linear solves failed, which no finer mesh would mend
    is_cut_short: bool = False  # the solve has converged, but a limit has ended the refinement
    residual: Residual | None = None  # of the outcome's state, if it has been found


class Adaptation:
    """Without a tolerance it stays on the first mesh."""

    def __init__(self, description: Description, watcher: Watcher) -> None:
        self._description, self._watcher = description, watcher
        self._stage, self._began = watcher.stopwatch.stage, time.perf_counter()
        self._targets, self._forecast = Targets(description, communicator(description)), Forecast()
        self._expected = 1.0  # the relative width on the mesh to come
        self._has_drifted, self._count = False, 0  # of the meshes

    def run(
        self,
        model: Discretisation,
        magnetics: Magnetics | None,
        guess: driver.Guess | None,
        nested: bool,
    ) -> Adapted:
        own_gap, settings, targets = None, driver.outer_settings({}), self._targets
        if model.gap_share < 1 and not settings.is_given(GAP_RTOL):
            own_gap = max(model.gap_share * GAP_RTOL.default, _LEAST_GAP)
        if targets:
            gap = min(own_gap or settings[GAP_RTOL], _SOLVERS_SHARE * (targets.error_rtol or 1))
            return self._adapt(model, magnetics, guess, nested, gap)
        result = Adapted(model, self._solve(model, guess, nested, own_gap), magnetics=magnetics)
        self._bound(result)
        return result

    def _adapt(
        self,
        model: Discretisation,
        magnetics: Magnetics | None,
        guess: driver.Guess | None,
        nested: bool,
        usual_gap: float,
    ) -> Adapted:
        if model.obstacles and model.has_derived_load:
            raise InputError(
                "`error_rtol` cannot be met with bounds on u and a load that `exact` derives, "
                "since that load ignores the bounds. Give a `source`"
            )
        power = 2 * model.space.degree / model.mesh.dimension
        self._expected = 0.01 * float(model.mesh.total_cells) ** -power
        meshes: list[dict[str, Any]] = []
        refiner = Refiner(demand_of(self._description), self._description.max_unknowns)
        # The least relative width so far, and the duality gap that the results need.
        spare_meshes, least, needed = _SPARE_MESHES, 1.0, math.inf
        while True:
            gap = min(max(_SOLVERS_SHARE * self._expected * model.gap_share, usual_gap), needed)
            is_rough, self._count = gap > usual_gap, self._count + 1
            outcome = self._solve(model, guess, nested, gap, is_rough)
            result = Adapted(model, outcome, meshes=meshes, magnetics=magnetics)
            if not (outcome.converged and outcome.has_results):
                self._bound(result)
                return result
            interval, shortfall = self._assess(result)
            needed = max(self._targets.solver_gap(result.goals or [], outcome.gap), _LEAST_GAP)
            final_gap, is_met = min(usual_gap, needed), shortfall.factor <= 1
            if is_met:
                if not (interval.may_settle and spare_meshes):
                    return self._finished(result, final_gap, is_rough)
                spare_meshes -= 1
            try:
                if result.has_failed_goals:
                    raise Limit("REFINEMENT_STALLED", "their linear solves did not converge")
                with self._stage("mesh"):
                    mesh, left = refiner.refined(
                        model, interval, shortfall.indicators, shortfall.factor
                    )
            except Limit as limit:
                if result.interval is None:
                    interval, shortfall = self._assess(result, is_last=True)
                result = self._finished(result, final_gap, is_rough)
                is_met = shortfall.factor <= 1
                return result if is_met else _cut_short(result, shortfall, *limit.args)
            # A width that has grown comes from a few cells, and says nothing of the others.
            least = min(least, interval.relative)
            self._expected = min(least, left * interval.relative)
            with self._stage("setup"):
                model, guess = self._moved(result, mesh)
            del result, outcome, interval, shortfall
            nested, magnetics = False, None

    def _solve(
        self,
        model: Discretisation,
        guess: driver.Guess | None,
        nested: bool,
        gap: float | None,
        is_rough: bool = False,
    ) -> driver.Outcome:
        self._watcher.model, formulation = model, self._description.formulation
        with self._stage("solve"):
            return driver.solve(model, formulation, guess, nested, self._watcher, gap, is_rough)

    def _bound(self, result: Adapted) -> Interval | None:
        outcome = result.outcome
        if result.model.is_bounded and outcome.has_results:
            with self._stage("bounds"):
                result.interval = bound(
                    result.model, outcome.state, outcome.gap, outcome.work, self._expected
                )
        return result.interval

    def _assess(self, result: Adapted, is_last: bool = False) -> tuple[Interval, Shortfall]:
        """A mesh is bounded and recorded only if it may be the last, or if no forecast will do."""
        model, outcome, description = result.model, result.outcome, self._description
        with self._stage("estimates"):
            if not model.has_edges:
                # A linkage may depend on the constant in the potential.
                model.fix_gauge(outcome.state.u)
            solution = Solution(model, outcome.state)
            result.residual = residual = Residual(solution)
        wants_all = description.error_bound or self._targets.has_results
        is_coarse = self._count <= _FIRST_MESHES
        if not (is_last or wants_all or is_coarse):
            forecast = self._forecast.interval(residual, outcome.energy)
            if forecast and (shortfall := self._targets.shortfall(forecast, None)).factor > _NEAR:
                sizes = self._count, model.space.layout.total, forecast.relative
                self._watcher.tell("note", forecast_line(*sizes, time.perf_counter() - self._began))
                return forecast, shortfall
        interval = self._bound(result)
        assert interval is not None
        self._forecast.learn(residual, interval, is_coarse)
        self._compare(interval, result.meshes)
        if isinstance(description, MagneticDescription) and not result.magnetics:
            with self._stage("setup"):
                result.magnetics = Magnetics(description, model)
        if self._targets.has_results and math.isfinite(interval.relative):
            result.goals = self._goals(result, residual, interval)
            result.has_failed_goals = result.goals is None
        self._record(result, solution, interval)
        return interval, self._targets.shortfall(interval, result.goals)

    def _goals(self, result: Adapted, residual: Residual, interval: Interval) -> list[Goal] | None:
        assert result.magnetics is not None
        solver_gap = result.outcome.gap * result.outcome.work
        with self._stage("estimates"), Estimator(residual, interval, solver_gap) as estimator:
            try:
                return result.magnetics.goals(estimator)
            except LinearSolveError:
                return None

    def _record(self, result: Adapted, solution: Solution, interval: Interval) -> None:
        model, mesh = result.model, result.model.mesh
        most_cells = largest(mesh.comm, [len(mesh.cells)])[0]
        line = {
            "cells": mesh.total_cells,
            "u_unknowns": model.space.layout.total,
            "iterations": result.outcome.schur_solves,
            **interval_figures(interval),
            "imbalance": most_cells * mesh.comm.size / mesh.total_cells - 1,
        }
        if result.magnetics:
            with self._stage("output"):
                line |= result.magnetics.forces_and_fluxes(solution, warnings=[])
        if result.goals:
            line["estimates"] = estimate_figures(
                {goal.name: goal.estimate for goal in result.goals}
            )
        result.meshes.append({**line, "seconds": time.perf_counter() - self._began})
        figures = result.meshes[-1]
        self._watcher.tell("refinement", mesh_line(self._count, figures), **plain(figures))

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

    def _finished(self, result: Adapted, gap: float, is_rough: bool) -> Adapted:
        """Forces and fields feel the solver's error more than the energy does. Going on lowers
        the energy, so the bounds still hold."""
        rough = result.outcome
        if rough.gap <= gap and not is_rough:
            return result
        result.residual = None
        outcome = self._solve(
            result.model, driver.Guess(rough.state, Origin.SAME_PROBLEM), False, gap
        )
        outcome.steps += rough.steps
        outcome.schur_solves += rough.schur_solves
        outcome.linear_iterations += rough.linear_iterations
        outcome.solver_changes[:0] = rough.solver_changes
        return replace(result, outcome=outcome)


def _cut_short(result: Adapted, shortfall: Shortfall, reason: str, cause: str) -> Adapted:
    outcome = result.outcome
    outcome.warnings.append(f"{shortfall.cause}, and refinement stops since {cause}.")
    if outcome.converged:
        outcome.converged, outcome.reason, result.is_cut_short = False, reason, True
    return result
