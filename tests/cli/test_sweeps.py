import csv
import json
import shlex
import shutil
import subprocess
import sys

from launching import COMMAND, ENVIRONMENT, ROOT, TESTS, command, launch
from support import STEEL, close, read_options, solve

from dualtpd_snes.cli.options import table as options
from dualtpd_snes.cli.options.parsed import ParsedOptions
from dualtpd_snes.cli.sweeps.cases import list_cases

LISTS = "-vary_mesh_cells 8,12,16 -vary_p 1.3,1.5,3,4,10 -vary_source 1,x,hypot(x,y),-2"


def rows(folder):
    with open(folder / "table.csv", newline="") as file:
        return [
            {name: text for name, text in row.items() if not name.startswith("seconds")}
            for row in csv.DictReader(file)
        ]


def start(options, folder):
    words = [*COMMAND, *shlex.split(options)]
    return subprocess.Popen(words, cwd=folder, env=ENVIRONMENT, stdout=subprocess.PIPE, text=True)


def test_60_cases_match_separate_runs_and_survive_a_kill(tmp_path):
    assert command(f"{LISTS} -sweep_dir whole", cwd=tmp_path).returncode == 0
    table = rows(tmp_path / "whole")
    assert len(table) == 60 and (tmp_path / "whole/plot.png").exists()
    for row in table:
        alone = solve(f"-mesh_cells {row['mesh_cells']} -p {row['p']} -source {row['source']}")
        assert (float(row["energy"]), int(row["iterations"])) == (
            alone["energy"],
            alone["iterations"],
        )

    with start(f"{LISTS} -sweep_dir killed", tmp_path) as process:
        next(line for line in process.stdout if line.startswith("case 29 "))
        process.kill()
    finished = {path: path.stat().st_mtime_ns for path in tmp_path.glob("killed/case_*.json")}
    again = command(f"{LISTS} -sweep_dir killed", cwd=tmp_path)
    assert 30 <= len(finished) < 60 and again.stdout.count("): converged") == 60 - len(finished)
    assert all(path.stat().st_mtime_ns == time for path, time in finished.items())
    assert rows(tmp_path / "killed") == table


def test_memory_is_flat():
    program = (
        "import resource, sys; from dualtpd_snes.cli.main import main\n"
        "for count in 10, 50:\n"
        "    main(['-mesh_cells', '96', '-p', '4', '-vary_source', ','.join(['1'] * count)])\n"
        "    print(resource.getrusage(0).ru_maxrss, file=sys.stderr)"
    )
    # One case's objects take about 8000 kB.
    early, late = map(int, launch([sys.executable, "-c", program]).stderr.split())
    assert late - early < 8000


def test_a_failed_case_is_recorded_and_no_option_leaks(tmp_path):
    cases = "-snes_max_it 1\n-p 0.5+0*x\n-force '=cmd|x'\n-source -x\n"
    (tmp_path / "cases.txt").write_text(cases)
    result = command("-p 4 -source 1 -sweep_cases cases.txt -sweep_dir out", cwd=tmp_path)
    table = rows(tmp_path / "out")
    assert result.returncode == 1
    assert [row["reason"][:9] for row in table] == [
        "DIVERGED_",
        "BAD_INPUT",
        "BAD_INPUT",
        "CONVERGED",
    ]
    assert table[2]["force"] == "'=cmd|x"


def test_changed_options_and_files_are_noticed(tmp_path):
    shutil.copy(STEEL, tmp_path / "steel.csv")
    base = "-problem magnetostatics -bh steel.csv -sweep_dir out -vary_source"

    def cases_run(options):
        return command(options, cwd=tmp_path).stdout.count("): converged")

    assert cases_run(f"{base} 1e3,1e4") == 2
    assert cases_run(f"{base} 1e2,1e3,1e4") == 1
    assert cases_run(f"{base} 1e2,1e3,1e4 -mesh_cells 4") == 3
    with open(tmp_path / "steel.csv", "a") as file:
        file.write("2.3,110000\n")
    assert cases_run(f"{base} 1e2,1e3,1e4 -mesh_cells 4") == 3


def test_groups_indices_and_continuation_agree(tmp_path):
    base = "-mesh_cells 32 -source 1 -nested_iteration 0 -vary_p 4,4.1,4.2,4.3"
    assert command(f"{base} -sweep_groups 2 -sweep_dir groups", 3, tmp_path).returncode == 0
    assert command(f"{base} -sweep_continue -sweep_dir warm", cwd=tmp_path).returncode == 0
    jobs = [start(f"{base} -sweep_index {index} -sweep_dir jobs", tmp_path) for index in range(4)]
    assert all(job.communicate() and job.returncode == 0 for job in jobs)
    groups, warm, array = (rows(tmp_path / name) for name in ("groups", "warm", "jobs"))
    for table in (groups, warm):
        assert close(*([float(row["energy"]) for row in t] for t in (table, array)))
    assert int(warm[3]["iterations"]) < int(array[3]["iterations"])
    ranks = [
        json.loads(path.read_text())["ranks"] for path in sorted(tmp_path.glob("groups/*.json"))
    ]
    assert ranks == [2, 1, 2, 1]


def test_a_sweep_folder_of_format_1_is_still_finished(tmp_path):
    shutil.copytree(TESTS / "stored/format1/sweep", tmp_path / "old")
    result = command("-mesh_cells 4 -source 1 -vary_p 2,4 -sweep_dir old", cwd=tmp_path)
    assert "2 finished, 0 to run" in result.stdout and len(rows(tmp_path / "old")) == 2


def test_every_table_of_the_paper_is_a_valid_sweep():
    files = sorted(ROOT.glob("options/paper/*.opts"))
    assert len(files) == 10
    for path in files:
        for case in list_cases(ParsedOptions(read_options(f"-options_file '{path}'"))):
            options.check_names(case.options)
            options.check_values(case.options)
