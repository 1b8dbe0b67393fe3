"""The results and files that a solve is asked for."""

from __future__ import annotations

from ...fem.assembly.discretisation import Discretisation
from ...fem.solution import Solution
from ...io.files import Failures
from ...io.pictures.draw import check_view, write_model_picture, write_solution_picture
from ...io.pictures.view import View
from ...io.report import Report
from ...io.xdmf import write_xdmf
from ..solving.plan import RunPlan
from ..statement.description import Description, MagneticDescription
from .accuracy import errors
from .magnetics import Magnetics
from .probes import Probes


class Requests:
    """Built before the solve, so that a bad request is refused early."""

    def __init__(self, description: Description, plan: RunPlan, model: Discretisation) -> None:
        self._plan, self._model, self._unit = plan, model, description.mesh.unit
        self._magnetics = None
        if isinstance(description, MagneticDescription):
            self._magnetics = Magnetics(description, model)
        self._probes = Probes(description, model.space)
        self.diagnostics, self._view = self._probes.diagnostics, plan.view
        if plan.view != View():
            check_view(model, plan.view, self._unit)

    def draw_model(self, failures: Failures) -> None:
        if path := self._plan.model_picture:
            with failures.put_off():
                write_model_picture(path, self._model, self._view.for_model(), self._unit)

    def fulfil(self, solution: Solution, report: Report, failures: Failures) -> None:
        if (unyielded := solution.unyielded).applies:
            report["unyielded"] = unyielded.fraction()
        if solution.contact:
            report["contact"] = solution.contact.figures
        if path := self._plan.fields_file:
            with failures.put_off():
                write_xdmf(path, solution)
        if solution.model.exact:
            report["errors"] = errors(solution, solution.model.exact)
        if self._magnetics:
            report["magnetics"] = self._magnetics.results(solution)
            report["warnings"] += self._magnetics.warnings
        report |= self._probes.results(solution)
        if path := self._plan.solution_picture:
            with failures.put_off():
                write_solution_picture(path, solution, self._view, self._unit)
