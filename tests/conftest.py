"""`@pytest.mark.ranks(n)` runs a test under mpiexec. Its arguments must survive pickling."""

import pickle
import sys

import pytest
from launching import TESTS, launch


def pytest_configure(config):
    config.addinivalue_line("markers", "ranks(n): run the test on n MPI ranks")
    config.addinivalue_line("markers", "slow: left out unless asked for, as .ci/run does")


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    marker = pyfuncitem.get_closest_marker("ranks")
    if marker is None:
        return None
    function = pyfuncitem.obj
    names = function.__code__.co_varnames[: function.__code__.co_argcount]
    arguments = pickle.dumps({name: pyfuncitem.funcargs[name] for name in names}).hex()
    folders = [str(pyfuncitem.path.parent), *map(str, pyfuncitem.config.getini("pythonpath"))]
    program = (
        f"import pickle, sys; sys.path += {folders!r}; "
        f"import {function.__module__} as tests; "
        f"tests.{function.__name__}(**pickle.loads(bytes.fromhex('{arguments}')))"
    )
    # mpi4py's runner aborts the other ranks when one fails.
    result = launch([sys.executable, "-m", "mpi4py", "-c", program], marker.args[0], cwd=TESTS)
    assert result.returncode == 0, result.stdout + result.stderr
    return True


@pytest.fixture(autouse=True)
def clean_options():
    from support import PETSc

    yield
    for name in PETSc.Options().getAll():
        PETSc.Options().delValue(name)
