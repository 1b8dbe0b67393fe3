"""A host's own residual is the one that is published and satisfied."""

import warnings

import numpy as np
import pytest
from petsc4py import PETSc
from scipy import sparse
from support import WORLD, close, needs_dolfinx, rod, rod_peak, set_options
from test_hosts import aij

import dualtpd_snes
from dualtpd_snes import InputError, PowerLaw
from dualtpd_snes.runtime.petsc_compat import refusals_as_input_errors

ROUTES = [
    "-snes_type dualtpd",
    "-npc_snes_type dualtpd",
    "-snes_type ngmres -npc_snes_type dualtpd",
]
N = 40
D = sparse.diags([-N, N], [0, 1], (N, N + 1), dtype=float).tocsr()


class PrimalRod:
    """-(k |u'|^(p-2) u')' + reaction u = load, times `scale`, with u(0) = 0 and u(1) = end."""

    k, load, end, reaction, scale = 1.0, 1.0, 0.0, 0.0, 1.0

    def __init__(self, p, options):
        self.p, self.snes = p, PETSc.SNES().create()
        matrix = aij(abs(D.T @ D))
        self.x = matrix.createVecRight()
        self.snes.setFunction(
            lambda snes, x, f: f.setArray(self.residual(x.array_r)), self.x.duplicate()
        )
        self.snes.setJacobian(self.jacobian, matrix)
        set_options(options)

    def residual(self, u):
        g = D @ u
        r = (
            D.T @ (self.k * (g * g + 1e-60) ** (self.p / 2 - 1) * g) + self.reaction * u - self.load
        ) / N
        r[[0, N]] = u[0], u[N] - self.end
        return self.scale * r

    def jacobian(self, snes, x, J, P):
        slopes = self.k * (self.p - 1) * ((D @ x.array_r) ** 2 + 1e-60) ** (self.p / 2 - 1)
        dense = ((D.T @ sparse.diags(slopes) @ D).toarray() + self.reaction * np.eye(N + 1)) / N
        dense[[0, N]] = np.eye(N + 1)[[0, N]]
        P.setOption(PETSc.Mat.Option.IGNORE_ZERO_ENTRIES, True)
        P.zeroEntries()
        P[:, :] = self.scale * dense
        P.assemble()

    def solve(self):
        self.snes.setFromOptions()
        with refusals_as_input_errors():
            self.snes.solve(None, self.x)
        norm = np.linalg.norm(self.residual(self.x.array_r))
        assert self.snes.reason > 0 and norm < 1e-7 * abs(self.scale)
        assert abs(self.snes.norm - norm) <= 1e-6 * norm
        assert self.snes.getType() != "dualtpd" or not self.snes.getPythonContext().gap_guaranteed
        return self.x.max()[1]


@pytest.mark.parametrize("options", ROUTES)
@pytest.mark.parametrize("p", [1.5, 4, 10])
def test_the_hosts_changes_count_though_the_model_knows_none(p, options):
    host = PrimalRod(p, options)
    rod(PowerLaw(p)).precondition(host.snes)
    assert close(host.solve(), rod_peak(p))
    host.load = 8
    assert close(host.solve(), rod_peak(p, 8))
    host.k = 8
    assert close(host.solve(), rod_peak(p))
    host.load, host.end = 0, 1
    host.solve()
    assert close(host.x.array_r, np.linspace(0, 1, N + 1))


@pytest.mark.parametrize("options", ROUTES)
@pytest.mark.parametrize(
    "p, model_p, reaction", [(4, 4, 1), (10, 10, 30), (1.5, 1.5, 300), (4, 3, 0)]
)
def test_a_model_that_only_approximates_the_host(p, model_p, reaction, options):
    host = PrimalRod(p, options)
    host.reaction = reaction
    rod(PowerLaw(model_p)).precondition(host.snes)
    assert host.solve() > 0 and host.snes.its <= 30


