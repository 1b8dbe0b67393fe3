"""The state that a solve starts from."""

from __future__ import annotations

import numpy as np

from ...core.iterate import State
from ...core.stepping import Origin
from ...fem.assembly.discretisation import Discretisation
from ...fem.assembly.starts import starting_state
from ...fem.elements.transfer import from_coefficients, sigma_at
from ...fem.solution import Solution
from ...io.checkpoint import read_checkpoint
from ...runtime.parallel import anywhere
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
