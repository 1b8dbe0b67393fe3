"""Warm starts resolve a change in the data, and nothing is stale."""

import json

import numpy as np
import pytest
from launching import command
from petsc4py import PETSc
from scipy import sparse
from support import close, rod, rod_peak, snes_for, solve

from dualtpd_snes import InputError, Law, LinearLaw, PiecewiseLaw, PowerLaw, SaddleProblem

ROUTES = [
    ("", "saddle"),
    ("", "primal"),
    ("-snes_type ngmres -npc_snes_type dualtpd", "primal"),
    ("-snes_type newtonls -npc_snes_type dualtpd", "primal"),
]
D = sparse.diags([-40, 40], [0, 1], (40, 41), dtype=float)
WEIGHTS = np.full(40, 1 / 40)


def peak(snes, x):
    snes.solve(None, x)
    assert snes.reason > 0
    return x.array_r[-41:].max()


def diffused(shift, step, options="", by_offset=False):
    """The peak's drop in 20 backward Euler steps of the 4-Laplacian, from Barenblatt's profile."""
    x, h = np.linspace(-4, 4, 201), 0.04
    gradient = sparse.diags([-1 / h, 1 / h], [0, 1], (200, 201))
    bump = np.maximum(1 - 0.5 / 6 ** (1 / 3) * (abs(x) * 0.1 ** (-1 / 6)) ** (4 / 3), 0)
    first = u = shift + 0.1 ** (-1 / 6) * bump**1.5
    for _ in range(20):
        problem = SaddleProblem(
            gradient, np.full(200, h), PowerLaw(4), h * u / step * (not by_offset)
        )
        offset = -u if by_offset else None
        problem.add_term(sparse.identity(201), np.full(201, h), LinearLaw(1 / step), offset=offset)
        snes, vector = snes_for(problem, options, "primal")
        vector.array[:] = u
        snes.solve(None, vector)
        assert snes.reason > 0
        u = vector.array_r.copy()
    return first.max() - u.max()


@pytest.mark.parametrize("options", [ROUTES[0][0], ROUTES[3][0]])
def test_time_steps_move_whatever_the_shift(options):
    for shift, by_offset in ((0, False), (300, False), (1e5, False), (300, True)):
        assert close(diffused(shift, 0.01, options, by_offset), 0.24116, 1e-4)


def test_tiny_time_steps_move():
    drops = [diffused(shift, 1e-5) for shift in (0, 300)]
    # Barenblatt's solution; the mesh has a larger error at the peak.
    assert close(drops[0], 0.1 ** (-1 / 6) - 0.1002 ** (-1 / 6), 0.3) and close(*drops, 1e-4)


@pytest.mark.parametrize("options, formulation", ROUTES)
@pytest.mark.parametrize("change", [1e-3, 1e-6, 1e-9])
def test_a_small_change_of_the_load_is_resolved(change, options, formulation):
    load = np.full(41, 1 / 40)
    snes, x = snes_for(
        SaddleProblem(D, WEIGHTS, PowerLaw(4), load, fixed=[0, 40]), options, formulation
    )
    peak(snes, x)
    load *= 1 + change
    assert abs(peak(snes, x) / rod_peak(4, 1 + change) - 1) < max(1e-2 * change, 1e-12)


@pytest.mark.parametrize("options, formulation", ROUTES)
@pytest.mark.parametrize("p", [1.1, 10])
def test_an_unchanged_problem_ends_at_once(p, options, formulation):
    snes, x = snes_for(rod(PowerLaw(p)), options, formulation)
    first = peak(snes, x)
    assert peak(snes, x) == first and snes.its == 0
    # Another solver cannot know that the data are the same.
    other, y = snes_for(rod(PowerLaw(p)), options, formulation)
    x.copy(y)
    assert close(peak(other, y), rod_peak(p), 1e-4) and other.its <= 5