@pytest.mark.parametrize("scale", [-1, 1600, -1e-3])
def test_a_host_with_another_sign_or_other_units(scale):
    host = PrimalRod(4, ROUTES[0])
    host.scale = scale
    rod(PowerLaw(4)).precondition(host.snes)
    assert close(host.solve(), rod_peak(4)) and host.snes.its <= 8


def test_a_residual_that_replaces_the_attached_one_counts():
    host = PrimalRod(4, ROUTES[0])
    f, (residual, _, _) = host.snes.getFunction()
    rod(PowerLaw(4)).attach(host.snes, "primal")
    host.snes.setFunction(residual, f)
    host.load = 8
    assert close(host.solve(), rod_peak(4, 8))


def test_a_model_that_fixes_what_the_host_leaves_free_is_refused():
    host = PrimalRod(4, ROUTES[0])
    rod(PowerLaw(4), fixed=[0, 20, N]).precondition(host.snes)
    with pytest.raises(InputError, match="fixes unknowns"):
        host.solve()


@pytest.mark.parametrize("options", ROUTES[:2])
def test_a_primal_host_without_a_model_is_refused_with_the_ways_in(options):
    host = PrimalRod(4, options)
    with pytest.raises(InputError, match="(?s)u alone.*precondition.*saddle system"):
        host.solve()


def test_a_primal_host_small_enough_to_pass_for_one_block_is_refused():
    snes, matrix = PETSc.SNES().create(), aij([[1, 0, 0], [-1, 2, -1], [0, 0, 1.0]])
    snes.setFunction(lambda snes, x, f: matrix.mult(x, f), matrix.createVecLeft())
    snes.setJacobian(lambda *_: None, matrix)
    snes.setType("dualtpd")
    with pytest.raises(InputError, match="hides its law"), refusals_as_input_errors():
        snes.solve(None, matrix.createVecRight())


class SaddleRod:
    """The mixed system, whose Jacobian reads what the last residual has kept."""

    def __init__(self, p, options="", rough_p=False):
        self.q, self.load, self.shift, self.kept = p / (p - 1), 1.0, 0.0, None
        self.snes, self.inner = PETSc.SNES().create(), D[:, 1:-1].toarray()
        J, P = (aij(np.ones((2 * N - 1,) * 2)) for _ in range(2))
        self.x = J.createVecRight()
        self.snes.setFunction(self.residual, self.x.duplicate())
        self.snes.setJacobian(self.jacobian, J, P if rough_p else J)
        set_options(f"-snes_type dualtpd {options}")
        self.snes.setFromOptions()

    def residual(self, snes, x, f):
        self.kept = x.array_r.copy()
        s, u = np.split(self.kept, [N])
        strain = np.sign(s) * abs(s) ** (self.q - 1)
        f.array[:] = np.append(strain - self.inner @ u, self.inner.T @ s - self.load)

    def jacobian(self, snes, x, J, P):
        slopes = (self.q - 1) * abs(self.kept[:N]) ** (self.q - 2)
        for matrix, diagonal in ((P, np.ones(N)), (J, slopes)):
            corner = np.zeros((N - 1, N - 1))
            matrix[:, :] = np.block([[np.diag(diagonal), -self.inner], [self.inner.T, corner]])
            matrix.assemble()

    def solve(self):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            self.snes.solve(None, self.x)
        assert self.snes.reason > 0 and self.snes.its <= 4
        assert np.array_equal(self.kept, self.x.array_r)
        return self.x.array_r[N:].max()


@pytest.mark.parametrize(
    "options, rough_p", [("", False), ("-snes_lag_jacobian 3", False), ("", True)]
)
@pytest.mark.parametrize("p", [1.3, 4])
def test_a_saddle_host_with_state_a_lag_or_a_rough_p(p, options, rough_p):
    host = SaddleRod(p, options, rough_p)
    assert close(host.solve(), rod_peak(p), 1e-4)
    host.solve()
    assert host.snes.its == 0
    host.load += 1e-6
    assert close(host.solve(), rod_peak(p, host.load), 1e-8)


