"""The fields of a mixed space that are the multipliers of a constraint."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from ...linalg.operators.matrix import from_local_rows, multiplied
from ...runtime.arrays import Floats, Ints, peak
from ...runtime.errors import FormError
from ...runtime.parallel import largest, summed
from ..forms.names import listed
from ..forms.residuals import SortedResidual
from ..forms.splitting import Splitter
from ..multipliers import Multipliers
from ..tabulation.integrals import TabulatedMatrix
from ..tabulation.library import Host

_AGREEMENT = 1e-10


class FormMultipliers(Multipliers):
    """The `Multipliers` of a residual, whose force `G p` must be that of their constraint."""

    def __init__(self, host: Host, found: SortedResidual, splitter: Splitter) -> None:
        self._host, self.fields = host, sorted(found.multipliers)
        self._constraints, self._reactions = (
            [TabulatedMatrix(integral, host) for integral in splitter.bilinear(summands)]
            for summands in (found.constraints, found.reactions)
        )
        self.integrals = [*self._constraints, *self._reactions]
        self._by_field = [host.space.places(index) for index in self.fields]
        self._all = np.sort(np.concatenate(self._by_field))

    def hold(self, prescribed: Ints) -> None:
        """Takes the unknowns that have a Dirichlet condition, and so no row in `B`."""
        self._prescribed, self.places = prescribed, np.setdiff1d(self._all, prescribed)

    def _matrix(self, integrals: list[TabulatedMatrix], rows: Ints) -> PETSc.Mat:
        whole = sum((each.rows[rows] for each in integrals[1:]), integrals[0].rows[rows])
        whole.eliminate_zeros()
        return from_local_rows(self._host.comm, whole, self._host.space.layout.sizes)

    def assemble(self) -> None:
        """Makes `B` from the integrals, which must be up to date, and finds the `factors`."""
        comm, space = self._host.comm, self._host.space
        self.B = self._matrix(self._constraints, self.places)
        self._transposed_G = self._matrix(self._reactions, self._all)
        # After an integration by parts, the two differ in the columns of prescribed unknowns.
        noise = np.random.default_rng(comm.rank).normal(size=space.layout.owned)
        noise[self._prescribed] = 0
        of_B, of_G = multiplied(self.B, noise), multiplied(self._transposed_G, noise)
        of_G, self.factors = of_G[np.isin(self._all, self.places)], np.ones(len(self.places))
        for own in self._by_field:
            rows = np.isin(self.places, own)
            along, squares = summed(comm, [of_B[rows] @ of_G[rows], of_B[rows] @ of_B[rows]])
            self.factors[rows] = factor = along / squares if along else 1.0
            misfit, size = largest(comm, [peak((of_G - factor * of_B)[rows]), peak(of_G[rows])])
            if misfit > _AGREEMENT * size:
                names = listed(name for each in self.integrals for name in each.integral.names)
                raise FormError(f"a multiplier's force is not that of its constraint in {names}")
        plain = [index for index in self.fields if space.fields[index].is_plain]
        modes = [
            mode for index in plain for mode in space.rigid_motions(index, self._host.geometry)
        ]
        self.find_constants((mode[self.places] for mode in modes), self._prescribed)

    def force(self, u: Floats) -> Floats:
        """`G p` for the multipliers `p` in the host's vector `u`."""
        return multiplied(self._transposed_G, u[self._all], transposed=True)
