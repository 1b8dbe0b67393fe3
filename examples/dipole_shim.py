"""The shim that cancels an H-dipole's sextupole and decapole. See docs/dipole.md."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from mpi4py import MPI
from scipy.optimize import least_squares

from dualtpd_snes import Arc, BHCurve, Line, Magnetostatics, Mesh, Neumann, Result, Winding

ROOT = Path(__file__).resolve().parents[1]
TURNS, CURRENT = 50, 500.0  # of each of the two coils
RADIUS = 0.017  # the multipoles' reference radius, two thirds of the aperture's
ORDERS = np.array([1, 3, 5, 7, 9])  # the two mirrors allow only odd, normal multipoles


def dipole(size: float = 3) -> Magnetostatics:
    """Without a shim. Flux crosses the midplane, and runs along the other boundaries."""
    constants = {"size": size, "shim_height": 0}
    return Magnetostatics(
        Mesh.read(ROOT / "meshes/dipole.geo", unit="mm", constants=constants),
        materials={"yoke": BHCurve.read(ROOT / "options/data/team13_steel.csv")},
        windings={"coil": Winding({"coil": -TURNS}, CURRENT)},
        boundaries={"midplane": Neumann(0)},
        order=3,
        inductance_matrix=False,
    )


def multipoles(result: Result, radius: float = RADIUS, count: int = 90) -> np.ndarray:
    """The B_n of `B_r = sum B_n sin(n theta)` in T, by the midpoint rule on a quarter circle."""
    half_step = 45 / count
    arc = Arc(radius, half_step, 90 - half_step, count)
    B_r = result.field("B", arc, components="polar")[:, 0]
    return 2 / count * np.sin(np.outer(ORDERS, np.radians(arc.angles))) @ B_r


def units(result: Result) -> np.ndarray:
    """b_3, b_5, ..., in units of 1e-4 of the main field."""
    B = multipoles(result)
    return 1e4 * B[1:] / B[0]


def shimmed(model: Magnetostatics, shim: np.ndarray) -> Magnetostatics:
    width, height = shim
    return model.replace(geo_shim_width=width, geo_shim_height=height)


def best_shim(model: Magnetostatics) -> np.ndarray:
    """The width and the height in mm at which b_3 = b_5 = 0."""
    fit = least_squares(
        lambda shim: units(shimmed(model, shim).solve())[:2],
        x0=[10, 1],
        bounds=([2, 0.1], [30, 5]),
        x_scale=[10, 1],
        # Each shape has its own mesh, so differences and tolerances must exceed the meshes' noise.
        diff_step=0.02,
        xtol=1e-3,
    )
    if np.abs(fit.fun).max() > 0.1:
        raise RuntimeError(f"the best shim, {fit.x} mm, leaves b_3 and b_5 at {fit.fun}")
    return fit.x


def draw(results: dict[str, Result], path: Path) -> None:
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    results["shim"].plot(left, lines=15)
    midplane = Line((0, 0), (0.03, 0))
    for name, result in results.items():
        B_y = result.field("B", midplane)[:, 1]
        right.plot(1e3 * midplane.distances, 1e4 * (B_y / B_y[0] - 1), label=name)
    right.set(xlabel="x (mm)", ylabel="$10^4\\,(B_y / B_y(0) - 1)$", ylim=(-30, 30))
    right.grid()
    right.legend(loc="upper right", fontsize="small")
    if MPI.COMM_WORLD.rank == 0:
        path.parent.mkdir(exist_ok=True)
        figure.savefig(path, dpi=80)


def main() -> None:
    model = dipole()
    shim = best_shim(model)
    best = shimmed(model, shim)
    results = {"no shim": model.solve(), "shim": best.solve()}
    results["shim, 50 % current"] = best.replace(winding_coil_current=0.5 * CURRENT).solve()
    results["shim, 130 % current"] = best.replace(winding_coil_current=1.3 * CURRENT).solve()

    lines = [f"The shim is {shim[0]:.2f} mm wide and {shim[1]:.3f} mm high."]
    lines.append(f"{'':20}  B_1 (T)" + "".join(f"     b_{n}" for n in ORDERS[1:]))
    for name, result in results.items():
        errors = "".join(f"{b:8.2f}" for b in units(result))
        lines.append(f"{name:20}{multipoles(result)[0]:9.4f}{errors}")
    if MPI.COMM_WORLD.rank == 0:
        print("\n".join(lines))
    draw(results, Path("build/dipole.png"))


if __name__ == "__main__":
    main()