def dolfinx_square(cells):
    from dolfinx import mesh

    square = mesh.create_unit_square(WORLD, cells, cells)
    return square, mesh.locate_entities_boundary(square, 1, lambda x: np.isclose(x[0], 0))


@needs_dolfinx
@pytest.mark.ranks(2)
def test_dolfinx_vector_spaces_and_changed_constants():
    import inspect
    import sys

    import ufl
    from dolfinx import fem
    from dolfinx.fem.petsc import LinearProblem
    from launching import ROOT

    sys.path.append(str(ROOT / "scripts/hosts"))
    from dolfinx_tools import lagrange, vector_of

    settings = {"petsc_options": {"ksp_type": "preonly", "pc_type": "lu"}}
    if "petsc_options_prefix" in inspect.signature(LinearProblem).parameters:
        settings["petsc_options_prefix"] = "own_"
    square, left = dolfinx_square(8)
    for degree, derivative in ((1, ufl.grad), (2, lambda u: ufl.sym(ufl.grad(u)))):
        V = lagrange(square, degree, is_vector=True)
        u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
        force, held = fem.Constant(square, 1.0), fem.Constant(square, np.zeros(2))
        bcs = [fem.dirichletbc(held, fem.locate_dofs_topological(V, 1, left), V)]
        load = force * v[1] * ufl.dx
        problem = dualtpd_snes.from_dolfinx(
            V, PowerLaw(2), load, bcs, quadrature_degree=degree, derivative=derivative
        )
        snes = PETSc.SNES().create(problem.comm)
        x = problem.attach(snes, "primal")
        snes.setType("dualtpd")
        stiffness = ufl.inner(derivative(u), derivative(v)) * ufl.dx
        for force.value, held.value[0] in ((1.0, 0.0), (8.0, 0.5)):
            snes.solve(None, x)
            own = LinearProblem(stiffness, load, bcs=bcs, **settings).solve()
            assert snes.reason > 0 and close(x.array_r, vector_of(own).array_r, 1e-6)
            if degree == force.value == 1:
                assert close(x.max()[1], 0.502681)


@needs_dolfinx
@pytest.mark.ranks(2)
@pytest.mark.parametrize("options", ROUTES[:2])
def test_a_dolfinx_program_with_load_steps_and_a_term_that_the_model_lacks(options):
    import runpy
    import sys

    from launching import ROOT

    set_options(f"-n 24 -p 10 {options}")
    sys.path.append(str(ROOT / "scripts/hosts"))
    program = runpy.run_path(str(ROOT / "scripts/hosts/dolfinx_npc.py"))
    snes, x, first = program["snes"], program["x"], program["x"].max()[1]
    for program["source"].value, program["reaction"].value in ((8.0, 0.0), (8.0, 20.0)):
        snes.solve(None, x)
        residual = x.duplicate()
        program["equations"].residual(snes, x, residual)
        assert snes.reason > 0 and residual.norm() < 1e-8
        assert abs(snes.norm - residual.norm()) < 1e-14
        if not program["reaction"].value:
            assert close(x.max()[1], first * 8 ** (1 / 9))


@pytest.mark.parametrize("options", [*ROUTES, "-snes_type dualtpd -snes_atol 1e-9"])
@pytest.mark.parametrize("load, end", [(1, 300), (1e-8, 0)])
def test_a_stiffer_model_hides_no_error_of_the_host(load, end, options):
    host = PrimalRod(2, options)
    host.load, host.end = load, end
    rod(PowerLaw(4)).precondition(host.snes)
    host.solve()
    x = np.linspace(0, 1, N + 1)
    assert close(host.x.array_r - end * x, load * x * (1 - x) / 2, 1e-3)