def test_a_continued_sweep_resolves_a_small_step_in_the_current(tmp_path):
    cases = (
        f"-region_go_current {i} -region_return_current -{i}\n" for i in (4000, 4000.4, 4000.4)
    )
    (tmp_path / "cases").write_text("".join(cases))
    slopes = []
    for name, option in (("cold", "-snes_dualtpd_gap_rtol 1e-16"), ("warm", "-sweep_continue")):
        sweep = f"-options_file options/core.opts -sweep_cases cases -sweep_dir {name} {option}"
        assert command(sweep, cwd=tmp_path).returncode == 0
        reports = [
            json.loads((tmp_path / f"{name}/case_000{i}.json").read_text()) for i in range(3)
        ]
        linkages = [report["magnetics"]["windings"]["coil"]["flux_linkage"] for report in reports]
        slopes.append(linkages[1] - linkages[0])
    assert close(slopes[1], slopes[0], 1e-2) and reports[2]["steps"] == 0


def test_a_restart_resolves_a_changed_source(tmp_path):
    base = "-mesh_cells 16 -p 4"
    solve(f"{base} -source 1 -checkpoint {tmp_path}/c.h5")
    same, other = (solve(f"{base} -source {f} -restart {tmp_path}/c.h5") for f in (1, 1.00001))
    assert same["steps"] == 0 < other["steps"] and other["duality_gap"] < 1e-14


class Cubic(Law):
    k = 1.0

    def phi(self, t):
        return self.k * t**3


@pytest.mark.parametrize("options, formulation", ROUTES)
def test_a_changed_law_takes_effect(options, formulation):
    own, power = Cubic(), PowerLaw(2)
    snes, x = snes_for(rod(own), options, formulation)
    for own.k in (1, 8, 1000, 1e-6):
        assert close(peak(snes, x), rod_peak(4, 1 / own.k), 1e-4)
    snes, x = snes_for(rod(power), options, formulation)
    for power.p in (2, 10, 1.2, 2):
        assert close(peak(snes, x), rod_peak(power.p), 1e-4)
    pieces = PiecewiseLaw([PowerLaw(3), PowerLaw(1.5)], np.zeros(40, int))
    snes, x = snes_for(rod(pieces), options, formulation)
    for pieces.which[:], p in ((0, 3), (1, 1.5)):
        assert close(peak(snes, x), rod_peak(p), 1e-4)


def test_a_changed_coefficient_of_a_second_term_takes_effect():
    problem, mass = rod(LinearLaw(), 400), LinearLaw(1)
    problem.add_term(sparse.identity(401), np.full(401, 1 / 400), mass)
    snes, x = snes_for(problem, formulation="primal")
    for mass.coefficient in (1, 900):
        snes.solve(None, x)
        expected = (1 - 1 / np.cosh(mass.coefficient**0.5 / 2)) / mass.coefficient
        assert snes.reason > 0 and snes.its <= 2 and close(x.max()[1], expected, 1e-4)


@pytest.mark.parametrize("options, formulation", ROUTES)
def test_changed_vectors_values_and_matrices_take_effect(options, formulation):
    matrix = PETSc.Mat().createAIJ(
        D.shape, csr=(D.tocsr().indptr, D.tocsr().indices, D.tocsr().data)
    )
    load, values = matrix.createVecRight(), np.zeros(2)
    load.set(1 / 40)
    problem = SaddleProblem(matrix, WEIGHTS, PowerLaw(3), load, fixed=[40, 0], values=values)
    snes, x = snes_for(problem, options, formulation)
    assert close(peak(snes, x), rod_peak(3), 1e-4)
    load.scale(8)
    assert close(peak(snes, x), rod_peak(3, 8), 1e-4)
    matrix.scale(2)
    assert close(peak(snes, x), rod_peak(3), 1e-4)
    load.set(0)
    values[0] = 1
    peak(snes, x)
    assert close(x.array_r[-41:], np.linspace(0, 1, 41), 1e-4)
    values[0] = 0
    assert abs(peak(snes, x)) < 1e-12


