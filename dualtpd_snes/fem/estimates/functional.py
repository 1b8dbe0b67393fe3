"""How a result changes with the solution, to first order."""

from __future__ import annotations

from dataclasses import dataclass

from ...runtime.arrays import Floats, Ints


@dataclass
class Functional:
    """This rank's part of `dQ = load . v + sum w flux . D v`, where the solution changes by `v`."""

    load: Floats | None = None  # for each local unknown
    flux: tuple[Ints, Floats] | None = None  # some of the space's points, and its values there
