"""Whatever happened in a sweep's folder before, a finished sweep leaves a fresh one's files."""

import csv
import json
import os
import random
import re
import shlex
import shutil
import subprocess
from contextlib import suppress
from pathlib import Path

import h5py
import meshio
import pytest
from launching import COMMAND, ENVIRONMENT, ROOT, TESTS, command
from support import STEEL, WORLD, close, needs_gmsh, read_options, solution

from dualtpd_snes import InputError
from dualtpd_snes.cli.options.parsed import ParsedOptions
from dualtpd_snes.cli.run import Runner
from dualtpd_snes.cli.sweeps import folder as sweep_folder
from dualtpd_snes.cli.sweeps import plot as sweep_plot
from dualtpd_snes.cli.sweeps.cases import list_cases
from dualtpd_snes.cli.sweeps.checks import check_columns
from dualtpd_snes.cli.sweeps.sweep import Sweep

slow = pytest.mark.slow
SMALL = "-mesh_cells 4 -source 1"
MACHINE = {
    "m.geo": """Include "rotor/params.geo";
        Include "stator/params.geo";
        DefineConstant[ size = 0.5 ];
        SetFactory("OpenCASCADE");
        Rectangle(1) = {0, 0, 0, w, h};
        Mesh.MeshSizeMax = size;""",
    "rotor/params.geo": "w = 1;",
    "stator/params.geo": "h = 1;",
}


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # Drawing takes longer than these cases do.
    monkeypatch.setattr(sweep_folder, "can_plot", lambda: False)


@pytest.fixture
def sweep(capsys):
    def run(options, folder="s"):
        """How many cases ran."""
        capsys.readouterr()
        assert (
            Sweep(ParsedOptions(read_options(f"{options} -sweep_dir {folder}")), WORLD).run() == 0
        )
        run.output = capsys.readouterr().out
        return run.output.count("): converged")

    return run


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text + "\n")


def rows(folder="s"):
    with open(f"{folder}/table.csv", newline="") as file:
        table = list(csv.DictReader(file))
    return [{n: text for n, text in row.items() if not n.startswith("seconds")} for row in table]


def contents(folder):
    """Of every file but those of cases that have left the sweep, without times."""
    found = {"table.csv": rows(folder)}
    for path in (p for p in Path(folder).iterdir() if p.name not in ("earlier", "table.csv")):
        if path.suffix == ".json":
            report = json.loads(path.read_text().replace(f'"{folder}/', '"'))
            found[path.name] = {n: v for n, v in report.items() if n not in ("seconds", "notes")}
        elif path.suffix == ".h5":
            with h5py.File(path) as file:
                found[path.name] = {name: file[name][()].tolist() for name in file}
        else:
            found[path.name] = path.read_bytes()
    return found


def assert_fresh(sweep, options):
    shutil.rmtree("fresh", ignore_errors=True)
    sweep(options, "fresh")
    assert contents("s") == contents("fresh")


def test_a_case_keeps_its_files_at_a_new_index(sweep):
    options = f"{SMALL} -output u.xdmf -vary_p"
    assert sweep(f"{options} 2,3") == 2 and sweep(f"{options} 1.5,2,3") == 1
    for index, p in enumerate((1.5, 2, 3)):
        u = meshio.read(f"s/case_{index:04d}_u.xdmf").point_data["u"]
        assert close(u.max(), solution(f"{SMALL} -p {p}").u.max()[1])
    assert not os.path.exists("s/earlier")
    Path("s/case_0002_notes.txt").write_text("mine")
    assert sweep(f"{options} 3") == 0 and "2 stored cases are not in this sweep" in sweep.output
    assert sweep(f"{options} 3,2,1.5,2") == 0 and not os.path.exists("s/earlier")
    os.remove("s/case_0002_notes.txt")
    os.remove("s/case_0000_u.h5")
    assert sweep(f"{options} 3,2,1.5,2") == 1
    assert_fresh(sweep, f"{options} 3,2,1.5,2")


class Killed(BaseException):
    pass


