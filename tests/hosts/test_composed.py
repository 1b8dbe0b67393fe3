"""A program that composes its D and weights, and one that hides its law."""

import re
import warnings

import numpy as np
import pytest
from c_programs import c_host, with_plugin
from composing import Composing, power
from launching import HOSTS, figures, launch
from petsc4py import PETSc
from petsc_examples import petsc_example
from support import SQUARE_ENERGIES, close, on_ranks, rod, set_options, snes_for
from test_host_residuals import PrimalRod, SaddleRod
from test_hosts import aij

from dualtpd_snes import InputError, Law, PowerLaw
from dualtpd_snes.hosts.hidden_law import hides_its_law
from dualtpd_snes.runtime.petsc_compat import changed_options, refusals_as_input_errors

OURS = "-snes_type dualtpd"
EXAMPLE = HOSTS / "composed.c"


class Carreau(Law):
    def __init__(self, time):
        self.time = time

    def phi(self, t):
        return t * (1 + (self.time * t) ** 2) ** -0.3


def solved(host, most=8):
    assert host.run() and host.snes.its <= most
    # A gap of 1e-8 bounds the square of the error.
    assert host.error() < 1e-5


def only_refusal(result):
    """What a C program has printed before MPI tells of its end."""
    assert result.returncode and result.stderr.count("dualtpd: ") == 1
    assert "PETSC ERROR" not in result.stderr and "Traceback" not in result.stderr
    return re.search(r"dualtpd: .*(\n  .*)*", result.stderr)[0]


def test_a_c_program_is_told_of_bad_input_once():
    assert "no law is named" in only_refusal(launch([*c_host(EXAMPLE), "-n", "4"], 2))


def test_the_c_example_finds_the_known_energy_and_frees_everything():
    for ranks in (1, 2):
        # -objects_dump would add words that are no figures.
        words = [*c_host(EXAMPLE), "-p", "10", "-snes_dualtpd_p", "10", "-objects_dump"]
        result = launch(words, ranks)
        found = figures(result)
        assert close(-0.9 * found["integral"], SQUARE_ENERGIES[10]) and found["steps"] <= 10
        assert not result.stderr


def test_the_c_example_agrees_with_newton_as_its_preconditioner():
    words = [*with_plugin(EXAMPLE), "-n", "16", "-p", "1.5", "-epsilon", "0.01", "-tilt", "1"]
    newton = figures(launch([*words, "-snes_rtol", "1e-11"]))
    ours = figures(launch([*words, "-npc_snes_type", "dualtpd", "-npc_snes_dualtpd_p", "1.5"], 2))
    assert close(ours["integral"], newton["integral"], 1e-8) and ours["steps"] <= 4


@on_ranks(1, 2)
def test_changed_and_replaced_objects_are_read_anew(ranks):
    host = Composing(power(4), f"{OURS} -snes_dualtpd_p 4", n=6)
    host.values[:] = host.square.x * host.square.y
    random = np.random.default_rng(host.x.comm.rank)
    host.compose(coefficient=host.k, offset=host.offset)

    def is_modelled_exactly():
        """A stale model would converge too, but by Newton's corrections."""
        solved(host)
        return host.snes.getFunctionEvaluations() <= 10 + 4 * host.snes.its

    assert is_modelled_exactly()
    for vector in (host.k, host.weights, host.offset):
        vector.array[:] += random.uniform(0, 3, vector.getLocalSize())
        assert is_modelled_exactly()
    rows = host.offset.duplicate()
    rows.array[:] = random.uniform(0.5, 2, rows.getLocalSize())
    host.D.diagonalScale(rows, None)
    assert is_modelled_exactly()
    host.D, host.k = host.D.copy(), host.k * host.k
    host.D.diagonalScale(rows, None)
    host.compose(D=host.D, coefficient=host.k)
    assert is_modelled_exactly()
    # One rank names all the rows.
    host.is_fixed = host.square.x == 0
    host.compose(fixed=PETSc.IS().createStride(7 * (host.x.comm.rank == 0), 0, 7))
    assert is_modelled_exactly()
    host.nu = power(1.5)
    set_options("-snes_dualtpd_p 1.5")
    assert is_modelled_exactly()


@on_ranks(1, 2)
def test_a_null_space_and_an_inner_solver(ranks):
    host = Composing(power(3), f"{OURS} -snes_dualtpd_p 3", n=6, is_free=True)
    host.load = (host.square.x - 0.5) / 36
    host.snes.getJacobian()[0].setNullSpace(PETSc.NullSpace().create(constant=True))
    solved(host)
    inner = "-snes_type ngmres -npc_snes_type dualtpd -npc_snes_dualtpd_p 6"
    solved(Composing(power(6), inner, n=6, on="dm"))
    solved(Composing(power(6), inner, n=6))


