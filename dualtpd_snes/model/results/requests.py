"""The results and files that a solve is asked for."""

from __future__ import annotations

from functools import partial

from ...fem.assembly.discretisation import Discretisation
from ...fem.estimates.estimator import Estimate, Estimator
from ...fem.solution import Solution
from ...io.columns import flattened
from ...io.files import Failures
from ...io.history import Columns, draw_history, write_history
from ...io.pictures.draw import check_view, write_model_picture, write_solution_picture
from ...io.pictures.view import View
from ...io.report import Report
from ...io.xdmf import write_xdmf
from ...linalg.fallback import LinearSolveError
from ...runtime.errors import InputError, on_root
from ..solving.plan import RunPlan
from ..statement.description import Description, MagneticDescription
from .accuracy import errors, estimate_figures
from .goals import Goal
from .magnetics import Magnetics
from .probes import Probes


class Requests:
    """Built before the solve, so that a bad request is refused early."""

    def __init__(
        self,
        description: Description,
        plan: RunPlan,
        model: Discretisation,
        magnetics: Magnetics | None = None,
    ) -> None:
        """`magnetics` saves setting that up again."""
        self._plan, self._model, self._unit = plan, model, description.mesh.unit
        self.magnetics = magnetics
        if isinstance(description, MagneticDescription) and not magnetics:
            self.magnetics = Magnetics(description, model)
        has_goals = self.magnetics and self.magnetics.has_goals
        for name in "result_rtol", "result_atol":
            if getattr(description, name) is not None and not has_goals:
                raise InputError(
                    f"`{name}` refines for forces, fluxes and windings' linkages, and this model "
                    "asks for none. For probes and energies, give `error_rtol`"
                )
        self._probes = Probes(description, model.space)
        self.diagnostics, self._view = self._probes.diagnostics, plan.view
        if plan.view != View():
            check_view(model, plan.view, self._unit)

    def draw_model(self, failures: Failures) -> None:
        if path := self._plan.model_picture:
            with failures.put_off():
                write_model_picture(path, self._model, self._view.for_model(), self._unit)

    def figures(self, solution: Solution, has_gauge: bool = True) -> Report:
        """The report's results. Without a gauge, the probes leave the potential out."""
        report: Report = {}
        if (unyielded := solution.unyielded).applies:
            report["unyielded"] = unyielded.fraction()
        if solution.contact:
            report["contact"] = solution.contact.figures
        if solution.model.exact and has_gauge:
            report["errors"] = errors(solution, solution.model.exact)
        if self.magnetics:
            report["magnetics"] = self.magnetics.results(solution)
        report |= self._probes.results(solution, has_gauge)
        return report

    def write_history(self, columns: Columns, failures: Failures) -> None:
        plan = self._plan
        for path, write in (plan.history_file, write_history), (plan.history_picture, draw_history):
            with failures.put_off():
                if path:
                    on_root(self._model.mesh.comm, partial(write, path, columns))

    def fulfil(self, solution: Solution, report: Report, failures: Failures) -> None:
        if path := self._plan.fields_file:
            with failures.put_off():
                write_xdmf(path, solution)
        report |= self.figures(solution)
        if self.magnetics:
            report["warnings"] += dict.fromkeys(self.magnetics.warnings)
        if path := self._plan.solution_picture:
            with failures.put_off():
                write_solution_picture(path, solution, self._view, self._unit)

    def estimate(
        self, estimator: Estimator, goals: list[Goal] | None, report: Report, is_solved: bool
    ) -> None:
        """Adds the `estimates` to a fulfilled report. It finds any `goals` that are not given. Only
        the bounds hold for an unfinished solve."""
        found, magnetics = {"energy": estimator.energy}, self.magnetics
        try:
            if is_solved and magnetics:
                goals = magnetics.goals(estimator) if goals is None else goals
                found |= magnetics.estimates(estimator, report["magnetics"], goals)
            values = dict(flattened({key: report.get(key) for key in ("probes", "probe_paths")}))
            for name, correction, uncertainty in (
                self._probes.errors(estimator) if is_solved else ()
            ):
                found[name] = Estimate(values[name] + correction, uncertainty)
        except LinearSolveError as error:
            report["warnings"].append(f"some results have no error bar, since {error}.")
        if magnetics and self._model.minimises_coenergy:
            scale, (value, uncertainty) = magnetics.scale, estimator.energy
            ends = estimator.interval.upper, estimator.interval.lower
            report["magnetics"]["coenergy_bounds"] = [0.0 - scale * end for end in ends]
            found["magnetics.coenergy"] = Estimate(0.0 - scale * value, scale * uncertainty)
        report["estimates"] = estimate_figures(found)
