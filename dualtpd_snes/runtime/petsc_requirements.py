"""Whether this Python's petsc4py will do. scripts/setup runs this file before anything is built."""

from __future__ import annotations

import re
import sys

_OLDEST = (3, 18)


def start_petsc(arguments: list[str]) -> None:
    """Starts PETSc, unless it runs already. Raises an ImportError that says what is wrong."""
    import numpy as np
    import petsc4py

    found = f"petsc4py {petsc4py.__version__} in {petsc4py.__path__[0]}"
    if tuple(map(int, re.findall(r"\d+", petsc4py.__version__)[:2])) < _OLDEST:
        raise ImportError(f"dualtpd needs petsc4py {_OLDEST[0]}.{_OLDEST[1]} or later, not {found}")
    try:
        petsc4py.init(arguments)
        from petsc4py import PETSc

        scalar = np.dtype(PETSc.ScalarType)
    except (ImportError, ValueError, AttributeError, SystemError) as error:
        cause = " ".join(str(error).split())
        if re.search("numpy|ARRAY_API|multiarray", cause, re.IGNORECASE):
            cause = f"it was built for another NumPy than this one, {np.__version__} ({cause})"
        raise ImportError(f"{found} cannot be loaded: {cause}") from None
    if scalar != np.float64:
        raise ImportError(
            f"dualtpd needs real scalars in double precision, but {found} has {scalar}"
        )


if __name__ == "__main__":
    try:
        start_petsc([])
    except ModuleNotFoundError:
        sys.exit(1)
    except ImportError as unusable:
        sys.exit(f"dualtpd setup: passing over {sys.executable}: {unusable}")
