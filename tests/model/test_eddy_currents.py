"""Metals and circuits against closed forms."""

import numpy as np
import pytest
from conductors import (
    COPPER,
    MU0,
    OMEGA,
    PERIOD,
    SINE,
    SKIN,
    cycle_loss,
    disk,
    plate,
    plate_loss,
    wire,
    wire_impedance,
)
from meshing import grid, on_circles, polar, second_order
from scipy.special import jv
from support import ROOT, STEEL, close, on_ranks

from dualtpd_snes import (
    BHCurve,
    InputError,
    Magnetostatics,
    Material,
    Mesh,
    Model,
    Neumann,
    Winding,
)

METAL = Material(conductivity=COPPER)
SETTLED = {"ts_max_time": 3 * PERIOD}


def round_mesh(radius, reach, half=False):
    radii = radius * np.append(np.linspace(0, 1, 9)[1:], np.geomspace(1, reach, 4)[1:])
    points, cells, centres = polar(radii, 32)
    if half:
        used, cells = np.unique(cells[centres[:, 0] > 0], return_inverse=True)
        points, cells = np.maximum(points[used], [0, -np.inf]), cells.reshape(-1, 3)
        points[abs(points) < 1e-12] = 0
    inside = np.linalg.norm(points[cells].mean(axis=1), axis=1) < radius
    return Mesh.from_arrays(*second_order(points, cells, on_circles), regions={"wire": inside})


@on_ranks(1, slow=[2])
def test_the_skin_effect_with_default_steps(ranks):
    radius = 3 * SKIN
    report = wire(METAL, 100, mesh=round_mesh(radius, 2), order=2, **SETTLED).solve().report
    impedance = wire_impedance(radius) + 1j * OMEGA * MU0 / (2 * np.pi) * np.log(2)
    assert close(report["transient"]["cycle_loss"], impedance.real * 100**2 / 2 * PERIOD, 0.005)
    assert close(report["magnetics"]["windings"]["wire"]["voltage"], 100 * impedance.imag, 0.01)
    assert abs(report["transient"]["imbalance"]) < 0.01 * report["transient"]["loss"]


