"""The last solutions of this process.

A gap of 1e-9 at the start may be what the last solve left, or a small change in the data. Only
a record can tell. It holds digests of `x` and `F(x) - b`, which depends on all the data.
"""

from __future__ import annotations

import math
from collections import OrderedDict

from petsc4py import PETSc

from ...runtime.arrays import digest
from ...runtime.parallel import anywhere

_MOST_RECORDS = 1000
_gaps: OrderedDict[tuple[int, int, int], float] = OrderedDict()


def _key(x: PETSc.Vec, f: PETSc.Vec) -> tuple[int, int, int]:
    own = digest(x.array_r), digest(f.array_r)
    digests = x.comm.tompi4py().allgather(own)
    return x.getSize(), hash(tuple(digests)), own[0]


def remember(x: PETSc.Vec, f: PETSc.Vec, gap: float, is_smooth: bool) -> None:
    """At a kink the residual does not show a change of the law, so that gap must be found anew."""
    key = _key(x, f)
    _gaps[key] = gap if is_smooth else math.inf
    _gaps.move_to_end(key)
    if len(_gaps) > _MOST_RECORDS:
        _gaps.popitem(last=False)


def known_gap(x: PETSc.Vec, f: PETSc.Vec) -> float | None:
    gap = _gaps.get(_key(x, f))
    return None if anywhere(x.comm.tompi4py(), gap is None) else gap
