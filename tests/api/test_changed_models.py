"""`replace` changes what it names and nothing else, and reuses the rest."""

import copy
import dataclasses
import gc
import pickle
import shutil
import weakref

import numpy as np
import pytest
from launching import ROOT
from meshing import grid
from support import CORE, MU0, STEEL, WORLD, close, needs_gmsh, on_ranks, solve

from dualtpd_snes import (
    BHCurve,
    InputError,
    Magnetostatics,
    Material,
    Mesh,
    Model,
    ScalarProblem,
    Winding,
)

pytestmark = pytest.mark.filterwarnings("ignore:dualtpd")
COARSE = {"mesh": CORE, "mesh_refine": 1}


def core(**options):
    return Model.from_options(ROOT / "options/core.opts", **COARSE | options)


def typed_core():
    steel = BHCurve.read(STEEL)
    return Magnetostatics(
        Mesh.read(CORE, unit="mm", refine=1),
        depth=0.02,
        materials={"Core": steel, "armature": steel},
        windings={"coil": Winding({"go": 500, "return": -500}, current=8)},
        forces="armature",
    )


def parts(result):
    model = result._solution.model
    table = next(each.law for each in model.materials.all if each.scope.name == "core")
    return model.mesh, model.hierarchy, model.hierarchy.assembler(1), table


@pytest.mark.parametrize("make", [core, typed_core])
@on_ranks(1, 2)
def test_a_copy_shares_the_mesh_the_patterns_and_the_tables(make, ranks):
    model = make()
    first, second = model.solve(), model.replace(winding_coil_current=2).solve()
    assert all(a is b for a, b in zip(parts(first), parts(second), strict=True))
    fresh = core(winding_coil_current=2).solve()
    assert second.report["magnetics"]["forces"] == fresh.report["magnetics"]["forces"]
    assert model.windings["coil"].current == 8 and model.solve().energy == first.energy


CHANGES = [
    {"order": 2},
    {"mesh_refine": 0},
    {"depth": 0.05},
    {"region_armature_bh": None, "region_armature_mu_r": 30},
    {"region_core_stacking_factor": 0.8},
    {"region_go_turns": 100},
    {"reaction": 1e8},
    {"robin": 1e8},
    {"mu_r": 2},
    {"error_bound": True},
    {"symmetry_factor": 2},
    {"formulation": "primal"},
]


@pytest.mark.parametrize("seed", range(3))
def test_any_chain_of_copies_is_the_model_of_its_options(seed):
    """Nothing that is reused is stale, and an earlier result stays as it was."""
    random, model, options = np.random.default_rng(seed), [core, typed_core][seed % 2](), {}
    first = model.solve()
    before = first.force("core"), first.field("B", (0.03, 0))
    for change in random.choice(CHANGES, 4, replace=False):
        model, options = model.replace(**change), options | change
        found, fresh = (each.solve().report["magnetics"] for each in (model, core(**options)))
        assert close(found["forces"]["armature"]["force"], fresh["forces"]["armature"]["force"])
        assert close(found["energy"], fresh["energy"])
    assert np.array_equal(before, (first.force("core"), first.field("B", (0.03, 0))))


def test_a_3d_coil_follows_its_current_its_turns_and_its_sense():
    points, cells, _ = grid(*[np.linspace(-1, 1, 5)] * 3)
    mesh = Mesh.from_arrays(points, cells, regions={"bar": lambda x, y, z: x * x + y * y < 0.3})
    model = Magnetostatics(mesh, solver={"auxiliary_ksp_max_it": 99})
    fields = []
    for turns, current, axis in (1, 1, None), (1, 3, None), (-2, 1, None), (1, 1, (0, 0, -1)):
        result = model.replace(windings={"w": Winding({"bar": turns}, current, axis=axis)}).solve()
        assert not result.report["warnings"]
        fields.append(result.field("B", (0.7, 0.1, 0.1)))
    assert fields[0][1] > 0 and close(fields, np.outer([1, 3, -2, -1], fields[0]))


@needs_gmsh
def test_typed_changes_keep_the_formulas_that_follow_the_geometry():
    motor = Model.from_options(ROOT / "options/prius.opts", order=1, inductance_matrix=False)
    changed = motor.replace(materials=motor.materials | {"rotor": Material(mu_r=2000)})
    options = "-order 1 -inductance_matrix 0 -geo_angle 3 -options_file"
    expected = motor.replace(geo_angle=3, region_rotor_bh=None, region_rotor_mu_r=2000).solve()
    result = changed.replace(geo_angle=3).solve()
    assert result.report["magnetics"] == expected.report["magnetics"]
    currents = solve(f"{options} '{ROOT}/options/prius.opts'")["magnetics"]["currents"]
    assert result.report["magnetics"]["currents"] == currents
    assert close(currents["a"], 18 * 250 * np.cos(np.radians(4 * 3 + 290)))


