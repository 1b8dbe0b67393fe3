"""Nastran's bulk data in its three field formats, with coordinate systems and included files."""

import numpy as np
import pytest
from mesh_reading import reading
from support import close, solution, solve

from dualtpd_snes import InputError
from dualtpd_snes.io.mesh_file import companion_files

CORNERS = [(0, 0, 0), (1, 0, 0), (1, 2, 0), (0, 2, 0), (0, 0, 3), (1, 0, 3), (1, 2, 3), (0, 2, 3)]
BRICK = [("GRID", n, "", *map(float, point)) for n, point in enumerate(CORNERS, 1)]
BRICK += [("CHEXA", 1, 7, *range(1, 9))]


def free(cards):
    return "".join(",".join(map(str, card)) + "\n" for card in cards)


def wrapped(cards, count, field, head="{:8}", mark=""):
    """With `count` fields a line, and continuations that start with `mark`."""
    lines = []
    for name, *fields in cards:
        for start in range(0, len(fields), count):
            first = mark if start else name + "*" * (count == 4)
            own = "".join(map(field.format, fields[start : start + count]))
            last = field.format(mark).rstrip() if start + count < len(fields) else ""
            lines.append(head.format(first) + own + (last if field[0] == "," else last.strip()))
    return "\n".join(lines) + "\n"


@pytest.fixture
def read(tmp_path):
    return lambda text: reading(tmp_path / "a.bdf", f"BEGIN BULK\n{text}ENDDATA\n")


