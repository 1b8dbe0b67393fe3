"""Small models of conductors at 50 Hz, and their losses in a cycle in closed form."""

import numpy as np
from meshing import facets_where, grid, polar
from scipy.special import jv

from dualtpd_snes import Magnetostatics, Material, Mesh, Neumann, Winding

MU0, OMEGA, PERIOD = 4e-7 * np.pi, 100 * np.pi, 0.02
SINE = "sin(100*pi*t)"
BEAN = Material(critical_current_density=1e8, n_value=np.inf)
COPPER = 5.8e7
SKIN = np.sqrt(2 / (OMEGA * MU0 * COPPER))


def norris_wire(critical, i):
    return MU0 * critical**2 / np.pi * ((1 - i) * np.log(1 - i) + i - i**2 / 2)


def norris_strip(critical, i):
    return MU0 * critical**2 / np.pi * ((1 - i) * np.log(1 - i) + (1 + i) * np.log(1 + i) - i**2)


def brandt_strip(half_width, sheet_current, B):
    x = np.pi * B / (MU0 * sheet_current)
    return 4 * half_width**2 * sheet_current * B * (2 / x * np.log(np.cosh(x)) - np.tanh(x))


def wire_impedance(radius):
    """Of a metre of copper wire, without the field outside it."""
    ka = (1 - 1j) * radius / SKIN
    return ka / 2 * jv(0, ka) / jv(1, ka) / (COPPER * np.pi * radius**2)


def plate_loss(half_width, B):
    """In a square metre of half a copper plate, along a field."""
    k = (1 + 1j) / SKIN
    return PERIOD / 2 * (B / MU0) ** 2 * (k * np.tanh(k * half_width)).real / COPPER


def disk(radius, rings=24, sectors=96, reach=3.0):
    """The region `wire`, which has the area of its circle, in air."""
    angle = 2 * np.pi / sectors
    radii = np.append(np.sqrt(np.linspace(0, 1, rings + 1)[1:]), np.geomspace(1, reach, 6)[1:])
    points, cells, centres = polar(radius * radii * np.sqrt(angle / np.sin(angle)), sectors)
    inside = np.linalg.norm(centres, axis=1) < radius
    return Mesh.from_arrays(points, cells, regions={"wire": inside, "air": ~inside})


def wire(material, current, radius=1e-3, mesh=None, **arguments):
    return Magnetostatics(
        mesh or disk(radius),
        materials={"wire": material},
        windings={"wire": Winding({"wire": 1}, f"{current}*{SINE}")},
        **{"ts_max_time": PERIOD} | arguments,
    )


def strip(n, cells=40, **arguments):
    """A tape of 4 mm and 112 A, in air to 0.2 m."""
    beyond = np.geomspace(3e-3 / cells**2, 0.2, 16)
    x = np.append(2e-3 * np.sin(np.linspace(0, np.pi / 2, cells // 2 + 1)), 2e-3 + beyond)
    y = np.append(0, beyond)
    points, triangles, _ = grid(*(np.append(-axis[:0:-1], axis) for axis in (x, y)))
    line = facets_where(points, triangles, lambda x, y: (y == 0) & (abs(x) < 2.0000001e-3))
    return Magnetostatics(
        Mesh.from_arrays(points, triangles, boundaries={"tape": line}),
        materials={"tape": Material(critical_current_density=2.8e10, n_value=n, thickness=1e-6)},
        **{"ts_max_time": PERIOD} | arguments,
    )


def plate(material, H, width=1e-3, cells=40, dimension=2, height=None, **arguments):
    """Half a plate `0 < x < width`, with the field `H` along y on its face. Its other sizes are
    `height`, or else `width`. On a body of revolution it is a long cylinder."""
    across = np.linspace(0, height or width, dimension)
    points, simplices, _ = grid(np.linspace(0, width, cells + 1), *[across] * (dimension - 1))
    sides = {
        "face": lambda x, *_: x == width,
        "bottom": lambda x, y, *_: y == 0,
        "top": lambda x, y, *_: y == across[-1],
    }
    regions = {"plate": np.arange(len(simplices))}
    mesh = Mesh.from_arrays(points, simplices, regions=regions, boundaries=sides)
    conditions = {"face": Neumann(H if dimension == 2 else (0, 0, H))}
    if "periodic" not in arguments:
        conditions |= {"top": Neumann(0), "bottom": Neumann(0)}
    return Magnetostatics(
        mesh,
        materials={"plate": material},
        boundaries=conditions,
        **{"ts_max_time": PERIOD} | arguments,
    )


def cycle_loss(model):
    report = model.solve().report
    assert report["gap_guaranteed"]
    return report["transient"]["cycle_loss"]
