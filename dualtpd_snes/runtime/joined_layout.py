"""The unknowns of a periodic problem."""

from __future__ import annotations

import copy
from functools import cached_property

import numpy as np
from petsc4py import PETSc

from .arrays import Bools, Floats, Ints
from .layout import Layout
from .petsc_compat import indices


class JoinedLayout(Layout):
    """The numbers of a plain layout, in which some unknowns are copies: `factor * original`.

    A vector keeps an entry for each copy, which nothing reads and no load reaches, so a solve must
    fix it. A factor of 0 belongs to an unknown that would have to be its own opposite.
    """

    def __init__(self, plain: Layout, copies: Ints, originals: Ints, factors: Floats) -> None:
        """`copies` are local numbers, and `originals` global ones."""
        super().__init__(plain.comm, plain.owned, plain.ghosts)
        self.copies, self._originals, self.factors = copies, originals, factors
        is_outer = (originals < self.start) | (originals >= self.start + self.owned)
        ghosts = np.concatenate([self.ghosts, np.setdiff1d(originals[is_outer], self.ghosts)])
        # With all originals among its ghosts, at the local numbers `targets`.
        self.wide, self.targets = Layout(self.comm, self.owned, ghosts), originals - self.start
        order = np.argsort(ghosts)
        self.targets[is_outer] = (
            self.owned + order[np.searchsorted(ghosts[order], originals[is_outer])]
        )

    @cached_property
    def unsigned(self) -> Layout:
        other, is_proper = copy.copy(self), self.copies != self.targets
        vars(other).pop("_expansion", None)
        other.copies, other._originals = self.copies[is_proper], self._originals[is_proper]
        other.targets, other.factors = self.targets[is_proper], np.ones(is_proper.sum())
        return other

    def original_numbers(self) -> Ints:
        numbers = self.global_numbers()
        numbers[self.copies] = self._originals
        return numbers

    def signs(self) -> Floats:
        signs = np.ones(self.size)
        signs[self.copies] = self.factors
        return signs

    @cached_property
    def _expansion(self) -> PETSc.Mat:
        columns, values = self.original_numbers()[: self.owned], self.signs()[: self.owned]
        csr = indices(np.arange(self.owned + 1)), indices(columns), values
        return PETSc.Mat().createAIJ((self.sizes, self.sizes), csr=csr, comm=self.comm)

    def of_originals(self, matrix: PETSc.Mat) -> PETSc.Mat:
        product = matrix.matMult(self._expansion)
        matrix.destroy()
        return product

    def _expanded(self, wide: Floats) -> Floats:
        wide[self.copies] = self.factors * wide[self.targets]
        return wide[: self.size]

    def _folded(self, values: np.ndarray) -> Floats:
        wide = np.zeros(self.wide.size)
        wide[: self.size] = values
        wide[self.copies] = 0
        np.add.at(wide, self.targets, self.factors * values[self.copies])
        return wide

    def read(self, vector: PETSc.Vec) -> Floats:
        return self._expanded(self.wide.read(vector))

    def zeros(self) -> Floats:
        return self.wide.zeros()[: self.size]

    def collect(self, contributions: Floats, out: PETSc.Vec | None = None) -> PETSc.Vec:
        return self.wide.collect(self._folded(contributions), out)

    def summed(self, values: np.ndarray) -> Floats:
        return self._expanded(self.wide.summed(self._folded(values)))

    def largest(self, values: np.ndarray) -> Floats:
        wide = np.append(values, np.full(self.wide.size - self.size, -np.inf))
        np.maximum.at(wide, self.targets, wide[self.copies])
        wide = self.wide.largest(wide)
        wide[self.copies] = wide[self.targets]
        return wide[: self.size]

    def on_any_rank(self, flags: Bools) -> Bools:
        return self.largest(flags) > 0
