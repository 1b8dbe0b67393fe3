"""The functions that no term of an energy notices, and whether the load acts on them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from ...core.problem import Term
from ...linalg.operators.base import SINGULAR_SHIFT
from ...linalg.operators.matrix import absolute, multiplied, without_columns
from ...runtime.arrays import Bools, Floats, Ints, peak
from ...runtime.errors import InputError
from ...runtime.parallel import anywhere, largest, summed
from ...runtime.petsc_compat import default_options
from ..multipliers import MOST_IMBALANCE, ROUNDING, note_imbalance
from .points import Geometry
from .space import Field, Space


@dataclass
class Kernel:
    """The known part of the common kernel of the terms' operators `D`, among the free unknowns:
    unknowns that no term reads, rigid motions, and gradients."""

    space: Space
    unread: Bools
    modes: Floats  # one a row
    is_complete: bool  # whether it is known to have nothing else
    potentials: Bools | None = None  # the nodes whose basis functions' gradients are in it

    @classmethod
    def of(
        cls,
        space: Space,
        geometry: Geometry,
        fields: Sequence[int],
        terms: Sequence[Term],
        fixed: Ints,
    ) -> Kernel:
        """Collective. The kernel of these terms within these fields, with these unknowns fixed."""
        unread, plain = ~_are_read(space, terms), [k for k in fields if space.fields[k].is_plain]
        unread[fixed] = False
        modes = np.empty((0, space.layout.owned))
        if plain:
            motions = np.concatenate([space.rigid_motions(k, geometry) for k in plain])
            modes = _unstrained_modes(space, motions, terms, fixed)
        kernel = cls(space, unread, modes, len(plain) == len(fields))
        if len(space.fields) == 1 and space.fields[0].has_edges:
            kernel.potentials = _free_potentials(space, terms, fixed)
            kernel.is_complete = not kernel.potentials.any()
        return kernel

    @property
    def is_singular(self) -> bool:
        """Collective. Whether the kernel may be nonzero. A wrong True does no harm: it only raises
        the diagonal of a preconditioner."""
        may_be = not self.is_complete or len(self.modes) or self.unread.any()
        return anywhere(self.space.layout.comm, may_be)

    def balance(self, load: PETSc.Vec, sizes: Floats) -> None:
        """Collective. Removes the load's part in the kernel if that is small, and otherwise raises
        InputError. `sizes` holds the sum of the absolute contributions to each entry."""
        comm, values = self.space.layout.comm, load.array
        if anywhere(comm, values[self.unread].any()):
            raise InputError("the energy has no minimum: its load acts where no other term does")
        if len(modes := self.modes):
            net, whole = summed(comm, [modes @ values, np.abs(modes) @ sizes])
            if (fraction := np.max(np.abs(net) / np.where(whole, whole, 1))) > MOST_IMBALANCE:
                raise InputError(
                    "the energy has no minimum: nothing holds u against a constant or a rigid "
                    f"motion, and {fraction:.2g} of the load acts on that"
                )
            note_imbalance(comm, fraction, "the load acts on a constant or a rigid motion")
            if fraction > ROUNDING:
                # In proportion to the load, so that no region gets a load that it had not.
                products = summed(comm, (modes * sizes) @ modes.T)
                values -= sizes * (np.linalg.lstsq(products, net, rcond=None)[0] @ modes)
        if self.potentials is not None:
            self._balance_sources(self.space.fields[0], self.potentials, load, sizes)

    def _balance_sources(self, field: Field, free: Bools, load: PETSc.Vec, sizes: Floats) -> None:
        comm, sources = self.space.layout.comm, _transposed(field.gradient, load.array_r) * free
        lengths = absolute(field.gradient)
        net, whole = largest(comm, [peak(sources), peak(_transposed(lengths, sizes))])
        lengths.destroy()
        if net > MOST_IMBALANCE * whole:
            raise InputError(
                f"the energy has no minimum: its load acts on gradients ({net / whole:.2g} of "
                "it), which have no curl. Give a current as dot(T, curl(u)), or add a term in u"
            )
        if net > ROUNDING * whole:
            note_imbalance(comm, net / whole, "the load acts on gradients")
            _remove_gradients(field.gradient, free, load)


def _remove_gradients(gradient: PETSc.Mat, free: Bools, load: PETSc.Vec) -> None:
    """Subtracts the least-squares fit by the gradients of the `free` nodes."""
    G = without_columns(gradient.copy(), np.flatnonzero(~free))
    laplacian, ksp = G.transposeMatMult(G), PETSc.KSP().create(G.comm)
    (potential, sources), diagonal = laplacian.createVecs(), laplacian.getDiagonal()
    diagonal.array[:] = np.where(free, (1 + SINGULAR_SHIFT) * diagonal.array_r, 1)
    laplacian.setDiagonal(diagonal)
    ksp.setOperators(laplacian)
    ksp.setOptionsPrefix("balance_")
    with default_options("balance_", {"ksp_type": "cg", "pc_type": "gamg", "ksp_rtol": 1e-7}):
        ksp.setFromOptions()
        for _ in range(2):
            G.multTranspose(load, sources)
            ksp.solve(-sources, potential)
            G.multAdd(potential, load, load)
    for owned in (ksp, laplacian, G):
        owned.destroy()


def _are_read(space: Space, terms: Sequence[Term]) -> Bools:
    found, sizes = np.zeros(space.layout.owned, bool), space.layout.vector()
    for term in terms:
        term.operator.apply_absolute_transpose(term.weights, np.ones(term.shape), sizes)
        found |= sizes.array_r > 0
    sizes.destroy()
    return found


def _strain(term: Term, values: Floats) -> Floats:
    u, out = term.operator.vector(), np.empty(term.shape)
    u.array[:] = values
    term.operator.apply(u, out)
    u.destroy()
    return out.ravel()


def _noise(count: int) -> Floats:
    return np.random.default_rng(0).uniform(-1, 1, count)


def _unstrained_modes(space: Space, modes: Floats, terms: Sequence[Term], fixed: Ints) -> Floats:
    comm = space.layout.comm

    def unseen(images: Floats, rounding: float) -> Floats:
        sizes, axes = np.linalg.eigh(summed(comm, images @ images.T))
        return np.asarray(axes[:, sizes <= 1e-14 * sizes.max() + rounding].T @ modes)

    modes = unseen(modes[:, fixed], 0)
    for term in terms:
        if len(modes):
            rough = _strain(term, _noise(space.layout.owned))
            images = np.array([_strain(term, mode) for mode in modes])
            modes = unseen(images, 1e-24 * summed(comm, [rough @ rough])[0])
    return modes


def _transposed(matrix: PETSc.Mat, values: Floats | Bools) -> Floats:
    return multiplied(matrix, values, transposed=True)


def _free_potentials(space: Space, terms: Sequence[Term], fixed: Ints) -> Bools:
    matrix = space.fields[0].gradient
    potential, gradient = matrix.createVecs()
    potential.array[:] = _noise(potential.getLocalSize())
    matrix.mult(potential, gradient)

    def sees_gradients(term: Term) -> bool:
        images = (_strain(term, u) for u in (gradient.array_r, _noise(space.layout.owned)))
        own, rough = largest(space.layout.comm, [peak(image) for image in images])
        return bool(own > 1e-10 * rough)

    is_held = _are_read(space, list(filter(sees_gradients, terms)))
    is_held[fixed] = True
    sizes = absolute(matrix)
    is_free = _transposed(sizes, is_held) < 1e-10
    for owned in (potential, gradient, sizes):
        owned.destroy()
    return is_free