SPELLINGS = {
    "long free lines": free(BRICK),
    "free": wrapped(BRICK, 8, ",{}", "{}"),
    "free with marks": wrapped(BRICK, 8, ", {}", "{}", "+H1"),
    "free and large": wrapped(BRICK, 4, ",{}", "{}", "*"),
    "small": wrapped(BRICK, 8, "{:>8}"),
    "small with marks": wrapped(BRICK, 8, "{:<8}", mark="+1"),
    "large": wrapped(BRICK, 4, "{:>16}", mark="*A"),
    "tabs": wrapped(BRICK, 8, "\t{}", "{}"),
    "lower case, indented": free(BRICK).lower().replace("grid", "  grid"),
    "comments": wrapped(BRICK, 8, "{:>8}").replace("\n", " $ a, b\n\n# c\n// d\n"),
    "exponents": free(BRICK).replace("3.0", ".3+1").replace("2.0", "20.-1").replace("1.0", "1.D0"),
    "blank zeros": free(BRICK).replace("0.0", ""),
    "a node twice": free([BRICK[0], *BRICK]),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_one_mesh_in_every_spelling(read, name):
    assert read(SPELLINGS[name]) == (6, {"7": 6}, {}, [[0, 0, 0], [1, 2, 3]], [])


def ring(name, order):
    """Triangles of order 2 on [1, 2] x [0, 1] in the xz plane. None in `order` omits a node."""
    cards = [("GRID", k + 1, "", 1 + k % 9 / 8, 0.0, k // 9 / 8) for k in range(81)]
    for start in (1 + 2 * i + 18 * j for i in range(4) for j in range(4)):
        for steps in ((0, 2, 20, 1, 11, 10), (0, 20, 18, 10, 19, 9)):
            nodes = ("" if k is None else start + steps[k] for k in order)
            cards.append((name, len(cards), 1, *nodes))
    return free(cards)


@pytest.mark.parametrize(
    "name, order",
    [
        ("CTRAX6", range(6)),
        ("CTRIAX", (0, 1, 2, None, 4)),
        ("CTRAX3", range(3)),
        ("CTRIAX6", (0, 3, 1, 4, 2, 5)),
        ("CTRIAX6", (0, None, 1, None, 2)),
    ],
)
def test_each_axisymmetric_card_has_its_own_order_of_nodes(read, tmp_path, name, order):
    assert "without `axisymmetric`" in read(ring(name, order)).warnings[-1]
    assert close(solve(f"-mesh {tmp_path}/a.bdf -source 1 -axisymmetric")["energy"], -0.13604, 1e-4)


def test_an_edge_without_a_node_is_straight_beside_a_curved_one(read, tmp_path):
    read("GRID,1\nGRID,2,,1.\nGRID,3,,0.,1.\nGRID,4,,.6,.6\nCTRIA6,1,1,1,2,3,,4\n")
    volume = solution(f"-mesh {tmp_path}/a.bdf -order 2").space.volumes.sum()
    assert close(volume, 0.5 + 2 / 3 * 0.2)


# System 5 has its origin at (1, 1, 0), and its x axis along the basic y.
TURNED = "5,,1.,1.,0.,1.,1.,1.\n,1.,2.,0.\n"


@pytest.mark.parametrize(
    "systems, points",
    [
        (f"CORD2R,{TURNED}", ("5", "5,2.", "5,0.,3.")),
        (f"CORD2C,{TURNED}", ("5", "5,2.", "5,3.,90.")),
        (f"CORD2S,{TURNED}", ("5", "5,2.,90.", "5,3.,90.,90.")),
        (f"CORD2R,{TURNED}GRDSET,,5\n", ("0,1.,1.", ",2.", ",0.,3.")),
        (f"CORD2R,6,5,2.,0.,0.,2.,0.,1.\n,3.,90.\nCORD2C,{TURNED}", ("5", "6", "5,3.,90.")),
        ("GRID,9,,1.,1.,4.\nCORD1R,4,2,9,1,5,1,9,2\n", (",1.,1.", ",1.,3.", "5,0.,3.")),
    ],
)
def test_nodes_in_coordinate_systems(read, systems, points):
    grids = "".join(f"GRID,{n},{point}\n" for n, point in enumerate(points, 1))
    found = read(f"{grids}{systems}CTRIA3,1,1,1,2,3\n")
    assert np.array_equal(found.box, [[-2, 1], [1, 3]]) and not found.warnings


def test_includes_nest_and_count_among_the_inputs(read, tmp_path):
    (folder := tmp_path / "My Parts").mkdir()
    (folder / "Cells.blk").write_text("include Nodes.blk\n" + free(BRICK[8:]))
    (folder / "Nodes.blk").write_text(free(BRICK[:8]))
    assert read("$INCLUDE 'old'\nINCLUDE 'My Parts/\n        Cells.blk'\n").volume == 6
    expected = [folder / "Cells.blk", folder / "Nodes.blk"]
    assert companion_files(str(tmp_path / "a.bdf")) == list(map(str, expected))


def test_one_warning_names_all_that_is_not_used(tmp_path):
    deck = f"SOL 101\nCEND\nBEGIN BULK\n{free(BRICK)}PSOLID,7,1\nRBE2,9,1,123,2\nENDDATA\nGRID,9\n"
    (warning,) = reading(tmp_path / "a.nas", deck).warnings
    assert all(word in warning for word in ("control", "PSOLID", "RBE2", "follows ENDDATA"))


@pytest.mark.parametrize(
    "more, cause",
    [
        ("GRID,9,3\n", "defines its coordinate system 3"),
        ("GRID,9,3\nCORD2R,3,3\n", "system 3 is defined by itself"),
        ("GRID,9,3\nCORD2R,3\n", "lie on one line"),
        ("GRID,1,,5.\n", "node 1 is listed twice"),
        ("GRID,9,,1.,two\n", "'GRID,9,,1.,TWO' has 'TWO' in place of a number"),
        ("GRID    9       0       1. 2. 3.\n", "'1. 2. 3.' in place of a number"),
        ("GRID 9 0 1. 2. 3.\n", "card 'GRID 9 0"),
        ("CTETRA,2,1,1,2,3\n", "'CTETRA,2,1,1,2,3' lacks field 7"),
        ("CTETRA,2,1,1,2,3,99\n", "node 99"),
        ("CIHEX1,2,1\n", "CIHEX1"),
        ("=,*1,=,*(1.)\n", "card '=,"),
        ("BEGIN SUPER=2\n", "BEGIN SUPER"),
        ("CTETRA,2,1,1,2,3,4,,,+T\nGRID,9\n+T,9\n", "continuation 'T' does not follow"),
    ],
)
def test_a_refusal_names_its_cause(read, more, cause):
    with pytest.raises(InputError, match=cause):
        read(free(BRICK) + more)
