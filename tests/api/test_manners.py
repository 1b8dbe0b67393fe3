"""What a model does to the process that it runs in, and what its errors say."""

import pickle
import signal
import sys
import warnings

import numpy as np
import pytest
from launching import launch
from support import CORE, STEEL, WORLD, PETSc, close, on_ranks, run, set_options

from dualtpd_snes import (
    Arc,
    BHCurve,
    ConvergenceError,
    Dirichlet,
    InputError,
    Line,
    Magnetostatics,
    Material,
    Mesh,
    Model,
    PowerLaw,
    ScalarProblem,
    Winding,
)

SQUARE = Mesh.built_in("square")
STEEP = ScalarProblem(Mesh.built_in("lshape"), material=Material(p=8), source=1)


@pytest.mark.parametrize("ranks", [1, 2])
def test_it_prints_nothing(ranks):
    program = (
        "import dualtpd_snes as d; model = d.Model.from_options('options/magnet.opts', order=2,"
        "mesh_refine=0, error_rtol=1e-3); model.solve().field('B', [[0, 0]])"
    )
    result = launch([sys.executable, "-W", "ignore", "-c", program], ranks)
    assert (result.returncode, result.stdout, result.stderr) == (0, "", "")


def test_signals_and_petscs_options_stay_as_they_were(tmp_path):
    def state():
        numbers = signal.SIGINT, signal.SIGTERM, signal.SIGUSR1, signal.SIGPIPE
        return [signal.getsignal(number) for number in numbers], PETSc.Options().getAll()

    set_options("-snes_max_it 77 -snes_rtol 1e-3 -order 3 -snes_converged_reason :/dev/null")
    before, handlers = state(), []
    model = STEEP.replace(snes_max_it=60, fieldsplit_u_ksp_rtol=0.01, error_rtol=1e-2)
    result = model.solve(
        checkpoint=tmp_path / "c.h5", progress=lambda _: handlers.append(state()[0])
    )
    assert state() == before and handlers and all(each == before[0] for each in handlers)
    assert result.report["options"]["snes_max_it"] == "60"
    assert result.report["options"]["order"] == "1"
    for changes in {"snes_max_it": 0}, {"snes_type": "nothing"}, {"source": "1/(x-x)"}:
        with pytest.raises((ConvergenceError, InputError)):
            model.replace(**changes).solve()
        assert state() == before


