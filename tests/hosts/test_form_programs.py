"""The twelve programs, in whichever library is installed, against that library's Newton solver."""

import pytest
from form_cases import NEWTON, library, our_warnings
from form_libraries import HOSTS, PROGRAMS, distance, statement_of
from launching import example
from support import WORLD, on_ranks

UNCERTIFIED = {"advection", "diffusivity"}


@pytest.mark.slow
@pytest.mark.parametrize("name", PROGRAMS)
def test_a_program_solves_its_own_residual(name):
    host = library()
    case = statement_of(host, name, 16)[0]
    with our_warnings() as said:
        snes = host.by_dualtpd(case)
    assert snes.its <= 16 and snes.getPythonContext().gap_guaranteed == (name not in UNCERTIFIED)
    assert ["The solution has no certificate" in each for each in said] == [True] * (
        name in UNCERTIFIED
    )
    ours, kind = host.read(case.u), "vinewtonrsls" if case.bounds else "newtonls"
    # From zero, Newton's method fails on several. From here it can only leave a wrong solution.
    host.by_newton(
        case, NEWTON | {"snes_type": kind, "snes_linesearch_type": "basic", "snes_stol": 1e-9}
    )
    assert distance(host, case.u, ours) < 1e-6


@pytest.mark.slow
@on_ranks(2)
def test_the_programs_on_two_ranks(ranks):
    for name in PROGRAMS:
        test_a_program_solves_its_own_residual(name)


@pytest.mark.slow
def test_the_programs_add_one_line_at_most_and_run_as_they_are():
    assert len(PROGRAMS) == 12 and WORLD.size == 1
    for name in PROGRAMS:
        for folder in ("dolfinx_programs", "firedrake_programs"):
            assert (HOSTS / folder / f"{name}.py").read_text().count("dualtpd") == 2
    found = example(f"{library().name}_programs/diffusivity.py", "-n 4", 2)
    assert found["norm"] == pytest.approx((20 / 3) ** 0.5, 1e-5)  # of 1 + x + 2 y
