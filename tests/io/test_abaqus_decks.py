"""Abaqus decks in the spellings that its manual allows."""

import numpy as np
import pytest
from mesh_reading import reading
from support import close, solve

from dualtpd_snes import InputError
from dualtpd_snes.io.mesh_file import companion_files

# The unit square. Elements 1 to 8 are its lower half.
NODES = "".join(f"{k + 1}, {k % 5 / 4}, {k // 5 / 4}\n" for k in range(25))
CELLS = "".join(
    f"{k + 1}, {n}, {n + 1}, {n + 6}, {n + 5}\n" for k in range(16) for n in [k + k // 4 + 1]
)
SQUARE = f"*Node\n{NODES}*Element, type=CPE4\n{CELLS}"
IRON = "*Elset, elset=iron, generate\n1, 8, 1\n"


def instance(name, data=""):
    return f"*Instance, name={name}, part=Plate\n{data}*End Instance\n"


def assembly(body, part=SQUARE + IRON):
    return f"*Heading\n*Part, name=Plate\n{part}*End Part\n*Assembly, name=A\n{body}*End Assembly\n"


@pytest.fixture
def read(tmp_path):
    return lambda text: reading(tmp_path / "a.inp", text)


SPELLINGS = {
    "short parameter": SQUARE + IRON.replace("generate", "GEN"),
    "short keywords": SQUARE.replace("*Element, type", "*ELEM,TY") + "*ELS,EL=iron,G\n1,8\n",
    "blanks": SQUARE + "  * El set , el set = iron , gene rate \n 1 , 8 ,\n\n",
    "continued": SQUARE + "*Elset,\nelset=iron,\n** why\ngenerate\n1, 8, 1\n",
    "idle commas": SQUARE.replace("Node", "Node,") + "*Elset, elset=iron,\n1,2,3,4,\n5,6,7,8,,\n",
    "omitted zeros": SQUARE.replace("\n1, 0.0, 0.0\n", "\n1\n").replace(", 0.0, ", ",, ") + IRON,
    "normals": SQUARE.replace("\n2, 0.25, 0.0\n", "\n2, 2.5D-1, 0., 0., 0., 0., 1.\n") + IRON,
    "long element": SQUARE.replace("\n1, 1, 2, 7, 6\n", "\n1, 1, 2,\n7, 6\n") + IRON,
    "collapsed": SQUARE.replace("16, 19, 20, 25, 24", "16,19,20,25,25\n17,19,25,24,24") + IRON,
    "set first": IRON + SQUARE,
    "wide range": SQUARE + "*Elset, elset=iron, generate\n1, 8\n17, 99999999999\n",
    "reference point": assembly(instance("P") + "*Node\n1, 2., 2., 0.\n"),
    "mesh in the instance": assembly(instance("P", SQUARE + IRON), part=""),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_one_mesh_in_every_spelling(read, name):
    assert read(SPELLINGS[name]) == (1, {"iron": 0.5}, {}, [[0, 0], [1, 1]], [])


def test_the_assembly_and_an_instance_keep_sets_of_one_name_apart(read, tmp_path):
    top_row = "*Elset, elset=iron, instance=Plate-1, generate\n13, 16, 1\n"
    found = read(assembly(instance("Plate-1") + top_row))
    assert found.regions == {"iron": 0.25, "Plate-1.iron": 0.5}
    assert "give Plate-1.iron" in found.warnings[0]
    (flat := tmp_path / "flat.inp").write_text(SQUARE + IRON)
    model = "-problem magnetostatics -source 1 -mesh"
    energy = solve(f"{model} {tmp_path}/a.inp -region_Plate-1.iron_mu_r 1000")["energy"]
    assert close(energy, solve(f"{model} {flat} -region_iron_mu_r 1000")["energy"])


def test_sets_name_the_sets_and_elements_of_instances(read):
    sets = '*Elset, elset="a, b"\nP.IRON, P.16\n*Elset, elset=more\n"a, b", A.P.15\n'
    found = read(assembly(instance("P") + sets + "*Elset, elset=own, instance=p\niron\n"))
    assert found.regions == {"iron": 0.5, "a, b": 9 / 16, "more": 10 / 16, "own": 0.5}


def test_an_instance_is_translated_and_then_turned(read):
    turned = instance("Q", "3., 0., 0.\n1., 0., 0., 1., 0., 2., 90.\n")
    assert read(assembly(turned)).box == [[0, 2], [1, 3]]
    found = read(assembly(instance("P") + turned))
    assert found.regions == {"P.iron": 0.5, "Q.iron": 0.5} and found.box == [[0, 0], [1, 3]]
    assert "2 separate parts" in found.warnings[0]


@pytest.mark.parametrize(
    "system, box",
    [
        ("2, 3, 0\n", [[2, 3], [3, 4]]),
        ("2, 3, 0, 2, 5, 7\n", [[1, 3], [2, 4]]),
        ("2, 3, 0, 4, 3, 0\n9, -1, 0\n", [[2, 2], [3, 3]]),
        ("2, 3, 0\n*System\n", [[0, 0], [1, 1]]),
    ],
)
def test_nodes_in_a_local_system(read, system, box):
    assert read(f"*System\n{system}{SQUARE}").box == box


def test_cylindrical_nodes_and_the_last_of_two_with_one_number(read):
    found = read("*Node, system=C\n1,9\n2,2,0\n3,3,90\n1,0\n*Element, type=CPS3\n1,1,2,3\n")
    assert found.box == [[0, 0], [2, 3]] and "node 1 is listed twice" in found.warnings[0]


def test_includes_nest_and_count_among_the_inputs(read, tmp_path):
    (folder := tmp_path / "my parts").mkdir()
    (folder / "mesh.inc").write_text("*NODE, INP=n.txt\n*Element, type=CPE4\n*incl,input=c.txt")
    (folder / "n.txt").write_text(NODES)
    (tmp_path / "c.txt").write_text(CELLS)
    assert read(f'*Include,\n input="my parts\\mesh.inc"\n{IRON}').regions == {"iron": 0.5}
    expected = [tmp_path / "c.txt", folder / "mesh.inc", folder / "n.txt"]
    assert companion_files(str(tmp_path / "a.inp")) == list(map(str, expected))


def test_one_warning_names_all_that_is_not_used(read):
    others = [f"*OPTION {k}" for k in range(20)]
    spare = "*Part, name=Spare\n*End Part\n"
    body = instance("P") + "*Element, type=MASS\n1, P.1\n*Elset, elset=x, instance=P, odd\n1, 77\n"
    (warning,) = read(spare + assembly(body) + "\n1.\n".join(others)).warnings
    named = [*others, "MASS elements", "part Spare", "parameter ODD", "members of the group x"]
    assert [name for name in named if name not in warning] == []


@pytest.mark.parametrize(
    "text, cause",
    [
        *(
            (f"{SQUARE}*{word}\n1, 5\n", f"\\*{word}")
            for word in ("NGEN", "ELGEN", "NMAP", "NFILL")
        ),
        (SQUARE + "*elcop, old set=a\n", r"\*ELCOPY"),
        (SQUARE.replace("CPE4", "CINPE4"), "type 'CINPE4'"),
        (SQUARE.replace(", type=CPE4", ""), "has no TYPE"),
        (SQUARE.replace("Node", "Node, system=S"), "SYSTEM=S"),
        (SQUARE.replace("2, 0.25", "2, <width>"), "'<width>' in place of a number"),
        (SQUARE.replace("7, 6\n2,", "7\n6, 2,"), "'1 1 2 7 6' does not have 5 numbers"),
        (SQUARE + "*Elset, elset=a\nb\n", "set 'b', which it does not define"),
        (SQUARE + "*Elset, elset=a, generate\n8, 1\n", "set a that starts with '8 1'"),
        (assembly("*Elset, elset=a, instance=Q\n1\n"), "instance Q"),
        ("*Include, input=a.inp\n", "includes itself"),
        ("*Include, input=gone.inp\n", "gone.inp: No such file"),
    ],
    ids=lambda value: value if len(value) < 50 else "",
)
def test_a_refusal_names_its_cause(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_a_turn_about_a_slanted_axis(read):
    tetrahedron = "*Node\n1\n2,1\n3,0,2\n4,0,0,3\n*Element, type=C3D4\n1,1,2,3,4\n"
    found = read(assembly(instance("P", "0,0,0\n0,0,0,1,1,1,120\n"), tetrahedron))
    assert np.array_equal(found.box, [[0, 0, 0], [3, 1, 2]]) and found.volume == 1