def test_a_flag_of_petscs_is_no_file_name(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    for wanted in True, False:
        for changes in {"snes_monitor": wanted}, {"solver": {"snes_monitor": wanted}}:
            STEEP.replace(**changes).solve()
            assert ("SNES Function norm" in capfd.readouterr().out) == wanted
    assert not list(tmp_path.iterdir())


def test_warnings_are_pythons_and_the_reports():
    with pytest.warns(
        RuntimeWarning, match="no solver used `snes_max_its.*`snes_max_it`"
    ) as caught:
        result = STEEP.replace(solver={"snes_max_its": 3}).solve()
    assert caught[0].filename == __file__ and len(result.report["warnings"]) == 1
    with pytest.warns(RuntimeWarning, match=r"no formula uses `constants\['k'\]`"):
        STEEP.replace(constants={"k": 1}).solve()
    with pytest.warns(RuntimeWarning, match="`boundary_tp_flux` is None, but"):
        STEEP.replace(boundary_tp_flux=None, error_rtol=None, materials=None).solve()


@on_ranks(1, 2)
def test_progress_and_an_exception_in_it(ranks):
    events = []
    report = STEEP.replace(error_rtol=1e-2).solve(progress=events.append).report
    assert events[0].stage == "mesh" and "triangles" in str(events[0])
    refinements = [each.figures for each in events if each.stage == "refinement"]
    assert refinements == report["meshes"] and len(refinements) > 1
    assert [each.seconds for each in events] == sorted(each.seconds for each in events)
    steps = [each.figures for each in events if each.stage == "step"]
    assert steps[0]["level"] == 1 and steps[-1]["level"] == steps[-1]["levels"]

    def fail(progress):
        if WORLD.rank == WORLD.size - 1 and progress.figures.get("step") == 2:
            raise KeyError("mine")

    with pytest.raises(KeyError if WORLD.rank == WORLD.size - 1 else RuntimeError, match="mine"):
        STEEP.solve("zero", progress=fail)
    assert STEEP.solve().converged


@on_ranks(2)
def test_each_rank_may_have_a_model_of_its_own(ranks):
    whole = STEEP.solve()
    own = STEEP.replace(source=1 + WORLD.rank, comm=PETSc.COMM_SELF).solve()
    assert own.report["ranks"] == 1 and whole.report["ranks"] == 2
    assert close(own.energy, whole.energy * (1 + WORLD.rank) ** (8 / 7))


def test_a_failure_keeps_its_result(tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with pytest.raises(ConvergenceError, match="MAX_UNKNOWNS") as caught:
            STEEP.replace(error_rtol=1e-8, max_unknowns=300).solve()
    result = caught.value.result
    assert not result.converged and result.field("u", (0.5, 0.5)) > 0
    assert "`max_unknowns=300`" in str(pickle.loads(pickle.dumps(caught.value)))
    (folder := tmp_path / "gone").mkdir()
    model = STEEP.replace(report=folder / "r.json")
    folder.rmdir()
    with pytest.raises(InputError, match="cannot write") as failure:
        model.solve()
    assert failure.value.result.converged


def core(**arguments):
    return Magnetostatics(Mesh.read(CORE, unit="mm"), **arguments)


# The same mistake in objects, in keywords and on the command, with the name that each is told.
MISTAKES = [
    (lambda: core(materials={"cor": Material(mu_r=9)}), "materials['cor']", "region_cor_mu_r 9"),
    (
        lambda: core(materials={"core": Material(coefficient="x")}),
        "materials['core'].coefficient",
        "region_core_coefficient x",
    ),
    (lambda: core(sources={"go": "q"}), "sources['go']", "region_go_source q"),
    (
        lambda: core(windings={"go": Winding({"go": 1}, "x")}),
        "windings['go'].current",
        "region_go_current x",
    ),
    (lambda: core(boundary=Dirichlet((1, 2))), "boundary.value", "dirichlet 1,2"),
    (lambda: core(forces="rotor"), "forces", "force rotor"),
    (lambda: core(order=7), "order", "order 7"),
    (lambda: core(max_unknowns=5), "max_unknowns", "max_unknowns 5"),
    (lambda: core(depth=-1), "depth", "depth -1"),
    (lambda: core(constants={"pi": 3}), "constants['pi']", "define_pi 3"),
    (lambda: core(material=Material(knee=0.1)), "knee", "knee 0.1"),
    (
        lambda: core(probe_paths={"a": Line((0, 0), (9, 9), 2)}),
        "probe_paths['a']",
        "probe_line_a 0,0,9,9,2",
    ),
    (
        lambda: Magnetostatics(Mesh.read(CORE, constants={"gap": 1})),
        "mesh.constants['gap']",
        "geo_gap 1",
    ),
]


@pytest.mark.parametrize("make, argument, option", MISTAKES, ids=[each[2] for each in MISTAKES])
def test_errors_name_the_argument_the_keyword_or_the_option(make, argument, option):
    def message(attempt):
        with pytest.raises(InputError) as caught:
            attempt()
        return str(caught.value)

    name, text = option.split()
    assert f"`{argument}`" in (typed := message(lambda: make().solve())) and f"-{name}" not in typed
    base = {"problem": "magnetostatics", "mesh": CORE, "mesh_unit": "mm"}
    keyword = message(lambda: Model.from_options(**base, **{name: text}).solve())
    assert f"`{name}`" in keyword and f"-{name}" not in keyword
    assert f"`{name}`" in message(lambda: core().replace(**{name: text}).solve())
    on_command = message(
        lambda: run(f"-problem magnetostatics -mesh '{CORE}' -mesh_unit mm -{option}")
    )
    assert f"-{name}" in on_command and "`" not in on_command


@pytest.mark.parametrize(
    "attempt, message",
    [
        (lambda: Model.from_options(sorce=1), "no option `sorce`. Did you mean `source`"),
        (lambda: Model.from_options(order=True), "`order` needs a value"),
        (lambda: Model.from_options(mu_r=np.sin), "`mu_r` must be a text or numbers"),
        (lambda: Model.from_options(version=True), "`version` is for the command"),
        (lambda: Model.from_options("no such file"), "no such file"),
        (lambda: STEEP.replace(law="huber"), "`p` and `law` each.*None for the other"),
        (lambda: STEEP.replace(depth=1), "`depth` needs"),
        (lambda: STEEP.replace(order=1.5), "`order` must be a whole number"),
        (lambda: STEEP.replace(source=np.ones(50)), "`source` must be a number, the text"),
        (lambda: STEEP.replace(source=np.nan), "`source` must be a finite number"),
        (lambda: STEEP.replace(boundary=0), "`boundary` must be a Dirichlet or"),
        (lambda: STEEP.replace(material=Material(mu_r=2)).solve(), "`material.mu_r` needs `Magn"),
        (lambda: STEEP.replace(material=PowerLaw(np.full(4, 3.0))).solve(), "has arrays"),
        (
            lambda: STEEP.replace(source="p", material=Material(p=lambda x, y: 3)).solve(),
            "a Python func",
        ),
        (lambda: STEEP.solve(start=3), "`start` must be a Result"),
        (lambda: STEEP.solve(start="nothing.h5"), "`start`: there is no checkpoint"),
        (lambda: STEEP.solve(progress=True), "`progress` must be a function"),
        (lambda: STEEP.plot(colour="red"), "no argument `colour`"),
        (lambda: ScalarProblem("square"), "`mesh` must be a Mesh"),
        (lambda: Mesh.read("nothing.msh"), "no mesh file nothing.msh"),
        (lambda: Mesh.built_in("square", unit="ft"), "`mesh.unit` must be"),
        (lambda: Material(p=3, mu_r=2), "`p` and `mu_r` each define"),
        (lambda: Material(bh=str(STEEL)), r"such as BHCurve.read\(path\)"),
        (lambda: BHCurve([0, 1, 0.9], [0, 100, 200]), "index 2: the curve does not rise"),
        (lambda: BHCurve([0, 100, 900], [0, 1, 1.5]), "no known material: give `B` in T"),
        (lambda: BHCurve([0, 1], [0, 1, 2]), "of the same length"),
        (lambda: BHCurve.read(STEEL, columns=(1, 9)), "`columns` needs"),
        (lambda: Winding(500, 1), "`turns` must be a dictionary"),
        (lambda: Winding({"go": 0}, 1), r"`turns\['go'\]` must be a number other than 0"),
        (lambda: Winding({"go": 1}, 1, axis={"back": (0, 0, 1)}), "`axis` names 'back'"),
        (lambda: Arc(0), "`radius`"),
        (lambda: Line((0, 0), (0, 0)), "two different ends"),
        (
            lambda: core(sources={"go": 1}, windings={"w": Winding({"GO": 1}, 1)}).solve(),
            "are both for the group go",
        ),
    ],
)
def test_refusals(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()


def test_a_summary_shows_the_size_that_a_forgotten_unit_gives():
    forgotten = Magnetostatics(Mesh.read(CORE), sources={"go": 1.0})
    assert " to (200, 172.964) m" in str(forgotten.solve()).splitlines()[0]
    assert " to (0.2, 0.172964) m" in str(core().solve()).splitlines()[0]


def test_a_constant_given_without_its_prefix_is_named_with_it():
    model = core(constants={"amps": 2}, sources={"core": "amps"})
    with pytest.raises(InputError, match="Did you mean `define_amps`"):
        model.replace(amps=3)
    with pytest.warns(RuntimeWarning, match="no formula uses `define_spare`"):
        model.replace(define_spare=1).solve()


def test_a_body_may_be_a_list_of_regions():
    result = core().solve()
    parts = [result.region(name).volume for name in ("go", "return")]
    assert close(result.region(["go", "return"]).volume, sum(parts), 1e-12)
    assert np.array_equal(result.force(["go", "return"]), result.force("go+return"))
