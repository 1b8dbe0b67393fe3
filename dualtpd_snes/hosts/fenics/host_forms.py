"""DOLFINx's own assembly of an energy and its derivative, at any values of `u`."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from ...core.problem import Problem
from ...runtime.arrays import Floats, chunks, peak
from ...runtime.layout import Layout
from ...runtime.parallel import largest, total


class HostForms:
    """Assembles the user's energy and residual with DOLFINx. Every method is collective."""

    def __init__(self, energy: Any, u: Any, layout: Layout) -> None:
        self._energy, self._u, self._layout = energy, u, layout

    @cached_property
    def _compiled_energy(self) -> Any:
        return fem.form(self._energy)

    @cached_property
    def _compiled_residual(self) -> Any:
        test = ufl.TestFunction(self._u.function_space)
        return fem.form(ufl.derivative(self._energy, self._u, test))

    def read(self) -> Floats:
        return np.array(self._u.x.array[: self._layout.owned])

    def write(self, owned: Floats) -> None:
        self._u.x.array[: self._layout.owned] = owned
        self._u.x.scatter_forward()

    @contextmanager
    def _holding(self, owned: Floats) -> Iterator[None]:
        saved = np.array(self._u.x.array)
        try:
            self.write(owned)
            yield
        finally:
            self._u.x.array[:] = saved

    def energy(self, owned: Floats) -> float:
        with self._holding(owned):
            return total(self._layout.comm, fem.assemble_scalar(self._compiled_energy))

    def difference_from(self, problem: Problem, load_sizes: Floats) -> float:
        """The largest difference between a row of the problem's residual and of DOLFINx's, divided
        by the size of that row's summands.

        Both are evaluated at a random `u` whose strains are below 1, as many laws need.
        """
        layout, u = self._layout, problem.vector()
        u.array[:] = np.random.default_rng(layout.start).uniform(0.5, 1, layout.owned)
        strains = problem.strains(u, np.empty(problem.sigma_size))
        u.scale(0.3 / (largest(layout.comm, [max(map(peak, strains))])[0] or 1))
        with self._holding(u.array_r):
            theirs = layout.summed(fem.assemble_vector(self._compiled_residual).array)
        for term, g in zip(problem.terms, strains, strict=True):
            assert term.stands_for is not None
            term.strain(u, g)
            for run in chunks(len(g)):
                g[run] = term.stands_for.at(run).gradient(g[run])
        problem.transposed(strains, u, absolute=True)
        sizes = u.array_r + load_sizes
        problem.force(strains, u)
        with np.errstate(all="ignore"):
            misfit = np.abs(u.array_r - theirs[: layout.owned])
            misfit[problem.fixed] = 0
            typical = largest(layout.comm, [peak(sizes[np.isfinite(sizes)])])[0]
            fractions = misfit / (sizes + 1e-6 * typical + 1e-300)
        u.destroy()
        # A formula may be undefined here, or 0 / 0 where ours takes the limit.
        return float(largest(layout.comm, [peak(fractions[np.isfinite(misfit)])])[0])
