"""Exit statuses, messages and output files."""

import json

import meshio
import numpy as np
import pytest
from launching import ROOT, command
from meshing import write_points
from support import PETSc, close, run, solve

from dualtpd_snes import InputError
from dualtpd_snes.cli.manual import reference_tables
from dualtpd_snes.io.files import replacing
from dualtpd_snes.runtime.petsc_compat import changed_options, default_options


def test_the_main_job(tmp_path):
    write_points(tmp_path / "probes.csv", [[0.3, 0.3], [1.5, 0.2]])
    job = (
        "-problem plaplace -mesh meshes/part.msh -mesh_refine 2 -p 10 -source 1 -probes probes.csv"
    )
    files = "-output 'a&b.xdmf' -plot u.png -report u.json"
    result = command(f"{job} -snes_type dualtpd -snes_monitor {files}", 2, tmp_path)
    assert result.returncode == 0 and result.stdout.count("  0 SNES Function norm") == 1
    report = json.loads((tmp_path / "u.json").read_text())
    assert set(report["seconds"]) == {"mesh", "setup", "solve", "output", "total"}
    assert (report["format"], report["ranks"], report["options"]["p"]) == (1, 2, "10")
    assert (tmp_path / "u.png").read_bytes().startswith(b"\x89PNG")

    mesh = meshio.read(tmp_path / "a&b.xdmf")
    cells, u, du = mesh.cells[0].data, mesh.point_data["u"], mesh.cell_data["du"][0][:, :2]
    sides = (mesh.points[cells[:, 1:]] - mesh.points[cells[:, :1]])[:, :, :2]
    assert close(np.einsum("cij,cj->ci", sides, du), u[cells[:, 1:]] - u[cells[:, :1]], 1e-10)
    density = np.linalg.norm(du, axis=1) ** 10 / 10 - u[cells].mean(axis=1)
    assert close(abs(np.linalg.det(sides)) / 2 @ density, report["energy"], 1e-10)


def test_probes_sample_the_fields(tmp_path):
    path = write_points(tmp_path / "probes.csv", [[0.31, 0.7], [1, 1]])
    first, corner = solve(f"-p 3 -dirichlet 3*x+4*y -probes {path}")["probes"]
    assert close([first["u"], corner["u"]], [3.73, 7], 1e-4)
    assert close(first["du"], [3, 4], 1e-3) and close(first["sigma"], [15, 20], 1e-3)


def test_not_converged_exits_1_and_still_reports(tmp_path):
    result = command("-p 10 -source 1 -snes_max_it 1 -report r.json", cwd=tmp_path)
    report = json.loads((tmp_path / "r.json").read_text(), parse_constant=pytest.fail)
    assert result.returncode == 1 and report["reason"] == "DIVERGED_MAX_IT"


@pytest.mark.parametrize(
    "options, ranks, cause",
    [
        ("-source sqrt(0.9-y) -mesh_cells 16", 2, "is not finite at"),
        ("-mesh_cell 4", 1, "-mesh_cells"),
        ("-snes_dualtpd_stepp 1", 2, "-snes_dualtpd_step?"),
        ("-mesh missing.msh", 3, "missing.msh"),
    ],
)
def test_bad_input_gets_one_message_and_exit_2(options, ranks, cause):
    result = command(options, ranks)
    assert result.returncode == 2 and "Traceback" not in result.stderr
    assert result.stderr.count("dualtpd: ") == 1 and cause in result.stderr


@pytest.mark.parametrize(
    "options, cause",
    [
        ("-p 1", "greater than 1"),
        ("-mesh meshes/part.msh -boundary_rim_flux 0", "no boundary group 'rim'.*hole.*outline"),
        ("-source foo(x)", "unknown function 'foo'"),
        ("-output /no/such/folder/u.xdmf -mesh missing.msh", "cannot write"),
        ("-mesh_cells 1000000", "too large.*GB.*indices"),
        ("-mesh_refine 40", "too large"),
        ("-law no_such.Law", "cannot be used"),
        ("-source 1 -fieldsplit_u_pc_type foo", "foo"),
    ],
)
def test_messages_name_the_cause(options, cause):
    with pytest.raises(InputError, match=cause):
        run(options)


def test_an_option_that_no_solver_reads_gets_a_warning():
    warning = solve("-source 1 -snes_monitr")["warnings"][0]
    assert "-snes_monitr" in warning and "-snes_monitor" in warning


def test_a_users_option_wins_over_our_default_in_any_case():
    with changed_options({"pc_p_max": "3"}), default_options("pc_", {"P_max": 4}):
        assert PETSc.Options().getInt("pc_P_max") == 3


def test_a_users_law(tmp_path):
    (tmp_path / "my_laws.py").write_text(
        "from dualtpd_snes import Law\n"
        "class Cubic(Law):\n"
        "    def __init__(self, power): self.power = power\n"
        "    def phi(self, t): return t ** self.power\n"
    )
    (tmp_path / "a.opts").write_text("-law my_laws.Cubic\n-law_coefficients 3\n-source 1\n")
    assert close(
        solve(f"-options_file {tmp_path}/a.opts")["energy"], solve("-p 4 -source 1")["energy"]
    )


def test_a_failed_write_keeps_the_old_file(tmp_path):
    (path := tmp_path / "kept").write_text("old")
    with pytest.raises(InputError, match="full"), replacing(str(path)) as name:
        with open(name, "w") as file:
            file.write("half")
        raise OSError(28, "the disk is full")
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "old"


def test_the_reference_page_is_current():
    """scripts/studies/reference.py rewrites it."""
    assert reference_tables() in (ROOT / "docs/options.md").read_text()


def test_the_report_and_fields_of_format_1_keep_their_names_and_values(tmp_path):
    stored = ROOT / "tests/stored/format1"
    report = solve(f"-mesh_cells 4 -p 4 -source 1 -output {tmp_path}/fields.xdmf")
    released = json.loads((stored / "report.json").read_text())
    assert set(released) <= set(report) and close(report["energy"], released["energy"])
    old, new = (meshio.read(folder / "fields.xdmf") for folder in (stored, tmp_path))
    assert close(new.point_data["u"], old.point_data["u"], 1e-4)
    for name, values in old.cell_data.items():
        assert close(new.cell_data[name], values, 1e-3)
