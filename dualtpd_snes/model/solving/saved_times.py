"""A transient's state as a checkpoint holds it: by cell, whatever the number of ranks."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...core.iterate import State
from ...fem.elements.transfer import from_coefficients
from ...fem.transient.conduction import Conduction
from ...fem.transient.steps import Moment, Steps
from ...io.checkpoint import InTime, Saved

_VECTORS = "increment", "rate"


def saved_moment(
    steps: Steps, moment: Moment, count: int, problem: str, values: dict[str, Any]
) -> Saved:
    """Collective. `values` are whatever else the run needs, in JSON's types."""
    space, unknowns, circuits = steps.model.space, steps.unknowns, steps.circuits
    vectors = dict(zip(_VECTORS, (moment.increment, moment.rate), strict=True))
    arrays = {
        name: space.coefficients(space.layout.read(unknowns.field(x)), slice(None))
        for name, x in vectors.items()
    }
    for term, sigma in zip(steps.conductions, moment.sigmas[1:], strict=False):
        arrays[_name(term)] = by_cell = np.zeros(_shape(term))
        by_cell[_places(term)] = sigma.reshape(len(term.places.cells), *by_cell.shape[2:])
    values = values | {
        "time": moment.time,
        "dt": moment.dt,
        "windings": circuits.names,
        "drives": moment.drives.tolist(),
        "circuits": circuits.operator.shared(moment.sigmas[-1]).tolist()
        if circuits.operator.count
        else [],
        "voltages": {name: unknowns.border.values(x).tolist() for name, x in vectors.items()},
    }
    return Saved(State(moment.sigmas[:1], moment.u), count, problem, InTime(values, arrays))


def restored_moment(steps: Steps, saved: Saved) -> tuple[Moment, bool]:
    """Collective. With whether the last step is whole. It is not if the model now has other
    elements, conductors or windings."""
    assert saved.in_time is not None
    (values, arrays), space, circuits = saved.in_time, steps.model.space, steps.circuits
    time, unknowns = values["time"], steps.unknowns
    shapes = dict.fromkeys(_VECTORS, space.dofs.shape) | {
        _name(t): _shape(t) for t in steps.conductions
    }
    counts = values["windings"], len(values["circuits"]), len(values["voltages"]["rate"])
    is_whole = counts == (circuits.names, circuits.operator.count, len(unknowns.solids))
    if not (is_whole and shapes == {name: each.shape for name, each in arrays.items()}):
        return steps.start(time, steps.model_at(time), saved.state.u, circuits.drives(time)), False
    sigmas = [saved.state.sigmas[0]]
    sigmas += [
        arrays[_name(t)][_places(t)].reshape(-1, space.components) for t in steps.conductions
    ]
    if circuits.operator.count:
        sigmas.append(np.array(values["circuits"])[: circuits.operator.points, None])
    increment, rate = (
        unknowns.of(from_coefficients(space, arrays[name]), np.array(values["voltages"][name]))
        for name in _VECTORS
    )
    model, drives = steps.model_at(time), np.array(values["drives"])
    return Moment(time, model, saved.state.u, sigmas, drives, increment, rate, values["dt"]), True


def _name(term: Conduction) -> str:
    return ("metal" if term.is_metal else "superconductor") + "_tapes" * term.is_tape


def _shape(term: Conduction) -> tuple[int, ...]:
    space = term.space
    return len(space.dofs), 3 if term.is_tape else 1, len(term.rule[1]), space.components


def _places(term: Conduction) -> tuple[Any, Any]:
    return term.places.cells, 0 if term.places.sides is None else term.places.sides
