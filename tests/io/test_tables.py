"""Data sheets and lists of points: all of a file is used, named in a warning, or refused."""

import gzip
import json
import re

import numpy as np
import pytest
from launching import TESTS
from support import CORE, MU0, close, run, solve

from dualtpd_snes import InputError
from dualtpd_snes.io.bh_file import read_bh
from dualtpd_snes.io.probe_file import read_probes

B = np.array([0.5, 1.0, 1.4, 1.6, 1.8, 2.0])
H = np.array([100.0, 250, 1550, 4100, 10750, 33000])
J, MU_R, OERSTED = B - MU0 * H, B / (MU0 * H), 1e-4 / MU0


def rows(*columns, between=","):
    return "".join(between.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def braces(values):
    return "{" + ",\n ".join(map(str, values)) + "}"


def femm(name, b=B, h=H, **values):
    settings = {"BlockName": f'"{name}"', "Mu_x": 529, "H_c": 0, "LamFill": 1, **values}
    lines = "".join(f"<{key}> = {value}\n" for key, value in settings.items())
    points = rows(b, h, between="\t")
    return f"<BeginBlock>\n{lines}<BHPoints> = {len(b)}\n{points}<EndBlock>\n"


@pytest.fixture
def saved(tmp_path):
    def save(content, name="curve.txt"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return str(path)

    return save


def is_the_curve(curve):
    return np.allclose([curve.B, curve.H], [[0, *B], [0, *H]], rtol=1e-9, atol=0)


STATED = {
    "units in a comment": "# Units: H in A/cm, B in T\n\nH,B\n" + rows(H / 100, B),
    "units in a title": "M400; B [mT] and H [kA/m]\nB;H\n" + rows(B * 1e3, H / 1e3, between=";"),
    "units in a footer": "B,H\n" + rows(B * 10, H / OERSTED) + "\n# B in kG, H in Oe\n",
    "a list of units": "Units: gauss, oersted\nB,H\n" + rows(B * 1e4, H / OERSTED),
    "a row of units": "H,B\nOersted,kilogauss\n" + rows(H / OERSTED, B * 10),
    "values in a title": "# Hc = 0.5 Oe, Bs 20 kG, T = 20 C\nB (T),H (A/m)\n" + rows(B, H),
    "columns by number": "# column 1: H in kA/m\n# column 2: polarisation in T\n"
    + rows(H / 1e3, J),
    "inches": "B (T),H (At/in)\n" + rows(B, H * 0.0254),
    "J": "H (A/m),J (T)\n" + rows(H, J),
    "intrinsic": "H (Oe),Bi (G)\n" + rows(H / OERSTED, J * 1e4),
    "M in T": "H (A/m),Magnetization (T)\n" + rows(H, J),
    "M in kA/m": "M [kA/m],H [A/m]\n" + rows(J / MU0 / 1e3, H),
    "M in cgs": "H (Oe),M (emu/cm3)\n" + rows(H / OERSTED, J / MU0 / 1e3),
    "mu0 M and mu0 H": "µ0H (mT),µ0M (T)\n" + rows(MU0 * H * 1e3, J),
    "reluctivity": "B (T),nu (m/H)\n" + rows(B, H / B),
    "mu_r and B": "mu_r,B (T)\n" + rows([0, *MU_R], [0, *B]),
    "mu_r and H": "H (A/m),relative permeability\n" + rows(H, MU_R),
    "mu_r and J": "J (T),µr\n" + rows(J, MU_R),
    "absolute mu": "B (T),mu (H/m)\n" + rows(B, B / H),
    "a comment between": "B (T),H (A/m)\n" + rows(B[:1], H[:1]) + "# fit\n" + rows(B[1:], H[1:]),
    "a header on each page": "".join("B (T),H (A/m)\n" + rows(B[s], H[s]) for s in np.s_[:3, 3:]),
    "along the rows": rows(*np.array([["H (A/m)", *H], ["B (T)", *B]]).T),
    "a qualifier": "B (intrinsic) (kG),H (A/m)\n" + rows(J * 10, H),
    "a value of J in a title": "Saturation polarisation Js = 2.03 T\nB (T),H (A/m)\n" + rows(B, H),
    "JSON from pandas": json.dumps({"B (T)": dict(enumerate(B)), "H (A/m)": dict(enumerate(H))}),
    "JSON with its own units": json.dumps(
        {
            "metadata": {"units": {"B": "T", "H": "A/m"}},
            "curve": {"H_unit": "Oe", "B": list(B), "H": list(H / OERSTED)},
        }
    ),
    "wrapped": "B (T),H (A/m),B (T),H (A/m)\n" + rows(B[:3], H[:3], B[3:], H[3:]),
    "gzipped": gzip.compress(("B (T),H (A/m)\n" + rows(B, H)).encode()),
    "JSON arrays": json.dumps({"B": list(B), "H": list(H / 1e3), "units": {"B": "T", "H": "kA/m"}}),
    "JSON records": json.dumps([{"H_A_per_m": h, "B_T": b} for b, h in zip(B, H, strict=True)]),
    "JSON with units": json.dumps(
        {"J": {"unit": "mT", "values": list(J * 1e3)}, "H": {"unit": "A/m", "values": list(H)}}
    ),
    "JSON rows": json.dumps({"columns": ["B (T)", "mu_r"], "data": np.c_[B, MU_R].tolist()}),
    "GetDP": f"Function {{ // 1, 2\n Iron_h() = {braces(H)};\n Iron_b() = {braces(B)};\n"
    "Iron_nu() = Iron_h() / Iron_b(); Iron_nu(0) = Iron_nu(1); }",
    "GetDP in parts": f"b = {braces(B)}; /* H in kA/m */ h = {braces(H[:2] / 1e3)};"
    f"h += {braces(H[2:] / 1e3)};",
    "FEMM": femm("1010 Steel"),
}


@pytest.mark.parametrize("name", STATED)
def test_what_a_file_states_needs_no_warning(saved, name):
    curve = read_bh(saved(STATED[name]))
    assert is_the_curve(curve) and not curve.warnings


PLAIN = "B (T),H (A/m)\n" + rows(B, H)
WARNED = {
    "no header": (rows(H, B), "column 1 is taken for H"),
    "no units": ("B,H\n" + rows(B, H), "A/m is assumed"),
    "a title and no header": ("Steel M400\n" + rows(B, H, between=" "), "is taken for B"),
    "a unit in passing": ("# measured in Oe\nB (T),H\n" + rows(B, H / OERSTED), "taken in Oe"),
    "a meaning in a title": ("# reluctivity vs B\n" + rows(B, H / B), "taken for reluctivity"),
    "J in a title": ("Magnetic polarisation curve\n" + rows(H, J), "taken for J"),
    "M without a unit": ("H (A/m),M\n" + rows(H, J / MU0), "A/m is assumed"),
    "another language": ("磁场 (A/m),磁感 (T)\n" + rows(H, B), "is taken for H"),
    "a message": (PLAIN.replace("1.6", "extrapolated\n1.6"), "line 6|line 5"),
    "a message after one row": (PLAIN.replace("1.0,", "fitted\n1.0,"), "line 3, 'fitted'"),
    "a hidden row": (PLAIN.replace("1.6", "*1.5,2450\n1.6"), "line 5 is a comment"),
    "a further column": ("B (T),H (A/m),P (W/kg)\n" + rows(B, H, B**2), r"column 3 \('P"),
    "losses": (PLAIN + "\nLosses\nB,P\n0.5,0.3\n1.0,1.1\n", "table from line 11"),
    "losses without a header": (PLAIN + "\nLosses\n0.5,0.3\n1.0,1.1\n", "table from line 10"),
    "a last row of text": (PLAIN + "two,many\n", "line 8"),
    "a title against the header": ("# H in Oe\n" + PLAIN, "against 'H in Oe'"),
    "JSON pairs among other data": (
        json.dumps({"mag": {"BH_curve": {"value": np.c_[H, B].tolist()}, "loss": [[50] * 4] * 3}}),
        "mag.loss",
    ),
    "a scale in a footer": (PLAIN + "Multiply H by 10\n", "'Multiply H by 10' is not applied"),
    "a scale in JSON": (json.dumps({"B": list(B), "H": list(H), "H_scale": 10}), "H scale = 10"),
    "a count and flags": ("6 1 1 1\n" + rows(B, H, between=" "), "line 1.*a title"),
    "a former unit": ("# To get H in Oe, divide by 79.58\nB,H\n" + rows(B, H), "A/m is assumed"),
    "a conversion": ("# converted from A/m to Oe\nB,H\n" + rows(B, H / OERSTED), "taken in Oe"),
    "a fill factor": (femm("M19", LamFill=0.98), "fill factor"),
}


@pytest.mark.parametrize("name", WARNED)
def test_a_guess_or_an_unused_part_is_a_warning(saved, name):
    content, warning = WARNED[name]
    curve = read_bh(saved(content))
    assert is_the_curve(curve) and any(re.search(warning, each) for each in curve.warnings)


REFUSED = {
    "an unknown column": ("B (T),stiffness\n" + rows(B, H / B), "'stiffness'. is not understood"),
    "two unknown columns": ("x y\n" + rows(B, H, between=" "), "not understood"),
    "an unknown column in a comment": ("# B stiffness\n" + rows(B, H, between=" "), "understood"),
    "B squared": ("B^2,nu\n" + rows(B**2, H / B), "not understood"),
    "rms": ("B (T),H rms (A/m)\n" + rows(B, H), "not understood"),
    "a slope": ("B (T),differential permeability\n" + rows(B, MU_R), "not understood"),
    "a factor": ("B (T),H (10^3 A/m)\n" + rows(B, H / 1e3), "not one we know"),
    "a factor in a title": ("# H in 1000 A/m\nB,H\n" + rows(B, H / 1e3), "a multiple of"),
    "a factor after a unit": ("H in A/m x 100\nB,H\n" + rows(B, H / 100), "a multiple of"),
    "a factor on mu_r": ("H (A/m),mu_r (x1000)\n" + rows(H, MU_R / 1e3), "not one we know"),
    "a slope in brackets": ("B (T),mu_r (differential)\n" + rows(B, MU_R), "not understood"),
    "microtesla": ("B (µT),H (A/m)\n" + rows(B, H), "not one we know"),
    "an unknown unit in a title": ("# H in A/ft\nB,H\n" + rows(B, H), "not one we know"),
    "M in gauss": ("H (Oe),M (G)\n" + rows(H, J), "not one we know"),
    "two units": ("# Oe and A/m\nB,H\n" + rows(B, H), "Oe or in A/m"),
    "a rough last row": (PLAIN + "~2.1,~50000\n", "line 8: column 1"),
    "an empty first cell": (PLAIN.replace("0.5,100.0", ",100"), "line 2: column 1"),
    "a first row without a header": ("0.25,\n" + rows(B, H), "line 1: column 2"),
    "a word in the first row": (PLAIN.replace(",", "\t").replace("0.5", "about 0.5"), "line 2"),
    "another separator": (PLAIN.replace("1.4,", "1.4;"), "line 4: column 1"),
    "two steels that might be one": (
        "".join(f"{n}\nB,H\n{rows(B[s], H[s])}" for n, s in zip("AC", np.s_[:3, 3:], strict=True)),
        "2 curves",
    ),
    "a second branch": (PLAIN + "# down\n" + rows(B[::-1][1:], H[::-1][1:] / 2), "2 curves"),
    "JSON of two lengths": (json.dumps({"B": list(B), "H": list(H[1:])}), "6 of B and 5 of H"),
    "JSON with a gap": (json.dumps({"B": [*B[:5], None], "H": list(H)}), "point 6: column 1"),
    "JSON with a key twice": ('{"B": [1, 2], "H": [1, 2], "B": [2, 3]}', "'B' twice"),
    "a computed list": (f"a_b = {braces(B)}; a_h = {braces(H)} * 1000;", "computes its list a_h"),
    "a changed list": (f"a_b = {braces(B)}; a_h = {braces(H)}; a_h(2) = 9;", "computes"),
    "a FEMM magnet": (femm("Alnico", H_c=50000), "is a magnet"),
    "a short FEMM table": (femm("Iron").replace("= 6", "= 7"), "announces 7"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_what_cannot_be_understood_is_refused(saved, name):
    content, cause = REFUSED[name]
    with pytest.raises(InputError, match=cause):
        read_bh(saved(content))


LIBRARIES = {
    "FEMM": femm("Air", [], []) + femm("Pure Iron", h=H / 2) + femm("M-19 Steel"),
    "GetDP": "".join(
        f"{name}_magnetic_field_list() = {braces(h)};\n"
        f"{name}_magnetic_flux_density_list() = {braces(B)};\n"
        for name, h in (("Pure_Iron", H / 2), ("M_19", H))
    ).replace("M_19", "Steel"),
    "JSON": json.dumps(
        [{"name": n, "B": list(B), "H": list(h)} for n, h in (("Pure Iron", H / 2), ("Steel", H))]
    ),
    "titles": f"Pure Iron\nB (T),H (A/m)\n{rows(B, H / 2)}\nM-19 steel\n{rows(B, H)}",
    "comments": f"# Pure Iron\n{rows(B, H / 2)}# Steel\n{rows(B, H)}",
    "footers": f"Pure Iron\nB,H\n{rows(B, H / 2e3)}H in kA/m\n\nSteel\nB,H\n{rows(B, H)}",
    "pairs": "Pure Iron,,Steel,\nB (T),H (A/m),B (T),H (A/m)\n" + rows(B, H / 2, B, H),
    "columns": "B (T),H pure iron (A/m),H steel (A/m)\n" + rows(B, H / 2, H),
}


@pytest.mark.parametrize("kind", LIBRARIES)
def test_a_library_asks_which_curve(saved, kind):
    path = saved(LIBRARIES[kind])
    with pytest.raises(InputError, match="(?i)2 curves.*-region_core_bh_name.*pure.iron.*steel"):
        run(f"-problem magnetostatics -mesh '{CORE}' -region_core_bh '{path}'")
    assert is_the_curve(read_bh(path, name="steel")) and is_the_curve(read_bh(path, name="2"))
    assert close(read_bh(path, name="pure_iron").H[1:], H / 2, 1e-12)
    with pytest.raises(InputError, match="none of its curves"):
        read_bh(path, name="cobalt")


def test_a_linear_material_of_a_library_names_its_permeability(saved):
    with pytest.raises(InputError, match="is linear; give it `mu_r=529`"):
        read_bh(saved(LIBRARIES["FEMM"]), name="Air")


def test_a_table_without_a_header_may_run_far_into_saturation(saved):
    curve = read_bh(saved(rows([*B, 7.5], [*H, 4.4e6], between=" ")))
    assert (curve.B[-1], curve.H[-1]) == (7.5, 4.4e6)


def test_a_polarisation_that_is_called_b_is_noticed(saved):
    curve = read_bh(saved("B (T),H (A/m)\n" + rows([*J, 2.0], [*H, 5e5])))
    assert "a table of J" in curve.warnings[0]


@pytest.mark.parametrize("seed", range(3))
def test_no_line_among_the_rows_loses_a_row(saved, seed):
    rng = np.random.default_rng(seed)
    intruders = ["", "fitted", "# note", "---", "page 2", "above 1.4 T", "n/a", "1.45", "x,y", "0"]
    for _ in range(60):
        lines = PLAIN.replace(",", rng.choice([",", ";", "\t", " "])).split("\n")
        for _ in range(rng.integers(1, 4)):
            lines.insert(rng.integers(1, len(lines)), rng.choice(intruders))
        try:
            curve = read_bh(saved("\n".join(lines)))
        except InputError as error:
            assert "line" in str(error), lines
        else:
            assert len(curve.B) == 7 and is_the_curve(curve), lines


@pytest.mark.parametrize(
    "content, pull",
    [
        ("# Units: H in A/cm, B in T\n\nH,B\n0,0\n" + rows(H / 100, B), 468.3),
        ("B (T),reluctivity\n" + rows(B, np.round(H / B)), 468.3),
        (PLAIN.replace("1.6", "extrapolated\n1.6"), 468.3),
        ("H (A/m),Magnetization (T)\n" + rows(H, [0.5, 1, 1.398, 1.595, 1.786, 1.9585]), 468.2),
    ],
    ids=["units in a title", "reluctivity", "a message", "magnetisation"],
)
def test_the_force_is_the_same_however_the_curve_is_written(saved, content, pull):
    report = solve(
        f"-mesh '{TESTS}/meshes/coarse_core.msh' -problem magnetostatics -mesh_unit mm -depth 0.02 "
        "-region_go_current 4000 -region_return_current -4000 -force armature "
        f"-region_armature_mu_r 1000 -region_core_bh {saved(content)}"
    )
    assert abs(report["magnetics"]["forces"]["armature"]["force"][1] + pull) < 0.05
    assert not any("assumed" in note for note in report["notes"])
    assert bool(report["warnings"]) == ("reluctivity" in content or "extrapolated" in content)


@pytest.mark.parametrize(
    "content, cause",
    [
        ("name,x,y\ngap,,0.0005\nleg,0.03,-0.02\nyoke,0,-0.05\n", "line 2: column 2"),
        ("name,x (mm),y (mm)\ngap,tbd,tbd\nleg,30,-20\nyoke,0,-50\n", "line 2"),
        ("x,y\n1,2\n3,4\n5,\n", "line 4: column 2"),
        ("x,y\n1,2\nmore\n3,4\n", "line 3"),
        ("# all in µm\nx,y\n1,2\n3,4\n", "not one we know"),
    ],
)
def test_a_bad_probe_is_refused_by_its_line(saved, content, cause):
    with pytest.raises(InputError, match=cause):
        read_probes(saved(content), 2)


def test_probes_take_their_unit_from_a_title_and_keep_their_other_columns(saved):
    path = saved("# Coordinates in mm\nname,x,y,measured\ngap,250,500,1.5\n# far\nend,750,500,0\n")
    report = solve(f"-mesh square -source 1 -probes {path}")
    assert [probe["point"] for probe in report["probes"]] == [[0.25, 0.5], [0.75, 0.5]]
    assert report["probes"][0]["given"] == {"name": "gap", "measured": "1.5"}
    assert not report["warnings"]