def test_a_program_that_has_eliminated_its_boundary_values():
    """-(|u'|^2 u')' = 1 with u(0) = 0 and u(1) = 1, whose sigma is c - x."""
    n, snes = 20, PETSc.SNES().create()
    D = aij(n * (np.eye(n, n - 1) - np.eye(n, n - 1, -1)))
    x, offset = D.createVecs()
    weights = offset.duplicate()
    weights.set(1 / n)
    offset.array[-1] = n

    def residual(snes, x, f):
        f.array[:] = -np.diff((D * x + offset).array_r ** 3) - 1 / n

    snes.setFunction(residual, x.duplicate())
    for name, each in (("D", D), ("weights", weights), ("offset", offset)):
        snes.compose(f"dualtpd_{name}", each)
    snes.setOptionsPrefix("rod_")
    with changed_options({"rod_snes_type": "dualtpd", "rod_snes_dualtpd_p": "4"}):
        snes.setFromOptions()
    snes.solve(None, x)
    sigma = (n * np.diff([0, *x.array_r, 1])) ** 3
    assert snes.reason > 0 and snes.its <= 6 and close(np.diff(sigma), np.full(n - 1, -1 / n))


@pytest.mark.parametrize(
    "law, nu",
    [
        ("linear", power(2)),
        ("minimal_surface", lambda t: (1 + t * t) ** -0.5),
        ("exponential -snes_dualtpd_law_coefficients 1,2,3", lambda t: 1 + 2 * np.exp(-3 * t)),
        (
            "test_composed.Carreau -snes_dualtpd_law_coefficients 100",
            lambda t: (1 + (100 * t) ** 2) ** -0.3,
        ),
    ],
)
def test_named_laws(law, nu):
    host = Composing(nu, f"{OURS} -snes_dualtpd_law {law}", n=6)
    solved(host)
    assert host.snes.getFunctionEvaluations() <= 10 + 4 * host.snes.its


@pytest.mark.parametrize("seed", range(12))
def test_any_epsilon_converges_and_no_wrong_law_gives_a_wrong_answer(seed):
    random = np.random.default_rng(seed)
    p, is_right = random.choice([1.2, 1.5, 3, 8]), seed % 2
    named = p if is_right else random.choice([1.1, 2, 5])
    options = f"{OURS} -snes_dualtpd_p {named} -snes_max_it 30"
    host = Composing(power(p, 10 ** random.uniform(-6, 0)), options, n=6)
    host.load *= 10 ** random.uniform(-2, 2)
    host.values[:] = random.choice([0, 1]) * host.square.x * host.square.y
    host.scale = random.choice([1, -1, 1e4])
    with warnings.catch_warnings():
        warnings.simplefilter("error" if is_right else "ignore")
        solved(host, 10 if is_right else 30)


@on_ranks(1, 2)
def test_bad_objects_and_options(ranks):
    def vector(size, value=1.0):
        made = PETSc.Vec().createMPI(size)
        made.set(value)
        return made

    for objects, options, message in [
        ({"D": None}, {}, "dualtpd_D is composed on neither"),
        ({"weights": None}, {}, "dualtpd_weights is composed on neither"),
        ({"D": vector(3)}, {}, "dualtpd_D must be of class Mat, not Vec"),
        ({"D": Composing(None, n=3).D}, {}, "local columns, but the SNES has"),
        ({"weights": vector(30)}, {}, "each point needs one weight"),
        ({"weights": vector(32, 0)}, {}, "dualtpd_weights must be positive"),
        ({"offset": vector(32)}, {}, "dualtpd_offset has .* rows of dualtpd_D"),
        ({"coefficient": vector(64)}, {}, "dualtpd_coefficient has .* weights"),
        ({"fixed": PETSc.IS().createGeneral([25])}, {}, "holds 25, but .* 0 to 24"),
        ({"fixed": None}, {}, "Compose dualtpd_fixed"),
        ({}, {"p": None}, "no law is named"),
        ({}, {"law": "huber"}, "give only one"),
        ({}, {"law_coefficients": "1"}, "coefficients needs -snes_dualtpd_law"),
        ({}, {"p": None, "law": "hubert"}, "the laws are power"),
        ({}, {"p": None, "law": "total_variation"}, "no residual in u alone"),
    ]:
        given = {f"snes_dualtpd_{name}": text for name, text in ({"p": "3"} | options).items()}
        with changed_options(given), pytest.raises(InputError, match=message):
            host = Composing(power(3), OURS, n=4)
            host.compose(**objects)
            host.run()


def test_a_law_option_without_effect_warns():
    snes, x = snes_for(rod(PowerLaw(4)), "-snes_dualtpd_p 3")
    with pytest.warns(RuntimeWarning, match="-snes_dualtpd_p has no effect"):
        snes.solve(None, x)


@pytest.mark.parametrize(
    "name, options, ranks",
    [
        ("ex15", f"{OURS} -jtype PICARD", 1),
        ("ex15", "-npc_snes_type dualtpd -jtype NEWTON", 2),
        ("ex48", OURS, 1),
        ("ex48", f"{OURS} -thi_mat_type sbaij -M 4 -P 4", 2),
    ],
)
def test_petscs_primal_examples_get_one_message(name, options, ranks):
    program = with_plugin(petsc_example(f"snes/tutorials/{name}.c"))
    result = launch([*program, *options.split()], ranks)
    assert only_refusal(result) == f"dualtpd: {hides_its_law()}"


def test_without_a_matrix_only_named_fields_show_a_saddle_system():
    with pytest.raises(InputError, match="hides its law"):
        PrimalRod(4, f"{OURS} -snes_mf").solve()
    host = SaddleRod(4, "-snes_mf -pc_fieldsplit_block_size 2")
    with pytest.raises(InputError, match="of type mffd"), refusals_as_input_errors():
        host.solve()
