"""Running the product in this process, and the right answers that tests share."""

import importlib.util
import shlex
import shutil

import petsc4py

petsc4py.init([])  # or PETSc would read pytest's arguments

import numpy as np  # noqa: E402
import pytest  # noqa: E402
from launching import ROOT  # noqa: E402
from mpi4py import MPI  # noqa: E402
from petsc4py import PETSc  # noqa: E402
from scipy import sparse  # noqa: E402

import dualtpd_snes  # noqa: E402
from dualtpd_snes import Density, Law  # noqa: E402
from dualtpd_snes.cli.job import Job  # noqa: E402
from dualtpd_snes.cli.options import table as cli_options  # noqa: E402
from dualtpd_snes.cli.options.files import OptionReader  # noqa: E402
from dualtpd_snes.cli.run import Runner  # noqa: E402
from dualtpd_snes.model.building.data import discretise  # noqa: E402
from dualtpd_snes.runtime.petsc_compat import refusals_as_input_errors  # noqa: E402
from dualtpd_snes.runtime.reuse import Memory  # noqa: E402

needs_gmsh = pytest.mark.skipif(not shutil.which("gmsh"), reason="needs Gmsh")
needs_dolfinx = pytest.mark.skipif(not importlib.util.find_spec("dolfinx"), reason="needs DOLFINx")
WORLD = MPI.COMM_WORLD
MU0 = 4e-7 * np.pi
CORE = ROOT / "tests/meshes/coarse_core.msh"
STEEL = ROOT / "options/data/team13_steel.csv"

# The p-Laplacian with f = 1 on the 64 x 64 square, from primal and dual bounds that agree.
SQUARE_ENERGIES = {
    1.05: -3.8185132e-15,
    1.1: -7.19137459e-09,
    1.5: -2.54226059e-03,
    4: -7.45836648e-02,
    10: -1.26430098e-01,
    100: -1.62338538e-01,
}
FERRO = "-problem magnetostatics -mesh cube -law exponential -exact 0,0,cos(4*x)*cos(4*y)*cos(4*z)"
PCURL = "-problem pcurl -mesh cube -exact 0,0,(3-x^2-y^2-z^2)/2"


def close(value, expected, rtol=1e-6):
    return bool(np.linalg.norm(np.subtract(value, expected)) <= rtol * np.linalg.norm(expected))


def assert_holds(figures, exact, sharpness=4.0):
    """`exact` may be an interval, if it is known no better."""
    (lower, upper), (least, most) = figures["energy_bounds"], np.broadcast_to(exact, 2)
    assert figures["bounds_guaranteed"] and lower <= most and least <= upper, (lower, upper)
    assert upper - lower <= sharpness * (upper - least), (lower, upper)


def read_options(text):
    reader = OptionReader(cli_options.is_known, cli_options.is_formula)
    return reader.command_line(shlex.split(text))


def discretised(text):
    """The finite element problem of these options, without a solve."""
    return discretise(Job.parse(read_options(text), WORLD, Memory())[0])


def run(text, comm=WORLD):
    """The report, converged or not."""
    return Runner(comm).run(read_options(text))


def solve(text, comm=WORLD):
    report = run(text, comm)
    assert report["converged"], (text, report["reason"])
    return report


def solution(text):
    runner = Runner(WORLD)
    assert runner.run(read_options(text))["converged"]
    return runner.solution


def set_options(text):
    PETSc.Options().insertString(text)


def rod(law, cells=40, load=1.0, **settings):
    """-(Phi(u'))' = load on [0, 1] with u = 0 at both ends, so sigma = load (1/2 - x)."""
    D = sparse.diags([-cells, cells], [0, 1], (cells, cells + 1), dtype=float)
    settings.setdefault("fixed", [0, cells])
    weights, loads = np.full(cells, 1 / cells), np.full(cells + 1, load / cells)
    return dualtpd_snes.SaddleProblem(D, weights, law, loads, **settings)


def rod_peak(p, load=1.0, cells=40):
    """The largest u of `rod(PowerLaw(p))`."""
    centres = (np.arange(cells // 2) + 0.5) / cells
    return np.sum((load * (0.5 - centres)) ** (1 / (p - 1))) / cells


def snes_for(problem, options="", formulation="saddle", prefix=None):
    set_options(options)
    snes = PETSc.SNES().create(problem.comm)
    snes.setOptionsPrefix(prefix)
    x = problem.attach(snes, formulation)
    snes.setType("dualtpd")
    snes.setFromOptions()
    return snes, x


def on_ranks(*counts, slow=()):
    """For a test with the argument `ranks`. On the counts of `slow` it is marked as slow."""
    marked = [pytest.param(n, marks=[pytest.mark.ranks(n)] * (n > 1)) for n in counts]
    marked += [pytest.param(n, marks=[pytest.mark.ranks(n), pytest.mark.slow]) for n in slow]
    return pytest.mark.parametrize("ranks", marked)


SLAB = "-boundary_top_flux 0 -boundary_bottom_flux 0"


def given(**methods):
    return type("Given", (Law,), {name: staticmethod(f) for name, f in methods.items()})()


def solved(problem, options="", formulation="saddle"):
    snes, x = snes_for(problem, options, formulation)
    with refusals_as_input_errors():
        snes.solve(None, x)
    assert snes.reason > 0
    return snes, x


def density(**methods):
    return type("Own", (Density,), {name: staticmethod(f) for name, f in methods.items()})()