def test_a_buffer_that_serves_several_problems_changes_none_of_them():
    buffer, problems = np.empty(41), []
    for load in (1, 8):
        buffer[:] = load / 40
        problems.append(SaddleProblem(D, WEIGHTS, PowerLaw(4), buffer, fixed=[0, 40]))
    peaks = [peak(*snes_for(problem)) for problem in problems]
    assert close(peaks, [rod_peak(4), rod_peak(4, 8)], 1e-4)


def law_of(**methods):
    return type("Unsound", (Law,), {name: staticmethod(f) for name, f in methods.items()})()


@pytest.mark.parametrize("formulation", ["saddle", "primal"])
def test_an_outer_solver_does_not_hide_an_unsound_law(formulation):
    """Beyond the first samples it falls for a while, so there is more than one solution."""
    law = law_of(phi=lambda t: t - 8 * np.exp(-(((t - 60) / 3) ** 2)) * (t > 20))
    options = "-snes_type ngmres -npc_snes_type dualtpd"
    snes, x = snes_for(rod(law, cells=4, load=800.0), options, formulation)
    with pytest.warns(RuntimeWarning, match="not to be trusted.*falls at"):
        snes.solve(None, x)
    assert snes.reason < 0


@pytest.mark.parametrize(
    "methods, cause",
    [
        ({"phi": lambda t: t - 0.45}, r"phi\(0\) is -0.45"),
        ({"phi": lambda t: t * np.exp(-t)}, "falls at 1.0"),
        ({"phi": lambda t: t + 0 * np.sqrt(0.2 - t)}, "not a number"),
        ({"phi": lambda t: 0 * t}, "zero up to"),
        ({"phi": lambda t: float(t)}, "fails on an array"),
        ({"phi": lambda t: t**3, "inverse": lambda s: s**0.5}, r"inverse\(phi"),
        ({"phi": lambda t: t**3, "energy": lambda t: t**4}, "integral of phi"),
    ],
)
def test_an_unsound_law_is_refused_and_spoils_no_later_solve(methods, cause):
    from dualtpd_snes.runtime.petsc_compat import refusals_as_input_errors

    with pytest.raises(InputError, match=cause), refusals_as_input_errors():
        peak(*snes_for(rod(law_of(**methods)), "-snes_max_it 20"))
    assert close(peak(*snes_for(rod(PowerLaw(4)))), rod_peak(4), 1e-4)


def test_a_failed_solve_spoils_neither_its_snes_nor_hypre():
    law = Cubic()
    snes, x = snes_for(rod(law, 4000))
    # So wrong a slope passes the checks, and makes the blocks not a number.
    law.slope = lambda t: np.full_like(t, np.nan)
    snes.solve(None, x)
    assert snes.reason < 0
    del law.slope
    x.array[7] = np.nan
    snes.solve(None, x)
    assert snes.reason > 0 and close(x.array_r[-4001:].max(), rod_peak(4, cells=4000), 1e-4)


@pytest.mark.parametrize("options", [options for options, _ in ROUTES[1:]])
def test_a_right_side_in_a_second_solve(options):
    snes, x = snes_for(rod(PowerLaw(3)), options, "primal")
    peak(snes, x)
    b = x.duplicate()
    b.array[:] = np.r_[0, np.full(39, 3 / 40), 0]
    snes.solve(b, x)
    assert snes.reason > 0 and close(x.max()[1], rod_peak(3, 4), 1e-4)


def test_a_start_that_swamps_the_solution_is_given_up():
    load = np.cos(np.pi * np.linspace(0, 1, 41)) / 40
    problem = SaddleProblem(D, WEIGHTS, PowerLaw(1.1), load, singular=True)
    snes, x = snes_for(problem)
    peak(snes, x)
    first = problem.energy(x)
    load *= 1e-3
    peak(snes, x)
    assert close(problem.energy(x), first * 1e-33)


def test_a_vector_without_the_boundary_values_has_no_small_gap():
    problem = rod(PowerLaw(3), values=[0, 1])
    snes, x = snes_for(problem, formulation="primal")
    peak(snes, x)
    x.array[-1] = 0.999
    assert problem.gap(x) > 1e-4
