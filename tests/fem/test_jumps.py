"""The jumps of a flux, and the refinement that forecasts and singular corners lead to."""

import numpy as np
import pytest
from launching import command
from support import WORLD, assert_holds, close, discretised, on_ranks, solve

from dualtpd_snes.fem.estimates.jumps import Jumps
from dualtpd_snes.fem.meshes.bisection import bisect
from dualtpd_snes.laws.blocks import empty_blocks, set_isotropic

MODELS = [
    "-mesh lshape -order 3",
    "-mesh square -problem pcurl -order 2",
    "-mesh square -axisymmetric -order 2",
    "-mesh cube -mesh_cells 2 -order 3",
    "-mesh cube -mesh_cells 2 -problem pcurl -order 2",
]


def jumps_on(options):
    model = discretised(options)
    blocks = empty_blocks(len(model.space.weights), model.mesh.dimension)
    set_isotropic(blocks, 2.0)
    points = [each.points for each in model.space.quadratures(model.space.rule)]
    return Jumps(model, blocks), model.space, np.vstack(points).reshape(-1, model.mesh.dimension)


def energy(operator, field):
    jumps = operator.of(field)
    return WORLD.allreduce(operator.products(jumps, jumps).sum())


@on_ranks(1, 2)
def test_a_continuous_flux_has_no_jumps(ranks):
    for options in MODELS:
        operator, _, points = jumps_on(options)
        mixing = np.random.default_rng(0).normal(size=(points.shape[1],) * 2)
        noise = np.random.default_rng(1).normal(size=points.shape)
        assert energy(operator, 1 + points @ mixing) < 1e-25 * energy(operator, noise)


@pytest.mark.parametrize(
    "options, across, along",
    [("-mesh square", 1, 0), ("-mesh square -problem pcurl", 0, 1)],
)
def test_a_gradient_sees_the_normal_jump_and_a_curl_the_tangential_one(options, across, along):
    operator, _, points = jumps_on(f"{options} -mesh_cells 4")
    step = 1.0 * (points[:, :1] > 0.5)
    # Four facets of length h, each between two heights h, with the constant 1 / 4.
    expected = 4 * (1 / 4) * (1 / 4) / (2 * 2.0 * 4)
    assert energy(operator, step * [1, 0]) == pytest.approx(across * expected)
    assert energy(operator, step * [0, 1]) == pytest.approx(along * expected)


@on_ranks(1, slow=[3])
def test_the_strain_is_the_transpose_of_the_jumps(ranks):
    for options in *MODELS, "-mesh disk -order 3 -flux 0", "-periodic odd -order 2 " + SIDES:
        operator, space, points = jumps_on(options)
        first, second = np.random.default_rng(WORLD.rank).normal(size=(2, *points.shape))
        work = np.einsum("p,pi,pi", space.weights, operator.strain(operator.of(first)), second)
        product = operator.products(operator.of(first), operator.of(second)).sum()
        assert close(WORLD.allreduce(work), WORLD.allreduce(product), 1e-10)


SIDES = "-periodic_boundaries left,right"


@on_ranks(1, 2)
def test_grading_towards_a_vertex_adds_few_cells(ranks):
    mesh = discretised("-mesh lshape -mesh_cells 4").mesh
    fine = bisect(mesh, np.where(np.abs(mesh.corners()).sum(axis=2) == 0, 20, 0))
    volumes, at_corner = fine.geometry()[1], (np.abs(fine.corners()).sum(axis=2) == 0).any(axis=1)
    assert close(WORLD.allreduce(volumes.sum()), 3) and fine.total_cells < 24 + 20 * 12
    assert volumes[at_corner].max(initial=0) <= 2.0**-20 / 8 * (1 + 1e-9)
    # Euler's formula fails with a hanging vertex.
    assert fine.vertices.total - fine.edges.layout.total + fine.total_cells == 1


def test_only_the_first_meshes_and_those_that_may_be_the_last_are_bounded():
    options = "-mesh lshape -source 1 -p 4 -order 3 -error_rtol 1e-7"
    output, every = command(options).stdout, solve(f"{options} -error_bound")["meshes"]
    assert output.count("energy in [") <= 4 and output.count("error about") >= 3
    # Without grading, the corner alone takes eleven meshes.
    assert 6 <= len(every) <= 10
    for figures in every:
        assert_holds(figures, (-0.3433342091, -0.3433342079))