def kill_after(patch, count):
    """No file changes after so many have. A temporary one goes, as it would once its job had."""
    left = [count]

    def mortal(change):
        def changed(*paths):
            if not str(paths[-1]).endswith(".part"):
                left[0] -= 1
                if left[0] < 0:
                    raise Killed
            return change(*paths)

        return changed

    for name in "replace", "remove":
        patch.setattr(os, name, mortal(getattr(os, name)))


@pytest.mark.parametrize(
    "seed, model",
    [
        (0, SMALL),
        *(pytest.param(seed, SMALL, marks=slow) for seed in range(1, 8)),
        pytest.param(8, f"{SMALL} -plot u.png", marks=slow),
        pytest.param(9, "-mesh m.geo -source 1 -mesh_cache cache", marks=[slow, needs_gmsh]),
    ],
)
def test_edited_extended_reordered_and_interrupted_sweeps(sweep, monkeypatch, seed, model):
    draw, values = random.Random(seed), ["1.5", "2", "3"]
    write(MACHINE | {"points.csv": "x,y\n0.5,0.5"})
    outputs = "-output u.xdmf -checkpoint state.h5"
    for _ in range(5 if seed else 2):
        for is_last in False, False, False, True:
            change = draw.choice(["extend", "extend", "drop", "reorder", "reorder", "edit"])
            if change == "extend":
                values.insert(
                    draw.randint(0, len(values)), draw.choice(["1.5", "2", "3", "4", "5"])
                )
            elif change == "drop":
                values = draw.sample(values, min(len(values), 2))
            elif change == "reorder":
                draw.shuffle(values)
            elif (edit := draw.randrange(3)) == 0:
                write({"points.csv": f"x,y\n0.5,0.{draw.randint(4, 5)}"})
            elif edit == 1:
                write({"rotor/params.geo": f"w = {draw.randint(1, 2)};"})
            else:
                outputs = draw.choice(["-output v.xdmf", "-output u.xdmf -checkpoint state.h5"])
            options = f"{model} -probes points.csv {outputs} -vary_p {','.join(values)}"
            if not is_last:
                one = f"-sweep_index {draw.randrange(len(values))}" * (draw.random() < 0.3)
                with monkeypatch.context() as patch, suppress(Killed):
                    kill_after(patch, draw.randrange(20 * len(values)))
                    sweep(f"{options} {one}")
        sweep(options)
        assert sweep(options) == 0
        assert_fresh(sweep, options)


@slow
def test_a_kill_while_cases_move_loses_none(sweep, monkeypatch):
    options = f"{SMALL} -output u.xdmf -vary_p"
    sweep(f"{options} 2,3,4", "first")
    for count in range(0, 70, 3):
        shutil.rmtree("s", ignore_errors=True)
        shutil.copytree("first", "s")
        with monkeypatch.context() as patch, suppress(Killed):
            kill_after(patch, count)
            sweep(f"{options} 4,2")
        assert sweep(f"{options} 3,4,2") == 0
        assert_fresh(sweep, f"{options} 3,4,2")


@slow
def test_the_jobs_of_an_array_rearrange_one_folder_at_once(sweep):
    options = f"{SMALL} -output u.xdmf -vary_p"
    sweep(f"{options} 2:5:0.25")
    words = [*COMMAND, *shlex.split(f"{options} 1.5,5:2:-0.25 -sweep_dir s -sweep_index")]
    jobs = [
        subprocess.Popen([*words, index], env=ENVIRONMENT, stdout=subprocess.PIPE, text=True)
        for index in ("0", "3", "13")
    ]
    assert [job.communicate()[0].count("): converged") for job in jobs] == [1, 0, 0]
    os.remove("s/plot.png")
    assert_fresh(sweep, f"{options} 1.5,5:2:-0.25")


@needs_gmsh
@pytest.mark.parametrize(
    "include", ['"rotor/params.geo"', pytest.param('StrCat("rotor", "/params.geo")', marks=slow)]
)
def test_every_included_file_counts(sweep, include):
    write(MACHINE | {"m.geo": MACHINE["m.geo"].replace('"rotor/params.geo"', include)})
    options = "-mesh m.geo -mesh_cache cache -source 1 -vary_p 2,3"
    assert [sweep(options), sweep(options)] == [2, 0]
    write({"rotor/params.geo": "w = 2;"})
    assert [sweep(options), sweep(options)] == [2, 0]
    assert json.loads(Path("s/case_0001.json").read_text())["bounding_box"][1] == [2, 1]


