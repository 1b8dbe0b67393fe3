"""The Prius motor's back-EMF, d-q flux map and most torque per ampere. See docs/motor.md."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from mpi4py import MPI
from scipy.interpolate import RectBivariateSpline
from scipy.optimize import minimize_scalar

from dualtpd_snes import Model, Result

ROOT = Path(__file__).resolve().parents[1]
POLE_PAIRS = 4
ROTOR = "rotor+pockets+leading+trailing"
RPM, PEAK = 1200, 250.0
EMF_POSITIONS, MAP_POSITIONS, GRID = 15, 5, 6


def motor(size: float = 0.6) -> Model:
    return Model.from_options(ROOT / "options/prius.opts", geo_size=size, inductance_matrix=False)


def positions(count: int) -> np.ndarray:
    """Rotor angles over 60 electrical degrees, after which the phases have changed places."""
    return np.linspace(0, 60 / POLE_PAIRS, count, endpoint=False)


def linkages(result: Result) -> np.ndarray:
    return np.array([result.linkage(phase) for phase in "abc"])


def open_circuit_linkage(model: Model, count: int) -> np.ndarray:
    """Phase a's flux linkage at `6 count` rotor angles, over one electrical period."""
    turned = [model.replace(geo_angle=angle, define_peak=0) for angle in positions(count)]
    a, b, c = np.transpose([linkages(each.solve()) for each in turned])
    return np.concatenate([a, -b, c, -a, b, -c])


def back_emf(linkage: np.ndarray, rpm: float) -> tuple[np.ndarray, np.ndarray]:
    """d linkage / dt in V, and the amplitudes of its harmonics from order 0."""
    omega = POLE_PAIRS * rpm * 2 * np.pi / 60
    spectrum = np.fft.rfft(linkage)
    spectrum *= 1j * omega * np.arange(len(spectrum))
    return np.fft.irfft(spectrum, len(linkage)), 2 * np.abs(spectrum) / len(linkage)


def park(abc: np.ndarray, angle: float) -> complex:
    """d + j q. At the rotor angle 0, the d axis is 150 electrical degrees beyond phase a's."""
    theta = np.radians(POLE_PAIRS * angle + 150 - np.array([0, 120, 240]))
    return 2 / 3 * abc @ np.exp(-1j * theta)


def flux_map(model: Model, currents: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """psi_d + j psi_q, and the torque by virtual work, at each i_d + j i_q.

    Both are means over `count` rotor positions.
    """
    psi, torque = np.zeros(currents.shape, complex), np.zeros(currents.shape)
    for angle in positions(count):
        # The outer loop makes the mesh, which all currents then share.
        turned, result = model.replace(geo_angle=angle), None
        for index, i in np.ndenumerate(currents):
            loaded = turned.replace(define_peak=abs(i), define_current_angle=np.angle(i, deg=True))
            result = loaded.solve(start=result)
            psi[index] += park(linkages(result), angle) / count
            torque[index] += result.torque(ROTOR) / count
    return psi, torque


def dq_torque(psi: np.ndarray, currents: np.ndarray) -> np.ndarray:
    return 1.5 * POLE_PAIRS * (psi.real * currents.imag - psi.imag * currents.real)


def mtpa(i_d: np.ndarray, i_q: np.ndarray, torque: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """For each peak current, the i_d + j i_q with the most torque on a spline of the map."""
    spline = RectBivariateSpline(i_d, i_q, torque)

    def loss(angle: float, peak: float) -> float:
        return -spline.ev(peak * np.cos(angle), peak * np.sin(angle))

    quadrant = {"bounds": (np.pi / 2, np.pi), "method": "bounded"}
    angles = np.array([minimize_scalar(loss, args=(peak,), **quadrant).x for peak in peaks])
    return peaks * np.exp(1j * angles)


def draw(
    emf: np.ndarray, currents: np.ndarray, psi: np.ndarray, best: np.ndarray, path: Path
) -> None:
    figure, (left, middle, right) = plt.subplots(1, 3, figsize=(11, 3.6), layout="constrained")
    left.plot(np.linspace(0, 360, len(emf), endpoint=False), emf)
    left.set(xlabel="electrical degrees", ylabel="V", title=f"back-EMF at {RPM} rpm")
    middle.plot(psi.real, psi.imag, "C0", psi.real.T, psi.imag.T, "C1")
    middle.set(xlabel="$\\psi_d$ (Wb)", ylabel="$\\psi_q$ (Wb)", title="flux map")
    torque, levels = dq_torque(psi, currents), range(50, 450, 50)
    right.clabel(right.contour(currents.real, currents.imag, torque, levels, colors="C0"))
    right.plot(best.real, best.imag, "ko-")
    right.set(xlabel="$i_d$ (A)", ylabel="$i_q$ (A)", title="torque (N m) and MTPA", aspect=1)
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=80)


def main() -> None:
    model = motor()
    emf, harmonics = back_emf(open_circuit_linkage(model, EMF_POSITIONS), RPM)

    i_d, i_q = np.linspace(-PEAK, 0, GRID), np.linspace(0, PEAK, GRID)
    currents = i_d[:, None] + 1j * i_q
    psi, _ = flux_map(model, currents, MAP_POSITIONS)
    best = mtpa(i_d, i_q, dq_torque(psi, currents), np.linspace(PEAK / 5, PEAK, 5))
    best_psi, best_torque = flux_map(model, best, MAP_POSITIONS)

    if MPI.COMM_WORLD.rank == 0:
        print(f"Back-EMF at {RPM} rpm\n order  peak (V)")
        for order in range(1, 14, 2):
            print(f"{order:6}{harmonics[order]:10.2f}")
        print("Most torque per ampere\n peak (A)  angle  d-q (N m)  virtual work (N m)")
        for i, dq, work in zip(best, dq_torque(best_psi, best), best_torque, strict=True):
            print(f"{abs(i):9.0f}{np.angle(i, deg=True):7.1f}{dq:11.1f}{work:20.1f}")
        draw(emf, currents, psi, best, Path("build/motor.png"))


if __name__ == "__main__":
    main()