@pytest.mark.parametrize(("kind", "rate"), [("beuler", 1), ("bdf", 2)])
def test_the_order_in_time(kind, rate):
    model = plate(METAL, f"1e4*{SINE}", SKIN, cells=10, order=2, ts_type=kind, **SETTLED)
    exact = plate_loss(SKIN, MU0 * 1e4) * SKIN
    errors = [cycle_loss(model.replace(ts_dt=PERIOD / n)) / exact - 1 for n in (16, 32)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(rate, abs=0.2)


@on_ranks(1, slow=[2])
@pytest.mark.parametrize("order", [1, 2])
def test_a_plate_in_three_dimensions(ranks, order):
    cells, height = 24 // order**2, SKIN * order**2 / 12
    model = plate(METAL, f"1e4*{SINE}", SKIN, cells, 3, height, order=order, ts_max_time=0.04)
    assert close(cycle_loss(model), plate_loss(SKIN, MU0 * 1e4) * height**2, 0.01)


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_periodic_plate(dimension):
    sides = {"periodic": "even", "periodic_boundaries": ["bottom", "top"]}
    model = plate(METAL, f"1e4*{SINE}", SKIN, 6, dimension, order=2, ts_max_time=0.04, **sides)
    assert close(cycle_loss(model), plate_loss(SKIN, MU0 * 1e4) * SKIN ** (dimension - 1), 0.01)


@pytest.mark.parametrize("axisymmetric", [False, True])
def test_a_rod_and_a_ball_in_open_space(axisymmetric):
    radius, B = 2 * SKIN, 0.01
    ka = (1 - 1j) * radius / SKIN
    if axisymmetric:
        moment = -2 * np.pi * radius**3 * (1 - 3 / ka**2 + 3 / (ka * np.tan(ka)))
    else:
        moment = 2 * np.pi * radius**2 * jv(2, ka) / jv(0, ka)
    model = Magnetostatics(
        round_mesh(radius, 1.5, half=axisymmetric),
        materials={"wire": METAL},
        axisymmetric=axisymmetric,
        open_boundary=True,
        applied_field=(0, f"{B}*{SINE}"),
        order=2,
        ts_max_time=2 * PERIOD,
    )
    assert close(cycle_loss(model), np.pi * abs(moment.imag) * B**2 / MU0, 0.01)


@on_ranks(1, 2)
@pytest.mark.parametrize("dimension", [2, 3])
def test_two_bars_carry_their_own_currents(ranks, dimension):
    """Each is a plate that has no field on one face."""
    x = SKIN * np.linspace(0, 3.25, 14)
    points, cells, centres = grid(x, *[np.array([0, 0.5, 1]) * SKIN] * (dimension - 1))
    regions = {"go": centres[:, 0] < SKIN, "back": abs(centres[:, 0] / SKIN - 2.5) < 0.5}
    walls = {"low": lambda x, y, *_: y == 0, "high": lambda x, y, *_: y == SKIN}
    walls["left"] = lambda x, *_: x == 0
    along = {"axis": (0, 0, 1)} if dimension == 3 else {}
    model = Magnetostatics(
        Mesh.from_arrays(points, cells, regions=regions, boundaries=walls),
        materials=dict.fromkeys(regions, METAL),
        windings={"loop": Winding({"go": 1, "back": -1}, f"100*{SINE}", **along)},
        boundaries=dict.fromkeys(walls, Neumann(0)),
        order=2,
        ts_max_time=2 * PERIOD,
    )
    exact = (
        PERIOD / 2 * 100**2 * ((1 + 1j) / np.tanh(1 + 1j)).real / COPPER * SKIN ** (dimension - 4)
    )
    report = model.solve().report["magnetics"]
    assert close([report["regions"][name]["cycle_loss"] for name in regions], [exact] * 2, 0.01)


@on_ranks(1, 2)
def test_a_voltage_on_a_coil(ranks):
    coil = Winding({"wire": 100}, voltage=10, resistance=2)
    model = Magnetostatics(round_mesh(0.01, 2), windings={"coil": coil}, order=2, ts_max_time=3e-3)
    report = model.solve().report
    times, inductance = np.array(report["history"]["t"]), 2e-3 * (0.25 + np.log(2))
    exact = 5 * (1 - np.exp(-2 * times / inductance))
    assert close(report["history"]["magnetics.windings.coil.current"], exact, 2e-3)
    heat = 10 * 5 * 3e-3 - 5 * inductance * exact[-1] - inductance * exact[-1] ** 2 / 2
    assert close(report["magnetics"]["windings"]["coil"]["loss"], heat, 2e-3)


@pytest.mark.parametrize(
    ("voltage", "impulse"),
    [
        ("max(0, 1 - t/1e-4)", 5e-5),
        ("exp(-t/1e-6)", 1e-6),
        ("(t > 0.005)*min(1, max(0, 2 - (t - 0.005)/1e-4))", 1.5e-4),
        ("exp(-((t - 0.005)/1e-4)^2)", 1e-4 * np.sqrt(np.pi)),
    ],
)
def test_a_short_pulse_of_voltage_is_not_lost(voltage, impulse):
    coil = Winding({"wire": 1000}, voltage=voltage, resistance=1e-3)
    model = Magnetostatics(disk(0.01, 2, 8), windings={"coil": coil}, ts_max_time=0.01)
    assert close(model.solve().linkage("coil"), impulse, 0.01)


def test_a_nearly_ideal_voltage_source():
    coil = Winding({"wire": 100}, voltage="cos(100*pi*t)", resistance=1e-6)
    model = Magnetostatics(round_mesh(0.01, 2), windings={"coil": coil}, order=2, **SETTLED)
    summary, current = model.solve().report["transient"], 1 / (OMEGA * 2e-3 * (0.25 + np.log(2)))
    assert close(summary["cycle_loss"], 1e-6 * current**2 / 2 * PERIOD, 0.01)
    assert summary["steps"] < 600


def test_a_coil_in_air_takes_a_solve_or_two_at_its_zeros_too():
    report = wire(Material(), 1, mesh=disk(1e-3, 4, 16), ts_dt=PERIOD / 10).solve().report
    assert report["transient"]["steps"] == 10 and report["iterations"] <= 20


@pytest.mark.parametrize(
    ("current", "mean_square"),
    [("1 - cos(100*pi*t)", 1.5), ("abs(sin(50*pi*t))", 0.5), (f"{SINE} + sin(200*pi*t)", 1)],
)
def test_the_period_of_other_waves(current, mean_square):
    model = wire(METAL, 0, mesh=disk(1e-4, 2, 8), ts_max_time=2.2 * PERIOD)
    loss = cycle_loss(model.replace(windings={"wire": Winding({"wire": 1}, current)}))
    assert close(loss, mean_square * PERIOD / (COPPER * np.pi * 1e-8), 0.01)


def test_doubtful_steps_and_periods_get_a_warning():
    model = wire(METAL, 1, mesh=disk(1e-3, 2, 8))
    with pytest.warns(RuntimeWarning, match="are long"):
        model.replace(ts_dt=PERIOD / 10).solve()
    with pytest.warns(RuntimeWarning, match="do not repeat"):
        model.replace(period=0.013).solve()


def test_starts_that_would_mislead_are_refused():
    model = wire(METAL, 1, mesh=disk(1e-3, 2, 8), ts_max_time=1e-3)
    driven = model.replace(windings={"wire": Winding({"wire": 1}, voltage=1, resistance=1e-6)})
    with pytest.raises(InputError, match="at this run's end"):
        driven.solve(start=model.solve())
    with pytest.raises(InputError, match="cannot tell the current"):
        driven.replace(initial="static").solve()


def test_only_a_conductor_without_a_current_is_said_to_be_short_circuited():
    model = wire(METAL, 1, mesh=disk(1e-3, 2, 8), ts_dt=PERIOD)
    notes = model.replace(material=METAL).solve().report["notes"]
    assert any("net current" in note and "wire" not in note for note in notes)
    assert not any("net current" in note for note in model.solve().report["notes"])


def test_a_voltage_on_a_solid_wire():
    radius, resistance = 2 * SKIN, 1e-4
    coil = Winding({"wire": 1}, voltage=f"0.01*{SINE}", resistance=resistance)
    model = wire(METAL, 0, mesh=round_mesh(radius, 2), order=2, **SETTLED)
    report = model.replace(windings={"wire": coil}).solve().report
    impedance = resistance + wire_impedance(radius) + 1j * OMEGA * 2e-7 * np.log(2)
    assert close(report["magnetics"]["windings"]["wire"]["current"], (0.01 / impedance).imag, 0.01)


def test_a_front_of_saturation_in_steel():
    """With a square curve, the front has the depth sqrt(2 H t / (sigma B))."""
    steel = Material(bh=BHCurve([0, 2, 2 + MU0 * 1e5], [0, 1, 1e5]), conductivity=5e6)
    report = plate(steel, 2e3, 4e-3, cells=200, ts_max_time=0.01, ts_rtol=0.03).solve().report
    depth = np.sqrt(2 * 2e3 * 0.01 / (5e6 * 2))
    assert close(report["transient"]["loss"], 2e3 * 2 * depth * 4e-3, 0.02)


def test_few_solves_for_eddy_currents_in_steel():
    steel = Material(bh=BHCurve.read(STEEL), conductivity=5e6)
    model = wire(steel, 300, mesh=disk(5e-3, 24, 48), ts_dt=PERIOD / 20)
    assert model.solve().report["iterations"] <= 4 * 20


def test_a_magnet_at_rest_drives_no_current():
    magnet = Model.from_options(ROOT / "options/magnet.opts", mesh_refine=0)
    report = magnet.replace(region_plate_conductivity=5e6, ts_max_time=0.01).solve().report
    static = magnet.solve()
    assert report["transient"]["loss"] < 1e-8 * abs(static.energy)
    assert close(report["magnetics"]["forces"]["plate"]["force"], static.force("plate"), 1e-4)


def test_a_static_start_decays():
    """The field inside a plate falls with the slowest mode's time, once the source is off."""
    slowest = 4 * MU0 * COPPER * SKIN**2 / np.pi**2
    on = plate(METAL, 1e4, SKIN, cells=10, order=2, ts_max_time=None).solve()
    model = plate(METAL, 0, SKIN, cells=10, order=2, ts_max_time=2 * slowest)
    result = model.solve(start=on)
    exact = MU0 * 1e4 * 4 / np.pi * np.exp(-2)
    assert close(abs(result.field("B", (0, SKIN / 2))[1]), exact, 0.01)


def test_the_force_on_a_plate_is_the_fields_pressure():
    x = SKIN * np.linspace(0, 3, 13)
    points, cells, centres = grid(x, np.array([0, 0.5, 1]) * SKIN)
    regions = {"go": (centres[:, 0] > SKIN / 2) & (centres[:, 0] < 1.5 * SKIN)}
    walls = {"low": lambda x, y: y == 0, "high": lambda x, y: y == SKIN}
    walls["left"] = lambda x, y: x == 0
    model = Magnetostatics(
        Mesh.from_arrays(points, cells, regions=regions, boundaries=walls),
        materials={"go": METAL},
        windings={"go": Winding({"go": 1}, f"100*{SINE}")},
        boundaries=dict.fromkeys(walls, Neumann(0)),
        forces=["go"],
        ts_max_time=PERIOD / 4,
    )
    history = model.solve().report["history"]
    pressure = (100 * np.sin(OMEGA * np.array(history["t"])) / SKIN) ** 2 * MU0 / 2
    assert close(history["magnetics.forces.go.force.x"], -pressure * SKIN, 1e-3)