def test_only_a_file_that_is_named_again_is_read_again(tmp_path, monkeypatch):
    def write(mu_r):
        rows = "".join(f"{b},{b / (MU0 * mu_r)}\n" for b in (0, 1, 2))
        (tmp_path / "iron.csv").write_text("B (T),H (A/m)\n" + rows)

    def mu_r(model):
        return model.bh.B[1] / (MU0 * model.bh.H[1])

    monkeypatch.chdir(tmp_path)
    shutil.copy(CORE, "core.msh")
    write(100)
    model = core(mesh="core.msh", region_core_bh="iron.csv")
    write(200)
    assert close(mu_r(model.replace(region_core_bh="iron.csv").materials["core"]), 200)
    monkeypatch.chdir(ROOT)
    assert model.replace(mesh_refine=0).solve().converged
    (tmp_path / "core.msh").unlink()
    same = model.replace(winding_coil_current=1)
    assert close(mu_r(same.materials["core"]), 100) and same.solve().converged


def test_a_mesh_that_changes_before_it_is_read_is_refused(tmp_path):
    mesh = Mesh.read(shutil.copy(CORE, tmp_path / "a.msh"))
    shutil.copy(ROOT / "meshes/part.msh", tmp_path / "a.msh")
    with pytest.raises(InputError, match="has changed since"):
        ScalarProblem(mesh, source=1).solve()


def test_models_cannot_be_changed_and_keep_no_array_of_the_callers():
    points, materials = np.full((1, 2), 0.5), {"core": Material(mu_r=5)}
    model = Magnetostatics(Mesh.read(CORE), materials=materials, probes=points)
    points[:], materials["core"] = 0, Material()
    assert model.materials["core"].mu_r == 5 and model.probes.points.tolist() == [[0.5, 0.5]]
    for target, name in (model, "order"), (model.mesh, "refine"), (model.material, "p"):
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(target, name, 2)
    with pytest.raises(TypeError, match="replace"):
        model.materials["core"] = Material()


@pytest.mark.parametrize("make", [core, typed_core])
def test_a_solved_model_can_be_pickled_and_copied(make):
    model = make()
    expected = model.replace(winding_coil_current=1).solve().energy
    model.solve()
    for same in pickle.loads(pickle.dumps(model)), copy.deepcopy(model):
        assert same.replace(winding_coil_current=1).solve().energy == expected


def test_a_dropped_result_is_freed_without_the_garbage_collector():
    model = core()
    gc.disable()
    try:
        result = model.replace(mesh_refine=2, order=2).solve()
        solution = result._solution
        held = [weakref.ref(each) for each in (solution, solution.model, solution.mesh)]
        del result, solution
        assert [each() for each in held] == [None] * 3
    finally:
        gc.enable()


@on_ranks(1, 2)
def test_starts(ranks, tmp_path):
    model = ScalarProblem(Mesh.built_in("lshape", 16), material=Material(p=6), source=1)
    first, nearby = model.solve("zero"), model.replace(source=1.001)
    u, sigma = (first.field(name, (0.3, 0.4)) for name in ("u", "sigma"))
    assert model.solve(first).report["iterations"] == 0
    for changed in nearby, nearby.replace(formulation="primal"):
        result = changed.solve(first)
        assert 0 < result.report["iterations"] < first.report["iterations"]
        assert close(result.energy, first.energy * 1.001 ** (6 / 5), 1e-7)
    assert close(model.replace(order=2).solve(first).energy, model.replace(order=2).solve().energy)
    assert first.field("u", (0.3, 0.4)) == u and (first.field("sigma", (0.3, 0.4)) == sigma).all()
    first.write_checkpoint(path := WORLD.bcast(tmp_path) / "first.h5")
    assert model.solve(path).report["iterations"] == 0
    finer = model.replace(mesh_refine=1).solve(first)
    assert finer.report["warnings"] == ["`start` is from another mesh, and was not used."]


def test_a_function_with_changed_state_is_a_changed_problem():
    load = [1.0]
    model = ScalarProblem(Mesh.built_in("square"), source=lambda x, y: load[0])
    first, load[0] = model.solve(), 1.0001
    assert close(model.solve(first).energy, first.energy * 1.0001**2, 1e-9)
