"""Problems with several terms, of which none may inflate the gap's scale."""

import numpy as np
import pytest
from scipy import sparse
from support import (
    WORLD,
    close,
    density,
    given,
    on_ranks,
    rod,
    rod_peak,
    snes_for,
    solution,
    solved,
)
from test_certificate import OUTER

from dualtpd_snes import (
    InputError,
    LinearLaw,
    PowerLaw,
    SaddleProblem,
    ScaledLaw,
    TotalVariationLaw,
    YieldLaw,
)


def with_wall(height, law, cells=40):
    problem = rod(LinearLaw(), cells, load=0.0, values=[height, 0.0])
    problem.add_term(sparse.eye(cells + 1), np.full(cells + 1, 1 / cells), law)
    return problem


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("outer", OUTER)
def test_a_hot_wall_does_not_inflate_the_scale(outer):
    problem = with_wall(80.0, density(energy=np.cosh, gradient=np.sinh))
    snes, x = snes_for(problem, outer, "primal" if outer else "saddle")
    snes.solve(None, x)
    # By Newton's method with a dense solver.
    assert snes.reason > 0 and close(problem.split(x)[1][[1, 20]], [12.23494825, 2.51702102], 3e-4)
    assert close(problem.sigma(x, 1)[0], np.sinh(80.0))
    x.array[-21] = -11.08
    assert problem.gap(x) > 0.03


@pytest.mark.parametrize(
    "law, energy",
    [
        (TotalVariationLaw(), -0.02020),
        (given(phi=lambda t: (t + 1e-6) ** 0.01), -0.01951),
        (YieldLaw(ScaledLaw(PowerLaw(1.1), 0.01), 0.99), -0.02012),
        (YieldLaw(ScaledLaw(PowerLaw(1.2), 0.01), 0.99), -0.02000),
        (YieldLaw(ScaledLaw(PowerLaw(1.05), 0.1), 0.9), -0.01983),
    ],
)
def test_a_yield_stress_in_an_added_term(law, energy):
    """`energy` is that of Bean's profile, which is near the solution."""
    D = sparse.diags([-100, 100], [0, 1], (100, 101), dtype=float)
    problem = SaddleProblem(D, np.full(100, 0.01), LinearLaw(), 0.5 * np.eye(101)[0], fixed=[100])
    problem.add_term(sparse.eye(101) * 1e3, np.full(101, 1e-5), law)
    x = solved(problem)[1]
    assert energy - 1e-4 < problem.energy(x) < energy and problem.gap(x) < 1e-8
    assert problem.gap(0 * x) == np.inf


@pytest.mark.parametrize("level", [0.0, 300.0])
@pytest.mark.parametrize("formulation", ["saddle", "primal"])
def test_a_state_at_rest_is_exact(level, formulation):
    """The largest flux of the rod is 0.4875."""
    law = YieldLaw(PowerLaw(1.5), 0.6)
    problem = rod(law, values=[level, level])
    snes, x = snes_for(problem, formulation=formulation)
    for law.stress, moves in ((0.6, False), (0.45, True), (0.49, False)):
        snes.solve(None, x)
        assert snes.reason > 0 and snes.its < 30
        assert (np.abs(problem.split(x)[1] - level).max() > 1e-10) == moves


@pytest.mark.filterwarnings("error")
def test_terms_that_rightly_do_no_work():
    problem = rod(PowerLaw(3))
    above = density(
        energy=lambda g: np.maximum(g - 1, 0) ** 3 / 3, gradient=lambda g: np.maximum(g - 1, 0) ** 2
    )
    problem.add_term(sparse.eye(41), np.full(41, 1 / 40), above)
    # The two nodes have equal values anyway.
    tie = sparse.csr_matrix(([1.0, -1.0], ([0, 0], [10, 30])), (1, 41))
    problem.add_term(tie, [1.0], TotalVariationLaw())
    snes, x = solved(problem)
    assert snes.its < 20 and close(problem.split(x)[1].max(), rod_peak(3), 1e-4)


def test_a_constant_in_u_does_not_inflate_the_gap_of_a_vector():
    gaps = []
    for level in (0.0, 1e5):
        problem = rod(LinearLaw(), load=0.0, fixed=[])
        problem.add_term(sparse.eye(41, format="csr")[[0, 40]], [1e6, 1e6], LinearLaw())
        b = problem.vector()
        b.array[:] = 1e6 * np.r_[level, np.zeros(39), level + 1]
        problem.load.axpy(1, b)
        b.array[:] = level + np.linspace(0, 1, 41) + 0.01 * np.sin(np.linspace(0, np.pi, 41))
        gaps.append(problem.gap(b))
    assert close(gaps[1], (0.01 * np.pi) ** 2 / 4, 0.02) and gaps[0] >= 0.99 * gaps[1]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("p", [1.3, 2, 3])
def test_a_solution_that_is_zero_beside_an_offset(p):
    problem = rod(PowerLaw(p))
    problem.add_term(sparse.eye(41), np.full(41, 1 / 40), PowerLaw(4), offset=np.ones(41))
    snes, x = solved(problem)
    assert snes.its < 15 and np.abs(problem.split(x)[1]).max() < 1e-10


def test_each_term_has_its_sigma():
    problem = rod(PowerLaw(3))
    reaction = problem.add_term(
        sparse.eye(41), np.full(41, 1 / 40), PowerLaw(4), offset=np.full(41, 2.0)
    )
    for formulation in ("saddle", "primal"):
        x = solved(problem, "-snes_dualtpd_gap_rtol 1e-18", formulation)[1]
        first, u = problem.split(x)
        assert np.array_equal(problem.sigma(x), first)
        for term in (reaction, 1):
            assert close(problem.sigma(x, term)[:, 0], (u + 2) ** 3)
    with pytest.raises(InputError, match="no such term"):
        problem.sigma(x, 2)


@on_ranks(1, 2)
def test_geometric_multigrid_sees_a_nonlinear_term_in_any_place(ranks):
    model = solution("-mesh_cells 64 -source 1e6 -reaction 1e6").model
    for is_first in (False, True):
        problem = model.problem(model.levels - 1)
        problem.terms[1].law, problem._schur = PowerLaw(4), None
        problem.terms[1].weights = problem.terms[1].weights * 1e3
        problem.terms[:] = problem.terms[::-1] if is_first else problem.terms
        snes, x = solved(problem)
        assert snes.getLinearSolveIterations() <= 4 * snes.its
        assert not snes.getPythonContext().system.inner.history.changes
        assert close(WORLD.allreduce(np.median(problem.split(x)[1])) / WORLD.size, 0.1, 1e-3)