def test_the_included_files_of_a_mesh_count_by_their_whole_paths(sweep):
    nodes = "*NODE\n1, 0, 0\n2, {}, 0\n3, 0, 1"
    mesh = "*INCLUDE, INPUT=a/part.inp\n*INCLUDE, INPUT=b/part.inp"
    write({"m.inp": mesh, "b/part.inp": "*ELEMENT, TYPE=CPS3\n1, 1, 2, 3"})
    for width, count in (1, 1), (1, 0), (2, 1):
        write({"a/part.inp": nodes.format(width)})
        assert sweep("-mesh m.inp -mesh_refine 2 -source 1 -vary_p 2") == count


@slow
def test_a_module_that_a_law_imports_counts():
    law = "from dualtpd_snes import PowerLaw\nfrom data import P\n\nclass Own(PowerLaw):\n"
    law += "    def __init__(self):\n        super().__init__(P)"
    for p, text in (3, "1 to run"), (3, "0 to run"), (4.5, "1 to run"):
        write({"own.py": law, "data.py": f"P = {p}"})
        result = command("-law own.Own -vary_source 1 -sweep_dir s", cwd=os.getcwd())
        assert text in result.stdout and result.returncode == 0


def test_a_name_like_a_monitors_counts(sweep):
    options = "-mesh_cells 4 -source view -define_view"
    assert sweep(f"{options} 1") == sweep(f"{options} 2") == 1
    assert sweep(f"{options} 2 -snes_converged_reason") == 0


def test_a_file_that_changes_during_a_case_does_not_finish_it(sweep, monkeypatch):
    points, run = {"points.csv": "x,y\n0.5,0.5"}, Runner.run
    write(points)
    with monkeypatch.context() as patch:
        patch.setattr(Runner, "run", lambda *a: write({"points.csv": "x,y\n0.25,0.5"}) or run(*a))
        assert sweep(f"{SMALL} -probes points.csv") == 1 and "changed during" in sweep.output
    write(points)
    assert sweep(f"{SMALL} -probes points.csv") == 1


@pytest.mark.parametrize(
    "options, message",
    [
        ("-vary_p 2,0.5", "-p must be a number greater than 1"),
        ("-vary_order 1,two", "-order must be"),
        ("-vary_dirichlet 0,2*", "-dirichlet '2.' cannot be read"),
        ("-sweep_cases cases", "-mesh_refine must be"),
        ("-vary_mesh square,absent.msh", "-mesh: cannot read absent.msh"),
        ("-vary_p 2,3 -output u.vtk", "-output must end in .xdmf"),
        ("-vary_p 2,3 -vary_plot a.png,b.png", "cases 0 and 2 would both write a.png"),
        ("-vary_p 2,3 -restart s/case_0000_u.h5", "may move or replace"),
        ("-vary_p 2,3 -region_rotor_source 2", "rotor"),
        ("-vary_geo_w 2,3", "-geo_w needs a .geo file"),
        ("-vary_p 2,3 -sweep_plot energy,enrgy", "'enrgy' is none of the columns"),
        ("-vary_p 2,3 -sweep_plot errors.u_l2", "none of the columns"),
        ("-vary_p 2,3 -problem magnetostatics -sweep_plot torque", "none of the columns"),
    ],
)
def test_bad_options_are_refused_before_any_case_runs_or_moves(sweep, options, message):
    write({"cases": "-p 2\n-mesh_refine -1"})
    sweep(f"{SMALL} -output u.xdmf")
    before = contents("s")
    with pytest.raises(InputError, match=message):
        sweep(f"{SMALL} {options}")
    assert contents("s") == before and not os.path.exists("s/earlier")


@slow
@needs_gmsh
def test_groups_of_ranks_refuse_a_misspelt_constant_once():
    write(MACHINE)
    options = "-mesh m.geo -vary_geo_Size 1,2,3 -sweep_groups 2 -sweep_dir s"
    result = command(options, 2, os.getcwd())
    assert result.returncode == 2 and result.stderr.count("Did you mean -geo_size?") == 1
    assert not result.stdout


