"""Other people's codes: the examples, and the structures that callbacks may have."""

import numpy as np
import pytest
from c_programs import c_host
from launching import HOSTS, example, figures, launch
from petsc4py import PETSc
from scipy import sparse
from support import SQUARE_ENERGIES, close, needs_dolfinx, set_options

from dualtpd_snes import ExponentialLaw, InputError
from dualtpd_snes.runtime.petsc_compat import refusals_as_input_errors


@pytest.mark.parametrize("p, ranks", [(1.05, 1), (1.5, 2), (10, 2), (100, 1)])
def test_callbacks_alone(p, ranks):
    found = example("callbacks.py", f"-p {p} -snes_type dualtpd", ranks)
    assert found["reason"] > 0 and found["steps"] <= 12
    assert close(found["energy"], SQUARE_ENERGIES[p])


def test_time_stepping_tends_to_the_steady_state():
    found = example("time_stepping.py", "-snes_type dualtpd -ts_dt 0.5 -ts_max_time 4", 2)
    assert found["reason"] > 0 and close(found["energy"], SQUARE_ENERGIES[4])


def test_time_stepping_as_the_manual_runs_it():
    """Its residual is not a number where sigma is exactly zero, which a step can make it."""
    for size in ("", "-n 8 -p 10"):
        assert example("time_stepping.py", f"-snes_type dualtpd {size}")["time"] == 0.5


def test_time_stepping_follows_the_heat_equation():
    found = example("time_stepping.py", "-snes_type dualtpd -p 2 -ts_dt 0.01 -ts_max_time 0.03")
    m, n = np.meshgrid(*[np.arange(1, 200, 2)] * 2)
    rate = np.pi**2 * (m * m + n * n)
    series = 64 / (np.pi**4 * (m * n) ** 2 * rate) * (1 - (1 + 0.01 * rate) ** -3)
    assert close(found["integral"], series.sum(), 3e-3)


def test_scikit_fem_shows_the_higher_rate():
    found = example("skfem_p2.py")
    assert abs(found["P1_rate"] - 2) < 0.1 and abs(found["P2_rate"] - 3) < 0.1


@needs_dolfinx
def test_dolfinx():
    found = example("dolfinx_npc.py", "-p 10 -npc_snes_type dualtpd", 2)
    assert found["reason"] > 0 and close(found["energy"], SQUARE_ENERGIES[10])


def test_an_unmodified_c_program():
    program = c_host(HOSTS / "mixed.c")
    for ranks in (1, 2):
        found = figures(launch(program, ranks))
        assert close(found["energy"], SQUARE_ENERGIES[4], 1e-5)
    refused = launch([*program, "-snes_dualtpd_step", "0"])
    assert refused.returncode and "dualtpd: -snes_dualtpd_step must be" in refused.stderr


def aij(matrix):
    rows = sparse.csr_matrix(matrix)
    csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    return PETSc.Mat().createAIJ(rows.shape, csr=csr)


def solve_rod(inverse, slope, sign=1, corner=0.0, fields="diagonal", coupling=0.0, load=1.0):
    """A host with one matrix, whose unknowns alternate between sigma and u. u(0) = 0.1."""
    n = 40
    D = n * (np.eye(n) - np.eye(n, k=-1))
    lift = -0.1 * n * np.eye(n)[0]
    smoothing = coupling * (np.eye(n, k=1) + np.eye(n, k=-1))
    order = np.arange(2 * n).reshape(2, n).T.ravel()

    def residual(snes, x, f):
        s, u = x.array_r.reshape(n, 2).T
        balance = D.T @ s + corner * u - load
        f.array[:] = np.append(inverse(s) + smoothing @ s - D @ u - lift, sign * balance)[order]

    def jacobian(snes, x, J, P):
        A = np.diag(slope(x.array_r[::2])) + smoothing
        dense = np.block([[A, -D], [sign * D.T, sign * corner * np.eye(n)]])
        P[:, :] = dense[np.ix_(order, order)]
        P.assemble()

    snes, J = PETSc.SNES().create(), aij(np.ones((2 * n, 2 * n)))
    x = J.createVecRight()
    snes.setFunction(residual, x.duplicate())
    snes.setJacobian(jacobian, J)
    if fields == "sets":
        pc = snes.getKSP().getPC()
        pc.setType("fieldsplit")
        pc.setFieldSplitIS(*((str(i), PETSc.IS().createStride(n, i, 2)) for i in (0, 1)))
    elif fields == "options":
        set_options(
            "-pc_fieldsplit_block_size 2 -pc_fieldsplit_0_fields 0 -pc_fieldsplit_1_fields 1"
        )
    set_options("-snes_type dualtpd -snes_dualtpd_gap_rtol 1e-13")
    snes.setFromOptions()
    with refusals_as_input_errors():
        snes.solve(None, x)
    # The law is only fitted.
    assert snes.reason > 0 and not snes.getPythonContext().gap_guaranteed
    s, u = x.array_r.reshape(n, 2).T
    assert close(D.T @ s + corner * u, np.full(n, load), 1e-4)
    assert close(s * inverse(s), s * (D @ u + lift), 1e-5)
    return snes.its


def power_law(q):
    return lambda s: abs(s) ** (q - 2) * s, lambda s: (q - 1) * abs(s) ** (q - 2)


@pytest.mark.parametrize("q", [1.2, 4])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("corner, fields", [(0, "diagonal"), (5, "sets"), (5, "options")])
def test_signs_fields_and_a_linear_corner(q, sign, corner, fields):
    assert solve_rod(*power_law(q), sign, corner, fields) <= 15


@pytest.mark.parametrize("block", ["secant", "jacobian"])
def test_laws_that_are_no_powers(block):
    set_options(f"-snes_dualtpd_preconditioner {block}")
    law = ExponentialLaw(10, 60, 1)
    ferromagnetic = (
        lambda s: np.sign(s) * law.inverse(abs(s)),
        lambda s: 1 / law.slope(law.inverse(abs(s))),
    )
    assert solve_rod(*ferromagnetic, corner=5, fields="sets", load=100) <= 20
    # Not even odd.
    assert solve_rod(np.expm1, np.exp, corner=5, fields="sets", load=3) <= 20


def test_a_system_without_the_structure_is_refused():
    with pytest.raises(InputError, match="block diagonal.*couples 40 unknowns"):
        solve_rod(*power_law(4), coupling=0.1)
    with pytest.raises(InputError, match="no fields are given"):
        solve_rod(*power_law(4), corner=1)
