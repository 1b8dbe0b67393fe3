"""Superconductors against the closed forms of the critical state."""

import numpy as np
import pytest
from conductors import (
    BEAN,
    MU0,
    PERIOD,
    SINE,
    brandt_strip,
    cycle_loss,
    disk,
    norris_strip,
    norris_wire,
    plate,
    strip,
    wire,
)
from meshing import grid
from scipy.integrate import quad
from support import STEEL, close, on_ranks

from dualtpd_snes import BHCurve, ConvergenceError, Magnetostatics, Material, Mesh, Neumann, Winding

WIRE = 100 * np.pi
COUNTS = "steps", "rejected_steps"


@on_ranks(1, 3)
def test_norris_wire_with_four_steps_a_period(ranks):
    result = wire(BEAN, 0.8 * WIRE, ts_dt=PERIOD / 4).solve()
    assert close(result.report["transient"]["cycle_loss"], norris_wire(WIRE, 0.8), 0.01)
    carried = result.report["history"]["magnetics.currents.wire"]
    assert close(carried, 0.8 * WIRE * np.array([0, 1, 0, -1, 0]), 1e-4)
    assert np.abs(result.region("wire").field("J")).max() <= 1e8 * (1 + 1e-9)


@on_ranks(1, slow=[2])
def test_norris_strip(ranks):
    tape = Winding({"tape": 1}, lambda t: 0.8 * 112 * np.sin(100 * np.pi * t))
    model = strip(np.inf, order=2, windings={"tape": tape}, ts_dt=PERIOD / 4)
    assert close(cycle_loss(model), norris_strip(112, 0.8), 0.01)


@pytest.mark.parametrize("B", [0.01, 0.05])
def test_brandt_strip(B):
    model = strip(np.inf, order=2, applied_field=(0, f"{B}*{SINE}"), ts_dt=PERIOD / 4)
    assert close(cycle_loss(model), brandt_strip(2e-3, 2.8e4, B), 0.01)


@pytest.mark.parametrize("b", [0.5, 1])
def test_bean_cylinder_with_default_steps(b):
    H = b * 1e8 * 1e-3
    exact = 2 * MU0 * H**2 * (2 * b - b**2) / 3 * np.pi * 1e-9
    assert close(cycle_loss(plate(BEAN, f"{H}*{SINE}", axisymmetric=True)), exact, 0.01)


@on_ranks(1, slow=[2])
def test_bean_plate_in_three_dimensions(ranks):
    model = plate(BEAN, f"8e4*{SINE}", cells=24, dimension=3, height=1e-4, ts_dt=PERIOD / 4)
    assert close(cycle_loss(model), 2 / 3 * MU0 * 8e4**3 / 1e5 * 1e-11, 0.01)


@on_ranks(1, 2)
def test_kim_profile(ranks):
    kim = Material(critical_current_density="1e8/(1 + B/0.05)", n_value=np.inf)
    result = plate(kim, "5e4*t", cells=100, ts_max_time=1).solve()
    depths, face = np.array([0.105, 0.305, 0.505]) * 1e-3, MU0 * 5e4
    exact = np.sqrt((0.05 + face) ** 2 - 2 * MU0 * 1e8 * 0.05 * depths) - 0.05
    points = np.column_stack([1e-3 - depths, np.full(3, 5e-4)])
    assert close(np.abs(result.field("B", points)[:, 1]), exact, 0.005)


def test_a_strong_field_takes_few_solves_at_its_extrema():
    """There the step's heat is a millionth of the field's energy."""
    model = strip(101, order=2, applied_field=(0, f"0.2*{SINE}"), ts_max_time=0.3 * PERIOD)
    report = model.solve().report
    assert report["iterations"] < 12 * sum(report["transient"][n] for n in COUNTS)


def test_a_steady_current_has_the_power_laws_voltage():
    material = Material(critical_current_density=1e8, n_value=25)
    windings = {"wire": Winding({"wire": 1}, f"{1.1 * WIRE}*min(t, 1)")}
    model = wire(material, 0, mesh=disk(1e-3, 4, 16), ts_max_time=5).replace(windings=windings)
    voltage = model.solve().report["magnetics"]["windings"]["wire"]["voltage"]
    assert close(voltage, 1e-4 * 1.1**25, 1e-3)


def test_a_periodic_stack_of_tapes():
    """Against Mawatari's closed form for an infinite stack."""
    a, pitch, sheet, H = 2e-3, 1e-3, 2.8e4, 2e4
    points, cells, _ = grid(np.linspace(-2 * a, 2 * a, 121), pitch * np.linspace(-0.5, 0.5, 9))
    on_line = np.flatnonzero((points[:, 1] == 0) & (abs(points[:, 0]) < 1.0001 * a))
    groups = {"tape": np.column_stack([on_line[:-1], on_line[1:]])}
    groups |= {"low": lambda x, y: y == -pitch / 2, "high": lambda x, y: y == pitch / 2}
    model = Magnetostatics(
        Mesh.from_arrays(points, cells, boundaries=groups),
        materials={
            "tape": Material(critical_current_density=2.8e10, n_value=np.inf, thickness=1e-6)
        },
        boundary=Neumann(f"sign(x)*{H}*{SINE}"),
        periodic="even",
        periodic_boundaries=["low", "high"],
        order=2,
        ts_max_time=PERIOD,
        ts_dt=PERIOD / 4,
    )

    def integrand(h):
        ratio = np.sinh(np.pi * a / pitch) / np.cosh(np.pi * h / sheet)
        return (H - 2 * h) * np.log1p(ratio**2)

    assert close(cycle_loss(model), 4 * MU0 * pitch**2 / np.pi * quad(integrand, 0, H)[0], 0.01)


@pytest.mark.parametrize("n", [25, 1000, np.inf])
def test_few_solves_in_a_tube_of_steel(n):
    """The tube changes no field inside it, so it changes no loss."""
    material, mesh = Material(critical_current_density=1e8, n_value=n), disk(1e-3, 12, 48)
    bare = wire(material, 0.8 * WIRE, mesh=mesh, ts_dt=PERIOD / 20)
    in_steel = bare.replace(materials={"wire": material, "air": BHCurve.read(STEEL)})
    report = in_steel.solve().report
    assert report["iterations"] <= 12 * 20
    assert close(report["transient"]["cycle_loss"], cycle_loss(bare), 2e-3)


@on_ranks(1, 2)
def test_more_than_the_critical_current_ends_the_run_there(ranks):
    with pytest.raises(ConvergenceError) as raised, pytest.warns() if ranks == 1 else np.errstate():
        wire(BEAN, 2 * WIRE, mesh=disk(1e-3, 4, 16)).solve()
    report = raised.value.result.report
    assert (
        report["reason"] == "DIVERGED_NONLINEAR_SOLVE" and "cycle_loss" not in report["transient"]
    )
    assert close(report["history"]["t"][-1], PERIOD / 12, 1e-3)
    assert any("has failed" in each for each in report["warnings"])