def test_two_columns_are_drawn(sweep, monkeypatch):
    from matplotlib.figure import Figure

    labels = []

    def save(drawing, name, format):
        labels.extend(axes.get_ylabel() for axes in drawing.axes)
        Path(name).touch()

    monkeypatch.setattr(sweep_folder, "can_plot", lambda: True)
    monkeypatch.setattr(Figure, "savefig", save)
    sweep(f"{SMALL} -vary_p 2,3 -sweep_plot energy,duality_gap")
    assert labels == ["energy", "duality_gap", "Schur solves"] and os.path.exists("s/plot.png")
    assert sweep_plot.wanted_columns("regions.a, b.energy, force") == [
        "regions.a, b.energy",
        "force",
    ]


@slow
@pytest.mark.parametrize(
    "options",
    [
        f"-options_file {ROOT}/options/core.opts -error_bound -flux_rectangle_a 0,0,0.001,0",
        f"-problem magnetostatics -mesh cube -mesh_cells 2 -bh {STEEL} -exact 0,0,x*y",
    ],
)
def test_no_column_of_numbers_is_refused(sweep, options):
    sweep(options)
    names = [n for n, text in rows()[0].items() if re.fullmatch(r"-?\d[-+.e\d]*", text)]
    check_columns(",".join(names), list_cases(ParsedOptions(read_options(options))))
    assert len(names) > 15


STORED = "-mesh_cells 2 -source 1 -output u.xdmf"


@pytest.mark.parametrize("sample", ["format1/sweep_files", "format1/sweep_inputs", "format2/sweep"])
def test_stored_folders_resume(sweep, sample):
    shutil.copytree(TESTS / "stored" / sample, ".", dirs_exist_ok=True)
    options, field = Path("options").read_text(), Path("s/case_0001_u.h5").read_bytes()
    # The sample of format 2 has the first case in earlier/.
    assert sweep(f"{options} -vary_p 1.5,2,3") == ("format1" in sample)
    assert Path("s/case_0002_u.h5").read_bytes() == field
    assert "case_0002_u.h5:/u" in Path("s/case_0002_u.xdmf").read_text()
    assert sweep(f"{options} -vary_p 1.5,2,3") == 0 and not os.path.exists("s/earlier")


def test_a_folder_of_format_1_whose_files_got_mixed_up_is_mended(sweep):
    # It has had -vary_p 2,3 and then 1.5,2,3.
    shutil.copytree(TESTS / "stored/format1/sweep_moved", "s")
    assert sweep(f"{STORED} -vary_p 1.5,2,3") == 3
    assert_fresh(sweep, f"{STORED} -vary_p 1.5,2,3")


def test_axisymmetric_fields_of_format_1_are_solved_again(sweep):
    shutil.copytree(TESTS / "stored/format1/sweep_axisymmetric", "s")
    options = "-problem magnetostatics -axisymmetric -mesh_cells 4 -current 1 -vary_mu_r 1,2"
    assert sweep(options) == 2 and "less accurate" in sweep.output
    assert sweep(options) == 0
    assert_fresh(sweep, options)


def test_an_empty_options_file_of_a_case_gets_a_warning(sweep):
    write({"empty.opts": "", "cases": "-options_file empty.opts -p 3"})
    assert sweep(f"{SMALL} -sweep_cases cases") == 1 and "sets no options" in sweep.output


@needs_gmsh
@pytest.mark.parametrize("is_edited", [False, True])
def test_a_file_that_format_1_missed_counts_by_its_date(sweep, is_edited):
    shutil.copytree(TESTS / "stored/format1/sweep_script", ".", dirs_exist_ok=True)
    written = os.stat("s/case_0000.json").st_mtime
    os.utime("rotor/params.geo", (written, written + (10 if is_edited else -10)))
    assert sweep("-mesh m.geo -source 1 -mesh_cache none -vary_p 2") == is_edited
    write({"rotor/params.geo": "w = 3;"})
    assert sweep("-mesh m.geo -source 1 -mesh_cache none -vary_p 2") == 1
