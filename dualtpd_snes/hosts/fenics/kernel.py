"""The functions that no term of an energy notices, and whether the load acts on them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from petsc4py import PETSc

from ...core.problem import Term
from ...linalg.operators.matrix import absolute
from ...runtime.arrays import Bools, Floats, Ints, peak
from ...runtime.errors import InputError
from ...runtime.parallel import anywhere, largest, summed
from .space import Space

_MOST_NET_LOAD = 1e-9


@dataclass
class Kernel:
    """The known part of the common kernel of the terms' operators `D`, among the free unknowns:
    unknowns that no term reads, rigid motions, and gradients."""

    space: Space
    unread: Bools
    modes: Floats = field(default_factory=lambda: np.empty((0, 0)))  # one a row
    potentials: Bools | None = None  # the nodes whose basis functions' gradients are in it

    @classmethod
    def of(cls, space: Space, terms: Sequence[Term], fixed: Ints) -> Kernel:
        """Collective. The kernel of these terms, with these unknowns fixed."""
        kernel = cls(space, ~_are_read(space, terms))
        kernel.unread[fixed] = False
        if space.map_name == "identity":
            kernel.modes = _unstrained_modes(space, terms, fixed)
        elif space.has_edges:
            kernel.potentials = _free_potentials(space, terms, fixed)
        return kernel

    @property
    def is_singular(self) -> bool:
        """Collective. Whether the kernel may be nonzero. A wrong True does no harm: it only raises
        the diagonal of a preconditioner."""
        has_more = self.space.map_name != "identity" and (
            self.potentials is None or self.potentials.any()
        )
        return anywhere(self.space.layout.comm, has_more or len(self.modes) or self.unread.any())

    def check(self, load: PETSc.Vec, sizes: Floats) -> None:
        """Collective. Raises InputError if the load is not orthogonal to the kernel. `sizes` holds
        the sum of the absolute contributions to each entry of the load."""
        comm, values = self.space.layout.comm, load.array_r
        if anywhere(comm, values[self.unread].any()):
            raise InputError("the energy has no minimum: its load acts where no other term does")
        if len(self.modes):
            net, whole = summed(comm, [self.modes @ values, np.abs(self.modes) @ sizes])
            if (fraction := np.max(np.abs(net) / np.where(whole, whole, 1))) > _MOST_NET_LOAD:
                raise InputError(
                    "the energy has no minimum: nothing holds u against a constant or a rigid "
                    f"motion, and {fraction:.2g} of the load acts on that"
                )
        if self.potentials is not None:
            sources = _transposed(self.space.gradient, values)[self.potentials]
            lengths = absolute(self.space.gradient)
            net, whole = largest(comm, [peak(sources), peak(_transposed(lengths, sizes))])
            lengths.destroy()
            if net > _MOST_NET_LOAD * whole:
                raise InputError(
                    f"the energy has no minimum: its load acts on gradients ({net / whole:.2g} of "
                    "it), which have no curl. Give a current as dot(T, curl(u)), or add a term in u"
                )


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


def _unstrained_modes(space: Space, terms: Sequence[Term], fixed: Ints) -> Floats:
    comm, modes = space.layout.comm, space.rigid_motions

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
    image, source = matrix.createVecs()
    source.array[:] = values
    matrix.multTranspose(source, image)
    result = np.array(image.array_r)
    image.destroy()
    source.destroy()
    return result


def _free_potentials(space: Space, terms: Sequence[Term], fixed: Ints) -> Bools:
    potential, gradient = space.gradient.createVecs()
    potential.array[:] = _noise(potential.getLocalSize())
    space.gradient.mult(potential, gradient)

    def sees_gradients(term: Term) -> bool:
        images = (_strain(term, u) for u in (gradient.array_r, _noise(space.layout.owned)))
        own, rough = largest(space.layout.comm, [peak(image) for image in images])
        return bool(own > 1e-10 * rough)

    is_held = _are_read(space, list(filter(sees_gradients, terms)))
    is_held[fixed] = True
    sizes = absolute(space.gradient)
    is_free = _transposed(sizes, is_held) < 1e-10
    for owned in (potential, gradient, sizes):
        owned.destroy()
    return is_free
