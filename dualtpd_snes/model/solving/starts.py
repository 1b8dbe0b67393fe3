"""The state that a solve starts from."""

from __future__ import annotations

import copy

import numpy as np

from ...core.iterate import State
from ...core.stepping import Origin
from ...fem.assembly.discretisation import Discretisation
from ...fem.assembly.starts import starting_state
from ...fem.elements.transfer import from_coefficients, sigma_at
from ...fem.solution import Solution
from ...io.checkpoint import Saved, read_checkpoint
from ...runtime.errors import InputError
from ...runtime.parallel import anywhere
from ..results.result import Result
from .driver import Guess
from .plan import RunPlan


def from_checkpoint(path: str, model: Discretisation, plan: RunPlan) -> tuple[Guess, int]:
    """With the steps that led to it. One that names no problem is taken for this problem's."""
    saved = read_checkpoint(path, model)
    return _guess(saved.state, saved.problem in (None, plan.problem_key)), saved.steps


def from_solution(earlier: Solution, model: Discretisation, is_same_problem: bool) -> Guess | None:
    """Collective. None unless it has the same cells and kind of element. The order may differ."""
    old, new = earlier.space, model.space
    if not _have_same_cells(earlier.model, model):
        return None
    if old is new:
        return _guess(State([earlier.sigma], earlier.u), is_same_problem)
    u, sigma = old.coefficients(earlier.local, slice(None)), old.by_cell(earlier.sigma)
    if (old.degree, old.points_per_cell) != (new.degree, new.points_per_cell):
        sigma = sigma_at(old.degree, sigma, new.rule[0])
    u = u if old.degree == new.degree else new.of_degree(old.degree, u)
    state = State([sigma.reshape(-1, model.mesh.dimension)], from_coefficients(new, u))
    return _guess(state, is_same_problem)


def for_transient(plan: RunPlan, earlier: Result | None, model: Discretisation) -> Saved | None:
    """Collective. The state of a checkpoint, or of an `earlier` result on the same cells."""
    if plan.start not in (None, "zero"):
        raise InputError(f"`start={plan.start!r}` is for static problems; in time, give `initial`")
    if plan.restart:
        return read_checkpoint(plan.restart, model)
    if earlier is None:
        return None
    if not (guess := earlier._solution and from_solution(earlier._solution, model, False)):
        raise InputError("`start` is from another mesh, so it cannot be this run's first state")
    if (saved := earlier._saved) is None:
        return Saved(guess.state, 0, None)
    state = saved.state if earlier._solved.space is model.space else guess.state
    return Saved(state, saved.steps, saved.problem, copy.deepcopy(saved.in_time))


def from_values(model: Discretisation, plan: RunPlan) -> Guess | None:
    state = starting_state(model.space, plan.start or "zero", plan.seed)
    return _guess(state, is_same_problem=False) if state else None


def _have_same_cells(first: Discretisation, second: Discretisation) -> bool:
    a, b = first.mesh, second.mesh
    is_same = a is b or (
        a.comm == b.comm
        and a.coordinates == b.coordinates
        and np.array_equal(a.cells, b.cells)
        and np.array_equal(a.points, b.points)
    )
    is_same &= (first.kind == "plaplace") == (second.kind == "plaplace")
    return not anywhere(b.comm, not is_same)


def _guess(state: State, is_same_problem: bool) -> Guess:
    return Guess(state, Origin.SAME_PROBLEM if is_same_problem else Origin.GUESS)
