"""Each compiled kernel against plain NumPy."""

import numpy as np
import pytest
from support import WORLD, close

from dualtpd_snes import PowerLaw
from dualtpd_snes.core.stepping import floor_for
from dualtpd_snes.core.term_state import TermState
from dualtpd_snes.laws.blocks import empty_blocks, unpacked
from dualtpd_snes.laws.power import power
from dualtpd_snes.linalg.operators.cells import CellOperator
from dualtpd_snes.native import compiled
from dualtpd_snes.runtime.layout import Layout

COUNT = 203


def random_part(p, d):
    rng = np.random.default_rng(d)
    weights = rng.uniform(0.5, 2, COUNT)
    s, g = rng.normal(size=(2, COUNT, d))
    s, g = (v / size(v) * rng.uniform(0.7, 1.3, (COUNT, 1)) for v in (s, g))
    part = TermState(weights, PowerLaw(p), s, np.empty_like(s))
    part.g[:] = g
    return part, part.evaluate()[:5], weights


def size(v):
    return np.linalg.norm(v, axis=1, keepdims=True)


def outer(a, b):
    return a[:, :, None] * b[:, None, :]


def dot(a, b):
    return np.sum(a * b, axis=1)[:, None, None]


def plain_secant(p, g, s):
    a, b = size(g), size(s) ** (1 / (p - 1))
    axis = g / a + s / size(s)
    axis = np.divide(axis, size(axis), out=np.zeros_like(axis), where=size(axis) > 0)
    across, along = ((a ** (p - 1) + sign * size(s)) / (a + sign * b) for sign in (1, -1))
    K = across[:, None] * np.eye(g.shape[1]) + (along - across)[:, None] * outer(axis, axis)
    x, y = g - b * s / size(s), a ** (p - 2) * g - s
    Kx = np.einsum("pij,pj->pi", K, x)
    return K + outer(y, y) / dot(x, y) - outer(Kx, Kx) / dot(x, Kx), x, y


def secant_of(part):
    blocks, y = empty_blocks(*part.s.shape), np.empty_like(part.s)
    part.secant_blocks(floor_for(*part.largest()), blocks, y)
    return unpacked(blocks), y


@pytest.mark.parametrize("exponent", [-0.95, 0.01, 1 / 3, 2.5, 99])
def test_power(exponent):
    t = np.append(10 ** np.random.default_rng(0).uniform(-40, 40, 5000), [0, 1, np.inf, np.nan])
    with np.errstate(all="ignore"):
        assert np.allclose(power(t, exponent), t**exponent, 1e-12, 1e-300, equal_nan=True)


@pytest.mark.parametrize("d", [1, 2, 3, 4])
@pytest.mark.parametrize("p", [1.5, 4])
def test_residual_gap_secant_and_slope(p, d):
    part, (gap, work, squares, _, _), w = random_part(p, d)
    g, s, q = part.g, part.s, p / (p - 1)
    residual = w[:, None] * (size(s) ** (q - 2) * s - g)
    assert close(part.residual, residual, 1e-12) and close(squares, np.sum(residual**2), 1e-12)
    assert close(gap, w @ (size(g) ** p / p + size(s) ** q / q - dot(s, g)[:, 0]).ravel(), 1e-12)
    assert close(work, w @ np.abs(dot(s, g)).ravel(), 1e-12)

    K, x, y = plain_secant(p, g, s)
    blocks, computed_y = secant_of(part)
    assert close(blocks, K, 1e-9) and close(computed_y, y, 1e-12)
    assert close(np.einsum("pij,pj->pi", blocks, x), y, 1e-9)

    moved = g + 0.3 * s
    slope = w @ dot(size(moved) ** (p - 2) * moved, s).ravel()
    assert close(part.slope(g, s, 0.3), slope, 1e-11)


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("p", [1.1, 11])
def test_tempered_blocks(p, d):
    part = random_part(p, d)[0]
    g, s = part.g, part.s
    K, x, y = plain_secant(p, g, s)
    a, b = size(g), size(s) ** (1 / (p - 1))
    if p < 2:
        pair = outer(g / a, s / np.maximum(size(s), a ** (p - 1)))
        scale, bend = a ** (p - 2), 2 - p
    else:
        pair = outer(g / np.maximum(a, b), s / size(s))
        scale, bend = b / size(s), 2 - p / (p - 1)
    tangent = scale[:, None] * (np.eye(d) - bend * (pair + pair.transpose(0, 2, 1)) / 2)
    expected = (K + tangent) / 2 if p < 2 else np.linalg.inv((np.linalg.inv(K) + tangent) / 2)
    blocks, computed_y = secant_of(part)
    assert close(blocks, expected, 1e-8) and np.linalg.eigvalsh(blocks).min() > 0
    assert close(computed_y, y if p < 2 else np.einsum("pij,pj->pi", expected, x), 1e-8)


@pytest.mark.parametrize("d, width, unknowns", [(2, 3, 50), (3, 6, 90), (2, 7, 400)])
def test_cell_operator_and_assembly(d, width, unknowns):
    """The last has a row too long for the slots."""
    rng = np.random.default_rng(0)
    dofs = np.array([[0, *(1 + rng.permutation(unknowns - 1)[: width - 1])] for _ in range(COUNT)])
    tables, w = rng.normal(size=(COUNT, width, d)), rng.uniform(1, 2, COUNT)
    operator = CellOperator(Layout(WORLD, unknowns, np.empty(0, int)), np.int32(dofs), tables)
    D = np.zeros((COUNT, d, unknowns))
    D[np.arange(COUNT)[:, None], :, dofs] = tables
    u, out = operator.vector(), np.empty((COUNT, d))
    u.array[:] = rng.normal(size=unknowns)
    operator.apply(u, out)
    assert close(out, D @ u.array_r, 1e-13)
    operator.apply_transpose(w, out, u)
    assert close(u.array_r, np.einsum("p,pin,pi->n", w, D, out), 1e-13)

    operator.apply_absolute_transpose(w, out, u)
    assert close(u.array_r, np.einsum("p,pin,pi->n", w, abs(D), abs(out)), 1e-13)

    blocks, fixed = rng.normal(size=empty_blocks(COUNT, d).shape), np.array([3, 7])
    D[:, :, fixed] = 0
    S = np.tensordot(w[:, None, None] * D, unpacked(blocks) @ D, ((0, 1), (0, 1)))
    S[fixed, fixed] = 1
    assert close(operator.assembler(w, fixed, False).assemble(blocks)[:, :], S, 1e-13)

    flux = out.copy()
    compiled.add_flux(COUNT, d, blocks, out, flux)
    assert close(flux, out + np.einsum("pij,pj->pi", unpacked(blocks), out), 1e-13)
