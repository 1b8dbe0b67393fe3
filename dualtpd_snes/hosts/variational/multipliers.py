"""The fields of a mixed space that are the multipliers of a constraint, such as a pressure."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from ...linalg.operators.matrix import absolute, from_local_rows, without_columns
from ...runtime.arrays import Floats, Ints, peak
from ...runtime.errors import FormError
from ...runtime.parallel import largest, summed, total
from ..forms.names import listed
from ..forms.residuals import SortedResidual
from ..forms.splitting import Splitter
from ..tabulation.integrals import TabulatedMatrix
from ..tabulation.kernel import MOST_IMBALANCE, note_imbalance
from ..tabulation.library import Host

_AGREEMENT = 1e-10


class Multipliers:
    """The equations `B u = values` of the multipliers `p`, whose force is `G p = B^T (factors p)`.

    The problem keeps the host's whole vector, in which `p` counts as fixed at zero. Every method is
    collective.
    """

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
        """Takes the unknowns that have a Dirichlet condition. The other multipliers are the
        `places`, one for each row of `B`."""
        self._prescribed, self.places = prescribed, np.setdiff1d(self._all, prescribed)

    def _matrix(self, integrals: list[TabulatedMatrix], rows: Ints) -> PETSc.Mat:
        whole = sum((each.rows[rows] for each in integrals[1:]), integrals[0].rows[rows])
        whole.eliminate_zeros()
        return from_local_rows(
            self._host.comm, sparse.csr_matrix(whole), self._host.space.layout.sizes
        )

    def assemble(self) -> None:
        """Makes `B` from the integrals, which must be up to date, and finds the `factors`."""
        comm, host = self._host.comm, self._host
        self.B, self._transposed_G = (
            self._matrix(self._constraints, self.places),
            self._matrix(self._reactions, self._all),
        )
        # After an integration by parts, the two differ in the columns of prescribed unknowns.
        free = without_columns(self.B.copy(), self._prescribed)
        free_G = without_columns(self._matrix(self._reactions, self.places), self._prescribed)
        noise, of_B = free.createVecs()
        noise.array[:] = np.random.default_rng(comm.rank).normal(size=noise.getLocalSize())
        of_G, sizes = of_B.duplicate(), absolute(free)
        free.mult(noise, of_B)
        free_G.mult(noise, of_G)
        self.factors, self._constants = np.ones(len(self.places)), []
        for index, own in zip(self.fields, self._by_field, strict=True):
            rows = np.isin(self.places, own)
            b, g = of_B.array_r[rows], of_G.array_r[rows]
            along, squares = summed(comm, [b @ g, b @ b])
            self.factors[rows] = factor = along / squares if along else 1.0
            misfit, size = largest(comm, [peak(g - factor * b), peak(g)])
            if misfit > _AGREEMENT * size:
                names = listed(name for each in self.integrals for name in each.integral.names)
                raise FormError(
                    f"the force of a multiplier is not the transpose of its constraint in {names}"
                )
            modes = (
                host.space.rigid_motions(index, host.geometry)
                if host.space.fields[index].is_plain
                else ()
            )
            self._constants += [
                z for z in (m[self.places] for m in modes) if _is_in_kernel(z, free, sizes)
            ]
        for owned in (free, free_G, sizes):
            owned.destroy()

    def force(self, u: Floats) -> Floats:
        """`G p` for the multipliers `p` in the host's vector `u`."""
        return _product(self._transposed_G, u[self._all], is_transposed=True)

    def constrained(self, u: Floats) -> Floats:
        """`B u`."""
        return _product(self.B, u)

    def balanced(self, values: Floats, boundary: Floats) -> Floats:
        """The constraint's values without a small net source, which a multiplier that is known only
        up to a constant cannot have. `boundary` is `u` with zero at the free unknowns."""
        comm, sizes = self._host.comm, absolute(self.B)
        inflow, scale = (
            self.constrained(boundary),
            np.abs(values) + _product(sizes, np.abs(boundary)),
        )
        sizes.destroy()
        for z in self._constants:
            net, whole, squares = summed(
                comm, [z @ (values - inflow), np.abs(z) @ scale, z * z @ scale]
            )
            if 0 < abs(net) <= MOST_IMBALANCE * whole:
                note_imbalance(
                    comm, abs(net) / whole, "the flow through the boundary is not let out"
                )
                values = values - net / squares * z * scale
        return values

    def of(self, m: Floats, before: Floats) -> Floats:
        """The multipliers for the force `B^T m`. Any free constant keeps the mean from `before`."""
        p, comm = m / self.factors, self._host.comm
        for z in self._constants:
            p += z * total(comm, z @ (before - p)) / total(comm, z @ z)
        return np.asarray(p)


def _product(matrix: PETSc.Mat, values: Floats, is_transposed: bool = False) -> Floats:
    source, image = matrix.createVecs()[:: -1 if is_transposed else 1]
    source.array[:] = values
    (matrix.multTranspose if is_transposed else matrix.mult)(source, image)
    result = np.array(image.array_r)
    source.destroy()
    image.destroy()
    return result


def _is_in_kernel(z: Floats, B: PETSc.Mat, sizes: PETSc.Mat) -> bool:
    """Whether `B^T z` is zero but for rounding."""
    images = _product(B, z, is_transposed=True), _product(sizes, np.abs(z), is_transposed=True)
    force, scale = largest(B.comm.tompi4py(), [peak(image) for image in images])
    return bool(force < _AGREEMENT * scale)
